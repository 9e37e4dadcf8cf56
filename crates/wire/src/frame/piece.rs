//! A datagram in pieces, for a link that does not carry it whole. IP fragments would do the same
//! if firewalls and tunnels let them through (RFC 8900).

use super::{Error, Kind, take};

/// One piece. It has the first byte of a bundle, and its count in the byte that a bundle leaves 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Piece<'a> {
    /// Tells its datagram from the sender's others.
    pub datagram: u32,
    /// The length of that datagram.
    pub total: u16,
    /// How many pieces it has: 2 to [`Piece::MOST`].
    pub count: u8,
    /// Which of them this is, from 0.
    pub index: u8,
    /// All pieces but the last have one length.
    pub bytes: &'a [u8],
}

impl<'a> Piece<'a> {
    /// What a piece adds to its bytes.
    pub const HEAD_LEN: usize = 9;
    /// The most pieces of one datagram.
    pub const MOST: usize = 64;

    /// The pieces of `whole`, which is longer than `room`, unless it would take too many.
    pub fn split(
        whole: &'a [u8],
        datagram: u32,
        room: usize,
    ) -> Option<impl Iterator<Item = Self>> {
        let count = whole
            .len()
            .div_ceil(room.checked_sub(Self::HEAD_LEN)?.max(1));
        let total = u16::try_from(whole.len()).ok()?;
        (2..=Self::MOST).contains(&count).then(|| {
            let parts = whole.chunks(whole.len().div_ceil(count));
            (0..).zip(parts).map(move |(index, bytes)| Self {
                datagram,
                total,
                count: count as u8,
                index,
                bytes,
            })
        })
    }

    /// Whether a datagram is a piece.
    pub fn is(datagram: &[u8]) -> bool {
        matches!(datagram, [first, count, ..] if *first == Kind::Bundle.byte() && *count > 0)
    }

    /// Reads a datagram that [is](Self::is) one. Its bytes are sure to lie within the total.
    pub fn parse(mut bytes: &'a [u8]) -> Result<Self, Error> {
        let [_, count, index] = take(&mut bytes)?;
        let piece = Self {
            total: u16::from_be_bytes(take(&mut bytes)?),
            datagram: u32::from_be_bytes(take(&mut bytes)?),
            count,
            index,
            bytes,
        };
        if index >= count || usize::from(count) > Self::MOST {
            return Err(Error::Entries(count.max(index).into()));
        }
        let left = usize::from(piece.total).saturating_sub(piece.offset());
        match bytes.get(..left.min(piece.stride())) {
            Some(bytes @ [_, ..]) => Ok(Self { bytes, ..piece }),
            _ => Err(Error::Truncated),
        }
    }

    /// Where its bytes lie in the datagram.
    pub fn offset(&self) -> usize {
        usize::from(self.index) * self.stride()
    }

    fn stride(&self) -> usize {
        usize::from(self.total).div_ceil(self.count.max(1).into())
    }

    /// Appends it to `out`.
    pub fn emit(&self, out: &mut Vec<u8>) {
        out.extend([Kind::Bundle.byte(), self.count, self.index]);
        out.extend(self.total.to_be_bytes());
        out.extend(self.datagram.to_be_bytes());
        out.extend_from_slice(self.bytes);
    }
}
