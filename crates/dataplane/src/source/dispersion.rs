//! A path's capacity, from how far apart its bottleneck spreads the frames that queue there.
//!
//! That is the packet pair (Keshav, SIGCOMM 1991). One burst is enough for it, so it also measures
//! a path that gets only what overflows, and on which no queue ever stands.

use std::time::Duration;

use crate::congestion::FRAME;

/// A shorter wait may be a host's scheduling delay. A choice.
const CERTAIN_QUEUE: Duration = Duration::from_millis(8);

#[derive(Debug, Default)]
pub struct Dispersion {
    /// The last reported arrival, by the destination's clock in microseconds.
    arrived_at: u32,
    /// The bytes a second between the last three reports, where the bottleneck was never idle.
    rates: [Option<f64>; 2],
}

impl Dispersion {
    /// Takes the report of `bytes` more, the last of which met this `queue`.
    pub fn observe(&mut self, bytes: usize, arrived_at: u32, queue: Duration) {
        let before = std::mem::replace(&mut self.arrived_at, arrived_at);
        let gap = Duration::from_micros(arrived_at.wrapping_sub(before).into());
        // It was waiting already when the one before it left the bottleneck.
        let was_busy = bytes >= FRAME / 2 && queue > gap.max(CERTAIN_QUEUE);
        let rate = was_busy.then(|| bytes as f64 / gap.as_secs_f64());
        self.rates = [self.rates[1], rate];
    }

    /// Bytes a second. A stall widens one gap and narrows the next, so the greater of two counts.
    pub fn capacity(&self) -> Option<f64> {
        Some(self.rates[0]?.max(self.rates[1]?))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The capacity after full frames that were sent and arrived at these milliseconds.
    fn capacity(frames: &[(u32, u32)]) -> Option<f64> {
        let mut dispersion = Dispersion::default();
        for &(sent, arrived) in frames {
            let queue = Duration::from_millis((arrived - sent).into());
            dispersion.observe(FRAME, arrived * 1000, queue);
        }
        dispersion.capacity().map(f64::round)
    }

    #[test]
    fn one_burst_shows_the_bottleneck() {
        let burst = [(100, 100), (100, 112), (100, 124), (100, 136)];
        assert_eq!(capacity(&burst), Some(125_000.0));
    }

    #[test]
    fn neither_a_slow_sender_nor_a_stall_passes_for_a_slow_path() {
        assert_eq!(capacity(&[(100, 110), (120, 130), (140, 150)]), None);
        let stalled = [(100, 100), (100, 110), (100, 160), (100, 161)];
        assert_eq!(capacity(&stalled), Some(1_500_000.0));
    }
}
