//! Multipoint relay selection, RFC 3626 sections 8.3.1 and 16.
//!
//! Only the cheapest ways to a node cover it, as in olsrd and in RFC 7181 section 18.2. A flood
//! would often fail on a lossier one.

use std::cmp::Reverse;
use std::net::IpAddr;

use mpolsr_wire::{Airtime, InterfaceId};

use super::Neighborhood;
use super::neighbor::{WILL_ALWAYS, WILL_NEVER};
use crate::olsr::local::Context;
use crate::olsr::topology::Topology;
use crate::snapshot::UNIT_COST;

/// How much dearer than the cheapest a way may be in a mesh that repairs lost floods by transfers.
/// Collisions alone make equal links differ: among 50 simulated nodes, heeding that takes half as
/// much control traffic again.
const SLACK: u32 = UNIT_COST / 2;

/// A willing symmetric neighbour on one interface.
#[derive(Debug)]
struct Candidate {
    node: IpAddr,
    willingness: u8,
    /// How surely it receives our packets, of 255.
    reliability: u8,
    /// Whether it is a relay now: among equals the choice then stays put.
    incumbent: bool,
    /// The nodes that it covers, numbered from 0.
    covers: Vec<usize>,
}

/// A way of two hops that is cheaper than any link of ours to its end.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Offer {
    target: IpAddr,
    cost: u32,
    candidate: usize,
}

/// Lets the `coverage` cheapest offers of each target cover it, and all within `slack` of them.
/// Gives the number of targets.
fn keep_cheapest(
    mut offers: Vec<Offer>,
    coverage: usize,
    slack: u32,
    candidates: &mut [Candidate],
) -> usize {
    offers.sort_unstable();
    let mut targets = 0;
    for offers in offers.chunk_by(|a, b| a.target == b.target) {
        let (mut taken, mut last) = (0, offers[0].cost);
        for &Offer {
            cost, candidate, ..
        } in offers
        {
            let covers = &mut candidates[candidate].covers;
            let is_wanted = cost <= last + slack || taken < coverage;
            // A HELLO can list one node under several addresses.
            if is_wanted && covers.last() != Some(&targets) {
                covers.push(targets);
                last = if taken < coverage { cost } else { last };
                taken += 1;
            }
        }
        targets += 1;
    }
    targets
}

/// The positions of a small set of candidates that covers each of `targets` nodes `coverage`
/// times, or as often as it can be. It is the greedy heuristic of section 8.3.1, with its optional
/// last step, and with reachability weighted by the link's quality.
fn choose(candidates: &[Candidate], targets: usize, coverage: usize) -> Vec<usize> {
    let mut offered = vec![0; targets];
    candidates
        .iter()
        .flat_map(|candidate| &candidate.covers)
        .for_each(|&target| offered[target] += 1);
    let mut missing: Vec<isize> = offered
        .iter()
        .map(|&ways: &usize| ways.min(coverage) as isize)
        .collect();
    let cover = |missing: &mut [isize], index: usize, step: isize| {
        candidates[index]
            .covers
            .iter()
            .for_each(|&target| missing[target] -= step);
    };
    let (mut chosen, mut rest): (Vec<_>, Vec<_>) = (0..candidates.len()).partition(|&index| {
        let candidate = &candidates[index];
        candidate.willingness >= WILL_ALWAYS
            || candidate
                .covers
                .iter()
                .any(|&target| offered[target] <= coverage)
    });
    chosen
        .iter()
        .for_each(|&index| cover(&mut missing, index, 1));
    loop {
        let merit = |(position, &index): (usize, &usize)| {
            let candidate = &candidates[index];
            let reach = candidate
                .covers
                .iter()
                .filter(|&&target| missing[target] > 0)
                .count();
            let expected = reach * usize::from(candidate.reliability.max(1));
            let rank = (
                candidate.willingness,
                expected,
                candidate.incumbent,
                candidate.covers.len(),
            );
            (reach > 0).then_some((rank, Reverse(position)))
        };
        let Some((_, Reverse(position))) = rest.iter().enumerate().filter_map(merit).max() else {
            break;
        };
        let index = rest.remove(position);
        cover(&mut missing, index, 1);
        chosen.push(index);
    }
    chosen.sort_by_key(|&index| candidates[index].willingness);
    chosen.retain(|&index| {
        let candidate = &candidates[index];
        let needed = candidate.willingness >= WILL_ALWAYS
            || candidate.covers.iter().any(|&target| missing[target] >= 0);
        if !needed {
            cover(&mut missing, index, -1);
        }
        needed
    });
    chosen
}

/// A link that is slow has little margin, even if few broadcasts were lost on it yet.
fn reliability(nlq: u8, airtime: Option<Airtime>) -> u8 {
    let factor = airtime.map_or(1.0, Airtime::factor);
    (f64::from(nlq) / (1.0 + factor.log2() / 4.0)) as u8
}

impl Neighborhood {
    /// Has the MPR set selected anew, after a change outside these sets.
    pub fn outdate_mprs(&mut self) {
        self.mprs_stale = true;
    }

    /// Selects relays if their inputs changed. Says whether the set is another now.
    pub fn select_mprs(&mut self, cx: &Context, topology: &Topology) -> bool {
        if !std::mem::take(&mut self.mprs_stale) {
            return false;
        }
        let slack = SLACK * u32::from(self.all_run_mpolsr() && topology.all_fetch());
        let mut mprs = Vec::new();
        for interface in &cx.identity.interfaces {
            let coverage = cx.config.mpr_coverage.max(1).into();
            let (mut candidates, offers) = self.candidates(interface.id, topology);
            let targets = keep_cheapest(offers, coverage, slack, &mut candidates);
            let chosen = choose(&candidates, targets, coverage);
            mprs.extend(chosen.into_iter().map(|index| candidates[index].node));
        }
        mprs.sort_unstable();
        mprs.dedup();
        std::mem::replace(&mut self.mprs, mprs) != self.mprs
    }

    fn candidates(
        &self,
        interface: InterfaceId,
        topology: &Topology,
    ) -> (Vec<Candidate>, Vec<Offer>) {
        // Beside olsrd only the loss of broadcasts counts, as it does for olsrd.
        let heeds_airtime = self.all_run_mpolsr();
        let usable = self.usable();
        let direct_cost = |node| {
            let at = usable.binary_search_by_key(&node, |&(node, _)| node);
            usable[at.ok()?].1.cost()
        };
        let (mut candidates, mut offers) = (Vec::<Candidate>::new(), Vec::new());
        for (peer, link) in &self.links {
            let eligible = peer.interface == interface
                && candidates.iter().all(|known| known.node != link.node);
            let found = self.neighbors.get(&link.node).zip(link.status.cost());
            let Some((neighbor, first)) = found.filter(|_| eligible) else {
                continue;
            };
            if neighbor.willingness == WILL_NEVER {
                continue;
            }
            offers.extend(neighbor.two_hop.all().iter().filter_map(|edge| {
                let (target, cost) = (topology.main_address(edge.to), first + edge.quality.cost()?);
                let helps = direct_cost(target).is_none_or(|direct| cost < direct);
                helps.then_some(Offer {
                    target,
                    cost,
                    candidate: candidates.len(),
                })
            }));
            candidates.push(Candidate {
                node: link.node,
                willingness: neighbor.willingness,
                reliability: reliability(
                    link.status.quality.nlq,
                    link.airtime.filter(|_| heeds_airtime),
                ),
                incumbent: self.is_mpr(link.node),
                covers: Vec::new(),
            });
        }
        (candidates, offers)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn relays_cover_every_two_hop_neighbor_and_none_is_spare() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..500 {
            let (targets, coverage) = (rng.usize(1..20), rng.usize(1..3));
            let candidates: Vec<_> = (0..rng.u8(1..12))
                .map(|host| Candidate {
                    node: [10, 0, 0, host].into(),
                    willingness: rng.u8(1..=WILL_ALWAYS),
                    reliability: rng.u8(..),
                    incumbent: rng.bool(),
                    covers: (0..targets).filter(|_| rng.u8(..4) == 0).collect(),
                })
                .collect();
            let everyone: Vec<_> = (0..candidates.len()).collect();
            let ways = |set: &[usize], target| {
                set.iter()
                    .filter(|&&index| candidates[index].covers.contains(&target))
                    .count()
                    .min(coverage)
            };
            let suffices = |set: &[usize]| {
                (0..targets).all(|target| ways(set, target) == ways(&everyone, target))
            };
            let chosen = choose(&candidates, targets, coverage);
            assert!(suffices(&chosen));
            for (index, candidate) in candidates.iter().enumerate() {
                let without: Vec<_> = chosen
                    .iter()
                    .copied()
                    .filter(|&other| other != index)
                    .collect();
                let needed = candidate.willingness == WILL_ALWAYS || !suffices(&without);
                assert_eq!(chosen.contains(&index), needed);
            }
        }
    }
}
