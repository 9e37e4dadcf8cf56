//! Multicast reaches each member once, and takes no link that it does not need.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::ops::Range;

use mpolsr_node::host::udp_packet;
use mpolsr_testnet::Plan;
use mpolsr_wire::Port;
use mpolsr_wire::multicast::{Branch, Tunnel};

use crate::net::{Net, Packet, address, grid, ms, settings};

const GROUP: [u8; 4] = [230, 4, 4, 1];
const MDNS: [u8; 4] = [224, 0, 0, 251];
const TAG: &[u8] = b"numbered";

/// Has all nodes take part, and `members` join.
fn join(net: &mut Net, group: impl Into<IpAddr>, members: impl Fn(usize) -> bool) {
    let (now, group) = (net.now, [group.into()]);
    for node in 0..net.hosts.len() {
        let groups = &group[..usize::from(members(node))];
        net.router(node).set_groups(now, Some(groups));
    }
    net.run(ms(2000));
}

fn packet(net: &Net, from: usize, group: IpAddr, number: u16, size: usize) -> Vec<u8> {
    let [from, to] = [net.plan.address(from), group].map(|it| SocketAddr::new(it, 1044));
    udp_packet(
        from,
        to,
        &[&vec![0; size], TAG, &number.to_be_bytes()].concat(),
    )
}

/// Two hundred a second.
fn send(net: &mut Net, from: usize, group: impl Into<IpAddr> + Copy, numbers: Range<u16>) {
    for number in numbers {
        net.inject(from, &packet(net, from, group.into(), number, 500));
        net.run(ms(5));
    }
}

fn numbers_in(bytes: &[u8]) -> impl Iterator<Item = u16> {
    let tags = bytes
        .windows(TAG.len() + 2)
        .filter_map(|it| it.strip_prefix(TAG));
    tags.map(|number| u16::from_be_bytes([number[0], number[1]]))
}

/// Sorted.
fn received(net: &Net, node: usize) -> Vec<u16> {
    let packets = net.hosts[node].received.iter();
    let mut numbers: Vec<_> = packets.flat_map(|it| numbers_in(&it.1)).collect();
    numbers.sort_unstable();
    numbers
}

#[track_caller]
fn assert_each_once(net: &mut Net, count: u16, members: impl Fn(usize) -> bool) {
    net.run(ms(2000));
    for node in 0..net.hosts.len() {
        let expected = Vec::from_iter(0..count * u16::from(members(node)));
        assert_eq!(received(net, node), expected, "at node {node}");
    }
}

/// How often each packet was sent on each link since the capture began.
fn crossings(net: &mut Net) -> BTreeMap<(u16, usize, usize), usize> {
    let mut counts = BTreeMap::new();
    for (from, to, mut packet) in net.capture.replace(Vec::new()).unwrap_or_default() {
        for number in numbers_in(packet.bytes()) {
            *counts.entry((number, from, to)).or_default() += 1;
        }
    }
    counts
}

#[test]
fn a_grid_carries_each_packet_on_as_many_links_as_it_has_other_members() {
    for (plan, group) in [(Plan::Ipv4, "230.4.4.1"), (Plan::Ipv6, "ff15::1")] {
        let mut net = Net::build(&grid(4), |_| settings("default", &[]));
        net.plan = plan;
        let (mut net, group) = (net.converged(), group.parse::<IpAddr>().unwrap());
        join(&mut net, group, |_| true);
        crossings(&mut net);
        send(&mut net, 5, group, 0..100);
        assert_each_once(&mut net, 100, |node| node != 5);
        assert_eq!(crossings(&mut net).values().sum::<usize>(), 100 * 15);
    }
}

#[test]
fn only_the_way_to_members_is_used_and_none_after_they_leave() {
    let mut net = Net::up(&[&[0, 1, 2, 3][..], &[1, 4, 5]], &[]);
    join(&mut net, GROUP, |node| node == 2);
    crossings(&mut net);
    send(&mut net, 0, GROUP, 0..1);
    assert_each_once(&mut net, 1, |node| node == 2);
    assert_eq!(crossings(&mut net), [((0, 0, 1), 1), ((0, 1, 2), 1)].into());
    join(&mut net, GROUP, |_| false);
    send(&mut net, 0, GROUP, 1..2);
    assert!(crossings(&mut net).is_empty());
    assert_eq!(net.count(0, "multicast_no_members"), 1);
}

#[test]
fn links_of_the_tree_may_die_at_no_loss() {
    for (seed, change) in (0..12).zip(["paths=3", "key-file=any"].iter().cycle()) {
        let mut net = Net::up(&grid(4), &[change]);
        let mut random = fastrand::Rng::with_seed(seed);
        join(&mut net, GROUP, |node| {
            node != 0 && (seed < 6 || node % 3 == 0)
        });
        let links = Vec::from_iter(net.wires.keys().copied());
        for round in 0..4 {
            let (a, b) = links[random.usize(..links.len())];
            send(&mut net, 0, GROUP, 400 * round..400 * round + 200);
            net.set_cut(a, b, true);
            send(&mut net, 0, GROUP, 400 * round + 200..400 * round + 400);
            net.set_cut(a, b, false);
        }
        assert_each_once(&mut net, 1600, |node| {
            node != 0 && (seed < 6 || node % 3 == 0)
        });
    }
}

/// Cuts each link of a grid in turn, before packet 100, and sees that nothing is lost. Gives the
/// packets that crossed a working link twice the same way.
fn repeats_at_each_cut(side: usize, source: usize) -> Vec<u16> {
    let mut repeats = Vec::new();
    let links = Net::up(&grid(side), &[]).wires.into_keys();
    for (a, b) in links.filter(|(a, b)| a < b) {
        let mut net = Net::up(&grid(side), &[]);
        join(&mut net, GROUP, |node| node != source);
        crossings(&mut net);
        send(&mut net, source, GROUP, 0..100);
        net.set_cut(a, b, true);
        send(&mut net, source, GROUP, 100..500);
        assert_each_once(&mut net, 500, |node| node != source);
        let mut twice = crossings(&mut net);
        twice.retain(|&(_, from, to), count| *count > 1 && (from.min(to), from.max(to)) != (a, b));
        repeats.extend(twice.keys().map(|it| it.0));
    }
    repeats
}

#[test]
fn packets_from_a_corner_get_round_any_cut_and_cross_no_link_twice() {
    for side in [3, 4] {
        assert_eq!(repeats_at_each_cut(side, 0), [0; 0]);
    }
}

/// From there a repair may lead back through the source, or a detour down the tree.
#[test]
fn from_elsewhere_only_packets_that_meet_a_cut_can_cross_a_link_twice() {
    for source in [1, 4] {
        let repeats = repeats_at_each_cut(3, source);
        assert!(
            repeats.iter().all(|it| (99..120).contains(it)),
            "{repeats:?}"
        );
    }
}

#[test]
fn members_behind_a_link_that_comes_back_miss_nothing() {
    let mut net = Net::up(&[[0, 1, 2, 3, 4]], &[]);
    join(&mut net, GROUP, |node| node != 0);
    send(&mut net, 0, GROUP, 0..100);
    net.set_cut(1, 2, true);
    send(&mut net, 0, GROUP, 100..500);
    assert_eq!(received(&net, 1).len(), 500);
    net.set_cut(1, 2, false);
    send(&mut net, 0, GROUP, 500..700);
    assert_each_once(&mut net, 700, |node| node != 0);
}

#[test]
fn relays_that_know_no_multicast_or_no_header_are_crossed() {
    for relay in [&[][..], &["marker=false", "encap=plain"]] {
        let changes = |node| if node == 2 { relay } else { &[] };
        let mut net = Net::build(&[[0, 1, 2, 3, 4]], |node| {
            settings("default", changes(node))
        })
        .converged();
        join(&mut net, GROUP, |node| node > 2);
        let now = net.now;
        net.router(2).set_groups(now, None);
        net.run(ms(10_000));
        send(&mut net, 0, GROUP, 0..50);
        // As large as the interface takes, and so too large for the tunnel.
        net.inject(0, &packet(&net, 0, GROUP.into(), 50, 1462));
        assert_each_once(&mut net, 51, |node| node > 2);
    }
}

#[test]
fn link_local_groups_need_their_setting_and_keep_to_their_rate() {
    let mut net = Net::up(&[[0, 1, 2]], &[]);
    join(&mut net, MDNS, |_| true);
    send(&mut net, 0, MDNS, 0..5);
    assert_each_once(&mut net, 0, |_| true);

    let mut net = Net::up(
        &[[0, 1, 2]],
        &["link-local-multicast=true", "link-local-rate=10KiB"],
    );
    join(&mut net, MDNS, |_| true);
    send(&mut net, 0, MDNS, 0..4000);
    // Half the rate, for twenty seconds and the eight of the burst.
    let (bytes, allowed) = (received(&net, 2).len() * 538, 28 * (5 << 10));
    assert!(
        (allowed * 9 / 10..allowed * 11 / 10).contains(&bytes),
        "{bytes}"
    );
    send(&mut net, 1, MDNS, 5000..5001);
    assert_eq!(received(&net, 2).last(), Some(&5000));
}

#[test]
fn neither_a_program_nor_a_stranger_can_use_the_tunnel() {
    let mut net = Net::up(&[[0, 1, 2]], &[]);
    join(&mut net, GROUP, |_| true);
    let (node, depth, is_member) = (address(1), 0, true);
    let tunnel = Tunnel {
        tree: &[Branch {
            node,
            depth,
            is_member,
        }],
        repairs: 0,
        packet: &packet(&net, 2, GROUP.into(), 0, 0),
    };
    let mut outer = Vec::new();
    assert!(tunnel.emit(address(0), &mut Vec::new(), &mut outer));
    net.inject(0, &outer);
    let datagram = Tunnel::inside(&outer).unwrap().to_vec();
    net.arrive(9, 1, Packet::Datagram(Port::Mesh, datagram));
    assert_each_once(&mut net, 0, |_| true);
    assert_eq!(
        [0, 1].map(|node| net.count(node, "multicast_foreign")),
        [1, 1]
    );
}

#[test]
fn ten_times_the_groups_and_the_waiting_bytes_are_cut_to_their_limits() {
    let mut net = Net::up(&[[0, 1]], &[]);
    let groups = Vec::from_iter((0..640).map(|n| IpAddr::from((0xe600_0000u32 + n).to_be_bytes())));
    join(&mut net, GROUP, |_| false);
    let now = net.now;
    net.router(1).set_groups(now, Some(&groups));
    net.run(ms(2000));
    for (number, &group) in (0..).zip(&groups) {
        send(&mut net, 0, group, number..number + 1);
    }
    assert_each_once(&mut net, 64, |node| node == 1);

    let datagram = [vec![0x20], vec![0; (16 << 10) - 1]].concat();
    for _ in 0..5120 {
        net.arrive(0, 1, Packet::Datagram(Port::Mesh, datagram.clone()));
    }
    net.run(ms(1));
    assert_eq!(net.count(1, "buffer_full"), 5120 - 512);
}
