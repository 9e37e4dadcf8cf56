//! The link set, neighbour set, two-hop set, MPR set and MPR selector set, RFC 3626 sections 4.2
//! and 4.3.
//!
//! They decide nothing about when to speak. What an input did to them comes out as [`Change`]s.

mod change;
mod estimator;
mod handshake;
mod link;
mod listing;
mod metrics;
mod mirror;
mod mpr;
mod neighbor;
mod sensing;

use std::collections::BTreeMap;
use std::net::IpAddr;

use mpolsr_wire::olsr::Quality;
use mpolsr_wire::{Airtime, Instant, Peer};

use super::budget::Channel;
use super::local::Context;
use crate::rate::Budget;
use crate::snapshot::MARGINAL_COST;
use crate::stats::Refusal;
pub use change::{Call, Change};
pub use link::Link;
pub use neighbor::{Neighbor, WILL_NEVER};
pub use sensing::Introduction;

#[derive(Debug, Default)]
pub struct Neighborhood {
    /// The link set, of at most `limits.neighbors`.
    links: BTreeMap<Peer, Link>,
    /// The neighbour set by main address, for every node that a link leads to.
    neighbors: BTreeMap<IpAddr, Neighbor>,
    /// The MPR set, sorted; out of date while `mprs_stale`.
    mprs: Vec<IpAddr>,
    mprs_stale: bool,
    /// The message rate of all peers without a link, together.
    strangers: Budget,
    /// Of one input, which makes no more than a few for each link.
    changes: Vec<Change>,
    generation: u64,
    deadline: Instant,
}

impl Neighborhood {
    /// What has happened since the last call, in order.
    pub fn take_changes(&mut self) -> Vec<Change> {
        std::mem::take(&mut self.changes)
    }

    /// Rises when a snapshot would differ.
    pub fn generation(&self) -> u64 {
        self.generation
    }

    /// No timer of these sets is due before this.
    pub fn deadline(&self) -> Instant {
        self.deadline
    }

    pub fn links(&self) -> impl Iterator<Item = (Peer, &Link)> {
        self.links.iter().map(|(&peer, link)| (peer, link))
    }

    pub fn symmetric(&self, node: IpAddr) -> Option<&Neighbor> {
        self.neighbors
            .get(&node)
            .filter(|neighbor| neighbor.symmetric)
    }

    /// By address.
    pub fn symmetric_neighbors(&self) -> impl Iterator<Item = (IpAddr, &Neighbor)> {
        let all = self
            .neighbors
            .iter()
            .map(|(&node, neighbor)| (node, neighbor));
        all.filter(|(_, neighbor)| neighbor.symmetric)
    }

    pub fn is_isolated(&self) -> bool {
        self.symmetric_neighbors().next().is_none()
    }

    /// The symmetric neighbour that has this interface, whatever the state of this one link.
    pub fn symmetric_behind(&self, peer: Peer) -> Option<&Neighbor> {
        self.symmetric(self.links.get(&peer)?.node)
    }

    pub fn symmetric_link(&self, peer: Peer) -> Option<&Link> {
        let link = self.links.get(&peer);
        link.filter(|link| link.status.is_symmetric())
    }

    /// Whether a link may be fetched over. No flood passes an unwilling node, and a node that knew
    /// what lies behind one would choose other next hops than olsrd.
    pub fn passes_topology(&self, peer: Peer) -> bool {
        let neighbor = self.symmetric_link(peer).and(self.symmetric_behind(peer));
        neighbor.is_some_and(|neighbor| neighbor.willingness != WILL_NEVER)
    }

    pub fn is_mpr(&self, node: IpAddr) -> bool {
        self.mprs.binary_search(&node).is_ok()
    }

    /// Whether no plain OLSR node is heard.
    pub fn all_run_mpolsr(&self) -> bool {
        self.links.values().all(|link| link.mpolsr)
    }

    /// Each neighbour that a usable link leads to, with the best link's quality, by address.
    pub fn usable(&self) -> Vec<(IpAddr, Quality)> {
        let usable = self
            .links
            .values()
            .filter(|link| link.status.cost().is_some());
        let mut best: Vec<_> = usable
            .map(|link| (link.node, link.status.quality))
            .collect();
        best.sort_by_key(|&(node, quality)| (node, quality.cost()));
        best.dedup_by_key(|&mut (node, _)| node);
        best
    }

    pub fn channel(&self) -> Channel {
        let measured = self.links.values().filter_map(|link| link.airtime);
        Channel {
            neighbors: self.symmetric_neighbors().count(),
            is_cable: measured.max() == Some(Airtime::NEGLIGIBLE),
        }
    }

    /// Whether the link is a lossy short cut on a radio, which is not worth a unicast.
    pub fn is_marginal(&self, peer: Peer) -> bool {
        let takes_airtime = |(other, link): (&Peer, &Link)| {
            other.interface == peer.interface && link.airtime > Some(Airtime::NEGLIGIBLE)
        };
        self.links.get(&peer).is_some_and(|link| {
            link.status.cost().is_none_or(|cost| cost > MARGINAL_COST)
                && self.links.iter().any(takes_airtime)
                && self.is_two_hops_away(link.node)
        })
    }

    /// Counts a message against its sender's rate, and says whether it may be read.
    pub fn within_rate(&mut self, cx: &mut Context, from: Peer) -> bool {
        let rate = cx.config.limits.message_rate;
        let link = self.links.get_mut(&from);
        let budget = link.map_or(&mut self.strangers, |link| &mut link.messages);
        let within = budget.spend(cx.now, rate, rate);
        if !within {
            cx.refuse(Refusal::MessageRate, from.address);
        }
        within
    }

    /// Takes new cost factors, which show when the timers next run.
    pub fn reconfigure(&mut self, cx: &Context) {
        for (peer, link) in &mut self.links {
            let interface = cx.identity.interface(peer.interface);
            let name = interface.map_or("", |interface| &interface.name);
            link.cost_factor = cx.config.cost_factor(name, [link.node, peer.address]);
        }
        self.wake_by(cx.now);
    }

    /// Derives a neighbour's tuple from the links to it, section 8.1.
    fn update_neighbor(&mut self, node: IpAddr) {
        let links = self.links.values().filter(|link| link.node == node);
        match links.map(|link| link.status.is_symmetric()).max() {
            Some(symmetric) => self.neighbors.entry(node).or_default().symmetric = symmetric,
            None => drop(self.neighbors.remove(&node)),
        }
        self.mprs_stale = true;
    }

    fn wake_by(&mut self, at: Instant) {
        self.deadline = self.deadline.min(at);
    }
}
