//! A snapshot as sorted tables, for status and for the kernel's routes.

use std::net::IpAddr;

use ipnet::IpNet;
use mpolsr_wire::Peer;

use super::Snapshot;
use super::graph::{Index, UNUSABLE};
use crate::identity::is_link_local;

/// The shortest route to a node's address or to an announced network.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Route {
    /// The addresses that it covers.
    pub destination: IpNet,
    /// The node that owns or announces them.
    pub node: IpAddr,
    /// Whether it comes from an announcement.
    pub announced: bool,
    /// The first hop.
    pub next_hop: Peer,
    /// Links on the way.
    pub hops: usize,
    /// The sum of their costs.
    pub cost: u32,
}

/// A known node.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Node {
    /// Its main address.
    pub address: IpAddr,
    /// Whether it runs mpolsr.
    pub mpolsr: bool,
    /// The addresses of its other interfaces.
    pub aliases: Vec<IpAddr>,
    /// The networks that it announces and the filters accept.
    pub announces: Vec<IpNet>,
}

/// One direction of a known link.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Edge {
    /// The node that advertises it.
    pub from: IpAddr,
    /// Its neighbour.
    pub to: IpAddr,
    /// The share of `to`'s packets that `from` receives.
    pub lq: f64,
    /// The share of `from`'s packets that `to` receives.
    pub nlq: f64,
    /// Absent while the link is unusable.
    pub cost: Option<u32>,
}

impl Snapshot {
    /// One route for each reachable address and network of other nodes, by destination.
    pub fn routes(&self) -> Vec<Route> {
        let addresses = self
            .index
            .keys()
            .chain(self.aliases.keys())
            .filter(|&&address| !is_link_local(address));
        let hosts = addresses
            .filter_map(|&address| self.route(address.into(), self.holder(address)?, false));
        let groups = self.networks.chunk_by(|a, b| a.0 == b.0);
        let networks =
            groups.filter_map(|group| self.route(group[0].0, self.cheapest(group)?, true));
        let mut routes: Vec<_> = hosts.chain(networks).collect();
        routes.retain(|route| !self.own.iter().any(|&own| route.destination == own.into()));
        routes.sort_unstable_by_key(|route| (route.destination, route.announced));
        routes.dedup_by_key(|route| route.destination);
        routes
    }

    /// Every known node, this one included, by address.
    pub fn nodes(&self) -> Vec<Node> {
        let mut nodes: Vec<_> = (self.vertices.iter())
            .map(|vertex| Node {
                address: vertex.address,
                mpolsr: vertex.mpolsr || self.on_demand(),
                aliases: Vec::new(),
                announces: Vec::new(),
            })
            .collect();
        for (&alias, &node) in &self.aliases {
            nodes[node as usize].aliases.push(alias);
        }
        for &(network, node) in &self.networks {
            nodes[node as usize].announces.push(network);
        }
        nodes
            .iter_mut()
            .for_each(|node| node.aliases.sort_unstable());
        nodes.sort_unstable_by_key(|node| node.address);
        nodes
    }

    /// Every known link, once for each direction, by its ends.
    pub fn edges(&self) -> Vec<Edge> {
        let mut edges: Vec<_> = (self.graph.hops().iter())
            .map(|hop| Edge {
                from: self.address(hop.from),
                to: self.address(hop.to),
                lq: f64::from(hop.quality[0]) / 255.0,
                nlq: f64::from(hop.quality[1]) / 255.0,
                cost: (hop.cost != UNUSABLE).then_some(hop.cost),
            })
            .collect();
        edges.sort_unstable_by_key(|edge| (edge.from, edge.to));
        edges
    }

    fn route(&self, destination: IpNet, node: Index, announced: bool) -> Option<Route> {
        let way = self.way(node)?;
        Some(Route {
            destination,
            node: self.address(node),
            announced,
            next_hop: self.first_link(way)?.peer,
            hops: way.hops as usize,
            cost: way.cost.try_into().unwrap_or(u32::MAX),
        })
    }
}
