//! The signed messages, as bytes.
//!
//! ```text
//! kind (1) | tags (1) | index (8) | counter (8) | body | one 16-byte tag for each key
//! ```

use std::net::IpAddr;

use mpolsr_wire::Port;
use ring::hmac;
use subtle::ConstantTimeEq;

use crate::keys::{Key, KeyId, Keys, MAX_KEYS};
use crate::noise::NoiseMessage;
use crate::session::SessionId;
use crate::stamp::Stamp;

const BROADCAST: u8 = 0x18;
const CHALLENGE: u8 = 0x19;
const INITIATION: u8 = 0x1a;
const RESPONSE: u8 = 0x1b;
/// The first byte of a session's datagrams, which are not signed but encrypted.
pub(crate) const TRANSPORT: u8 = 0x1c;

/// Where the body begins.
pub(crate) const HEADER: usize = 18;
const TAG: usize = 16;

/// The most that sealing adds to a broadcast.
pub const BROADCAST_OVERHEAD: usize = HEADER + MAX_KEYS * TAG;

/// Whether a datagram comes from a keyed node, going by its first bytes.
pub fn is_sealed(port: Port, datagram: &[u8]) -> bool {
    match (port, datagram) {
        (Port::Mesh, [BROADCAST..=TRANSPORT, ..]) => true,
        // An OLSR packet begins with its own length.
        (Port::Olsr, &[BROADCAST, low, ..]) => {
            usize::from(u16::from_be_bytes([BROADCAST, low])) != datagram.len()
        }
        _ => false,
    }
}

/// What follows the stamp.
#[derive(Clone, Copy)]
pub(crate) enum Body<'a> {
    Broadcast(&'a [u8]),
    /// "I cannot use what you sent for this session; echo my stamp in an initiation."
    Challenge(SessionId),
    Initiation(Initiation),
    Response(Response),
}

#[derive(Clone, Copy)]
pub(crate) struct Initiation {
    pub echo: Stamp,
    pub initiator: SessionId,
    pub key: KeyId,
    pub noise: NoiseMessage,
    /// About the cipher; 0 from a node that sends none.
    pub flags: u8,
}

#[derive(Clone, Copy)]
pub(crate) struct Response {
    pub echo: Stamp,
    pub initiator: SessionId,
    pub responder: SessionId,
    pub noise: NoiseMessage,
    /// About the cipher; 0 from a node that sends none.
    pub flags: u8,
}

/// What the tags cover besides the message, so that it is void anywhere else.
#[derive(Clone, Copy)]
pub(crate) struct Envelope {
    pub from: IpAddr,
    /// Absent for a broadcast.
    pub to: Option<IpAddr>,
    pub port: Port,
}

impl Envelope {
    fn tag(&self, key: &Key, message: &[u8]) -> [u8; TAG] {
        let mut mac = hmac::Context::with_key(&key.mac);
        mac.update(&address_bytes(self.from));
        mac.update(&self.to.map(address_bytes).unwrap_or_default());
        mac.update(&self.port.number().to_be_bytes());
        mac.update(message);
        let full = mac.sign();
        std::array::from_fn(|at| full.as_ref()[at])
    }
}

/// IPv4 addresses are mapped, so that every address has one length.
pub(crate) fn address_bytes(address: IpAddr) -> [u8; 16] {
    match address {
        IpAddr::V4(address) => address.to_ipv6_mapped().octets(),
        IpAddr::V6(address) => address.octets(),
    }
}

/// Appends a message to `out`, signed with every key.
pub(crate) fn sign(keys: &Keys, envelope: Envelope, stamp: Stamp, body: Body, out: &mut Vec<u8>) {
    let start = out.len();
    let mut write = |kind: u8, fields: &[&[u8]]| {
        out.extend([kind, keys.count() as u8]);
        out.extend(stamp_bytes(stamp));
        fields.iter().for_each(|field| out.extend_from_slice(field));
    };
    match body {
        Body::Broadcast(payload) => write(BROADCAST, &[payload]),
        Body::Challenge(session) => write(CHALLENGE, &[&session]),
        Body::Initiation(m) => write(
            INITIATION,
            &[
                &stamp_bytes(m.echo),
                &m.initiator,
                &m.key,
                &m.noise,
                &[m.flags],
            ],
        ),
        Body::Response(m) => write(
            RESPONSE,
            &[
                &stamp_bytes(m.echo),
                &m.initiator,
                &m.responder,
                &m.noise,
                &[m.flags],
            ],
        ),
    }
    let end = out.len();
    for key in keys.newest_first() {
        let tag = envelope.tag(key, &out[start..end]);
        out.extend(tag);
    }
}

/// A well-formed message whose tags are yet to be checked.
pub(crate) struct Signed<'a> {
    pub stamp: Stamp,
    pub body: Body<'a>,
    covered: &'a [u8],
    tags: &'a [u8],
}

impl<'a> Signed<'a> {
    pub fn parse(datagram: &'a [u8]) -> Option<Self> {
        let tags = usize::from(*datagram.get(1)?);
        if !(1..=MAX_KEYS).contains(&tags) {
            return None;
        }
        let (covered, tags) = datagram.split_at(datagram.len().checked_sub(tags * TAG)?);
        let mut rest = Fields(covered);
        let [kind, _] = rest.take()?;
        let stamp = rest.stamp()?;
        // Bytes after a handshake's fields are ignored, which leaves room for later ones.
        let body = match kind {
            BROADCAST => Body::Broadcast(rest.0),
            CHALLENGE => Body::Challenge(rest.take()?),
            INITIATION => Body::Initiation(Initiation {
                echo: rest.stamp()?,
                initiator: rest.take()?,
                key: rest.take()?,
                noise: rest.take()?,
                flags: rest.0.first().copied().unwrap_or(0),
            }),
            RESPONSE => Body::Response(Response {
                echo: rest.stamp()?,
                initiator: rest.take()?,
                responder: rest.take()?,
                noise: rest.take()?,
                flags: rest.0.first().copied().unwrap_or(0),
            }),
            _ => return None,
        };
        Some(Self {
            stamp,
            body,
            covered,
            tags,
        })
    }

    /// The newest of our keys that the sender has too.
    pub fn verify(&self, keys: &Keys, envelope: Envelope) -> Option<KeyId> {
        let signed_with = |key: &&Key| {
            let expected = envelope.tag(key, self.covered);
            self.tags.chunks(TAG).any(|tag| tag.ct_eq(&expected).into())
        };
        keys.newest_first().find(signed_with).map(|key| key.id)
    }
}

fn stamp_bytes(stamp: Stamp) -> [u8; 16] {
    (u128::from(stamp.index) << 64 | u128::from(stamp.counter)).to_be_bytes()
}

struct Fields<'a>(&'a [u8]);

impl Fields<'_> {
    fn take<const N: usize>(&mut self) -> Option<[u8; N]> {
        let (field, rest) = self.0.split_first_chunk()?;
        self.0 = rest;
        Some(*field)
    }

    fn stamp(&mut self) -> Option<Stamp> {
        Some(Stamp {
            index: u64::from_be_bytes(self.take()?),
            counter: u64::from_be_bytes(self.take()?),
        })
    }
}
