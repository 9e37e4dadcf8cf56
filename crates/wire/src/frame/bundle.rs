//! Several datagrams for one neighbour in one. On a radio each has a fixed price.

use super::{Error, Kind, take};

/// The bytes before a bundle's first part, and before each part's content.
const HEAD_LEN: usize = 2;

/// The length of a bundle of so many `parts`, which have so many `bytes` together.
pub const fn bundle_len(parts: usize, bytes: usize) -> usize {
    (1 + parts) * HEAD_LEN + bytes
}

/// Replaces the content of `out` by a bundle of `parts`, each shorter than 64 KiB.
pub fn bundle<'a>(parts: impl IntoIterator<Item = &'a [u8]>, out: &mut Vec<u8>) {
    out.clear();
    out.extend([Kind::Bundle.byte(), 0]);
    for part in parts {
        out.extend((part.len() as u16).to_be_bytes());
        out.extend_from_slice(part);
    }
}

/// The parts of a datagram of [`Kind::Bundle`]. One that is cut short is the last.
pub fn unbundle(datagram: &[u8]) -> impl Iterator<Item = Result<&[u8], Error>> {
    let mut rest = datagram.get(HEAD_LEN..).unwrap_or_default();
    std::iter::from_fn(move || {
        (!rest.is_empty()).then(|| {
            let length = take(&mut rest).map(u16::from_be_bytes);
            let part =
                length.and_then(|length| rest.split_off(..length.into()).ok_or(Error::Truncated));
            part.inspect_err(|_| rest = &[])
        })
    })
}
