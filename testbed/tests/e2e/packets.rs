//! What we put on the wire, as a reader that shares no code with us sees it: pnet.

use std::net::Ipv4Addr;
use std::path::Path;

use pnet_packet::Packet;
use pnet_packet::ethernet::EthernetPacket;
use pnet_packet::ip::IpNextHeaderProtocols;
use pnet_packet::ipv4::{self, Ipv4Flags, Ipv4Packet};
use pnet_packet::udp::{self, UdpPacket};

use crate::harness::*;

/// The frames of a pcap file that this machine wrote.
fn frames(pcap: &Path) -> Vec<Vec<u8>> {
    let file = std::fs::read(pcap).unwrap();
    let (mut rest, mut frames) = (&file[24..], Vec::new());
    while let Some((record, after)) = rest.split_first_chunk::<16>() {
        let length = u32::from_ne_bytes(record[8..12].try_into().unwrap());
        let Some((frame, after)) = after.split_at_checked(length as usize) else {
            break;
        };
        frames.push(frame.to_vec());
        rest = after;
    }
    frames
}

/// The datagram in a whole IPv4 packet whose lengths and checksums are right.
#[track_caller]
fn checked_udp<'a>(ip: &'a Ipv4Packet) -> UdpPacket<'a> {
    assert_eq!(ip.get_checksum(), ipv4::checksum(ip));
    assert_eq!(usize::from(ip.get_total_length()), ip.packet().len());
    assert_eq!(
        (
            ip.get_fragment_offset(),
            ip.get_flags() & Ipv4Flags::MoreFragments
        ),
        (0, 0)
    );
    assert_eq!(ip.get_next_level_protocol(), IpNextHeaderProtocols::Udp);
    let datagram = UdpPacket::new(ip.payload()).unwrap();
    assert_eq!(usize::from(datagram.get_length()), ip.payload().len());
    let sum = udp::ipv4_checksum(&datagram, &ip.get_source(), &ip.get_destination());
    // A sum of zero is sent as all ones.
    assert_eq!(datagram.get_checksum(), if sum == 0 { 0xffff } else { sum });
    datagram
}

/// A data frame with a path of three nodes, made whole as docs/wire-format.md says if it is compact.
fn whole(frame: &[u8]) -> Vec<u8> {
    let mut frame = frame.to_vec();
    match std::mem::replace(&mut frame[0], 0x10) {
        0x10 => return frame,
        0x16 => drop(frame.splice(8..8, [0; 7])),
        kind => assert_eq!(kind, 0x17, "version 1, and a form of data"),
    }
    let (first, last) = (frame[32..36].to_vec(), frame[40..44].to_vec());
    frame.insert(44, 0x45);
    frame.splice(54..54, [vec![0, 0], first, last].concat());
    let sum = ipv4::checksum(&Ipv4Packet::new(&frame[44..]).unwrap());
    frame[54..56].copy_from_slice(&sum.to_be_bytes());
    frame
}

#[test]
fn a_relayed_frame_is_the_whole_packet_behind_the_documented_header() {
    const PACKETS: usize = 50;
    let lab = mesh(&format!(
        "link = [{{ chain = [0, 1, 2] }}]
         flow = [{{ from = 0, to = 2, packets = {PACKETS}, size = 1200, dscp = 10 }}]"
    ));
    // Without offloads the kernel finishes each packet before the capture sees it.
    sh(lab.host(1), "ethtool -K wlan0 tx off");
    // A sounding's probes are as large as the data.
    let capture = Capture::start(
        lab.host(2),
        "wlan0",
        "src 10.0.0.2 and udp port 6698 and greater 1200 and udp[8] != 0x12",
    );
    assert_flawless(&play(&lab));
    eventually("the capture has them all", || {
        frames(capture.file()).len() >= PACKETS
    });

    let nodes = [1, 2, 3].map(|last| Ipv4Addr::new(10, 0, 0, last));
    for frame in frames(&capture.finish()) {
        let ethernet = EthernetPacket::new(&frame).unwrap();
        let outer = Ipv4Packet::new(ethernet.payload()).unwrap();
        assert_eq!((outer.get_destination(), outer.get_dscp()), (nodes[2], 10));
        let datagram = checked_udp(&outer);
        let frame = whole(datagram.payload());
        let (header, packet) = frame.split_at(32 + 3 * 4);
        assert_eq!(header[2], 3, "three nodes");
        assert_eq!(
            header[32..],
            *nodes.map(|node| node.octets()).as_flattened()
        );

        let inner = Ipv4Packet::new(packet).unwrap();
        assert_eq!(
            (inner.get_source(), inner.get_destination()),
            (nodes[0], nodes[2])
        );
        assert_eq!(
            (inner.get_ttl(), inner.get_dscp()),
            (63, 10),
            "the relay is one hop"
        );
        assert_eq!(checked_udp(&inner).payload().len(), 1200);
    }
}
