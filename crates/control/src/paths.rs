//! Multipath Dijkstra, RFC 8218 section 8.5.

use std::net::IpAddr;

use crate::snapshot::graph::{Hop, Index, ROOT, Search};
use crate::snapshot::{RouteCaches, Snapshot, UNIT_COST};

/// What later paths try not to share with earlier ones.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Disjoint {
    /// Links: only `fp` applies.
    Link,
    /// Links and relays: `fp` and `fe` apply.
    #[default]
    Node,
}

/// The parameters of multipath Dijkstra.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Multipath {
    /// The most paths to find, up to [`Multipath::MAX_PATHS`].
    pub paths: usize,
    /// What the cost of a link on an earlier path is multiplied by.
    pub fp: f64,
    /// What the cost of a link that leads to an earlier path's relay is multiplied by.
    pub fe: f64,
    /// A path that costs more than this many times the cheapest is dropped.
    pub cutoff: f64,
    /// What the paths try not to share.
    pub disjoint: Disjoint,
}

impl Multipath {
    /// The most paths that one query yields.
    pub const MAX_PATHS: usize = u16::BITS as usize;
}

impl Default for Multipath {
    fn default() -> Self {
        Self {
            paths: 4,
            fp: 4.0,
            fe: 2.0,
            cutoff: 1.5,
            disjoint: Disjoint::Node,
        }
    }
}

/// A request for paths.
#[derive(Clone, Copy, Debug)]
pub struct PathQuery<'a> {
    /// The destination's main address.
    pub to: IpAddr,
    /// How many, and how different.
    pub multipath: Multipath,
    /// Nodes that no path may enter.
    pub avoid_nodes: &'a [IpAddr],
    /// Links that no path may use, in either direction.
    pub avoid_links: &'a [(IpAddr, IpAddr)],
    /// Whether every node of a path must run mpolsr, and answer on its data port.
    pub mpolsr_only: bool,
}

impl PathQuery<'_> {
    /// A query that avoids nothing.
    pub fn new(to: IpAddr, multipath: Multipath) -> Self {
        Self {
            to,
            multipath,
            avoid_nodes: &[],
            avoid_links: &[],
            mpolsr_only: false,
        }
    }

    fn allows(&self, route: &[IpAddr]) -> bool {
        route.windows(2).all(|hop| {
            !self.avoid_nodes.contains(&hop[1])
                && !self.avoid_links.contains(&(hop[0], hop[1]))
                && !self.avoid_links.contains(&(hop[1], hop[0]))
        })
    }
}

/// A loop-free path.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Path {
    /// Main addresses, from this node to the destination.
    pub nodes: Vec<IpAddr>,
    /// The sum of its links' costs.
    pub cost: u32,
}

/// What one query knows of a node. Bit `i` of a mask stands for the path of round `i`.
#[derive(Clone, Copy, Debug, Default)]
struct Mark {
    on_path: u16,
    relay_of: u16,
    avoided: bool,
    ends_avoided_link: bool,
}

/// Penalties are derived from marks when a hop is weighed, so the graph is never copied.
#[derive(Debug, Default)]
struct Penalties {
    marks: Vec<Mark>,
    /// Sorted, with one entry for each path that used the link.
    used_links: Vec<(Index, Index)>,
    avoided_links: Vec<(Index, Index)>,
}

fn undirected(a: Index, b: Index) -> (Index, Index) {
    (a.min(b), a.max(b))
}

impl Penalties {
    fn reset(&mut self, snapshot: &Snapshot, query: &PathQuery) {
        self.marks.clear();
        self.marks
            .extend(snapshot.vertices.iter().map(|vertex| Mark {
                avoided: query.mpolsr_only && !vertex.mpolsr,
                ..Mark::default()
            }));
        self.used_links.clear();
        self.avoided_links.clear();
        let index = |address| snapshot.index.get(address).copied();
        for node in query.avoid_nodes.iter().filter_map(index) {
            self.marks[node as usize].avoided = true;
        }
        for (a, b) in query
            .avoid_links
            .iter()
            .filter_map(|(a, b)| index(a).zip(index(b)))
        {
            self.marks[a as usize].ends_avoided_link = true;
            self.marks[b as usize].ends_avoided_link = true;
            self.avoided_links.push(undirected(a, b));
        }
        self.avoided_links.sort_unstable();
    }

    fn weigh(&self, hop: &Hop, weight: u32, multipath: &Multipath) -> Option<u64> {
        let (from, to) = (self.marks[hop.from as usize], self.marks[hop.to as usize]);
        let link = undirected(hop.from, hop.to);
        if to.avoided || to.ends_avoided_link && self.avoided_links.binary_search(&link).is_ok() {
            return None;
        }
        if from.on_path | to.on_path == 0 {
            return Some(weight.into());
        }
        let later = &self.used_links[self.used_links.partition_point(|&used| used < link)..];
        let uses = later.iter().take_while(|&&used| used == link).count();
        let mut factor = multipath.fp.max(1.0).powi(uses as i32);
        if multipath.disjoint == Disjoint::Node {
            let leads_to = from.relay_of & !to.on_path | to.relay_of & !from.on_path;
            factor *= multipath.fe.max(1.0).powi(leads_to.count_ones() as i32);
        }
        Some((f64::from(weight) * factor) as u64)
    }

    fn punish(&mut self, round: usize, path: &[Index]) {
        for (position, &node) in path.iter().enumerate() {
            let mark = &mut self.marks[node as usize];
            mark.on_path |= 1 << round;
            if position != 0 && position != path.len() - 1 {
                mark.relay_of |= 1 << round;
            }
        }
        self.used_links
            .extend(path.windows(2).map(|hop| undirected(hop[0], hop[1])));
        self.used_links.sort_unstable();
    }
}

/// Finds paths in snapshots, and keeps its scratch space between queries.
#[derive(Debug, Default)]
pub struct PathFinder {
    search: Search,
    penalties: Penalties,
    path: Vec<Index>,
}

impl PathFinder {
    /// Distinct paths, by [`Snapshot::weight`]; none to this node itself. An on-demand protocol
    /// yields its active routes, or else the shortest known one.
    pub fn find(&mut self, snapshot: &Snapshot, query: &PathQuery) -> Vec<Path> {
        self.search_paths(snapshot, query, false)
    }

    /// The same, and in any places that are left, paths that may take what overflows those. Such a
    /// path is judged by its links' loss alone, and is allowed the cutoff again for each hop more:
    /// where links share nothing, a longer way carries as much as a short one.
    pub fn find_with_overflow(&mut self, snapshot: &Snapshot, query: &PathQuery) -> Vec<Path> {
        self.search_paths(snapshot, query, true)
    }

    fn search_paths(
        &mut self,
        snapshot: &Snapshot,
        query: &PathQuery,
        overflow: bool,
    ) -> Vec<Path> {
        let mut paths = match (&snapshot.caches, snapshot.index.get(&query.to)) {
            (_, None | Some(&ROOT)) => return Vec::new(),
            (Some(caches), _) => cached_paths(caches, query),
            (None, Some(&goal)) => self.disjoint_paths(snapshot, goal, query, overflow),
        };
        paths.sort_by_key(|path| snapshot.weight(&path.nodes).unwrap_or(path.cost));
        paths.truncate(query.multipath.paths.max(1));
        paths
    }

    fn disjoint_paths(
        &mut self,
        snapshot: &Snapshot,
        goal: Index,
        query: &PathQuery,
        overflow: bool,
    ) -> Vec<Path> {
        let multipath = &query.multipath;
        let (mut paths, mut first) = (Vec::<Path>::new(), None);
        let wanted = multipath.paths.clamp(1, Multipath::MAX_PATHS);
        // A short path comes up again until its penalty outweighs a long one.
        let rounds = if overflow { 2 * wanted - 1 } else { wanted };
        self.penalties.reset(snapshot, query);
        for round in 0..rounds.min(Multipath::MAX_PATHS) {
            self.search
                .run(&snapshot.graph, Some(goal), |hop, arrival| {
                    self.penalties
                        .weigh(hop, hop.weight_after(arrival), multipath)
                        .filter(|_| snapshot.may_take(hop) && !(query.mpolsr_only && hop.is_closed))
                });
            if self.search.weight(goal).is_none() {
                break;
            }
            let path = self.read_path(snapshot, goal);
            self.penalties.punish(round, &self.path);
            let weight = f64::from(snapshot.weight(&path.nodes).unwrap_or(path.cost));
            let (etx, hops) = (f64::from(path.cost), path.nodes.len());
            let (least_weight, least_etx, least_hops) = *first.get_or_insert((weight, etx, hops));
            let allowance = multipath
                .cutoff
                .powi(1 + hops.saturating_sub(least_hops) as i32);
            let is_affordable = paths.is_empty()
                || weight <= least_weight * multipath.cutoff
                || overflow && etx <= least_etx * allowance;
            if is_affordable && !paths.contains(&path) {
                paths.push(path);
            }
            if paths.len() == wanted {
                break;
            }
        }
        paths
    }

    fn read_path(&mut self, snapshot: &Snapshot, goal: Index) -> Path {
        let mut cost = 0u32;
        self.path.clear();
        for (node, step) in self.search.trace(goal) {
            self.path.push(node);
            cost = cost.saturating_add(step);
        }
        self.path.push(ROOT);
        Path {
            nodes: self
                .path
                .iter()
                .rev()
                .map(|&node| snapshot.address(node))
                .collect(),
            cost,
        }
    }
}

fn cached_paths(caches: &RouteCaches, query: &PathQuery) -> Vec<Path> {
    let to_path = |route: &[IpAddr]| Path {
        nodes: route.to_vec(),
        cost: (route.len() as u32 - 1) * UNIT_COST,
    };
    let active: Vec<_> = (caches.active.iter())
        .filter(|route| route.last() == Some(&query.to) && query.allows(route))
        .map(|route| to_path(route))
        .collect();
    if !active.is_empty() {
        return active;
    }
    (caches.known.iter())
        .filter_map(|route| Some(&route[..=route.iter().position(|&node| node == query.to)?]))
        .filter(|route| query.allows(route))
        .min_by_key(|route| route.len())
        .map(to_path)
        .into_iter()
        .collect()
}
