//! Fragmentation of a multicast packet that some way is too narrow for. Its sender would not heed an
//! ICMP error, so this is done whatever the packet says (RFC 791 section 3.2, RFC 8200 section 4.5).

use crate::ip::{self, Summary, write_ipv4_checksum};

const IPV6_HEADER_LEN: usize = 40;
/// Offsets count in this many bytes.
const UNIT: usize = 8;
const MORE_V4: u16 = 0x2000;

/// Shows `each` the packet if it has at most `mtu` bytes, and else its fragments. Those of a packet
/// that was whole bear `id`. False, and nothing shown, if it cannot be made to fit.
pub fn fragment(packet: &[u8], mtu: usize, id: u16, mut each: impl FnMut(&[u8])) -> bool {
    if packet.len() <= mtu {
        each(packet);
        return true;
    }
    let Ok(summary) = Summary::parse(packet) else {
        return false;
    };
    let (header, payload) = packet.split_at(summary.header_len);
    let (mut part, is_ipv4) = (header.to_vec(), summary.source.is_ipv4());
    match (summary.fragment, is_ipv4) {
        (Some(_), _) => {}
        // A raw socket would replace an identification of 0.
        (None, true) => part[4..6].copy_from_slice(&id.max(1).to_be_bytes()),
        (None, false) => {
            let next_header = std::mem::replace(&mut part[6], ip::IPV6_FRAGMENT);
            part.extend([next_header, 0, 0, 0, 0xff, 0xff]);
            part.extend(id.to_be_bytes());
        }
    }
    let (header_len, place_at) = (part.len(), if is_ipv4 { 6 } else { IPV6_HEADER_LEN + 2 });
    let place = u16::from_be_bytes([part[place_at], part[place_at + 1]]);
    let (start, has_more) = match is_ipv4 {
        true => (usize::from(place % MORE_V4), place & MORE_V4 != 0),
        false => (usize::from(place >> 3), place & 1 != 0),
    };
    let units = mtu.saturating_sub(header_len) / UNIT;
    if units == 0 || start * UNIT + payload.len() > u16::MAX.into() {
        return false;
    }
    let mut chunks = payload.chunks(units * UNIT).enumerate().peekable();
    while let Some((nth, chunk)) = chunks.next() {
        let (offset, more) = (
            (start + nth * units) as u16,
            has_more || chunks.peek().is_some(),
        );
        part.truncate(header_len);
        part.extend_from_slice(chunk);
        let (place, length_at, length) = match is_ipv4 {
            true => (offset | (MORE_V4 * u16::from(more)), 2, part.len()),
            false => (
                offset << 3 | u16::from(more),
                4,
                part.len() - IPV6_HEADER_LEN,
            ),
        };
        part[place_at..][..2].copy_from_slice(&place.to_be_bytes());
        part[length_at..][..2].copy_from_slice(&(length as u16).to_be_bytes());
        if is_ipv4 {
            write_ipv4_checksum(&mut part[..header_len]);
        }
        each(&part);
    }
    true
}
