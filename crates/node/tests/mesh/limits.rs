//! Each default limit at ten times its size. A flow crosses the node meanwhile and loses nothing,
//! and memory stops growing.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use ipnet::IpNet;
use mpolsr_node::host::udp_packet;
use mpolsr_node::settings::Settings;
use mpolsr_wire::olsr::{
    Header, Hello, HelloEntry, Hna, LinkType, Message, NeighborType, Packet, Quality, Tc, Time,
    kind,
};
use mpolsr_wire::{InterfaceId, Peer, Port};

use crate::allocator::LIVE_BYTES;
use crate::net::{Net, address, ms};
use crate::traffic::Stream;

pub const MIB: isize = 1 << 20;
const ROOM: usize = 1400;

/// Floods a chain of three, in ten rounds that each bring as much as the limit allows.
/// `reason` must have been counted, and the three together stay within `memory`.
pub fn withstands(
    changes: &[&str],
    reason: &str,
    memory: isize,
    mut round: impl FnMut(&mut Net, usize),
) {
    let mut net = Net::up(&[[0, 1, 2]], changes);
    let mut stream = Stream::new(0, 2);
    stream.run(&mut net, ms(100));
    let (start, mut used) = (LIVE_BYTES.get(), Vec::new());
    for number in 0..10 {
        round(&mut net, number);
        stream.run(&mut net, ms(15));
        for host in &mut net.hosts {
            host.received
                .retain(|(_, packet)| packet.len() == 28 + stream.size);
        }
        used.push(LIVE_BYTES.get() - start);
    }
    stream.finish(&mut net).assert_flawless(reason);
    assert!(net.total(reason) > 0, "{reason} was not reached");
    assert!(
        used.iter().all(|&bytes| bytes < memory),
        "{reason}: {used:?}"
    );
    assert!(
        used[9] < used[4] + used[4] / 4 + MIB,
        "{reason} grows: {used:?}"
    );
}

/// No wire leads to these, so what is sent to them is lost.
pub fn stranger(number: usize) -> IpAddr {
    [10, 1 + (number >> 8) as u8, number as u8, 200].into()
}

pub fn invented(number: usize) -> IpAddr {
    Ipv4Addr::from_bits(0x6440_0000 + number as u32).into()
}

/// Node 1 hears one message from a stranger.
pub fn hear(
    net: &mut Net,
    from: usize,
    (kind, originator, sequence): (u8, IpAddr, usize),
    body: &[u8],
) {
    let (validity, sequence) = (Time::at_most(ms(3_000_000)), sequence as u16);
    let header = Header {
        kind,
        validity,
        originator,
        ttl: 9,
        hops: 0,
        sequence,
    };
    let mut message = Vec::new();
    Message { header, body }.write(&mut message);
    let from = Peer {
        interface: InterfaceId(0),
        address: stranger(from),
    };
    let mut datagram = Packet::encode(0, &message);
    net.drive(1, |router, now, io| {
        router.receive(now, from, Port::Olsr, &mut datagram, io)
    });
}

/// The stranger becomes node 1's neighbour and has it relay its messages.
pub fn hello(net: &mut Net, from: usize) {
    let (link, neighbor) = (LinkType::Symmetric, NeighborType::Mpr);
    let entry = HelloEntry {
        address: address(1),
        link,
        neighbor,
        quality: Quality::PERFECT,
    };
    let hello = Hello {
        interval: Time::at_most(ms(600_000)),
        willingness: 3,
        entries: vec![entry],
    };
    let body = hello.encode(kind::LQ_HELLO, ROOM).concat();
    hear(net, from, (kind::LQ_HELLO, stranger(from), 0), &body);
}

pub fn tc(neighbors: impl Iterator<Item = IpAddr>) -> Vec<u8> {
    let neighbors = neighbors.map(|node| (node, Quality::PERFECT)).collect();
    Tc {
        ansn: 1,
        complete: true,
        neighbors,
    }
    .encode(kind::LQ_TC, ROOM)
    .concat()
}

/// Lets time pass, so that the next round is within the message rate.
pub fn pause(net: &mut Net) {
    net.run(ms(1000));
}

#[test]
fn nodes() {
    let limit = Settings::default().control.limits.nodes;
    withstands(&[], "limit_nodes", 64 * MIB, |net, round| {
        hello(net, 0);
        let body = tc([stranger(0)].into_iter());
        for node in round * limit..(round + 1) * limit {
            hear(net, 0, (kind::LQ_TC, invented(node), 1), &body);
        }
        pause(net);
    });
}

#[test]
fn neighbors() {
    let limit = Settings::default().control.limits.neighbors;
    withstands(&[], "limit_neighbors", 16 * MIB, |net, round| {
        (round * limit..(round + 1) * limit).for_each(|from| hello(net, from));
    });
}

#[test]
fn links() {
    const EACH: usize = 170;
    let origins = Settings::default().control.limits.links.div_ceil(EACH);
    withstands(&[], "limit_links", 96 * MIB, |net, round| {
        hello(net, 0);
        for node in round * origins..(round + 1) * origins {
            let body = tc((0..EACH).map(|other| invented(node ^ (other + 1))));
            hear(net, 0, (kind::LQ_TC, invented(node), 1), &body);
        }
        pause(net);
    });
}

#[test]
fn announcements() {
    const EACH: usize = 128;
    let origins = Settings::default().control.limits.announcements / EACH;
    withstands(&[], "limit_announcements", 64 * MIB, |net, round| {
        hello(net, 0);
        for node in round * origins..(round + 1) * origins {
            let networks =
                (0..EACH).map(|host| IpNet::from(invented(0x10_0000 + node * EACH + host)));
            let body = Hna(networks.collect()).encode(ROOM).concat();
            hear(net, 0, (kind::HNA, invented(node), 1), &body);
        }
        pause(net);
    });
}

#[test]
fn message_rate() {
    let limit = Settings::default().control.limits.message_rate as usize;
    withstands(&[], "limit_message_rate", 16 * MIB, |net, round| {
        hello(net, 0);
        for count in round * limit..(round + 1) * limit {
            hear(
                net,
                0,
                (130, invented(count % 1000), count / 1000),
                &[0; 64],
            );
        }
    });
}

pub fn send(net: &mut Net, source: IpAddr, port: usize, to: IpAddr, size: usize) {
    let [from, to] = [source, to].map(|address| SocketAddr::new(address, port as u16));
    net.inject(0, &udp_packet(from, to, &vec![0xff; size]));
    // As a driver does, poll after each batch.
    if net.random.u8(..) == 0 {
        net.run(ms(1));
    }
}

#[test]
fn flows() {
    let limit = Settings::default().dataplane.max_flows;
    withstands(&[], "flow_overflows", 32 * MIB, |net, round| {
        for flow in 0..limit {
            send(net, invented(round), flow, address(2), 8);
        }
    });
}

/// The bytes are for nodes that are still being looked for, so all of them would have to wait.
#[test]
fn buffered_bytes() {
    let limit = Settings::default().dataplane.buffer_bytes;
    withstands(
        &["protocol=smp-dsr"],
        "buffer_full",
        limit as isize * 3 / 2,
        |net, _| {
            for count in 0..limit / 1300 {
                send(net, address(0), 9, address(100 + count % 50), 1300);
            }
        },
    );
}

#[test]
fn searches_under_a_scan_of_the_subnet() {
    withstands(
        &["protocol=smp-dsr"],
        "limit_discoveries",
        48 * MIB,
        |net, round| {
            for host in 256 + round * 4096..256 + (round + 1) * 4096 {
                send(
                    net,
                    address(0),
                    9,
                    [10, 0, (host >> 8) as u8, host as u8].into(),
                    8,
                );
            }
        },
    );
}
