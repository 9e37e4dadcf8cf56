//! The link set as our HELLOs (RFC 3626 section 6.2) and our reports list it.

use mpolsr_wire::olsr::{HelloEntry, LinkType, NeighborType};
use mpolsr_wire::{Instant, Interface};

use super::Neighborhood;
use crate::identity::is_link_local;
use crate::{Config, LinkReport};

impl Neighborhood {
    pub fn hello_entries(
        &self,
        now: Instant,
        config: &Config,
        interface: &Interface,
    ) -> Vec<HelloEntry> {
        let mut entries = Vec::new();
        let mut listed = Vec::new();
        let mut list = |address, node, link, quality| {
            let neighbor = match self.symmetric(node) {
                None => NeighborType::None,
                Some(_) if self.is_mpr(node) => NeighborType::Mpr,
                Some(_) => NeighborType::Symmetric,
            };
            entries.push(HelloEntry {
                address,
                link,
                neighbor,
                quality,
            });
        };
        for (peer, link) in self
            .links
            .iter()
            .filter(|(peer, _)| peer.interface == interface.id)
        {
            if let Some(listing) = link.listing(now, config) {
                list(peer.address, link.node, listing, link.status.quality);
                listed.extend((!is_link_local(peer.address)).then_some(link.node));
            }
        }
        for link in self.links.values() {
            if link.listing(now, config).is_some() && !listed.contains(&link.node) {
                list(
                    link.node,
                    link.node,
                    LinkType::Unspecified,
                    link.status.quality,
                );
                listed.push(link.node);
            }
        }
        entries.sort_by_key(HelloEntry::code);
        entries
    }

    pub fn reports(&self, now: Instant) -> Vec<LinkReport> {
        let links = self.links.iter();
        links
            .filter_map(|(&peer, link)| {
                let neighbor = self.neighbors.get(&link.node)?;
                Some(LinkReport {
                    peer,
                    node: link.node,
                    state: link.status.state,
                    mpolsr: link.status.mpolsr,
                    mpr: neighbor.symmetric && self.is_mpr(link.node),
                    mpr_selector: neighbor.selects_us(now),
                    willingness: neighbor.willingness,
                    two_hop_neighbors: neighbor.two_hop.all().len(),
                    lq: f64::from(link.estimator.lq()) / 255.0,
                    nlq: f64::from(link.status.quality.nlq) / 255.0,
                    cost: link.status.cost(),
                })
            })
            .collect()
    }
}
