//! The little of a Linux host's IP stack that a router meets, for running in virtual time.

use std::net::{IpAddr, SocketAddr};

use etherparse::{Icmpv4Slice, Icmpv4Type, PacketBuilder};
use mpolsr_wire::ip::{self, Summary};
use mpolsr_wire::lsrr::SourceRoute;

const TTL: u8 = 64;

/// What a host does with an IP packet that arrives on a mesh interface.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// It is for this host.
    Deliver,
    /// It is routed into the TUN device: give it to the router's `host_packet`.
    Forward,
    /// Its TTL has run out.
    TtlExpired,
    /// It is malformed, or has a source route that the host does not accept.
    Refused,
}

/// Handles a packet as the kernel does: takes one off the TTL and advances a source route.
pub fn forward(packet: &mut Vec<u8>, own: IpAddr, accepts_source_routes: bool) -> Verdict {
    let Ok(summary) = Summary::parse(packet) else {
        return Verdict::Refused;
    };
    let route = match summary.has_options().then(|| SourceRoute::parse(packet)) {
        None | Some(Ok(None)) => None,
        Some(Ok(route)) if accepts_source_routes => route,
        Some(_) => return Verdict::Refused,
    };
    if summary.destination == own {
        let Some(route) = route.filter(|route| route.ahead().len() > 1) else {
            return Verdict::Deliver;
        };
        let passed = [route.passed(), &route.ahead()[..1]].concat();
        let arrived = std::mem::take(packet);
        let advanced = SourceRoute::new(&passed, &route.ahead()[1..]);
        if advanced.is_none_or(|advanced| advanced.apply(&arrived, packet).is_err()) {
            return Verdict::Refused;
        }
    }
    if ip::decrement_ttl(packet) {
        Verdict::Forward
    } else {
        Verdict::TtlExpired
    }
}

/// A UDP packet. Empty if the addresses are of two families or the payload is too long.
pub fn udp_packet(from: SocketAddr, to: SocketAddr, payload: &[u8]) -> Vec<u8> {
    let builder = match (from.ip(), to.ip()) {
        (IpAddr::V4(from), IpAddr::V4(to)) => PacketBuilder::ipv4(from.octets(), to.octets(), TTL),
        (IpAddr::V6(from), IpAddr::V6(to)) => PacketBuilder::ipv6(from.octets(), to.octets(), TTL),
        _ => return Vec::new(),
    };
    let mut packet = Vec::with_capacity(48 + payload.len());
    let written = builder
        .udp(from.port(), to.port())
        .write(&mut packet, payload);
    written.map_or(Vec::new(), |()| packet)
}

/// The answer to an IPv4 echo request, along the reverse of its source route.
pub fn echo_reply_to(packet: &[u8]) -> Option<Vec<u8>> {
    let (summary, icmp) = icmp_of(packet)?;
    let (Icmpv4Type::EchoRequest(echo), IpAddr::V4(asker), IpAddr::V4(own)) =
        (icmp.icmp_type(), summary.source, summary.destination)
    else {
        return None;
    };
    let mut reply = Vec::new();
    let builder =
        PacketBuilder::ipv4(own.octets(), asker.octets(), TTL).icmpv4_echo_reply(echo.id, echo.seq);
    builder.write(&mut reply, icmp.payload()).ok()?;
    let Some(route) = SourceRoute::parse(packet).ok()? else {
        return Some(reply);
    };
    let way_back: Vec<_> = route
        .passed()
        .iter()
        .rev()
        .copied()
        .chain([asker])
        .collect();
    let mut routed = Vec::new();
    SourceRoute::new(&[], &way_back)?
        .apply(&reply, &mut routed)
        .ok()?;
    Some(routed)
}

/// The sender and ICMP message of an IPv4 echo reply, as the router's `echo_reply` takes them.
pub fn as_echo_reply(packet: &[u8]) -> Option<(IpAddr, &[u8])> {
    let (summary, icmp) = icmp_of(packet)?;
    matches!(icmp.icmp_type(), Icmpv4Type::EchoReply(_)).then(|| (summary.source, icmp.slice()))
}

fn icmp_of(packet: &[u8]) -> Option<(Summary, Icmpv4Slice<'_>)> {
    let summary = Summary::parse(packet)
        .ok()
        .filter(|summary| summary.protocol == ip::ICMP)?;
    Some((
        summary,
        Icmpv4Slice::from_slice(summary.transport(packet)).ok()?,
    ))
}
