//! Whether a neighbour's data port is closed: the routing protocol has the link all along and the
//! neighbour is heard, yet no probe is answered. A firewall that was set up for olsrd does that.

use std::time::Duration;

use mpolsr_wire::Instant;

use super::estimate::SHORTEST_INTERVAL;

/// One more than a sounding loses, so that they are not all of one moment. A link that loses many
/// broadcasts too gets four times as many.
const PROBES_BEFORE_CLOSED: u8 = 4;
/// The longest gap between probes of a closed port. It keeps the problem in `mpolsr status`.
const LONGEST_GAP: Duration = Duration::from_secs(16);

#[derive(Debug, Default)]
pub struct Port {
    /// Probes since the last answer, and when the first and the last of them left.
    unanswered: u8,
    first_at: Instant,
    last_at: Instant,
    /// Whether the neighbour was heard after the first was overdue, and when the next one then
    /// left. Those before it may have met an outage.
    was_heard: bool,
    asked_again_at: Option<Instant>,
    is_closed: bool,
    is_probe_due: bool,
}

impl Port {
    #[inline]
    pub fn is_closed(&self) -> bool {
        self.is_closed
    }

    pub fn is_in_doubt(&self) -> bool {
        self.unanswered > 0
    }

    #[inline]
    pub fn is_probe_due(&self) -> bool {
        self.is_probe_due
    }

    pub fn probed(&mut self, now: Instant) {
        if self.unanswered == 0 {
            self.first_at = now;
        }
        if self.was_heard {
            self.asked_again_at.get_or_insert(now);
        }
        self.unanswered = self.unanswered.saturating_add(1);
        (self.last_at, self.is_probe_due) = (now, false);
    }

    /// Notes that the neighbour is heard, and says whether that shows the port closed, or still so.
    pub fn heard(&mut self, now: Instant, is_marginal: bool) -> bool {
        let silence = now - self.first_at;
        let is_overdue = |at| now - at >= SHORTEST_INTERVAL / 2;
        let enough = PROBES_BEFORE_CLOSED * if is_marginal { 4 } else { 1 };
        self.is_closed |= self.unanswered >= enough && self.asked_again_at.is_some_and(is_overdue);
        self.was_heard = self.is_in_doubt() && is_overdue(self.first_at);
        // A unicast on a marginal link holds the radio up for all its retries.
        self.is_probe_due = self.is_in_doubt()
            && (self.is_closed || !is_marginal)
            && now - self.last_at >= (silence / 4).clamp(SHORTEST_INTERVAL / 2, LONGEST_GAP);
        self.is_closed
    }
}
