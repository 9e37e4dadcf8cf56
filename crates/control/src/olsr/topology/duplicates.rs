//! The duplicate set of one originator, RFC 3626 section 3.4.
//!
//! It is exact, in bitmaps of 64 sequence numbers. A sliding window would be smaller, but old and
//! new numbers that interleave after a restart push a window to and fro and are forwarded forever.

use std::time::Duration;

use mpolsr_wire::{Instant, InterfaceId};

/// DUP_HOLD_TIME, section 18.3.
pub(super) const HOLD: Duration = Duration::from_secs(30);
/// Chosen. It allows an originator about 270 messages a second, over all of our interfaces.
const MAX_BLOCKS: usize = 128;

#[derive(Clone, Copy, Debug)]
struct Block {
    number: u16,
    interface: InterfaceId,
    seen: u64,
    forwarded: u64,
    until: Instant,
}

/// What to do with one copy of a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Verdict {
    pub process: bool,
    pub forward: bool,
}

#[derive(Debug, Default)]
pub struct Duplicates(Vec<Block>);

impl Duplicates {
    /// Records a copy; `relay` is whether its sender chose us as relay. `None` if the set is full.
    pub fn see(
        &mut self,
        now: Instant,
        sequence: u16,
        interface: InterfaceId,
        relay: bool,
    ) -> Option<Verdict> {
        let (number, bit) = (sequence / 64, 1u64 << (sequence % 64));
        self.0.retain(|block| block.until > now);
        let (mut seen, mut forwarded, mut here) = (0, 0, None);
        for (position, block) in self
            .0
            .iter()
            .enumerate()
            .filter(|(_, block)| block.number == number)
        {
            seen |= block.seen;
            forwarded |= block.forwarded;
            here = here.or((block.interface == interface).then_some(position));
        }
        if here.is_none() {
            if self.0.len() == MAX_BLOCKS {
                return None;
            }
            self.0.reserve_exact(1);
            self.0.push(Block {
                number,
                interface,
                seen: 0,
                forwarded: 0,
                until: now,
            });
        }
        let last = self.0.len() - 1;
        let block = &mut self.0[here.unwrap_or(last)];
        let forward = relay && (block.seen | forwarded) & bit == 0;
        block.seen |= bit;
        block.forwarded |= if forward { bit } else { 0 };
        block.until = now + HOLD;
        Some(Verdict {
            process: seen & bit == 0,
            forward,
        })
    }
}
