//! TC (RFC 3626 section 9.1) and olsrd's LQ_TC.

use std::net::IpAddr;

use bytes::{Buf, BufMut};

use super::fields::{Error, GetField, PutField, split};
use super::{Message, Quality, kind};

/// The border bytes of an LQ_TC that was not split.
const OPEN_BORDERS: [u8; 2] = [0xFF, 0xFF];

/// The neighbours that a node advertises.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tc {
    /// Rises whenever the set changes.
    pub ansn: u16,
    /// Whether an LQ_TC says that it holds the whole set. Other borders are not trusted, and are
    /// sent as zeros: olsrd sorts IPv4 addresses in host order but computes borders in network order.
    pub complete: bool,
    /// Main addresses; the quality is perfect in a TC of RFC 3626.
    pub neighbors: Vec<(IpAddr, Quality)>,
}

impl Tc {
    /// Reads a message of type [`kind::TC`] or [`kind::LQ_TC`].
    pub fn decode(message: &Message) -> Result<Self, Error> {
        let with_quality = message.header.kind == kind::LQ_TC;
        let (mut body, family) = (message.body, message.family());
        let ansn = body.try_get_u16()?;
        let complete = body.try_get_u16()?.to_be_bytes() == OPEN_BORDERS && with_quality;
        let neighbors = body.try_get_all(family, |rest| {
            let address = rest.try_get_address(family)?;
            let quality = match with_quality {
                true => Quality::from_bytes(rest.try_get_u32()?.to_be_bytes()),
                false => Quality::PERFECT,
            };
            Ok((address, quality))
        })?;
        Ok(Self {
            ansn,
            complete,
            neighbors,
        })
    }

    /// One or more bodies of at most `room` bytes, for messages of type `kind`.
    pub fn encode(&self, kind: u8, room: usize) -> Vec<Vec<u8>> {
        let with_quality = kind == kind::LQ_TC;
        let [high, low] = self.ansn.to_be_bytes();
        let mut parts = split(
            &[high, low, 0, 0],
            &self.neighbors,
            room,
            |out, &(address, quality)| {
                out.put_address(address);
                if with_quality {
                    out.put_slice(&quality.to_bytes());
                }
            },
        );
        if let [only] = &mut parts[..]
            && with_quality
            && self.complete
        {
            only[2..4].copy_from_slice(&OPEN_BORDERS);
        }
        parts
    }
}
