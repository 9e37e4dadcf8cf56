//! The ICMP echo that finds out whether a path forwards source-routed packets.
//!
//! Any IP stack answers it, and gives its data back unchanged (RFC 792).

use std::net::Ipv4Addr;

use etherparse::PacketBuilder;

use crate::ip::DEFAULT_TTL;

const MAGIC: &[u8; 6] = b"mpolsr";
const ICMP_HEADER_LEN: usize = 8;

/// The data of a probe and of its reply.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Probe {
    /// The main address of the node at the path's end.
    pub destination: Ipv4Addr,
    /// The sender's fingerprint of the path.
    pub path: u64,
    /// The sender's clock in microseconds.
    pub timestamp: u32,
}

impl Probe {
    /// Whether an echo request or reply, from its ICMP type on, begins like a probe.
    pub fn is_in(icmp: &[u8]) -> bool {
        fields(icmp).is_some()
    }

    /// The probe in an echo request or reply, from its ICMP type on.
    pub fn parse(icmp: &[u8]) -> Option<Self> {
        let (&destination, rest) = fields(icmp)?.split_first_chunk::<4>()?;
        let (&path, rest) = rest.split_first_chunk()?;
        Some(Self {
            destination: destination.into(),
            path: u64::from_be_bytes(path),
            timestamp: u32::from_be_bytes(*rest.first_chunk()?),
        })
    }

    /// The echo request as an IPv4 packet, still without the source route.
    pub fn echo_request(&self, source: Ipv4Addr, identifier: u16) -> Vec<u8> {
        let data = [
            &MAGIC[..],
            &self.destination.octets(),
            &self.path.to_be_bytes(),
            &self.timestamp.to_be_bytes(),
        ];
        let mut packet = Vec::new();
        PacketBuilder::ipv4(source.octets(), self.destination.octets(), DEFAULT_TTL)
            .icmpv4_echo_request(identifier, (self.timestamp >> 16) as u16)
            .write(&mut packet, &data.concat())
            .expect("22 bytes of data fit in a packet");
        packet
    }
}

fn fields(icmp: &[u8]) -> Option<&[u8]> {
    icmp.get(ICMP_HEADER_LEN..)?.strip_prefix(MAGIC)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ip::IPV4_HEADER_LEN;

    const PROBE: Probe = Probe {
        destination: Ipv4Addr::new(10, 0, 0, 4),
        path: 0x0102_0304_0506_0708,
        timestamp: 0x0a0b_0c0d,
    };

    fn icmp() -> Vec<u8> {
        PROBE
            .echo_request(Ipv4Addr::new(10, 0, 0, 1), 0x1234)
            .split_off(IPV4_HEADER_LEN)
    }

    #[test]
    fn a_probe_is_an_echo_request_with_the_documented_data() {
        let icmp = icmp();
        assert_eq!(icmp[..2], [8, 0]);
        assert_eq!(
            icmp[4..],
            *b"\x12\x34\x0a\x0bmpolsr\x0a\0\0\x04\x01\x02\x03\x04\x05\x06\x07\x08\x0a\x0b\x0c\x0d"
        );
        assert_eq!(Probe::parse(&icmp), Some(PROBE));
    }

    #[test]
    fn neither_a_short_echo_nor_an_ordinary_ping_is_a_probe() {
        let mut icmp = icmp();
        assert!((0..icmp.len()).all(|length| Probe::parse(&icmp[..length]).is_none()));
        assert!(Probe::is_in(&icmp));
        icmp[ICMP_HEADER_LEN] = 0;
        assert!(!Probe::is_in(&icmp) && Probe::parse(&icmp).is_none());
    }
}
