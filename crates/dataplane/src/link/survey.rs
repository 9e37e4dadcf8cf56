//! The one sounding that a node runs at a time, and the airtime that soundings may take.
//!
//! A node takes those on its channel to sound as much as it does, and counts their share too.

use std::time::Duration;

use mpolsr_wire::{Instant, Peer};

use super::estimate::SHORTEST_INTERVAL;
use super::sounding::Sounding;

/// The share of the airtime that a node and its neighbours may spend together.
const SHARE: f64 = 0.01;
/// What they may spend beyond that: enough for some six nodes to measure all their links. From
/// the seeded table: less leaves links unmeasured, and more crowds a large mesh.
const BURST: Duration = Duration::from_secs(5);

#[derive(Debug, Default)]
pub struct Survey {
    current: Option<(Peer, Sounding)>,
    /// Airtime that was spent and is not earned back yet, when the links were last looked over.
    debt: Duration,
    looked_at: Instant,
    /// The nodes that share the budget.
    nodes: u32,
    is_wanted: bool,
    /// No sounding begins before this.
    rested_at: Option<Instant>,
}

impl Survey {
    #[inline]
    pub fn current(&mut self) -> Option<(Peer, &mut Sounding)> {
        self.current
            .as_mut()
            .map(|(peer, sounding)| (*peer, sounding))
    }

    pub fn deadline(&self) -> Instant {
        let current = self.current.as_ref();
        current.map_or(Instant::NEVER, |(_, sounding)| sounding.deadline())
    }

    /// Whether the links are to be looked over.
    #[inline]
    pub fn is_wanted(&self) -> bool {
        self.is_wanted
    }

    pub fn want(&mut self) {
        self.is_wanted = self.current.is_none();
    }

    /// Whether a link may have become due since the last look.
    pub fn is_outdated(&self, now: Instant) -> bool {
        now - self.looked_at >= SHORTEST_INTERVAL / 4
    }

    /// Notes a look over the links among so many `others` on the channel, and says whether a
    /// sounding may begin. Neighbours meet at the same moment, so the first waits by `chance`.
    pub fn look(&mut self, now: Instant, others: u32, chance: f64) -> bool {
        self.debt = self
            .debt
            .saturating_sub((now - self.looked_at).mul_f64(SHARE));
        (self.nodes, self.is_wanted, self.looked_at) = (others + 1, false, now);
        let first_at = now + (SHORTEST_INTERVAL / 8 * self.nodes).mul_f64(chance);
        others > 0 && now >= *self.rested_at.get_or_insert(first_at) && self.debt < BURST
    }

    /// The pause lets a traffic shaper fill its bucket again.
    pub fn begin(&mut self, now: Instant, peer: Peer) {
        self.current = Some((peer, Sounding::new(now + SHORTEST_INTERVAL / 20)));
    }

    /// Ends the current sounding. If it `took_airtime`, that is charged, and the others get a turn
    /// whose length is by `chance`.
    pub fn end(&mut self, now: Instant, took_airtime: bool, chance: f64) {
        if let Some((_, sounding)) = self.current.take().filter(|_| took_airtime) {
            let spent = sounding.spent() * self.nodes;
            self.debt += spent;
            self.rested_at = Some(now + spent.mul_f64(3.0 * chance));
        }
        self.want();
    }
}
