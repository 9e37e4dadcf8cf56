//! Drives a node on Linux.
//!
//! For each address family a data thread owns the TUN device and the sockets, and runs the
//! node's data half. The main thread runs the control halves, keeps the host's routes,
//! rules and sysctls in step with them, and answers the status socket and the web page.
//! A data thread never waits for the main thread, and works in bounded rounds so that the
//! main thread never waits long for it.

pub mod client;
mod configuration;
mod daemon;
mod data;
mod error;
mod host;
mod protocol;
mod rendezvous;
mod server;
mod stack;
mod start;
mod systemd;

pub use configuration::Source;
pub use error::Error;
pub use protocol::{DaemonStatus, Waiting};
pub use start::{clean_up, run};
