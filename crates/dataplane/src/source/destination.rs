//! A node that packets are sent to: its paths, and the packets that wait for one.

use std::net::IpAddr;
use std::time::Duration;

use mpolsr_wire::Instant;
use mpolsr_wire::frame::MAX_PATH_ID;

use super::meter::Meter;
use super::path::PathState;
use crate::pool::Frame;
use crate::queue::FairQueue;
use crate::world::{Hop, Path};

const MAX_RETIRED: usize = 4;
const RETIREMENT: Duration = Duration::from_secs(2);

/// How packets get to a destination.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Carrier {
    /// They cannot: the route is invalid.
    None,
    Header,
    /// As IP packets: with LSRR on the paths that have proved it, else plain to this hop.
    Stock(Hop),
}

#[derive(Debug)]
pub struct Destination {
    pub node: IpAddr,
    /// Packets of the adaptive scheduler, which wait for room on a path.
    pub paced: FairQueue,
    /// All others, which wait only for a valid route.
    pub direct: FairQueue,
    pub carrier: Carrier,
    /// The cheapest first.
    pub paths: Vec<PathState>,
    /// Whether a path in use is about to take more than it does.
    pub is_opening: bool,
    /// What went without a path.
    pub plain: Meter,
    /// The paths cross a link that was reported broken, for want of others.
    pub last_resort: bool,
    /// The cheapest path of mpolsr nodes that the topology last had, and since when it has none.
    pub last_known: Option<Path>,
    pub lost_at: Option<Instant>,
    /// The view of the mesh that the paths were computed from.
    pub epoch: u64,
    pub used_at: Instant,
    /// LSRR is probed on its paths until then.
    pub probe_until: Instant,
    /// When it last had a valid route.
    pub reached_at: Option<Instant>,
    /// Packets queued before this waited for a route, not in a traffic jam.
    pub invalid_until: Instant,
    /// When the control plane was last told that the route is wanted or in use.
    pub announced_at: Option<Instant>,
    /// When the oldest waiting packet is next looked at.
    pub expiry: Instant,
    /// Whether it is on the list of those that need attention.
    pub awake: bool,
    pub(super) turn: usize,
    /// Packets since one last took the express way, up to a burst's worth.
    pub(super) express_credit: u32,
    /// Frames of a light load since the turn last had to pass on.
    pub(super) stayed: u32,
    /// Paths that were in use lately. One that was only suspect finds its measurements again.
    retired: Vec<PathState>,
    /// Packets sent since the paths that stand by were last measured, and when that was.
    pub(super) unprobed: (u32, Instant),
}

impl Destination {
    pub fn new(now: Instant, node: IpAddr) -> Self {
        Self {
            node,
            paced: FairQueue::default(),
            direct: FairQueue::default(),
            carrier: Carrier::None,
            paths: Vec::new(),
            plain: Meter::default(),
            last_resort: false,
            last_known: None,
            lost_at: None,
            is_opening: true,
            epoch: 0,
            used_at: now,
            probe_until: Instant::ZERO,
            reached_at: None,
            invalid_until: Instant::ZERO,
            announced_at: None,
            expiry: Instant::ZERO,
            awake: false,
            turn: 0,
            express_credit: 0,
            stayed: 0,
            retired: Vec::new(),
            unprobed: (0, Instant::ZERO),
        }
    }

    pub fn backlog(&self) -> usize {
        self.paced.len() + self.direct.len()
    }

    /// Any waiting packet; those of one flow come in order.
    pub fn take(&mut self) -> Option<Frame> {
        self.direct.take().or_else(|| self.paced.take())
    }

    /// Replaces the paths, and keeps what is known of those that remain.
    pub fn set_paths(
        &mut self,
        now: Instant,
        paths: Vec<Path>,
        runs_mpolsr: impl Fn(IpAddr) -> bool,
    ) {
        // The identifier after the last one used, so that late feedback finds no new owner.
        let mut id = self
            .paths
            .iter()
            .map(|path| path.id)
            .max()
            .unwrap_or(MAX_PATH_ID);
        self.retired
            .retain(|path| !path.meter.idle_for(now, RETIREMENT) || now < path.shunned_until);
        let known = self.paths.drain(..).chain(self.retired.drain(..));
        let (mut old, retired): (Vec<_>, _) =
            known.partition(|state| paths.iter().any(|path| path.nodes == state.nodes));
        self.retired = retired;
        self.retired.truncate(MAX_RETIRED);
        for path in paths.into_iter().take(usize::from(MAX_PATH_ID) + 1) {
            let state = match old.iter().position(|state| state.nodes == path.nodes) {
                Some(index) => {
                    let mut state = old.swap_remove(index);
                    state.cost = path.cost;
                    state
                }
                None => {
                    let is_free =
                        |id: &u8| old.iter().chain(&self.paths).all(|path| path.id != *id);
                    let mut candidates =
                        (1..=MAX_PATH_ID + 1).map(|step| (id + step) & MAX_PATH_ID);
                    id = candidates.find(is_free).unwrap_or(id);
                    let all_mpolsr = path.nodes[1..].iter().all(|&node| runs_mpolsr(node));
                    self.retired.retain(|path| path.id != id);
                    PathState::new(now, path, id, all_mpolsr)
                }
            };
            self.paths.push(state);
        }
        self.rank();
    }

    /// Says whether the control plane should hear of this destination again.
    pub fn announce_every(&mut self, now: Instant, period: Duration) -> bool {
        let due = self.announced_at.is_none_or(|at| now - at >= period);
        if due {
            self.announced_at = Some(now);
        }
        due
    }
}
