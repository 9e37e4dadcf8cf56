//! A fair queue with CoDel for each flow (RFC 8290). A flow that had nothing queued goes first.

mod codel;

use std::collections::VecDeque;
use std::time::Duration;

use mpolsr_wire::Instant;

use crate::pool::{DelayLimit, Frame};
use codel::Codel;
pub use codel::{CodelParameters, Verdict};

/// As in Linux (RFC 8290 section 5.2.5).
const BUCKETS: usize = 1024;
const NO_QUEUE: u16 = u16::MAX;
/// One full packet (RFC 8290 section 5.2.4).
const QUANTUM: isize = 1500;
/// A backlog this small is no standing queue, however slow the link. RFC 8289 section 4.1 spares
/// one packet; four is a choice, which trades delay on a slow link for fewer drops.
const HARMLESS_BYTES: usize = 6000;
/// Longer than a source lets a quick path queue beside a slow one, with the default settings.
const PACED_TARGET: Duration = Duration::from_millis(250);
/// The first flow queues are in constant use and keep their memory. The others keep room for so
/// many frames when they empty. Choices between idle memory and allocations.
const KEPT_QUEUES: u16 = 16;
const KEPT_CAPACITY: usize = 64;

/// The frames of one bucket, while it has any.
#[derive(Debug, Default)]
struct FlowQueue {
    bucket: u16,
    frames: VecDeque<Frame>,
    bytes: usize,
    deficit: isize,
    codel: Codel,
}

#[derive(Debug, Default)]
pub struct FairQueue {
    /// The flow queue of each bucket; empty until the first frame.
    queue_of: Vec<u16>,
    queues: Vec<FlowQueue>,
    unused: Vec<u16>,
    new: VecDeque<u16>,
    old: VecDeque<u16>,
    frames: usize,
    bytes: usize,
}

impl FairQueue {
    #[inline]
    pub fn len(&self) -> usize {
        self.frames
    }

    #[inline]
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.frames == 0
    }

    /// Whether frames of the flow with this number wait.
    #[inline]
    pub fn holds(&self, flow: u32) -> bool {
        let index = self.queue_of.get(flow as usize % BUCKETS);
        let queue = index.and_then(|&index| self.queues.get(usize::from(index)));
        queue.is_some_and(|queue| !queue.frames.is_empty())
    }

    /// Appends a frame of the flow with this number.
    #[inline]
    pub fn push(&mut self, flow: u32, frame: Frame) {
        let bucket = flow as usize % BUCKETS;
        let index = match self.queue_of.get(bucket) {
            Some(&index) if index != NO_QUEUE => index,
            _ => self.open(bucket),
        };
        let queue = &mut self.queues[usize::from(index)];
        queue.bytes += frame.len();
        self.bytes += frame.len();
        queue.frames.push_back(frame);
        self.frames += 1;
    }

    fn open(&mut self, bucket: usize) -> u16 {
        self.queue_of.resize(BUCKETS, NO_QUEUE);
        let index = self.unused.pop().unwrap_or_else(|| {
            self.queues.push(FlowQueue::default());
            self.queues.len() as u16 - 1
        });
        let queue = &mut self.queues[usize::from(index)];
        if usize::from(queue.bucket) != bucket {
            queue.codel = Codel::default();
        }
        queue.bucket = bucket as u16;
        queue.deficit = QUANTUM;
        self.queue_of[bucket] = index;
        self.new.push_back(index);
        index
    }

    fn close(&mut self, index: u16) {
        let queue = &mut self.queues[usize::from(index)];
        if index >= KEPT_QUEUES {
            queue.frames.shrink_to(KEPT_CAPACITY);
        }
        self.queue_of[usize::from(queue.bucket)] = NO_QUEUE;
        self.unused.push(index);
    }

    /// The flow queue whose turn it is, by deficit round-robin (RFC 8290 section 4.2).
    #[inline]
    fn next_in_turn(&mut self) -> Option<u16> {
        loop {
            let is_new = !self.new.is_empty();
            let alone = self.new.len() + self.old.len() == 1;
            let list = if is_new { &mut self.new } else { &mut self.old };
            let index = *list.front()?;
            let queue = &mut self.queues[usize::from(index)];
            if queue.frames.is_empty() {
                list.pop_front();
                // A flow that empties its queue each time must not starve the old ones.
                if is_new && !self.old.is_empty() {
                    self.old.push_back(index);
                } else {
                    self.close(index);
                }
            } else if queue.deficit > 0 {
                return Some(index);
            } else if alone && !is_new {
                queue.deficit = QUANTUM;
            } else {
                queue.deficit += QUANTUM;
                list.pop_front();
                self.old.push_back(index);
            }
        }
    }

    /// The next frame, and whether it has waited beyond the target for too long.
    #[inline]
    pub fn pop(&mut self, now: Instant, codel: CodelParameters) -> Option<(Frame, Verdict)> {
        let index = self.next_in_turn()?;
        let frame = self.take_from(index.into())?;
        let queue = &mut self.queues[usize::from(index)];
        queue.deficit -= frame.len() as isize;
        let (waited, target) = (now - frame.since, codel.target);
        let excessive = queue.bytes > HARMLESS_BYTES
            && match frame.delay_limit {
                DelayLimit::Normal => waited > target,
                DelayLimit::Paced => waited > target.max(PACED_TARGET),
                DelayLimit::Patient => waited > target.max(4 * PACED_TARGET),
                DelayLimit::Unlimited => false,
            };
        let verdict = queue.codel.judge(now, waited, excessive, codel);
        Some((frame, verdict))
    }

    /// The next frame, whatever its wait.
    pub fn take(&mut self) -> Option<Frame> {
        let index = self.next_in_turn()?;
        self.take_from(index.into())
    }

    /// Every frame; those of one flow in order.
    pub fn take_all(&mut self) -> Vec<Frame> {
        std::iter::from_fn(|| self.take()).collect()
    }

    /// The oldest frame of the flow that has the most: the one to drop when memory is short.
    pub fn take_from_longest(&mut self) -> Option<Frame> {
        let longest = (0..self.queues.len()).max_by_key(|&index| self.queues[index].bytes)?;
        self.take_from(longest)
    }

    #[inline]
    fn take_from(&mut self, index: usize) -> Option<Frame> {
        let queue = &mut self.queues[index];
        let frame = queue.frames.pop_front()?;
        queue.bytes -= frame.len();
        self.bytes -= frame.len();
        self.frames -= 1;
        Some(frame)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::pool::Pool;

    fn codel(round_trip_ms: u64) -> CodelParameters {
        CodelParameters::new(
            Duration::from_millis(5),
            Duration::from_millis(round_trip_ms),
        )
    }

    fn at(milliseconds: u64) -> Instant {
        Instant::ZERO + Duration::from_millis(milliseconds)
    }

    fn backlog(delay_limit: DelayLimit) -> (FairQueue, Pool) {
        let (mut queue, mut pool) = (FairQueue::default(), Pool::default());
        for _ in 0..300 {
            let mut frame = pool.frame(at(0), &[1; 1400], &[]);
            frame.delay_limit = delay_limit;
            queue.push(1, frame);
        }
        (queue, pool)
    }

    #[test]
    fn a_small_flow_passes_a_bulk_one() {
        let (mut queue, mut pool) = backlog(DelayLimit::Normal);
        for round in 0..10 {
            (0..5).for_each(|_| assert_eq!(queue.pop(at(0), codel(1)).unwrap().0.len(), 1400));
            queue.push(2, pool.frame(at(0), &[2; 84], &[]));
            assert_eq!(
                queue.pop(at(0), codel(1)).unwrap().0.len(),
                84,
                "round {round}"
            );
        }
    }

    #[test]
    fn a_standing_queue_is_signalled_ever_sooner_unless_it_was_restored() {
        let signals = |delay_limit| {
            let (mut queue, _) = backlog(delay_limit);
            let signalled = |&ms: &u64| queue.pop(at(ms), codel(1)).unwrap().1 != Verdict::Send;
            (0..290).filter(signalled).collect::<Vec<_>>()
        };
        assert_eq!(signals(DelayLimit::Normal), [106, 206, 277]);
        assert_eq!(signals(DelayLimit::Unlimited), []);
    }

    #[test]
    fn a_distant_sender_gets_a_round_trip_to_react() {
        let (mut queue, _) = backlog(DelayLimit::Normal);
        let signalled = |&ms: &u64| queue.pop(at(ms), codel(600)).unwrap().1 != Verdict::Send;
        let signals: Vec<_> = (0..2000).step_by(10).filter(signalled).collect();
        assert_eq!(signals, [610, 1210, 1640, 1990]);
    }
}
