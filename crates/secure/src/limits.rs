//! Bounds on the work that others can make us do.

use std::time::Duration;

use mpolsr_wire::{Instant, Peer};

use crate::message::address_bytes;

/// A token bucket.
pub(crate) struct Budget {
    cost: Duration,
    burst: u32,
    spent_until: Instant,
}

impl Budget {
    /// Key agreements: 200 at once, then 200 a second. Only a holder of the key can cause one.
    pub const HANDSHAKES: Self = Self::new(Duration::from_millis(5), 200);
    /// Challenges to addresses with which there is no session: one for each neighbour of a dense
    /// mesh after a restart, then one a second. Each may start an ARP request.
    pub const STRANGERS: Self = Self::new(Duration::from_secs(1), 32);

    const fn new(cost: Duration, burst: u32) -> Self {
        Self {
            cost,
            burst,
            spent_until: Instant::ZERO,
        }
    }

    pub fn take(&mut self, now: Instant) -> bool {
        let allowed = self.spent_until - now < self.cost * self.burst;
        if allowed {
            self.spent_until = self.spent_until.max(now) + self.cost;
        }
        allowed
    }
}

/// Spaces the answers that need no state: one in 20 ms for each of 64 groups of addresses.
/// So one noisy sender does not silence the answers to all others.
pub(crate) struct Throttle([Instant; 64]);

impl Throttle {
    const GAP: Duration = Duration::from_millis(20);

    pub fn new() -> Self {
        Self([Instant::ZERO; 64])
    }

    pub fn allows(&mut self, now: Instant, peer: Peer) -> bool {
        let mix = |sum: usize, byte: u8| (sum * 31 + usize::from(byte)) % 64;
        let group = address_bytes(peer.address).into_iter().fold(0, mix);
        let allowed = now >= self.0[group];
        if allowed {
            self.0[group] = now + Self::GAP;
        }
        allowed
    }
}
