//! With the default settings, a link can die without losing a packet.

use crate::net::{DUAL_CHAIN, Net, grid, ms};
use crate::traffic::Stream;

#[test]
fn a_cut_anywhere_in_either_direction_costs_nothing() {
    for near in 0..4 {
        for (forward, backward) in [(true, true), (true, false), (false, true)] {
            let (mut net, mut stream) = (Net::up(&DUAL_CHAIN, &[]), Stream::new(0, 4));
            stream.run(&mut net, ms(1000));
            net.wire(near, near + 1).cut = forward;
            net.wire(near + 1, near).cut = backward;
            stream.run(&mut net, ms(3000));
            let outcome = stream.finish(&mut net);
            outcome.assert_flawless((near, forward, backward));
            assert!(outcome.longest_gap < ms(100), "{outcome:?}");
            assert_eq!(net.count(near, "links_withdrawn"), 1);
        }
    }
}

#[test]
fn a_send_that_fails_is_a_link_failure() {
    let (mut net, mut stream) = (Net::up(&DUAL_CHAIN, &[]), Stream::new(0, 4));
    stream.run(&mut net, ms(500));
    net.wire(2, 3).blocked = true;
    stream.run(&mut net, ms(2000));
    let outcome = stream.finish(&mut net);
    outcome.assert_flawless("blocked");
    assert!(outcome.longest_gap < ms(20), "{outcome:?}");
}

#[test]
fn the_only_path_may_be_silent_for_two_seconds() {
    for near in 0..3 {
        let (mut net, mut stream) = (Net::up(&[[0, 1, 2, 3]], &[]), Stream::new(0, 3));
        stream.run(&mut net, ms(500));
        net.set_cut(near, near + 1, true);
        stream.run(&mut net, ms(2000));
        net.set_cut(near, near + 1, false);
        stream.run(&mut net, ms(1000));
        let outcome = stream.finish(&mut net);
        outcome.assert_flawless(near);
        assert!(outcome.longest_gap < ms(2400), "{outcome:?}");
    }
}

#[test]
fn a_returning_link_carries_traffic_again() {
    for outage in [200, 2000, 12_000] {
        let (mut net, mut stream) = (Net::up(&DUAL_CHAIN, &[]), Stream::new(0, 4));
        net.set_cut(2, 3, true);
        stream.run(&mut net, ms(outage));
        net.set_cut(2, 3, false);
        let before = net.count(3, "packets_forwarded");
        stream.run(&mut net, ms(1000));
        assert!(
            net.count(3, "packets_forwarded") > before + 30,
            "after {outage} ms"
        );
        stream.finish(&mut net).assert_flawless(outage);
    }
}

#[test]
fn a_wifi_scan_withdraws_nothing() {
    let (mut net, mut stream) = (Net::up(&[[0, 1, 2]], &[]), Stream::new(0, 2));
    for _ in 0..5 {
        for (deaf, span) in [(false, 700), (true, 300)] {
            net.set_cut(0, 1, deaf);
            net.set_cut(1, 2, deaf);
            stream.run(&mut net, ms(span));
        }
    }
    net.wires.values_mut().for_each(|wire| wire.cut = false);
    stream.finish(&mut net).assert_flawless("scans");
    assert_eq!(net.total("links_withdrawn"), 0);
}

#[test]
fn lossy_links_lose_nothing_and_stay_in_the_topology() {
    let (mut net, mut stream) = (Net::up(&[[0, 1, 2, 3]], &[]), Stream::new(0, 3));
    net.wires
        .values_mut()
        .for_each(|wire| (wire.loss, wire.rate) = (0.1, Some(20e6)));
    stream.run(&mut net, ms(20_000));
    stream.finish(&mut net).assert_flawless("10% loss");
    assert_eq!(net.total("links_withdrawn"), 0);
    let retransmissions = net.total("retransmissions");
    assert!(
        (1000..1700).contains(&retransmissions),
        "{retransmissions} for 1333 losses"
    );
}

#[test]
fn a_grid_may_lose_a_busy_link_every_second() {
    let (mut net, mut stream) = (Net::up(&grid(4), &[]), Stream::new(0, 15));
    let mut previous = None;
    for _ in 0..20 {
        net.wires.values_mut().for_each(|wire| wire.carried = 0);
        stream.run(&mut net, ms(1000));
        let busy: Vec<_> = net
            .wires
            .iter()
            .filter(|(_, wire)| !wire.cut && wire.carried > 40)
            .map(|(&link, _)| link)
            .collect();
        let (a, b) = busy[net.random.usize(..busy.len())];
        if let Some((a, b)) = previous.replace((a, b)) {
            net.set_cut(a, b, false);
        }
        net.set_cut(a, b, true);
    }
    let outcome = stream.finish(&mut net);
    assert_eq!((outcome.lost, outcome.duplicated), (0, 0), "{outcome:?}");
}

#[test]
fn a_dead_relay_takes_along_only_what_it_held_and_serves_again_after_a_restart() {
    let (mut net, mut stream) = (Net::up(&DUAL_CHAIN, &[]), Stream::new(0, 4));
    stream.run(&mut net, ms(1000));
    net.hosts[2].router = None;
    stream.run(&mut net, ms(3000));
    net.start(2);
    stream.run(&mut net, ms(2000));
    assert!(net.count(2, "packets_forwarded") > 50);
    let outcome = stream.finish(&mut net);
    assert!(outcome.lost <= 1 && outcome.duplicated == 0, "{outcome:?}");
}

#[test]
fn a_restart_of_either_end_makes_no_packet_look_like_a_duplicate() {
    for end in [0, 2] {
        let (mut net, mut stream) = (Net::up(&[[0, 1, 2]], &[]), Stream::new(0, 2));
        stream.run(&mut net, ms(2000));
        net.run(ms(50));
        net.start(end);
        stream.run(&mut net, ms(2000));
        stream.finish(&mut net).assert_flawless(end);
    }
}

#[test]
fn on_demand_protocols_are_silent_until_needed_and_survive_a_cut() {
    for protocol in ["protocol=smp-dsr", "protocol=dsr"] {
        for near in 0..4 {
            let (mut net, mut stream) = (Net::up(&DUAL_CHAIN, &[protocol]), Stream::new(0, 4));
            assert!(net.wires.values().all(|wire| wire.carried == 0));
            stream.run(&mut net, ms(1000));
            let chain = DUAL_CHAIN[usize::from(net.count(1, "packets_forwarded") == 0)];
            net.set_cut(chain[near], chain[near + 1], true);
            stream.run(&mut net, ms(3000));
            let outcome = stream.finish(&mut net);
            assert_eq!(
                (outcome.lost, outcome.duplicated),
                (0, 0),
                "{protocol} {near}: {outcome:?}"
            );
            net.run(ms(60_000));
            net.wires.values_mut().for_each(|wire| wire.carried = 0);
            net.run(ms(60_000));
            assert!(net.wires.values().all(|wire| wire.carried == 0));
        }
    }
}

#[test]
fn a_heavy_flow_does_not_wait_for_feedback_that_died_with_a_link() {
    for relay in 1..4 {
        let mut net = Net::up(&[[0, 1, 4], [0, 2, 4], [0, 3, 4]], &[]);
        let mut stream = Stream::bulk(0, 4, 16e6);
        stream.run(&mut net, ms(500));
        net.set_cut(0, relay, true);
        stream.run(&mut net, ms(500));
        let outcome = stream.finish(&mut net);
        outcome.assert_flawless(relay);
        assert!(outcome.longest_gap < ms(100), "{relay}: {outcome:?}");
    }
}

#[test]
fn links_that_reorder_a_heavy_flow_do_not_multiply_it() {
    let (mut net, mut stream) = (Net::up(&[[0, 1, 2, 3]], &[]), Stream::bulk(0, 3, 50e6));
    net.wires
        .values_mut()
        .for_each(|wire| (wire.delay, wire.jitter) = (ms(5), ms(8)));
    stream.run(&mut net, ms(2000));
    let outcome = stream.finish(&mut net);
    assert_eq!((outcome.duplicated, outcome.out_of_order), (0, 0));
    let (sent, copies) = (stream.sent.len(), net.total("duplicate") as usize);
    assert!(
        copies < sent / 10 && outcome.lost < sent / 10,
        "{copies} copies of {sent}: {outcome:?}"
    );
}
