//! The packets lately handed back to the host because this node announces their destination.
//!
//! A host that has no route of its own there sends each into the TUN device again, one hop older.

use std::hash::BuildHasher;

use mpolsr_wire::ip::Summary;
use rustc_hash::FxBuildHasher;

/// A choice: four batches. A packet that is displaced goes round once more.
const REMEMBERED: usize = 256;
/// Enough of a packet to tell it from its flow's others.
const HEAD: usize = 32;

/// A fingerprint and a TTL for each; empty until it is first needed.
#[derive(Debug, Default)]
pub struct HandedBack(Vec<(u64, u8)>);

impl HandedBack {
    /// Notes a packet, and says whether it is one that has come back.
    pub fn note(&mut self, packet: &[u8], summary: &Summary) -> bool {
        let (ttl, identification) = match summary.source.is_ipv4() {
            true => (packet[8], &packet[4..8]),
            false => (packet[7], &packet[4..6]),
        };
        let body = &packet[summary.header_len..];
        let head = &body[..body.len().min(HEAD)];
        let ends = (summary.source, summary.destination);
        let fingerprint = FxBuildHasher.hash_one((ends, identification, head));
        self.0.resize(REMEMBERED, (0, 0));
        let place = &mut self.0[fingerprint as usize % REMEMBERED];
        std::mem::replace(place, (fingerprint, ttl)) == (fingerprint, ttl.wrapping_add(1))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn among_ten_times_too_many_a_packet_goes_round_once_more_and_none_is_blamed_wrongly() {
        let mut handed_back = HandedBack::default();
        let mut note = |number: usize, ttl: u8| {
            let [.., high, low] = number.to_be_bytes();
            let head = [0x45, 0, 0, 20, high, low, 0, 0, ttl, 253, 0, 0];
            let packet = [&head[..], &[10, 0, 0, 1, 10, 0, 0, 2]].concat();
            handed_back.note(&packet, &Summary::parse(&packet).unwrap())
        };
        assert!((0..10 * REMEMBERED).all(|number| !note(number, 64)));
        assert!((0..10 * REMEMBERED).all(|number| note(number, 63) || note(number, 62)));
        assert_eq!(handed_back.0.len(), REMEMBERED);
    }
}
