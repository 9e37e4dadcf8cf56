//! Nodes joined by point-to-point wires, run by jumping from one deadline to the next.
//!
//! It panics when a node breaks what every driver relies on: when it hands over a batch that the
//! kernel would refuse, or keeps time from passing.

mod address;
mod net;
mod outbox;
mod wire;

pub use address::{Plan, address, index, peer};
pub use net::{Host, Net, settings};
pub use outbox::{Outbox, Packet};
pub use wire::Wire;
