//! Host names, in the message of olsrd's nameservice plugin.

use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;

use bytes::{Buf, BufMut};

use super::Message;
use super::fields::{Error, GetField, PutField};

const VERSION: u16 = 1;
/// Its other kinds of entry are DNS servers, services, positions and hardware addresses.
const HOST: u16 = 0;
/// An entry has room for an address of either family.
const ADDRESS_FIELD: usize = 16;

/// A name that the plugin would take: ASCII letters, digits, `-`, `_` and `.`. Any node may claim
/// any name.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct HostName(Arc<str>);

impl HostName {
    /// The most bytes in one.
    pub const MAX_LEN: usize = 127;

    /// `None` if the text is no such name.
    pub fn new(text: &str) -> Option<Self> {
        let is_valid = (1..=Self::MAX_LEN).contains(&text.len()) && text.chars().all(Self::allows);
        is_valid.then(|| Self(text.into()))
    }

    /// Whether a name may have this character.
    pub fn allows(character: char) -> bool {
        character.is_ascii_alphanumeric() || "-_.".contains(character)
    }

    /// Its text.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for HostName {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(&self.0)
    }
}

/// The names that a node gives to its addresses, and to hosts behind it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct HostNames(pub Vec<(IpAddr, HostName)>);

impl HostNames {
    /// Reads a message of type NAMES. It leaves out invalid names, other entries and other versions.
    pub fn decode(message: &Message) -> Result<Self, Error> {
        let (mut body, mut names) = (message.body, Vec::new());
        let (version, count) = (body.try_get_u16()?, body.try_get_u16()?);
        // olsrd counts some bytes too many in the message's size, so only the count tells the end.
        for _ in (0..count).filter(|_| version == VERSION) {
            let (kind, length) = (body.try_get_u16()?, usize::from(body.try_get_u16()?));
            let mut take = |length| body.split_off(..length).ok_or(Error::Truncated);
            let address = take(ADDRESS_FIELD)?.try_get_address(message.family())?;
            let text = str::from_utf8(&take(length.next_multiple_of(4))?[..length]);
            let name = text.ok().and_then(HostName::new).filter(|_| kind == HOST);
            names.extend(name.map(|name| (address, name)));
        }
        Ok(Self(names))
    }

    /// The body.
    pub fn encode(&self) -> Vec<u8> {
        let mut body = Vec::new();
        body.put_u16(VERSION);
        body.put_u16(self.0.len() as u16);
        for (address, HostName(name)) in &self.0 {
            body.put_u16(HOST);
            body.put_u16(name.len() as u16);
            let name_at = body.len() + ADDRESS_FIELD;
            body.put_address(*address);
            body.resize(name_at, 0);
            body.extend(name.bytes());
            body.resize(body.len().next_multiple_of(4), 0);
        }
        // olsrd reads a name up to a zero, also where it needs no padding.
        if body.last() != Some(&0) {
            body.put_u32(0);
        }
        body
    }
}

#[cfg(test)]
mod tests {
    use super::super::{Header, Time, kind};
    use super::*;

    fn decode(originator: IpAddr, body: &[u8]) -> Result<HostNames, Error> {
        let header = Header {
            kind: kind::NAMES,
            validity: Time::SHORTEST,
            originator,
            ttl: 255,
            hops: 0,
            sequence: 0,
        };
        HostNames::decode(&Message { header, body })
    }

    #[test]
    fn a_name_of_any_length_reads_back_and_ends_in_a_zero() {
        for address in ["10.0.0.1", "fd00::1"].map(|it| it.parse().unwrap()) {
            for length in [1, 3, 4, 5, HostName::MAX_LEN] {
                let name = HostName::new(&"a".repeat(length)).unwrap();
                let names = HostNames(vec![(address, name)]);
                let body = names.encode();
                assert_eq!((body.len() % 4, body[24 + length]), (0, 0));
                assert_eq!(decode(address, &body), Ok(names));
                assert_eq!(decode(address, &body[..24]), Err(Error::Truncated));
            }
        }
    }

    #[test]
    fn only_valid_host_names_are_taken() {
        let entry =
            |kind: u8, text: &[u8; 4]| [&[0, kind, 0, 4, 10, 0, 0, 1][..], &[0; 12], text].concat();
        let entries = [
            entry(2, b"http"),
            entry(0, b"a\x1b[m"),
            entry(0, b"<b>x"),
            entry(0, b"ab\xff\0"),
            entry(0, b"good"),
        ];
        let body = [&[0, 1, 0, 5], &entries.concat()[..], b"leftover"].concat();
        let address = [10, 0, 0, 1].into();
        let good = HostName::new("good").unwrap();
        assert_eq!(decode(address, &body), Ok(HostNames(vec![(address, good)])));
    }
}
