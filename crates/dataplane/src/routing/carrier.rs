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
        let Some(cheapest) = self.find_paths(Query::shortest(to), avoid, links).pop() else {
            let hop = self
                .plain_hop(to, links)
                .filter(|_| self.topology.is_barred(to))?;
            return Some((Carrier::Ip(hop), Vec::new()));
        };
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
        if !matches!(encap, Encap::Auto | Encap::Lsrr) || to.is_ipv6() {
            paths.clear();
        }
        // Another hop serves only until the TC comes that withdraws a link which has failed.
        let plain = self.topology.next_hop(to);
        let plain = plain.filter(|&hop| links.is_usable(hop) && !self.plain_path_has_failed(to));
        let hop = plain.or_else(|| self.hop_to(next, links))?;
        Some((Carrier::Ip(hop), paths))
    }

    fn plain_path_has_failed(&self, to: IpAddr) -> bool {
        let has_failed = |link: &[IpAddr]| self.avoid.contains(&(link[0], link[1]));
        !self.avoid.is_empty() && self.topology.plain_path(to).windows(2).any(has_failed)
    }

    /// Where plain OLSR would send a packet to `address`, unless that link has failed. Any other
    /// neighbour may send it back.
    pub fn plain_hop(&self, address: IpAddr, links: &LinkLayer) -> Option<Hop> {
        let hop = self.topology.next_hop(self.topology.owner(address)?);
        hop.filter(|&hop| links.is_usable(hop))
    }

    pub fn all_run_mpolsr(&self, nodes: &[IpAddr]) -> bool {
        nodes.iter().all(|&node| self.topology.runs_mpolsr(node))
    }
}
