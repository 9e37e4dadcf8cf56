//! Assembles a snapshot, for the control planes and for tests of what uses one.

use std::net::IpAddr;

use ipnet::IpNet;
use mpolsr_wire::olsr::HostName;
use mpolsr_wire::{LinkMetrics, Peer};

use super::graph::{Graph, Hop, Index, ROOT, UNUSABLE};
use super::plain::Listing;
use super::weights::weigh;
use super::{Link, RouteCaches, Snapshot, Vertex};

/// A snapshot in the making. Nodes come into being when they are first named.
#[derive(Debug)]
pub struct SnapshotBuilder {
    snapshot: Snapshot,
    hops: Vec<Hop>,
}

impl SnapshotBuilder {
    /// Starts the view of the node with this main address.
    pub fn new(own: IpAddr) -> Self {
        Self::with_capacity(own, 0, 0)
    }

    pub(crate) fn with_capacity(own: IpAddr, nodes: usize, hops: usize) -> Self {
        let mut builder = Self {
            snapshot: Snapshot::default(),
            hops: Vec::with_capacity(hops),
        };
        builder.snapshot.vertices.reserve(nodes);
        builder.snapshot.index.reserve(nodes);
        builder.snapshot.own.push(own);
        builder.node(own, true, None);
        builder
    }

    pub(crate) fn index(&mut self, address: IpAddr) -> Index {
        let vertices = &mut self.snapshot.vertices;
        *self.snapshot.index.entry(address).or_insert_with(|| {
            vertices.push(Vertex {
                address,
                mpolsr: false,
                relays: true,
                ansn: None,
                multicast: false,
            });
            (vertices.len() - 1) as Index
        })
    }

    pub(crate) fn vertex(&mut self, node: Index) -> &mut Vertex {
        &mut self.snapshot.vertices[node as usize]
    }

    /// Says whether a node runs mpolsr, and which of its TCs was the last.
    pub fn node(&mut self, address: IpAddr, mpolsr: bool, ansn: Option<u16>) -> &mut Self {
        let node = self.index(address);
        let vertex = self.vertex(node);
        (vertex.mpolsr, vertex.ansn) = (mpolsr, ansn);
        self
    }

    /// Adds a symmetric link of this node.
    pub fn link(&mut self, link: Link) -> &mut Self {
        self.link_with_quality(link, [u8::MAX; 2]);
        self.heard(link.peer, link.node)
    }

    pub(crate) fn link_with_quality(&mut self, link: Link, quality: [u8; 2]) {
        let to = self.index(link.node);
        self.vertex(to).mpolsr = link.mpolsr;
        let hop = Hop {
            from: ROOT,
            to,
            cost: link.cost,
            weight: link.cost,
            quality,
            ..Hop::default()
        };
        let mut own = self.hops.iter_mut().filter(|hop| hop.from == ROOT);
        match own.find(|parallel| parallel.to == to) {
            Some(parallel) if parallel.cost <= hop.cost => {}
            Some(parallel) => *parallel = hop,
            None => self.hops.push(hop),
        }
        self.snapshot.links.push(link);
    }

    /// Adds a peer whose frames are accepted.
    pub fn heard(&mut self, peer: Peer, node: IpAddr) -> &mut Self {
        self.snapshot.heard.push((peer, node));
        self
    }

    /// Adds one direction of a link that leaves another node.
    pub fn edge(&mut self, from: IpAddr, to: IpAddr, cost: u32) -> &mut Self {
        let (from, to) = (self.index(from), self.index(to));
        self.hop(from, to, Some(cost), [u8::MAX; 2], 0);
        self
    }

    pub(crate) fn hop(
        &mut self,
        from: Index,
        to: Index,
        cost: Option<u32>,
        quality: [u8; 2],
        since: u32,
    ) {
        self.hops.push(Hop {
            since,
            from,
            to,
            cost: cost.unwrap_or(UNUSABLE),
            weight: cost.unwrap_or(UNUSABLE),
            quality,
            ..Hop::default()
        });
    }

    /// Adds the neighbours and costs of a known node's TC, by address. Nodes come in the order in
    /// which they were first named.
    pub(crate) fn listed(
        &mut self,
        node: IpAddr,
        links: impl Iterator<Item = (IpAddr, Option<u32>)>,
    ) {
        let from = self.index(node);
        let Snapshot { index, plain, .. } = &mut self.snapshot;
        plain.listings.extend(links.filter_map(|(to, cost)| {
            let to = *index.get(&to)?;
            Some(Listing { from, to, cost })
        }));
    }

    /// Has plain IP follow RFC 3626 section 10, in place of olsrd.
    pub(crate) fn follow_rfc(&mut self, follows: bool) {
        self.snapshot.plain.follows_rfc = follows;
    }

    /// Weighs the links added so far by what `says` that each end has found of its link to the other.
    pub fn metrics(&mut self, says: impl Fn(IpAddr, IpAddr) -> LinkMetrics) -> &mut Self {
        weigh(&mut self.hops, |from, to| {
            says(self.snapshot.address(from), self.snapshot.address(to))
        });
        self
    }

    /// Gives a node another address. The first claim holds.
    pub fn alias(&mut self, node: IpAddr, address: IpAddr) -> &mut Self {
        if address != node && !self.snapshot.aliases.contains_key(&address) {
            let node = self.index(node);
            self.snapshot.aliases.insert(address, node);
            if node == ROOT {
                self.snapshot.own.push(address);
            }
        }
        self
    }

    /// Has a node announce a network.
    pub fn network(&mut self, node: IpAddr, network: IpNet) -> &mut Self {
        let node = self.index(node);
        self.snapshot.networks.push((network.trunc(), node));
        self
    }

    pub(crate) fn name(&mut self, node: IpAddr, name: Option<HostName>) {
        self.snapshot.names.extend(name.map(|name| (node, name)));
    }

    /// Has a node take part in multicast, with members of these groups.
    pub fn groups(&mut self, node: IpAddr, groups: &[IpAddr]) -> &mut Self {
        let node = self.index(node);
        self.vertex(node).multicast = true;
        let memberships = groups.iter().map(|&group| (group, node));
        self.snapshot.memberships.extend(memberships);
        self
    }

    pub(crate) fn caches(&mut self, caches: RouteCaches) {
        self.snapshot.caches = Some(caches);
    }

    /// Finishes the snapshot.
    pub fn build(self) -> Snapshot {
        let mut snapshot = self.snapshot;
        snapshot.graph = Graph::new(snapshot.vertices.len(), &self.hops);
        snapshot
            .links
            .sort_unstable_by_key(|link| (link.node, link.cost, link.peer));
        snapshot.heard.sort_unstable();
        snapshot.networks.sort_unstable();
        snapshot.networks.dedup();
        snapshot.memberships.sort_unstable();
        snapshot.memberships.dedup();
        let lengths = &mut snapshot.prefix_lengths;
        lengths.extend(
            snapshot
                .networks
                .iter()
                .map(|(network, _)| network.prefix_len()),
        );
        lengths.sort_unstable_by(|a, b| b.cmp(a));
        lengths.dedup();
        snapshot
    }
}
