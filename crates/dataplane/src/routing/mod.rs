//! The view of the mesh: the control plane's topology, less the links known to have failed since.
//!
//! Paths are computed when a packet needs them, and are good for one epoch of this view.

mod carrier;
mod reported;

use std::net::IpAddr;
use std::time::Duration;

use mpolsr_wire::frame::{LinkReport, MAX_NODES};
use mpolsr_wire::multicast::Branch;
use mpolsr_wire::{Event, Instant};
use rustc_hash::FxHashMap;

use crate::journal::{Journal, Subject};
use crate::link::LinkLayer;
use crate::report::ChangeKind;
use crate::world::{Hop, Path, Query, Topology};
pub use carrier::Carrier;
use reported::ReportedLinks;
pub use reported::WITHDRAWAL_LIFETIME;

/// Path computations in one poll; the rest wait for the next. A choice: fewer let packets flow
/// more evenly in between, more bring many destinations up to date sooner.
const COMPUTATIONS_PER_POLL: u32 = 4;

/// Which failed links a path must avoid.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Avoid {
    All,
    /// Only this node's own. What others report can be wrong or out of date.
    Own,
}

#[derive(Debug)]
pub struct Routing<T> {
    topology: T,
    generation: u64,
    epoch: u64,
    reported: ReportedLinks,
    /// The links that paths avoid: the first `own_failed` are ours, the rest were reported.
    avoid: Vec<(IpAddr, IpAddr)>,
    own_failed: usize,
    computations_left: u32,
    /// For each destination in use, the cheapest path of mpolsr nodes that the topology last had.
    last_known: FxHashMap<IpAddr, Path>,
}

impl<T: Topology> Routing<T> {
    pub fn new(topology: T) -> Self {
        Self {
            topology,
            generation: 1,
            epoch: 1,
            reported: ReportedLinks::default(),
            avoid: Vec::new(),
            own_failed: 0,
            computations_left: COMPUTATIONS_PER_POLL,
            last_known: FxHashMap::default(),
        }
    }

    #[inline]
    pub fn topology(&self) -> &T {
        &self.topology
    }

    /// Rises with each new topology. It is never 0.
    #[inline]
    pub fn generation(&self) -> u64 {
        self.generation
    }

    /// Rises whenever paths may differ: with the topology and the state of any link. It is never 0.
    #[inline]
    pub fn epoch(&self) -> u64 {
        self.epoch
    }

    #[inline]
    pub fn own_address(&self) -> Option<IpAddr> {
        self.topology.own_addresses().first().copied()
    }

    #[inline]
    pub fn is_own(&self, address: IpAddr) -> bool {
        self.topology.own_addresses().contains(&address)
    }

    /// Changes the topology. A new epoch must follow.
    pub fn update(&mut self, now: Instant, update: impl FnOnce(&mut T)) {
        update(&mut self.topology);
        self.generation += 1;
        self.expire_reports(now);
    }

    /// Makes all computed paths stale, and works out which links new ones avoid.
    pub fn begin_epoch(&mut self, links: &LinkLayer) {
        self.epoch += 1;
        let mut avoid = std::mem::take(&mut self.avoid);
        avoid.clear();
        if let Some(own) = self.own_address() {
            let cut_off = links
                .failed_neighbors()
                .filter(|&node| self.hop_to(node, links).is_none());
            avoid.extend(cut_off.map(|node| (own, node)));
        }
        self.own_failed = avoid.len();
        avoid.extend(self.reported.links());
        self.avoid = avoid;
    }

    /// Takes another node's word that its link has failed, and says whether a new epoch must
    /// follow.
    #[must_use]
    pub fn reported_down(
        &mut self,
        now: Instant,
        report: LinkReport,
        journal: &mut Journal,
    ) -> bool {
        let LinkReport { from, to, .. } = report;
        if self.is_own(from) {
            return false;
        }
        if report.withdrawn {
            journal.tell_once(Event::LinkReported { from, to });
        }
        let is_news = self.reported.insert(now, report, self.topology.on_demand());
        if is_news {
            journal.record(now, ChangeKind::ReportedDown, ((from, to), None), 0);
        }
        is_news
    }

    /// Takes another node's word that its link is back, and says whether a new epoch must follow.
    #[must_use]
    pub fn reported_up(&mut self, now: Instant, report: LinkReport, journal: &mut Journal) -> bool {
        let is_news = self.reported.remove(&report);
        if is_news {
            journal.record(
                now,
                ChangeKind::ReportedUp,
                ((report.from, report.to), None),
                0,
            );
        }
        is_news
    }

    /// Forgets the reports that are old or settled, and says whether a new epoch must follow.
    pub fn expire_reports(&mut self, now: Instant) -> bool {
        self.reported.review(now, &self.topology)
    }

    pub fn has_reports(&self) -> bool {
        !self.reported.is_empty()
    }

    /// The cheapest link to a neighbour that has not failed.
    #[inline]
    pub fn hop_to(&self, node: IpAddr, links: &LinkLayer) -> Option<Hop> {
        let mut hops = self.topology.hops_to(node);
        hops.find(|&hop| links.is_usable(hop))
    }

    /// Whether every packet must travel behind the header, whatever the settings say.
    pub fn header_only(&self, links: &LinkLayer) -> bool {
        links.interfaces().is_sealed() || self.topology.on_demand()
    }

    /// Paths whose first link can be used, the cheapest first.
    pub fn find_paths(&mut self, query: Query, avoid: Avoid, links: &LinkLayer) -> Vec<Path> {
        self.search(query, avoid, links, T::paths)
    }

    fn search(
        &mut self,
        query: Query,
        avoid: Avoid,
        links: &LinkLayer,
        search: fn(&mut T, &Query) -> Vec<Path>,
    ) -> Vec<Path> {
        let avoid_links = match avoid {
            Avoid::All => &self.avoid[..],
            Avoid::Own => &self.avoid[..self.own_failed],
        };
        let avoid_links = match query.avoid_links {
            [] => avoid_links,
            more => &[avoid_links, more].concat(),
        };
        let mpolsr_only = query.mpolsr_only && !self.header_only(links);
        let mut paths = search(
            &mut self.topology,
            &Query {
                avoid_links,
                mpolsr_only,
                ..query
            },
        );
        paths.retain(|path| {
            let fits = path.nodes.len() <= MAX_NODES || !query.mpolsr_only;
            let next = path.nodes.get(1);
            fits && next.is_some_and(|&next| self.hop_to(next, links).is_some())
        });
        paths
    }

    /// The nodes below this one in a tree to `members` that avoids every link known to have failed.
    pub fn find_tree(&self, members: &[IpAddr]) -> Vec<Branch> {
        self.topology.tree(members, &self.avoid)
    }

    /// How long a full frame keeps the links of a path busy, if that is measurable on any.
    pub fn airtime(&self, nodes: &[IpAddr]) -> Option<Duration> {
        let of_link = |link: &[IpAddr]| self.topology.airtime(link[0], link[1])?.frame_time();
        nodes
            .windows(2)
            .filter_map(of_link)
            .reduce(|sum, time| sum + time)
    }

    /// Whether a path of an earlier epoch crosses no link that has failed since.
    pub fn is_intact(&self, nodes: &[IpAddr], links: &LinkLayer) -> bool {
        let has_failed = |link: &[IpAddr]| self.avoid.contains(&(link[0], link[1]));
        self.hop_to(nodes[1], links).is_some()
            && !nodes.windows(2).any(has_failed)
            && !self.topology.is_closed(nodes)
    }

    /// Whether paths may take a link: one of ours on that interface, or else another node's.
    pub fn is_in_service(&self, ((from, to), interface): Subject, links: &LinkLayer) -> bool {
        let Some(interface) = interface else {
            return !self.avoid.contains(&(from, to))
                && self.topology.weight(&[from, to]).is_some();
        };
        // Without a link set, every address looks like a neighbour until it is tried.
        self.topology.hops_to(to).any(|hop| {
            hop.peer.interface == interface
                && links.is_usable(hop)
                && (!self.topology.on_demand() || links.is_proven(hop))
        })
    }

    pub fn renew_budget(&mut self) {
        self.computations_left = COMPUTATIONS_PER_POLL;
    }

    /// Says whether one more destination's paths may be computed in this poll, and counts it.
    pub fn spend_budget(&mut self) -> bool {
        let allowed = self.computations_left > 0;
        self.computations_left -= u32::from(allowed);
        allowed
    }

    /// Keeps the path to `node` for the time when the topology has none, or forgets it. Whoever
    /// stops using a destination must do the latter.
    pub fn remember(&mut self, node: IpAddr, path: Option<&Path>) {
        match path {
            Some(path) => self.last_known.insert(node, path.clone()),
            None => self.last_known.remove(&node),
        };
    }

    pub fn remembers(&self, node: IpAddr) -> bool {
        self.last_known.contains_key(&node)
    }

    /// The path that was kept for `node`, if its first link can be used.
    pub fn last_known(&self, node: IpAddr, links: &LinkLayer) -> Option<&Path> {
        let path = self.last_known.get(&node);
        path.filter(|path| self.hop_to(path.nodes[1], links).is_some())
    }
}
