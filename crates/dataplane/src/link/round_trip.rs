//! A link's round trip, smoothed as in RFC 6298 section 2.

use std::time::Duration;

use super::received::ACK_DELAY;

/// Assumed until the first acknowledgement. A choice for one hop: shorter would probe a busy radio
/// needlessly, longer would be slow to find an untried link dead.
const INITIAL: Duration = Duration::from_millis(15);
/// One stall must not leave the link without a useful timer. A choice: a link that really is
/// slower is probed needlessly.
const LONGEST: Duration = Duration::from_secs(1);

#[derive(Debug, Default)]
pub struct RoundTrip {
    smoothed: Option<Duration>,
    variation: Duration,
    least: Option<Duration>,
}

impl RoundTrip {
    pub fn observe(&mut self, sample: Duration) {
        let sample = sample.min(LONGEST);
        let least = self.least.map_or(sample, |least| least.min(sample));
        self.least = Some(least);
        (self.smoothed, self.variation) = match self.smoothed {
            None => (Some(sample), sample / 2),
            Some(smoothed) => (
                Some((7 * smoothed + sample) / 8),
                (3 * self.variation + smoothed.abs_diff(sample)) / 4,
            ),
        };
    }

    pub fn measured(&self) -> Option<Duration> {
        self.smoothed
    }

    pub fn least(&self) -> Duration {
        self.least.unwrap_or_default()
    }

    pub fn typical(&self) -> Duration {
        self.smoothed.unwrap_or(INITIAL)
    }

    /// The silence after which an acknowledgement is overdue (RFC 9002 section 6.2).
    pub fn probe_timeout(&self) -> Duration {
        let variation = if self.smoothed.is_some() {
            self.variation
        } else {
            INITIAL / 2
        };
        self.typical() + (4 * variation).max(Duration::from_millis(2)) + ACK_DELAY
    }
}
