//! Rate limits and jitter.

use std::time::Duration;

use mpolsr_wire::Instant;

/// A token bucket kept as one instant: the time at which it is full again.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Budget(Instant);

impl Budget {
    /// Takes a token from a bucket of `burst` that regains `per_second`.
    pub fn spend(&mut self, now: Instant, per_second: u32, burst: u32) -> bool {
        let price = 1_000_000_000 / u64::from(per_second.max(1));
        let debt = self.0.as_nanos().saturating_sub(now.as_nanos()) + price;
        let affordable = debt <= price * u64::from(burst.max(1));
        if affordable {
            self.0 = Instant::from_nanos(now.as_nanos().saturating_add(debt));
        }
        affordable
    }
}

/// A random span of up to `most`, so that neighbours do not send at the same moment (RFC 5148).
pub(crate) fn jitter(rng: &mut fastrand::Rng, most: Duration) -> Duration {
    Duration::from_nanos(rng.u64(..=most.as_nanos().try_into().unwrap_or(u64::MAX)))
}
