//! The paths to one destination, and how they compare.

use std::net::IpAddr;
use std::ops::{Deref, DerefMut};
use std::time::Duration;

use mpolsr_wire::Instant;
use mpolsr_wire::frame::{MAX_PATH_ID, PathReport};

use super::hold_down;
use super::path::{PathState, Price, Status};
use super::scheduler::may_carry;
use super::trial::{Trials, keeps_place};
use crate::congestion::{Delay, Target};
use crate::context::Context;
use crate::journal::Log;
use crate::shared::Shared;
use crate::world::{Path, Topology};

/// As many as the header can tell apart.
pub const MAX_PATHS: usize = MAX_PATH_ID as usize + 1;
/// Paths whose delays differ by no more than this, or than an eighth of the shortest round trip,
/// count as equally quick. A choice: less would part equal paths for a moment's noise.
const DELAY_TOLERANCE: Duration = Duration::from_millis(5);

/// It dereferences to the present paths, the cheapest first.
#[derive(Debug)]
pub struct Paths {
    present: Vec<PathState>,
    trials: Trials,
    /// Only the adaptive scheduler keeps paths in reserve.
    is_adaptive: bool,
    in_slow_start: bool,
}

impl Default for Paths {
    fn default() -> Self {
        Self {
            present: Vec::new(),
            trials: Trials::default(),
            is_adaptive: false,
            in_slow_start: true,
        }
    }
}

impl Deref for Paths {
    type Target = [PathState];

    #[inline]
    fn deref(&self) -> &[PathState] {
        &self.present
    }
}

impl DerefMut for Paths {
    #[inline]
    fn deref_mut(&mut self) -> &mut [PathState] {
        &mut self.present
    }
}

impl Paths {
    /// Whether a path that may carry packets is about to take more than it does.
    #[inline]
    pub fn in_slow_start(&self) -> bool {
        self.in_slow_start
    }

    /// The longest round trip without queues of a path in use, which a flow's own is as long as.
    pub fn base_trip(&self) -> Duration {
        let trips = self
            .iter()
            .filter(|path| path.is_active() || path.estimate().rate() > 0.0 && path.is_available());
        trips
            .map(|path| path.estimate().base_trip())
            .max()
            .unwrap_or_default()
    }

    /// Whether the cheapest path takes airtime.
    #[inline]
    pub fn takes_airtime(&self) -> bool {
        self.first().is_some_and(PathState::takes_airtime)
    }

    /// Whether each path has a window: to choose between them, or so that a source does not crowd
    /// its own relays off their channel.
    #[inline]
    pub fn are_paced(&self) -> bool {
        self.len() > 1 || self.takes_airtime()
    }

    /// Puts the path in use on a shared channel among those `found`, if it is still about as good.
    /// The search need not find it, as it looks for disjoint ones.
    pub fn keep_primary(&self, now: Instant, found: &mut Vec<Path>, cx: &Context<impl Topology>) {
        let weight = |nodes: &[IpAddr]| cx.topology().weight(nodes);
        if let Some(primary) = self
            .trials
            .primary(self)
            .filter(|path| path.takes_airtime())
            && let Some(least) = found.first().and_then(|best| weight(&best.nodes))
            && weight(primary.nodes())
                .is_some_and(|cost| keeps_place(cost, least, primary.is_busy(now)))
            && cx.routing.is_intact(primary.nodes(), &cx.links)
            && found.iter().all(|path| path.nodes != primary.nodes())
        {
            found.pop();
            found.push(Path {
                nodes: primary.nodes().to_vec(),
                cost: primary.etx(),
            });
            found.sort_by_key(|path| weight(&path.nodes));
        }
    }

    /// Replaces the paths, and keeps what is known of those that remain.
    pub fn replace(&mut self, now: Instant, paths: Vec<Path>, cx: &mut Context<impl Topology>) {
        self.is_adaptive = cx.shared.config.has_adaptive_scheduler();
        // The identifier after the last one used, so that late feedback finds no new owner.
        let mut id = self.iter().map(PathState::id).max().unwrap_or(MAX_PATH_ID);
        let mut staying = std::mem::take(&mut self.present);
        staying.retain(|state| paths.iter().any(|path| path.nodes == state.nodes()));
        for path in paths.into_iter().take(MAX_PATHS) {
            let price = Price {
                etx: path.cost,
                weight: cx.topology().weight(&path.nodes).unwrap_or(path.cost),
                takes_airtime: cx.topology().takes_airtime(&path.nodes),
                medium: cx
                    .hop_to(path.nodes[1])
                    .and_then(|hop| cx.links.medium(hop)),
            };
            let mut state = match staying.iter().position(|state| state.nodes() == path.nodes) {
                Some(index) => staying.swap_remove(index),
                None => {
                    let is_free = |id: &u8| {
                        staying
                            .iter()
                            .chain(&self.present)
                            .all(|path| path.id() != *id)
                    };
                    let mut candidates =
                        (1..=MAX_PATH_ID + 1).map(|step| (id + step) & MAX_PATH_ID);
                    id = candidates.find(is_free).unwrap_or(id);
                    let all_mpolsr = cx.routing.all_run_mpolsr(&path.nodes[1..]);
                    PathState::new(now, path, id, all_mpolsr)
                }
            };
            state.set_price(price);
            self.present.push(state);
        }
        hold_down::release(now, self, cx.shared.journal.log());
        self.rank(now);
    }

    /// Takes the destination's reports.
    pub fn take_feedback(&mut self, now: Instant, reports: &[u8], shared: &mut Shared) {
        let config = &shared.config;
        let usable = self.iter().filter(|path| may_carry(now, path, config));
        let slowest = usable.map(|path| path.head_of_line_delay(now)).max();
        let horizon = slowest
            .unwrap_or_default()
            .min(config.longest_head_of_line_delay());
        for report in PathReport::all(reports) {
            if let Some(path) = self.iter_mut().find(|path| path.id() == report.id) {
                // Twice a link's target, so that the link's own window binds first. A quick path
                // may queue for as long as the slowest is behind: its frames would wait anyway.
                let head_start = horizon.saturating_sub(path.head_of_line_delay(now));
                let target =
                    Target::of(config, path.takes_airtime()).map(|link| 2 * link + head_start);
                path.take_report(now, shared.clock.at(now), &report, target);
            }
        }
        self.trials
            .review(now, &mut self.present, shared.journal.log());
        self.rank(now);
        // The published schedulers take paths as they come.
        if config.has_adaptive_scheduler() && hold_down::impose(now, self, shared.journal.log()) {
            self.rank(now);
        }
        let will_grow = |path: &PathState| may_carry(now, path, config) && path.in_slow_start();
        self.in_slow_start = self.iter().any(will_grow);
    }

    pub fn end_hold_downs(&mut self, now: Instant, log: &mut Log) {
        if hold_down::release(now, self, log) {
            self.rank(now);
        }
    }

    /// Makes the cheapest of the quick paths active, and those as good as it. On a shared channel
    /// every further hop costs airtime, so the others stand by. Held-down paths set no standard.
    fn rank(&mut self, now: Instant) {
        if self.is_adaptive {
            self.trials.assign(now, &mut self.present);
        }
        let delays = self
            .available()
            .filter_map(|path| path.estimate().base_delay());
        let quickest = delays.reduce(Delay::min);
        self.iter_mut().for_each(|path| path.compare_with(quickest));
        let shortest_trip = self.available().filter_map(PathState::round_trip).min();
        let tolerance = (shortest_trip.unwrap_or_default() / 8).max(DELAY_TOLERANCE);
        let is_quick = |path: &PathState| {
            path.differential_delay()
                .is_none_or(|delay| delay <= tolerance)
        };
        let Some(best) = self.available().find(|path| is_quick(path)) else {
            return;
        };
        let (nodes, cost) = (best.nodes().len(), f64::from(best.cost()));
        for path in self.iter_mut().filter(|path| path.is_available()) {
            // Choices: costs are noisy, but a further hop should seldom pass for noise.
            let allowance = if path.nodes().len() <= nodes {
                1.4
            } else {
                1.1
            };
            path.set_status(
                match is_quick(path) && f64::from(path.cost()) <= cost * allowance {
                    true => Status::Active,
                    false => Status::Standby,
                },
            );
        }
    }

    /// The paths that are neither held down nor in reserve, the cheapest first.
    pub fn available(&self) -> impl Iterator<Item = &PathState> {
        self.iter().filter(|path| path.is_available())
    }

    /// Opens the full windows whose feedback is lost.
    #[inline]
    pub fn expire_feedback(&mut self, now: Instant) {
        let is_lost = |path: &&mut PathState| !path.has_room() && path.feedback_deadline() <= now;
        self.iter_mut()
            .filter(is_lost)
            .for_each(PathState::write_off);
    }

    /// When a path that has no room needs attention if no feedback comes.
    pub fn deadline(&self) -> Instant {
        let full = self
            .iter()
            .filter(|path| !path.has_room() && path.status() != Status::Reserve);
        let deadlines = full.map(|path| path.feedback_deadline().min(path.probe_deadline()));
        deadlines.min().unwrap_or(Instant::NEVER)
    }
}
