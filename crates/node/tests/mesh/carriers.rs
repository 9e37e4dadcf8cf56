//! LSRR and plain forwarding beside nodes that do not understand the header.

use mpolsr_wire::lsrr::SourceRoute;

use crate::net::{Net, Packet, address, ms, settings};
use crate::traffic::Stream;

const THREE_RELAYS: [[usize; 3]; 3] = [[0, 1, 4], [0, 2, 4], [0, 3, 4]];

/// A mesh in which the nodes that are `plain` forward as a kernel beside olsrd does.
fn mixed(chains: &[impl AsRef<[usize]>], plain: impl Fn(usize) -> bool, changes: &[&str]) -> Net {
    let olsrd = [
        "marker=false",
        "encap=plain",
        "link-acks=false",
        "link-buffer=off",
    ];
    let mut net = Net::build(chains, |node| {
        settings("default", if plain(node) { &olsrd } else { changes })
    })
    .converged();
    net.capture = Some(Vec::new());
    net
}

/// The source route of each of the streams' packets that a node sent or received.
fn routes(net: &Net, link: impl Fn(usize, usize) -> bool) -> Vec<Option<SourceRoute>> {
    let captured = net
        .capture
        .iter()
        .flatten()
        .filter(|(from, to, _)| link(*from, *to));
    let parse = |(.., packet): &(_, _, Packet)| match packet {
        Packet::Ip(packet) if packet.len() > 500 => Some(SourceRoute::parse(packet).unwrap()),
        _ => None,
    };
    captured.filter_map(parse).collect()
}

fn carrier(net: &mut Net, from: usize, to: usize) -> String {
    let now = net.now;
    net.router(from).paths(now, address(to)).carrier
}

#[test]
fn stock_relays_that_accept_lsrr_share_the_packets() {
    let (mut net, mut stream) = (
        mixed(&THREE_RELAYS, |node| node % 4 != 0, &[]),
        Stream::new(0, 4),
    );
    stream.run(&mut net, ms(1500));
    assert_eq!(carrier(&mut net, 0, 4), "lsrr");
    stream.finish(&mut net).assert_flawless("LSRR");
    for relay in 1..4 {
        let routed = routes(&net, |from, _| from == relay)
            .iter()
            .flatten()
            .count();
        assert!(
            (99..=100).contains(&routed),
            "relay {relay} forwarded {routed}"
        );
    }
}

#[test]
fn a_relay_or_destination_that_drops_lsrr_is_no_black_hole() {
    for refusing in [&[2][..], &[1, 2, 3], &[4]] {
        for from_the_start in [true, false] {
            let (mut net, mut stream) = (
                mixed(&THREE_RELAYS, |node| node > 0, &[]),
                Stream::new(0, 4),
            );
            stream.run(&mut net, ms(if from_the_start { 0 } else { 1000 }));
            refusing
                .iter()
                .for_each(|&node| net.hosts[node].accepts_source_routes = false);
            stream.run(&mut net, ms(5000));
            assert_eq!(
                carrier(&mut net, 0, 4),
                if refusing == [2] { "lsrr" } else { "plain" }
            );
            let lost = stream.finish(&mut net).lost;
            assert!(
                lost <= if from_the_start { 0 } else { 170 },
                "{refusing:?}: {lost}"
            );
        }
    }
}

#[test]
fn a_path_too_long_for_the_option_has_key_hops_or_is_handed_over() {
    let chain: Vec<_> = (0..15).collect();
    for (setting, named) in [
        ("long-path=key-hops", Some(10)),
        ("long-path=hand-over", None),
    ] {
        let (mut net, mut stream) = (
            mixed(&[&chain], |node| node % 2 == 1, &[setting]),
            Stream::new(0, 14),
        );
        stream.run(&mut net, ms(500));
        stream.finish(&mut net).assert_flawless(setting);
        let first = routes(&net, |from, _| from == 0).pop().unwrap();
        assert_eq!(first.map(|route| route.ahead().len()), named);
        assert!(
            routes(&net, |_, to| to == 14).pop().unwrap().is_some(),
            "{setting}"
        );
    }
}

#[test]
fn a_plain_packet_gets_a_source_route_at_the_first_mpolsr_node() {
    let (mut net, mut stream) = (
        mixed(&[[0, 1, 2, 3]], |node| node != 1, &[]),
        Stream::new(0, 3),
    );
    stream.run(&mut net, ms(500));
    stream.finish(&mut net).assert_flawless("transit");
    assert!(
        routes(&net, |from, _| from == 0)
            .iter()
            .all(Option::is_none)
    );
    assert!(routes(&net, |from, _| from == 1).iter().flatten().count() > 95);
}

#[test]
fn no_source_route_leads_a_packet_back_through_its_source() {
    // Node 1's own way round the unwilling node 2 is through node 0, whose kernel would take a
    // packet with its own address for a martian.
    let chains = [&[0, 1, 2, 3][..], &[0, 4, 5, 6, 3]];
    let mut net = mixed(&chains, |node| node != 1 && node != 2, &[]);
    net.hosts[2].settings.control.willingness = 0;
    net.start(2);
    net.run(ms(10_000));
    let mut stream = Stream::new(0, 3);
    stream.run(&mut net, ms(1000));
    assert_eq!(routes(&net, |from, to| (from, to) == (1, 0)), []);
    assert_eq!(routes(&net, |from, to| (from, to) == (0, 1)).len(), 200);
    stream.finish(&mut net).assert_flawless("transit");
}

#[test]
fn a_relay_repairs_an_lsrr_route_without_going_back() {
    let chains = [&[0, 1, 2, 3][..], &[1, 4, 5, 3]];
    let (mut net, mut stream) = (
        mixed(
            &chains,
            |_| false,
            &[
                "encap=lsrr",
                "paths=1",
                "fast-tc=false",
                "triggered-updates=false",
                "route-error=false",
            ],
        ),
        Stream::new(0, 3),
    );
    net.wire(1, 2).blocked = true;
    stream.run(&mut net, ms(100));
    stream.finish(&mut net).assert_flawless("repair");
    let last = routes(&net, |from, _| from == 5).pop().unwrap().unwrap();
    assert!(
        last.passed()
            .iter()
            .map(|&hop| std::net::IpAddr::from(hop))
            .eq([1, 4, 5].map(address))
    );
}

#[test]
fn no_source_route_leaves_the_mesh() {
    for stock_gateway in [false, true] {
        let mut net = mixed(
            &[[0, 1, 2]],
            |node| node == 1 || node == 2 && stock_gateway,
            &[],
        );
        let now = net.now;
        net.router(2)
            .set_announcements(now, &["192.0.2.0/24".parse().unwrap()]);
        net.run(ms(10_000));
        let mut stream = Stream {
            address: [192, 0, 2, 1].into(),
            ..Stream::new(0, 2)
        };
        stream.run(&mut net, ms(500));
        stream.finish(&mut net).assert_flawless(stock_gateway);
        assert_eq!(
            routes(&net, |_, to| to == 2).pop().unwrap().is_none(),
            stock_gateway
        );
        assert!(stream.arrivals(&net).all(|(.., packet)| packet[0] == 0x45));
    }
}

#[test]
fn a_source_route_toward_a_stranger_is_refused() {
    let (mut net, mut stream) = (mixed(&[[0, 1, 2]], |_| false, &[]), Stream::new(0, 2));
    let route = SourceRoute::new(
        &[[10, 0, 0, 2].into()],
        &[
            [10, 0, 0, 3].into(),
            [192, 0, 2, 1].into(),
            [10, 0, 0, 3].into(),
        ],
    );
    let mut routed = Vec::new();
    route
        .unwrap()
        .apply(&stream.packet(net.now), &mut routed)
        .unwrap();
    net.inject(1, &routed);
    assert_eq!(stream.finish(&mut net).lost, 1);
    assert_eq!(net.count(1, "foreign_source_route"), 1);
}

#[test]
fn a_flow_that_cannot_name_its_gateway_moves_to_the_nearest_as_olsrd_does() {
    for (plain, accepts_lsrr) in [(0..4, true), (1..4, false)] {
        let mut net = mixed(&[[0, 1, 2, 3, 4, 5]], |node| plain.contains(&node), &[]);
        net.hosts[2].accepts_source_routes = accepts_lsrr;
        let mut stream = Stream {
            address: [198, 51, 100, 1].into(),
            ..Stream::new(4, 0)
        };
        for gateway in [0, 5] {
            let now = net.now;
            let network = ["198.51.100.0/24".parse().unwrap()];
            net.router(gateway).set_announcements(now, &network);
            stream.run(&mut net, ms(3000));
        }
        stream.to = 5;
        assert!(stream.arrivals(&net).count() > 500, "{plain:?}");
        assert_eq!(net.total("ttl_expired"), 0, "{plain:?}");
    }
}

#[test]
fn plain_packets_pass_an_unwilling_node_where_olsrd_sends_them() {
    // Round it, node 0 would go by node 3, whose own shortest way is through node 0.
    let mut net = mixed(&[&[0, 1, 2][..], &[0, 3, 4, 5, 6, 2]], |node| node > 1, &[]);
    net.hosts
        .iter_mut()
        .for_each(|host| host.accepts_source_routes = false);
    net.hosts[1].settings.control.willingness = 0;
    net.start(1);
    net.run(ms(10_000));
    let mut stream = Stream::new(0, 2);
    stream.run(&mut net, ms(500));
    stream.finish(&mut net).assert_flawless("plain");
    assert_eq!(routes(&net, |from, _| from == 1).len(), 100);
}

#[test]
fn what_lies_only_behind_an_unwilling_node_is_reached_while_an_olsrd_is_in_the_mesh() {
    for (has_olsrd, arrivals) in [(true, 100), (false, 0)] {
        let mut net = mixed(&[[0, 1, 2, 3, 0]], |node| node == 3 && has_olsrd, &[]);
        net.hosts[1].settings.control.willingness = 0;
        net.start(1);
        net.run(ms(10_000));
        net.set_cut(0, 3, true);
        net.run(ms(30_000));
        let mut stream = Stream::new(0, 2);
        stream.run(&mut net, ms(500));
        assert_eq!(stream.arrivals(&net).count(), arrivals);
    }
}

#[test]
fn a_packet_with_no_room_for_the_option_goes_to_olsrds_next_hop() {
    let mut net = mixed(&THREE_RELAYS, |node| node % 4 != 0, &[]);
    Stream::new(0, 4).run(&mut net, ms(500));
    assert_eq!(carrier(&mut net, 0, 4), "lsrr");
    net.capture = Some(Vec::new());
    let mut full = Stream {
        size: 1472,
        port: 1,
        ..Stream::new(0, 4)
    };
    full.run(&mut net, ms(150));
    assert_eq!(
        routes(&net, |from, to| (from, to) == (0, 1)),
        vec![None; 30]
    );
}

#[test]
fn a_relay_keeps_to_the_gateway_that_a_source_route_names() {
    // Node 2's nearest gateway is node 0, back through the source.
    let mut net = mixed(
        &[&[0, 1, 2, 3, 4, 5][..], &[1, 5]],
        |node| node % 4 == 0,
        &[],
    );
    let mut stream = Stream {
        address: [198, 51, 100, 1].into(),
        ..Stream::new(1, 5)
    };
    for gateway in [5, 0] {
        let now = net.now;
        let network = ["198.51.100.0/24".parse().unwrap()];
        net.router(gateway).set_announcements(now, &network);
        stream.run(&mut net, ms(3000));
    }
    net.set_cut(1, 5, true);
    stream.run(&mut net, ms(5000));
    assert_eq!(net.total("ttl_expired"), 0);
    let at_either = net.hosts[0].received.len() + stream.arrivals(&net).count();
    assert!(at_either + 20 > stream.sent.len(), "{at_either}");
}
