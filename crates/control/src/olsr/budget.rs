//! The airtime that control messages may take beyond their periodic rounds.
//!
//! It is a token bucket, kept as the time at which it is full again. A node cannot hear all that
//! shares its channel, so it takes every other node to do as it does, and pays for them too. However
//! the links flicker, the sum then stays within the share.

use std::time::Duration;

use mpolsr_wire::Instant;

/// The share of a channel. Periodic messages and acknowledgements take about twice as much again.
const SHARE: f64 = 0.01;
/// The airtime that may be taken at once: enough for a dozen nodes to meet and tell each other.
const BURST: Duration = Duration::from_secs(1);
/// A byte at 1 Mbit/s, at which Wi-Fi sends broadcasts and the first frames to a neighbour.
const BYTE_TIME: Duration = Duration::from_micros(8);
/// Preamble, back-off and the headers below OLSR, in bytes at that rate.
const FRAME_OVERHEAD: usize = 130;
/// Links whose airtime is negligible carry over 100 Mbit/s.
const CABLE_DISCOUNT: u32 = 100;

/// Who shares the airtime.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Channel {
    pub neighbors: usize,
    /// Whether the links that have been measured all take no airtime.
    pub is_cable: bool,
}

#[derive(Debug, Default)]
pub(super) struct Budget {
    full_at: Instant,
    channel: Channel,
}

impl Budget {
    pub fn set_channel(&mut self, now: Instant, channel: Channel) {
        if channel.is_cable && !self.channel.is_cable {
            self.full_at = now + (self.full_at - now) / CABLE_DISCOUNT;
        }
        self.channel = channel;
    }

    /// Pays for a message of so many `bytes` that only neighbours hear.
    pub fn spend(&mut self, now: Instant, bytes: usize) {
        self.pay(now, bytes, self.channel.neighbors + 1);
    }

    /// Pays for one that is flooded to so many `nodes`, and heard from about two relays everywhere.
    pub fn spend_on_flood(&mut self, now: Instant, bytes: usize, nodes: usize) {
        self.pay(now, bytes, 2 * nodes);
    }

    fn pay(&mut self, now: Instant, bytes: usize, copies: usize) {
        let discount = if self.channel.is_cable {
            CABLE_DISCOUNT
        } else {
            1
        };
        let airtime = BYTE_TIME.mul_f64(((bytes + FRAME_OVERHEAD) * copies) as f64) / discount;
        // One long message must not silence a node for minutes.
        let full_at = self.full_at.max(now) + airtime.min(BURST / 4).div_f64(SHARE);
        // Nor must answers that others drew from it.
        self.full_at = full_at.min(now + (BURST * 5 / 4).div_f64(SHARE));
    }

    /// The share of the burst that is used.
    pub fn used(&self, now: Instant) -> f64 {
        (self.full_at - now).div_duration_f64(BURST.div_f64(SHARE))
    }

    /// When no more than this share of the burst is `used`; possibly now.
    pub fn down_to(&self, now: Instant, used: f64) -> Instant {
        now + (self.full_at - now).saturating_sub(BURST.div_f64(SHARE).mul_f64(used))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The share of the airtime that ten nodes take who send whenever the budget lets them.
    fn share_taken(is_cable: bool) -> f64 {
        let (mut budget, mut now, mut sent) = (Budget::default(), Instant::ZERO, 0);
        let (neighbors, span) = (9, Duration::from_secs(1000));
        budget.set_channel(
            now,
            Channel {
                neighbors,
                is_cable,
            },
        );
        while now - Instant::ZERO < span {
            budget.spend(now, 100);
            (now, sent) = (budget.down_to(now, 1.0), sent + 10);
        }
        (BYTE_TIME * (100 + FRAME_OVERHEAD as u32) * sent).div_duration_f64(span)
    }

    #[test]
    fn however_much_is_wanted_the_share_holds_and_cables_get_more() {
        assert!((SHARE..1.2 * SHARE).contains(&share_taken(false)));
        assert!(share_taken(true) > 50.0 * SHARE);
    }

    #[test]
    fn answers_that_others_draw_leave_a_bounded_debt() {
        let mut budget = Budget::default();
        (0..100_000).for_each(|_| budget.spend(Instant::ZERO, 1400));
        assert_eq!(budget.used(Instant::ZERO), 1.25);
    }
}
