//! The ICMP errors of a router (RFC 1812 section 4.3, RFC 4443).

use std::net::IpAddr;
use std::time::Duration;

use etherparse::{Icmpv4Type, Icmpv6Type, PacketBuilder, icmpv4, icmpv6};
use mpolsr_wire::Instant;
use mpolsr_wire::ip::{self, Summary};

use crate::rate_limit::RateLimit;

/// RFC 1812 section 4.3.2.8 and RFC 4443 section 2.4 ask for a limit. The figures are choices: a
/// traceroute passes, and a flood draws little.
const INTERVAL: Duration = Duration::from_millis(10);
const BURST: u32 = 50;
/// What fits beside the headers in 576 bytes (RFC 1812 section 4.3.2.3).
const QUOTED_V4: usize = 548;
/// The same in 1280 bytes (RFC 4443 section 2.4).
const QUOTED_V6: usize = 1232;

#[derive(Clone, Copy, Debug)]
pub enum Problem {
    TimeExceeded,
    Unreachable,
    TooBig { mtu: usize },
}

#[derive(Debug)]
pub struct Errors(RateLimit);

impl Default for Errors {
    fn default() -> Self {
        Self(RateLimit::new(INTERVAL, BURST))
    }
}

impl Errors {
    /// The error about `packet`, unless it must have none or too many were sent.
    pub fn about(
        &mut self,
        now: Instant,
        own: IpAddr,
        packet: &[u8],
        problem: Problem,
    ) -> Option<Vec<u8>> {
        let summary = Summary::parse(packet).ok()?;
        if !may_answer(&summary, packet) || !self.0.allows(now) {
            return None;
        }
        let quoted = |limit: usize| &packet[..packet.len().min(limit)];
        let mut error = Vec::new();
        match (own, summary.source) {
            (IpAddr::V4(own), IpAddr::V4(to)) => {
                PacketBuilder::ipv4(own.octets(), to.octets(), ip::DEFAULT_TTL)
                    .icmpv4(problem.for_ipv4())
                    .write(&mut error, quoted(QUOTED_V4))
            }
            (IpAddr::V6(own), IpAddr::V6(to)) => {
                PacketBuilder::ipv6(own.octets(), to.octets(), ip::DEFAULT_TTL)
                    .icmpv6(problem.for_ipv6())
                    .write(&mut error, quoted(QUOTED_V6))
            }
            _ => return None,
        }
        .ok()?;
        Some(error)
    }
}

impl Problem {
    fn for_ipv4(self) -> Icmpv4Type {
        use icmpv4::DestUnreachableHeader::{FragmentationNeeded, Host};
        match self {
            Self::TimeExceeded => {
                Icmpv4Type::TimeExceeded(icmpv4::TimeExceededCode::TtlExceededInTransit)
            }
            Self::Unreachable => Icmpv4Type::DestinationUnreachable(Host),
            Self::TooBig { mtu } => Icmpv4Type::DestinationUnreachable(FragmentationNeeded {
                next_hop_mtu: mtu as u16,
            }),
        }
    }

    fn for_ipv6(self) -> Icmpv6Type {
        match self {
            Self::TimeExceeded => {
                Icmpv6Type::TimeExceeded(icmpv6::TimeExceededCode::HopLimitExceeded)
            }
            Self::Unreachable => {
                Icmpv6Type::DestinationUnreachable(icmpv6::DestUnreachableCode::Address)
            }
            Self::TooBig { mtu } => Icmpv6Type::PacketTooBig { mtu: mtu as u32 },
        }
    }
}

/// No error answers an error, a later fragment or an address that is not one host's
/// (RFC 1812 section 4.3.2.7).
fn may_answer(summary: &Summary, packet: &[u8]) -> bool {
    let is_error = match (summary.protocol, summary.transport(packet).first()) {
        (ip::ICMP, Some(kind)) => matches!(kind, 3..=5 | 11 | 12),
        (ip::ICMPV6, Some(kind)) => *kind < 128,
        _ => false,
    };
    let later_fragment = summary.fragment.is_some_and(|fragment| !fragment.first);
    !is_error && !later_fragment && is_unicast(summary.source) && is_unicast(summary.destination)
}

#[inline]
pub fn is_unicast(address: IpAddr) -> bool {
    let special = address.is_multicast() || address.is_unspecified() || address.is_loopback();
    !special && !matches!(address, IpAddr::V4(address) if address.is_broadcast())
}
