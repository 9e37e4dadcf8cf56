//! The log of links that fail and return.

use mpolsr_dataplane::Config;

use crate::rig::{RELAYS, Rig, peer};

/// A source whose links have both carried traffic, of which nothing was logged.
fn working(config: Config) -> Rig {
    let mut rig = Rig::new(config);
    rig.run(2000, 1);
    assert!(rig.medium.relays.iter().all(|relay| relay.carried > 500));
    assert_eq!(rig.log(), [""; 0]);
    rig
}

#[test]
fn a_silent_link_is_suspected_withdrawn_and_restored_once_each() {
    let mut rig = working(Config::default());
    rig.medium.relays[0].silent = true;
    rig.run(3000, 1);
    rig.medium.relays[0].silent = false;
    rig.run(1000, 1);
    assert_eq!(
        rig.log(),
        [
            "link to 10.0.0.2 suspected: its probes are not acknowledged",
            "link to 10.0.0.2 withdrawn: nothing was acknowledged within link-timeout",
            "link to 10.0.0.2 restored: it acknowledges again",
        ]
    );
}

#[test]
fn a_link_that_is_suspected_before_its_first_answer_is_not_taken_for_a_slow_radio() {
    let mut rig = Rig::new(Config::default());
    rig.medium.relays[0].silent = true;
    // Less than the round trip of a link by satellite.
    rig.run(500, 1);
    let links = rig.plane.links(rig.now);
    let link = links.iter().find(|link| link.node == RELAYS[0]).unwrap();
    assert!(link.suspect || link.withdrawn);
    assert_eq!(link.airtime, None);
}

#[test]
fn each_cause_of_a_failure_is_named() {
    let first_line_after = |fault: fn(&mut Rig)| {
        let mut rig = working(Config::default());
        fault(&mut rig);
        rig.run(20, 1);
        rig.log().remove(0)
    };
    assert_eq!(
        first_line_after(|rig| rig.medium.relays[1].blocked = true),
        "link to 10.0.0.3 suspected: this host refuses to send to it; check the firewall and the routes"
    );
    assert_eq!(
        first_line_after(|rig| rig.plane.link_failed(
            rig.now,
            peer(RELAYS[1]),
            Vec::new(),
            &mut rig.medium
        )),
        "link to 10.0.0.3 suspected: the link layer reports the neighbour gone"
    );
    let line = first_line_after(|rig| rig.plane.set_interfaces(rig.now, &[]));
    assert!(line.ends_with("suspected: its interface is down"), "{line}");
}

#[test]
fn a_link_that_cannot_be_probed_is_withdrawn_at_once_and_then_left_alone() {
    let mut rig = working(Config::mp_olsr());
    rig.plane
        .link_failed(rig.now, peer(RELAYS[0]), Vec::new(), &mut rig.medium);
    rig.run(1000, 1);
    assert_eq!(
        rig.log()[1..],
        [
            "link to 10.0.0.2 withdrawn: it has failed, and without link acknowledgements it cannot be probed",
            "link to 10.0.0.2 no longer probed: the routing protocol now says whether it works",
            "link to 10.0.0.2 restored: the routing protocol has it",
        ]
    );
}

#[test]
fn a_flapping_link_costs_a_line_a_second_and_the_last_one_is_true() {
    let mut rig = working(Config::default());
    for _ in 0..100 {
        rig.plane
            .link_failed(rig.now, peer(RELAYS[0]), Vec::new(), &mut rig.medium);
        rig.run(100, 1);
    }
    rig.run(2000, 1);
    let log = rig.log();
    assert!((30..=33).contains(&log.len()), "{log:#?}");
    assert!(log[log.len() - 1].contains("restored"), "{log:#?}");
    let skipped = log.iter().filter_map(|line| line.split_once(" skipped="));
    let skipped: usize = skipped
        .map(|(_, count)| count.parse::<usize>().unwrap())
        .sum();
    // Each time it is suspected, withdrawn and restored.
    assert_eq!(log.len() + skipped, 300);
}

#[test]
fn lines_about_many_links_wait_within_a_bound() {
    let mut rig = Rig::new(Config::mp_olsr());
    for last in 10..210 {
        let neighbor = peer([10, 0, 0, last].into());
        rig.plane
            .link_failed(rig.now, neighbor, Vec::new(), &mut rig.medium);
    }
    assert_eq!(rig.log().len(), 21);
    rig.run(5000, 0);
    let later = rig.log();
    assert!((64..70).contains(&later.len()), "{later:#?}");
    assert!(later[later.len() - 1].starts_with("link to 10.0.0.209 no longer probed"));
}
