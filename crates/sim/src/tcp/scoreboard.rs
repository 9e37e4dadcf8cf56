//! The segments that are not yet acknowledged, and which of them are lost: RACK (RFC 8985).

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use mpolsr_wire::Instant;

/// Until reordering has been seen, so many SACKed segments prove a loss (section 6.2, step 4).
const DUPLICATE_THRESHOLD: usize = 3;
/// Recoveries after which a reordering window that D-SACKs had widened is narrow again.
const WINDOW_PERSISTENCE: u32 = 16;

#[derive(Clone, Copy, PartialEq)]
enum Fate {
    InFlight,
    Sacked,
    Lost,
}

struct Sent {
    bytes: Range<u64>,
    at: Instant,
    fate: Fate,
    repeated: bool,
}

/// What one ACK has newly confirmed.
#[derive(Default)]
pub struct Delivery {
    pub segments: u32,
    /// By Karn's rule, from a segment that was sent once.
    pub round_trip: Option<Duration>,
}

#[derive(Default)]
pub struct Scoreboard {
    sent: VecDeque<Sent>,
    sacked: usize,
    lost: usize,
    rack: Rack,
}

#[derive(Default)]
struct Rack {
    /// Of the delivered segments, the one sent last: when, and where it ends.
    latest: (Instant, u64),
    round_trip: Duration,
    highest: u64,
    has_reordered: bool,
    widenings: u32,
    persistence: u32,
}

impl Rack {
    fn deliver(&mut self, now: Instant, sent: &Sent, least: Duration, delivery: &mut Delivery) {
        let round_trip = now - sent.at;
        delivery.segments += 1;
        if !sent.repeated {
            delivery.round_trip = Some(round_trip);
            self.has_reordered |= sent.bytes.end < self.highest;
        }
        self.highest = self.highest.max(sent.bytes.end);
        // Too quick an answer to a repeated segment is the answer to its original.
        if (!sent.repeated || round_trip >= least) && (sent.at, sent.bytes.end) > self.latest {
            (self.latest, self.round_trip) = ((sent.at, sent.bytes.end), round_trip);
        }
    }
}

impl Scoreboard {
    pub fn in_flight(&self) -> usize {
        self.sent.len() - self.sacked - self.lost
    }

    pub fn repeats_in_flight(&self) -> u32 {
        let is_repeat = |sent: &&Sent| sent.repeated && sent.fate == Fate::InFlight;
        self.sent.iter().filter(is_repeat).count() as u32
    }

    pub fn is_empty(&self) -> bool {
        self.sent.is_empty()
    }

    pub fn has_losses(&self) -> bool {
        self.lost > 0
    }

    pub fn has_gaps(&self) -> bool {
        self.sacked > 0
    }

    pub fn send(&mut self, now: Instant, bytes: Range<u64>) {
        self.sent.push_back(Sent {
            bytes,
            at: now,
            fate: Fate::InFlight,
            repeated: false,
        });
    }

    /// Takes the first lost segment to send again, cut down to `most` bytes.
    pub fn repeat_lost(&mut self, now: Instant, most: u64) -> Option<Range<u64>> {
        let is_lost = |sent: &Sent| sent.fate == Fate::Lost;
        let index = self
            .has_losses()
            .then(|| self.sent.iter().position(is_lost))??;
        let sent = &mut self.sent[index];
        let Range { start, end } = sent.bytes;
        let (cut, at) = (end.min(start + most), sent.at);
        *sent = Sent {
            bytes: start..cut,
            at: now,
            fate: Fate::InFlight,
            repeated: true,
        };
        if cut < end {
            self.sent.insert(
                index + 1,
                Sent {
                    bytes: cut..end,
                    at,
                    fate: Fate::Lost,
                    repeated: true,
                },
            );
        } else {
            self.lost -= 1;
        }
        Some(start..cut)
    }

    /// Takes the last segment to send again, as a probe.
    pub fn repeat_last(&mut self, now: Instant) -> Option<Range<u64>> {
        let last = self.sent.back_mut()?;
        (last.at, last.repeated) = (now, true);
        Some(last.bytes.clone())
    }

    pub fn acknowledge(
        &mut self,
        now: Instant,
        up_to: u64,
        blocks: impl Iterator<Item = Range<u64>>,
        least: Duration,
    ) -> Delivery {
        let mut delivery = Delivery::default();
        while let Some(sent) = self.sent.pop_front_if(|sent| sent.bytes.end <= up_to) {
            self.lost -= usize::from(sent.fate == Fate::Lost);
            match sent.fate {
                Fate::Sacked => self.sacked -= 1,
                _ => self.rack.deliver(now, &sent, least, &mut delivery),
            }
        }
        let mut blocks: Vec<_> = blocks.collect();
        blocks.sort_by_key(|block| block.start);
        for block in blocks {
            let first = self
                .sent
                .partition_point(|sent| sent.bytes.start < block.start);
            let within = self
                .sent
                .range_mut(first..)
                .take_while(|sent| sent.bytes.end <= block.end);
            for sent in within.filter(|sent| sent.fate != Fate::Sacked) {
                self.lost -= usize::from(sent.fate == Fate::Lost);
                self.sacked += 1;
                sent.fate = Fate::Sacked;
                self.rack.deliver(now, sent, least, &mut delivery);
            }
        }
        delivery
    }

    /// Marks what a later segment has overtaken for long enough, and says when more will be.
    pub fn detect_losses(
        &mut self,
        now: Instant,
        recovering: bool,
        least: Duration,
        smoothed: Duration,
    ) -> Instant {
        let rack = &self.rack;
        let is_sure = !rack.has_reordered && (recovering || self.sacked >= DUPLICATE_THRESHOLD);
        let window = match is_sure {
            true => Duration::ZERO,
            false => (least / 4 * (1 + rack.widenings)).min(smoothed),
        };
        let overtaken = |sent: &Sent| (sent.at, sent.bytes.end) < rack.latest;
        let mut next = Instant::NEVER;
        let candidates = self
            .sent
            .iter_mut()
            .take_while(|sent| sent.repeated || overtaken(sent));
        for sent in candidates.filter(|sent| sent.fate == Fate::InFlight && overtaken(sent)) {
            let due = sent.at + (rack.round_trip + window);
            if due <= now {
                sent.fate = Fate::Lost;
                self.lost += 1;
            } else {
                next = next.min(due);
            }
        }
        next
    }

    /// Marks as lost every segment in flight that is longer than `bytes`.
    pub fn lose_longer_than(&mut self, bytes: u64) {
        for sent in &mut self.sent {
            if sent.fate == Fate::InFlight && sent.bytes.end - sent.bytes.start > bytes {
                sent.fate = Fate::Lost;
                self.lost += 1;
            }
        }
    }

    /// The losses were none.
    pub fn acquit(&mut self) {
        for sent in self.sent.iter_mut().filter(|sent| sent.fate == Fate::Lost) {
            sent.fate = Fate::InFlight;
        }
        self.lost = 0;
    }

    /// A D-SACK has shown that a segment was repeated too soon.
    pub fn widen(&mut self) {
        self.rack.has_reordered = true;
        self.rack.widenings += 1;
        self.rack.persistence = WINDOW_PERSISTENCE;
    }

    pub fn end_recovery(&mut self) {
        self.rack.persistence = self.rack.persistence.saturating_sub(1);
        if self.rack.persistence == 0 {
            self.rack.widenings = 0;
        }
    }
}
