//! The link buffer for packets that have their header.

use std::collections::VecDeque;
use std::time::Duration;

use mpolsr_wire::Instant;

use crate::pool::Frame;

/// How often waiting packets are looked at while the view of the mesh stays the same. A choice
/// between work and the precision of their timeouts.
pub const REVIEW_PERIOD: Duration = Duration::from_millis(100);

/// Its bound is the memory that such frames may take.
#[derive(Debug, Default)]
pub struct Held {
    frames: VecDeque<Frame>,
    /// The view of the mesh in which they were last tried.
    epoch: u64,
    review_at: Instant,
}

impl Held {
    pub fn is_empty(&self) -> bool {
        self.frames.is_empty()
    }

    pub fn deadline(&self) -> Instant {
        match self.is_empty() {
            true => Instant::NEVER,
            false => self.review_at,
        }
    }

    pub fn push(&mut self, now: Instant, frame: Frame) {
        if self.is_empty() {
            self.review_at = now;
        }
        self.frames.push_back(frame);
    }

    /// All frames, if it is time or the view has changed. Those that stay go to [`Self::put_back`].
    #[inline]
    pub fn take_for_review(&mut self, now: Instant, epoch: u64) -> Option<VecDeque<Frame>> {
        if self.is_empty() || self.epoch == epoch && now < self.review_at {
            return None;
        }
        (self.epoch, self.review_at) = (epoch, now + REVIEW_PERIOD);
        Some(std::mem::take(&mut self.frames))
    }

    pub fn put_back(&mut self, frame: Frame) {
        self.frames.push_back(frame);
    }
}
