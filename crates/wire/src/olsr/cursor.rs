//! Checked reading of control messages.

use std::net::IpAddr;

/// Why a control message was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// It ends in the middle of a field.
    #[error("it ends in the middle of a field")]
    Truncated,
    /// The packet's length field differs from the datagram's size.
    #[error("the packet's length field differs from its size")]
    PacketLength,
    /// A message's size is under its header's or no multiple of 4.
    #[error("a message's size is impossible")]
    MessageSize,
    /// A block of a HELLO is smaller than its own header.
    #[error("a HELLO block's size is impossible")]
    BlockSize,
    /// A route is too short, too long, or passes a node twice.
    #[error("a route is too short, too long or has a loop")]
    Route,
    /// The first byte names no message of this protocol.
    #[error("unknown message type {0}")]
    Kind(u8),
}

/// The size of addresses, which no message states: it follows from the datagram's IP version.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    /// IPv4.
    V4,
    /// IPv6.
    V6,
}

impl Family {
    /// The family of an address.
    pub const fn of(address: IpAddr) -> Self {
        if address.is_ipv4() {
            Self::V4
        } else {
            Self::V6
        }
    }

    /// Bytes in an address.
    pub const fn size(self) -> usize {
        match self {
            Self::V4 => 4,
            Self::V6 => 16,
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Cursor<'a> {
    pub rest: &'a [u8],
    pub family: Family,
}

impl<'a> Cursor<'a> {
    #[inline]
    pub fn new(rest: &'a [u8], family: Family) -> Self {
        Self { rest, family }
    }

    #[inline]
    pub fn take(&mut self, size: usize) -> Result<&'a [u8], Error> {
        self.rest.split_off(..size).ok_or(Error::Truncated)
    }

    #[inline]
    pub fn array<const N: usize>(&mut self) -> Result<[u8; N], Error> {
        let (head, rest) = self.rest.split_first_chunk().ok_or(Error::Truncated)?;
        self.rest = rest;
        Ok(*head)
    }

    #[inline]
    pub fn u16(&mut self) -> Result<u16, Error> {
        self.array().map(u16::from_be_bytes)
    }

    pub fn u32(&mut self) -> Result<u32, Error> {
        self.array().map(u32::from_be_bytes)
    }

    #[inline]
    pub fn address(&mut self) -> Result<IpAddr, Error> {
        match self.family {
            Family::V4 => self.array::<4>().map(IpAddr::from),
            Family::V6 => self.array::<16>().map(IpAddr::from),
        }
    }

    /// Reads items until nothing is left.
    pub fn all<T>(
        &mut self,
        mut item: impl FnMut(&mut Self) -> Result<T, Error>,
    ) -> Result<Vec<T>, Error> {
        let mut items = Vec::with_capacity(self.rest.len() / self.family.size());
        while !self.rest.is_empty() {
            items.push(item(self)?);
        }
        Ok(items)
    }
}

pub(crate) fn put_address(out: &mut Vec<u8>, address: IpAddr) {
    match address {
        IpAddr::V4(address) => out.extend(address.octets()),
        IpAddr::V6(address) => out.extend(address.octets()),
    }
}

/// Bodies of at most `room` bytes, each `head` and then whole items; at least one body.
pub(crate) fn split<T>(
    head: &[u8],
    items: &[T],
    room: usize,
    put: impl Fn(&mut Vec<u8>, &T),
) -> Vec<Vec<u8>> {
    let mut parts = Vec::new();
    let mut part = head.to_vec();
    for item in items {
        let before = part.len();
        put(&mut part, item);
        if part.len() > room && before > head.len() {
            let next = [head, &part[before..]].concat();
            part.truncate(before);
            parts.push(std::mem::replace(&mut part, next));
        }
    }
    parts.push(part);
    parts
}

/// A byte of flags, the first in the least significant bit.
pub(crate) fn flags(bits: &[bool]) -> u8 {
    bits.iter()
        .rev()
        .fold(0, |byte, &bit| byte << 1 | u8::from(bit))
}

pub(crate) fn flag(byte: u8, position: u8) -> bool {
    byte >> position & 1 == 1
}
