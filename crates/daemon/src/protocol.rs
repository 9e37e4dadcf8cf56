//! What passes over the status socket: one line of JSON each way, then the socket closes.

use std::net::IpAddr;

use mpolsr_node::status::Status;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Request {
    Status,
    Neighbors,
    Routes,
    Topology,
    Events,
    Paths(IpAddr),
    Reload,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Reply<T> {
    Ok(T),
    Error(String),
}

/// The daemon and its nodes: the JSON of `mpolsr status`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct DaemonStatus {
    /// The daemon's version.
    pub version: String,
    /// Its process id.
    pub pid: u32,
    /// The name of its IPv4 TUN device; `v6` follows it in that of the other.
    #[serde(default)]
    pub tun_name: Option<String>,
    /// The setting `deliver-on`.
    #[serde(default)]
    pub deliver_on: Option<String>,
    /// The setting `olsr-port`.
    #[serde(default)]
    pub olsr_port: Option<u16>,
    /// Mesh interfaces that are not in use yet.
    pub waiting: Vec<Waiting>,
    /// The IPv4 node, or the IPv6 node when it runs alone.
    #[serde(flatten)]
    pub node: Status,
    /// The IPv6 node when it runs beside the IPv4 one.
    pub ipv6: Option<Status>,
}

/// A mesh interface that is not in use.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Waiting {
    /// Its name.
    pub interface: String,
    /// What it lacks, in words.
    pub reason: String,
}
