//! The paths and the carrier of each destination, computed on demand.

use std::net::IpAddr;
use std::time::Duration;

use mpolsr_wire::Instant;
use mpolsr_wire::frame::MAX_NODES;

use super::Dataplane;
use crate::config::Encap;
use crate::source::{Carrier, Destination};
use crate::world::{Hop, Path, Query, Topology};

/// Longer than the time between two periodic TCs.
const PATH_MEMORY: Duration = Duration::from_secs(7);

impl<T: Topology> Dataplane<T> {
    /// Makes all cached paths stale, after a change of the topology or of a link's state.
    pub(super) fn view_changed(&mut self, now: Instant) {
        self.epoch += 1;
        self.repairs.clear();
        (self.last_sender, self.last_next) = (None, None);
        let mut avoid = std::mem::take(&mut self.avoid);
        avoid.clear();
        if let Some(own) = self.own_address() {
            let failed = self
                .links
                .iter()
                .filter(|link| !link.is_up() && self.hop_to(link.node).is_none());
            avoid.extend(failed.map(|link| (own, link.node)));
        }
        self.own_failed = avoid.len();
        avoid.extend(self.broken.links());
        self.avoid = avoid;
        let mut any_bridge = false;
        for link in self.links.iter_mut() {
            link.is_bridge = !link.is_up()
                && !self.topology.on_demand()
                && self.topology.next_hop(link.node).is_none();
            any_bridge |= link.is_bridge;
        }
        self.take_back_reports(now);
        if any_bridge || !self.awake.is_empty() || !self.held.is_empty() {
            self.wake_at(now);
        }
    }

    /// The cheapest link to a neighbour that has not failed.
    #[inline]
    pub(super) fn hop_to(&self, node: IpAddr) -> Option<Hop> {
        self.topology.hops_to(node).find(|hop| self.is_usable(*hop))
    }

    #[inline]
    pub(super) fn is_usable(&self, hop: Hop) -> bool {
        self.links
            .find(hop.peer)
            .is_none_or(|index| self.links[index].is_up())
            && self
                .interfaces
                .iter()
                .any(|interface| interface.id == hop.peer.interface)
    }

    /// Whether every packet must travel behind the header, whatever the settings say.
    pub(super) fn header_only(&self) -> bool {
        self.sealing.is_some() || self.topology.on_demand()
    }

    /// Paths that avoid the failed links: all that are known, or only this node's own.
    pub(super) fn find_paths(&mut self, query: Query, heed_reports: bool) -> Vec<Path> {
        let avoid_links = &self.avoid[..if heed_reports {
            self.avoid.len()
        } else {
            self.own_failed
        }];
        let mpolsr_only = query.mpolsr_only && !self.header_only();
        let mut paths = self.topology.paths(&Query {
            avoid_links,
            mpolsr_only,
            ..query
        });
        paths.retain(|path| {
            let fits = path.nodes.len() <= MAX_NODES || !query.mpolsr_only;
            fits && path
                .nodes
                .get(1)
                .is_some_and(|&next| self.hop_to(next).is_some())
        });
        paths
    }

    /// Brings a destination's paths up to date, or says that this must wait for the next poll.
    #[inline]
    pub(super) fn refresh(&mut self, now: Instant, to: &mut Destination) -> bool {
        let is_overdue =
            to.last_known.is_some() && to.lost_at.is_some_and(|at| now - at >= PATH_MEMORY);
        if to.epoch == self.epoch && !is_overdue {
            return true;
        }
        if self.computations_left == 0 {
            self.wake_at(now);
            return to.carrier == Carrier::Header
                && to.paths.iter().all(|path| self.is_intact(&path.nodes));
        }
        self.computations_left -= 1;
        self.compute(now, to);
        true
    }

    fn is_intact(&self, nodes: &[IpAddr]) -> bool {
        self.hop_to(nodes[1]).is_some()
            && nodes
                .windows(2)
                .all(|link| !self.avoid.contains(&(link[0], link[1])))
    }

    pub(super) fn compute(&mut self, now: Instant, to: &mut Destination) {
        let (mut carrier, mut paths) = self.choose_carrier(to.node, true);
        // A report can be wrong or out of date, and the relay that made it can hold the packets.
        to.last_resort = carrier == Carrier::None && self.avoid.len() > self.own_failed;
        if to.last_resort {
            (carrier, paths) = self.choose_carrier(to.node, false);
        }
        if carrier == Carrier::None {
            paths.extend(self.remembered_path(now, to));
            if !paths.is_empty() {
                (carrier, to.last_resort) = (Carrier::Header, true);
            }
        } else {
            to.last_known = paths
                .first()
                .filter(|_| carrier == Carrier::Header)
                .cloned();
            to.lost_at = None;
        }
        if to.carrier == Carrier::None {
            to.invalid_until = if to.epoch == 0 { Instant::ZERO } else { now };
        }
        if (carrier == Carrier::None) != (to.carrier == Carrier::None) {
            to.announced_at = None;
        }
        to.set_paths(now, paths, |node| self.topology.runs_mpolsr(node));
        to.carrier = carrier;
        to.epoch = self.epoch;
    }

    /// The TC that tells of a link's return can be lost, but the relay at the break knows at once.
    /// So packets go on along the last known path for a while, and wait there.
    fn remembered_path(&self, now: Instant, to: &mut Destination) -> Option<Path> {
        let lost_at = *to.lost_at.get_or_insert(now);
        if now - lost_at >= PATH_MEMORY || !self.buffers() || self.topology.on_demand() {
            to.last_known = None;
        }
        to.last_known
            .clone()
            .filter(|path| self.hop_to(path.nodes[1]).is_some())
    }

    fn choose_carrier(&mut self, to: IpAddr, heed_reports: bool) -> (Carrier, Vec<Path>) {
        let encap = if self.header_only() {
            Encap::Header
        } else {
            self.shared.config.encap
        };
        let query = Query::to(to);
        if self.header_only() {
            let paths = self.find_paths(
                Query {
                    mpolsr_only: true,
                    ..query
                },
                heed_reports,
            );
            return (
                if paths.is_empty() {
                    Carrier::None
                } else {
                    Carrier::Header
                },
                paths,
            );
        }
        if encap == Encap::Plain && self.avoid.is_empty() {
            return (
                self.topology
                    .next_hop(to)
                    .map_or(Carrier::None, Carrier::Stock),
                Vec::new(),
            );
        }
        let mut paths = self.find_paths(
            Query {
                single: encap == Encap::Plain,
                ..query
            },
            heed_reports,
        );
        let Some(best) = paths.first() else {
            return (Carrier::None, paths);
        };
        let (cost, next) = (f64::from(best.cost), best.nodes[1]);
        if matches!(encap, Encap::Auto | Encap::Header) && self.topology.runs_mpolsr(to) {
            let takes_header = |path: &Path| {
                path.nodes.len() <= MAX_NODES
                    && path.nodes[1..]
                        .iter()
                        .all(|&node| self.topology.runs_mpolsr(node))
            };
            if paths.iter().all(takes_header) {
                return (Carrier::Header, paths);
            }
            let mut own_kind = self.find_paths(
                Query {
                    mpolsr_only: true,
                    ..query
                },
                heed_reports,
            );
            if encap == Encap::Auto {
                own_kind.retain(|path| f64::from(path.cost) <= cost * self.topology.cutoff());
            }
            if !own_kind.is_empty() {
                return (Carrier::Header, own_kind);
            }
        }
        // Stock relays choose by the common metric; following it too keeps the mesh loop-free.
        let by_metric = self
            .topology
            .next_hop(to)
            .filter(|&hop| self.avoid.is_empty() && self.is_usable(hop));
        if !matches!(encap, Encap::Auto | Encap::Lsrr) || to.is_ipv6() {
            paths.clear();
        }
        (
            by_metric
                .or_else(|| self.hop_to(next))
                .map_or(Carrier::None, Carrier::Stock),
            paths,
        )
    }
}
