//! Which of a neighbour's frames arrived, and when to tell it.
//!
//! Acknowledgements are delayed and list runs of numbers, like QUIC's (RFC 9000 section 13.2).

use std::time::Duration;

use mpolsr_wire::Instant;
use mpolsr_wire::frame::{Ack, AckPolicy, MAX_RUNS, Run};

/// How long an acknowledgement waits for more frames, or for one to be piggybacked on. The wire
/// format fixes it. Longer would save frames, and delay the news of every failure as much.
pub const ACK_DELAY: Duration = Duration::from_millis(4);
/// The most that an acknowledgement can say of its own delay, and so perhaps less than the truth.
pub const UNKNOWN_DELAY: u8 = u8::MAX;
/// Reordering leaves many gaps that soon close, so more runs are kept than one acknowledgement
/// holds. A choice between memory and needless retransmissions.
const RUNS: usize = 128;
/// Twice the frames that can be in flight: at this distance the sender has restarted.
const REACH: u32 = 1 << 14;
/// An old number is a restart too after this long. A choice, above any reordering on one hop.
const LONGEST_REORDERING: Duration = Duration::from_secs(1);
/// A change is told in this many full acknowledgements, in case some are lost. A choice: none of
/// them can be piggybacked.
const GAP_REPEATS: u8 = 3;

/// How long the acknowledgement of a frame in order may wait. The wire format fixes these too.
#[inline]
pub fn ack_delay(policy: AckPolicy) -> Duration {
    match policy {
        AckPolicy::Now => Duration::ZERO,
        AckPolicy::Soon => ACK_DELAY,
        AckPolicy::Late => Duration::from_millis(250),
        // Only between nodes that know the link extensions; to others it means never.
        AckPolicy::None => Duration::from_secs(1),
    }
}

/// The receiver's clock as acknowledgements carry it.
pub fn stamp(time: Instant) -> u16 {
    (time.as_nanos() / 64_000) as u16
}

/// Consecutive numbers that arrived.
#[derive(Clone, Copy, Debug)]
struct Span {
    low: u32,
    high: u32,
    /// The acknowledgements that should still tell of it.
    repeats: u8,
}

impl Span {
    fn of(sequence: u32) -> Self {
        Self {
            low: sequence,
            high: sequence,
            repeats: GAP_REPEATS,
        }
    }

    fn len(&self) -> u32 {
        self.high.wrapping_sub(self.low).min(REACH) + 1
    }
}

#[derive(Debug, Default)]
pub struct ReceivedFrames {
    /// The newest first.
    runs: Vec<Span>,
    largest_at: Instant,
    due: Option<Instant>,
    gap_repeats: u8,
}

impl ReceivedFrames {
    /// Notes a frame. One that is out of order is acknowledged at the end of this batch.
    #[inline]
    pub fn record(&mut self, now: Instant, sequence: u32, policy: AckPolicy) {
        let in_order = match self.runs.first_mut() {
            Some(newest) if sequence == newest.high.wrapping_add(1) => {
                newest.high = sequence;
                self.largest_at = now;
                true
            }
            _ => {
                self.record_out_of_order(now, sequence);
                false
            }
        };
        let due = if in_order {
            now + ack_delay(policy)
        } else {
            now
        };
        self.due = Some(self.due.map_or(due, |earlier| earlier.min(due)));
    }

    fn record_out_of_order(&mut self, now: Instant, sequence: u32) {
        let largest = self.runs.first().map(|newest| newest.high);
        let ahead = largest.is_some_and(|largest| sequence.wrapping_sub(largest) < REACH);
        let behind = largest.is_some_and(|largest| largest.wrapping_sub(sequence) < REACH);
        if behind && now - self.largest_at < LONGEST_REORDERING {
            self.fill(sequence);
            self.gap_repeats = GAP_REPEATS;
        } else {
            if ahead && !behind {
                self.gap_repeats = GAP_REPEATS;
                self.runs[0].repeats = GAP_REPEATS;
            } else {
                self.runs.clear();
            }
            self.runs.insert(0, Span::of(sequence));
            self.largest_at = now;
        }
        self.runs.truncate(RUNS);
    }

    fn fill(&mut self, sequence: u32) {
        let largest = self.runs[0].high;
        let below = |number: u32| largest.wrapping_sub(number);
        let at = self
            .runs
            .partition_point(|span| below(span.low) < below(sequence));
        if self
            .runs
            .get(at)
            .is_some_and(|span| below(span.high) <= below(sequence))
        {
            return;
        }
        self.runs.insert(at, Span::of(sequence));
        self.runs.dedup_by(|older, newer| {
            let adjacent = older.high.wrapping_add(1) == newer.low;
            if adjacent {
                (newer.low, newer.repeats) = (older.low, GAP_REPEATS);
            }
            adjacent
        });
    }

    /// When an acknowledgement must leave, if one is owed.
    #[inline]
    pub fn due(&self) -> Option<Instant> {
        self.due
    }

    /// The acknowledgement to piggyback on a frame, if one is owed and its newest run says it all.
    pub fn take_piggybacked(&mut self, now: Instant) -> Option<Ack> {
        if self.due.is_some() && self.gap_repeats == 0 {
            self.take(now)
        } else {
            None
        }
    }

    pub fn take(&mut self, now: Instant) -> Option<Ack> {
        self.due = None;
        self.gap_repeats = self.gap_repeats.saturating_sub(1);
        let newest = self.runs.first_mut()?;
        let largest = newest.high;
        newest.repeats = GAP_REPEATS;
        if largest.wrapping_sub(newest.low) > REACH {
            newest.low = largest.wrapping_sub(REACH);
            self.runs.truncate(1);
        }
        // If too many have news the longest go first, as they settle the most frames.
        let mut shortest = 1;
        let with_news = |shortest| {
            self.runs[1..]
                .iter()
                .filter(move |span| span.repeats > 0 && span.len() >= shortest)
        };
        while with_news(shortest).count() >= MAX_RUNS && with_news(2 * shortest).next().is_some() {
            shortest *= 2;
        }
        let runs = self.runs.iter_mut().filter_map(|span| {
            let is_told = span.high == largest || span.repeats > 0 && span.len() >= shortest;
            let below = largest
                .wrapping_sub(span.high)
                .try_into()
                .ok()
                .filter(|_| is_told)?;
            span.repeats -= 1;
            Some(Run {
                below,
                length: span.len() as u16,
            })
        });
        let delay = ((now - self.largest_at).as_micros() / 256).min(UNKNOWN_DELAY.into()) as u8;
        Some(Ack::new(largest, stamp(self.largest_at), delay, runs))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn exactly_what_arrived_is_acknowledged_in_any_order_across_the_wrap() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..500 {
            let first = u32::MAX - 7;
            let arrived: Vec<u32> = (0..12)
                .map(|_| first.wrapping_add(random.u32(..15)))
                .collect();
            let mut receiver = ReceivedFrames::default();
            arrived
                .iter()
                .for_each(|&number| receiver.record(Instant::ZERO, number, AckPolicy::Soon));
            let ack = receiver.take(Instant::ZERO).unwrap();
            for number in (0..20).map(|offset| (first - 2).wrapping_add(offset)) {
                assert_eq!(ack.covers(number), arrived.contains(&number), "{arrived:?}");
            }
        }
    }

    #[test]
    fn a_restarted_sender_is_followed_wherever_it_begins() {
        for (restart, pause) in [(4_000_000_000, 0), (999_990, 2)] {
            let (mut receiver, now) = (ReceivedFrames::default(), Instant::ZERO);
            receiver.record(now, 1_000_000, AckPolicy::Soon);
            receiver.record(now + Duration::from_secs(pause), restart, AckPolicy::Soon);
            assert_eq!(receiver.take(now).unwrap().largest, restart);
        }
    }
}
