//! A data frame without what its receiver can work out: the packet's addresses, which are the ends
//! of the path, its IPv4 checksum, and the room for an acknowledgement that is not there.
//!
//! It needs no state at either end, so a lost frame costs nothing more.

use std::ops::Range;

use super::header::ACK_FIELDS;
use super::{Error, FIXED_LEN, Header, Kind, header_len};
use crate::ip::{IPV4_HEADER_LEN, write_ipv4_checksum};

/// An IPv4 header without options starts so.
const IPV4_START: u8 = 0x45;

/// The bytes of an IP header that are sent, and those of its two addresses.
fn layout(is_ipv6: bool) -> (Range<usize>, Range<usize>) {
    match is_ipv6 {
        true => (0..8, 8..40),
        false => (1..10, 12..20),
    }
}

/// The first and the last address of a frame's path.
fn ends<'a>(frame: &'a [u8], header: &Header<&[u8]>) -> [&'a [u8]; 2] {
    let at = |index| header_len(index, header.is_ipv6());
    [0, header.node_count() - 1].map(|index| &frame[at(index)..at(index + 1)])
}

/// Appends the compact form of a data frame to `out`, and says whether it has one. With `keeps_ack`
/// it has room for an acknowledgement. All frames of a family get shorter by as much.
#[inline]
#[must_use]
pub fn compact(frame: &[u8], keeps_ack: bool, out: &mut Vec<u8>) -> bool {
    let Some(header) = Header::parse(frame).ok().filter(|it| !it.is_notice()) else {
        return false;
    };
    let (packet, (kept, addresses)) = (header.payload(), layout(header.is_ipv6()));
    let is_implied = packet.get(addresses.clone()).is_some_and(|both| {
        let (source, destination) = both.split_at(both.len() / 2);
        [source, destination] == ends(frame, &header)
    });
    if !is_implied || !header.is_ipv6() && packet[0] != IPV4_START {
        return false;
    }
    let (kind, resumes_at) = match keeps_ack {
        true => (Kind::CompactWithAck, ACK_FIELDS.start),
        false => (Kind::Compact, ACK_FIELDS.end),
    };
    out.push(kind.byte());
    out.extend_from_slice(&frame[1..ACK_FIELDS.start]);
    out.extend_from_slice(&frame[resumes_at..header.payload_offset()]);
    out.extend_from_slice(&packet[kept]);
    out.extend_from_slice(&packet[addresses.end..]);
    true
}

/// Replaces the content of `out` by the data frame that a compact one stands for.
#[inline]
pub fn expand(datagram: &[u8], out: &mut Vec<u8>) -> Result<(), Error> {
    let left_out = match Kind::of(datagram)? {
        Kind::Compact => ACK_FIELDS.len(),
        Kind::CompactWithAck => 0,
        other => return Err(Error::Kind(other as u8)),
    };
    let (fixed, mut rest) = datagram
        .split_at_checked(FIXED_LEN - left_out)
        .ok_or(Error::Truncated)?;
    out.clear();
    out.push(Kind::Data.byte());
    out.extend_from_slice(&fixed[1..ACK_FIELDS.start]);
    out.resize(ACK_FIELDS.start + left_out, 0);
    out.extend_from_slice(&fixed[ACK_FIELDS.start..]);

    let unchecked = Header::trusted(&out[..]);
    let (is_ipv6, start) = (unchecked.is_ipv6(), unchecked.payload_offset());
    let mut next = |length| rest.split_off(..length).ok_or(Error::Truncated);
    out.extend_from_slice(next(start - FIXED_LEN)?);

    let (kept, addresses) = layout(is_ipv6);
    let mut ip = [0; 40];
    ip[0] = IPV4_START;
    ip[kept.clone()].copy_from_slice(next(kept.len())?);
    let ends = ends(out, &Header::parse(&out[..])?);
    for (field, end) in ip[addresses.clone()]
        .chunks_mut(addresses.len() / 2)
        .zip(ends)
    {
        field.copy_from_slice(end);
    }
    if !is_ipv6 {
        write_ipv4_checksum(&mut ip[..IPV4_HEADER_LEN]);
    }
    out.extend_from_slice(&ip[..addresses.end]);
    out.extend_from_slice(rest);
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::net::IpAddr;

    use etherparse::PacketBuilder;

    use super::*;
    use crate::frame::{Ack, Run};
    use crate::ip::tests::udp;

    fn frame(nodes: &[IpAddr], packet: &[u8]) -> Vec<u8> {
        let mut frame = vec![0; header_len(nodes.len(), nodes[0].is_ipv6())];
        let mut header = Header::trusted(&mut frame[..]);
        header.start(Kind::Data);
        header.set_nodes(nodes);
        header.set_position(1);
        header.set_link_sequence(0x0102_0304);
        header.set_path_fields(3, 5, 7);
        [&frame, packet].concat()
    }

    /// The bytes saved on the way.
    fn saving(frame: &[u8], keeps_ack: bool) -> Option<usize> {
        let (mut short, mut long) = (Vec::new(), Vec::new());
        compact(frame, keeps_ack, &mut short).then(|| {
            expand(&short, &mut long).unwrap();
            assert_eq!(long, frame);
            frame.len() - short.len()
        })
    }

    #[test]
    fn a_frame_between_the_ends_of_its_path_comes_back_as_it_was() {
        let nodes = [1, 2, 3].map(|host| IpAddr::from([10, 0, 0, host]));
        let mut whole = frame(&nodes, &udp([10, 0, 0, 1], [10, 0, 0, 3], 9));
        assert_eq!(saving(&whole, false), Some(18));
        let ack = Ack::new(
            9,
            8,
            7,
            [Run {
                below: 0,
                length: 2,
            }],
        );
        Header::trusted(&mut whole[..]).set_ack(Some(&ack));
        assert_eq!(saving(&whole, true), Some(11));

        let mut packet = Vec::new();
        let builder = PacketBuilder::ipv6([1; 16], [2; 16], 9).udp(1, 2);
        builder.write(&mut packet, b"six").unwrap();
        let whole = frame(&[[1u8; 16].into(), [2u8; 16].into()], &packet);
        assert_eq!(saving(&whole, false), Some(39));
    }

    #[test]
    fn other_frames_have_no_compact_form() {
        let nodes = [1, 2].map(|host| IpAddr::from([10, 0, 0, host]));
        let mut with_options = udp([10, 0, 0, 1], [10, 0, 0, 2], 9);
        with_options[0] += 1;
        let beyond = udp([10, 0, 0, 1], [192, 168, 0, 1], 9);
        for packet in [with_options, beyond, Vec::new()] {
            assert_eq!(saving(&frame(&nodes, &packet), false), None);
        }
    }

    #[test]
    fn one_that_ends_within_its_headers_is_refused() {
        let nodes = [1, 2].map(|host| IpAddr::from([10, 0, 0, host]));
        let (packet, mut short) = (udp([10, 0, 0, 1], [10, 0, 0, 2], 9), Vec::new());
        assert!(compact(&frame(&nodes, &packet), false, &mut short));
        for length in 0..short.len() - (packet.len() - IPV4_HEADER_LEN) {
            let outcome = expand(&short[..length], &mut Vec::new());
            assert_eq!(outcome, Err(Error::Truncated));
        }
    }
}
