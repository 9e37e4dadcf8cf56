//! Gathers messages into packets.

use std::collections::BTreeMap;

use mpolsr_wire::olsr::{Message, Packet};
use mpolsr_wire::{Instant, Interface, InterfaceId, Peer, Port};

use crate::Outgoing;
use crate::identity::datagram_room;

/// Bytes of others' messages that may wait to be forwarded.
const MAX_FORWARDED: usize = 1 << 20;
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
    pub floods: Batch,
    pub flush_at: Instant,
    pub unicasts: Vec<Outgoing>,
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

    /// Queues another node's message, if there is room.
    pub fn forward(&mut self, message: Message) -> bool {
        let fits = self.floods.size() < MAX_FORWARDED;
        if fits {
            self.floods.push(&[message]);
        }
        fits
    }

    /// Queues a unicast, if there is room.
    pub fn unicast(&mut self, to: Peer, payload: Vec<u8>) -> bool {
        let fits = self.unicasts.len() < MAX_UNICASTS;
        if fits {
            self.unicasts.push(Outgoing::Unicast { to, payload });
        }
        fits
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
