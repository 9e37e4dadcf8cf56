//! Packet buffers that are used again, so that no packet costs an allocation.

use std::net::IpAddr;

use mpolsr_wire::frame::{Header, Kind, Notice, header_len};
use mpolsr_wire::{Instant, InterfaceId};

/// Holds the header of an IPv4 path of 24 nodes, or an IPv6 path of 6, without moving the packet.
const HEADROOM: usize = 128;
/// The memory of an ordinary frame: a packet of Ethernet's MTU, rounded up.
pub const CAPACITY: usize = HEADROOM + 1536;

/// An IP packet, with the source-route header in front once it has a path.
#[derive(Debug)]
pub struct Frame {
    buffer: Vec<u8>,
    start: u32,
    /// What the pool has counted for it.
    charge: u32,
    /// When it entered the queue or buffer that it is in.
    pub since: Instant,
    /// Its entry in the flow table, until it has a header.
    pub flow_slot: u32,
    /// Whether its flow had paused before it, as small flows do.
    pub is_sparse: bool,
    /// Whether it takes multicast over one branch of a tree. Another path would cross other branches.
    pub is_of_tree: bool,
    /// The interface on which a relayed frame came.
    pub arrival: Option<InterfaceId>,
    /// How often it was lost on the current link.
    pub losses: u8,
    /// How many links to the next node have given it up.
    pub refusals: u8,
    /// The length of the datagram in which it last left.
    pub datagram_len: u16,
    pub delay_limit: DelayLimit,
}

/// How much queueing delay a frame may see before that counts as congestion.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DelayLimit {
    Normal,
    /// Its source watches the path's delay and shifts traffic, which is better than a drop.
    Paced,
    /// It crosses a radio, whose stalls pass, and a drop might not slow its sender.
    Patient,
    /// It is late for another reason than congestion.
    Unlimited,
}

impl Frame {
    #[inline]
    pub fn bytes(&self) -> &[u8] {
        &self.buffer[self.start as usize..]
    }

    #[inline]
    pub fn bytes_mut(&mut self) -> &mut [u8] {
        &mut self.buffer[self.start as usize..]
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.buffer.len() - self.start as usize
    }

    /// The memory that it takes.
    #[inline]
    pub fn charge(&self) -> usize {
        self.charge as usize
    }

    #[inline]
    pub fn header(&self) -> Header<&[u8]> {
        Header::trusted(self.bytes())
    }

    #[inline]
    pub fn header_mut(&mut self) -> Header<&mut [u8]> {
        Header::trusted(self.bytes_mut())
    }

    /// What follows the header.
    #[inline]
    pub fn payload(&self) -> &[u8] {
        &self.bytes()[self.header().payload_offset()..]
    }

    #[inline]
    pub fn payload_mut(&mut self) -> &mut [u8] {
        let offset = self.header().payload_offset();
        &mut self.bytes_mut()[offset..]
    }

    /// Puts a new header in front, at position 0 of `nodes`.
    #[inline]
    pub fn wrap(&mut self, kind: Kind, nodes: &[IpAddr]) {
        self.grow_front(header_len(nodes.len(), nodes[0].is_ipv6()));
        let mut header = self.header_mut();
        header.start(kind);
        header.set_nodes(nodes);
    }

    /// Takes the header off.
    pub fn unwrap(&mut self) {
        self.start += self.header().payload_offset() as u32;
    }

    /// Replaces the path and keeps the header's other fields.
    pub fn set_path(&mut self, nodes: &[IpAddr], position: usize) {
        const FIXED: usize = header_len(0, false);
        let mut fixed = [0; FIXED];
        fixed.copy_from_slice(&self.bytes()[..FIXED]);
        self.unwrap();
        self.grow_front(header_len(nodes.len(), nodes[0].is_ipv6()));
        self.bytes_mut()[..FIXED].copy_from_slice(&fixed);
        let mut header = self.header_mut();
        header.set_nodes(nodes);
        header.set_position(position);
        header.count_repair();
    }

    /// Drops the packet and keeps the header, which tells the destination not to wait for it.
    pub fn entomb(&mut self) {
        self.buffer
            .truncate(self.start as usize + self.header().payload_offset());
        self.delay_limit = DelayLimit::Unlimited;
    }

    #[inline]
    fn grow_front(&mut self, length: usize) {
        if let Some(missing @ 1..) = length.checked_sub(self.start as usize) {
            self.buffer.reserve_exact(missing);
            self.buffer.splice(..0, std::iter::repeat_n(0, missing));
            self.start += missing as u32;
        }
        self.start -= length as u32;
    }
}

/// Gives out frames and counts the memory of those not yet given back.
#[derive(Debug, Default)]
pub struct Pool {
    /// The buffer freed last is taken first, while it is still in the cache.
    free: Vec<Vec<u8>>,
    /// The fewest that were free since the last [`Self::trim`].
    unneeded: usize,
    used: usize,
}

impl Pool {
    /// A frame that holds `head` followed by `tail`.
    #[inline]
    pub fn frame(&mut self, now: Instant, head: &[u8], tail: &[u8]) -> Frame {
        let length = HEADROOM + head.len() + tail.len();
        let mut buffer = self.free.pop().unwrap_or_default();
        self.unneeded = self.unneeded.min(self.free.len());
        if buffer.capacity() < length {
            buffer = Vec::with_capacity(length.max(CAPACITY));
        }
        buffer.resize(HEADROOM, 0);
        buffer.extend_from_slice(head);
        buffer.extend_from_slice(tail);
        let charge = buffer.capacity();
        self.used += charge;
        Frame {
            buffer,
            start: HEADROOM as u32,
            charge: charge as u32,
            since: now,
            flow_slot: 0,
            is_sparse: false,
            is_of_tree: false,
            arrival: None,
            losses: 0,
            refusals: 0,
            datagram_len: 0,
            delay_limit: DelayLimit::Normal,
        }
    }

    /// A frame that takes `notice` along `route`.
    pub fn notice(&mut self, now: Instant, route: &[IpAddr], notice: Notice) -> Frame {
        let mut frame = self.frame(now, &[], &[]);
        notice.emit(&mut frame.buffer);
        frame.wrap(Kind::Notice, route);
        frame
    }

    #[inline]
    pub fn release(&mut self, frame: Frame) {
        self.used -= frame.charge as usize;
        // A rare giant would otherwise end up under every small packet.
        if frame.buffer.capacity() <= 6 * CAPACITY {
            self.free.push(frame.buffer);
        }
    }

    /// The bytes of memory in frames that are in use.
    #[inline]
    pub fn used(&self) -> usize {
        self.used
    }

    /// Frees the buffers that were not needed since the last call, and says whether any remain.
    pub fn trim(&mut self) -> bool {
        self.free.drain(..self.unneeded);
        self.unneeded = self.free.len();
        !self.free.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_longer_than_the_headroom_keeps_the_packet_and_the_fields() {
        let nodes: Vec<IpAddr> = (1..=40).map(|last| [10, 0, 0, last].into()).collect();
        let mut pool = Pool::default();
        let mut frame = pool.frame(Instant::ZERO, b"pac", b"ket");
        frame.wrap(Kind::Data, &nodes[..2]);
        frame.header_mut().set_flow(7, 9);
        frame.set_path(&nodes, 5);
        let header = Header::parse(frame.bytes()).unwrap();
        assert!(header.nodes().eq(nodes));
        assert_eq!(
            (header.flow(), header.position(), header.repairs()),
            (7, 5, 1)
        );
        assert_eq!(header.payload(), b"packet");
        pool.release(frame);
        assert_eq!(pool.used(), 0);
    }
}
