//! Packet and message headers, RFC 3626 section 3.3.

use std::net::IpAddr;
use std::time::Duration;

use bytes::{Buf, BufMut};

use super::fields::{Error, Family, GetField, PutField};

/// Message types.
pub mod kind {
    /// HELLO of RFC 3626.
    pub const HELLO: u8 = 1;
    /// TC of RFC 3626.
    pub const TC: u8 = 2;
    /// A node's other interface addresses.
    pub const MID: u8 = 3;
    /// Announced networks.
    pub const HNA: u8 = 4;
    /// That of olsrd's nameservice plugin.
    pub const NAMES: u8 = 130;
    /// olsrd's HELLO with link quality.
    pub const LQ_HELLO: u8 = 201;
    /// olsrd's TC with link quality.
    pub const LQ_TC: u8 = 202;
    /// Flooded: the originator runs mpolsr.
    pub const MARKER: u8 = 230;
    /// Beside each HELLO: the neighbour runs mpolsr.
    pub const BEACON: u8 = 231;
    /// Flooded: the multicast groups that the originator has members of.
    pub const GROUPS: u8 = 232;
}

/// A span in the one-byte format of RFC 3626 section 18.3: 1/16 s to 3968 s.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Time(pub u8);

impl Time {
    /// 1/16 s. As a validity, it withdraws what the message lists.
    pub const SHORTEST: Self = Self(0);
    const LAST_RANK: u8 = u8::MAX;
    /// 1/256 s, the weight of the mantissa's last bit at exponent 0.
    const STEP_NANOS: u64 = 3_906_250;

    /// The shortest time that is no less than `span`.
    pub fn at_least(span: Duration) -> Self {
        let below = Self::at_most(span);
        match below.duration() < span {
            true => Self::from_rank(below.0.rotate_left(4).saturating_add(1)),
            false => below,
        }
    }

    /// The longest time that is no more than `span`.
    pub fn at_most(span: Duration) -> Self {
        let steps = (span.as_nanos() / u128::from(Self::STEP_NANOS)).max(16);
        match steps.ilog2() - 4 {
            exponent @ 0..16 => Self((((steps >> exponent) - 16) << 4) as u8 | exponent as u8),
            _ => Self::from_rank(Self::LAST_RANK),
        }
    }

    /// The span that it stands for.
    #[inline]
    pub fn duration(self) -> Duration {
        Duration::from_nanos(((16 + u64::from(self.0 >> 4)) << (self.0 & 15)) * Self::STEP_NANOS)
    }

    /// With its nibbles swapped, the byte orders as its span does.
    fn from_rank(rank: u8) -> Self {
        Self(rank.rotate_left(4))
    }
}

/// What every message starts with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    /// One of [`kind`], or a type that is only forwarded.
    pub kind: u8,
    /// How long the content holds.
    pub validity: Time,
    /// The main address of the node that made it.
    pub originator: IpAddr,
    /// Transmissions that it has left.
    pub ttl: u8,
    /// Times that it was forwarded.
    pub hops: u8,
    /// The originator's counter, shared by all types.
    pub sequence: u16,
}

impl Header {
    /// Bytes in a header.
    pub const fn size(family: Family) -> usize {
        8 + family.size()
    }
}

/// A message whose body is not decoded yet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Message<'a> {
    /// Its header.
    pub header: Header,
    /// What follows the header; a multiple of 4 bytes.
    pub body: &'a [u8],
}

impl Message<'_> {
    /// Bytes on the wire.
    pub fn size(&self) -> usize {
        Header::size(self.family()) + self.body.len()
    }

    /// Appends the message.
    pub fn write(&self, out: &mut Vec<u8>) {
        let header = &self.header;
        out.put_u8(header.kind);
        out.put_u8(header.validity.0);
        out.put_u16(self.size() as u16);
        out.put_address(header.originator);
        out.put_u8(header.ttl);
        out.put_u8(header.hops);
        out.put_u16(header.sequence);
        out.put_slice(self.body);
    }

    pub(super) fn family(&self) -> Family {
        Family::of(self.header.originator)
    }
}

/// Messages laid end to end. Nothing follows an error, as no later boundary can be trusted.
#[derive(Clone, Debug)]
pub struct Messages<'a> {
    rest: &'a [u8],
    family: Family,
}

impl<'a> Messages<'a> {
    /// Reads messages from `bytes`.
    pub fn new(bytes: &'a [u8], family: Family) -> Self {
        Self {
            rest: bytes,
            family,
        }
    }

    #[inline]
    fn read(&mut self) -> Result<Message<'a>, Error> {
        let rest = &mut self.rest;
        let (kind, validity) = (rest.try_get_u8()?, Time(rest.try_get_u8()?));
        let size = usize::from(rest.try_get_u16()?);
        let header = Header {
            kind,
            validity,
            originator: rest.try_get_address(self.family)?,
            ttl: rest.try_get_u8()?,
            hops: rest.try_get_u8()?,
            sequence: rest.try_get_u16()?,
        };
        let body_size = size
            .checked_sub(Header::size(self.family))
            .filter(|size| size % 4 == 0)
            .ok_or(Error::MessageSize)?;
        let body = rest.split_off(..body_size).ok_or(Error::Truncated)?;
        Ok(Message { header, body })
    }
}

impl<'a> Iterator for Messages<'a> {
    type Item = Result<Message<'a>, Error>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        if self.rest.is_empty() {
            return None;
        }
        Some(self.read().inspect_err(|_| self.rest = &[]))
    }
}

/// A datagram of port 698.
#[derive(Clone, Debug)]
pub struct Packet<'a> {
    /// The sending interface's counter; its gaps measure loss.
    pub sequence: u16,
    /// What it carries.
    pub messages: Messages<'a>,
}

impl<'a> Packet<'a> {
    /// Bytes before the first message.
    pub const HEADER_SIZE: usize = 4;

    /// Checks the packet header.
    #[inline]
    pub fn parse(datagram: &'a [u8], family: Family) -> Result<Self, Error> {
        let mut rest = datagram;
        if usize::from(rest.try_get_u16()?) != datagram.len() {
            return Err(Error::PacketLength);
        }
        Ok(Self {
            sequence: rest.try_get_u16()?,
            messages: Messages::new(rest, family),
        })
    }

    /// A datagram of messages that [`Message::write`] laid end to end.
    pub fn encode(sequence: u16, messages: &[u8]) -> Vec<u8> {
        let length = Self::HEADER_SIZE + messages.len();
        let mut datagram = Vec::with_capacity(length);
        datagram.put_u16(length as u16);
        datagram.put_u16(sequence);
        datagram.put_slice(messages);
        datagram
    }
}
