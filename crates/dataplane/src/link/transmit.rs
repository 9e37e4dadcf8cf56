//! Putting a link's frames and acknowledgements on the wire.

use std::time::Duration;

use mpolsr_wire::frame::{self, Ack, AckPolicy, Header, Piece};
use mpolsr_wire::{Instant, ip};

use super::received::{ACK_DELAY, ack_delay};
use super::{Link, mtu};
use crate::congestion::Target;
use crate::counters::{Count, Reason};
use crate::pool::Frame;
use crate::queue::Verdict;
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

/// Above this many bytes a second, the copy that makes a frame compact costs more than its 1% gains.
const COMPACT_BELOW: f64 = 30e6;

/// Frames that can leave in one send.
#[derive(Debug, Default)]
pub struct Batch {
    frames: Vec<Frame>,
    bytes: usize,
    tos: u8,
    /// The largest datagram.
    pub room: usize,
    /// Whether the frames go in one datagram, and the memory for that.
    is_bundle: bool,
    bundle: Vec<u8>,
    /// The memory for their compact forms.
    compact: Vec<u8>,
    /// And that for their pieces, or a padded probe.
    scratch: Vec<u8>,
}

impl Batch {
    #[inline]
    fn admits(&mut self, frame: &Frame, tos: u8, may_bundle: bool) -> bool {
        let (Some(first), Some(last)) = (self.frames.first(), self.frames.last()) else {
            return true;
        };
        let count = self.frames.len() + 1;
        let fits = frame::bundle_len(count, self.bytes + frame.len()) <= self.room;
        if self.is_bundle || may_bundle && fits && tos == self.tos {
            self.is_bundle = true;
            return fits && tos == self.tos && count <= BATCH_FRAMES;
        }
        tos == self.tos
            && last.len() == first.len()
            && frame.len() <= first.len()
            && count <= BATCH_FRAMES
            && self.bytes + frame.len() + count * SEAL_ALLOWANCE <= BATCH_BYTES
    }
}

/// Replaces all `frames` by their compact forms, or none, so that equal lengths stay equal.
#[inline]
fn compact_all<'a>(frames: &mut [&'a [u8]], memory: &'a mut Vec<u8>) {
    let keeps_ack = Header::trusted(frames[0]).ack(0).is_some();
    memory.clear();
    if frames
        .iter()
        .all(|it| frame::compact(it, keeps_ack, memory))
    {
        let whole: usize = frames.iter().map(|frame| frame.len()).sum();
        let (saved, mut rest) = ((whole - memory.len()) / frames.len(), &memory[..]);
        for frame in frames {
            (*frame, rest) = rest.split_at(frame.len() - saved);
        }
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
        if self.port.is_probe_due() {
            self.send_bare_probe(now, shared, io);
        }
        if let Some(size) = self.mtu.next_probe() {
            self.send_padded_probe(now, size, shared, &mut batch.scratch, io);
        }
        if self.has_nothing_to_send() {
            return Ok(());
        }
        // Each frame to a neighbour that has left would block the radio for all its retries.
        if self.is_dear() && self.health.is_late(now, &self.round_trip) {
            return Ok(());
        }
        while now >= self.paused_until && !self.has_nothing_to_send() {
            let full = self.sent.bytes() + batch.bytes >= self.window() || self.sent.is_full();
            if full && shared.config.link_acks {
                self.congestion.on_limited();
                break;
            }
            let Some(frame) = self.next_frame(now, shared) else {
                break;
            };
            // A neighbour without the link extensions cannot join pieces.
            let is_too_large = |limit| frame.len() > limit;
            if !self.is_extended && self.mtu.settled_limit().is_some_and(is_too_large) {
                self.refused.push(frame);
                continue;
            }
            let tos = ip::tos(frame.payload()) & DSCP_MASK;
            let tos = if frame.header().is_notice() { 0 } else { tos };
            if !batch.admits(&frame, tos, self.may_bundle()) {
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
            self.paused_until = self.pace(now, frame.len());
            batch.frames.push(frame);
        }
        // While the radio sends a small datagram, more small frames may gather for the next.
        if (1..batch.room / 2).contains(&batch.bytes) && self.may_bundle() {
            let frame_time = self.estimate.frame_time().unwrap_or_default();
            self.paused_until = self.paused_until.max(now + frame_time.min(ACK_DELAY));
        }
        self.flush(now, shared, batch, io)
    }

    #[inline]
    fn may_bundle(&self) -> bool {
        self.is_extended && self.is_dear()
    }

    #[inline]
    fn has_nothing_to_send(&self) -> bool {
        self.queue.is_empty() && self.resend.is_empty()
    }

    /// Counts bytes that leave, and says when more may.
    #[inline]
    fn pace(&mut self, now: Instant, bytes: usize) -> Instant {
        // A late acknowledgement makes no long way.
        let base_trip = self
            .congestion
            .estimate()
            .base_trip()
            .min(2 * self.round_trip.least() + ACK_DELAY);
        let resume_at = self.pacer.on_sent(now, bytes, self.window(), base_trip);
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
        let mut codel = Target::of(&shared.config, self.is_dear())
            .for_queue(self.congestion.in_slow_start(), self.round_trip.least());
        // It may queue for as long as a slower link lags: its frames would wait anyway.
        codel.target += self
            .head_start
            .min(shared.config.longest_head_of_line_delay());
        let (mut frame, verdict) = self.queue.pop(now, codel)?;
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
        let lazy = self.is_dear().then(|| self.lazy_policy(now));
        let policy = match shared.config.link_acks {
            true => self.ack_frequency.on_sent(
                now,
                batch.frames.len(),
                batch.bytes,
                self.window(),
                lazy,
            ),
            false => AckPolicy::None,
        };
        self.stamp(now, policy, lazy.filter(|_| shared.config.link_acks), batch);
        let (is_bundle, bundle_len) = (
            batch.is_bundle,
            frame::bundle_len(batch.frames.len(), batch.bytes),
        );
        for frame in &mut batch.frames {
            let length = if is_bundle { bundle_len } else { frame.len() };
            frame.datagram_len = length.min(batch.room) as u16;
        }
        let outcome = self.send_batch(now, shared, batch, io);
        let bytes = std::mem::take(&mut batch.bytes);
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
        self.outgoing.count(now, bytes);
        self.frames_sent += batch.frames.len() as u64;
        self.estimate.count_datagrams(batch.frames.len());
        if shared.config.link_acks {
            batch
                .frames
                .drain(..)
                .for_each(|frame| self.sent.push(now, Some(frame)));
            // The probe timeout allows for an acknowledgement that was asked for.
            let wait = if Some(policy) == lazy {
                ack_delay(policy)
            } else {
                Duration::ZERO
            };
            self.health.sent(now + wait);
        } else {
            batch
                .frames
                .drain(..)
                .for_each(|frame| shared.pool.release(frame));
        }
        Ok(())
    }

    /// An acknowledgement that the header cannot hold goes along if there is room.
    #[inline]
    fn send_batch(
        &mut self,
        now: Instant,
        shared: &Shared,
        batch: &mut Batch,
        io: &mut impl Io,
    ) -> Result<(), SendError> {
        let (count, mut slices) = (batch.frames.len(), [&[][..]; BATCH_FRAMES]);
        let frames = &mut slices[..count];
        for (slice, frame) in frames.iter_mut().zip(&batch.frames) {
            *slice = frame.bytes();
        }
        if self.is_extended && self.traffic.rate(now) < COMPACT_BELOW {
            compact_all(frames, &mut batch.compact);
        }
        let takes_ack = self.received.due().is_some()
            && self.may_bundle()
            && frame::bundle_len(count + 1, batch.bytes + Ack::MAX_LEN) <= batch.room;
        if std::mem::take(&mut batch.is_bundle) || takes_ack {
            let (ack, mut buffer) = (
                takes_ack.then(|| self.take_ack(now, shared)).flatten(),
                [0; Ack::MAX_LEN],
            );
            frame::bundle(
                frames
                    .iter()
                    .copied()
                    .chain(ack.map(|ack| ack.emit(&mut buffer))),
                &mut batch.bundle,
            );
            return io.send(self.hop.peer, batch.tos, &[&batch.bundle]);
        }
        if frames[0].len() > batch.room && self.is_extended {
            let (tos, room) = (batch.tos, batch.room.max(mtu::LEAST));
            let mut frames = frames.iter();
            return frames
                .try_for_each(|it| self.send_pieces(it, tos, room, &mut batch.scratch, io));
        }
        io.send(self.hop.peer, batch.tos, frames)
    }

    #[cold]
    fn send_pieces(
        &mut self,
        whole: &[u8],
        tos: u8,
        room: usize,
        memory: &mut Vec<u8>,
        io: &mut impl Io,
    ) -> Result<(), SendError> {
        self.last_split = self.last_split.wrapping_add(1);
        let Some(mut pieces) = Piece::split(whole, self.last_split, room) else {
            return io.send(self.hop.peer, tos, &[whole]);
        };
        pieces.try_for_each(|piece| {
            memory.clear();
            piece.emit(memory);
            io.send(self.hop.peer, tos, &[memory])
        })
    }

    /// Fills in the fields that belong to this link. Only the last frame asks, so that one
    /// acknowledgement covers them all.
    fn stamp(
        &mut self,
        now: Instant,
        policy: AckPolicy,
        lazy: Option<AckPolicy>,
        batch: &mut Batch,
    ) {
        let others = match policy {
            AckPolicy::Now => AckPolicy::Soon,
            _ => lazy.unwrap_or(policy),
        };
        let mut piggybacked = self.received.take_piggybacked(now);
        let (first, last) = (self.sent.next_sequence(), batch.frames.len() - 1);
        for (index, frame) in batch.frames.iter_mut().enumerate() {
            let mut header = frame.header_mut();
            header.set_answer(if index == last { policy } else { others });
            header.set_link_sequence(first.wrapping_add(index as u32));
            header.set_ack(piggybacked.take().as_ref());
        }
    }

    /// A node that keeps no frames numbers none, so it must not be taken to know the extensions.
    fn take_ack(&mut self, now: Instant, shared: &Shared) -> Option<Ack> {
        let mut ack = self.received.take(now)?;
        ack.extended = shared.config.link_acks;
        Some(ack)
    }

    /// Sends the acknowledgement that is due and found no frame to be piggybacked on.
    #[inline]
    pub fn send_ack(&mut self, now: Instant, shared: &mut Shared, io: &mut impl Io) {
        if self.received.due().is_some_and(|due| due <= now)
            && let Some(ack) = self.take_ack(now, shared)
            && io
                .send(self.hop.peer, 0, &[ack.emit(&mut [0; Ack::MAX_LEN])])
                .is_ok()
        {
            shared.counters.count(Count::Acks);
            self.estimate.count_datagrams(1);
        }
    }
}
