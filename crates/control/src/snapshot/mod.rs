//! The mesh at one moment: immutable, so the data thread reads it without a lock.

mod builder;
pub(crate) mod graph;
mod plain;
mod tables;
mod weights;

use std::net::IpAddr;
use std::sync::Arc;

use ipnet::IpNet;
use mpolsr_wire::olsr::HostName;
use mpolsr_wire::{Airtime, Peer};
use rustc_hash::FxHashMap;

pub use builder::SnapshotBuilder;
use graph::{Graph, Hop, Index, ROOT};
use plain::{Plain, Way};
pub use tables::{Edge, Node, Route};

/// The cost of a perfect link, as in olsrd.
pub const UNIT_COST: u32 = 1024;
/// A radio that loses an eighth of the broadcasts each way, at its lowest rate, tries a unicast many
/// times while all else waits. Among five nodes on ns-3's 802.11n, links over this cost are the ones
/// that stall their radios for seconds.
pub(crate) const MARGINAL_COST: u32 = UNIT_COST * 13 / 10;

/// A symmetric link of this node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Link {
    /// Its far end.
    pub peer: Peer,
    /// The neighbour's main address.
    pub node: IpAddr,
    /// Its cost, in [`UNIT_COST`].
    pub cost: u32,
    /// Whether the neighbour runs mpolsr.
    pub mpolsr: bool,
}

impl Link {
    /// Whether it loses so many broadcasts that a radio would spend long on each unicast.
    pub fn is_marginal(&self) -> bool {
        self.cost > MARGINAL_COST
    }
}

#[derive(Debug)]
pub(crate) struct Vertex {
    pub address: IpAddr,
    pub mpolsr: bool,
    /// False for willingness 0: a path that a packet carries may end there but not pass.
    pub relays: bool,
    pub ansn: Option<u16>,
    /// It takes and passes on multicast.
    pub multicast: bool,
}

/// What an on-demand protocol knows. Each route starts with this node.
#[derive(Debug)]
pub(crate) struct RouteCaches {
    pub prefix: IpNet,
    pub active: Vec<Vec<IpAddr>>,
    /// The most recent first.
    pub known: Vec<Vec<IpAddr>>,
    /// Sorted.
    pub given_up: Vec<IpAddr>,
}

/// The latest snapshot that was asked for, and its generation.
#[derive(Debug, Default)]
pub(crate) struct Cached(Option<(u64, Arc<Snapshot>)>);

impl Cached {
    pub fn get(&self, generation: u64) -> Option<Arc<Snapshot>> {
        self.0
            .as_ref()
            .filter(|cached| cached.0 == generation)
            .map(|cached| cached.1.clone())
    }

    pub fn set(&mut self, generation: u64, snapshot: Snapshot) -> Arc<Snapshot> {
        self.0.insert((generation, Arc::new(snapshot))).1.clone()
    }
}

/// Nodes, links and announcements as one node knows them.
#[derive(Debug, Default)]
pub struct Snapshot {
    own: Vec<IpAddr>,
    /// By node, then cost.
    links: Vec<Link>,
    heard: Vec<(Peer, IpAddr)>,
    pub(crate) vertices: Vec<Vertex>,
    pub(crate) index: FxHashMap<IpAddr, Index>,
    aliases: FxHashMap<IpAddr, Index>,
    pub(crate) graph: Graph,
    networks: Vec<(IpNet, Index)>,
    /// Those that occur in `networks`, the longest first.
    prefix_lengths: Vec<u8>,
    names: FxHashMap<IpAddr, HostName>,
    /// Each group with each node that has members of it, sorted.
    memberships: Vec<(IpAddr, Index)>,
    pub(crate) caches: Option<RouteCaches>,
    plain: Plain,
}

impl Snapshot {
    /// This node's main address.
    pub fn own_address(&self) -> Option<IpAddr> {
        self.own.first().copied()
    }

    /// All of this node's addresses, the main one first.
    pub fn own_addresses(&self) -> &[IpAddr] {
        &self.own
    }

    /// The symmetric links.
    pub fn links(&self) -> &[Link] {
        &self.links
    }

    /// The cheapest symmetric link to a neighbour.
    pub fn link_to(&self, node: IpAddr) -> Option<&Link> {
        let first = self.links.partition_point(|link| link.node < node);
        self.links.get(first).filter(|link| link.node == node)
    }

    /// The main address of a peer whose frames we take: one heard lately, even if just
    /// withdrawn, or under an on-demand protocol any peer in the mesh prefix.
    pub fn accepts(&self, peer: Peer) -> Option<IpAddr> {
        match self.heard.binary_search_by_key(&peer, |&(peer, _)| peer) {
            Ok(position) => Some(self.heard[position].1),
            Err(_) => self.in_mesh_prefix(peer.address).then_some(peer.address),
        }
    }

    /// The node that has `address`, or else the cheapest gateway of the longest prefix that has
    /// a reachable one. It may be this node, and it may be out of reach for the moment.
    pub fn owner(&self, address: IpAddr) -> Option<IpAddr> {
        if let Some(node) = self.holder(address) {
            return Some(self.address(node));
        }
        if self.in_mesh_prefix(address) {
            return Some(address);
        }
        let reachable = self
            .announcers(address)
            .find_map(|group| self.cheapest(group));
        let gateway = reachable.or_else(|| Some(self.announcers(address).next()?[0].1))?;
        Some(self.address(gateway))
    }

    /// Whether `address` is a mesh node's main or interface address.
    pub fn is_node(&self, address: IpAddr) -> bool {
        self.holder(address).is_some() || self.in_mesh_prefix(address)
    }

    /// Whether `node` is reachable and still has, or announces the longest match for, `address`.
    pub fn serves(&self, node: IpAddr, address: IpAddr) -> bool {
        if self.on_demand() {
            return self.owner(address) == Some(node);
        }
        let Some(&node) = self.index.get(&node) else {
            return false;
        };
        let claims = match self.holder(address) {
            Some(holder) => holder == node,
            None => self
                .announcers(address)
                .find(|group| self.cheapest(group).is_some())
                .is_some_and(|group| group.iter().any(|&(_, gateway)| gateway == node)),
        };
        claims && self.way(node).is_some()
    }

    /// Whether a node runs mpolsr.
    pub fn runs_mpolsr(&self, node: IpAddr) -> bool {
        self.on_demand() || self.vertex(node).is_some_and(|vertex| vertex.mpolsr)
    }

    /// The host name that a node claims.
    pub fn name(&self, node: IpAddr) -> Option<&HostName> {
        self.names.get(&node)
    }

    /// Whether a node takes and passes on multicast.
    pub fn takes_multicast(&self, node: IpAddr) -> bool {
        self.vertex(node).is_some_and(|vertex| vertex.multicast)
    }

    /// The other nodes that have members of a group.
    pub fn members(&self, group: IpAddr) -> impl Iterator<Item = IpAddr> {
        let first = self.memberships.partition_point(|it| it.0 < group);
        let members = self.memberships[first..].iter();
        members
            .take_while(move |it| it.0 == group)
            .filter(|it| it.1 != ROOT)
            .map(|it| self.address(it.1))
    }

    /// Every node that has members of a group, with that group.
    pub fn memberships(&self) -> impl Iterator<Item = (IpAddr, IpAddr)> {
        (self.memberships.iter()).map(|&(group, node)| (self.address(node), group))
    }

    /// The sequence number of a node's latest advertised neighbour set.
    pub fn ansn(&self, node: IpAddr) -> Option<u16> {
        self.vertex(node)?.ansn
    }

    /// Whether routes exist only once they are asked for.
    pub fn on_demand(&self) -> bool {
        self.caches.is_some()
    }

    /// The addresses that an on-demand protocol can look for.
    pub fn mesh_prefix(&self) -> Option<IpNet> {
        self.caches.as_ref().map(|caches| caches.prefix)
    }

    /// Whether discovery of `node` has failed lately.
    pub fn gave_up_on(&self, node: IpAddr) -> bool {
        self.caches
            .as_ref()
            .is_some_and(|caches| caches.given_up.binary_search(&node).is_ok())
    }

    /// The first link of the path that olsrd would take to a node.
    pub fn next_hop(&self, node: IpAddr) -> Option<&Link> {
        self.first_link(self.way(*self.index.get(&node)?)?)
    }

    /// The airtime of the link from one node to another, if either end has measured it.
    pub fn airtime(&self, from: IpAddr, to: IpAddr) -> Option<Airtime> {
        self.hop(from, to)?.airtime
    }

    /// The cost of a path with its links' airtime and delay counted in, if each of them can be used.
    pub fn weight(&self, nodes: &[IpAddr]) -> Option<u32> {
        let mut arrival = 0;
        self.hops(nodes).try_fold(0u32, |sum, hop| {
            let hop = hop.filter(|hop| self.may_take(hop) && hop.cost != graph::UNUSABLE)?;
            let weight = hop.weight_after(std::mem::replace(&mut arrival, hop.radios[1]));
            Some(sum.saturating_add(weight))
        })
    }

    /// Whether a link of a path takes airtime, or may.
    pub fn takes_airtime(&self, nodes: &[IpAddr]) -> bool {
        self.hops(nodes).flatten().any(|hop| hop.takes_airtime)
    }

    /// Whether a link of a path carries only plain IP, as a data port at its end does not answer.
    pub fn is_closed(&self, nodes: &[IpAddr]) -> bool {
        self.hops(nodes).flatten().any(|hop| hop.is_closed)
    }

    fn hops(&self, nodes: &[IpAddr]) -> impl Iterator<Item = Option<&Hop>> {
        nodes.windows(2).map(|link| self.hop(link[0], link[1]))
    }

    fn hop(&self, from: IpAddr, to: IpAddr) -> Option<&Hop> {
        let (&from, &to) = (self.index.get(&from)?, self.index.get(&to)?);
        self.graph.leaving(from).iter().find(|hop| hop.to == to)
    }

    /// The number of known nodes, this one included.
    pub fn size(&self) -> usize {
        self.vertices.len()
    }

    /// The number of other nodes that a path reaches.
    pub fn reachable(&self) -> usize {
        (1..self.size() as Index)
            .filter(|&node| self.way(node).is_some())
            .count()
    }

    pub(crate) fn address(&self, node: Index) -> IpAddr {
        self.vertices[node as usize].address
    }

    /// Whether the node that `hop` leaves is willing to send on it.
    pub(crate) fn may_take(&self, hop: &Hop) -> bool {
        hop.from == ROOT || self.vertices[hop.from as usize].relays
    }

    fn vertex(&self, node: IpAddr) -> Option<&Vertex> {
        Some(&self.vertices[*self.index.get(&node)? as usize])
    }

    fn in_mesh_prefix(&self, address: IpAddr) -> bool {
        self.mesh_prefix()
            .is_some_and(|prefix| prefix.contains(&address))
    }

    fn first_link(&self, way: Way) -> Option<&Link> {
        self.link_to(self.address(way.neighbor))
    }

    /// A main address that a node gave up lingers, unreachable, and must not hide its new use.
    fn holder(&self, address: IpAddr) -> Option<Index> {
        match (self.index.get(&address), self.aliases.get(&address)) {
            (Some(&main), Some(&alias)) if alias == ROOT || self.way(main).is_none() => Some(alias),
            (main, alias) => main.or(alias).copied(),
        }
    }

    /// The announcements that cover `address`, grouped by prefix, the longest first.
    fn announcers(&self, address: IpAddr) -> impl Iterator<Item = &[(IpNet, Index)]> {
        self.prefix_lengths.iter().filter_map(move |&length| {
            let wanted = IpNet::new(address, length).ok()?.trunc();
            let rest = &self.networks[self.networks.partition_point(|entry| entry.0 < wanted)..];
            let group = &rest[..rest.partition_point(|entry| entry.0 == wanted)];
            (!group.is_empty()).then_some(group)
        })
    }

    /// As olsrd ranks gateways: by cost, then hops, then address.
    fn cheapest(&self, group: &[(IpNet, Index)]) -> Option<Index> {
        let rank = |&(_, node): &(IpNet, Index)| {
            let way = self.way(node)?;
            Some((
                (way.is_unlisted, way.cost, way.hops),
                self.address(node),
                node,
            ))
        };
        group.iter().filter_map(rank).min().map(|(_, _, node)| node)
    }
}
