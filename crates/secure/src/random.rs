//! Unpredictable bytes from the driver's seed, so that a simulation can be repeated.

use mpolsr_wire::Instant;
use ring::hmac;

/// An HMAC ratchet: its present state does not reveal what it gave out before. It is boxed,
/// so that a move leaves no earlier state behind.
pub(crate) struct Random(Box<hmac::Key>);

impl Random {
    /// `now` sets apart two session layers that one node makes from one seed.
    pub fn new(seed: [u8; 32], now: Instant) -> Self {
        let seed = hmac::Key::new(hmac::HMAC_SHA256, &seed);
        Self(Box::new(derive(&seed, &now.as_nanos().to_be_bytes())))
    }

    /// At most 32 bytes.
    pub fn bytes<const N: usize>(&mut self) -> [u8; N] {
        const { assert!(N <= 32) };
        let output = hmac::sign(&self.0, b"output");
        *self.0 = derive(&self.0, b"next");
        std::array::from_fn(|at| output.as_ref()[at])
    }
}

fn derive(key: &hmac::Key, label: &[u8]) -> hmac::Key {
    hmac::Key::new(hmac::HMAC_SHA256, hmac::sign(key, label).as_ref())
}
