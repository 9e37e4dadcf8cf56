//! The choice between the source-route header and ordinary IP packets.

use std::net::IpAddr;

use mpolsr_wire::frame::MAX_NODES;

use super::{Avoid, Routing};
use crate::config::Encap;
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
        encap: Encap,
        avoid: Avoid,
        links: &LinkLayer,
    ) -> Option<(Carrier, Vec<Path>)> {
        let by_header = |paths: Vec<Path>| (!paths.is_empty()).then_some((Carrier::Header, paths));
        let of_mpolsr_nodes = Query {
            mpolsr_only: true,
            ..Query::to(to)
        };
        if self.header_only(links) {
            return by_header(self.find_paths(of_mpolsr_nodes, avoid, links));
        }
        if encap == Encap::Plain && self.avoid.is_empty() {
            return Some((Carrier::Ip(self.topology.next_hop(to)?), Vec::new()));
        }
        let of_any_nodes = Query {
            single: encap == Encap::Plain,
            ..Query::to(to)
        };
        let mut paths = self.find_paths(of_any_nodes, avoid, links);
        let best = paths.first()?;
        let (cost, next) = (f64::from(best.cost), best.nodes[1]);
        if matches!(encap, Encap::Auto | Encap::Header) && self.topology.runs_mpolsr(to) {
            if paths.iter().all(|path| self.takes_header(path)) {
                return by_header(paths);
            }
            let mut detours = self.find_paths(of_mpolsr_nodes, avoid, links);
            if encap == Encap::Auto {
                detours.retain(|path| f64::from(path.cost) <= cost * self.topology.cutoff());
            }
            if !detours.is_empty() {
                return by_header(detours);
            }
        }
        // Plain OLSR relays choose by the common metric; following it too keeps the mesh loop-free.
        let by_metric = self.topology.next_hop(to);
        let by_metric = by_metric.filter(|&hop| self.avoid.is_empty() && links.is_usable(hop));
        if !matches!(encap, Encap::Auto | Encap::Lsrr) || to.is_ipv6() {
            paths.clear();
        }
        let hop = by_metric.or_else(|| self.hop_to(next, links))?;
        Some((Carrier::Ip(hop), paths))
    }

    fn takes_header(&self, path: &Path) -> bool {
        path.nodes.len() <= MAX_NODES && self.all_run_mpolsr(&path.nodes[1..])
    }

    pub fn all_run_mpolsr(&self, nodes: &[IpAddr]) -> bool {
        nodes.iter().all(|&node| self.topology.runs_mpolsr(node))
    }
}
