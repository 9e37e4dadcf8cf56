//! A path that is held down and taken up again.

use std::time::Duration;

use mpolsr_dataplane::Config;

use crate::rig::Rig;

const HELD_DOWN: &str =
    "path 10.0.0.1 > 10.0.0.3 > 10.0.0.4 held down: its retransmissions stall the flow";

/// A source whose second path is slower and has long retransmissions.
fn with_a_bad_path(config: Config) -> Rig {
    let mut rig = Rig::new(config);
    rig.medium.relays[1].delay = Duration::from_millis(20);
    rig.medium.relays[1].retransmission_delay = Duration::from_millis(200);
    rig.run(1000, 4);
    rig
}

#[test]
fn a_hold_down_is_logged_when_it_begins_and_when_it_ends() {
    let mut rig = with_a_bad_path(Config::default());
    rig.run(3000, 4);
    assert_eq!(rig.log(), [HELD_DOWN]);
    rig.medium.relays[1] = Default::default();
    rig.run(14_000, 4);
    assert_eq!(rig.log(), [""; 0]);
    rig.run(5000, 4);
    assert_eq!(
        rig.log(),
        ["path 10.0.0.1 > 10.0.0.3 > 10.0.0.4 taken up: its hold-down has run out"]
    );
}
