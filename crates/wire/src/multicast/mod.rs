//! Multicast across the mesh: which groups are carried, and the tunnel that carries them.

mod fragment;
mod groups;
#[cfg(test)]
mod tests;
mod tunnel;

pub use fragment::fragment;
pub use groups::{ALL, LINK_LOCAL, NEVER_CARRIED, Scope};
pub use tunnel::{Branch, Tunnel};

use crate::ip::{self, Summary};

/// The DSCP of a copy that is sent on a link as it is, for hosts that the tunnel does not reach. Nodes
/// that it reaches drop such copies. It is of the pool for local use (RFC 2474 section 6).
pub const BARE_COPY_DSCP: u8 = 3;

/// Whether a packet, of which this is the start, is IGMP or MLD. The latter is known by its hop-by-hop
/// options, which no program's multicast has.
#[inline]
pub fn is_membership_report(head: &[u8]) -> bool {
    match *head {
        [0x40..=0x4f, _, _, _, _, _, _, _, _, protocol, ..] => protocol == ip::IGMP,
        [0x60..=0x6f, _, _, _, _, _, next_header, ..] => next_header == 0 && is_multicast(head),
        _ => false,
    }
}

/// Whether a packet, of which this is the start, goes to a group.
#[inline]
pub fn is_multicast(head: &[u8]) -> bool {
    match head.first().map(|first| first >> 4) {
        Some(4) => head.get(16).is_some_and(|first| first >> 4 == 0xe),
        _ => head.get(24) == Some(&0xff),
    }
}

/// The scope of a whole packet, if the mesh may carry it.
pub fn scope_of(packet: &[u8]) -> Option<Scope> {
    let group = Summary::parse(packet).ok()?.destination;
    Scope::of(group).filter(|_| !is_membership_report(packet) && ip::ttl(packet) > 0)
}
