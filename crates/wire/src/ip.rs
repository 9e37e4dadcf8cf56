//! What a router reads and changes in an IP packet of either family.

use std::net::IpAddr;

use etherparse::checksum::Sum16BitWords;
use etherparse::{Ipv4HeaderSlice, Ipv6FragmentHeaderSlice, Ipv6HeaderSlice};

/// The protocol number of ICMP.
pub const ICMP: u8 = 1;
/// The protocol number of IGMP.
pub const IGMP: u8 = 2;
/// The protocol number of TCP.
pub const TCP: u8 = 6;
/// The protocol number of UDP.
pub const UDP: u8 = 17;
/// The protocol number of ICMPv6.
pub const ICMPV6: u8 = 58;
/// The length of an IPv4 header without options.
pub const IPV4_HEADER_LEN: usize = 20;
/// The TTL or hop limit of the packets that the router makes itself, as Linux sets it.
pub const DEFAULT_TTL: u8 = 64;

pub(crate) const IPV6_FRAGMENT: u8 = 44;
const ECN_MASK: u8 = 0x03;

/// A packet that is not IP, or whose length is not the one in its header.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("not a whole IPv4 or IPv6 packet")]
pub struct Malformed;

/// A packet's place among the fragments of a datagram.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fragment {
    /// The datagram's identification.
    pub id: u32,
    /// Whether this one holds the transport header.
    pub first: bool,
}

/// The fields of a packet that decide its way.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Summary {
    /// Its source address.
    pub source: IpAddr,
    /// Its destination address.
    pub destination: IpAddr,
    /// Its transport protocol.
    pub protocol: u8,
    /// DSCP and ECN.
    pub tos: u8,
    /// Where the transport header starts.
    pub header_len: usize,
    /// Source and destination port as on the wire, or 0 where there are none.
    pub ports: u32,
    /// Present if it is a fragment.
    pub fragment: Option<Fragment>,
}

impl Summary {
    /// Reads a whole packet.
    #[inline]
    pub fn parse(packet: &[u8]) -> Result<Self, Malformed> {
        let mut summary = match packet.first().map(|first| first >> 4) {
            Some(4) => Self::ipv4(packet),
            _ => Self::ipv6(packet),
        }
        .ok_or(Malformed)?;
        if matches!(summary.protocol, TCP | UDP) {
            let ports = summary.transport(packet).first_chunk();
            summary.ports = ports.map_or(0, |ports| u32::from_be_bytes(*ports));
        }
        Ok(summary)
    }

    #[inline]
    fn ipv4(packet: &[u8]) -> Option<Self> {
        let header = Ipv4HeaderSlice::from_slice(packet).ok()?;
        (usize::from(header.total_len()) == packet.len()).then(|| Self {
            source: header.source().into(),
            destination: header.destination().into(),
            protocol: header.protocol().0,
            tos: packet[1],
            header_len: header.slice().len(),
            ports: 0,
            fragment: header.is_fragmenting_payload().then(|| Fragment {
                id: header.identification().into(),
                first: header.fragments_offset().value() == 0,
            }),
        })
    }

    fn ipv6(packet: &[u8]) -> Option<Self> {
        let header = Ipv6HeaderSlice::from_slice(packet).ok()?;
        let payload = &packet[header.slice().len()..];
        let mut summary = Self {
            source: header.source().into(),
            destination: header.destination().into(),
            protocol: header.next_header().0,
            tos: header.traffic_class(),
            header_len: header.slice().len(),
            ports: 0,
            fragment: None,
        };
        if summary.protocol == IPV6_FRAGMENT {
            let fragment = Ipv6FragmentHeaderSlice::from_slice(payload).ok()?;
            summary.protocol = fragment.next_header().0;
            summary.header_len += fragment.slice().len();
            summary.fragment = Some(Fragment {
                id: fragment.identification(),
                first: fragment.fragment_offset().value() == 0,
            });
        }
        (usize::from(header.payload_length()) == payload.len()).then_some(summary)
    }

    /// The transport header and what follows it; empty for a later fragment.
    #[inline]
    pub fn transport<'a>(&self, packet: &'a [u8]) -> &'a [u8] {
        match self.fragment {
            Some(Fragment { first: false, .. }) => &[],
            _ => packet.get(self.header_len..).unwrap_or_default(),
        }
    }

    /// Whether it is an IPv4 packet with options.
    #[inline]
    pub fn has_options(&self) -> bool {
        self.source.is_ipv4() && self.header_len > IPV4_HEADER_LEN
    }
}

/// A TCP segment that says only how far a stream has come: no data, no flag but ACK, and no option
/// but a timestamp.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PureAck {
    sequence: u32,
    acknowledged: u32,
}

impl PureAck {
    /// Reads a whole IP packet, if it is one.
    pub fn parse(packet: &[u8]) -> Option<Self> {
        const ACK: u8 = 0x10;
        let summary = Summary::parse(packet).ok()?;
        let is_plain = summary.protocol == TCP
            && summary.fragment.is_none()
            && summary.tos & ECN_MASK != ECN_MASK;
        let (header, options) = summary.transport(packet).split_first_chunk::<20>()?;
        let word = |at: usize| u32::from_be_bytes([0, 1, 2, 3].map(|byte| header[at + byte]));
        // The byte of the data offset also holds AccECN's AE flag.
        let has_no_data = usize::from(header[12]) == (header.len() + options.len()) << 2;
        let has_no_news = matches!(
            options,
            [] | [1, 1, 8, 10, _, _, _, _, _, _, _, _]
                | [8, 10, _, _, _, _, _, _, _, _, 0 | 1, 0 | 1]
        );
        (is_plain && has_no_data && has_no_news && header[13] == ACK).then(|| Self {
            sequence: word(4),
            acknowledged: word(8),
        })
    }

    /// The bytes that it acknowledges beyond an `earlier` one of its connection, if it says all
    /// that that one did and more.
    pub fn gain_over(&self, earlier: &Self) -> Option<u32> {
        let gain = self.acknowledged.wrapping_sub(earlier.acknowledged);
        (self.sequence == earlier.sequence && gain as i32 > 0).then_some(gain)
    }
}

/// The DSCP and ECN byte, or 0 for what is too short to have one.
#[inline]
pub fn tos(packet: &[u8]) -> u8 {
    match *packet {
        [first, second, ..] if first >> 4 == 6 => first << 4 | second >> 4,
        [_, second, ..] => second,
        _ => 0,
    }
}

/// Whether a packet shows that its sender slows down on a sign of congestion: it is TCP, or is
/// ECN-capable.
pub fn heeds_congestion(packet: &[u8]) -> bool {
    tos(packet) & ECN_MASK != 0 || Summary::parse(packet).is_ok_and(|packet| packet.protocol == TCP)
}

/// Takes one off the TTL or hop limit. False, and nothing changed, if none would be left.
#[inline]
pub fn decrement_ttl(packet: &mut [u8]) -> bool {
    match packet {
        [
            0x40..=0x4f,
            _,
            _,
            _,
            _,
            _,
            _,
            _,
            ttl @ 2..=255,
            _,
            high,
            low,
            ..,
        ] => {
            *ttl -= 1;
            [*high, *low] = adjust([*high, *low], 0x0100, 0);
            true
        }
        [0x60..=0x6f, _, _, _, _, _, _, hop_limit @ 2..=255, ..] => {
            *hop_limit -= 1;
            true
        }
        _ => false,
    }
}

/// The TTL or hop limit, or 0 for what is too short to have one.
pub fn ttl(packet: &[u8]) -> u8 {
    match *packet {
        [0x40..=0x4f, _, _, _, _, _, _, _, ttl, ..] | [0x60..=0x6f, _, _, _, _, _, _, ttl, ..] => {
            ttl
        }
        _ => 0,
    }
}

/// Sets [`ttl`].
pub fn set_ttl(packet: &mut [u8], new: u8) {
    match packet {
        [0x40..=0x4f, _, _, _, _, _, _, _, ttl, _, high, low, ..] => {
            [*high, *low] = adjust([*high, *low], u16::from(*ttl) << 8, u16::from(new) << 8);
            *ttl = new;
        }
        [0x60..=0x6f, _, _, _, _, _, _, hop_limit, ..] => *hop_limit = new,
        _ => {}
    }
}

/// Sets the DSCP, and leaves the ECN bits.
pub fn set_dscp(packet: &mut [u8], dscp: u8) {
    let new = dscp << 2 | tos(packet) & ECN_MASK;
    match packet {
        [0x40..=0x4f, tos, _, _, _, _, _, _, _, _, high, low, ..] => {
            [*high, *low] = adjust([*high, *low], (*tos).into(), new.into());
            *tos = new;
        }
        [first @ 0x60..=0x6f, second, ..] => {
            (*first, *second) = (0x60 | new >> 4, new << 4 | *second & 0x0f);
        }
        _ => {}
    }
}

/// Marks the packet as having met congestion (RFC 3168). False if it is not ECN-capable.
pub fn mark_congestion(packet: &mut [u8]) -> bool {
    if tos(packet) & ECN_MASK == 0 {
        return false;
    }
    match packet {
        [0x40..=0x4f, tos, _, _, _, _, _, _, _, _, high, low, ..] => {
            [*high, *low] = adjust([*high, *low], (*tos).into(), (*tos | ECN_MASK).into());
            *tos |= ECN_MASK;
        }
        [0x60..=0x6f, second, ..] => *second |= ECN_MASK << 4,
        _ => return false,
    }
    true
}

/// The checksum after one word changed from `old` to `new` (RFC 1624, equation 3).
#[inline]
fn adjust(checksum: [u8; 2], old: u16, new: u16) -> [u8; 2] {
    let sum = u32::from(!u16::from_be_bytes(checksum)) + u32::from(!old) + u32::from(new);
    let sum = (sum & 0xffff) + (sum >> 16);
    (!((sum + (sum >> 16)) as u16)).to_be_bytes()
}

/// Writes the checksum of an IPv4 header, options included.
pub(crate) fn write_ipv4_checksum(header: &mut [u8]) {
    header[10..12].fill(0);
    let checksum = Sum16BitWords::new().add_slice(header).ones_complement();
    header[10..12].copy_from_slice(&checksum.to_ne_bytes());
}

#[cfg(test)]
pub(crate) mod tests {
    use etherparse::PacketBuilder;

    use super::*;

    pub(crate) fn udp(source: [u8; 4], destination: [u8; 4], ttl: u8) -> Vec<u8> {
        let mut packet = Vec::new();
        let builder = PacketBuilder::ipv4(source, destination, ttl).udp(7, 9);
        builder.write(&mut packet, b"payload").unwrap();
        packet
    }

    pub(crate) fn checksum_is_right(packet: &[u8]) -> bool {
        let header = Ipv4HeaderSlice::from_slice(packet).unwrap().to_header();
        header.calc_header_checksum() == header.header_checksum
    }

    #[test]
    fn the_checksum_follows_every_hop_and_a_mark() {
        let mut packet = udp([10, 0, 0, 1], [10, 0, 0, 2], 255);
        assert!(!mark_congestion(&mut packet));
        packet[1] = 0xba;
        write_ipv4_checksum(&mut packet[..IPV4_HEADER_LEN]);
        assert!(mark_congestion(&mut packet));
        assert_eq!(tos(&packet), 0xbb);
        let mut hops = 0;
        while decrement_ttl(&mut packet) {
            assert!(checksum_is_right(&packet));
            hops += 1;
        }
        assert_eq!(hops, 254);
    }

    #[test]
    fn ipv6_has_ports_a_class_and_a_hop_limit() {
        let mut packet = Vec::new();
        PacketBuilder::ipv6([1; 16], [2; 16], 2)
            .udp(7, 9)
            .write(&mut packet, b"x")
            .unwrap();
        packet[..2].copy_from_slice(&[0x6b, 0x90]);
        assert!(mark_congestion(&mut packet));
        let summary = Summary::parse(&packet).unwrap();
        assert_eq!(
            (summary.ports, summary.tos, tos(&packet)),
            (0x0007_0009, 0xbb, 0xbb)
        );
        assert!(decrement_ttl(&mut packet) && !decrement_ttl(&mut packet));
    }

    #[test]
    fn a_packet_of_another_length_than_it_claims_is_malformed() {
        let packet = udp([10, 0, 0, 1], [10, 0, 0, 2], 64);
        assert!((0..packet.len()).all(|cut| Summary::parse(&packet[..cut]) == Err(Malformed)));
    }
}
