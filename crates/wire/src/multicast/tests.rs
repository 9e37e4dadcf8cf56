use std::net::IpAddr;

use etherparse::defrag::IpDefragPool;
use etherparse::{PacketBuilder, SlicedPacket};

use super::*;
use crate::frame::Error;

fn address(text: &str) -> IpAddr {
    text.parse().unwrap()
}

fn packet(group: &str, length: usize) -> Vec<u8> {
    let builder = match address(group) {
        IpAddr::V4(group) => PacketBuilder::ipv4([10, 0, 0, 9], group.octets(), 1),
        IpAddr::V6(group) => PacketBuilder::ipv6([0xfd; 16], group.octets(), 1),
    };
    let (payload, mut packet) = (Vec::from_iter((0..length).map(|at| at as u8)), Vec::new());
    builder.udp(1, 2).write(&mut packet, &payload).unwrap();
    packet
}

fn tree(entries: &[(&str, u8, bool)]) -> Vec<Branch> {
    let branch = |&(node, depth, is_member)| Branch {
        node: address(node),
        depth,
        is_member,
    };
    entries.iter().map(branch).collect()
}

fn emit(tree: &[Branch], packet: &[u8]) -> Vec<u8> {
    let (repairs, mut outer) = (5, Vec::new());
    let tunnel = Tunnel {
        tree,
        repairs,
        packet,
    };
    assert!(tunnel.emit(tree[0].node, &mut Vec::new(), &mut outer));
    assert_eq!(outer.len(), tunnel.overhead() + packet.len());
    outer
}

#[test]
fn groups_that_run_a_link_are_never_carried() {
    for (group, scope) in [
        ("224.0.0.1", None),
        ("224.0.0.22", None),
        ("224.0.0.111", None),
        ("ff01::fb", None),
        ("ff02::1", None),
        ("ff02::6d", None),
        ("ff02::1:ff12:3456", None),
        ("10.0.0.1", None),
        ("224.0.0.251", Some(Scope::LinkLocal)),
        ("239.255.255.250", Some(Scope::LinkLocal)),
        ("ff02::fb", Some(Scope::LinkLocal)),
        ("ff02::1:3", Some(Scope::LinkLocal)),
        ("230.4.4.1", Some(Scope::Routable)),
        ("ff15::1", Some(Scope::Routable)),
    ] {
        assert_eq!(scope_of(&packet(group, 1)), scope, "{group}");
    }
    let (mut report, mut local) = (packet("230.4.4.1", 1), packet("ff15::1", 1));
    report[9] = ip::IGMP;
    ip::set_ttl(&mut local, 0);
    assert_eq!((scope_of(&report), scope_of(&local)), (None, None));
}

#[test]
fn a_tree_reads_back_and_leaves_out_what_its_addresses_share() {
    for (nodes, group, overhead) in [
        (
            ["10.0.0.2", "10.0.0.1", "10.0.0.7"],
            "230.0.0.1",
            32 + 2 * 2,
        ),
        (["10.0.0.2", "9.0.0.1", "10.0.1.7"], "230.0.0.1", 32 + 2 * 5),
        (["fd00::2", "fd00::1", "fd00::107"], "ff15::1", 52 + 2 * 3),
    ] {
        let [root, child, leaf] = nodes;
        let sent = tree(&[(root, 3, true), (child, 4, false), (leaf, 5, true)]);
        let mut inner = packet(group, 9);
        ip::set_dscp(&mut inner, 46);
        let (outer, mut memory) = (emit(&sent, &inner), Vec::new());
        assert_eq!(
            (outer.len() - inner.len(), ip::tos(&outer)),
            (overhead, 46 << 2)
        );
        let read = Tunnel::parse(Tunnel::inside(&outer).unwrap(), address(root), &mut memory);
        let expected = Tunnel {
            tree: &tree(&[(root, 0, true), (child, 1, false), (leaf, 2, true)]),
            repairs: 5,
            packet: &inner,
        };
        assert_eq!(read, Ok(expected));
        assert_eq!(Tunnel::inside(&inner), None);
    }
}

#[test]
fn a_tree_that_skips_a_level_or_repeats_a_child_is_refused() {
    for second in [
        ("10.0.0.4", 3, true),
        ("10.0.0.3", 1, true),
        ("10.0.0.4", 0, true),
    ] {
        let bad = tree(&[("10.0.0.2", 0, true), ("10.0.0.3", 1, true), second]);
        let (outer, mut memory) = (emit(&bad, &packet("230.0.0.1", 1)), Vec::new());
        let read = Tunnel::parse(Tunnel::inside(&outer).unwrap(), bad[0].node, &mut memory);
        assert!(matches!(read, Err(Error::Path { position: 2, .. })));
    }
}

#[test]
fn fragments_of_fragments_fit_and_join_to_the_packet() {
    for group in ["230.0.0.1", "ff15::1"] {
        let (whole, mut parts) = (packet(group, 3001), Vec::new());
        assert!(fragment(&whole, 1300, 0, |part| {
            assert!(fragment(part, 600, 8, |part| parts.push(part.to_vec())));
        }));
        assert!(parts.len() > 5 && parts.iter().all(|part| part.len() <= 600));
        let mut pool = IpDefragPool::<(), ()>::new();
        let joined = parts.iter().rev().filter_map(|part| {
            let part = SlicedPacket::from_ip(part).unwrap();
            pool.process_sliced_packet(&part, (), ()).unwrap()
        });
        let joined: Vec<_> = joined.map(|it| it.payload).collect();
        assert_eq!(joined, [&whole[whole.len() - 3009..]]);
        assert!(!fragment(&whole, 27, 0, |_| panic!("it cannot fit")));
    }
}
