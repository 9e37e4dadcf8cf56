//! The two route caches of SMP-DSR: every route that was learnt, and those that carry data.

use std::collections::BTreeMap;
use std::net::IpAddr;

use mpolsr_wire::Instant;

/// Routes kept beside the active ones. Chosen, as a bound on memory.
const MAX_KNOWN: usize = 256;
/// Destinations with active routes. Chosen, as a bound on memory.
const MAX_ACTIVE: usize = 4096;
/// The routes in use for one destination. Chosen: one and its stand-in.
const ROUTES_PER_DESTINATION: usize = 2;

/// Main addresses, from this node on. A route to a node is a route to all before it.
#[derive(Debug)]
struct Known {
    nodes: Vec<IpAddr>,
    learnt_at: Instant,
    until: Instant,
}

#[derive(Debug, Default)]
struct Active {
    routes: Vec<Vec<IpAddr>>,
    until: Instant,
}

#[derive(Debug, Default)]
pub(super) struct Caches {
    /// The most recent last.
    known: Vec<Known>,
    active: BTreeMap<IpAddr, Active>,
    /// Rises with each change of content.
    pub changes: u64,
}

fn prefix_to(route: &[IpAddr], target: IpAddr) -> Option<&[IpAddr]> {
    let position = route.iter().position(|&node| node == target)?;
    (position > 0).then(|| &route[..=position])
}

/// The position of the near end of the link, in either direction.
fn find_link(route: &[IpAddr], (a, b): (IpAddr, IpAddr)) -> Option<usize> {
    route
        .windows(2)
        .position(|hop| hop == [a, b] || hop == [b, a])
}

/// The relays and links that two routes between the same nodes share.
pub(super) fn overlap(route: &[IpAddr], other: &[IpAddr]) -> usize {
    let relays = route[1..route.len() - 1]
        .iter()
        .filter(|relay| other.contains(relay));
    let links = route
        .windows(2)
        .filter(|hop| find_link(other, (hop[0], hop[1])).is_some());
    relays.count() + links.count()
}

impl Caches {
    pub fn learn(&mut self, now: Instant, until: Instant, nodes: Vec<IpAddr>) {
        if nodes.len() < 2
            || self
                .known
                .iter()
                .any(|known| known.learnt_at == now && known.nodes.starts_with(&nodes))
        {
            return;
        }
        let is_repeat = self.known.last().is_some_and(|last| last.nodes == nodes);
        self.known.retain(|known| !nodes.starts_with(&known.nodes));
        if self.known.len() == MAX_KNOWN {
            // Routes that merely passed by go before the stand-bys of our own flows.
            let is_spare = |known: &Known| {
                known
                    .nodes
                    .last()
                    .is_none_or(|end| !self.active.contains_key(end))
            };
            self.known
                .remove(self.known.iter().position(is_spare).unwrap_or(0));
        }
        self.known.push(Known {
            nodes,
            learnt_at: now,
            until,
        });
        self.changes += u64::from(!is_repeat);
    }

    /// The most recent first.
    pub fn known(&self) -> impl Iterator<Item = &[IpAddr]> {
        self.known.iter().rev().map(|known| &known.nodes[..])
    }

    pub fn active(&self) -> impl Iterator<Item = &[IpAddr]> {
        self.active
            .values()
            .flat_map(|active| &active.routes)
            .map(Vec::as_slice)
    }

    pub fn routes_to(&self, target: IpAddr) -> impl Iterator<Item = &[IpAddr]> {
        self.known()
            .filter_map(move |route| prefix_to(route, target))
    }

    /// When a route to `target` was last learnt.
    pub fn learnt_at(&self, target: IpAddr) -> Option<Instant> {
        let latest = self
            .known
            .iter()
            .rfind(|known| known.nodes.contains(&target));
        latest.map(|known| known.learnt_at)
    }

    /// Whether this node has sent to `target` lately, whether or not a route is left.
    pub fn is_in_use(&self, target: IpAddr) -> bool {
        self.active.contains_key(&target)
    }

    /// The hops of the first active route to `target`.
    pub fn active_hops(&self, target: IpAddr) -> Option<usize> {
        Some(self.active.get(&target)?.routes.first()?.len() - 1)
    }

    /// Makes `route` the only active one to its last node.
    pub fn activate(&mut self, until: Instant, route: Vec<IpAddr>) {
        if let Some(active) = route.last().and_then(|&target| self.entry(until, target)) {
            active.routes = vec![route];
            self.changes += 1;
        }
    }

    /// Keeps the routes to `target` from expiring, and activates a known one if there is none.
    pub fn renew(&mut self, until: Instant, target: IpAddr) {
        let reachable = self.is_in_use(target) || self.learnt_at(target).is_some();
        if reachable
            && self
                .entry(until, target)
                .is_some_and(|active| active.routes.is_empty())
        {
            self.add_route(target);
        }
    }

    fn entry(&mut self, until: Instant, target: IpAddr) -> Option<&mut Active> {
        if self.active.len() == MAX_ACTIVE && !self.is_in_use(target) {
            return None;
        }
        let active = self.active.entry(target).or_default();
        active.until = until;
        Some(active)
    }

    /// Activates one more known route: the least like the active ones, then the shortest.
    pub fn add_route(&mut self, target: IpAddr) {
        let Some(active) = self.active.get(&target).map(|active| &active.routes) else {
            return;
        };
        let unused = self
            .routes_to(target)
            .filter(|route| active.iter().all(|other| other != route));
        let shared = |route: &[IpAddr]| {
            active
                .iter()
                .map(|other| overlap(route, other))
                .sum::<usize>()
        };
        let best = unused
            .min_by_key(|route| (shared(route), route.len()))
            .map(<[_]>::to_vec);
        if let (Some(best), Some(active)) = (best, self.active.get_mut(&target))
            && active.routes.len() < ROUTES_PER_DESTINATION
        {
            active.routes.push(best);
            self.changes += 1;
        }
    }

    /// Cuts every route at a broken link. A known route replaces each active one that goes.
    pub fn purge(&mut self, link: (IpAddr, IpAddr)) {
        self.known.retain_mut(|known| {
            if let Some(near_end) = find_link(&known.nodes, link) {
                known.nodes.truncate(near_end + 1);
                self.changes += 1;
            }
            known.nodes.len() > 1
        });
        let mut bereft = Vec::new();
        for (&target, active) in &mut self.active {
            let broken = active
                .routes
                .extract_if(.., |route| find_link(route, link).is_some());
            bereft.extend(broken.map(|_| target));
        }
        for target in bereft {
            self.changes += 1;
            self.add_route(target);
        }
    }

    /// Drops what has expired, and returns when the next route does.
    pub fn expire(&mut self, now: Instant) -> Instant {
        let before = self.known.len() + self.active.len();
        self.known.retain(|known| known.until > now);
        self.active.retain(|_, active| active.until > now);
        self.changes += u64::from(before != self.known.len() + self.active.len());
        let known = self.known.iter().map(|known| known.until);
        known
            .chain(self.active.values().map(|active| active.until))
            .fold(Instant::NEVER, Instant::min)
    }
}
