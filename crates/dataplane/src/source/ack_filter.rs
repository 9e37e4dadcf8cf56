//! Leaves out TCP ACKs that the next one supersedes (RFC 3449 section 5.2.1).
//!
//! On a radio an ACK costs nearly as much airtime as a quick data frame. ACKs queue in the driver,
//! out of reach, so one of a steady train waits here a moment for its successor. Whatever says more
//! than a higher number passes at once: data, flags, SACK blocks, a duplicate.

use std::time::Duration;

use mpolsr_wire::Instant;
use mpolsr_wire::ip::PureAck;

use crate::counters::Count;
use crate::pool::Frame;
use crate::shared::{Purpose, Shared};

/// A bound on the work for each packet. Further flows to one node keep all their ACKs.
const MAX_TRAINS: usize = 8;
/// An ACK goes when it acknowledges this much more than the last that went: 14 full segments. From
/// the seeded table, which gains nothing from more.
const STRETCH: u32 = 19_500;
/// A train keeps all its ACKs for this many bytes: the first two rounds of slow start, and some.
const YOUTH: u32 = 52_000;
/// The longest that one waits: under Linux's delayed ACK of 40 ms, which senders allow for.
const LONGEST_WAIT: Duration = Duration::from_millis(30);

/// The ACKs of one flow that follow each other closely.
#[derive(Debug)]
struct Train {
    flow: u32,
    first: PureAck,
    last: PureAck,
    last_at: Instant,
    /// The last that went, and the one that waits until it is `due`.
    sent: PureAck,
    held: Option<Frame>,
    due: Instant,
}

#[derive(Debug, Default)]
pub struct AckFilter {
    trains: Vec<Train>,
}

impl AckFilter {
    /// Takes a packet of `flow`, and gives those that are to leave now, in order.
    pub fn offer(
        &mut self,
        now: Instant,
        flow: u32,
        frame: Frame,
        shared: &mut Shared,
    ) -> [Option<Frame>; 2] {
        let ack = PureAck::parse(frame.bytes());
        self.trains
            .retain(|train| train.held.is_some() || now - train.last_at < 8 * LONGEST_WAIT);
        let Some(index) = self.trains.iter().position(|train| train.flow == flow) else {
            if let Some(ack) = ack.filter(|_| self.trains.len() < MAX_TRAINS) {
                self.trains.push(Train {
                    flow,
                    first: ack,
                    last: ack,
                    last_at: now,
                    sent: ack,
                    held: None,
                    due: now,
                });
            }
            return [None, Some(frame)];
        };
        let train = &mut self.trains[index];
        let Some(ack) = ack.filter(|ack| ack.gain_over(&train.last).is_some()) else {
            return [self.trains.swap_remove(index).held, Some(frame)];
        };
        (train.last, train.last_at) = (ack, now);
        match train.held.take() {
            Some(superseded) => {
                shared.counters.count(Count::AcksFiltered);
                shared.pool.release(superseded);
            }
            None => train.due = now + LONGEST_WAIT,
        }
        // At first, and after a loss, the sender's window is small and each ACK counts.
        let is_young = ack.gain_over(&train.first).is_some_and(|gain| gain < YOUTH);
        if is_young
            || !shared.has_memory(Purpose::Sending)
            || ack
                .gain_over(&train.sent)
                .is_none_or(|gain| gain >= STRETCH)
        {
            train.sent = ack;
            return [None, Some(frame)];
        }
        train.held = Some(frame);
        [None, None]
    }

    /// An ACK that has waited long enough, and its flow.
    pub fn take_due(&mut self, now: Instant) -> Option<(u32, Frame)> {
        let mut trains = self.trains.iter_mut();
        let train = trains.find(|train| train.held.is_some() && train.due <= now)?;
        train.sent = train.last;
        Some((train.flow, train.held.take()?))
    }

    /// Makes those that wait due.
    pub fn hurry(&mut self, now: Instant) {
        self.trains.iter_mut().for_each(|train| train.due = now);
    }

    pub fn deadline(&self) -> Instant {
        let holding = self.trains.iter().filter(|train| train.held.is_some());
        holding
            .map(|train| train.due)
            .min()
            .unwrap_or(Instant::NEVER)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Config;

    const ACK: u8 = 0x10;
    const FIN_ACK: u8 = 0x11;
    const SEGMENT: u32 = 1400;

    struct Rig(AckFilter, Shared);

    impl Rig {
        fn new() -> Self {
            Self(AckFilter::default(), Shared::new(Config::default(), 0))
        }

        /// One whose train is steady, and the ACK that waits in it.
        fn holding() -> (Self, u32) {
            let mut rig = Self::new();
            let held = (1..200).find(|&n| rig.offer(n, ACK).is_empty() && n > 100);
            (rig, held.unwrap())
        }

        /// Offers an ACK of so many segments, and gives those that leave.
        fn offer(&mut self, segments: u32, flags: u8) -> Vec<u32> {
            self.offer_of(7, segments, flags)
        }

        fn offer_of(&mut self, flow: u32, segments: u32, flags: u8) -> Vec<u32> {
            let mut packet = [0; 40];
            packet[..10].copy_from_slice(&[0x45, 0, 0, 40, 0, 0, 0, 0, 64, 6]);
            packet[28..32].copy_from_slice(&(segments * SEGMENT).to_be_bytes());
            (packet[32], packet[33]) = (0x50, flags);
            let frame = self.1.pool.frame(Instant::ZERO, &packet, &[]);
            let leaving = self.0.offer(Instant::ZERO, flow, frame, &mut self.1);
            leaving.iter().flatten().map(segments_of).collect()
        }
    }

    fn segments_of(frame: &Frame) -> u32 {
        u32::from_be_bytes(frame.bytes()[28..32].try_into().unwrap()) / SEGMENT
    }

    #[test]
    fn a_young_train_keeps_all_its_acks_and_a_steady_one_a_fourteenth() {
        let mut rig = Rig::new();
        let mut leaving =
            |range: std::ops::Range<u32>| range.flat_map(|n| rig.offer(n, ACK)).count();
        assert_eq!(leaving(0..30), 30);
        leaving(30..100);
        assert_eq!(leaving(100..240), 10);
    }

    #[test]
    fn a_duplicate_or_a_flag_passes_at_once_behind_the_ack_that_waited() {
        let (mut rig, held) = Rig::holding();
        assert_eq!(rig.offer(held, ACK), [held, held]);
        assert_eq!(rig.offer(held, ACK), [held]);
        let (mut rig, held) = Rig::holding();
        assert_eq!(rig.offer(held + 1, FIN_ACK), [held, held + 1]);
    }

    #[test]
    fn of_ten_times_too_many_flows_the_further_ones_keep_all_their_acks() {
        let mut rig = Rig::new();
        let mut leaving = [0; 10 * MAX_TRAINS];
        for segments in 0..200 {
            for (flow, count) in (0..).zip(&mut leaving) {
                *count += rig.offer_of(flow, segments, ACK).len();
            }
        }
        let filtered = leaving.iter().filter(|&&count| count < 200);
        assert_eq!(filtered.count(), MAX_TRAINS);
    }

    #[test]
    fn the_last_ack_of_a_train_leaves_in_time() {
        let (mut rig, held) = Rig::holding();
        assert_eq!(rig.0.deadline(), Instant::ZERO + LONGEST_WAIT);
        assert!(rig.0.take_due(Instant::ZERO).is_none());
        let (_, frame) = rig.0.take_due(Instant::ZERO + LONGEST_WAIT).unwrap();
        assert_eq!(
            (segments_of(&frame), rig.0.deadline()),
            (held, Instant::NEVER)
        );
    }
}
