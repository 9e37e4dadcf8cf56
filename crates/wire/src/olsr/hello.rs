//! HELLO (RFC 3626 section 6.1) and olsrd's LQ_HELLO.

use std::net::IpAddr;

use bytes::{Buf, BufMut};

use super::fields::{Error, Family, GetField, PutField};
use super::{Message, Quality, Time, kind};

/// What the originator knows of one link on the sending interface.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum LinkType {
    /// The neighbour is on another interface.
    Unspecified,
    /// The neighbour is heard.
    Asymmetric,
    /// Both directions work.
    Symmetric,
    /// The link is gone.
    Lost,
}

/// What the listed node is to the originator, over all links.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum NeighborType {
    /// No symmetric neighbour.
    None,
    /// A symmetric neighbour.
    Symmetric,
    /// A symmetric neighbour, chosen as relay.
    Mpr,
}

/// One address in a HELLO.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HelloEntry {
    /// The neighbour's interface address.
    pub address: IpAddr,
    /// The state of the link.
    pub link: LinkType,
    /// The state of the neighbour.
    pub neighbor: NeighborType,
    /// Perfect in a HELLO of RFC 3626.
    pub quality: Quality,
}

impl HelloEntry {
    /// The link code of its block.
    pub fn code(&self) -> u8 {
        (self.neighbor as u8) << 2 | self.link as u8
    }
}

/// `None` for the codes that section 6.1.1 has a receiver skip.
fn split_code(code: u8) -> Option<(LinkType, NeighborType)> {
    use LinkType::{Asymmetric, Lost, Symmetric, Unspecified};
    let link = [Unspecified, Asymmetric, Symmetric, Lost][usize::from(code & 3)];
    let neighbor = *[
        NeighborType::None,
        NeighborType::Symmetric,
        NeighborType::Mpr,
    ]
    .get(usize::from(code >> 2))?;
    (link != Symmetric || neighbor != NeighborType::None).then_some((link, neighbor))
}

/// A HELLO, or one part of it: absence from a part means nothing.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hello {
    /// The time to the originator's next HELLO.
    pub interval: Time,
    /// Its willingness to relay.
    pub willingness: u8,
    /// Its links and neighbours. Runs with one link code share a block.
    pub entries: Vec<HelloEntry>,
}

const BLOCK_HEADER: usize = 4;

impl Hello {
    /// Reads a message of type [`kind::HELLO`] or [`kind::LQ_HELLO`].
    pub fn decode(message: &Message) -> Result<Self, Error> {
        let (mut body, family) = (message.body, message.family());
        let _reserved = body.try_get_u16()?;
        let (interval, willingness) = (body.try_get_u8()?, body.try_get_u8()?);
        let mut entries = Vec::with_capacity(body.remaining() / family.size());
        while body.has_remaining() {
            let (code, _reserved) = (body.try_get_u8()?, body.try_get_u8()?);
            let size = usize::from(body.try_get_u16()?)
                .checked_sub(BLOCK_HEADER)
                .ok_or(Error::BlockSize)?;
            let mut block = body.split_off(..size).ok_or(Error::Truncated)?;
            let Some((link, neighbor)) = split_code(code) else {
                continue;
            };
            while block.has_remaining() {
                let address = block.try_get_address(family)?;
                let quality = match message.header.kind {
                    kind::LQ_HELLO => Quality::from_bytes(block.try_get_u32()?.to_be_bytes()),
                    _ => Quality::PERFECT,
                };
                entries.push(HelloEntry {
                    address,
                    link,
                    neighbor,
                    quality,
                });
            }
        }
        Ok(Self {
            interval: Time(interval),
            willingness,
            entries,
        })
    }

    /// One or more bodies of at most `room` bytes, for messages of type `kind`.
    pub fn encode(&self, kind: u8, room: usize) -> Vec<Vec<u8>> {
        let head = [0, 0, self.interval.0, self.willingness];
        let with_quality = kind == kind::LQ_HELLO;
        let mut parts = Vec::new();
        let mut part = head.to_vec();
        for mut run in self.entries.chunk_by(|a, b| a.code() == b.code()) {
            let entry_size = Family::of(run[0].address).size() + if with_quality { 4 } else { 0 };
            while !run.is_empty() {
                let fitting = room.saturating_sub(part.len() + BLOCK_HEADER) / entry_size;
                if fitting == 0 && part.len() > head.len() {
                    parts.push(std::mem::replace(&mut part, head.to_vec()));
                    continue;
                }
                let (block, rest) = run.split_at(fitting.clamp(1, run.len()));
                part.put_slice(&[block[0].code(), 0]);
                part.put_u16((BLOCK_HEADER + block.len() * entry_size) as u16);
                for entry in block {
                    part.put_address(entry.address);
                    if with_quality {
                        part.put_slice(&entry.quality.to_bytes());
                    }
                }
                run = rest;
            }
        }
        parts.push(part);
        parts
    }
}
