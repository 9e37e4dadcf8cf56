//! How the schedulers share packets among paths, and how queues stay short.

use crate::net::{Net, ms};
use crate::traffic::Stream;

const FOUR_RELAYS: [[usize; 3]; 4] = [[0, 1, 5], [0, 2, 5], [0, 3, 5], [0, 4, 5]];

fn shares(net: &mut Net) -> [u64; 4] {
    [1, 2, 3, 4].map(|relay| net.count(relay, "packets_forwarded"))
}

fn set_rates(net: &mut Net, megabits: [f64; 4]) {
    (1..)
        .zip(megabits)
        .for_each(|(relay, rate)| net.wire(relay, 5).rate = Some(rate * 1e6));
}

#[test]
fn each_scheduler_shares_a_light_flow_in_its_own_way() {
    for (scheduler, expected) in [
        ("adaptive", [50, 50, 50, 50]),
        ("round-robin", [50, 50, 50, 50]),
        ("per-flow", [0, 0, 0, 200]),
        ("backup", [0, 0, 0, 200]),
        ("redundant", [0, 0, 200, 200]),
    ] {
        let mut net = Net::up(
            &FOUR_RELAYS,
            &["paths=4", &format!("scheduler={scheduler}")],
        );
        let mut stream = Stream::new(0, 5);
        stream.run(&mut net, ms(1000));
        stream.finish(&mut net).assert_flawless(scheduler);
        let mut shares = shares(&mut net);
        shares.sort_unstable();
        assert_eq!(shares, expected, "{scheduler}");
    }
}

#[test]
fn a_dscp_value_chooses_its_scheduler() {
    let mut net = Net::up(&FOUR_RELAYS, &["dscp-schedulers=46=redundant"]);
    for (tos, copies) in [(0, 100), (46 << 2, 300)] {
        Stream {
            tos,
            ..Stream::new(0, 5)
        }
        .run(&mut net, ms(500));
        assert_eq!(shares(&mut net).iter().sum::<u64>(), copies);
    }
}

#[test]
fn one_flow_fills_unequal_paths_and_follows_a_change() {
    let (mut net, mut stream) = (
        Net::up(&FOUR_RELAYS, &["paths=4"]),
        Stream::bulk(0, 5, 52e6),
    );
    for rates in [[30.0, 15.0, 10.0, 5.0], [5.0, 10.0, 15.0, 30.0]] {
        set_rates(&mut net, rates);
        stream.run(&mut net, ms(2500));
        let goodput = stream.goodput(&net, ms(1000));
        assert!(goodput > 49e6, "{goodput} with {rates:?}");
    }
    let outcome = stream.finish(&mut net);
    assert_eq!(
        (outcome.duplicated, outcome.out_of_order),
        (0, 0),
        "{outcome:?}"
    );
}

#[test]
fn a_slow_path_stands_by_under_a_light_load() {
    let (mut net, mut stream) = (Net::up(&FOUR_RELAYS, &["paths=4"]), Stream::new(0, 5));
    net.link(4, 5, |wire| wire.delay = ms(80));
    stream.run(&mut net, ms(1000));
    let before = shares(&mut net);
    stream.run(&mut net, ms(3000));
    let after = shares(&mut net);
    assert_eq!(
        [0, 1, 2, 3].map(|relay| after[relay] - before[relay]),
        [200, 200, 200, 0]
    );
}

#[test]
fn overload_neither_delays_a_small_flow_nor_feeds_itself_nor_fails_a_link() {
    for chains in [&FOUR_RELAYS[..], &[[0, 1, 2], [2, 3, 4], [4, 5, 4]]] {
        let mut net = Net::up(chains, &[]);
        net.wires
            .iter_mut()
            .filter(|(link, _)| link.0 > 0)
            .for_each(|(_, wire)| wire.rate = Some(5e6));
        let (mut bulk, mut small) = (
            Stream::bulk(0, 5, 30e6),
            Stream {
                port: 1,
                size: 56,
                ..Stream::new(0, 5)
            },
        );
        bulk.run(&mut net, ms(1000));
        let retransmitted = net.total("retransmissions");
        for _ in 0..30 {
            small.send_one(&mut net);
            bulk.run(&mut net, ms(100));
        }
        let outcome = small.finish(&mut net);
        assert!(
            outcome.lost == 0 && outcome.longest_delay < ms(50),
            "{outcome:?}"
        );
        assert!(net.total("queue_delay") > 1000);
        assert_eq!(net.total("retransmissions"), retransmitted);
        assert_eq!(
            (net.total("links_suspected"), net.total("gaps_abandoned")),
            (0, 0)
        );
    }
}

#[test]
fn a_flow_that_takes_ecn_is_marked_and_not_dropped() {
    let mut net = Net::up(&[[0, 1, 2]], &[]);
    net.wire(1, 2).rate = Some(10e6);
    let mut stream = Stream {
        tos: 0x02,
        ..Stream::bulk(0, 2, 10e6)
    };
    stream.run(&mut net, ms(2000));
    stream.finish(&mut net).assert_flawless("ECN");
    let marked = stream
        .arrivals(&net)
        .filter(|(.., packet)| packet[1] == 0x03)
        .count();
    assert!(
        marked > 10 && marked as u64 == net.count(1, "ecn_marked"),
        "{marked}"
    );
}

#[test]
fn flows_beyond_the_limit_still_arrive_and_are_forgotten_later() {
    let mut net = Net::up(&FOUR_RELAYS, &["max-flows=1000"]);
    for port in 0..10_000 {
        Stream {
            port,
            ..Stream::new(0, 5)
        }
        .send_one(&mut net);
        net.run(ms(1) / 10);
    }
    net.run(ms(500));
    assert_eq!(net.hosts[5].received.len(), 10_000);
    let flows = |net: &mut Net| {
        [0, 5].map(|node| {
            let now = net.now;
            net.router(node).status(now).flows
        })
    };
    assert_eq!(flows(&mut net), [1001, 1000]);
    net.run(ms(40_000));
    assert_eq!(flows(&mut net), [0, 0]);
}

#[test]
fn a_very_thin_path_is_left_out() {
    let mut net = Net::up(&FOUR_RELAYS[..2], &[]);
    net.wire(1, 5).rate = Some(50e6);
    net.wire(2, 5).rate = Some(0.5e6);
    let mut stream = Stream::bulk(0, 5, 48e6);
    stream.run(&mut net, ms(1500));
    let before = net.count(2, "packets_forwarded");
    stream.run(&mut net, ms(1000));
    assert_eq!(net.count(2, "packets_forwarded"), before);
}
