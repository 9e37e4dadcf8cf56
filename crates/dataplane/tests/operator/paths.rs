//! A path that is held down and taken up again.

use std::time::Duration;

use mpolsr_dataplane::{Config, Scheduler};

use crate::rig::{DESTINATION, Rig};

const HELD_DOWN: &str =
    "path 10.0.0.1 > 10.0.0.3 > 10.0.0.4 held down: it is full, and adds too little for its delay";

/// A source with more load than its paths carry, of which the second has a fortieth of the rate.
fn with_a_bad_path(config: Config) -> Rig {
    let mut rig = Rig::new(config);
    rig.medium.relays[0].frame_time = Duration::from_micros(300);
    rig.medium.relays[1].frame_time = Duration::from_millis(12);
    rig.run(1000, 4);
    rig.medium.relays[0].frame_time = Duration::ZERO;
    rig.run(300, 0);
    rig
}

fn states(rig: &mut Rig) -> Vec<&'static str> {
    let paths = rig.plane.paths(rig.now, DESTINATION).paths;
    paths.iter().map(|path| path.state).collect()
}

#[test]
fn a_hold_down_is_logged_when_it_begins_and_when_it_ends() {
    let mut rig = with_a_bad_path(Config::default());
    rig.run(3000, 4);
    assert_eq!(rig.log(), [HELD_DOWN]);
    rig.medium.relays[1] = Default::default();
    rig.run(10_000, 4);
    assert_eq!(rig.log(), [""; 0]);
    rig.run(5000, 4);
    assert_eq!(
        rig.log(),
        ["path 10.0.0.1 > 10.0.0.3 > 10.0.0.4 taken up: its hold-down has run out"]
    );
}

#[test]
fn a_held_down_path_is_not_called_active_for_what_it_has_just_carried() {
    let mut rig = with_a_bad_path(Config::default());
    assert_eq!(states(&mut rig), ["active", "held-down"]);
    let paths = rig.plane.paths(rig.now, DESTINATION).paths;
    assert!(paths[1].rate > 0.0);
    assert_eq!(
        [paths[0].reason, paths[1].reason],
        [None, Some("it is full, and adds too little for its delay")]
    );
    rig.medium.relays[1] = Default::default();
    rig.run(25_000, 4);
    assert_eq!(states(&mut rig), ["active", "active"]);
}

#[test]
fn no_scheduler_sends_on_a_held_down_path() {
    use Scheduler::*;
    let dscp_schedulers = (1..)
        .zip([RoundRobin, PerFlow, Backup, Redundant])
        .collect();
    let mut rig = with_a_bad_path(Config {
        dscp_schedulers,
        ..Config::default()
    });
    let before = rig.medium.relays.map(|relay| relay.carried);
    for port in 100..200 {
        (0..5).for_each(|dscp| rig.offer(port, dscp));
        rig.run(2, 0);
    }
    let after = rig.medium.relays.map(|relay| relay.carried);
    assert_eq!(after, [before[0] + 500, before[1]]);
}

#[test]
fn the_last_path_is_taken_up_at_once() {
    let mut rig = with_a_bad_path(Config::default());
    let before = rig.medium.relays[1].carried;
    rig.medium.relays[0].blocked = true;
    rig.run(100, 1);
    assert_eq!(states(&mut rig), ["active"]);
    assert_eq!(rig.medium.relays[1].carried, before + 100);
    assert!(rig.log()[2].ends_with("> 10.0.0.3 > 10.0.0.4 taken up: no other path is left"));
}

#[test]
fn round_robin_alone_holds_no_path_down() {
    let mut rig = with_a_bad_path(Config {
        scheduler: Scheduler::RoundRobin,
        ..Config::default()
    });
    rig.run(10_000, 4);
    assert_eq!(rig.medium.relays.map(|relay| relay.carried), [22_000; 2]);
    assert_eq!(rig.log(), [""; 0]);
}
