//! Whether LSRR gets through on a path. Hosts drop it in silence, so only an echo tells.
//!
//! The idea is that of QUIC's path validation (RFC 9000 section 8.2), but it is repeated, since the
//! echo is also the only sign of life on such a path.

use std::time::Duration;

use mpolsr_wire::Instant;

/// The gap between probes, and that on a path that has refused so many. Choices between airtime and
/// the time to notice a change.
const PROBE_GAP: Duration = Duration::from_millis(200);
const SLOW_PROBE_GAP: Duration = Duration::from_secs(1);
const MISSES_BEFORE_SLOWING: u8 = 8;
/// The path is given up when a probe is due and this many before it are unanswered. A choice: fewer
/// lose less to a break, and give a lossy path up more often.
const MISSES: u8 = 3;

#[derive(Debug)]
pub struct PathValidation {
    /// Every node on it runs mpolsr, so it counts as good until probes say otherwise.
    presumed: bool,
    answered: bool,
    unanswered: u8,
    probed_at: Option<Instant>,
}

impl PathValidation {
    pub fn new(presumed: bool) -> Self {
        Self {
            presumed,
            answered: false,
            unanswered: 0,
            probed_at: None,
        }
    }

    pub fn is_valid(&self, now: Instant) -> bool {
        let fresh = self
            .probed_at
            .is_some_and(|at| now - at <= 2 * SLOW_PROBE_GAP);
        self.unanswered <= MISSES && (self.presumed || self.answered && fresh)
    }

    pub fn next_probe(&self) -> Instant {
        let gap = if self.unanswered < MISSES_BEFORE_SLOWING {
            PROBE_GAP
        } else {
            SLOW_PROBE_GAP
        };
        self.probed_at.map_or(Instant::ZERO, |at| at + gap)
    }

    pub fn probed(&mut self, now: Instant) {
        self.answered = self.is_valid(now);
        self.unanswered = self.unanswered.saturating_add(1);
        self.probed_at = Some(now);
    }

    pub fn answered(&mut self) {
        self.answered = true;
        self.unanswered = 0;
    }
}
