//! How mpolsr nodes know each other. olsrd forwards these types and ignores them.
//!
//! Bytes after the known fields are ignored, so that later versions can add some.

use bytes::{Buf, BufMut};

use super::Message;
use super::fields::{Error, flag, flags};
use crate::{Airtime, LinkMetrics};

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

/// What a node does beyond unicast. They are further flags of its [`Marker`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Offers {
    /// It takes and passes on [multicast](crate::multicast).
    pub multicast: bool,
}

impl Offers {
    const MULTICAST: u8 = 3;

    /// Reads a message of type MARKER.
    pub fn decode(message: &Message) -> Self {
        let bits = message.body.first().copied().unwrap_or(0);
        Self {
            multicast: flag(bits, Self::MULTICAST),
        }
    }

    /// Sets them in a marker's body.
    pub fn add_to(self, body: &mut [u8]) {
        if let Some(bits) = body.first_mut() {
            *bits |= u8::from(self.multicast) << Self::MULTICAST;
        }
    }
}

/// The metrics of each link of one TC. They follow a [`Marker`] in the same message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MetricList {
    /// That of the TC.
    pub ansn: u16,
    /// In the order of the neighbours' addresses.
    pub links: Vec<LinkMetrics>,
}

impl MetricList {
    /// The bit of the count that says that details follow the airtimes.
    const DETAILED: u16 = 0x8000;

    /// Reads a message of type MARKER, if it has them.
    pub fn decode(message: &Message) -> Option<Self> {
        let mut body = message.body.get(Marker::SIZE..)?;
        let (ansn, count) = (body.try_get_u16().ok()?, body.try_get_u16().ok()?);
        let airtimes = body.split_off(..(count & !Self::DETAILED).into())?;
        let details = match count & Self::DETAILED {
            0 => &[],
            _ => body.as_chunks().0.get(..airtimes.len())?,
        };
        let details = details.iter().copied().chain(std::iter::repeat([0; 2]));
        let links = airtimes.iter().zip(details);
        let links = links.map(|(&airtime, details)| LinkMetrics::from_bytes(airtime, details));
        Some(Self {
            ansn,
            links: links.collect(),
        })
    }

    /// Adds them to a marker's body, if that stays within `room` bytes.
    pub fn append_to(&self, body: &mut Vec<u8>, room: usize) {
        let details = self.links.iter().map(LinkMetrics::details);
        let is_detailed = details.clone().any(|details| details != [0; 2]);
        let (flag, each) = if is_detailed {
            (Self::DETAILED, 3)
        } else {
            (0, 1)
        };
        // olsrd takes only messages of whole 32-bit words.
        let size = (body.len() + 4 + each * self.links.len()).next_multiple_of(4);
        if self.links.len() < Self::DETAILED.into() && size <= room {
            body.put_u16(self.ansn);
            body.put_u16(flag | self.links.len() as u16);
            body.extend(self.links.iter().map(|it| Airtime::to_byte(it.airtime)));
            body.extend(details.filter(|_| is_detailed).flatten());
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
