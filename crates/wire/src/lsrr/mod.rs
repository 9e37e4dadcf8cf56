//! The IPv4 loose source and record route option (RFC 791, section 3.1).
//!
//! A packet in transit names its next hop in the destination field. The option holds the hops
//! passed, then those still to come, of which the last is the true destination.

mod probe;

use std::net::Ipv4Addr;

use crate::ip::{IPV4_HEADER_LEN, Malformed, write_ipv4_checksum};
pub use probe::Probe;

/// The addresses that the option holds at most.
pub const MAX_ADDRESSES: usize = 9;
/// The bytes that the option adds to a packet at most.
pub const MAX_OPTION_LEN: usize = 4 + 4 * MAX_ADDRESSES;

const END: u8 = 0;
const NOP: u8 = 1;
const LOOSE: u8 = 131;
const STRICT: u8 = 137;
const FIRST_POINTER: usize = 4;

/// The source route of a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SourceRoute {
    /// The option's addresses, with the destination field put in at the pointer.
    hops: [Ipv4Addr; MAX_ADDRESSES + 1],
    count: usize,
    passed: usize,
}

impl SourceRoute {
    /// A route that has been through `passed` and goes on through `ahead`, which ends with the
    /// destination. `None` if `ahead` is empty or the option cannot hold them.
    pub fn new(passed: &[Ipv4Addr], ahead: &[Ipv4Addr]) -> Option<Self> {
        let count = passed.len() + ahead.len();
        let mut hops = [Ipv4Addr::UNSPECIFIED; MAX_ADDRESSES + 1];
        let (before, after) = hops.get_mut(..count)?.split_at_mut(passed.len());
        before.copy_from_slice(passed);
        after.copy_from_slice(ahead);
        (!ahead.is_empty()).then_some(Self {
            hops,
            count,
            passed: passed.len(),
        })
    }

    /// The source route of an IPv4 packet, loose or strict, if it has one.
    pub fn parse(packet: &[u8]) -> Result<Option<Self>, Malformed> {
        let header = header(packet)?;
        let mut options = &header[IPV4_HEADER_LEN..];
        loop {
            let length = match *options {
                [] | [END, ..] => return Ok(None),
                [NOP, ..] => 1,
                [_, length @ 2..=255, ..] => length.into(),
                _ => return Err(Malformed),
            };
            let (option, rest) = options.split_at_checked(length).ok_or(Malformed)?;
            if matches!(option[0], LOOSE | STRICT) {
                return Self::from_option(option, address(&header[16..])).map(Some);
            }
            options = rest;
        }
    }

    fn from_option(option: &[u8], next: Ipv4Addr) -> Result<Self, Malformed> {
        let [_, _, pointer, addresses @ ..] = option else {
            return Err(Malformed);
        };
        let passed = usize::from(*pointer)
            .checked_sub(FIRST_POINTER)
            .ok_or(Malformed)?;
        if passed % 4 != 0 || addresses.len() % 4 != 0 {
            return Err(Malformed);
        }
        let (before, after) = addresses.split_at(passed.min(addresses.len()));
        let all = before
            .chunks(4)
            .map(address)
            .chain([next])
            .chain(after.chunks(4).map(address));
        let mut hops = [Ipv4Addr::UNSPECIFIED; MAX_ADDRESSES + 1];
        hops.iter_mut().zip(all).for_each(|(slot, hop)| *slot = hop);
        Ok(Self {
            hops,
            count: addresses.len() / 4 + 1,
            passed: before.len() / 4,
        })
    }

    /// The hops that have recorded themselves.
    pub fn passed(&self) -> &[Ipv4Addr] {
        &self.hops[..self.passed]
    }

    /// The hops to come, from the next one to the destination. Never empty.
    pub fn ahead(&self) -> &[Ipv4Addr] {
        &self.hops[self.passed..self.count]
    }

    /// Where the packet is going.
    pub fn destination(&self) -> Ipv4Addr {
        self.hops[self.count - 1]
    }

    /// Whether the option is full, so that its hops may be key hops of a longer path.
    pub fn is_full(&self) -> bool {
        self.count > MAX_ADDRESSES
    }

    /// Replaces `out` with `packet` on this route. Other options are left out.
    pub fn apply(&self, packet: &[u8], out: &mut Vec<u8>) -> Result<(), Malformed> {
        let mut option = [0; MAX_OPTION_LEN];
        let length = 4 * self.count;
        // The leading NOP aligns the addresses, as the kernel's own options are.
        let pointer = FIRST_POINTER + 4 * self.passed;
        option[..4].copy_from_slice(&[NOP, LOOSE, length as u8 - 1, pointer as u8]);
        let listed = self.passed().iter().chain(&self.ahead()[1..]);
        for (field, hop) in option[4..].chunks_exact_mut(4).zip(listed) {
            field.copy_from_slice(&hop.octets());
        }
        rebuild(packet, self.ahead()[0], &option[..length], out)
    }

    /// Replaces `out` with `packet` addressed to its destination and without options.
    pub fn remove(&self, packet: &[u8], out: &mut Vec<u8>) -> Result<(), Malformed> {
        rebuild(packet, self.destination(), &[], out)
    }
}

fn address(bytes: &[u8]) -> Ipv4Addr {
    Ipv4Addr::new(bytes[0], bytes[1], bytes[2], bytes[3])
}

fn header(packet: &[u8]) -> Result<&[u8], Malformed> {
    match packet.first() {
        Some(first @ 0x45..=0x4f) => packet.get(..usize::from(first & 0x0f) * 4).ok_or(Malformed),
        _ => Err(Malformed),
    }
}

/// The transport checksum covers the true destination, so it stays right.
fn rebuild(
    packet: &[u8],
    to: Ipv4Addr,
    options: &[u8],
    out: &mut Vec<u8>,
) -> Result<(), Malformed> {
    let payload = &packet[header(packet)?.len()..];
    let header_len = IPV4_HEADER_LEN + options.len();
    let total = u16::try_from(header_len + payload.len()).map_err(|_| Malformed)?;
    out.clear();
    out.extend_from_slice(&packet[..16]);
    out.extend(to.octets());
    out.extend_from_slice(options);
    out[0] = 0x40 | (header_len / 4) as u8;
    out[2..4].copy_from_slice(&total.to_be_bytes());
    write_ipv4_checksum(out);
    out.extend_from_slice(payload);
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ip::tests::{checksum_is_right, udp};

    fn hops(range: std::ops::RangeInclusive<u8>) -> Vec<Ipv4Addr> {
        range.map(|last| Ipv4Addr::new(10, 0, 0, last)).collect()
    }

    #[test]
    fn the_option_is_that_of_rfc_791() {
        let mut routed = Vec::new();
        let route = SourceRoute::new(&[], &hops(2..=4)).unwrap();
        route
            .apply(&udp([10, 0, 0, 1], [10, 0, 0, 4], 64), &mut routed)
            .unwrap();
        assert_eq!(
            routed[16..32],
            [10, 0, 0, 2, 1, 131, 11, 4, 10, 0, 0, 3, 10, 0, 0, 4]
        );
        assert!(checksum_is_right(&routed));
    }

    #[test]
    fn a_full_route_reads_back_and_comes_off_again_at_every_hop() {
        let (plain, all) = (udp([10, 0, 0, 1], [10, 0, 0, 11], 64), hops(2..=11));
        let (mut routed, mut stripped) = (Vec::new(), Vec::new());
        for passed in 0..all.len() {
            let route = SourceRoute::new(&all[..passed], &all[passed..]).unwrap();
            route.apply(&plain, &mut routed).unwrap();
            assert_eq!(SourceRoute::parse(&routed), Ok(Some(route)));
            route.remove(&routed, &mut stripped).unwrap();
            assert_eq!(stripped, plain);
        }
        assert_eq!(SourceRoute::new(&[], &hops(1..=11)), None);
        assert_eq!(SourceRoute::parse(&plain), Ok(None));
    }

    #[test]
    fn a_bad_length_or_pointer_is_malformed() {
        let mut routed = Vec::new();
        let route = SourceRoute::new(&[], &hops(2..=3)).unwrap();
        route
            .apply(&udp([10, 0, 0, 1], [10, 0, 0, 3], 64), &mut routed)
            .unwrap();
        for (at, value) in [(22, 0), (22, 2), (22, 6), (22, 11), (23, 0), (23, 5)] {
            let mut bad = routed.clone();
            bad[at] = value;
            assert_eq!(
                SourceRoute::parse(&bad),
                Err(Malformed),
                "byte {at} = {value}"
            );
        }
    }
}
