//! Spreads a window over its round trip, so that no burst overflows a short buffer.
//!
//! The rate is 1.25 windows a round trip, as in QUIC (RFC 9002 section 7.7). Without it the long
//! links of the seeded table lose a quarter of their goodput.

use std::time::Duration;

use mpolsr_wire::Instant;

use super::FRAME;

/// Shorter round trips are not paced. A choice: their windows are small enough for usual buffers,
/// and a whole window in one segmented send costs less CPU.
const SHORTEST_PACED_TRIP: Duration = Duration::from_millis(15);
/// What may leave at once. A choice, within the ten packets of QUIC's initial window.
const BURST: usize = 8 * FRAME;

#[derive(Debug, Default)]
pub struct Pacer {
    /// When the bytes sent so far would have left at the pacing rate.
    busy_until: Instant,
}

impl Pacer {
    /// Counts bytes that leave. If no more may follow at once, says when they may.
    #[inline]
    pub fn on_sent(
        &mut self,
        now: Instant,
        bytes: usize,
        window: usize,
        round_trip: Duration,
    ) -> Option<Instant> {
        if round_trip < SHORTEST_PACED_TRIP {
            return None;
        }
        let time_for = |bytes| round_trip.mul_f64(bytes as f64 / (1.25 * window as f64));
        self.busy_until = self.busy_until.max(now) + time_for(bytes);
        // A burst lasts long enough to be worth a timer.
        let burst = time_for(BURST).max(Duration::from_millis(2));
        let ahead = self.busy_until - now;
        (ahead > burst).then(|| now + (ahead - burst / 2))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How long a sender that obeys the pacer takes over a window of 1000 frames.
    fn time_for_a_window(round_trip: Duration) -> Duration {
        let (mut pacer, mut now) = (Pacer::default(), Instant::ZERO);
        for _ in 0..1000 {
            now = pacer
                .on_sent(now, FRAME, 1000 * FRAME, round_trip)
                .unwrap_or(now);
        }
        now - Instant::ZERO
    }

    #[test]
    fn a_window_takes_most_of_a_long_round_trip_and_none_of_a_short_one() {
        let long = time_for_a_window(Duration::from_millis(100));
        assert!((75..85).contains(&long.as_millis()), "{long:?}");
        assert_eq!(time_for_a_window(Duration::from_millis(5)), Duration::ZERO);
    }
}
