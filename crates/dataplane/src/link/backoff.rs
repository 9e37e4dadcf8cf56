//! How much longer than usual a node waits for its radio links to answer.
//!
//! When one link after another falls silent the channel is more likely full than the neighbours
//! gone, and each repair would add to its load. So every suspicion lengthens the timers of all for
//! a while, as a timeout does TCP's (RFC 6298 section 5.5).

use std::time::Duration;

use mpolsr_wire::Instant;

/// How long one suspicion is remembered, and how many are. From the seeded table.
const MEMORY: Duration = Duration::from_secs(4);
const MOST: u32 = 7;

#[derive(Debug, Default)]
pub struct Backoff {
    calm_at: Instant,
}

impl Backoff {
    pub fn raise(&mut self, now: Instant) {
        self.calm_at = (self.calm_at.max(now) + MEMORY).min(now + MEMORY * MOST);
    }

    /// What the timers are multiplied by.
    #[inline]
    pub fn factor(&self, now: Instant) -> u32 {
        1 + (self.calm_at - now)
            .as_millis()
            .div_ceil(MEMORY.as_millis()) as u32
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn suspicions_lengthen_the_timers_up_to_a_bound_and_are_forgotten() {
        let (mut backoff, now) = (Backoff::default(), Instant::ZERO);
        assert_eq!(backoff.factor(now), 1);
        backoff.raise(now);
        assert_eq!([now, now + MEMORY].map(|at| backoff.factor(at)), [2, 1]);
        (0..100).for_each(|_| backoff.raise(now));
        assert_eq!(backoff.factor(now), 1 + MOST);
        assert_eq!(backoff.factor(now + MEMORY * MOST), 1);
    }
}
