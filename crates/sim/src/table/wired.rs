//! Random networks of cables: up to four paths that may share a first hop or cross over.

use std::fmt::Write;

use fastrand::Rng;

use super::layout::{Hop, Network, between};

pub(super) struct Cabling {
    text: String,
    pub hops: Vec<Hop>,
    nodes: usize,
}

impl Default for Cabling {
    fn default() -> Self {
        Self {
            text: String::new(),
            hops: Vec::new(),
            nodes: 2,
        }
    }
}

impl Cabling {
    fn node(&mut self) -> usize {
        self.nodes += 1;
        self.nodes - 1
    }

    /// A cable of about `mbit`, and now and then a second beside it.
    fn join(&mut self, rng: &mut Rng, ends: [usize; 2], mbit: f64) {
        for _ in 0..if rng.f64() < 0.15 { 2 } else { 1 } {
            let rate = between(rng, mbit / 1.5, mbit * 1.5);
            let longest = if rng.f64() < 0.1 { 100.0 } else { 10.0 };
            let millis = between(rng, 0.1, longest);
            let percent = if rng.f64() < 0.2 {
                between(rng, 0.1, 5.0)
            } else {
                0.0
            };
            self.lay(ends, rate, millis, percent, "");
        }
    }

    /// The ends of each hop of a new way from node 0 to node 1.
    pub fn chain(&mut self, hops: usize) -> Vec<[usize; 2]> {
        let relays = (1..hops).map(|_| self.node());
        let nodes: Vec<_> = [0].into_iter().chain(relays).chain([1]).collect();
        nodes.windows(2).map(|hop| [hop[0], hop[1]]).collect()
    }

    /// One cable, with any `more` keys.
    pub fn lay(&mut self, ends: [usize; 2], rate: f64, millis: f64, percent: f64, more: &str) {
        let _ = writeln!(
            self.text,
            "    {{ between = {ends:?}, rate = \"{rate}mbit\", delay = \"{millis}ms\", loss = \"{percent}%\"{more} }},"
        );
        for [from, to] in [ends, [ends[1], ends[0]]] {
            let earlier = self.hops.iter().filter(|hop| hop.from == from).count();
            self.hops.push(Hop {
                from,
                to,
                interface: format!("eth{earlier}"),
                rate,
                delay: millis / 1e3,
                loss: percent / 100.0,
            });
        }
    }

    pub fn scenario(&self) -> String {
        format!("nodes = {}\ncable = [\n{}]\n", self.nodes, self.text)
    }
}

pub(super) fn draw(rng: &mut Rng) -> Network {
    let mut cabling = Cabling::default();
    let mut fork = 0;
    if rng.f64() < 0.25 {
        fork = cabling.node();
        let mbit = between(rng, 5.0, 40.0);
        cabling.join(rng, [0, fork], mbit);
    }
    let (paths, first_relay) = (rng.usize(1..=4), cabling.nodes);
    for _ in 0..paths {
        let (mbit, mut here) = (between(rng, 2.0, 30.0), fork);
        for _ in 0..rng.usize(0..=3) {
            let next = cabling.node();
            cabling.join(rng, [std::mem::replace(&mut here, next), next], mbit);
        }
        cabling.join(rng, [here, 1], mbit);
    }
    if cabling.nodes >= first_relay + 2 && rng.f64() < 0.3 {
        let mbit = between(rng, 2.0, 30.0);
        cabling.join(rng, [first_relay, cabling.nodes - 1], mbit);
    }
    let text = cabling.scenario();
    let Cabling { hops, nodes, .. } = cabling;
    let lossy = hops.iter().filter(|hop| hop.loss > 0.0).count() / 2;
    Network {
        description: format!(
            "{nodes} nodes, {paths} paths, {} cables, {lossy} lossy",
            hops.len() / 2
        ),
        text,
        hops,
        estimate,
    }
}

/// The narrowest link, or what loss leaves of TCP (Mathis et al., CCR 27(3), 1997).
pub(super) fn estimate(path: &[&Hop]) -> f64 {
    let narrowest = path
        .iter()
        .map(|hop| hop.rate)
        .fold(f64::INFINITY, f64::min);
    let round_trip: f64 = path
        .iter()
        .map(|hop| 2.0 * hop.delay + 0.012 / hop.rate)
        .sum();
    let loss: f64 = path.iter().map(|hop| hop.loss).sum();
    // Of paths with one bottleneck, the quickest comes first.
    narrowest.min(0.012 * 1.22 / (round_trip * loss.sqrt())) / (1.0 + round_trip)
}
