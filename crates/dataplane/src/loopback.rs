//! IP packets that are made or taken back here, and enter again as if the host had sent them.

use std::collections::VecDeque;

use mpolsr_wire::Instant;

use crate::counters::Reason;
use crate::pool::Frame;
use crate::shared::{Purpose, Shared};

/// A bound on memory: about 1.7 MB of full frames between two polls.
const MAX_PACKETS: usize = 1024;

#[derive(Debug, Default)]
pub struct Loopback(VecDeque<Frame>);

impl Loopback {
    /// Has a copy of `packet` enter at the next poll.
    pub fn push(&mut self, now: Instant, packet: &[u8], shared: &mut Shared) {
        if self.0.len() == MAX_PACKETS {
            return shared.counters.dropped(Reason::BufferFull);
        }
        let frame = shared.pool.frame(now, packet, &[]);
        self.0.extend(shared.keep(frame, Purpose::Sending));
        shared.timer.note_input(now);
    }

    pub fn pop(&mut self) -> Option<Frame> {
        self.0.pop_front()
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }
}
