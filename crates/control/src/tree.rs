//! Multicast trees of low total weight, by destination-driven routing (Shaikh and Shin, 1997).
//!
//! It is Dijkstra's algorithm, but the distance starts from nothing at each member: a packet is there
//! anyway. With one member that gives the shortest path, and with all the minimum spanning tree.
//!
//! Among equals it goes depth first. Every spare link then joins a node to one of its ancestors, so
//! a packet gets round a dead link by going up the tree, and crosses no link twice the same way.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::net::IpAddr;

use mpolsr_wire::multicast::{Branch, Tunnel};

use crate::Snapshot;
use crate::snapshot::graph::{Hop, Index, ROOT, UNUSABLE};

/// From this depth on it goes breadth first. Chosen: it bounds the delay that depth adds, and leaves
/// most of [`Tunnel::MAX_DEPTH`] for the mesh's own diameter.
const DEEP: u8 = 32;

/// Of two ways as long, that with the lower rank is taken.
fn rank(depth: u8) -> u8 {
    DEEP.checked_sub(depth).unwrap_or(depth)
}

#[derive(Clone, Copy, Debug)]
struct Label {
    /// From the last member on the way.
    distance: u64,
    /// The last node on the way that takes multicast, and how many such there are.
    parent: Index,
    depth: u8,
    is_member: bool,
    is_settled: bool,
    is_in_tree: bool,
}

const UNREACHED: Label = Label {
    distance: u64::MAX,
    parent: ROOT,
    depth: 0,
    is_member: false,
    is_settled: false,
    is_in_tree: false,
};

impl Snapshot {
    /// The nodes below this one in a tree that reaches all `members` that it can, without crossing
    /// `avoid_links`. Nodes that take no multicast are crossed as unicast is, and are not listed.
    pub fn tree(&self, members: &[IpAddr], avoid_links: &[(IpAddr, IpAddr)]) -> Vec<Branch> {
        let index = |address| self.index.get(address).copied();
        let mut labels = vec![UNREACHED; self.size()];
        for member in members.iter().filter_map(index) {
            labels[member as usize].is_member = self.vertices[member as usize].multicast;
        }
        let ends = avoid_links
            .iter()
            .filter_map(|(a, b)| index(a).zip(index(b)));
        let mut avoided: Vec<_> = ends.flat_map(|(a, b)| [(a, b), (b, a)]).collect();
        avoided.sort_unstable();
        let nearest_first = self.grow(&mut labels, |hop| {
            let is_open = hop.cost != UNUSABLE && !hop.is_closed && self.may_take(hop);
            is_open && avoided.binary_search(&(hop.from, hop.to)).is_err()
        });

        let mut links = Vec::new();
        for member in nearest_first {
            let (before, mut node) = (links.len(), member);
            while labels[member as usize].is_member
                && node != ROOT
                && !std::mem::replace(&mut labels[node as usize].is_in_tree, true)
            {
                let parent = labels[node as usize].parent;
                links.push((parent, self.address(node), node));
                node = parent;
            }
            if links.len() > Tunnel::MAX_NODES {
                links.truncate(before);
                break;
            }
        }
        links.sort_unstable();
        let mut tree = Vec::with_capacity(links.len());
        list_below(ROOT, &links, &labels, &mut tree);
        tree
    }

    /// Labels the nodes that can be reached, and gives them in the order in which they were.
    fn grow(&self, labels: &mut [Label], is_usable: impl Fn(&Hop) -> bool) -> Vec<Index> {
        let (mut frontier, mut settled) = (BinaryHeap::new(), Vec::new());
        frontier.extend(labels.first().map(|_| Reverse((0, 0, ROOT))));
        while let Some(Reverse((distance, _, node))) = frontier.pop() {
            let here = labels[node as usize];
            if std::mem::replace(&mut labels[node as usize].is_settled, true) {
                continue;
            }
            settled.push(node);
            let (parent, depth) = match node == ROOT || self.vertices[node as usize].multicast {
                true => (node, here.depth + 1),
                false => (here.parent, here.depth),
            };
            let start = if here.is_member { 0 } else { distance };
            for hop in self.graph.leaving(node).iter().filter(|hop| is_usable(hop)) {
                let (next, distance) =
                    (&mut labels[hop.to as usize], start + u64::from(hop.weight));
                let is_better = (distance, rank(depth)) < (next.distance, rank(next.depth));
                if !next.is_settled && is_better && depth <= Tunnel::MAX_DEPTH {
                    (next.distance, next.parent, next.depth) = (distance, parent, depth);
                    frontier.push(Reverse((distance, rank(depth), hop.to)));
                }
            }
        }
        settled
    }
}

/// `links` has each node of the tree behind its parent and its address, sorted.
fn list_below(
    parent: Index,
    links: &[(Index, IpAddr, Index)],
    labels: &[Label],
    tree: &mut Vec<Branch>,
) {
    let first = links.partition_point(|link| link.0 < parent);
    for &(_, node, index) in links[first..].iter().take_while(|link| link.0 == parent) {
        let Label {
            depth, is_member, ..
        } = labels[index as usize];
        tree.push(Branch {
            node,
            depth,
            is_member,
        });
        list_below(index, links, labels, tree);
    }
}
