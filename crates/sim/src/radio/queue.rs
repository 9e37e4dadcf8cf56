//! A radio's transmit queues, and what has become of each frame in them.
//!
//! An 802.11b radio has one queue. A later one has a queue for each station and serves the one
//! that has had the least airtime, as mac80211 does (Høiland-Jørgensen et al., USENIX ATC 2017).
//! A frame stays until those before it are settled, so the queue is its receiver's reordering
//! buffer too.

use std::collections::VecDeque;
use std::time::Duration;

use mpolsr_scenario::{Modulation, Radio, Standard};
use mpolsr_wire::Instant;

use super::phy;
use crate::medium::{Frame, Loss, Notice};

/// The frames that a compressed block ACK covers.
const BLOCK_ACK_WINDOW: usize = 64;

pub(super) struct Queues {
    radio: Radio,
    queues: Vec<Queue>,
    /// The queue in service.
    current: usize,
    /// The positions there of the frames in the present transmission.
    batch: Vec<usize>,
}

#[derive(Default)]
struct Queue {
    station: Option<usize>,
    frames: VecDeque<Queued>,
    airtime: Duration,
}

struct Queued {
    frame: Frame,
    since: Instant,
    /// Transmissions in a row that got no answer at all.
    failures: u32,
    arrived: bool,
    handed_up: bool,
    /// Acknowledged or given up.
    settled: bool,
}

impl Queue {
    /// Hands up what no missing frame holds back any more, and forgets what is settled.
    fn release(&mut self, out: &mut Vec<Notice>) {
        let passable = |queued: &&mut Queued| queued.arrived || queued.settled;
        for queued in self.frames.iter_mut().take_while(passable) {
            if let (true, Some(to)) = (queued.arrived && !queued.handed_up, queued.frame.to) {
                queued.handed_up = true;
                out.push(Notice::Received(to, queued.frame.clone()));
            }
        }
        while self.frames.pop_front_if(|queued| queued.settled).is_some() {}
    }
}

impl Queues {
    pub fn new(radio: Radio) -> Self {
        Self {
            radio,
            queues: vec![Queue::default()],
            current: 0,
            batch: Vec::new(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.queues.iter().all(|queue| queue.frames.is_empty())
    }

    /// When all is full the longest queue loses its last frame, which may be this one.
    pub fn push(&mut self, now: Instant, frame: Frame) -> Option<Frame> {
        let index = self.queue_for(frame.to);
        let lengths = self.queues.iter().map(|queue| queue.frames.len());
        let mut dropped = None;
        if lengths.clone().sum::<usize>() >= self.radio.queue {
            let (length, longest) = lengths.zip(0..).max()?;
            // Frames within the window may be on the air.
            let spared = if longest == self.current {
                BLOCK_ACK_WINDOW
            } else {
                0
            };
            if length <= spared.max(self.queues[index].frames.len()) {
                return Some(frame);
            }
            let untouched = |queued: &mut Queued| !queued.arrived && !queued.settled;
            match self.queues[longest].frames.pop_back_if(untouched) {
                Some(last) => dropped = Some(last.frame),
                None => return Some(frame),
            }
        }
        // A station saves no airtime by being idle.
        let clock = self.queues[self.current].airtime;
        let queue = &mut self.queues[index];
        if queue.frames.is_empty() {
            queue.airtime = queue.airtime.max(clock);
        }
        queue.frames.push_back(Queued {
            frame,
            since: now,
            failures: 0,
            arrived: false,
            handed_up: false,
            settled: false,
        });
        dropped
    }

    fn queue_for(&mut self, to: Option<usize>) -> usize {
        let station = to.filter(|_| self.radio.standard != Standard::B);
        let known = self
            .queues
            .iter()
            .position(|queue| queue.station == station);
        known.unwrap_or_else(|| {
            self.queues.push(Queue {
                station,
                ..Queue::default()
            });
            self.queues.len() - 1
        })
    }

    /// Drops the frames that have outlived their time.
    pub fn expire(&mut self, now: Instant, out: &mut Vec<Notice>) {
        for queue in &mut self.queues {
            while let Some(old) = queue.frames.front_mut()
                && now - old.since > self.radio.lifetime
            {
                old.settled = true;
                if !old.arrived {
                    out.push(Notice::Lost(old.frame.clone(), Loss::MacQueueExpired));
                }
                queue.release(out);
            }
        }
    }

    /// Chooses the queue to serve: the receiver of its first frame, and that frame's failures.
    /// A frame that went unanswered keeps the radio.
    pub fn select(&mut self) -> Option<(Option<usize>, u32)> {
        if self.head().is_none_or(|head| head.failures == 0) {
            let waiting = self
                .queues
                .iter()
                .zip(0..)
                .filter(|(queue, _)| !queue.frames.is_empty());
            self.current = waiting.min_by_key(|(queue, _)| queue.airtime)?.1;
        }
        self.head().map(|head| (head.frame.to, head.failures))
    }

    fn head(&self) -> Option<&Queued> {
        self.queues[self.current].frames.front()
    }

    /// Gathers the first frame, and more up to `limit` bytes; gives their bytes on the air.
    pub fn gather(&mut self, modulation: Modulation, limit: usize) -> usize {
        self.batch.clear();
        let window = self.queues[self.current]
            .frames
            .iter()
            .take(BLOCK_ACK_WINDOW);
        let mut total = 0;
        for (position, queued) in window.enumerate().filter(|(_, queued)| !queued.settled) {
            let bytes = phy::frame_bytes(queued.frame.bytes, modulation);
            if total > 0 && total + bytes > limit {
                break;
            }
            total += bytes;
            self.batch.push(position);
        }
        total
    }

    /// The frames that were gathered.
    pub fn batch(&self) -> impl ExactSizeIterator<Item = &Frame> {
        let frames = &self.queues[self.current].frames;
        self.batch.iter().map(|&position| &frames[position].frame)
    }

    pub fn charge(&mut self, airtime: Duration) {
        self.queues[self.current].airtime += airtime;
    }

    /// The addressee has those frames of the batch whose bits are set. Its sequence numbers keep
    /// a retry after a lost ACK from arriving twice.
    pub fn arrive(&mut self, intact: u64, out: &mut Vec<Notice>) {
        let queue = &mut self.queues[self.current];
        for (bit, &position) in self.batch.iter().enumerate() {
            queue.frames[position].arrived |= intact >> bit & 1 == 1;
        }
        queue.release(out);
    }

    /// The batch was answered, or was a broadcast. Gives the number of frames that are done.
    pub fn acknowledge(&mut self, out: &mut Vec<Notice>) -> u32 {
        let (queue, mut done) = (&mut self.queues[self.current], 0);
        for position in self.batch.drain(..) {
            let queued = &mut queue.frames[position];
            queued.failures = 0;
            queued.settled = queued.arrived || queued.frame.to.is_none();
            done += u32::from(queued.settled);
            if queued.arrived && (self.radio.tx_status || self.radio.mac_reports) {
                out.push(Notice::Status(queued.frame.clone(), true));
            }
        }
        queue.release(out);
        done
    }

    /// The batch got no answer. Frames that have had their `attempts` are given up; says whether
    /// the first goes again.
    pub fn fail(&mut self, attempts: u32, out: &mut Vec<Notice>) -> bool {
        let queue = &mut self.queues[self.current];
        for &position in &self.batch {
            queue.frames[position].failures += 1;
        }
        let head = &queue.frames[0];
        let (to, retry) = (head.frame.to, head.failures < attempts);
        if !retry && self.radio.mac_reports {
            let mut frames = Vec::new();
            for queued in queue
                .frames
                .iter_mut()
                .filter(|queued| queued.frame.to == to)
            {
                if !std::mem::replace(&mut queued.settled, true) {
                    frames.push(queued.frame.clone());
                }
            }
            queue.release(out);
            queue.frames.retain(|queued| !queued.settled);
            out.push(Notice::Returned(frames));
        } else if !retry {
            for &position in &self.batch {
                let queued = &mut queue.frames[position];
                queued.settled = queued.failures >= attempts;
                if queued.settled && !queued.arrived {
                    out.push(Notice::Lost(queued.frame.clone(), Loss::MacRetryLimit));
                }
                if queued.settled && self.radio.tx_status {
                    out.push(Notice::Status(queued.frame.clone(), false));
                }
            }
            queue.release(out);
        }
        self.batch.clear();
        retry
    }
}
