//! What OLSR nodes that run mpolsr say to one neighbour, on port 6698.
//!
//! On port 698 these would look like loss to olsrd, which counts packet sequence numbers.

use std::net::IpAddr;

use super::Time;
use super::cursor::{Cursor, Error, Family, flag, flags, put_address};

const GREETING: u8 = 1;
const FETCH: u8 = 2;
const TRANSFER: u8 = 3;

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
    pub fn decode(payload: &'a [u8], family: Family) -> Result<Self, Error> {
        let mut cursor = Cursor::new(payload, family);
        match cursor.array()? {
            [GREETING] => {
                let [bits, willingness, interval, validity, lq] = cursor.array()?;
                Ok(Self::Greeting(Greeting {
                    heard: flag(bits, 0),
                    reply: flag(bits, 1),
                    willingness,
                    interval: Time(interval),
                    validity: Time(validity),
                    lq,
                    boot: cursor.u16()?,
                    originator: cursor.address()?,
                }))
            }
            [FETCH] if cursor.rest.is_empty() => Err(Error::Truncated),
            [FETCH] => cursor.all(Cursor::u32).map(Self::Fetch),
            [TRANSFER] => Ok(Self::Transfer(cursor.rest)),
            [other] => Err(Error::Kind(other)),
        }
    }

    /// The payload.
    pub fn encode(&self) -> Vec<u8> {
        match self {
            Self::Greeting(greeting) => {
                let Greeting {
                    willingness,
                    interval,
                    validity,
                    lq,
                    ..
                } = *greeting;
                let bits = flags(&[greeting.heard, greeting.reply]);
                let mut out = vec![GREETING, bits, willingness, interval.0, validity.0, lq];
                out.extend(greeting.boot.to_be_bytes());
                put_address(&mut out, greeting.originator);
                out
            }
            Self::Fetch(buckets) => std::iter::once(FETCH)
                .chain(buckets.iter().flat_map(|hash| hash.to_be_bytes()))
                .collect(),
            Self::Transfer(messages) => [&[TRANSFER], *messages].concat(),
        }
    }
}
