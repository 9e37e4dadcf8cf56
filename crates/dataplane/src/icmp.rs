//! The ICMP errors of a router (RFC 1812 section 4.3, RFC 4443).

use std::net::IpAddr;
use std::time::Duration;

use etherparse::{Icmpv4Type, Icmpv6Type, PacketBuilder, icmpv4, icmpv6};
use mpolsr_wire::Instant;
use mpolsr_wire::ip::{self, Summary};

/// A hundred errors a second, in bursts of fifty.
const GAP: Duration = Duration::from_millis(10);
const BURST: u32 = 50;
/// What fits in the packets of 576 and 1280 bytes that every host takes.
const QUOTED_V4: usize = 548;
const QUOTED_V6: usize = 1232;
pub const TTL: u8 = 64;

#[derive(Clone, Copy, Debug)]
pub enum Problem {
    TimeExceeded,
    Unreachable,
    TooBig { mtu: usize },
}

#[derive(Debug, Default)]
pub struct Errors {
    /// When the errors sent so far are paid for.
    paid_until: Instant,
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
        if !may_answer(&summary, packet) || self.paid_until - now > BURST * GAP {
            return None;
        }
        self.paid_until = self.paid_until.max(now) + GAP;
        let quoted = |limit: usize| &packet[..packet.len().min(limit)];
        let mut error = Vec::new();
        match (own, summary.source) {
            (IpAddr::V4(own), IpAddr::V4(to)) => {
                PacketBuilder::ipv4(own.octets(), to.octets(), TTL)
                    .icmpv4(problem.for_ipv4())
                    .write(&mut error, quoted(QUOTED_V4))
            }
            (IpAddr::V6(own), IpAddr::V6(to)) => {
                PacketBuilder::ipv6(own.octets(), to.octets(), TTL)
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

/// No error answers an error, a later fragment or an address that is not one host's.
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
