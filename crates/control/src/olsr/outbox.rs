//! Gathers messages into packets.

use std::collections::BTreeMap;
use std::time::Duration;

use mpolsr_wire::olsr::{Message, Packet};
use mpolsr_wire::{Instant, Interface, InterfaceId, Peer, Port};

use super::local::Context;
use crate::Outgoing;
use crate::identity::datagram_room;
use crate::stats::{Count, Refusal};

/// Bytes of others' messages that may wait to be forwarded. Chosen to bound memory.
const MAX_FORWARDED: usize = 1 << 20;
/// Unicasts that may wait for the next poll. Chosen likewise.
const MAX_UNICASTS: usize = 4096;

/// Messages laid end to end, in units that are never parted.
#[derive(Debug, Default)]
pub(super) struct Batch {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Batch {
    pub fn push(&mut self, unit: &[Message]) {
        unit.iter()
            .for_each(|message| message.write(&mut self.bytes));
        self.ends.push(self.bytes.len());
    }

    pub fn size(&self) -> usize {
        self.bytes.len()
    }

    fn append(&mut self, other: &Self) {
        let offset = self.bytes.len();
        self.bytes.extend_from_slice(&other.bytes);
        self.ends.extend(other.ends.iter().map(|end| offset + end));
    }

    /// Runs of whole units, of at most `room` bytes unless one unit alone is larger.
    pub fn runs(&self, room: usize) -> impl Iterator<Item = &[u8]> {
        let (mut start, mut ends) = (0, &self.ends[..]);
        std::iter::from_fn(move || {
            let units = ends.partition_point(|end| end - start <= room).max(1);
            let end = *ends.split_off(..units)?.last()?;
            Some(&self.bytes[std::mem::replace(&mut start, end)..end])
        })
    }
}

#[derive(Debug)]
pub(super) struct Outbox {
    /// For every interface.
    floods: Batch,
    flush_at: Instant,
    unicasts: Vec<Outgoing>,
    /// One counter for each interface, for broadcasts only: neighbours take its gaps for loss.
    packet_sequences: BTreeMap<InterfaceId, u16>,
    first_sequence: u16,
}

impl Outbox {
    pub fn new(first_sequence: u16) -> Self {
        Self {
            floods: Batch::default(),
            flush_at: Instant::NEVER,
            unicasts: Vec::new(),
            packet_sequences: BTreeMap::new(),
            first_sequence,
        }
    }

    /// When something is to be sent; in the past while a unicast waits.
    pub fn deadline(&self) -> Instant {
        match self.unicasts.is_empty() {
            true => self.flush_at,
            false => Instant::ZERO,
        }
    }

    pub fn flood_bytes(&self) -> usize {
        self.floods.size()
    }

    pub fn are_floods_due(&self, now: Instant) -> bool {
        now >= self.flush_at
    }

    /// Queues a message of ours, which the caller sends at once.
    pub fn originate(&mut self, message: Message) {
        self.floods.push(&[message]);
    }

    /// Queues another node's message, if there is room. The first to wait draws the `jitter`.
    pub fn forward(
        &mut self,
        cx: &mut Context,
        message: Message,
        jitter: impl FnOnce() -> Duration,
    ) {
        if self.floods.size() >= MAX_FORWARDED {
            return cx.refuse(Refusal::Queue, message.header.originator);
        }
        self.floods.push(&[message]);
        cx.stats.count(Count::Forwarded);
        if self.flush_at == Instant::NEVER {
            self.flush_at = cx.now + jitter();
        }
    }

    /// Queues a unicast, if there is room.
    pub fn unicast(&mut self, cx: &mut Context, to: Peer, payload: Vec<u8>, count: Count) {
        if self.unicasts.len() >= MAX_UNICASTS {
            return cx.refuse(Refusal::Queue, to.address);
        }
        self.unicasts.push(Outgoing::Unicast { to, payload });
        cx.stats.count(count);
    }

    pub fn take_unicasts(&mut self) -> Vec<Outgoing> {
        std::mem::take(&mut self.unicasts)
    }

    /// Sends an interface's own messages and then the floods.
    pub fn broadcast(&mut self, interface: &Interface, mut first: Batch, out: &mut Vec<Outgoing>) {
        first.append(&self.floods);
        let sequence = self
            .packet_sequences
            .entry(interface.id)
            .or_insert(self.first_sequence);
        for messages in first.runs(datagram_room(interface) - Packet::HEADER_SIZE) {
            *sequence = sequence.wrapping_add(1);
            let payload = Packet::encode(*sequence, messages);
            out.push(Outgoing::Broadcast {
                interface: interface.id,
                port: Port::Olsr,
                payload,
            });
        }
    }

    pub fn clear_floods(&mut self) {
        self.floods = Batch::default();
        self.flush_at = Instant::NEVER;
    }
}
