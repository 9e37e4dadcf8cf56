//! What the dataplane says about itself.

use std::net::IpAddr;
use std::time::Duration;

use mpolsr_wire::{Instant, Peer};

use super::Dataplane;
use crate::config::{Encap, Scheduler};
use crate::link::State;
use crate::source::{Carrier, Destination, PathState};
use crate::world::{Query, Topology};

/// The failures and restorations that are remembered.
const MAX_CHANGES: usize = 256;

/// Counters, links and recent changes.
#[derive(Clone, Debug, Default)]
pub struct Report {
    /// Packets, bytes and events, by name.
    pub counters: Vec<(&'static str, u64)>,
    /// Drops by reason, zeros included.
    pub drops: Vec<(&'static str, u64)>,
    /// Flows that start or end here.
    pub flows: usize,
    /// The memory of queued, unacknowledged, held and resequenced packets.
    pub buffered_bytes: usize,
    /// The links that have carried frames.
    pub links: Vec<LinkReport>,
    /// The latest changes, the oldest first.
    pub changes: Vec<Change>,
}

/// One link.
#[derive(Clone, Copy, Debug)]
pub struct LinkReport {
    /// Its far end.
    pub peer: Peer,
    /// Whether it has fallen silent and is not withdrawn yet.
    pub suspect: bool,
    /// The smoothed round trip.
    pub round_trip: Option<Duration>,
    /// Frames sent, retransmissions included.
    pub frames_sent: u64,
    /// Frames sent again.
    pub retransmissions: u64,
}

/// A link failed or came back.
#[derive(Clone, Copy, Debug)]
pub struct Change {
    /// When.
    pub at: Instant,
    /// What happened.
    pub kind: ChangeKind,
    /// The near and the far end.
    pub link: (IpAddr, IpAddr),
    /// The packets that were taken back from it.
    pub packets: usize,
}

/// What happened to a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ChangeKind {
    /// One of ours fell silent, and its traffic was moved.
    Suspected,
    /// One of ours was taken out of the topology.
    Withdrawn,
    /// One of ours answers again.
    Restored,
    /// Another node cannot use one of its own.
    ReportedDown,
    /// That node can use it again.
    ReportedUp,
}

/// How packets to one address travel.
#[derive(Clone, Debug)]
pub struct PathsReport {
    /// The node that has or announces it.
    pub node: Option<IpAddr>,
    /// `header`, `lsrr`, `plain` or `none`.
    pub carrier: &'static str,
    /// Why, in words.
    pub reason: &'static str,
    /// The cheapest first.
    pub paths: Vec<PathReport>,
}

/// One path and what it carries.
#[derive(Clone, Debug)]
pub struct PathReport {
    /// From this node to the destination.
    pub nodes: Vec<IpAddr>,
    /// The sum of its link costs.
    pub cost: u32,
    /// `active`, `standby` or `unproven`.
    pub state: &'static str,
    /// Packets sent on it.
    pub packets: u64,
    /// Bytes sent on it.
    pub bytes: u64,
    /// Bytes a second of late.
    pub rate: f64,
    /// From feedback or probes.
    pub round_trip: Option<Duration>,
    /// The recent share of its bytes that did not arrive on it.
    pub loss: Option<f64>,
}

impl<T: Topology> Dataplane<T> {
    /// Counters, links and recent changes.
    pub fn report(&self) -> Report {
        let links = self.links.iter().map(|link| LinkReport {
            peer: link.peer,
            suspect: link.health.state() == State::Suspect,
            round_trip: link.round_trip.measured(),
            frames_sent: link.frames_sent,
            retransmissions: link.retransmissions,
        });
        Report {
            counters: self.shared.counters.counts(),
            drops: self.shared.counters.drops(),
            flows: self.flows.len() + self.resequencer.flows(),
            buffered_bytes: self.shared.pool.used() + self.resequencer.bytes(),
            links: links.collect(),
            changes: self.changes.iter().copied().collect(),
        }
    }

    /// How packets to `address` travel, or would. Asking sends nothing.
    pub fn paths(&mut self, now: Instant, address: IpAddr) -> PathsReport {
        let node = self.topology.owner(address);
        let Some(remote) = node.filter(|&node| !self.is_own(node)) else {
            let reason = if node.is_some() {
                "the address is this node's own, or announced by it"
            } else {
                "no node has or announces the address"
            };
            return PathsReport {
                node,
                carrier: "none",
                reason,
                paths: Vec::new(),
            };
        };
        let known = self.destinations.remove(&remote);
        let is_known = known.is_some();
        let mut to = known.unwrap_or_else(|| Box::new(Destination::new(now, remote)));
        if to.epoch != self.epoch {
            self.compute(now, &mut to);
        }
        let (carrier, reason) = self.explain(now, &to, address);
        let mut paths: Vec<_> = to
            .paths
            .iter()
            .enumerate()
            .map(|(rank, path)| self.describe(now, to.carrier, rank, path))
            .collect();
        if paths.is_empty() && to.carrier != Carrier::None {
            let shortest = self
                .find_paths(
                    Query {
                        single: true,
                        ..Query::to(remote)
                    },
                    true,
                )
                .pop();
            let shortest = shortest.map(|path| PathState::new(now, path, 0, true));
            paths.extend(shortest.map(|path| self.describe(now, to.carrier, 0, &path)));
        }
        // Plain packets take the shortest path, if the other nodes see the mesh as this one does.
        if let Some(shortest) = paths.first_mut().filter(|_| to.carrier != Carrier::Header) {
            shortest.packets += to.plain.packets;
            shortest.bytes += to.plain.bytes;
            shortest.rate += to.plain.rate(now);
        }
        if to.lost_at.is_some() {
            paths.clear();
        }
        if is_known {
            self.destinations.insert(remote, to);
        }
        PathsReport {
            node,
            carrier,
            reason,
            paths,
        }
    }

    fn explain(
        &self,
        now: Instant,
        to: &Destination,
        address: IpAddr,
    ) -> (&'static str, &'static str) {
        let is_proven = |path: &PathState| path.nodes.len() > 2 && path.proof.holds(now);
        let encap = self.shared.config.encap;
        let plain = |reason| ("plain", reason);
        match to.carrier {
            Carrier::None if self.topology.on_demand() => (
                "none",
                "no route is known; one is looked for when there is a packet",
            ),
            Carrier::None => ("none", "no path reaches the node"),
            _ if to.lost_at.is_some() => (
                "none",
                "no path reaches the node; for a few seconds packets go up to the break and wait there",
            ),
            Carrier::Header if self.sealing.is_some() => {
                ("header", "a keyed mesh uses no other carrier")
            }
            Carrier::Header => ("header", "every node on these paths runs mpolsr"),
            _ if encap == Encap::Plain => plain("the encap setting asks for plain forwarding"),
            _ if to.paths.is_empty() && address.is_ipv6() => {
                plain("a node on the way does not run mpolsr, and IPv6 has no LSRR")
            }
            _ if to.paths.is_empty() => {
                plain("a node on the way does not run mpolsr, and the encap setting rules out LSRR")
            }
            _ if !self.topology.is_node(address) && !self.topology.runs_mpolsr(to.node) => plain(
                "the gateway does not run mpolsr, and would let the source route out of the mesh",
            ),
            _ if to.paths.iter().all(|path| {
                path.nodes.len() > 2 && self.source_route(&[], &path.nodes, address).is_none()
            }) =>
            {
                plain("the path is longer than LSRR holds, so the next hop decides")
            }
            _ if encap == Encap::Lsrr && to.paths.iter().any(is_proven) => {
                ("lsrr", "the encap setting asks for LSRR")
            }
            _ if to.paths.iter().any(is_proven) => (
                "lsrr",
                "a node on the way does not run mpolsr, and LSRR probes come back",
            ),
            _ if to.paths[0].nodes.len() == 2 => {
                plain("the node is a neighbour, which needs no source route")
            }
            _ if to
                .reached_at
                .is_none_or(|at| now - at > Duration::from_secs(2)) =>
            {
                plain(
                    "a node on the way does not run mpolsr; LSRR is probed while there is traffic",
                )
            }
            _ => plain(
                "no LSRR probe comes back: a node on the way needs net.ipv4.conf.all.accept_source_route=1",
            ),
        }
    }

    fn describe(
        &self,
        now: Instant,
        carrier: Carrier,
        rank: usize,
        path: &PathState,
    ) -> PathReport {
        let rate = path.meter.rate(now);
        let is_chosen = match self.shared.config.scheduler {
            Scheduler::Adaptive => path.preferred,
            Scheduler::RoundRobin | Scheduler::PerFlow => true,
            Scheduler::Backup => rank == 0,
            Scheduler::Redundant => rank < 2,
        };
        let state = if carrier != Carrier::Header && path.nodes.len() > 2 && !path.proof.holds(now)
        {
            "unproven"
        } else if is_chosen || rate > 0.0 {
            "active"
        } else {
            "standby"
        };
        PathReport {
            nodes: path.nodes.clone(),
            cost: path.cost,
            state,
            packets: path.meter.packets,
            bytes: path.meter.bytes,
            rate,
            round_trip: path.round_trip,
            loss: path.loss.map(|loss| loss.clamp(0.0, 1.0)),
        }
    }

    pub(super) fn note_change(
        &mut self,
        at: Instant,
        kind: ChangeKind,
        link: (IpAddr, IpAddr),
        packets: usize,
    ) {
        if self.changes.len() == MAX_CHANGES {
            self.changes.pop_front();
        }
        self.changes.push_back(Change {
            at,
            kind,
            link,
            packets,
        });
    }

    pub(super) fn note_link_change(
        &mut self,
        at: Instant,
        kind: ChangeKind,
        link: usize,
        packets: usize,
    ) {
        if let Some(own) = self.own_address() {
            self.note_change(at, kind, (own, self.links[link].node), packets);
        }
    }
}
