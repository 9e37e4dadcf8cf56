//! The datagrams of the multicast tunnel that have reached this node, until the next poll.

use mpolsr_wire::Peer;
use mpolsr_wire::ip::Summary;
use mpolsr_wire::multicast::Tunnel;

use crate::context::Context;
use crate::counters::Reason;
use crate::world::{Io, SendError, Topology};

/// A bound on memory, and more than a round of input and a full resequencer's release usually bring.
const MAX_BYTES: usize = 8 << 20;
/// What is kept between polls.
const KEPT_BYTES: usize = 256 << 10;

#[derive(Debug, Default)]
pub struct Arrivals {
    bytes: Vec<u8>,
    /// The length of each, and whether it is still in its IP packet.
    entries: Vec<(usize, bool)>,
    overflows: usize,
}

impl Arrivals {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// Takes one that has come to the socket, as plain IP.
    pub fn push_datagram(&mut self, datagram: &[u8]) {
        self.push(datagram, false);
    }

    fn push(&mut self, bytes: &[u8], is_packet: bool) {
        if self.bytes.len() < MAX_BYTES {
            self.bytes.extend_from_slice(bytes);
            self.entries.push((bytes.len(), is_packet));
        } else {
            self.overflows += 1;
        }
    }

    /// `io`, but for the tunnel's packets, which are kept here and not given to the host.
    #[inline]
    pub fn tap<'a, I: Io>(&'a mut self, io: &'a mut I) -> Tap<'a, I> {
        Tap(self, io)
    }

    /// Gives each datagram to `take`, and counts those that it refuses.
    pub fn drain<T: Topology, I: Io>(
        &mut self,
        cx: &mut Context<T>,
        io: &mut I,
        mut take: impl FnMut(&[u8], &mut Context<T>, &mut I) -> Result<(), Reason>,
    ) {
        let mut rest = &self.bytes[..];
        for (length, is_packet) in self.entries.drain(..) {
            let bytes;
            (bytes, rest) = rest.split_at(length);
            let outcome = match Summary::parse(bytes).ok().filter(|_| is_packet) {
                None => take(bytes, cx, io),
                Some(outer) if !cx.routing.is_own(outer.destination) => {
                    io.deliver(bytes);
                    Ok(())
                }
                Some(outer) if !cx.topology().is_node(outer.source) => Err(Reason::ForeignTunnel),
                Some(_) => take(Tunnel::inside(bytes).unwrap_or_default(), cx, io),
            };
            outcome.unwrap_or_else(|reason| cx.shared.counters.dropped(reason));
        }
        for _ in 0..std::mem::take(&mut self.overflows) {
            cx.shared.counters.dropped(Reason::BufferFull);
        }
        self.bytes.clear();
        self.bytes.shrink_to(KEPT_BYTES);
    }
}

pub struct Tap<'a, I>(&'a mut Arrivals, &'a mut I);

impl<I: Io> Io for Tap<'_, I> {
    fn send(&mut self, to: Peer, tos: u8, frames: &[&[u8]]) -> Result<(), SendError> {
        self.1.send(to, tos, frames)
    }

    fn send_ip(&mut self, to: Peer, packet: &[u8]) -> Result<(), SendError> {
        self.1.send_ip(to, packet)
    }

    #[inline]
    fn deliver(&mut self, packet: &[u8]) {
        match Tunnel::inside(packet) {
            Some(_) => self.0.push(packet, true),
            None => self.1.deliver(packet),
        }
    }
}
