//! The choice between the source-route header and ordinary IP packets.

use std::net::IpAddr;

use super::{Avoid, Routing};
use crate::config::{Config, Encap};
use crate::link::LinkLayer;
use crate::world::{Hop, Path, Query, Topology};

/// How packets get to a destination.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Carrier {
    Header,
    /// As IP packets, which plain OLSR nodes forward: with LSRR on the paths that are validated
    /// for it, else plain to this hop.
    Ip(Hop),
}

impl<T: Topology> Routing<T> {
    /// Whether [`Avoid::Own`] leaves more links than [`Avoid::All`].
    pub fn avoids_reported_links(&self) -> bool {
        self.avoid.len() > self.own_failed
    }

    /// The carrier to a node and the paths for it, if the node can be reached.
    pub fn choose_carrier(
        &mut self,
        to: IpAddr,
        config: &Config,
        avoid: Avoid,
        links: &LinkLayer,
    ) -> Option<(Carrier, Vec<Path>)> {
        let encap = config.encap;
        let search = match config.has_overflow() {
            true => T::paths_with_overflow,
            false => T::paths,
        };
        let by_header = |paths: Vec<Path>| (!paths.is_empty()).then_some((Carrier::Header, paths));
        let of_mpolsr_nodes = Query {
            mpolsr_only: true,
            ..Query::to(to)
        };
        if self.header_only(links) {
            return by_header(self.search(of_mpolsr_nodes, avoid, links, search));
        }
        if encap == Encap::Plain && self.avoid.is_empty() {
            return Some((Carrier::Ip(self.topology.next_hop(to)?), Vec::new()));
        }
        let of_any_nodes = Query {
            single: encap == Encap::Plain,
            ..Query::to(to)
        };
        let mut detours = Vec::new();
        if matches!(encap, Encap::Auto | Encap::Header) && self.topology.runs_mpolsr(to) {
            detours = self.search(of_mpolsr_nodes, avoid, links, search);
        }
        let cheapest = self.find_paths(Query::shortest(to), avoid, links).pop()?;
        let weight =
            |path: &Path| f64::from(self.topology.weight(&path.nodes).unwrap_or(path.cost));
        let (limit, next) = (
            weight(&cheapest) * self.topology.cutoff(),
            cheapest.nodes[1],
        );
        if detours
            .first()
            .is_some_and(|path| encap == Encap::Header || weight(path) <= limit)
        {
            return by_header(detours);
        }
        let mut paths = self.find_paths(of_any_nodes, avoid, links);
        // Plain OLSR relays choose by the common metric; following it too keeps the mesh loop-free.
        let by_metric = self.topology.next_hop(to);
        let by_metric = by_metric.filter(|&hop| self.avoid.is_empty() && links.is_usable(hop));
        if !matches!(encap, Encap::Auto | Encap::Lsrr) || to.is_ipv6() {
            paths.clear();
        }
        let hop = by_metric.or_else(|| self.hop_to(next, links))?;
        Some((Carrier::Ip(hop), paths))
    }

    pub fn all_run_mpolsr(&self, nodes: &[IpAddr]) -> bool {
        nodes.iter().all(|&node| self.topology.runs_mpolsr(node))
    }
}
