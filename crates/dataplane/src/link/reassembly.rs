//! Datagrams that come in pieces.

use std::collections::VecDeque;

use mpolsr_wire::Peer;
use mpolsr_wire::frame::Piece;

/// A bound on memory, of 4 MiB. Pieces come in a row, and the oldest datagram gives way: it has
/// lost one, and will be sent again.
const MAX_PARTIAL: usize = 64;

#[derive(Debug)]
struct Partial {
    /// What all its pieces have in common.
    key: (Peer, u32, u16, u8),
    /// A bit for each piece that has come.
    arrived: u64,
    bytes: Vec<u8>,
}

#[derive(Debug, Default)]
pub struct Reassembly {
    partial: VecDeque<Partial>,
    /// The memory of the last whole datagram.
    spare: Vec<u8>,
}

impl Reassembly {
    /// Takes a piece, and gives the datagram that it completes. That goes to [`Self::recycle`].
    pub fn add(&mut self, from: Peer, piece: Piece) -> Option<Vec<u8>> {
        let key = (from, piece.datagram, piece.total, piece.count);
        let known = self.partial.iter().rposition(|it| it.key == key);
        let index = known.unwrap_or_else(|| {
            if self.partial.len() == MAX_PARTIAL {
                self.partial.pop_front();
            }
            let mut bytes = std::mem::take(&mut self.spare);
            bytes.resize(piece.total.into(), 0);
            self.partial.push_back(Partial {
                key,
                arrived: 0,
                bytes,
            });
            self.partial.len() - 1
        });
        let partial = &mut self.partial[index];
        partial.bytes[piece.offset()..][..piece.bytes.len()].copy_from_slice(piece.bytes);
        partial.arrived |= 1 << piece.index;
        let is_whole = partial.arrived.count_ones() == piece.count.into();
        is_whole
            .then(|| self.partial.remove(index))?
            .map(|it| it.bytes)
    }

    pub fn recycle(&mut self, datagram: Vec<u8>) {
        self.spare = datagram;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pieces_make_their_datagram_in_any_order_and_beside_those_of_one_that_lost_some() {
        let (mut random, mut reassembly) = (fastrand::Rng::with_seed(1), Reassembly::default());
        let from = Peer {
            interface: Default::default(),
            address: [10, 0, 0, 1].into(),
        };
        for datagram in 0..500 {
            let whole: Vec<u8> = (0..random.usize(1501..9000))
                .map(|_| random.u8(..))
                .collect();
            let room = random.usize(512..1500);
            let mut pieces: Vec<_> = Piece::split(&whole, datagram, room).unwrap().collect();
            random.shuffle(&mut pieces);
            let is_lossy = random.bool();
            let outcome = pieces[usize::from(is_lossy)..].iter().find_map(|piece| {
                let mut bytes = Vec::new();
                piece.emit(&mut bytes);
                assert!(bytes.len() <= room && Piece::is(&bytes));
                reassembly.add(from, Piece::parse(&bytes).unwrap())
            });
            assert_eq!(outcome.as_ref(), (!is_lossy).then_some(&whole));
            reassembly.recycle(outcome.unwrap_or_default());
        }
        assert!(reassembly.partial.len() <= MAX_PARTIAL);
    }
}
