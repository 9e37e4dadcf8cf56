//! The datagrams of port 6698. `docs/wire-format.md` draws them.
//!
//! The first byte holds the version and the [`Kind`]. Data and notices travel behind the
//! source-route [`Header`]; an [`Ack`] and a probe cross one link.

mod ack;
mod bundle;
mod compact;
mod header;
mod notice;
mod piece;

pub use ack::{Ack, MAX_RUNS, Probe, Run, probe, probe_sequence};
pub use bundle::{bundle, bundle_len, unbundle};
pub use compact::{compact, expand};
/// Another name for [`AckPolicy`].
pub use header::AckPolicy as Answer;
pub use header::{
    AckPolicy, FIXED_LEN, Flags, Header, MAX_NODES, MAX_PATH_ID, MAX_REPAIRS, header_len,
};
pub use notice::{LinkReport, Notice, PathReport};
pub use piece::Piece;

const VERSION: u8 = 1;

/// What a datagram holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// An IP packet behind the header, or the header alone for one dropped on purpose.
    Data = 0,
    /// An [`Ack`].
    Ack = 1,
    /// A numbered request for an [`Ack`].
    Probe = 2,
    /// A message of the control plane.
    Control = 3,
    /// A [`Notice`] behind the header.
    Notice = 4,
    /// A [`bundle`] of datagrams of the other kinds but `Control`, or a [`Piece`] of one.
    Bundle = 5,
    /// The [`compact`] form of `Data`.
    Compact = 6,
    /// The same with room for an acknowledgement.
    CompactWithAck = 7,
}

impl Kind {
    /// The kind that a datagram's first byte names.
    #[inline]
    pub fn of(datagram: &[u8]) -> Result<Self, Error> {
        let first = *datagram.first().ok_or(Error::Truncated)?;
        if first >> 4 != VERSION {
            return Err(Error::Version(first >> 4));
        }
        match first & 0x0f {
            0 => Ok(Self::Data),
            1 => Ok(Self::Ack),
            2 => Ok(Self::Probe),
            3 => Ok(Self::Control),
            4 => Ok(Self::Notice),
            5 => Ok(Self::Bundle),
            6 => Ok(Self::Compact),
            7 => Ok(Self::CompactWithAck),
            other => Err(Error::Kind(other)),
        }
    }

    /// Whether it is `Data`, in any form.
    pub const fn is_data(self) -> bool {
        matches!(self, Self::Data | Self::Compact | Self::CompactWithAck)
    }

    /// The first byte of a datagram of this kind.
    pub const fn byte(self) -> u8 {
        VERSION << 4 | self as u8
    }
}

/// Why a datagram could not be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// It ends before its last field.
    #[error("the datagram is cut short")]
    Truncated,
    /// It is of another version.
    #[error("version {0} is unknown")]
    Version(u8),
    /// It is of a kind that this version does not have, or not of the kind expected.
    #[error("kind {0} is unknown")]
    Kind(u8),
    /// Its path is too short or too long, or the position lies outside it.
    #[error("position {position} in a path of {nodes} nodes")]
    Path {
        /// The index of the receiver.
        position: usize,
        /// The nodes in the path.
        nodes: usize,
    },
    /// It holds more entries than the format allows.
    #[error("{0} entries are too many")]
    Entries(usize),
}

/// Takes `N` bytes off the front.
fn take<const N: usize>(bytes: &mut &[u8]) -> Result<[u8; N], Error> {
    let (head, rest) = bytes.split_first_chunk().ok_or(Error::Truncated)?;
    *bytes = rest;
    Ok(*head)
}

#[cfg(test)]
mod tests;
