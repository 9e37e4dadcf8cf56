//! What the kernel says: netlink messages, and the TUN device's reads with their virtio header.

use std::net::SocketAddr;

use mpolsr_linux::fuzzing::{self, coalesce_all, segment_read};
use mpolsr_node::host::udp_packet;

use crate::script::Script;

/// No parser of netlink panics.
pub fn netlink(bytes: &[u8]) -> bool {
    fuzzing::netlink(bytes)
}

fn attribute(kind: u16, value: &[u8]) -> Vec<u8> {
    let length = 4 + value.len();
    let mut bytes = [&(length as u16).to_ne_bytes(), &kind.to_ne_bytes(), value].concat();
    bytes.resize(length.next_multiple_of(4), 0);
    bytes
}

fn nested(kind: u16, attributes: &[Vec<u8>]) -> Vec<u8> {
    attribute(kind, &attributes.concat())
}

fn message(fixed: &[u8], attributes: &[Vec<u8>]) -> Vec<u8> {
    let body = [fixed, &attributes.concat()].concat();
    [&(16 + body.len() as u32).to_ne_bytes(), &[0; 12][..], &body].concat()
}

/// A tunnel, an address, a route, a rule, a WireGuard peer, a counter and a station.
pub fn netlink_seeds() -> Vec<Vec<u8>> {
    let number = |kind, value: u32| attribute(kind, &value.to_ne_bytes());
    let address = |kind| attribute(kind, &[10, 0, 0, 1]);
    let route = [2, 24, 0, 0, 0, 98, 0, 1, 0, 0, 0, 0];
    let vxlan = nested(18, &[attribute(1, b"vxlan\0"), nested(2, &[address(2)])]);
    let endpoint = attribute(4, &[&2u16.to_ne_bytes()[..], &[1; 14]].concat());
    let counter = [
        attribute(1, b"counter\0"),
        nested(2, &[attribute(2, &[1; 8])]),
    ];
    let station = nested(21, &[number(10, 9), nested(8, &[number(5, 540)])]);
    vec![
        message(
            &[0; 16],
            &[
                attribute(3, b"vx0\0"),
                number(4, 1450),
                number(27, 0),
                attribute(23, &[0; 64]),
                vxlan,
            ],
        ),
        message(&[2, 16, 0, 0, 1, 0, 0, 0], &[address(1), address(2)]),
        message(
            &route,
            &[number(15, 254), address(1), number(4, 2), address(5)],
        ),
        message(
            &route,
            &[
                attribute(21, &[98]),
                number(6, 698),
                number(10, 1),
                number(15, 699),
            ],
        ),
        message(&[0; 4], &[nested(8, &[nested(0, &[endpoint])])]),
        message(
            &[0; 4],
            &[
                attribute(7, b"\0\x02a\0"),
                nested(4, &[nested(1, &counter)]),
            ],
        ),
        message(
            &[19, 0, 0, 0],
            &[number(3, 2), attribute(6, &[2; 6]), station],
        ),
    ]
}

/// No read panics. Its packets, perhaps altered, come back whole from being joined and cut again.
pub fn virtio(bytes: &[u8]) -> bool {
    let mut script = Script(bytes);
    let (which, at, flip) = (script.byte(), script.byte(), script.byte());
    let Some(mut packets) = cut(script.0.to_vec()) else {
        return false;
    };
    let altered = packets.get_mut(usize::from(which));
    if let Some(byte) = altered.and_then(|packet| packet.get_mut(usize::from(at))) {
        *byte ^= flip;
    }
    let writes = coalesce_all(packets.iter().map(Vec::as_slice));
    let again = writes
        .into_iter()
        .map(|write| cut(write).expect("our own header"));
    let lengths = |mut lengths: Vec<usize>| {
        lengths.sort_unstable();
        lengths
    };
    assert_eq!(
        lengths(again.flatten().map(|packet| packet.len()).collect()),
        lengths(packets.iter().map(Vec::len).collect())
    );
    true
}

fn cut(mut read: Vec<u8>) -> Option<Vec<Vec<u8>>> {
    let mut packets = Vec::new();
    segment_read(&mut read, |head, tail| packets.push([head, tail].concat()))?;
    Some(packets)
}

/// Bursts of UDP in each family, and a segment of TCP that stands for several.
pub fn virtio_seeds() -> Vec<Vec<u8>> {
    let bursts = ["10.0.0.1:7", "[fd00::1]:7"].map(|end| {
        let end: SocketAddr = end.parse().expect("an address");
        let packet = udp_packet(end, end, &[7; 40]);
        coalesce_all([&packet[..]; 3]).remove(0)
    });
    let mut tcp = bursts[0].clone();
    // The GSO type, the protocol, and TCP's data offset and flags.
    (tcp[1], tcp[19], tcp[42], tcp[43]) = (1, 6, 0x50, 0x10);
    let reads = bursts.into_iter().chain([tcp]);
    reads.map(|read| [&[0; 3], &read[..]].concat()).collect()
}
