//! What the nodes ask of the host.

use std::collections::BTreeMap;
use std::net::IpAddr;

use ipnet::IpNet;
use mpolsr_linux::Family;
use mpolsr_wire::Instant;

use super::view::Attachment;

/// What one node needs of the host.
pub struct Needs<'a> {
    pub family: Family,
    pub tun: u32,
    /// The source address of the host's packets into the mesh.
    pub source: Option<IpAddr>,
    pub attachments: &'a [Attachment],
    pub destinations: &'a BTreeMap<IpNet, Destination>,
    /// The addresses that an on-demand protocol searches for.
    pub mesh_prefix: Option<IpNet>,
    /// What the node itself announces.
    pub announced: &'a [IpNet],
}

/// A node or network that is, or lately was, reachable.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Destination {
    pub announced: bool,
    /// The link and the neighbour by which plain IP reaches it.
    pub next_hop: Option<(u32, IpAddr)>,
    /// Set once it has become unreachable.
    pub expires: Option<Instant>,
}
