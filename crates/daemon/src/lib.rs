//! Drives a node on Linux.

pub mod client;
mod protocol;

pub use protocol::{DaemonStatus, Waiting};
