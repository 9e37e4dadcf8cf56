//! A link's round trip, smoothed as in RFC 6298 section 2.

use std::time::Duration;

use mpolsr_wire::Instant;

use super::received::ACK_DELAY;
use crate::fading::Fading;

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
    /// How many samples have met no queue of ours since `least` was renewed, and the least of them.
    unloaded: (u8, Duration),
    /// The longest that the neighbour has kept us waiting, with nothing lost. A host that is busy
    /// tends to stay so, but for a minute or two.
    stall: Fading<120>,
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

    /// Takes a sample that met no queue of ours. Enough of them replace the least, as a tunnel's way
    /// may have grown longer: two soundings' worth, so that one busy moment cannot.
    pub fn observe_unloaded(&mut self, sample: Duration) {
        let (count, least) = self.unloaded;
        let least = if count == 0 {
            sample
        } else {
            least.min(sample)
        };
        self.unloaded = ((count + 1) % 16, least);
        if self.unloaded.0 == 0 {
            self.least = Some(least.min(LONGEST));
        }
    }

    #[inline]
    pub fn observe_silence(&mut self, now: Instant, silence: Duration) {
        if silence > self.stall.at(now) {
            self.stall = Fading::new(now, silence);
        }
    }

    pub fn stall(&self, now: Instant) -> Duration {
        self.stall.at(now)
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
