//! How soon a link wants its frames acknowledged.
//!
//! On a shared channel an acknowledgement costs about as much airtime as a quick data frame. There
//! it waits for a frame to ride on, and is asked for only when much is at stake.

use std::time::Duration;

use mpolsr_wire::Instant;
use mpolsr_wire::frame::AckPolicy;

use super::RETRY_TIME;
use super::received::ack_delay;

/// Each frame to a neighbour that has left blocks the radio for up to [`RETRY_TIME`]. This many
/// keep the gap after a failure under half a second.
const FRAMES_PER_ACK: usize = 8;

/// What was sent since an acknowledgement last came or was asked for.
#[derive(Debug, Default)]
pub struct AckFrequency {
    frames: usize,
    bytes: usize,
    since: Instant,
    asked_at: Instant,
    /// How late the last frame that did not ask may be acknowledged.
    lateness: Duration,
}

impl AckFrequency {
    /// Notes `frames` of so many `bytes` that leave, and gives the policy of the last. Where frames
    /// are dear, they have a `lazy` policy unless they ask.
    #[inline]
    pub fn on_sent(
        &mut self,
        now: Instant,
        frames: usize,
        bytes: usize,
        window: usize,
        lazy: Option<AckPolicy>,
    ) -> AckPolicy {
        self.frames += frames;
        self.bytes += bytes;
        let is_half_full = 2 * self.bytes >= window;
        let is_due = self.frames >= FRAMES_PER_ACK && now - self.since >= RETRY_TIME;
        let policy = match lazy {
            Some(lazy) if !is_half_full && !is_due => {
                self.lateness = ack_delay(lazy);
                return lazy;
            }
            None if is_half_full => AckPolicy::Now,
            _ => AckPolicy::Soon,
        };
        self.asked_at = now;
        if is_half_full || lazy.is_some() {
            (self.frames, self.bytes, self.since) = (0, 0, now);
        }
        policy
    }

    /// Notes an acknowledgement that leaves so many `bytes` in flight.
    pub fn on_ack(&mut self, now: Instant, bytes: usize) {
        (self.frames, self.bytes, self.since) = (0, self.bytes.min(bytes), now);
    }

    /// How long the neighbour may wait to acknowledge the frames that were sent after `time`.
    #[inline]
    pub fn longest_wait_after(&self, time: Instant) -> Duration {
        match self.asked_at > time {
            true => Duration::ZERO,
            false => self.lateness,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Of 120 full frames that are never answered, how many ask.
    fn asking(spacing: Duration, window: usize, lazy: Option<AckPolicy>) -> usize {
        let mut frequency = AckFrequency::default();
        let mut policy = |frame| {
            frequency.on_sent(
                Instant::ZERO + spacing * frame,
                1,
                1500,
                window * 1500,
                lazy,
            )
        };
        (0..120)
            .filter(|&frame| Some(policy(frame)) != lazy)
            .count()
    }

    #[test]
    fn a_dear_link_asks_when_enough_frames_or_half_its_window_are_at_stake() {
        let (slow, quick) = (Duration::from_millis(10), Duration::from_micros(100));
        assert_eq!(asking(slow, 100, None), 120);
        assert_eq!(
            asking(slow, 100, Some(AckPolicy::Late)),
            120 / FRAMES_PER_ACK
        );
        assert_eq!(asking(quick, 60, Some(AckPolicy::Late)), 4);
    }
}
