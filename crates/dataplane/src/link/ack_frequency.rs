//! How much a link asks of its neighbour, where asking is dear.
//!
//! On a shared channel an acknowledgement costs over half the airtime of the frame that it
//! confirms, and a frame that goes unanswered blocks the radio for all its retries. Both make other
//! acknowledgements late, which draws more probes, until the channel collapses. So a link that is
//! slow and carries little is asked less often and given longer. A quick link can afford the
//! questions, and a busy one has too many packets at stake to wait.

use std::time::Duration;

use mpolsr_wire::Instant;

use super::received::{ACK_DELAY, LATE_ACK_DELAY};

/// A link with a shorter round trip is no radio on which airtime is scarce: 802.11b takes longer
/// over one full frame.
pub const QUICK_TRIP: Duration = Duration::from_millis(1);
/// A slow link asks once in so many round trips or frames, whichever comes first. Choices: asking
/// for every frame saturated a simulated 802.11b channel at 100 packets a second, and asking less
/// often finds a failure later.
const TRIPS_PER_ACK: u32 = 100;
const FRAMES_PER_ACK: usize = 8;
/// An acknowledgement is awaited for as long as the next frame would be, within these bounds.
/// Choices between needless probes and the time to notice a failure.
const LONGEST_TIMEOUT_TRIPS: u32 = 20;
const LONGEST_SPACING: Duration = Duration::from_millis(100);
/// About how long 802.11b retries a frame to a neighbour that has left.
const RETRY_TIME: Duration = Duration::from_millis(40);

/// How much longer than their best the round trips of all this node's links take. They share
/// a radio and its one queue, so what delays one will delay the others.
#[derive(Clone, Copy, Debug, Default)]
pub struct Contention(Duration);

impl Contention {
    /// It rises faster than it falls: to wait too long is the smaller mistake.
    pub fn observe(&mut self, excess: Duration) {
        let memory = if excess > self.0 { 4 } else { 16 };
        self.0 = ((memory - 1) * self.0 + excess) / memory;
    }

    #[inline]
    pub fn is_felt(self) -> bool {
        self.0 > ACK_DELAY
    }

    pub fn delay(self) -> Duration {
        self.0
    }
}

#[derive(Debug)]
pub struct AckFrequency {
    /// The usual time between two sends.
    spacing: Duration,
    sent_at: Instant,
    asked_at: Instant,
    /// Frames since then that did not ask.
    unasked: usize,
}

impl Default for AckFrequency {
    fn default() -> Self {
        Self {
            spacing: LONGEST_SPACING,
            sent_at: Instant::ZERO,
            asked_at: Instant::ZERO,
            unasked: 0,
        }
    }
}

impl AckFrequency {
    /// Notes `frames` that leave, and says whether their acknowledgement may come late.
    /// Without a `round_trip` it may not.
    #[inline]
    pub fn on_sent(
        &mut self,
        now: Instant,
        frames: usize,
        round_trip: Option<Duration>,
        contention: Contention,
    ) -> bool {
        self.spacing = (3 * self.spacing + (now - self.sent_at).min(LONGEST_SPACING)) / 4;
        self.sent_at = now;
        self.unasked += frames;
        // Frames that are closer than this share their acknowledgements anyway.
        let is_light = self.spacing.max(contention.0 / 4) > 2 * ACK_DELAY;
        let asked_lately = |trip| now - self.asked_at < LATE_ACK_DELAY.min(TRIPS_PER_ACK * trip);
        let late = is_light
            && self.unasked < FRAMES_PER_ACK
            && round_trip.is_some_and(|trip| trip > QUICK_TRIP && asked_lately(trip));
        if !late {
            (self.asked_at, self.unasked) = (now, 0);
        }
        late
    }

    /// Whether a frame that was sent after `time` wants its acknowledgement soon.
    pub fn asked_after(&self, time: Instant) -> bool {
        self.asked_at > time
    }

    /// The least time to wait for any acknowledgement.
    pub fn least_timeout(&self, round_trip: Duration, contention: Contention) -> Duration {
        self.spacing
            .min(LONGEST_TIMEOUT_TRIPS * round_trip)
            .max(2 * contention.0)
    }
}

/// Whether a link that is given so long should also spare the channel its frames and probes.
#[inline]
pub fn is_airtime_scarce(least_timeout: Duration) -> bool {
    least_timeout > RETRY_TIME
}

#[cfg(test)]
mod tests {
    use super::*;

    const MILLISECOND: Duration = Duration::from_millis(1);

    /// Of 120 frames, how many ask; and the least timeout afterwards.
    fn run(spacing: Duration, round_trip: Duration) -> (usize, Duration) {
        let (mut frequency, calm) = (AckFrequency::default(), Contention::default());
        let mut asks =
            |frame| !frequency.on_sent(Instant::ZERO + spacing * frame, 1, Some(round_trip), calm);
        let asked = (0..180).filter(|&frame| asks(frame) && frame >= 60).count();
        (asked, frequency.least_timeout(round_trip, calm))
    }

    #[test]
    fn only_a_slow_link_with_little_traffic_is_spared() {
        let (asked, least_timeout) = run(100 * MILLISECOND, 5 * MILLISECOND);
        assert!(asked == 40 && is_airtime_scarce(least_timeout));
        for (spacing, round_trip) in [
            (100 * MILLISECOND, MILLISECOND / 5),
            (5 * MILLISECOND, 5 * MILLISECOND),
        ] {
            let (asked, least_timeout) = run(spacing, round_trip);
            assert!(asked == 120 && least_timeout < 6 * MILLISECOND);
        }
    }

    #[test]
    fn a_queue_met_on_one_link_makes_all_wait_longer() {
        let mut contention = Contention::default();
        (0..8).for_each(|_| contention.observe(200 * MILLISECOND));
        assert!(AckFrequency::default().least_timeout(MILLISECOND, contention) > 300 * MILLISECOND);
        (0..80).for_each(|_| contention.observe(Duration::ZERO));
        assert!(!contention.is_felt());
    }
}
