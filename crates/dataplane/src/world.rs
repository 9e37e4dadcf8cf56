//! What the dataplane asks of the control plane and of the driver.

use std::net::IpAddr;

use mpolsr_wire::frame::MAX_NODES;
use mpolsr_wire::multicast::Branch;
use mpolsr_wire::{Airtime, InterfaceId, Peer};

/// The mesh as the control plane knows it. Nodes are named by their main addresses.
pub trait Topology {
    /// This node's addresses, the main one first.
    fn own_addresses(&self) -> &[IpAddr];
    /// The node behind a peer whose frames are taken.
    fn accepts(&self, peer: Peer) -> Option<IpAddr>;
    /// The links to a neighbour, the cheapest first.
    fn hops_to(&self, node: IpAddr) -> impl Iterator<Item = Hop>;
    /// Every link to a neighbour that understands the header.
    fn mpolsr_hops(&self) -> impl Iterator<Item = Hop>;
    /// The first link of the path that plain OLSR would take to a node.
    fn next_hop(&self, node: IpAddr) -> Option<Hop>;
    /// The nodes of that path, this one first, if they are known.
    fn plain_path(&self, _node: IpAddr) -> Vec<IpAddr> {
        Vec::new()
    }
    /// Whether there is such a path though [`Self::paths`] has none, as a relay is unwilling.
    fn is_barred(&self, _node: IpAddr) -> bool {
        false
    }
    /// The node that has or announces an address.
    fn owner(&self, address: IpAddr) -> Option<IpAddr>;
    /// Whether an address belongs to a mesh node.
    fn is_node(&self, address: IpAddr) -> bool;
    /// Whether `node` is reachable and still a right owner of `address`.
    fn serves(&self, node: IpAddr, address: IpAddr) -> bool;
    /// Whether a node understands the source-route header.
    fn runs_mpolsr(&self, node: IpAddr) -> bool;
    /// The sequence number of a node's latest advertisement.
    fn ansn(&self, node: IpAddr) -> Option<u16>;
    /// Whether paths exist only after [`Event::RouteWanted`](crate::Event::RouteWanted).
    fn on_demand(&self) -> bool;
    /// Whether the search for a node has failed lately.
    fn gave_up_on(&self, node: IpAddr) -> bool;
    /// The airtime of the link from one node to another, if it has been measured.
    fn airtime(&self, _from: IpAddr, _to: IpAddr) -> Option<Airtime> {
        None
    }
    /// How many nodes the mesh is known to have; many, unless that is said.
    fn node_count(&self) -> usize {
        MAX_NODES
    }
    /// Whether the link to a peer loses so many broadcasts that probes are wasted on it.
    fn is_marginal(&self, _peer: Peer) -> bool {
        false
    }
    /// A path's cost with its links' airtime and delay counted in, if they all exist and that is known.
    fn weight(&self, _nodes: &[IpAddr]) -> Option<u32> {
        None
    }
    /// Whether a link of a path takes airtime, or may.
    fn takes_airtime(&self, _nodes: &[IpAddr]) -> bool {
        false
    }
    /// Whether a link of a path carries only plain IP, as a data port at its end does not answer.
    fn is_closed(&self, _nodes: &[IpAddr]) -> bool {
        false
    }
    /// Whether an interface has neighbours, and they all take and pass on multicast.
    fn all_take_multicast(&self, _interface: InterfaceId) -> bool {
        false
    }
    /// The other nodes that have members of a group.
    fn members(&self, _group: IpAddr) -> Vec<IpAddr> {
        Vec::new()
    }
    /// The nodes below this one in a tree that reaches `members` without crossing some links.
    fn tree(&self, _members: &[IpAddr], _avoid_links: &[(IpAddr, IpAddr)]) -> Vec<Branch> {
        Vec::new()
    }
    /// How many times the cheapest path's cost another path may have.
    fn cutoff(&self) -> f64;
    /// Loop-free paths from this node, the lightest first.
    fn paths(&mut self, query: &Query) -> Vec<Path>;
    /// The same, with longer ones that are worth having for what overflows.
    fn paths_with_overflow(&mut self, query: &Query) -> Vec<Path> {
        self.paths(query)
    }
}

/// A link to a neighbour.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hop {
    /// Its far end.
    pub peer: Peer,
    /// The neighbour.
    pub node: IpAddr,
}

/// A request for paths.
#[derive(Clone, Copy, Debug)]
pub struct Query<'a> {
    /// The destination.
    pub to: IpAddr,
    /// Whether the cheapest path is enough.
    pub single: bool,
    /// Nodes that no path may enter.
    pub avoid_nodes: &'a [IpAddr],
    /// Links that no path may use, in either direction.
    pub avoid_links: &'a [(IpAddr, IpAddr)],
    /// Whether every node must understand the header.
    pub mpolsr_only: bool,
}

impl Query<'_> {
    /// All paths to a node, through any others.
    pub fn to(to: IpAddr) -> Self {
        Self {
            to,
            single: false,
            avoid_nodes: &[],
            avoid_links: &[],
            mpolsr_only: false,
        }
    }

    /// The cheapest of them.
    pub(crate) fn shortest(to: IpAddr) -> Self {
        Self {
            single: true,
            ..Self::to(to)
        }
    }
}

/// A path through the mesh.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Path {
    /// From this node to the destination: at least two.
    pub nodes: Vec<IpAddr>,
    /// The sum of its link costs.
    pub cost: u32,
}

/// Where packets leave the dataplane.
pub trait Io {
    /// Sends at most 64 datagrams and 64,000 bytes to a neighbour's port 6698. All have one
    /// length but the last, which may be shorter.
    fn send(&mut self, to: Peer, tos: u8, frames: &[&[u8]]) -> Result<(), SendError>;
    /// Sends an IP packet, as it is, to a next hop.
    fn send_ip(&mut self, to: Peer, packet: &[u8]) -> Result<(), SendError>;
    /// Hands an IP packet to this host.
    fn deliver(&mut self, packet: &[u8]);
}

/// Why nothing was sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SendError {
    /// A buffer is full; it says nothing about the link.
    Busy,
    /// A firewall, a missing route or a dead interface stands in the way.
    Blocked,
}

/// Something that the link layer could not send and gives back.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Undelivered {
    /// The payload of a UDP datagram to port 6698.
    Datagram(Vec<u8>),
    /// A plain or LSRR packet.
    Ip(Vec<u8>),
}
