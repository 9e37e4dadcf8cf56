//! What is expected of any router: TTL, ICMP, gateways, and frames from neighbours only.

use mpolsr_wire::Port;
use mpolsr_wire::ip::{self, Summary};

use crate::net::{Net, Packet, address, ms, peer, settings};
use crate::traffic::Stream;

/// The sender and type of each ICMP message that a host got.
fn icmp(net: &Net, node: usize) -> Vec<(std::net::IpAddr, u8)> {
    let packets = net.hosts[node]
        .received
        .iter()
        .map(|(_, packet)| (Summary::parse(packet).unwrap(), packet));
    let errors = packets.filter(|(summary, _)| summary.protocol == ip::ICMP);
    errors
        .map(|(summary, packet)| (summary.source, summary.transport(packet)[0]))
        .collect()
}

#[test]
fn each_relay_answers_the_ttl_that_ends_there_and_the_flow_does_not_wait() {
    let (mut net, mut stream) = (Net::up(&[[0, 1, 2, 3]], &[]), Stream::new(0, 3));
    for ttl in 1..=3 {
        let mut packet = stream.packet(net.now);
        packet[8] = ttl;
        net.inject(0, &packet);
        net.run(ms(10));
    }
    assert_eq!(icmp(&net, 0), [(address(1), 11), (address(2), 11)]);
    assert_eq!(stream.arrivals(&net).count(), 1);
}

#[test]
fn an_address_that_nobody_has_is_unreachable() {
    for protocol in ["protocol=olsr", "protocol=smp-dsr"] {
        let mut net = Net::up(&[[0, 1]], &[protocol]);
        Stream {
            address: address(77),
            ..Stream::new(0, 1)
        }
        .send_one(&mut net);
        net.run(ms(10_000));
        assert_eq!(icmp(&net, 0), [(address(0), 3)], "{protocol}");
    }
}

#[test]
fn tcp_on_a_long_path_is_told_to_send_smaller_packets_and_loses_none() {
    let chain: Vec<_> = (0..12).collect();
    let (mut net, mut stream) = (Net::up(&[chain], &[]), Stream::bulk(0, 11, 1e6));
    let mut packet = stream.packet(net.now);
    packet[9] = ip::TCP;
    net.inject(0, &packet);
    net.run(ms(100));
    assert_eq!(net.hosts[11].received.len(), 1);
    assert_eq!(
        net.hosts[0].received[0].1[20..28][6..],
        1392u16.to_be_bytes()
    );
}

#[test]
fn a_frame_is_taken_only_from_a_neighbor() {
    let (mut net, mut stream) = (Net::up(&[[0, 1, 2]], &[]), Stream::new(0, 1));
    Stream {
        port: 1,
        ..Stream::new(0, 1)
    }
    .run(&mut net, ms(100));
    net.capture = Some(Vec::new());
    net.set_cut(0, 1, true);
    stream.send_one(&mut net);
    net.run(ms(1));
    let is_data = |(.., packet): &(_, _, Packet)| matches!(packet, Packet::Datagram(_, frame) if frame.len() > 500);
    let (.., Packet::Datagram(_, frame)) = net
        .capture
        .take()
        .unwrap()
        .into_iter()
        .find(is_data)
        .unwrap()
    else {
        panic!("not a frame")
    };
    for (sender, delivered) in [(50, 0), (0, 1)] {
        net.drive(1, |router, now, io| {
            router.receive(now, peer(sender), Port::Mesh, &mut frame.clone(), io)
        });
        assert_eq!(stream.arrivals(&net).count(), delivered);
    }
    assert_eq!(net.count(1, "not_neighbor"), 1);
}

#[test]
fn a_flow_keeps_its_gateway_while_that_lives_and_then_moves() {
    let gateway = |node| {
        settings(
            "default",
            if matches!(node, 0 | 3) {
                &["announce=0.0.0.0/0"]
            } else {
                &[]
            },
        )
    };
    let mut net = Net::build(&[[0, 1, 2, 3]], gateway);
    (1..4).for_each(|node| net.start(node));
    net.run(ms(10_000));
    let to_internet = |port, to| Stream {
        address: [192, 0, 2, 1].into(),
        port,
        ..Stream::new(1, to)
    };
    let (mut old, mut new) = (to_internet(1, 3), to_internet(2, 0));
    old.run(&mut net, ms(500));
    net.start(0);
    old.run(&mut net, ms(20_000));
    new.run(&mut net, ms(500));
    new.finish(&mut net)
        .assert_flawless("a new flow takes the cheapest gateway");
    old.finish(&mut net).assert_flawless("an old flow stays");

    net.hosts[0].router = None;
    new.run(&mut net, ms(2000));
    new.to = 3;
    assert!(new.arrivals(&net).count() > 350);
}
