//! The receiving end: reassembly, delayed ACKs, SACK (RFC 2018) and D-SACK (RFC 2883).

use std::ops::Range;
use std::time::Duration;

use mpolsr_wire::Instant;

use super::segment::{SACK_BLOCKS, Segment, position};

// Linux's TCP_DELACK_MIN and TCP_MAX_QUICKACKS.
const ACK_DELAY: Duration = Duration::from_millis(40);
const QUICK_ACKS: u32 = 16;

pub struct Receiver {
    /// The first position that is missing. The SYN has position 0.
    next: u64,
    /// What has come beyond it, the most recently changed last; bounded by the sender's buffer.
    blocks: Vec<Range<u64>>,
    duplicate: Option<Range<u64>>,
    acknowledged: u64,
    echo: u32,
    quick_acks: u32,
    ack_due: Instant,
}

impl Receiver {
    pub fn new() -> Self {
        Self {
            next: 1,
            blocks: Vec::new(),
            duplicate: None,
            acknowledged: 1,
            echo: 0,
            quick_acks: QUICK_ACKS,
            ack_due: Instant::NEVER,
        }
    }

    /// The bytes that the application has got.
    pub fn delivered(&self) -> u64 {
        self.next - 1
    }

    pub fn next_deadline(&self) -> Instant {
        self.ack_due
    }

    pub fn receive(&mut self, now: Instant, segment: &Segment) {
        let start = position(segment.sequence, self.next);
        let mut block = start..start + segment.length as u64;
        // RFC 7323, section 4.3.
        if start <= self.acknowledged {
            self.echo = self.echo.max(segment.timestamp);
        }
        let in_order = start == self.next && self.blocks.is_empty();
        let covers = |known: &Range<u64>| known.start <= block.start && block.end <= known.end;
        if block.end <= self.next || self.blocks.iter().any(covers) {
            self.duplicate = Some(block.clone());
        }
        self.blocks.retain(|known| {
            let touches = known.start <= block.end && block.start <= known.end;
            if touches {
                block = block.start.min(known.start)..block.end.max(known.end);
            }
            !touches
        });
        if block.start <= self.next {
            self.next = self.next.max(block.end);
        } else {
            self.blocks.push(block);
        }
        let is_second = self.ack_due != Instant::NEVER;
        self.ack_due = match in_order && !is_second && self.quick_acks == 0 {
            true => now + ACK_DELAY,
            false => now,
        };
    }

    /// The ACK, if one is due.
    pub fn poll(&mut self, now: Instant) -> Option<Segment> {
        if now < self.ack_due {
            return None;
        }
        (self.ack_due, self.acknowledged) = (Instant::NEVER, self.next);
        self.quick_acks = self.quick_acks.saturating_sub(1);
        let mut blocks = self
            .duplicate
            .take()
            .into_iter()
            .chain(self.blocks.iter().rev().cloned());
        Some(Segment {
            sequence: 1,
            ack: Some(self.next as u32),
            echo: self.echo,
            sacks: [(); SACK_BLOCKS].map(|()| {
                blocks
                    .next()
                    .map(|block| (block.start as u32, block.end as u32))
            }),
            ..Segment::default()
        })
    }
}
