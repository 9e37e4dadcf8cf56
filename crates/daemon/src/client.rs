//! Asks the daemon of the calling thread's network namespace. Lists cover both address
//! families, IPv4 first.

use std::io::{self, Read, Write};
use std::net::IpAddr;
use std::time::Duration;

use mpolsr_node::status::{Event, Neighbor, Paths, Route, Topology};
use serde::de::DeserializeOwned;

use crate::protocol::{DaemonStatus, Reply, Request};
use crate::rendezvous;

const REPLY_TIMEOUT: Duration = Duration::from_secs(5);
const LARGEST_REPLY: u64 = 256 << 20;

/// Why a question got no answer.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// Nothing listens on the status socket.
    #[error("no daemon runs in this network namespace")]
    NotRunning,
    /// The daemon is stopped or hung.
    #[error("the daemon did not answer within {} s", REPLY_TIMEOUT.as_secs())]
    Silent,
    /// The daemon understood and said no.
    #[error("{0}")]
    Refused(String),
    /// The answer is cut short, or comes from another version.
    #[error("the daemon's answer cannot be read: {0}")]
    Unreadable(#[from] serde_json::Error),
    /// The socket failed.
    #[error("the status socket failed: {0}")]
    Socket(io::Error),
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::ConnectionRefused => Self::NotRunning,
            io::ErrorKind::WouldBlock | io::ErrorKind::TimedOut => Self::Silent,
            _ => Self::Socket(error),
        }
    }
}

/// The daemon's state and counters.
pub fn status() -> Result<DaemonStatus, Error> {
    ask(Request::Status)
}

/// Every link to a neighbour.
pub fn neighbors() -> Result<Vec<Neighbor>, Error> {
    ask(Request::Neighbors)
}

/// The shortest route to every node and announced network.
pub fn routes() -> Result<Vec<Route>, Error> {
    ask(Request::Routes)
}

/// The mesh as the daemon knows it.
pub fn topology() -> Result<Topology, Error> {
    ask(Request::Topology)
}

/// Recent link failures and restorations.
pub fn events() -> Result<Vec<Event>, Error> {
    ask(Request::Events)
}

/// The paths to `destination` and what they carry.
pub fn paths(destination: IpAddr) -> Result<Paths, Error> {
    ask(Request::Paths(destination))
}

/// Has the daemon read its settings and key again. Returns the names of changed settings
/// that only a restart applies.
pub fn reload() -> Result<Vec<String>, Error> {
    ask(Request::Reload)
}

fn ask<T: DeserializeOwned>(request: Request) -> Result<T, Error> {
    let mut stream = rendezvous::connect()?;
    stream.set_read_timeout(Some(REPLY_TIMEOUT))?;
    let mut line = serde_json::to_vec(&request)?;
    line.push(b'\n');
    stream.write_all(&line)?;
    let mut reply = Vec::new();
    stream.take(LARGEST_REPLY).read_to_end(&mut reply)?;
    match serde_json::from_slice(&reply)? {
        Reply::Ok(answer) => Ok(answer),
        Reply::Error(reason) => Err(Error::Refused(reason)),
    }
}
