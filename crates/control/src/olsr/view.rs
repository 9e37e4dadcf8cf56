//! Turns the information bases into a snapshot, from which routes follow (RFC 3626 section 10).

use std::net::IpAddr;

use mpolsr_wire::olsr::Quality;

use super::advertiser::Advertiser;
use super::edges::Edge;
use super::neighborhood::{Neighborhood, WILL_NEVER};
use super::topology::{Origin, Topology};
use crate::identity::Identity;
use crate::snapshot::graph::ROOT;
use crate::{Config, Dialect, Link, Snapshot, SnapshotBuilder};

pub(super) struct View<'a> {
    pub config: &'a Config,
    pub identity: &'a Identity,
    pub advertiser: &'a Advertiser,
    pub neighborhood: &'a Neighborhood,
    pub topology: &'a Topology,
}

fn bytes(quality: Quality) -> [u8; 2] {
    [quality.lq, quality.nlq]
}

impl View<'_> {
    pub fn snapshot(&self) -> Snapshot {
        let Some(main) = self.identity.main else {
            return Snapshot::default();
        };
        let mut builder = SnapshotBuilder::with_capacity(
            main,
            self.topology.len() + 1,
            self.topology.link_count() + 64,
        );
        let mut origins: Vec<_> = self
            .topology
            .known()
            .filter(|&(node, _)| !self.identity.is_own(node))
            .collect();
        // Among equal paths the node numbered first wins, and it should be the same each time.
        origins.sort_unstable_by_key(|&(node, _)| node);
        self.add_self(&mut builder, main);
        for &(node, origin) in &origins {
            self.add_origin(&mut builder, node, origin);
        }
        let told_by_hello = self.add_neighbors(&mut builder);
        for &(node, origin) in origins
            .iter()
            .filter(|(node, _)| told_by_hello.binary_search(node).is_err())
        {
            self.add_edges(
                &mut builder,
                node,
                origin.marker.is_some(),
                origin.edges.all().iter().copied(),
            );
        }
        builder.follow_rfc(self.config.dialect == Dialect::Rfc3626);
        for &(node, origin) in &origins {
            let edges = origin.edges.all().iter();
            builder.listed(node, edges.map(|edge| (edge.to, edge.quality.cost())));
        }
        builder.metrics(|from, to| match from == main {
            true => self.neighborhood.metrics_to(to),
            false => (self.topology.get(from).and_then(|it| it.metrics_to(to))).unwrap_or_default(),
        });
        builder.build()
    }

    fn add_self(&self, builder: &mut SnapshotBuilder, main: IpAddr) {
        builder.node(main, true, Some(self.advertiser.ansn()));
        let presence = &self.advertiser.presence;
        builder.name(main, presence.name().cloned());
        if presence.offers().multicast {
            builder.groups(main, presence.groups());
        }
        for address in self.identity.addresses() {
            builder.alias(main, address);
        }
        for &network in self.advertiser.networks() {
            builder.network(main, network);
        }
    }

    fn add_origin(&self, builder: &mut SnapshotBuilder, node: IpAddr, origin: &Origin) {
        let index = builder.index(node);
        let vertex = builder.vertex(index);
        vertex.mpolsr = origin.marker.is_some();
        vertex.relays = origin.marker().is_none_or(|marker| marker.relays);
        vertex.ansn = origin.version.map(|version| version.ansn);
        builder.name(node, origin.name.as_ref().map(|(name, _)| name.clone()));
        let groups = origin
            .groups
            .as_ref()
            .map_or(&[][..], |(groups, _)| &groups.0);
        // A node of an older release passes a marker on without the flag.
        if origin.marker.is_some() && (origin.offers.multicast || !groups.is_empty()) {
            builder.groups(node, groups);
        }
        for &alias in origin
            .aliases
            .keys()
            .filter(|&&alias| self.topology.main_address(alias) == node)
        {
            builder.alias(node, alias);
        }
        for &network in origin
            .networks
            .keys()
            .filter(|&&network| self.config.accepts(network, node))
        {
            builder.network(node, network);
        }
    }

    /// Adds our links. Returns, sorted, the neighbours whose links were taken from their HELLOs.
    fn add_neighbors(&self, builder: &mut SnapshotBuilder) -> Vec<IpAddr> {
        let mut marked = Vec::new();
        for (peer, link) in self.neighborhood.links() {
            let (node, status) = (link.node, link.status);
            builder.heard(peer, node);
            if let Some(cost) = status.cost() {
                builder.link_with_quality(
                    Link {
                        peer,
                        node,
                        cost,
                        mpolsr: status.mpolsr,
                    },
                    bytes(status.quality),
                );
                builder.alias(node, peer.address);
                marked.extend(status.mpolsr.then_some(node));
            }
        }
        let mut told_by_hello = Vec::new();
        for (node, neighbor) in self.neighborhood.symmetric_neighbors() {
            let index = builder.index(node);
            builder.vertex(index).relays = neighbor.willingness != WILL_NEVER;
            let origin = self.topology.get(node);
            let full_tc =
                origin.filter(|origin| origin.marker().is_some_and(|marker| marker.lists_all));
            let tc_at = full_tc.and_then(Origin::tc_changed_at);
            // olsrd forwards by its TCs, whatever its HELLOs say.
            let mpolsr = marked.contains(&node);
            if (mpolsr || self.config.dialect == Dialect::Rfc3626)
                && neighbor.hello_at.is_some()
                && neighbor.hello_at >= tc_at
            {
                let resolve = |edge: &Edge| Edge {
                    to: self.topology.main_address(edge.to),
                    ..*edge
                };
                let mut edges: Vec<_> = neighbor.two_hop.all().iter().map(resolve).collect();
                edges.sort_by_key(|edge| (edge.to, edge.quality.cost().unwrap_or(u32::MAX)));
                edges.dedup_by_key(|edge| edge.to);
                self.add_edges(builder, node, mpolsr, edges.into_iter());
                self.add_way_back(builder, node);
                told_by_hello.push(node);
            }
        }
        told_by_hello
    }

    /// The two-hop set leaves out this node, but a map of the mesh should not.
    fn add_way_back(&self, builder: &mut SnapshotBuilder, node: IpAddr) {
        let mut links = self.neighborhood.links().map(|(_, link)| link);
        let link = links.find(|link| link.node == node && link.status.is_symmetric());
        if let Some(quality) = link.map(|link| link.status.quality) {
            let from = builder.index(node);
            builder.hop(from, ROOT, quality.cost(), [quality.nlq, quality.lq], 0);
        }
    }

    fn add_edges(
        &self,
        builder: &mut SnapshotBuilder,
        node: IpAddr,
        mpolsr: bool,
        edges: impl Iterator<Item = Edge>,
    ) {
        let from = builder.index(node);
        // Hop counts leave many ties, and of two-hop links we know the age at first hand.
        let knows_ages =
            self.config.dialect == Dialect::Rfc3626 && self.neighborhood.symmetric(node).is_some();
        for edge in edges {
            let far_end = self
                .topology
                .get(edge.to)
                .filter(|origin| origin.is_known());
            let cost = edge
                .quality
                .cost()
                .filter(|_| self.far_end_agrees(node, mpolsr, &edge, far_end));
            if cost.is_some() || far_end.is_some() {
                let to = builder.index(edge.to);
                let since = if knows_ages {
                    edge.since.as_secs_f64() as u32
                } else {
                    0
                };
                builder.hop(from, to, cost, bytes(edge.quality), since);
            }
        }
    }

    /// olsrd uses a link only if both ends list it. Between mpolsr nodes the later word counts, so
    /// one TC is enough to add a link and one is enough to withdraw it. Under RFC 3626 a plain
    /// node's silence means nothing.
    fn far_end_agrees(
        &self,
        node: IpAddr,
        mpolsr: bool,
        edge: &Edge,
        far_end: Option<&Origin>,
    ) -> bool {
        let plain_rfc = self.config.dialect == Dialect::Rfc3626;
        let Some(far_end) = far_end else {
            return plain_rfc;
        };
        if !far_end.marker().is_some_and(|marker| marker.lists_all) {
            return plain_rfc || far_end.edges.contains(node);
        }
        let is_news = far_end
            .version
            .is_none_or(|version| edge.since > version.changed_at);
        is_news && (mpolsr || plain_rfc) || far_end.edges.contains(node)
    }
}
