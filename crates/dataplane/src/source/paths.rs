//! The paths to one destination, and how they compare.

use std::net::IpAddr;
use std::ops::{Deref, DerefMut};
use std::time::Duration;

use mpolsr_wire::Instant;
use mpolsr_wire::frame::{MAX_PATH_ID, PathReport};

use super::hold_down;
use super::path::{PathState, Status};
use super::scheduler::{PROBE_PACKETS, may_carry};
use crate::congestion::Delay;
use crate::journal::Log;
use crate::shared::Shared;
use crate::world::Path;

/// As many as the header can tell apart.
pub const MAX_PATHS: usize = MAX_PATH_ID as usize + 1;
/// How many paths that have gone are kept, and for how long after their last packet: as long as a
/// report of a suspect link is heeded. The number is a choice between memory and measuring anew.
const MAX_RETIRED: usize = 4;
const RETIREMENT: Duration = Duration::from_secs(2);
/// Paths whose delays differ by no more than this, or than an eighth of the shortest round trip,
/// count as equally quick. A choice: less would part equal paths for a moment's noise.
const DELAY_TOLERANCE: Duration = Duration::from_millis(5);

/// It dereferences to the present paths, the cheapest first.
#[derive(Debug)]
pub struct Paths {
    present: Vec<PathState>,
    /// Paths that were in use lately. One that was only suspect finds its measurements again.
    retired: Vec<PathState>,
    in_slow_start: bool,
}

impl Default for Paths {
    fn default() -> Self {
        Self {
            present: Vec::new(),
            retired: Vec::new(),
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

    /// Replaces the paths, and keeps what is known of those that remain.
    pub fn replace(
        &mut self,
        now: Instant,
        paths: Vec<Path>,
        all_run_mpolsr: impl Fn(&[IpAddr]) -> bool,
        log: &mut Log,
    ) {
        // The identifier after the last one used, so that late feedback finds no new owner.
        let mut id = self.iter().map(PathState::id).max().unwrap_or(MAX_PATH_ID);
        self.retired
            .retain(|path| !path.meter().idle_for(now, RETIREMENT) || path.stays_held_down(now));
        let known = self.present.drain(..).chain(self.retired.drain(..));
        let (mut staying, retired): (Vec<_>, _) =
            known.partition(|state| paths.iter().any(|path| path.nodes == state.nodes()));
        self.retired = retired;
        self.retired.truncate(MAX_RETIRED);
        for path in paths.into_iter().take(MAX_PATHS) {
            let state = match staying.iter().position(|state| state.nodes() == path.nodes) {
                Some(index) => {
                    let mut state = staying.swap_remove(index);
                    state.set_cost(path.cost);
                    state
                }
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
                    self.retired.retain(|path| path.id() != id);
                    let all_mpolsr = all_run_mpolsr(&path.nodes[1..]);
                    PathState::new(now, path, id, all_mpolsr)
                }
            };
            self.present.push(state);
        }
        hold_down::release(now, self, log);
        self.rank();
    }

    /// Takes the destination's reports.
    pub fn take_feedback(&mut self, now: Instant, reports: &[u8], shared: &mut Shared) {
        let config = &shared.config;
        let usable = self.iter().filter(|path| may_carry(now, path, config));
        let slowest = usable.map(|path| path.head_of_line_delay(now)).max();
        let horizon = slowest
            .unwrap_or_default()
            .min(config.resequence_deadline / 2);
        for report in PathReport::all(reports) {
            if let Some(path) = self.iter_mut().find(|path| path.id() == report.id) {
                // Twice a link's target, so that the link's own window binds first. A quick path
                // may queue for as long as the slowest is behind: its frames would wait anyway.
                let head_start = horizon.saturating_sub(path.head_of_line_delay(now));
                let target = 2 * config.queue_target + head_start;
                path.take_report(now, shared.clock.at(now), &report, target);
            }
        }
        self.rank();
        // The published schedulers take paths as they come.
        if config.has_adaptive_scheduler() && hold_down::impose(now, self, shared.journal.log()) {
            self.rank();
        }
        let will_grow = |path: &PathState| may_carry(now, path, config) && path.in_slow_start();
        self.in_slow_start = self.iter().any(will_grow);
    }

    pub fn end_hold_downs(&mut self, now: Instant, log: &mut Log) {
        if hold_down::release(now, self, log) {
            self.rank();
        }
    }

    /// Makes the cheapest of the quick paths active, and those as good as it. On a shared channel
    /// every further hop costs airtime, so the others stand by. Held-down paths set no standard.
    fn rank(&mut self) {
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
        for path in self.iter_mut().filter(|path| !path.is_held_down()) {
            // Choices: costs are noisy, but a further hop should seldom pass for noise.
            let allowance = if path.nodes().len() <= nodes {
                1.4
            } else {
                1.1
            };
            if path.is_active() && !is_quick(path) && path.meter().packets() < PROBE_PACKETS.into()
            {
                path.start_cautiously();
            }
            path.set_status(
                match is_quick(path) && f64::from(path.cost()) <= cost * allowance {
                    true => Status::Active,
                    false => Status::Standby,
                },
            );
        }
    }

    /// The paths that are not held down, the cheapest first.
    pub fn available(&self) -> impl Iterator<Item = &PathState> {
        self.iter().filter(|path| !path.is_held_down())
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
        let full = self.iter().filter(|path| !path.has_room());
        let deadlines = full.map(|path| path.feedback_deadline().min(path.probe_deadline()));
        deadlines.min().unwrap_or(Instant::NEVER)
    }
}
