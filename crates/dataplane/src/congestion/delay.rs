//! One-way delays between two clocks that do not agree.

use std::time::Duration;

use mpolsr_wire::Instant;

/// An arrival time less a sending time, on two clocks: microseconds modulo 2^22, which is
/// what an acknowledgement's 16 bits of 64 µs hold.
#[derive(Clone, Copy, Debug)]
pub struct Delay(pub u32);

impl Delay {
    /// How many microseconds longer this is than `other`.
    pub fn minus(self, other: Self) -> i32 {
        (self.0.wrapping_sub(other.0) << 10) as i32 >> 10
    }

    /// How much longer this is than `other`; zero if it is shorter.
    pub fn beyond(self, other: Self) -> Duration {
        Duration::from_micros(self.minus(other).max(0) as u64)
    }

    pub fn min(self, other: Self) -> Self {
        if self.minus(other) < 0 { self } else { other }
    }
}

/// The least delay of late, from the minima of two periods (RFC 6817 section 3.1.1).
#[derive(Clone, Copy, Debug)]
pub struct BaseDelay {
    current: Delay,
    previous: Delay,
    since: Instant,
}

impl BaseDelay {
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

/// Delay that comes and goes. It is no queue of ours, and a smaller window would not cure it.
#[derive(Debug, Default)]
pub struct Jitter {
    last: [Duration; 2],
    usual: Duration,
}

impl Jitter {
    /// What our own bursts cause. A choice: with less they widen the window, which lengthens them.
    const ORDINARY: Duration = Duration::from_micros(400);
    /// The largest swing that counts. A choice: it keeps the allowance under 100 ms.
    const LARGEST: Duration = Duration::from_millis(8);

    /// Only a zigzag counts: a queue that fills or drains goes one way for many samples.
    pub fn observe(&mut self, delay: Duration) {
        let [first, middle] = self.last;
        let turns = (middle > first) == (middle > delay);
        let swing = if turns {
            middle.abs_diff(first).min(middle.abs_diff(delay))
        } else {
            Duration::ZERO
        };
        self.usual = (31 * self.usual + swing.min(Self::LARGEST)) / 32;
        self.last = [middle, delay];
    }

    /// How much longer a queue may seem before it is believed.
    pub fn allowance(&self) -> Duration {
        12 * self.usual.saturating_sub(Self::ORDINARY)
    }
}
