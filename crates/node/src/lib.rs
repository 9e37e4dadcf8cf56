//! One router: a control plane and the dataplane, joined, with their settings.
//!
//! A router has two halves that only exchange messages. The [`DataHalf`] sees every packet and
//! does all sending; the [`ControlHalf`] runs the routing protocol. The daemon gives each a
//! thread. A [`Node`] holds both on one, for the simulator and for tests.

mod control_half;
mod data_half;
mod describe;
pub mod host;
mod io;
mod message;
pub mod settings;
mod single;
pub mod status;
mod view;

pub use control_half::ControlHalf;
pub use data_half::{DataHalf, DataReport};
pub use io::Io;
pub use message::{ToControl, ToData};
pub use mpolsr_dataplane::{SendError, Undelivered};
pub use mpolsr_secure::Keys;
use mpolsr_wire::frame::Kind;
use mpolsr_wire::{Instant, Port};
use settings::Settings;
pub use single::Node;

/// The halves of a new router. `seed` must be secret and fresh if the mesh has a key.
pub fn halves(settings: &Settings, seed: [u8; 32], now: Instant) -> (ControlHalf, DataHalf) {
    // Sequence numbers give these two away, so they must tell nothing of the seed itself.
    let digest = derive_seed(b"public", &seed);
    let word = |at: usize| u64::from_be_bytes(std::array::from_fn(|n| digest[at + n]));
    let (control_seed, data_seed) = (word(0), word(8));
    (
        ControlHalf::new(settings, control_seed, now),
        DataHalf::new(settings, data_seed, seed, now),
    )
}

fn derive_seed(label: &[u8], seed: &[u8; 32]) -> [u8; 32] {
    let digest = ring::digest::digest(&ring::digest::SHA256, &[label, seed].concat());
    std::array::from_fn(|at| digest.as_ref()[at])
}

/// Whether a datagram of an open mesh carries a user's packet, not routing overhead.
pub fn is_data(port: Port, datagram: &[u8]) -> bool {
    port == Port::Mesh && Kind::of(datagram).is_ok_and(Kind::is_data)
}
