//! How mpolsr nodes know each other. olsrd forwards these types and ignores them.
//!
//! Bytes after the known fields are ignored, so that later versions can add some.

use bytes::{Buf, BufMut};

use super::Message;
use super::fields::{Error, flag, flags};
use crate::Airtime;

/// Flooded with each TC.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Marker {
    /// Its TCs list every symmetric neighbour, so absence from one is a withdrawal.
    pub lists_all: bool,
    /// It fetches topology from its neighbours and does not depend on periodic TCs.
    pub transfers: bool,
    /// Its willingness is not 0.
    pub relays: bool,
    /// Changes when it withdraws a network.
    pub revision: u8,
    /// Drawn at random when it starts.
    pub boot: u16,
}

impl Marker {
    const SIZE: usize = 4;

    /// Reads a message of type MARKER.
    pub fn decode(message: &Message) -> Result<Self, Error> {
        let mut body = message.body;
        let (bits, revision) = (body.try_get_u8()?, body.try_get_u8()?);
        Ok(Self {
            lists_all: flag(bits, 0),
            transfers: flag(bits, 1),
            relays: flag(bits, 2),
            revision,
            boot: body.try_get_u16()?,
        })
    }

    /// The body.
    pub fn encode(&self) -> Vec<u8> {
        let bits = flags(&[self.lists_all, self.transfers, self.relays]);
        let mut body = vec![bits, self.revision];
        body.put_u16(self.boot);
        body
    }
}

/// The airtime of each link of one TC. It follows a [`Marker`] in the same message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Airtimes {
    /// That of the TC.
    pub ansn: u16,
    /// In the order of the neighbours' addresses; `None` for a link that is not measured.
    pub links: Vec<Option<Airtime>>,
}

impl Airtimes {
    /// Reads a message of type MARKER, if it has them.
    pub fn decode(message: &Message) -> Option<Self> {
        let mut body = message.body.get(Marker::SIZE..)?;
        let (ansn, count) = (body.try_get_u16().ok()?, body.try_get_u16().ok()?);
        let links = body.get(..count.into())?.iter().copied();
        Some(Self {
            ansn,
            links: links.map(Airtime::from_byte).collect(),
        })
    }

    /// Adds them to a marker's body, if that stays within `room` bytes.
    pub fn append_to(&self, body: &mut Vec<u8>, room: usize) {
        // olsrd takes only messages of whole 32-bit words.
        let size = (body.len() + 4 + self.links.len()).next_multiple_of(4);
        if let Ok(count) = u16::try_from(self.links.len())
            && size <= room
        {
            body.put_u16(self.ansn);
            body.put_u16(count);
            body.extend(self.links.iter().copied().map(Airtime::to_byte));
            body.resize(size, 0);
        }
    }
}

/// Sent to neighbours only, in the same packet as each HELLO and right before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Beacon {
    /// As in its [`Marker`].
    pub boot: u16,
    /// A hash of its topology, if it offers transfers.
    pub digest: Option<u32>,
    /// It has just fetched something that no flood will bring to its neighbours.
    pub news: bool,
}

impl Beacon {
    /// Bytes in the body.
    pub const SIZE: usize = 8;

    /// Reads a message of type BEACON.
    pub fn decode(message: &Message) -> Result<Self, Error> {
        let mut body = message.body;
        let (bits, _reserved) = (body.try_get_u8()?, body.try_get_u8()?);
        let (boot, digest) = (body.try_get_u16()?, body.try_get_u32()?);
        Ok(Self {
            boot,
            digest: flag(bits, 0).then_some(digest),
            news: flag(bits, 1),
        })
    }

    /// The body.
    pub fn encode(&self) -> Vec<u8> {
        let mut body = vec![flags(&[self.digest.is_some(), self.news]), 0];
        body.put_u16(self.boot);
        body.put_u32(self.digest.unwrap_or(0));
        body
    }
}
