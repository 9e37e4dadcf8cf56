//! A token bucket.

use std::time::Duration;

use mpolsr_wire::Instant;

#[derive(Debug)]
pub struct RateLimit {
    interval: Duration,
    burst: u32,
    /// When all that was allowed so far is paid for.
    paid_until: Instant,
}

impl RateLimit {
    /// Allows one event in each `interval`, and up to `burst` ahead of their time.
    pub fn new(interval: Duration, burst: u32) -> Self {
        Self {
            interval,
            burst,
            paid_until: Instant::ZERO,
        }
    }

    /// Takes a token if there is one.
    pub fn allows(&mut self, now: Instant) -> bool {
        let allowed = self.paid_until - now <= self.burst * self.interval;
        if allowed {
            self.paid_until = self.paid_until.max(now) + self.interval;
        }
        allowed
    }
}
