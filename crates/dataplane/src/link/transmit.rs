//! Putting a link's frames, acknowledgements and probes on the wire.

use std::time::Duration;

use mpolsr_wire::frame::{self, Ack, AckPolicy};
use mpolsr_wire::{Instant, ip};

use super::Link;
use super::ack_frequency::{Contention, is_airtime_scarce};
use super::received::LATE_ACK_DELAY;
use crate::congestion::FRAME;
use crate::counters::{Count, Reason};
use crate::pool::Frame;
use crate::queue::{self, Verdict};
use crate::shared::Shared;
use crate::world::{Io, SendError};

/// Linux's limits for one segmented send: 64 segments, and what one UDP datagram holds.
const BATCH_FRAMES: usize = 64;
const BATCH_BYTES: usize = 64_000;
/// What the session layer of a keyed mesh adds to each datagram.
const SEAL_ALLOWANCE: usize = 24;
/// The wait after a send that failed. A choice: shorter wakes more often for a full socket, longer
/// lets a quick interface run dry.
const BUSY_PAUSE: Duration = Duration::from_millis(1);
/// The outer header never claims to be ECN-capable, since a mark on it would be lost (the
/// compatibility mode of RFC 6040 section 4.1).
const DSCP_MASK: u8 = 0xfc;

/// Frames that can leave in one send.
#[derive(Debug, Default)]
pub struct Batch {
    frames: Vec<Frame>,
    bytes: usize,
    tos: u8,
}

impl Batch {
    #[inline]
    fn admits(&self, frame: &Frame, tos: u8) -> bool {
        let (Some(first), Some(last)) = (self.frames.first(), self.frames.last()) else {
            return true;
        };
        let count = self.frames.len() + 1;
        tos == self.tos
            && last.len() == first.len()
            && frame.len() <= first.len()
            && count <= BATCH_FRAMES
            && self.bytes + frame.len() + count * SEAL_ALLOWANCE <= BATCH_BYTES
    }
}

impl Link {
    /// Sends what the window allows. `Err` means that the way to the neighbour is blocked.
    pub fn transmit(
        &mut self,
        now: Instant,
        contention: Contention,
        shared: &mut Shared,
        batch: &mut Batch,
        io: &mut impl Io,
    ) -> Result<(), SendError> {
        self.collect_lost(now, shared);
        if self.has_nothing_to_send() {
            return Ok(());
        }
        // Each frame to a neighbour that has left would block the radio for all its retries.
        if self.health.is_overdue() && is_airtime_scarce(self.least_timeout(contention)) {
            return Ok(());
        }
        while now >= self.paused_until && !self.has_nothing_to_send() {
            let full =
                self.sent.bytes() + batch.bytes >= self.congestion.window() || self.sent.is_full();
            if full && shared.config.link_acks {
                self.congestion.on_limited();
                break;
            }
            let Some(frame) = self.next_frame(now, shared) else {
                break;
            };
            let tos = ip::tos(frame.payload()) & DSCP_MASK;
            let tos = if frame.header().is_notice() { 0 } else { tos };
            if !batch.admits(&frame, tos) {
                let ahead = batch.frames.len();
                let outcome = self.flush(now, contention, shared, batch, io);
                // A send that failed has put its frames back, and paused the link.
                if now < self.paused_until {
                    self.resend.insert(ahead, frame);
                    return outcome;
                }
            }
            batch.tos = tos;
            batch.bytes += frame.len();
            self.paused_until = self.pace(now, frame.len());
            batch.frames.push(frame);
        }
        self.flush(now, contention, shared, batch, io)
    }

    #[inline]
    fn has_nothing_to_send(&self) -> bool {
        self.queue.is_empty() && self.resend.is_empty()
    }

    /// Counts bytes that leave, and says when more may.
    #[inline]
    fn pace(&mut self, now: Instant, bytes: usize) -> Instant {
        let (window, estimate) = (self.congestion.window(), self.congestion.estimate());
        let resume_at = self.pacer.on_sent(now, bytes, window, estimate.base_trip());
        if resume_at.is_some() {
            self.congestion.on_limited();
        }
        resume_at.unwrap_or(now)
    }

    #[inline]
    fn next_frame(&mut self, now: Instant, shared: &mut Shared) -> Option<Frame> {
        if let Some(frame) = self.resend.pop_front() {
            return Some(frame);
        }
        let target = queue::target(shared.config.queue_target, self.congestion.in_slow_start());
        let (mut frame, verdict) = self.queue.pop(now, target)?;
        if verdict == Verdict::Congested && ip::mark_congestion(frame.payload_mut()) {
            shared.counters.count(Count::Marked);
        } else if verdict != Verdict::Send && !frame.payload().is_empty() {
            shared.counters.dropped(Reason::QueueDelay);
            frame.entomb();
        }
        Some(frame)
    }

    fn flush(
        &mut self,
        now: Instant,
        contention: Contention,
        shared: &mut Shared,
        batch: &mut Batch,
        io: &mut impl Io,
    ) -> Result<(), SendError> {
        if batch.frames.is_empty() {
            return Ok(());
        }
        let policy = self.choose_ack_policy(now, contention, shared, batch);
        self.stamp(now, policy, batch);
        let mut slices = [&[][..]; BATCH_FRAMES];
        slices
            .iter_mut()
            .zip(&batch.frames)
            .for_each(|(slice, frame)| *slice = frame.bytes());
        let outcome = io.send(self.hop.peer, batch.tos, &slices[..batch.frames.len()]);
        batch.bytes = 0;
        if let Err(error) = outcome {
            batch
                .frames
                .drain(..)
                .rev()
                .for_each(|frame| self.resend.push_front(frame));
            self.paused_until = now + BUSY_PAUSE;
            return if error == SendError::Busy {
                Ok(())
            } else {
                outcome
            };
        }
        self.frames_sent += batch.frames.len() as u64;
        if policy != AckPolicy::None {
            batch
                .frames
                .drain(..)
                .for_each(|frame| self.sent.push(now, Some(frame)));
            self.health.sent(if policy == AckPolicy::Late {
                now + LATE_ACK_DELAY
            } else {
                now
            });
        } else {
            batch
                .frames
                .drain(..)
                .for_each(|frame| shared.pool.release(frame));
        }
        Ok(())
    }

    fn choose_ack_policy(
        &mut self,
        now: Instant,
        contention: Contention,
        shared: &Shared,
        batch: &Batch,
    ) -> AckPolicy {
        if !shared.config.link_acks {
            return AckPolicy::None;
        }
        // A window that is about to close cannot wait.
        let has_room = self.sent.bytes() + batch.bytes + FRAME < self.congestion.window();
        let round_trip = self.round_trip.measured().filter(|_| has_room);
        match self
            .ack_frequency
            .on_sent(now, batch.frames.len(), round_trip, contention)
        {
            true => AckPolicy::Late,
            false => AckPolicy::Soon,
        }
    }

    /// Fills in the fields that belong to this link.
    fn stamp(&mut self, now: Instant, policy: AckPolicy, batch: &mut Batch) {
        self.unasked += batch.bytes;
        let ask = policy == AckPolicy::Soon && 2 * self.unasked >= self.congestion.window();
        if ask || policy != AckPolicy::Soon {
            self.unasked = 0;
        }
        let mut piggybacked = self.received.take_piggybacked(now);
        let (first, last) = (self.sent.next_sequence(), batch.frames.len() - 1);
        for (index, frame) in batch.frames.iter_mut().enumerate() {
            let mut header = frame.header_mut();
            header.set_answer(if ask && index == last {
                AckPolicy::Now
            } else {
                policy
            });
            header.set_link_sequence(first.wrapping_add(index as u32));
            header.set_ack(piggybacked.take().as_ref());
        }
    }

    /// Sends the acknowledgement that is due and found no frame to be piggybacked on.
    #[inline]
    pub fn send_ack(&mut self, now: Instant, shared: &mut Shared, io: &mut impl Io) {
        if self.received.due().is_some_and(|due| due <= now)
            && let Some(ack) = self.received.take(now)
            && io
                .send(self.hop.peer, 0, &[ack.emit(&mut [0; Ack::MAX_LEN])])
                .is_ok()
        {
            shared.counters.count(Count::Acks);
        }
    }

    pub fn send_probe(&mut self, now: Instant, shared: &mut Shared, io: &mut impl Io) {
        let probe = frame::probe(self.sent.next_sequence());
        let left = io.send(self.hop.peer, 0, &[&probe]) != Err(SendError::Busy);
        if left {
            self.sent.forget_old_probes();
            self.sent.push(now, None);
            shared.counters.count(Count::Probes);
        }
        self.health.probed(now, left);
    }
}
