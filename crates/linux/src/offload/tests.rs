//! The packets here are built by etherparse, so that headers and checksums come from
//! code other than ours.

use etherparse::PacketBuilder;

use super::checksum::sum;
use super::*;

const KINDS: [(bool, bool); 4] = [(true, true), (true, false), (false, true), (false, false)];

/// `count` packets of a flow with 1001 bytes each, and 77 in the last.
fn flow((ipv4, tcp): (bool, bool), port: u16, count: usize) -> Vec<Vec<u8>> {
    let mut random = fastrand::Rng::with_seed(port.into());
    let packet = |index: usize| {
        let last = index + 1 == count;
        let payload: Vec<u8> = (0..if last { 77 } else { 1001 })
            .map(|_| random.u8(..))
            .collect();
        let ip = match ipv4 {
            true => PacketBuilder::ipv4([10, 0, 0, 1], [10, 0, 0, 2], 64),
            false => PacketBuilder::ipv6([1; 16], [2; 16], 64),
        };
        let mut bytes = Vec::new();
        if tcp {
            let sequence = (u32::MAX - 2000).wrapping_add(1001 * index as u32);
            let segment = ip.tcp(port, 80, sequence, 512).ack(9);
            let segment = if last { segment.psh() } else { segment };
            segment.write(&mut bytes, &payload).unwrap();
        } else {
            ip.udp(port, 80).write(&mut bytes, &payload).unwrap();
        }
        if ipv4 {
            put16(&mut bytes, 4, 0xfffe_u16.wrapping_add(index as u16));
            // Without don't-fragment even the identification must come back as it was.
            put16(&mut bytes, 6, if tcp { 0x4000 } else { 0 });
            mend_ipv4_checksum(&mut bytes);
        }
        bytes
    };
    (0..count).map(packet).collect()
}

fn mend_ipv4_checksum(packet: &mut [u8]) {
    put16(packet, 10, 0);
    put16(
        packet,
        10,
        !sum(&packet[..usize::from(packet[0] & 15) * 4], 0),
    );
}

fn coalesce(packets: &[Vec<u8>]) -> Vec<(VnetHeader, Vec<u8>)> {
    let mut writes = Vec::new();
    let mut write = |header, bytes: &[u8]| writes.push((header, bytes.to_vec()));
    let mut coalescer = Coalescer::new(true, true);
    packets
        .iter()
        .for_each(|packet| coalescer.push(packet, &mut write));
    coalescer.flush(&mut write);
    writes
}

fn split(writes: Vec<(VnetHeader, Vec<u8>)>) -> Vec<Vec<u8>> {
    let mut packets = Vec::new();
    for (header, mut bytes) in writes {
        let header = VnetHeader::parse(&header.to_bytes());
        segment(header, &mut bytes, |head, tail| {
            packets.push([head, tail].concat())
        })
        .unwrap();
    }
    packets
}

#[test]
fn a_run_becomes_few_writes_and_splits_into_the_same_packets() {
    for kind in KINDS {
        let packets = flow(kind, 1, 100);
        let writes = coalesce(&packets);
        assert_eq!(writes.len(), 2, "{kind:?}");
        assert_eq!(split(writes), packets, "{kind:?}");
    }
}

#[test]
fn a_damaged_packet_is_never_made_good() {
    for kind in KINDS {
        for victim in 0..3 {
            for byte in (0..70).chain([500]) {
                let mut packets = flow(kind, 1, 4);
                packets[victim][byte] ^= 0x10;
                let mut back = split(coalesce(&packets));
                back.sort();
                packets.sort();
                assert_eq!(back, packets, "{kind:?}: byte {byte} of packet {victim}");
            }
        }
    }
}

#[test]
fn flows_keep_their_order_through_gaps_and_evictions() {
    let mut random = fastrand::Rng::with_seed(2);
    let mut flows: Vec<_> = (0..12)
        .map(|port| flow(KINDS[port % 4], port as u16, 60))
        .collect();
    flows
        .iter_mut()
        .for_each(|flow| flow.retain(|_| random.u8(..10) > 0));
    let mut sources: Vec<_> = flows.iter().map(|flow| flow.iter().cloned()).collect();
    let mut mixed = Vec::new();
    for _ in 0..2000 {
        let source = random.usize(..sources.len());
        mixed.extend(sources[source].by_ref().take(random.usize(1..5)));
    }
    let writes = coalesce(&mixed);
    assert!(writes.len() < mixed.len() / 2);
    let back = split(writes);
    assert_eq!(back.len(), mixed.len());
    for flow in flows {
        assert!(back.iter().filter(|packet| flow.contains(packet)).eq(&flow));
    }
}

#[test]
fn segments_with_a_source_route_keep_the_final_destination_in_their_checksum() {
    let add_route = |packet: &mut Vec<u8>| {
        // 10.0.0.9 becomes the first hop, and the destination moves into the option.
        packet.splice(16..20, [10, 0, 0, 9, 1, 131, 7, 4, 10, 0, 0, 2]);
        packet[0] = 0x47;
        let length = packet.len() as u16;
        put16(packet, 2, length);
        mend_ipv4_checksum(packet);
    };
    let mut packets = flow((true, true), 1, 5);
    let mut writes = coalesce(&packets);
    add_route(&mut writes[0].1);
    writes[0].0.checksum_start += 8;
    packets.iter_mut().for_each(add_route);
    assert_eq!(split(writes), packets);
}

#[test]
fn a_partial_checksum_is_completed() {
    let packet = flow((true, false), 1, 1).remove(0);
    let mut partial = packet.clone();
    put16(
        &mut partial,
        26,
        sum(&packet[12..20], u32::from(UDP) + 8 + 77),
    );
    let header = VnetHeader {
        flags: VnetHeader::NEEDS_CHECKSUM,
        checksum_start: 20,
        checksum_offset: 6,
        ..VnetHeader::default()
    };
    assert_eq!(split(vec![(header, partial)]), [packet]);
}

#[test]
fn mangled_input_neither_panics_nor_loses_packets() {
    let mut random = fastrand::Rng::with_seed(3);
    let samples: Vec<_> = KINDS
        .into_iter()
        .flat_map(|kind| flow(kind, 1, 2))
        .collect();
    for _ in 0..20_000 {
        let mut packet = random.choice(&samples).unwrap().clone();
        packet[random.usize(..60)] = random.u8(..);
        packet.truncate(random.usize(..160));
        assert_eq!(split(coalesce(&[packet.clone()])), [packet.clone()]);
        let header = VnetHeader {
            flags: random.u8(..2),
            gso_type: random.u8(..6),
            header_length: random.u16(..),
            segment_size: random.u16(..40),
            checksum_start: random.u16(..70),
            checksum_offset: random.u16(..20),
        };
        let length = packet.len();
        segment(header, &mut packet, |head, tail| {
            assert!(head.len() + tail.len() <= length)
        });
    }
}
