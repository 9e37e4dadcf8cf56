//! Messages between dataplanes, which travel behind the header like data.

use std::net::IpAddr;

use super::{Error, take};

const LINK_DOWN: u8 = 1;
const LINK_UP: u8 = 2;
const FEEDBACK: u8 = 3;
const SHORTFALL: u8 = 4;
const PATH_PROBE: u8 = 5;

/// A link that a relay could not use, or can use again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LinkReport {
    /// The relay.
    pub from: IpAddr,
    /// Its neighbour.
    pub to: IpAddr,
    /// The relay's ANSN at the time: only a newer TC can tell more than this report.
    pub ansn: u16,
    /// Whether the link is withdrawn, not merely suspect.
    pub withdrawn: bool,
}

/// What a destination saw of one path.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PathReport {
    /// The source's identifier of the path.
    pub id: u8,
    /// The path offset of the newest frame.
    pub offset: u32,
    /// The timestamp of that frame.
    pub timestamp: u32,
    /// The least arrival time less timestamp since the last report, in microseconds. It
    /// includes the offset between the two clocks, so only differences have a meaning.
    pub delay: u32,
    /// All bytes that arrived on the path.
    pub received: u32,
    /// How long ago the newest frame arrived, in units of 64 µs.
    pub age: u16,
    /// The longest retransmission delay of a frame since the last report, in units of 64 µs.
    pub setback: u16,
}

impl PathReport {
    /// The length of one report.
    pub const LEN: usize = 21;

    /// Appends the report to a [`Notice::Feedback`].
    pub fn emit(&self, out: &mut Vec<u8>) {
        out.push(self.id);
        for field in [self.offset, self.timestamp, self.delay, self.received] {
            out.extend(field.to_be_bytes());
        }
        out.extend(self.age.to_be_bytes());
        out.extend(self.setback.to_be_bytes());
    }

    /// The reports in the body of a [`Notice::Feedback`].
    pub fn all(mut body: &[u8]) -> impl Iterator<Item = Self> {
        std::iter::from_fn(move || Self::parse(&mut body).ok())
    }

    fn parse(body: &mut &[u8]) -> Result<Self, Error> {
        Ok(Self {
            id: u8::from_be_bytes(take(body)?),
            offset: u32::from_be_bytes(take(body)?),
            timestamp: u32::from_be_bytes(take(body)?),
            delay: u32::from_be_bytes(take(body)?),
            received: u32::from_be_bytes(take(body)?),
            age: u16::from_be_bytes(take(body)?),
            setback: u16::from_be_bytes(take(body)?),
        })
    }
}

/// The payload of a frame of [`super::Kind::Notice`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Notice<'a> {
    /// A Route Error.
    LinkDown(LinkReport),
    /// A link that was reported down works again.
    LinkUp(LinkReport),
    /// [`PathReport`]s, from a destination to a source.
    Feedback(&'a [u8]),
    /// Fewer packets arrived than were sent (SMP-DSR's delivery control).
    Shortfall,
    /// Measures a path that carries no data. What follows the type is padding.
    PathProbe,
}

impl<'a> Notice<'a> {
    /// Reads a notice whose addresses are of the header's family.
    pub fn parse(mut payload: &'a [u8], ipv6: bool) -> Result<Self, Error> {
        match take(&mut payload)? {
            [LINK_DOWN] => parse_link(payload, ipv6).map(Self::LinkDown),
            [LINK_UP] => parse_link(payload, ipv6).map(Self::LinkUp),
            [FEEDBACK] => Ok(Self::Feedback(payload)),
            [SHORTFALL] => Ok(Self::Shortfall),
            [PATH_PROBE] => Ok(Self::PathProbe),
            [other] => Err(Error::Kind(other)),
        }
    }

    /// Appends the notice to `out`.
    pub fn emit(&self, out: &mut Vec<u8>) {
        match self {
            Self::LinkDown(link) => emit_link(LINK_DOWN, link, out),
            Self::LinkUp(link) => emit_link(LINK_UP, link, out),
            Self::Feedback(reports) => {
                out.push(FEEDBACK);
                out.extend_from_slice(reports);
            }
            Self::Shortfall => out.push(SHORTFALL),
            Self::PathProbe => out.push(PATH_PROBE),
        }
    }
}

fn parse_link(mut body: &[u8], ipv6: bool) -> Result<LinkReport, Error> {
    let [flags, ansn @ ..] = take::<3>(&mut body)?;
    let mut address = || match ipv6 {
        true => take::<16>(&mut body).map(IpAddr::from),
        false => take::<4>(&mut body).map(IpAddr::from),
    };
    Ok(LinkReport {
        from: address()?,
        to: address()?,
        ansn: u16::from_be_bytes(ansn),
        withdrawn: flags & 1 != 0,
    })
}

fn emit_link(notice: u8, link: &LinkReport, out: &mut Vec<u8>) {
    out.extend([notice, link.withdrawn.into()]);
    out.extend(link.ansn.to_be_bytes());
    for address in [link.from, link.to] {
        match address {
            IpAddr::V4(address) => out.extend(address.octets()),
            IpAddr::V6(address) => out.extend(address.octets()),
        }
    }
}
