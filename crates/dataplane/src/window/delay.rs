//! One-way delays between two clocks that do not agree.

use std::time::Duration;

use mpolsr_wire::Instant;

/// An arrival time less a sending time, on two clocks: microseconds modulo 2^22.
#[derive(Clone, Copy, Debug)]
pub struct Delay(pub u32);

impl Delay {
    /// How many microseconds longer this is than `other`.
    pub fn minus(self, other: Self) -> i32 {
        (self.0.wrapping_sub(other.0) << 10) as i32 >> 10
    }

    pub fn min(self, other: Self) -> Self {
        if self.minus(other) < 0 { self } else { other }
    }
}

/// The least delay of late.
#[derive(Clone, Copy, Debug)]
pub struct Floor {
    current: Delay,
    previous: Delay,
    since: Instant,
}

impl Floor {
    pub fn new(now: Instant, delay: Delay) -> Self {
        Self {
            current: delay,
            previous: delay,
            since: now,
        }
    }

    pub fn observe(&mut self, now: Instant, delay: Delay, period: Duration) {
        if now - self.since > period {
            *self = Self {
                previous: self.current,
                ..Self::new(now, delay)
            };
        }
        self.current = self.current.min(delay);
    }

    pub fn least(&self) -> Delay {
        self.current.min(self.previous)
    }
}
