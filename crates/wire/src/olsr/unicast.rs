//! What OLSR nodes that run mpolsr say to one neighbour, on port 6698.
//!
//! On port 698 these would look like loss to olsrd, which counts packet sequence numbers.

use std::net::IpAddr;

use bytes::{Buf, BufMut};

use super::Time;
use super::fields::{Error, Family, GetField, PutField, flag, flags};

const GREETING: u8 = 1;
const FETCH: u8 = 2;
const TRANSFER: u8 = 3;
const COPY: u8 = 4;
/// The bit of a greeting's flags that makes it a [`Mirror::Request`].
const WANTS_COPIES: u8 = 1 << 2;

/// One step of the unicast handshake, or a probe of a silent neighbour.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Greeting {
    /// The sender has just heard the receiver, so its arrival proves both directions.
    pub heard: bool,
    /// The sender wants a greeting back.
    pub reply: bool,
    /// As in the sender's HELLO.
    pub willingness: u8,
    /// As in the sender's HELLO.
    pub interval: Time,
    /// As in the sender's HELLO.
    pub validity: Time,
    /// The share of the receiver's packets that the sender gets, of 255.
    pub lq: u8,
    /// As in the sender's beacon.
    pub boot: u16,
    /// The sender's main address.
    pub originator: IpAddr,
}

/// A control unicast, after the byte that marks it as one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Unicast<'a> {
    /// A handshake step or a probe.
    Greeting(Greeting),
    /// The sender's topology, hashed in buckets. It wants the buckets that differ.
    Fetch(Vec<u32>),
    /// Stored messages for [`Messages`](super::Messages), in answer to a fetch.
    Transfer(&'a [u8]),
}

impl<'a> Unicast<'a> {
    /// Reads a payload.
    pub fn decode(mut payload: &'a [u8], family: Family) -> Result<Self, Error> {
        match payload.try_get_u8()? {
            GREETING => {
                let bits = payload.try_get_u8()?;
                Ok(Self::Greeting(Greeting {
                    heard: flag(bits, 0),
                    reply: flag(bits, 1),
                    willingness: payload.try_get_u8()?,
                    interval: Time(payload.try_get_u8()?),
                    validity: Time(payload.try_get_u8()?),
                    lq: payload.try_get_u8()?,
                    boot: payload.try_get_u16()?,
                    originator: payload.try_get_address(family)?,
                }))
            }
            FETCH if payload.is_empty() => Err(Error::Truncated),
            FETCH => payload
                .try_get_all(family, |rest| Ok(rest.try_get_u32()?))
                .map(Self::Fetch),
            TRANSFER => Ok(Self::Transfer(payload)),
            other => Err(Error::Kind(other)),
        }
    }

    /// The payload.
    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        match self {
            Self::Greeting(greeting) => {
                out.put_u8(GREETING);
                out.put_u8(flags(&[greeting.heard, greeting.reply]));
                out.put_u8(greeting.willingness);
                out.put_u8(greeting.interval.0);
                out.put_u8(greeting.validity.0);
                out.put_u8(greeting.lq);
                out.put_u16(greeting.boot);
                out.put_address(greeting.originator);
            }
            Self::Fetch(buckets) => {
                out.put_u8(FETCH);
                buckets.iter().for_each(|&hash| out.put_u32(hash));
            }
            Self::Transfer(messages) => {
                out.put_u8(TRANSFER);
                out.put_slice(messages);
            }
        }
        out
    }
}

/// How OLSR goes on over a link that passes no broadcasts.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Mirror<'a> {
    /// The sender wants copies for a while. To [`Unicast::decode`] it is a greeting like any.
    Request(Greeting),
    /// An OLSR packet that was broadcast on the link.
    Copy(&'a [u8]),
}

impl<'a> Mirror<'a> {
    /// Reads a payload, if it is one of these.
    pub fn decode(payload: &'a [u8], family: Family) -> Option<Self> {
        match payload {
            [COPY, packet @ ..] => Some(Self::Copy(packet)),
            [GREETING, bits, ..] if bits & WANTS_COPIES != 0 => {
                match Unicast::decode(payload, family) {
                    Ok(Unicast::Greeting(greeting)) => Some(Self::Request(greeting)),
                    _ => None,
                }
            }
            _ => None,
        }
    }

    /// The payload.
    pub fn encode(&self) -> Vec<u8> {
        match self {
            Self::Request(greeting) => {
                let mut out = Unicast::Greeting(*greeting).encode();
                out[1] |= WANTS_COPIES;
                out
            }
            Self::Copy(packet) => [&[COPY], *packet].concat(),
        }
    }
}
