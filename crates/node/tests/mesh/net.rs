//! The harness, and the meshes that several tests use.

use std::time::Duration;

pub use mpolsr_testnet::{Net, Packet, address, index, peer, settings};

pub const fn ms(milliseconds: u64) -> Duration {
    Duration::from_millis(milliseconds)
}

/// The links of a square grid, numbered by rows.
pub fn grid(side: usize) -> Vec<Vec<usize>> {
    let rows = (0..side).map(|row| (0..side).map(|column| row * side + column).collect());
    rows.chain((0..side).map(|column| (0..side).map(|row| row * side + column).collect()))
        .collect()
}

pub const DUAL_CHAIN: [[usize; 5]; 2] = [[0, 1, 2, 3, 4], [0, 7, 6, 5, 4]];
