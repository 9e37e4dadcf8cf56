//! Silent failures cost no packets. How quickly they heal is the benchmark's business.

use mpolsr_scenario::Action;

use crate::harness::*;

/// Two paths of four hops, and 200 packets a second along them for three seconds.
fn dual_chain(rest: &str) -> String {
    format!(
        "nodes = 8
         link = [{{ chain = [0, 1, 2, 3, 4] }}, {{ chain = [0, 7, 6, 5, 4] }}]
         flow = [{{ from = 0, to = 4, duration = '3s' }}]
         {rest}"
    )
}

fn assert_survives(cut: &str) {
    let report = play(&mesh(&dual_chain(&format!(
        "event = [{{ at = '1s', {cut} }}]"
    ))));
    assert_flawless(&report);
    let [upper, lower] = [1, 7].map(|node| report.nodes[node].relay_share.unwrap());
    assert!(
        upper > 0.05 && lower > upper,
        "the cut path was in use, and the traffic left it: {report:#?}"
    );
}

#[test]
fn a_silent_cut_of_the_first_link_loses_nothing() {
    assert_survives("cut = [0, 1]");
}

#[test]
fn a_silent_cut_in_the_middle_loses_nothing() {
    assert_survives("cut = [2, 3]");
}

#[test]
fn a_silent_cut_of_the_last_link_toward_the_destination_loses_nothing() {
    assert_survives("cut = [3, 4], one-way = true");
}

#[test]
fn a_silent_cut_of_the_acknowledgements_alone_duplicates_nothing() {
    assert_survives("cut = [2, 1], one-way = true");
}

#[test]
fn a_silent_cut_does_cost_the_olsr_preset_packets() {
    // Each cut follows the other, so whichever path it chose is struck.
    let report = play(&mesh(&dual_chain(
        "preset = 'olsr'
         settings = { hello-interval = '500ms', hello-validity = '3s', tc-interval = '1s' }
         event = [{ at = '500ms', cut = [2, 3], for = '1s' }, { at = '1500ms', cut = [6, 5], for = '1s' }]",
    )));
    assert!(cbr(&report).lost > 100, "{report:#?}");
}

#[test]
fn packets_wait_while_the_only_path_is_silent() {
    let report = play(&mesh(
        "link = [{ chain = [0, 1, 2, 3] }]
         event = [{ at = '500ms', cut = [1, 2], for = '2s' }]
         flow = [{ from = 0, to = 3, duration = '4s' }]",
    ));
    assert_flawless(&report);
    assert!(
        cbr(&report).longest_gap_ms > 1500.0,
        "the link was silent: {report:#?}"
    );
}

#[test]
fn a_grid_in_which_a_link_fails_every_second_loses_nothing() {
    let report = play(&mesh(
        "link = [{ grid = [4, 4] }]
         event = [{ at = '500ms', churn = '1s', for = '3s', until = '8s' }]
         flow = [{ from = 0, to = 15, duration = '8s' }]",
    ));
    assert_eq!(
        (cbr(&report).lost, cbr(&report).duplicated),
        (0, 0),
        "{report:#?}"
    );
}

#[test]
fn a_dying_relay_loses_only_the_few_packets_that_it_held() {
    let report = play(&mesh(&dual_chain("event = [{ at = '1s', kill = 2 }]")));
    assert!(
        cbr(&report).lost <= 10 && cbr(&report).duplicated == 0,
        "{report:#?}"
    );
}

#[test]
fn a_flow_is_not_taken_for_duplicates_after_any_node_restarts() {
    let lab = mesh("link = [{ chain = [0, 1, 2] }]\nflow = [{ from = 0, to = 2, packets = 100 }]");
    assert_flawless(&play(&lab));
    for node in 0..3 {
        lab.apply(Action::Restart(node)).unwrap();
        lab.converge(TIMEOUT).unwrap();
        assert_flawless(&play(&lab));
    }
}
