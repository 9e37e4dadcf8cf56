//! The state of one flow at its destination.

use std::collections::VecDeque;

use mpolsr_wire::Instant;

use crate::pool::Frame;

/// Gaps that are remembered after the wait for them has ended. A choice between memory and
/// dropping a very late packet as a duplicate.
const MAX_GAPS: usize = 64;
/// A flow first seen below this number is taken to be new, and its start to be on the way. A
/// choice: it is how far a first packet can be overtaken and still come out in order.
pub const YOUNG: u32 = 256;
/// How far back a flow that was first seen in its middle is taken to be missing. Any number
/// would do that exceeds what can be in flight and is far from wrapping.
const UNSEEN_PAST: u32 = 1 << 20;

#[derive(Debug)]
pub enum Slot {
    Missing,
    /// Dropped on purpose on the way, at this time.
    Dropped(Instant),
    Held(Frame),
}

#[derive(Debug)]
pub struct Sequence {
    /// The number that is delivered next.
    pub next: u32,
    /// The packets from `next` on. The first is missing, the last is not.
    pub slots: VecDeque<Slot>,
    /// The first number and the length of each gap given up on, the oldest first.
    gaps: VecDeque<(u32, u32)>,
    pub used_at: Instant,
}

impl Sequence {
    pub fn first_seen(now: Instant, number: u32) -> Self {
        let mut sequence = Self {
            next: 0,
            slots: VecDeque::new(),
            gaps: VecDeque::new(),
            used_at: now,
        };
        // We may have restarted or forgotten the flow, so what lies further back is not awaited.
        sequence.next = number.saturating_sub(YOUNG).wrapping_sub(UNSEEN_PAST);
        sequence.give_up(UNSEEN_PAST);
        sequence
    }

    /// Stops waiting for the next `count` numbers. They are still delivered if they come.
    pub fn give_up(&mut self, count: u32) {
        match self.gaps.back_mut() {
            _ if count == 0 => return,
            Some((first, length)) if first.wrapping_add(*length) == self.next => {
                *length = length.saturating_add(count);
            }
            _ => self.gaps.push_back((self.next, count)),
        }
        self.next = self.next.wrapping_add(count);
        self.forget_old_gaps();
    }

    /// Whether a number before `next` was given up on and has not come since.
    pub fn take_late(&mut self, number: u32) -> bool {
        let holds = |&(first, length): &(u32, u32)| number.wrapping_sub(first) < length;
        let Some(index) = self.gaps.iter().position(holds) else {
            return false;
        };
        let (first, length) = self.gaps[index];
        let before = number.wrapping_sub(first);
        let rest = [
            (number.wrapping_add(1), length - before - 1),
            (first, before),
        ];
        self.gaps.remove(index);
        for gap in rest.into_iter().filter(|&(_, length)| length > 0) {
            self.gaps.insert(index, gap);
        }
        self.forget_old_gaps();
        true
    }

    fn forget_old_gaps(&mut self) {
        if self.gaps.len() > MAX_GAPS {
            self.gaps.pop_front();
        }
    }

    /// When the packet that has waited longest came.
    pub fn waiting_since(&self) -> Option<Instant> {
        let times = self.slots.iter().filter_map(|slot| match slot {
            Slot::Missing => None,
            Slot::Dropped(at) => Some(*at),
            Slot::Held(frame) => Some(frame.since),
        });
        times.min()
    }
}
