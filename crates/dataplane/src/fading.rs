//! A delay that is remembered for a while.

use std::time::Duration;

use mpolsr_wire::Instant;

/// It falls evenly to nothing in `SECONDS`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Fading<const SECONDS: u64> {
    delay: Duration,
    set_at: Instant,
}

impl<const SECONDS: u64> Fading<SECONDS> {
    pub fn new(now: Instant, delay: Duration) -> Self {
        Self { delay, set_at: now }
    }

    #[inline]
    pub fn at(self, now: Instant) -> Duration {
        if self.delay.is_zero() {
            return self.delay;
        }
        let faded = (now - self.set_at).as_secs_f64() / SECONDS as f64;
        self.delay.mul_f64(1.0 - faded.min(1.0))
    }
}
