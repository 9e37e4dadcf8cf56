//! The radio against ns-3 3.37 with Linux's own TCP. docs/simulator.md has the method.

use mpolsr_scenario::Source;
use mpolsr_sim::Report;

use crate::{metric, run_source};

pub fn run(case: &str, changes: &str) -> Report {
    let source = Source::shipped(&format!("wifi/{case}")).unwrap();
    run_source(
        &source
            .with(&mpolsr_text::from_toml(changes).unwrap())
            .unwrap(),
    )
}

#[track_caller]
fn assert_near(what: &str, ours: f64, ns3: f64, tolerance: f64) {
    assert!(
        (ours / ns3 - 1.0).abs() <= tolerance,
        "{what}: {ours} against {ns3}"
    );
}

#[test]
fn one_fading_link_carries_what_it_does_in_ns3() {
    for (standard, table) in [
        ("g", [17.5, 10.9, 6.6, 2.6]),
        ("n", [50.5, 24.8, 12.5, 6.2]),
    ] {
        for (metres, ns3) in [20, 60, 100, 130].into_iter().zip(table) {
            let changes = format!(
                "router = 'none'\nnode.1.position = [{metres}, 0]\n\
                 radio = {{ standard = '802.11{standard}', rate = 'auto', fading = true }}"
            );
            assert_near(
                &changes,
                metric(&run("pair", &changes), "goodput_bps") / 1e6,
                ns3,
                0.25,
            );
        }
    }
}

#[test]
fn static_routes_carry_what_they_do_in_ns3() {
    for (case, ns3) in [
        ("pair", 19.3),
        ("desk", 25.3),
        ("chain", 2.27),
        ("chain-n", 5.54),
        ("weak-direct", 4.68),
        ("two-radios", 14.6),
    ] {
        assert_near(
            case,
            metric(&run(case, "router = 'none'"), "goodput_bps") / 1e6,
            ns3,
            0.3,
        );
    }
    let vanish = run("vanish", "router = 'none'");
    assert!(metric(&vanish, "loss_percent") < 0.1);
    assert_near(
        "the gap in vanish",
        metric(&vanish, "longest_gap_ms"),
        50.0,
        0.3,
    );
}

#[test]
fn a_blocked_link_still_takes_airtime_and_is_acknowledged() {
    let changes =
        "router = 'none'\nradio.mac-reports = 'linux'\nevent = [{ at = '0s', cut = [0, 1] }]";
    let report = run("pair", changes);
    assert_eq!(metric(&report, "goodput_bps"), 0.0);
    assert_eq!(
        report.counters["mac_status_acknowledged"],
        report.drops["link_cut"]
    );
    assert!(!report.counters.contains_key("mac_status_lost"));
}

#[test]
fn linuxs_report_of_a_lost_frame_reaches_the_router() {
    let lost = |reports: &str| {
        let radio = format!("radio = {{ fading = false, mac-reports = {reports} }}");
        let case = |relay| {
            run(
                "vanish",
                &format!("preset = 'mp-olsr'\nsettings.paths = 1\nevent.move = '{relay}'\n{radio}"),
            )
        };
        ["r1", "r2"]
            .map(|relay| metric(&case(relay), "loss_percent"))
            .iter()
            .sum::<f64>()
    };
    let (told, untold) = (lost("'linux'"), lost("false"));
    assert!(told < untold / 4.0, "{told} and {untold}");
}

#[test]
fn frames_wait_for_arp_which_asks_once_a_second_and_three_times() {
    let arrives_at = |at: &str| {
        let report = crate::run(&format!(
            "router = 'none'\nnodes = 2\nradio = {{ standard = '802.11g', fading = false }}\n\
             node = {{ 0.position = [0, 0], 1.position = [999, 0] }}\n\
             event = [{{ at = '{at}', move = 1, to = [10, 0] }}]\nflow = [{{ from = 0, to = 1, packets = 1 }}]"
        ));
        (
            report.metric("delay_ms").map(|ms| (ms / 100.0) as u32),
            report.drops.get("neighbor_unresolved").copied(),
        )
    };
    assert_eq!(arrives_at("1.2s"), (Some(20), None));
    assert_eq!(arrives_at("2.2s"), (None, Some(1)));
}
