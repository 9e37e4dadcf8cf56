//! A fair queue with CoDel for each flow (RFC 8290). A flow that had nothing queued goes first.

mod codel;

use std::collections::VecDeque;
use std::time::Duration;

use mpolsr_wire::Instant;

use crate::pool::{Frame, Patience};
use codel::Codel;
pub use codel::Verdict;

const BUCKETS: usize = 1024;
const NO_LANE: u16 = u16::MAX;
const QUANTUM: isize = 1500;
/// A backlog this small is no standing queue, however slow the link.
const HARMLESS_BYTES: usize = 6000;
/// Longer than a source lets a quick path queue beside a slow one.
const PACED_TARGET: Duration = Duration::from_millis(200);
const OPENING_TARGET_FACTOR: u32 = 20;
/// A lane that grew beyond this many frames gives the memory back when it empties.
const KEPT_CAPACITY: usize = 64;
/// The first lanes are the ones in constant use, and keep theirs.
const KEPT_LANES: u16 = 16;

/// The wait that counts as congestion. Behind a window that is still opening it is longer: a
/// drop would slow TCP for seconds on a way that has room.
#[inline]
pub fn target(usual: Duration, is_opening: bool) -> Duration {
    if is_opening {
        usual.saturating_mul(OPENING_TARGET_FACTOR)
    } else {
        usual
    }
}

/// The frames of one bucket, while it has any.
#[derive(Debug, Default)]
struct Lane {
    bucket: u16,
    frames: VecDeque<Frame>,
    bytes: usize,
    deficit: isize,
    codel: Codel,
}

#[derive(Debug, Default)]
pub struct FairQueue {
    /// The lane of each bucket; empty until the first frame.
    lane_of: Vec<u16>,
    lanes: Vec<Lane>,
    unused: Vec<u16>,
    new: VecDeque<u16>,
    old: VecDeque<u16>,
    frames: usize,
}

impl FairQueue {
    #[inline]
    pub fn len(&self) -> usize {
        self.frames
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.frames == 0
    }

    /// Appends a frame of the flow with this number.
    #[inline]
    pub fn push(&mut self, flow: u32, frame: Frame) {
        let bucket = flow as usize % BUCKETS;
        let index = match self.lane_of.get(bucket) {
            Some(&index) if index != NO_LANE => index,
            _ => self.open_lane(bucket),
        };
        let lane = &mut self.lanes[usize::from(index)];
        lane.bytes += frame.len();
        lane.frames.push_back(frame);
        self.frames += 1;
    }

    fn open_lane(&mut self, bucket: usize) -> u16 {
        self.lane_of.resize(BUCKETS, NO_LANE);
        let index = self.unused.pop().unwrap_or_else(|| {
            self.lanes.push(Lane::default());
            self.lanes.len() as u16 - 1
        });
        let lane = &mut self.lanes[usize::from(index)];
        if usize::from(lane.bucket) != bucket {
            lane.codel = Codel::default();
        }
        lane.bucket = bucket as u16;
        lane.deficit = QUANTUM;
        self.lane_of[bucket] = index;
        self.new.push_back(index);
        index
    }

    fn close_lane(&mut self, index: u16) {
        let lane = &mut self.lanes[usize::from(index)];
        if index >= KEPT_LANES {
            lane.frames.shrink_to(KEPT_CAPACITY);
        }
        self.lane_of[usize::from(lane.bucket)] = NO_LANE;
        self.unused.push(index);
    }

    /// The lane whose turn it is, by deficit round-robin.
    #[inline]
    fn next_lane(&mut self) -> Option<u16> {
        loop {
            let is_new = !self.new.is_empty();
            let alone = self.new.len() + self.old.len() == 1;
            let list = if is_new { &mut self.new } else { &mut self.old };
            let index = *list.front()?;
            let lane = &mut self.lanes[usize::from(index)];
            if lane.frames.is_empty() {
                list.pop_front();
                // A flow that empties its lane each time must not starve the old ones.
                if is_new && !self.old.is_empty() {
                    self.old.push_back(index);
                } else {
                    self.close_lane(index);
                }
            } else if lane.deficit > 0 {
                return Some(index);
            } else if alone && !is_new {
                lane.deficit = QUANTUM;
            } else {
                lane.deficit += QUANTUM;
                list.pop_front();
                self.old.push_back(index);
            }
        }
    }

    /// The next frame, and whether it has waited beyond `target` for too long.
    #[inline]
    pub fn pop(&mut self, now: Instant, target: Duration) -> Option<(Frame, Verdict)> {
        let index = self.next_lane()?;
        let frame = self.take_from(index.into())?;
        let lane = &mut self.lanes[usize::from(index)];
        lane.deficit -= frame.len() as isize;
        let waited = now - frame.since;
        let excessive = lane.bytes > HARMLESS_BYTES
            && match frame.patience {
                Patience::Normal => waited > target,
                Patience::Paced => waited > target.max(PACED_TARGET),
                Patience::Unlimited => false,
            };
        let verdict = lane.codel.judge(now, waited, excessive);
        Some((frame, verdict))
    }

    /// The next frame, whatever its wait.
    pub fn take(&mut self) -> Option<Frame> {
        let index = self.next_lane()?;
        self.take_from(index.into())
    }

    /// Every frame; those of one flow in order.
    pub fn take_all(&mut self) -> Vec<Frame> {
        std::iter::from_fn(|| self.take()).collect()
    }

    /// The oldest frame of the flow that has the most: the one to drop when memory is short.
    pub fn take_from_longest(&mut self) -> Option<Frame> {
        let longest = (0..self.lanes.len()).max_by_key(|&index| self.lanes[index].bytes)?;
        self.take_from(longest)
    }

    #[inline]
    fn take_from(&mut self, index: usize) -> Option<Frame> {
        let lane = &mut self.lanes[index];
        let frame = lane.frames.pop_front()?;
        lane.bytes -= frame.len();
        self.frames -= 1;
        Some(frame)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::pool::Pool;

    const TARGET: Duration = Duration::from_millis(5);

    fn at(milliseconds: u64) -> Instant {
        Instant::ZERO + Duration::from_millis(milliseconds)
    }

    fn backlog(patience: Patience) -> (FairQueue, Pool) {
        let (mut queue, mut pool) = (FairQueue::default(), Pool::default());
        for _ in 0..300 {
            let mut frame = pool.frame(at(0), &[1; 1400], &[]);
            frame.patience = patience;
            queue.push(1, frame);
        }
        (queue, pool)
    }

    #[test]
    fn a_small_flow_passes_a_bulk_one() {
        let (mut queue, mut pool) = backlog(Patience::Normal);
        for round in 0..10 {
            (0..5).for_each(|_| assert_eq!(queue.pop(at(0), TARGET).unwrap().0.len(), 1400));
            queue.push(2, pool.frame(at(0), &[2; 84], &[]));
            assert_eq!(
                queue.pop(at(0), TARGET).unwrap().0.len(),
                84,
                "round {round}"
            );
        }
    }

    #[test]
    fn a_standing_queue_is_signalled_ever_sooner_unless_it_was_restored() {
        let signals = |patience| {
            let (mut queue, _) = backlog(patience);
            let signalled = |&ms: &u64| queue.pop(at(ms), TARGET).unwrap().1 != Verdict::Send;
            (0..290).filter(signalled).collect::<Vec<_>>()
        };
        assert_eq!(signals(Patience::Normal), [106, 206, 277]);
        assert_eq!(signals(Patience::Unlimited), []);
    }
}
