//! This node itself, and what every part of the protocol is told of it.

use std::net::IpAddr;

use mpolsr_wire::Instant;
use mpolsr_wire::olsr::{Family, Header, Packet, kind};

use super::pacing::{Pacing, Urgency};
use crate::identity::{Identity, datagram_room};
use crate::stats::{Refusal, Stats};
use crate::{Config, Dialect};

/// A flooded message is never split on its way, so it must fit the smallest MTU of IPv6, 1280
/// (RFC 8200 section 5). This leaves 128 bytes for IP, UDP and the seal of a keyed mesh.
const LARGEST_FLOOD: usize = 1152;

pub(super) struct Local {
    pub config: Config,
    pub identity: Identity,
    pub stats: Stats,
}

impl Local {
    pub fn at(&mut self, now: Instant, pacing: &Pacing) -> Context<'_> {
        Context {
            now,
            budget_used: if self.config.triggered_updates {
                pacing.budget.used(now)
            } else {
                0.0
            },
            config: &self.config,
            identity: &self.identity,
            stats: &mut self.stats,
        }
    }
}

/// The circumstances of one call. A part may count in it, and can change nothing else.
pub(super) struct Context<'a> {
    pub now: Instant,
    /// The share of the budget's burst that is used.
    budget_used: f64,
    pub config: &'a Config,
    pub identity: &'a Identity,
    pub stats: &'a mut Stats,
}

impl Context<'_> {
    /// Whether the budget allows a message of this urgency now.
    pub fn allows(&self, urgency: Urgency) -> bool {
        self.budget_used <= urgency.allowance()
    }

    pub fn refuse(&mut self, reason: Refusal, subject: IpAddr) {
        self.stats.refuse(self.now, reason, subject);
    }

    /// The largest body of a flooded message.
    pub fn flood_room(&self, main: IpAddr) -> usize {
        let rooms = self.identity.interfaces.iter().map(datagram_room);
        rooms.fold(LARGEST_FLOOD, usize::min) - Packet::HEADER_SIZE - Header::size(Family::of(main))
    }
}

impl Config {
    /// Whether this node takes part in topology transfer.
    pub(super) fn transfers(&self) -> bool {
        self.topology_transfer && self.marker
    }
}

impl Dialect {
    pub(super) fn hello_kind(self) -> u8 {
        if self == Self::Etx {
            kind::LQ_HELLO
        } else {
            kind::HELLO
        }
    }

    pub(super) fn tc_kind(self) -> u8 {
        if self == Self::Etx {
            kind::LQ_TC
        } else {
            kind::TC
        }
    }
}
