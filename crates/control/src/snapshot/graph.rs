//! A directed graph in compressed sparse rows, and Dijkstra's algorithm on it.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use mpolsr_wire::Airtime;

/// A node's position in a snapshot.
pub(crate) type Index = u32;

/// The node that made the snapshot.
pub(crate) const ROOT: Index = 0;

/// The cost of a link that is known and not to be used.
pub(crate) const UNUSABLE: u32 = u32::MAX;

/// One direction of a link.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Hop {
    pub from: Index,
    pub to: Index,
    /// olsrd's cost, which plain IP follows.
    pub cost: u32,
    pub airtime: Option<Airtime>,
    /// Whether it does, or may.
    pub takes_airtime: bool,
    /// Only plain IP crosses it.
    pub is_closed: bool,
    /// Those of its near and its far end, as [`mpolsr_wire::LinkMetrics`] has them.
    pub radios: [u8; 2],
    /// What paths that a packet carries with it follow.
    pub weight: u32,
    /// LQ and NLQ, of 255.
    pub quality: [u8; 2],
    /// The second in which it appeared, where known. Of two equal ways to a node the one over
    /// the newer link wins: between moving nodes it has longer to live.
    pub since: u32,
}

#[derive(Debug, Default)]
pub(crate) struct Graph {
    /// `hops[starts[n]..starts[n + 1]]` leave node `n`.
    starts: Vec<u32>,
    hops: Vec<Hop>,
}

impl Graph {
    pub fn new(nodes: usize, unsorted: &[Hop]) -> Self {
        let mut starts = vec![0u32; nodes + 1];
        for hop in unsorted {
            starts[hop.from as usize] += 1;
        }
        for node in 1..=nodes {
            starts[node] += starts[node - 1];
        }
        // Each row fills from its end, which leaves `starts` at the row's beginning.
        let mut hops = vec![Hop::default(); unsorted.len()];
        for hop in unsorted.iter().rev() {
            let slot = &mut starts[hop.from as usize];
            *slot -= 1;
            hops[*slot as usize] = *hop;
        }
        Self { starts, hops }
    }

    pub fn hops(&self) -> &[Hop] {
        &self.hops
    }

    pub fn leaving(&self, node: Index) -> &[Hop] {
        let node = node as usize;
        &self.hops[self.starts[node] as usize..self.starts[node + 1] as usize]
    }
}

/// The best way to one node so far.
#[derive(Clone, Copy, Debug)]
struct Label {
    weight: u64,
    parent: Index,
    /// The cost of the hop from the parent, without any penalty.
    step: u32,
    since: u32,
    /// The radios by which that hop arrives.
    arrival: u8,
}

const UNREACHED: Label = Label {
    weight: u64::MAX,
    parent: ROOT,
    step: 0,
    since: 0,
    arrival: 0,
};

/// A shortest-path tree from the root, whose memory serves run after run.
#[derive(Debug, Default)]
pub(crate) struct Search {
    labels: Vec<Label>,
    frontier: BinaryHeap<Reverse<(u64, Index)>>,
}

impl Search {
    /// Grows the tree until `goal` is settled. `weigh` is also told the radios by which a hop's near
    /// end is reached, and gives `None` for one that is barred.
    pub fn run(
        &mut self,
        graph: &Graph,
        goal: Option<Index>,
        mut weigh: impl FnMut(&Hop, u8) -> Option<u64>,
    ) {
        self.labels.clear();
        self.labels
            .resize(graph.starts.len().saturating_sub(1), UNREACHED);
        self.frontier.clear();
        if let Some(root) = self.labels.first_mut() {
            root.weight = 0;
            self.frontier.push(Reverse((0, ROOT)));
        }
        while let Some(Reverse((reached, node))) = self.frontier.pop() {
            if Some(node) == goal {
                return;
            }
            if reached > self.labels[node as usize].weight {
                continue;
            }
            let arrival = self.labels[node as usize].arrival;
            for hop in graph.leaving(node) {
                let label = &mut self.labels[hop.to as usize];
                if hop.cost == UNUSABLE || label.weight <= reached {
                    continue;
                }
                let Some(step) = weigh(hop, arrival) else {
                    continue;
                };
                let weight = reached.saturating_add(step);
                if weight < label.weight {
                    self.frontier.push(Reverse((weight, hop.to)));
                } else if weight > label.weight || hop.since <= label.since {
                    continue;
                }
                *label = Label {
                    weight,
                    parent: node,
                    step: hop.cost,
                    since: hop.since,
                    arrival: hop.radios[1],
                };
            }
        }
    }

    pub fn weight(&self, node: Index) -> Option<u64> {
        let weight = self.labels.get(node as usize)?.weight;
        (weight != UNREACHED.weight).then_some(weight)
    }

    /// The nodes from a reached `node` back to the root's child, each with the cost of entering it.
    pub fn trace(&self, node: Index) -> impl Iterator<Item = (Index, u32)> {
        std::iter::successors(Some(node), |&node| Some(self.labels[node as usize].parent))
            .take_while(|&node| node != ROOT)
            .map(|node| (node, self.labels[node as usize].step))
    }
}
