//! The fields that control messages have besides the integers of [`Buf`] and [`BufMut`].
//!
//! Reading uses only the `try_get` methods: the plain ones panic on a short message.

use std::net::IpAddr;

use bytes::{Buf, BufMut, TryGetError};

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

impl From<TryGetError> for Error {
    fn from(_: TryGetError) -> Self {
        Self::Truncated
    }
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

pub(crate) trait GetField: Buf + Sized {
    #[inline]
    fn try_get_address(&mut self, family: Family) -> Result<IpAddr, Error> {
        Ok(match family {
            Family::V4 => IpAddr::V4(self.try_get_u32()?.into()),
            Family::V6 => IpAddr::V6(self.try_get_u128()?.into()),
        })
    }

    /// Reads items until nothing is left. Room is set aside for items of an address each.
    fn try_get_all<T>(
        &mut self,
        family: Family,
        mut item: impl FnMut(&mut Self) -> Result<T, Error>,
    ) -> Result<Vec<T>, Error> {
        let mut items = Vec::with_capacity(self.remaining() / family.size());
        while self.has_remaining() {
            items.push(item(self)?);
        }
        Ok(items)
    }

    fn try_get_addresses(&mut self, family: Family) -> Result<Vec<IpAddr>, Error> {
        self.try_get_all(family, |rest| rest.try_get_address(family))
    }
}

impl GetField for &[u8] {}

pub(crate) trait PutField: BufMut {
    fn put_address(&mut self, address: IpAddr) {
        match address {
            IpAddr::V4(address) => self.put_u32(address.into()),
            IpAddr::V6(address) => self.put_u128(address.into()),
        }
    }
}

impl PutField for Vec<u8> {}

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
