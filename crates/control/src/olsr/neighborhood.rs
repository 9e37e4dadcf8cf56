//! The link, neighbour, two-hop and MPR selector sets, RFC 3626 sections 4.2, 4.3 and 8.

use std::collections::BTreeMap;
use std::net::IpAddr;

use mpolsr_wire::olsr::Quality;
use mpolsr_wire::{Instant, Peer};

use super::edges::Edges;
use super::link::Link;

pub(super) const WILL_NEVER: u8 = 0;
pub(super) const WILL_DEFAULT: u8 = 3;
pub(super) const WILL_ALWAYS: u8 = 7;

#[derive(Debug)]
pub(super) struct Neighbor {
    pub willingness: u8,
    /// Whether any link to it is.
    pub symmetric: bool,
    /// Its symmetric neighbours but us, by the addresses in its HELLOs. They are kept while the
    /// link is down, so that one which returns is of use at once, but only count while it is up.
    pub two_hop: Edges,
    pub hello_at: Option<Instant>,
    pub selector_until: Instant,
}

impl Default for Neighbor {
    fn default() -> Self {
        Self {
            willingness: WILL_DEFAULT,
            symmetric: false,
            two_hop: Edges::default(),
            hello_at: None,
            selector_until: Instant::ZERO,
        }
    }
}

impl Neighbor {
    pub fn selects_us(&self, now: Instant) -> bool {
        self.symmetric && now < self.selector_until
    }
}

#[derive(Debug, Default)]
pub(super) struct Neighborhood {
    pub links: BTreeMap<Peer, Link>,
    /// By main address, for every node that a link leads to.
    pub neighbors: BTreeMap<IpAddr, Neighbor>,
    /// Our multipoint relays, sorted; out of date while `mprs_stale`.
    pub mprs: Vec<IpAddr>,
    pub mprs_stale: bool,
    /// No timer of these sets is due before this.
    pub deadline: Instant,
}

impl Neighborhood {
    /// Derives a neighbour's tuple from the links to it, section 8.1.
    pub fn update_neighbor(&mut self, node: IpAddr) {
        let links = self.links.values().filter(|link| link.node == node);
        match links.map(|link| link.standing.is_symmetric()).max() {
            Some(symmetric) => self.neighbors.entry(node).or_default().symmetric = symmetric,
            None => drop(self.neighbors.remove(&node)),
        }
        self.mprs_stale = true;
    }

    pub fn symmetric(&self, node: IpAddr) -> Option<&Neighbor> {
        self.neighbors
            .get(&node)
            .filter(|neighbor| neighbor.symmetric)
    }

    pub fn is_mpr(&self, node: IpAddr) -> bool {
        self.mprs.binary_search(&node).is_ok()
    }

    /// Whether some other neighbour leads to `node`, so that a link to it is a mere short cut.
    pub fn is_two_hops_away(&self, node: IpAddr) -> bool {
        self.neighbors
            .values()
            .any(|neighbor| neighbor.symmetric && neighbor.two_hop.contains(node))
    }

    /// Each neighbour that a usable link leads to, with the best link's quality, by address.
    pub fn usable(&self) -> Vec<(IpAddr, Quality)> {
        let usable = self
            .links
            .values()
            .filter(|link| link.standing.cost().is_some());
        let mut best: Vec<_> = usable
            .map(|link| (link.node, link.standing.quality))
            .collect();
        best.sort_by_key(|&(node, quality)| (node, quality.cost()));
        best.dedup_by_key(|&mut (node, _)| node);
        best
    }

    pub fn wake_by(&mut self, at: Instant) {
        self.deadline = self.deadline.min(at);
    }
}
