//! One station's MAC queue and the state of the frame at its head.

use std::collections::VecDeque;
use std::time::Duration;

use mpolsr_wire::Instant;

use super::backoff::Backoff;
use super::receiver::Receiver;
use crate::medium::{Frame, Loss, Notice};
use crate::space::Signal;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Phase {
    Idle,
    /// Exactly one access event is pending.
    Contending,
    /// The head of the queue is on the air or awaits its answer.
    Exchanging,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Rts,
    Cts,
    Data,
    Ack,
}

/// One transmission. That of data carries the head of its sender's queue.
#[derive(Clone, Copy)]
pub(super) struct Burst {
    pub kind: Kind,
    pub to: Option<usize>,
    /// The duration field: how long others keep quiet afterwards.
    pub reserve: Duration,
}

pub(super) struct Station {
    pub phase: Phase,
    pub backoff: Backoff,
    /// Its backoff ended too soon after another's to notice: it sends regardless.
    pub committed: bool,
    pub receiver: Receiver,
    pub on_air: Option<Burst>,
    /// Whom the burst on the air reaches.
    pub audience: Vec<Signal>,
    queue: VecDeque<Queued>,
    /// The network allocation vector.
    reserved_until: Instant,
    bursts: u64,
    awaiting: Option<u64>,
}

struct Queued {
    frame: Frame,
    since: Instant,
    attempts: u32,
    arrived: bool,
}

impl Station {
    pub fn new() -> Self {
        Self {
            phase: Phase::Idle,
            backoff: Backoff::new(),
            committed: false,
            receiver: Receiver::default(),
            on_air: None,
            audience: Vec::new(),
            queue: VecDeque::new(),
            reserved_until: Instant::ZERO,
            bursts: 0,
            awaiting: None,
        }
    }

    pub fn queue_len(&self) -> usize {
        self.queue.len()
    }

    pub fn enqueue(&mut self, now: Instant, frame: Frame) {
        self.queue.push_back(Queued {
            frame,
            since: now,
            attempts: 0,
            arrived: false,
        });
    }

    pub fn head(&self) -> Option<&Frame> {
        self.queue.front().map(|queued| &queued.frame)
    }

    pub fn dequeue(&mut self) {
        self.queue.pop_front();
    }

    /// Drops the frames that have outlived `lifetime`.
    pub fn expire(&mut self, now: Instant, lifetime: Duration, out: &mut Vec<Notice>) {
        while let Some(old) = self
            .queue
            .pop_front_if(|queued| now - queued.since > lifetime)
        {
            if !old.arrived {
                out.push(Notice::Lost(old.frame, Loss::MacQueueExpired));
            }
        }
    }

    /// The head frame, unless its addressee has it already.
    pub fn first_arrival(&mut self) -> Option<Frame> {
        let head = self.queue.front_mut()?;
        (!std::mem::replace(&mut head.arrived, true)).then(|| head.frame.clone())
    }

    pub fn reserve(&mut self, now: Instant, until: Instant) {
        self.reserved_until = self.reserved_until.max(until);
        self.backoff.defer(now, until);
    }

    pub fn is_reserved(&self, now: Instant) -> bool {
        now < self.reserved_until
    }

    /// Starts to wait for an ACK or CTS, and names the wait for its timeout.
    pub fn await_answer(&mut self) -> u64 {
        self.bursts += 1;
        *self.awaiting.insert(self.bursts)
    }

    pub fn take_answer(&mut self) -> bool {
        self.awaiting.take().is_some()
    }

    /// If `burst` is still unanswered: how many attempts the head frame has now had.
    pub fn miss_answer(&mut self, burst: u64) -> Option<u32> {
        self.awaiting.take_if(|awaited| *awaited == burst)?;
        let head = self.queue.front_mut()?;
        head.attempts += 1;
        Some(head.attempts)
    }

    /// Abandons the head frame. A MAC that `reports` hands it back, with all else that waits for
    /// the same neighbour.
    pub fn give_up(&mut self, reports: bool, out: &mut Vec<Notice>) {
        let Some(head) = self.queue.pop_front() else {
            return;
        };
        if reports {
            let to = head.frame.to;
            let mut frames = vec![head.frame];
            self.queue.retain(|queued| {
                if queued.frame.to == to {
                    frames.push(queued.frame.clone());
                }
                queued.frame.to != to
            });
            out.push(Notice::Returned(frames));
        } else if !head.arrived {
            out.push(Notice::Lost(head.frame, Loss::MacRetryLimit));
        }
    }
}
