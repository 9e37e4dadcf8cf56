//! Drops duplicates and restores order, each flow apart and with a deadline.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::time::Duration;

use mpolsr_wire::Instant;
use rustc_hash::FxHashMap;

use super::sequence::{Sequence, Slot, YOUNG};
use crate::counters::{Count, Counters, Reason};
use crate::pool::{self, Pool};
use crate::shared::Shared;
use crate::world::Io;

/// How far ahead of the next packet one may be held. A bound on memory: the default
/// `resequence-deadline` at 1 Gbit/s is 25,000 full packets.
const MAX_AHEAD: u32 = 1 << 15;
/// Both are longer than a source keeps an idle flow's numbering.
const IDLE_TIME: Duration = Duration::from_secs(30);
const CROWDED_IDLE_TIME: Duration = Duration::from_secs(12);
/// Waiting flows are looked at no more often than this. A choice between work and precision.
const TICK: Duration = Duration::from_millis(5);
/// Emptied rings kept for the next gap. A choice between idle memory and allocations.
const SPARE_RINGS: usize = 16;

type Key = (IpAddr, u32);

/// A packet at its destination. An empty one was dropped on the way on purpose.
#[derive(Clone, Copy, Debug)]
pub struct Arrival<'a> {
    pub source: IpAddr,
    pub flow: u32,
    pub number: u32,
    pub packet: &'a [u8],
}

/// The memory of held packets, apart from the queues' so that neither starves the other.
#[derive(Debug, Default)]
struct Store {
    pool: Pool,
    slots: usize,
    spare_rings: Vec<VecDeque<Slot>>,
}

#[derive(Debug, Default)]
pub struct Resequencer {
    flows: FxHashMap<Key, Sequence>,
    store: Store,
    /// The flows that hold packets, and a few that no longer do.
    waiting: FxHashMap<Key, Instant>,
    deadline: Option<Instant>,
}

impl Resequencer {
    /// Delivers or holds a packet. Gives the change in the number of the flow's packets that
    /// are known to have been sent and have not come.
    #[inline]
    pub fn accept(
        &mut self,
        now: Instant,
        arrival: Arrival,
        shared: &mut Shared,
        io: &mut impl Io,
    ) -> i64 {
        let Arrival {
            source,
            flow,
            number,
            packet,
        } = arrival;
        let (config, counters) = (&shared.config, &mut shared.counters);
        let has_room = self.flows.len() < config.max_flows;
        let mut waiting_since = now;
        let sequence = match self.flows.get_mut(&(source, flow)) {
            Some(sequence) => sequence,
            None if has_room => {
                if number >= YOUNG {
                    // What came before was most likely delivered in an earlier life: wait little.
                    let spared = (config.resequence_deadline * 7 / 8).as_nanos() as u64;
                    waiting_since = Instant::from_nanos(now.as_nanos().saturating_sub(spared));
                }
                let sequence = Sequence::first_seen(now, number);
                self.flows.entry((source, flow)).or_insert(sequence)
            }
            None => {
                counters.flow_overflowed();
                deliver(packet, counters, io);
                return 0;
            }
        };
        sequence.used_at = now;
        let ahead = number.wrapping_sub(sequence.next);
        let is_new = match sequence.slots.get(ahead as usize) {
            Some(slot) => matches!(slot, Slot::Missing),
            None => ahead as i32 >= 0 || sequence.take_late(number),
        };
        if !is_new {
            counters.dropped(Reason::Duplicate);
            return 0;
        }
        let newly_known = (i64::from(ahead as i32) + 1 - sequence.slots.len() as i64).max(0);
        let needed = newly_known.min(MAX_AHEAD.into()) as usize * size_of::<Slot>()
            + pool::CAPACITY
            + packet.len();
        let fits = ahead < MAX_AHEAD && self.store.bytes() + needed <= config.buffer_bytes;
        if (ahead as i32) < 0 {
            counters.count(Count::Late);
            deliver(packet, counters, io);
        } else if ahead > 0 && config.resequence && fits {
            counters.count(Count::Resequenced);
            if sequence.slots.is_empty() {
                let due = waiting_since + config.resequence_deadline;
                self.waiting.insert((source, flow), due);
                self.deadline = Some(self.deadline.map_or(due, |earlier| earlier.min(due)));
            }
            self.store
                .hold(waiting_since, sequence, ahead as usize, packet);
        } else {
            self.store.release(sequence, ahead as usize, counters, io);
            sequence.give_up(number.wrapping_sub(sequence.next));
            deliver(packet, counters, io);
            sequence.next = number.wrapping_add(1);
            if sequence.slots.pop_front().is_some() {
                self.store.slots -= 1;
                self.store.release_ready(sequence, counters, io);
            }
        }
        newly_known - i64::from(!packet.is_empty())
    }

    pub fn deadline(&self) -> Instant {
        self.deadline.unwrap_or(Instant::NEVER)
    }

    /// Gives up on the gaps that packets have waited behind for too long.
    pub fn expire(&mut self, now: Instant, shared: &mut Shared, io: &mut impl Io) {
        if now < self.deadline() {
            return;
        }
        let longest_wait = shared.config.resequence_deadline;
        self.waiting.retain(|key, due| {
            let Some(sequence) = self.flows.get_mut(key) else {
                return false;
            };
            while *due <= now {
                let Some(since) = sequence.waiting_since() else {
                    return false;
                };
                *due = since + longest_wait;
                if *due <= now {
                    let gap = sequence
                        .slots
                        .iter()
                        .take_while(|slot| matches!(slot, Slot::Missing))
                        .count();
                    shared.counters.count(Count::Abandoned);
                    self.store.release(sequence, gap, &mut shared.counters, io);
                    self.store.release_ready(sequence, &mut shared.counters, io);
                }
            }
            true
        });
        self.deadline = self.waiting.values().min().map(|&due| due.max(now + TICK));
    }

    /// Forgets idle flows, and says whether anything is left to look after.
    pub fn sweep(&mut self, now: Instant, max_flows: usize) -> bool {
        let crowded = self.flows.len() > max_flows / 2;
        let idle_time = if crowded {
            CROWDED_IDLE_TIME
        } else {
            IDLE_TIME
        };
        self.flows
            .retain(|_, flow| now - flow.used_at < idle_time || !flow.slots.is_empty());
        self.store.pool.trim() | !self.flows.is_empty()
    }

    pub fn flows(&self) -> usize {
        self.flows.len()
    }

    pub fn bytes(&self) -> usize {
        self.store.bytes()
    }
}

impl Store {
    #[inline]
    fn bytes(&self) -> usize {
        self.pool.used() + self.slots * size_of::<Slot>()
    }

    fn hold(&mut self, now: Instant, sequence: &mut Sequence, ahead: usize, packet: &[u8]) {
        if sequence.slots.capacity() == 0 {
            sequence.slots = self.spare_rings.pop().unwrap_or_default();
        }
        if let Some(more) = (ahead + 1).checked_sub(sequence.slots.len()) {
            sequence.slots.resize_with(ahead + 1, || Slot::Missing);
            self.slots += more;
        }
        sequence.slots[ahead] = match packet {
            [] => Slot::Dropped(now),
            _ => Slot::Held(self.pool.frame(now, packet, &[])),
        };
    }

    /// Moves the flow on by up to `count` slots, whether or not their packets came.
    #[inline]
    fn release(
        &mut self,
        sequence: &mut Sequence,
        count: usize,
        counters: &mut Counters,
        io: &mut impl Io,
    ) {
        for _ in 0..count {
            let Some(slot) = sequence.slots.pop_front() else {
                break;
            };
            self.slots -= 1;
            match slot {
                Slot::Missing => sequence.give_up(1),
                Slot::Dropped(_) => sequence.next = sequence.next.wrapping_add(1),
                Slot::Held(frame) => {
                    deliver(frame.bytes(), counters, io);
                    self.pool.release(frame);
                    sequence.next = sequence.next.wrapping_add(1);
                }
            }
        }
        if sequence.slots.is_empty() && sequence.slots.capacity() > 0 {
            let ring = std::mem::take(&mut sequence.slots);
            if self.spare_rings.len() < SPARE_RINGS {
                self.spare_rings.push(ring);
            }
        }
    }

    /// Delivers up to the next gap.
    fn release_ready(
        &mut self,
        sequence: &mut Sequence,
        counters: &mut Counters,
        io: &mut impl Io,
    ) {
        let ready = sequence
            .slots
            .iter()
            .take_while(|slot| !matches!(slot, Slot::Missing))
            .count();
        self.release(sequence, ready, counters, io);
    }
}

#[inline]
fn deliver(packet: &[u8], counters: &mut Counters, io: &mut impl Io) {
    if !packet.is_empty() {
        counters.count(Count::Delivered);
        counters.add(Count::BytesDelivered, packet.len());
        io.deliver(packet);
    }
}

#[cfg(test)]
#[path = "resequencer_tests.rs"]
mod tests;
