//! The [`Io`] that a router is given.

use std::net::IpAddr;

use mpolsr_node::{Io, SendError};
use mpolsr_wire::{InterfaceId, Peer, Port};

/// The most segments of one UDP send that every kernel with GSO takes.
const MAX_BATCH: usize = 64;
/// A router that tries this many sends in one call will never return.
const MOST_SENDS: usize = 1_000_000;

/// What crosses a wire.
#[derive(Clone, Debug)]
pub enum Packet {
    /// The payload of a UDP datagram.
    Datagram(Port, Vec<u8>),
    /// A bare IP packet.
    Ip(Vec<u8>),
}

impl Packet {
    /// Its bytes, whichever it is.
    pub fn bytes(&mut self) -> &mut Vec<u8> {
        let (Self::Datagram(_, bytes) | Self::Ip(bytes)) = self;
        bytes
    }
}

/// What a router sent in one call.
#[derive(Default)]
pub struct Outbox {
    pub(crate) send_error: Option<SendError>,
    pub(crate) blocked: Vec<IpAddr>,
    /// With no receiver for a broadcast.
    pub(crate) sent: Vec<(Option<IpAddr>, Packet)>,
    pub(crate) delivered: Vec<Vec<u8>>,
    pub(crate) tries: usize,
}

impl Outbox {
    fn push(&mut self, to: Option<IpAddr>, packet: Packet) -> Result<(), SendError> {
        self.tries += 1;
        assert!(self.tries < MOST_SENDS, "a router sends without end");
        self.send_error.map_or(Ok(()), Err)?;
        if to.is_some_and(|to| self.blocked.contains(&to)) {
            return Err(SendError::Blocked);
        }
        self.sent.push((to, packet));
        Ok(())
    }
}

impl Io for Outbox {
    fn send(&mut self, to: Peer, port: Port, _: u8, frames: &[&[u8]]) -> Result<(), SendError> {
        let (last, others) = frames.split_last().expect("an empty batch");
        assert!(frames.len() <= MAX_BATCH && last.len() <= frames[0].len());
        assert!(others.iter().all(|frame| frame.len() == frames[0].len()));
        frames.iter().try_for_each(|frame| {
            self.push(Some(to.address), Packet::Datagram(port, frame.to_vec()))
        })
    }

    fn broadcast(&mut self, _: InterfaceId, port: Port, datagram: &[u8]) -> Result<(), SendError> {
        self.push(None, Packet::Datagram(port, datagram.to_vec()))
    }

    fn send_ip(&mut self, to: Peer, packet: &[u8]) -> Result<(), SendError> {
        self.push(Some(to.address), Packet::Ip(packet.to_vec()))
    }

    fn deliver(&mut self, packet: &[u8]) {
        self.delivered.push(packet.to_vec());
    }
}
