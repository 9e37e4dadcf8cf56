//! What becomes of a packet whose next link is gone: one function of plain facts.

use std::net::IpAddr;
use std::time::Duration;

use mpolsr_wire::frame::{Flags, Header, MAX_NODES, MAX_REPAIRS};

use crate::config::Config;

/// A notice that has lost its way this often is stale, and only adds to the trouble. A choice.
const MAX_NOTICE_REPAIRS: u8 = 2;
/// How long a packet whose source knew no other way waits before it may be returned, the first
/// time. A choice: the time for the source to get the TC that this node has.
const HOLD_TIME: Duration = Duration::from_millis(50);
/// The same on demand: just over the default `link-timeout`, so that the link is back or withdrawn.
const ON_DEMAND_HOLD_TIME: Duration = Duration::from_millis(700);
/// How long a packet waits for a path of mpolsr nodes before it goes on as plain IP. A choice:
/// behind the header it keeps its order and its protection from loss.
const DECAPSULATE_AFTER: Duration = Duration::from_secs(1);

/// What this node is to a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// Its source, or a node that cannot get it back to its source and so stands in for that.
    Source,
    Relay,
    /// It is a notice, which is never returned and whose sender is never told.
    Messenger,
}

/// What matters about a packet that could not be delivered to its next node.
#[derive(Clone, Copy, Debug)]
pub struct Situation {
    pub role: Role,
    /// The nodes that it has passed.
    pub position: usize,
    /// How often its path was replaced; a return and the new start count one each.
    pub repairs: u8,
    /// Its source knew no other way.
    pub last_resort: bool,
    /// How long it has been held here.
    pub waited: Duration,
}

impl Situation {
    pub fn of(header: &Header<&[u8]>, waited: Duration) -> Self {
        let role = if header.is_notice() {
            Role::Messenger
        } else if header.position() == 0 || header.has(Flags::RETURNING) {
            Role::Source
        } else {
            Role::Relay
        };
        Self {
            role,
            position: header.position(),
            repairs: header.repairs(),
            last_resort: header.has(Flags::HOLD),
            waited,
        }
    }
}

/// A path from this node to a packet's destination.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Detour {
    pub nodes: Vec<IpAddr>,
    /// It crosses a link that seems to have failed, for want of another.
    pub last_resort: bool,
}

/// What the view of the mesh offers a packet that has come a certain way.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Alternative {
    Detour(Detour),
    /// Every path leads back through a node that it has passed.
    Upstream,
    /// Every path leads through nodes that do not understand the header.
    PlainOnly,
    None,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Action {
    /// Local repair: MP-OLSR's route recovery, and DSR's salvaging (RFC 4728 section 8.3.6).
    Repair(Detour),
    /// Back to the source along the reverse path: Data Re-emission.
    Return,
    /// On as a plain IP packet.
    Decapsulate,
    /// Into the link buffer, if there is one, until something changes.
    Hold,
}

/// The first of repair, return and decapsulation that is allowed and can help; else hold.
pub fn decide(packet: Situation, way: Alternative, config: &Config, on_demand: bool) -> Action {
    // Where nothing waits here, or caches differ from node to node, the source is always worth a
    // try.
    let source_may_know = matches!(way, Alternative::Detour(_) | Alternative::Upstream)
        || on_demand
        || !config.buffers();
    let has_waited = packet.role != Role::Messenger && packet.waited >= DECAPSULATE_AFTER;
    match way {
        Alternative::Detour(detour) if may_repair(packet, config) => Action::Repair(detour),
        _ if source_may_know && may_return(packet, config, on_demand) => Action::Return,
        Alternative::PlainOnly if has_waited => Action::Decapsulate,
        _ => Action::Hold,
    }
}

fn may_repair(packet: Situation, config: &Config) -> bool {
    let is_worn_out = packet.repairs == MAX_REPAIRS && config.loop_detection;
    match packet.role {
        Role::Source => !is_worn_out,
        Role::Relay => !is_worn_out && config.route_recovery,
        Role::Messenger => packet.repairs < MAX_NOTICE_REPAIRS,
    }
}

fn may_return(packet: Situation, config: &Config, on_demand: bool) -> bool {
    // It doubles each time that the packet has been back.
    let hold_time = match on_demand {
        true => ON_DEMAND_HOLD_TIME,
        false => HOLD_TIME * (1 << (packet.repairs / 2)),
    };
    let must_wait = packet.last_resort && config.buffers() && packet.waited < hold_time;
    // The header must have room to count the return, the new start and its repair, and to name
    // the destination and the lost neighbour before the way back.
    let has_room = packet.repairs < MAX_REPAIRS - 2 && packet.position + 3 <= MAX_NODES;
    packet.role == Role::Relay && config.data_reemission && has_room && !must_wait
}

#[cfg(test)]
#[path = "decision_tests.rs"]
mod tests;
