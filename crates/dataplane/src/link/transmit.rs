//! Putting a link's frames, acknowledgements and probes on the wire.

use std::time::Duration;

use mpolsr_wire::frame::{self, Ack, Answer};
use mpolsr_wire::{Instant, ip};

use super::pace::is_thrifty;
use super::receiver::LATE_ACK_DELAY;
use super::{Link, Shared};
use crate::counters::{Count, Reason};
use crate::pool::Frame;
use crate::queue::{self, Verdict};
use crate::window::FRAME;
use crate::world::{Io, SendError};

/// The kernel's limits for one segmented send, with room for sealing.
const BATCH_FRAMES: usize = 64;
const BATCH_BYTES: usize = 64_000;
const SEAL_ALLOWANCE: usize = 24;
const BUSY_PAUSE: Duration = Duration::from_millis(1);
/// The outer header never claims to be ECN-capable: a mark on it would be lost.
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
        shared: &mut Shared,
        batch: &mut Batch,
        io: &mut impl Io,
    ) -> Result<(), SendError> {
        self.collect_lost(now, shared);
        // Each frame to a neighbour that has left would block the radio for all its retries.
        if self.health.is_overdue() && is_thrifty(self.patience(shared.contention)) {
            return Ok(());
        }
        while now >= self.paused_until && !(self.queue.is_empty() && self.resend.is_empty()) {
            let full =
                self.flight.bytes() + batch.bytes >= self.window.size() || self.flight.is_full();
            if full && shared.config.link_acks {
                self.window.limited();
                break;
            }
            let Some(frame) = self.next_frame(now, shared) else {
                break;
            };
            let tos = ip::tos(frame.payload()) & DSCP_MASK;
            let tos = if frame.header().is_notice() { 0 } else { tos };
            if !batch.admits(&frame, tos) {
                let ahead = batch.frames.len();
                let outcome = self.flush(now, shared, batch, io);
                // A send that failed has put its frames back, and paused the link.
                if now < self.paused_until {
                    self.resend.insert(ahead, frame);
                    return outcome;
                }
            }
            batch.tos = tos;
            batch.bytes += frame.len();
            self.paused_until = self.window.pace(now, frame.len());
            batch.frames.push(frame);
        }
        self.flush(now, shared, batch, io)
    }

    #[inline]
    fn next_frame(&mut self, now: Instant, shared: &mut Shared) -> Option<Frame> {
        if let Some(frame) = self.resend.pop_front() {
            return Some(frame);
        }
        let target = queue::target(shared.config.queue_target, self.window.is_opening());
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
        shared: &mut Shared,
        batch: &mut Batch,
        io: &mut impl Io,
    ) -> Result<(), SendError> {
        if batch.frames.is_empty() {
            return Ok(());
        }
        let answer = self.choose_answer(now, shared, batch);
        self.stamp(now, answer, batch);
        let mut slices = [&[][..]; BATCH_FRAMES];
        slices
            .iter_mut()
            .zip(&batch.frames)
            .for_each(|(slice, frame)| *slice = frame.bytes());
        let outcome = io.send(self.peer, batch.tos, &slices[..batch.frames.len()]);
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
        if answer != Answer::None {
            batch
                .frames
                .drain(..)
                .for_each(|frame| self.flight.push(now, Some(frame)));
            self.health.sent(if answer == Answer::Late {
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

    fn choose_answer(&mut self, now: Instant, shared: &Shared, batch: &Batch) -> Answer {
        if !shared.config.link_acks {
            return Answer::None;
        }
        // A window that is about to close cannot wait.
        let has_room = self.flight.bytes() + batch.bytes + FRAME < self.window.size();
        let round_trip = self.round_trip.measured().filter(|_| has_room);
        match self
            .pace
            .send(now, batch.frames.len(), round_trip, shared.contention)
        {
            true => Answer::Late,
            false => Answer::Soon,
        }
    }

    /// Fills in the fields that belong to this link.
    fn stamp(&mut self, now: Instant, answer: Answer, batch: &mut Batch) {
        self.unasked += batch.bytes;
        let ask = answer == Answer::Soon && 2 * self.unasked >= self.window.size();
        if ask || answer != Answer::Soon {
            self.unasked = 0;
        }
        let mut riding = self.receiver.take_riding(now);
        let (first, last) = (self.flight.next_sequence(), batch.frames.len() - 1);
        for (index, frame) in batch.frames.iter_mut().enumerate() {
            let mut header = frame.header_mut();
            header.set_answer(if ask && index == last {
                Answer::Now
            } else {
                answer
            });
            header.set_link_sequence(first.wrapping_add(index as u32));
            header.set_ack(riding.take().as_ref());
        }
    }

    /// Sends the acknowledgement that is due and found no frame to ride on.
    pub fn send_ack(&mut self, now: Instant, shared: &mut Shared, io: &mut impl Io) {
        if self.receiver.due().is_some_and(|due| due <= now)
            && let Some(ack) = self.receiver.take(now)
            && io
                .send(self.peer, 0, &[ack.emit(&mut [0; Ack::MAX_LEN])])
                .is_ok()
        {
            shared.counters.count(Count::Acks);
        }
    }

    pub fn send_probe(&mut self, now: Instant, shared: &mut Shared, io: &mut impl Io) {
        let probe = frame::probe(self.flight.next_sequence());
        let left = io.send(self.peer, 0, &[&probe]) != Err(SendError::Busy);
        if left {
            self.flight.forget_old_probes();
            self.flight.push(now, None);
            shared.counters.count(Count::Probes);
        }
        self.health.probed(now, left);
    }
}
