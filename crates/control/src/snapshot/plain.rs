//! The ways of plain IP, on which each hop decides anew. They are free of loops only if all nodes
//! compute them alike, so they are olsrd's: from TCs alone, by ETX, whatever a relay's willingness.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::net::IpAddr;
use std::sync::OnceLock;

use super::Snapshot;
use super::graph::{Hop, Index, ROOT, Search};

/// One direction of a link, as the TC of its near end lists it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Listing {
    pub from: Index,
    pub to: Index,
    /// Absent for a broken link.
    pub cost: Option<u32>,
}

/// The shortest way to one node.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Way {
    /// Whether it rests on HELLOs or on one end's word, so that olsrd would have none.
    pub is_unlisted: bool,
    pub cost: u64,
    pub hops: u32,
    /// The node after this one.
    pub neighbor: Index,
    /// The node before its end.
    parent: Index,
}

impl Way {
    fn in_tree(tree: &Search, node: Index) -> Option<Self> {
        let cost = tree.weight(node)?;
        let steps = || tree.trace(node).map(|(step, _)| step);
        Some(Self {
            is_unlisted: false,
            cost,
            hops: steps().count() as u32,
            neighbor: steps().last().unwrap_or(ROOT),
            parent: steps().nth(1).unwrap_or(ROOT),
        })
    }

    /// The way that goes on from this one's end, `from`, over one link.
    fn extended(self, from: Index, to: Index, cost: u32) -> Self {
        Self {
            cost: self.cost + u64::from(cost),
            hops: self.hops + 1,
            neighbor: if from == ROOT { to } else { self.neighbor },
            parent: from,
            ..self
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct Plain {
    /// Of other nodes: by `from`, and then by the address of `to`.
    pub listings: Vec<Listing>,
    /// Under RFC 3626 a TC may list few neighbours, and the two-hop set counts as well.
    pub follows_rfc: bool,
    /// Computed on first use: a relay of source-routed packets needs neither.
    listed: OnceLock<Vec<Option<Way>>>,
    unlisted: OnceLock<Search>,
}

impl Snapshot {
    /// olsrd's way to a node, or any other while it would have none.
    pub(super) fn way(&self, node: Index) -> Option<Way> {
        let listed = self
            .plain
            .listed
            .get_or_init(|| match self.plain.follows_rfc {
                true => self.rfc_ways(),
                false => self.olsrds_ways(),
            });
        (listed.get(node as usize).copied().flatten()).or_else(|| self.unlisted_way(node))
    }

    /// The nodes of the path that olsrd would take, this one first; none if there is no path.
    pub fn plain_path(&self, node: IpAddr) -> Vec<IpAddr> {
        let end = self
            .index
            .get(&node)
            .and_then(|&end| Some((end, self.way(end)?)));
        let back = std::iter::successors(end, |&(node, way)| {
            let before = match way.is_unlisted {
                true => self.unlisted_way(way.parent),
                false => self.way(way.parent),
            };
            Some((way.parent, before.filter(|_| node != ROOT)?))
        });
        let mut nodes: Vec<_> = back.map(|(node, _)| self.address(node)).collect();
        nodes.reverse();
        nodes
    }

    fn listings_of(&self, node: Index) -> &[Listing] {
        let all = &self.plain.listings;
        let rest = &all[all.partition_point(|it| it.from < node)..];
        &rest[..rest.partition_point(|it| it.from == node)]
    }

    fn lists(&self, from: Index, to: Index) -> bool {
        let far_end = |listing: &Listing| self.address(listing.to);
        (self.listings_of(from))
            .binary_search_by_key(&self.address(to), far_end)
            .is_ok()
    }

    /// Dijkstra's algorithm over the links that both ends list. As in olsrd, a node's links are
    /// taken by address, equally distant nodes in the order found, and the first of equal ways stays.
    fn olsrds_ways(&self) -> Vec<Option<Way>> {
        let mut ways = vec![None; self.size().max(1)];
        let own = self.links.iter().map(|link| Listing {
            from: ROOT,
            to: self.index[&link.node],
            cost: Some(link.cost),
        });
        let own: Vec<_> = own.collect();
        let (mut frontier, mut found) = (BinaryHeap::from([Reverse((0, 0, ROOT))]), 0u32);
        ways[0] = Some(Way::default());
        while let Some(Reverse((cost, _, from))) = frontier.pop() {
            let Some(way) = ways[from as usize].filter(|way| way.cost == cost) else {
                continue;
            };
            let listings = match from {
                ROOT => &own,
                _ => self.listings_of(from),
            };
            for &Listing { to, cost, .. } in listings {
                let Some(cost) = cost else { continue };
                let (new, known) = (way.extended(from, to, cost), &mut ways[to as usize]);
                if known.is_none_or(|known| new.cost < known.cost) && self.lists(to, from) {
                    (*known, found) = (Some(new), found + 1);
                    frontier.push(Reverse((new.cost, found, to)));
                }
            }
        }
        self.without_the_barred(ways)
    }

    /// RFC 3626 section 10, in which willingness bars only the links that no TC lists.
    fn rfc_ways(&self) -> Vec<Option<Way>> {
        if self.all_relay() {
            return Vec::new();
        }
        let tree = self.search(|hop| self.may_take(hop) || self.lists(hop.from, hop.to));
        let ways = (0..self.size() as Index).map(|node| Way::in_tree(&tree, node));
        self.without_the_barred(ways.collect())
    }

    /// Whether every way to a node passes one that is unwilling to relay, so that only plain IP gets there.
    pub fn is_barred(&self, node: IpAddr) -> bool {
        let way = self
            .index
            .get(&node)
            .map(|&node| (self.way(node), self.unlisted_way(node)));
        matches!(way, Some((Some(_), None))) && !self.all_relay()
    }

    /// Where no olsrd is left to disagree, what lies only behind unwilling nodes is out of reach.
    fn without_the_barred(&self, mut ways: Vec<Option<Way>>) -> Vec<Option<Way>> {
        if !self.all_relay() && self.vertices.iter().all(|vertex| vertex.mpolsr) {
            for (node, way) in (0..).zip(&mut ways) {
                way.take_if(|_| self.unlisted_way(node).is_none());
            }
        }
        ways
    }

    fn all_relay(&self) -> bool {
        self.vertices.iter().all(|vertex| vertex.relays)
    }

    /// The shortest way over all known links and willing relays.
    fn unlisted_way(&self, node: Index) -> Option<Way> {
        let tree = (self.plain.unlisted).get_or_init(|| self.search(|hop| self.may_take(hop)));
        Way::in_tree(tree, node).map(|way| Way {
            is_unlisted: node != ROOT,
            ..way
        })
    }

    fn search(&self, may_take: impl Fn(&Hop) -> bool) -> Search {
        let mut tree = Search::default();
        tree.run(&self.graph, None, |hop, _| {
            may_take(hop).then_some(hop.cost.into())
        });
        tree
    }
}
