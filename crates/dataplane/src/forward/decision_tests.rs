use super::*;
use crate::config::LinkBuffer;

/// One way in which a case differs from a relay with the default settings and a fresh packet.
#[derive(Clone, Copy, Debug)]
enum With {
    Role(Role),
    Position(usize),
    Repairs(u8),
    LastResort,
    WaitedMs(u64),
    OnDemand,
    NoRecovery,
    NoLoopDetection,
    NoReemission,
    NoBuffer,
}

fn decide_with(way: Alternative, differences: &[With]) -> Action {
    let (mut config, mut on_demand) = (Config::default(), false);
    let mut packet = Situation {
        role: Role::Relay,
        position: 1,
        repairs: 0,
        last_resort: false,
        waited: Duration::ZERO,
    };
    for &difference in differences {
        match difference {
            With::Role(role) => packet.role = role,
            With::Position(position) => packet.position = position,
            With::Repairs(repairs) => packet.repairs = repairs,
            With::LastResort => packet.last_resort = true,
            With::WaitedMs(waited) => packet.waited = Duration::from_millis(waited),
            With::OnDemand => on_demand = true,
            With::NoRecovery => config.route_recovery = false,
            With::NoLoopDetection => config.loop_detection = false,
            With::NoReemission => config.data_reemission = false,
            With::NoBuffer => config.link_buffer = LinkBuffer::Clearance,
        }
    }
    decide(packet, way, &config, on_demand)
}

#[test]
fn each_situation_has_its_action() {
    use Action::{Decapsulate, Hold, Return};
    use Alternative::{PlainOnly, Upstream};
    use With::*;
    let detour = Detour {
        nodes: vec![[10, 0, 0, 2].into(), [10, 0, 0, 9].into()],
        last_resort: false,
    };
    let (path, repair) = (
        &Alternative::Detour(detour.clone()),
        &Action::Repair(detour),
    );
    let none = &Alternative::None;
    let (source, notice) = (Role(super::Role::Source), Role(super::Role::Messenger));
    #[rustfmt::skip]
    let table: &[(&Alternative, &[With], &Action)] = &[
        // A path from here is best, unless a relay may not take it or the packet goes in circles.
        (path,       &[],                                    repair),
        (path,       &[LastResort],                          repair),
        (path,       &[NoRecovery],                          &Return),
        (path,       &[NoRecovery, NoReemission],            &Hold),
        (path,       &[NoRecovery, source],                  repair),
        (path,       &[Repairs(14)],                         repair),
        (path,       &[Repairs(15)],                         &Hold),
        (path,       &[Repairs(15), source],                 &Hold),
        (path,       &[Repairs(15), NoLoopDetection],        repair),
        // A relay returns what may find a way from further back, if the header has room.
        (&Upstream,  &[],                                    &Return),
        (&Upstream,  &[NoReemission],                        &Hold),
        (&Upstream,  &[source],                              &Hold),
        (&Upstream,  &[Repairs(12)],                         &Return),
        (&Upstream,  &[Repairs(13)],                         &Hold),
        (&Upstream,  &[Position(61)],                        &Return),
        (&Upstream,  &[Position(62)],                        &Hold),
        (none,       &[],                                    &Hold),
        (none,       &[WaitedMs(2000)],                      &Hold),
        (none,       &[OnDemand],                            &Return),
        (none,       &[NoBuffer],                            &Return),
        // A source that knew no other way is given time to learn one.
        (&Upstream,  &[LastResort, WaitedMs(49)],            &Hold),
        (&Upstream,  &[LastResort, WaitedMs(50)],            &Return),
        (&Upstream,  &[LastResort, WaitedMs(99), Repairs(2)],  &Hold),
        (&Upstream,  &[LastResort, WaitedMs(100), Repairs(2)], &Return),
        (&Upstream,  &[LastResort, NoBuffer],                &Return),
        (none,       &[LastResort, OnDemand, WaitedMs(699)], &Hold),
        (none,       &[LastResort, OnDemand, WaitedMs(700)], &Return),
        // The header comes off only when waiting has brought no path that takes it.
        (&PlainOnly, &[WaitedMs(999)],                       &Hold),
        (&PlainOnly, &[WaitedMs(1000)],                      &Decapsulate),
        (&PlainOnly, &[WaitedMs(1000), source],              &Decapsulate),
        (&PlainOnly, &[WaitedMs(1000), NoBuffer],            &Return),
        // A notice is repaired twice, and nothing else.
        (path,       &[notice, Repairs(1), NoRecovery],      repair),
        (path,       &[notice, Repairs(2), NoLoopDetection], &Hold),
        (&Upstream,  &[notice],                              &Hold),
        (&PlainOnly, &[notice, WaitedMs(1000)],              &Hold),
    ];
    for &(way, differences, action) in table {
        let decided = decide_with(way.clone(), differences);
        assert_eq!(&decided, action, "{way:?} with {differences:?}");
    }
}
