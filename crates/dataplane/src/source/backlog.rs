//! The packets that wait at their source for one destination.

use mpolsr_wire::{Instant, ip};

use crate::config::Scheduler;
use crate::counters::{Count, Reason};
use crate::forward::REVIEW_PERIOD;
use crate::pool::Frame;
use crate::queue::{CodelParameters, FairQueue, Verdict};
use crate::shared::{Purpose, Shared};

/// What a packet waits for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    /// Only a valid route.
    Direct,
    /// Room on a path, too.
    Paced,
}

impl Class {
    #[inline]
    pub fn of(scheduler: Scheduler) -> Self {
        match scheduler {
            Scheduler::Adaptive => Self::Paced,
            _ => Self::Direct,
        }
    }
}

#[derive(Debug, Default)]
pub struct Backlog {
    direct: FairQueue,
    paced: FairQueue,
    /// Packets queued until then waited for a route or for lost feedback, not in congestion.
    stalled_until: Instant,
    /// When packets without a route are next looked at.
    review_at: Instant,
}

impl Backlog {
    pub fn is_empty(&self) -> bool {
        self.direct.is_empty() && self.paced.is_empty()
    }

    /// The packets of [`Class::Paced`].
    #[inline]
    pub fn paced_len(&self) -> usize {
        self.paced.len()
    }

    #[inline]
    fn queue(&mut self, class: Class) -> &mut FairQueue {
        match class {
            Class::Direct => &mut self.direct,
            Class::Paced => &mut self.paced,
        }
    }

    #[inline]
    pub fn push(&mut self, class: Class, flow: u32, frame: Frame) {
        self.queue(class).push(flow, frame);
    }

    /// Queues a packet that enters here. If the queue or the memory for its `purpose` is full, packets
    /// of the longest flow make room for it.
    #[inline]
    pub fn admit(
        &mut self,
        class: Class,
        flow: u32,
        frame: Frame,
        purpose: Purpose,
        shared: &mut Shared,
    ) {
        let (queue, used_before) = (self.queue(class), shared.pool.used() - frame.charge());
        queue.push(flow, frame);
        while (queue.len() > shared.queue_limit() || !shared.has_memory(purpose))
            && shared.pool.used() > used_before
            && let Some(victim) = queue.take_from_longest()
        {
            shared.discard(victim, Reason::BufferFull);
        }
    }

    /// Notes that the packets queued so far are not to be dropped for their wait.
    pub fn note_stall(&mut self, now: Instant) {
        self.stalled_until = now;
    }

    #[inline]
    pub fn was_stalled(&self, now: Instant, frame: &Frame) -> bool {
        frame.since <= self.stalled_until && frame.since < now
    }

    #[inline]
    pub fn take_direct(&mut self) -> Option<Frame> {
        self.direct.take()
    }

    /// Any packet; those of one flow come in order.
    pub fn take_any(&mut self) -> Option<Frame> {
        self.direct.take().or_else(|| self.paced.take())
    }

    /// The next paced packet that CoDel lets through.
    #[inline]
    pub fn take_paced(
        &mut self,
        now: Instant,
        codel: CodelParameters,
        shared: &mut Shared,
    ) -> Option<Frame> {
        loop {
            let (mut frame, verdict) = self.paced.pop(now, codel)?;
            if verdict == Verdict::Send || frame.since <= self.stalled_until {
                return Some(frame);
            }
            if verdict == Verdict::Congested && ip::mark_congestion(frame.bytes_mut()) {
                shared.counters.count(Count::Marked);
                return Some(frame);
            }
            shared.discard(frame, Reason::QueueDelay);
        }
    }

    /// All packets, if it is time to look at them or that is `urgent`.
    pub fn take_for_review(&mut self, now: Instant, urgent: bool) -> Vec<(Class, Frame)> {
        let mut all = Vec::new();
        if urgent || now >= self.review_at {
            self.review_at = now + REVIEW_PERIOD;
            for class in [Class::Direct, Class::Paced] {
                let frames = std::iter::from_fn(|| self.queue(class).take());
                all.extend(frames.map(|frame| (class, frame)));
            }
        }
        all
    }

    pub fn review_deadline(&self) -> Instant {
        match self.is_empty() {
            true => Instant::NEVER,
            false => self.review_at,
        }
    }
}
