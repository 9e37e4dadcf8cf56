//! How much was sent one way, in all and of late.

use std::time::Duration;

use mpolsr_wire::Instant;

/// A choice between a steady figure and a fresh one.
const PERIOD: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, Debug, Default)]
pub struct Meter {
    packets: u64,
    bytes: u64,
    used_at: Option<Instant>,
    /// The time and byte count at the start of the last two periods.
    marks: [(Instant, u64); 2],
}

impl Meter {
    #[inline]
    pub fn count(&mut self, now: Instant, length: usize) {
        if now - self.marks[1].0 >= PERIOD {
            let mark = (now, self.bytes);
            self.marks = [
                if self.idle_for(now, PERIOD) {
                    mark
                } else {
                    self.marks[1]
                },
                mark,
            ];
        }
        self.packets += 1;
        self.bytes += length as u64;
        self.used_at = Some(now);
    }

    pub fn packets(&self) -> u64 {
        self.packets
    }

    #[inline]
    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    pub fn idle_for(&self, now: Instant, span: Duration) -> bool {
        self.used_at.is_none_or(|at| now - at >= span)
    }

    /// Bytes a second, over the last second or so.
    pub fn rate(&self, now: Instant) -> f64 {
        if self.idle_for(now, 4 * PERIOD) {
            return 0.0;
        }
        let (since, bytes) = self.marks[usize::from(now - self.marks[1].0 >= PERIOD)];
        (self.bytes - bytes) as f64 / (now - since).max(PERIOD).as_secs_f64()
    }
}
