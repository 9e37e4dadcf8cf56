//! The frames that a neighbour has not acknowledged yet.
//!
//! Loss detection follows QUIC. A number is never used twice, so each acknowledgement times one
//! transmission (RFC 9002 section 4.2). A frame is lost when a later one has arrived and a round
//! trip has passed, with an adaptive allowance for reordering (section 6.1.2). Silence alone never
//! causes a retransmission, so retransmissions never feed a queue.

use std::collections::VecDeque;
use std::time::Duration;

use mpolsr_wire::Instant;
use mpolsr_wire::frame::Ack;

use crate::pool::{Frame, Pool};

/// Well inside the half of the numbers that a piggybacked acknowledgement can tell apart.
const MAX_ENTRIES: usize = 8192;
/// What a needless retransmission adds to the allowance for reordering, besides doubling it. A
/// choice, equal to the timer granularity of RFC 9002 section 6.1.2.
const REORDERING_STEP: Duration = Duration::from_millis(1);

#[derive(Debug)]
struct Sent {
    at: Instant,
    /// Absent for a probe, and once acknowledged or taken back.
    frame: Option<Frame>,
}

/// What an acknowledgement of a new largest number tells.
#[derive(Clone, Copy, Debug)]
pub struct Progress {
    pub sent_at: Instant,
    pub bytes: usize,
    pub frames: usize,
    /// The longest datagram among them.
    pub longest: usize,
    /// How long the oldest of them has waited, unless it was lost.
    pub silence: Duration,
}

#[derive(Debug, Default)]
pub struct SentFrames {
    /// The number of the first entry.
    first: u32,
    entries: VecDeque<Sent>,
    /// How many entries lie at or below the largest number acknowledged.
    overtaken: usize,
    bytes: usize,
    /// Acknowledged since the last [`Progress`].
    delivered: usize,
    latest_round_trip: Duration,
    /// How much later than its successor a frame may arrive.
    reordering: Duration,
    last_lost: Option<u32>,
}

impl SentFrames {
    pub fn starting_at(first: u32) -> Self {
        Self {
            first,
            ..Self::default()
        }
    }

    #[inline]
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.entries.len() >= MAX_ENTRIES
    }

    /// Whether a frame that was sent after all acknowledged ones awaits its own.
    pub fn awaits_ack(&self) -> bool {
        self.bytes > 0 && self.entries.len() > self.overtaken
    }

    #[inline]
    pub fn next_sequence(&self) -> u32 {
        self.first.wrapping_add(self.entries.len() as u32)
    }

    /// Enters a frame or a probe under [`Self::next_sequence`].
    #[inline]
    pub fn push(&mut self, now: Instant, frame: Option<Frame>) {
        self.bytes += frame.as_ref().map_or(0, Frame::len);
        self.entries.push_back(Sent { at: now, frame });
    }

    pub fn acknowledge(&mut self, now: Instant, ack: &Ack, pool: &mut Pool) -> Option<Progress> {
        if self
            .last_lost
            .take_if(|&mut number| ack.covers(number))
            .is_some()
        {
            self.reordering =
                (2 * self.reordering + REORDERING_STEP).min(2 * self.latest_round_trip);
        }
        let largest = ack.largest.wrapping_sub(self.first) as usize;
        let sent_at = self.entries.get(largest)?.at;
        let (mut frames, mut longest) = (0, 0);
        for run in ack.runs() {
            let end = (largest + 1).saturating_sub(run.below.into());
            let run = self
                .entries
                .range_mut(end.saturating_sub(run.length.into())..end);
            for frame in run.filter_map(|sent| sent.frame.take()) {
                self.bytes -= frame.len();
                self.delivered += frame.len();
                frames += 1;
                longest = frame.datagram_len.max(longest);
                pool.release(frame);
            }
        }
        (largest >= self.overtaken).then(|| {
            let oldest = std::mem::replace(&mut self.overtaken, largest + 1);
            let silence = match ack.covers(self.first.wrapping_add(oldest as u32)) {
                true => now - self.entries[oldest].at,
                false => Duration::ZERO,
            };
            self.latest_round_trip = now - sent_at;
            Progress {
                sent_at,
                bytes: std::mem::take(&mut self.delivered),
                frames,
                longest: longest.into(),
                silence,
            }
        })
    }

    /// When the oldest overtaken frame will count as lost.
    pub fn loss_deadline(&self) -> Option<Instant> {
        let oldest = self.entries.front().filter(|_| self.overtaken > 0)?;
        Some(oldest.at + self.latest_round_trip + self.reordering)
    }

    /// Forgets what is settled, up to the next lost frame, which it gives back.
    pub fn take_lost(&mut self, now: Instant) -> Option<Frame> {
        while let Some(deadline) = self.loss_deadline() {
            if self.entries[0].frame.is_some() && now < deadline {
                break;
            }
            let number = self.first;
            if let Some(frame) = self.pop() {
                self.last_lost = Some(number);
                self.reordering -= self.reordering / 256;
                return Some(frame);
            }
        }
        None
    }

    fn pop(&mut self) -> Option<Frame> {
        let sent = self.entries.pop_front()?;
        self.first = self.first.wrapping_add(1);
        self.overtaken = self.overtaken.saturating_sub(1);
        sent.frame.inspect(|frame| self.bytes -= frame.len())
    }

    /// Gives back every frame, the oldest first. A late acknowledgement of one still shows life.
    pub fn take_all(&mut self) -> impl Iterator<Item = Frame> {
        self.bytes = 0;
        self.entries.iter_mut().filter_map(|sent| sent.frame.take())
    }

    /// Forgets all but the last few probes of a link that has no frames under way.
    pub fn forget_old_probes(&mut self) {
        while self.bytes == 0 && self.entries.len() > 64 {
            self.pop();
        }
    }
}
