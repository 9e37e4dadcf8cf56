//! The choice of a path for each packet.
//!
//! The adaptive scheduler takes turns among the paths on which a packet would arrive soonest. A
//! slow path thus gets packets only once the quick ones' queues are as long as its lag: they then
//! arrive in order, and no sender does worse than on the quick paths alone.

use std::hash::BuildHasher;
use std::time::Duration;

use mpolsr_wire::Instant;
use mpolsr_wire::frame::{MAX_PATH_ID, PathReport};
use rustc_hash::FxBuildHasher;

use super::destination::Destination;
use super::path::PathState;
use super::thin;
use crate::config::Config;
use crate::window::{Delay, FRAME};

/// Paths whose delays differ by less than this, or by under a quarter, count as equally quick.
const DELAY_TOLERANCE: Duration = Duration::from_millis(5);
/// Paths on which a packet would arrive within this of the soonest take turns.
const SLACK: Duration = Duration::from_millis(3);
/// Added to a path that is not preferred; more than the slack, so that a light load avoids it.
const HANDICAP: Duration = Duration::from_millis(5);
/// One packet in this many may pass the others, as no window holds those back.
const EXPRESS_COST: u32 = 8;
const EXPRESS_BURST: u32 = 16;
/// The frames that go to one path in a row: enough for one segmented send.
const RUN_TIME: Duration = Duration::from_millis(2);
const LONGEST_RUN_TIME: Duration = Duration::from_millis(4);
const SHORTEST_RUN: usize = 4;
const LONGEST_RUN: usize = 44;
const LONGEST_STAY: u32 = 32;
/// Paths that stand by are measured after this many packets, and not more often than the gap.
const PROBE_PACKETS: u32 = 64;
const PROBE_GAP: Duration = Duration::from_millis(500);

impl Destination {
    /// The next path in turn that `is_eligible`.
    pub fn rotate(&mut self, is_eligible: impl Fn(&PathState) -> bool) -> Option<usize> {
        let count = self.paths.len();
        let mut order = (1..=count).map(|step| (self.turn + step) % count);
        self.turn = order.find(|&index| is_eligible(&self.paths[index]))?;
        Some(self.turn)
    }

    /// The path of a flow. It stays the same when other paths come and go.
    pub fn path_of_flow(
        &self,
        flow: u32,
        is_eligible: impl Fn(&PathState) -> bool,
    ) -> Option<usize> {
        let eligible = self
            .paths
            .iter()
            .enumerate()
            .filter(|(_, path)| is_eligible(path));
        let score = |path: &PathState| {
            let mut mixer =
                fastrand::Rng::with_seed(FxBuildHasher.hash_one((path.fingerprint, flow)));
            mixer.u64(..)
        };
        eligible
            .max_by_key(|(_, path)| score(path))
            .map(|(index, _)| index)
    }

    /// The path that the adaptive scheduler uses next, and for how many frames.
    pub fn next_run(
        &mut self,
        now: Instant,
        config: &Config,
        contended: bool,
    ) -> Option<(usize, usize)> {
        for path in self
            .paths
            .iter_mut()
            .filter(|path| !path.has_room() && path.timeout() <= now)
        {
            path.write_off();
        }
        if contended && let Some(index) = self.path_of_trickle(now) {
            return Some((index, 1));
        }
        let arrival = |path: &PathState| {
            let handicap = if path.preferred {
                Duration::ZERO
            } else {
                HANDICAP
            };
            is_in_use(now, path, config).then(|| path.hold_up(now) + path.queue(now) + handicap)
        };
        // A full path counts too: waiting for it may still be quicker than a slow one.
        let Some(soonest) = self.paths.iter().filter_map(arrival).min() else {
            return self.rotate(PathState::has_room).map(|index| (index, 1));
        };
        let latest = soonest + SLACK + self.backlog_time(now);
        // A burst passes, and is no reason to make all that follow wait for a slow path.
        let lasting = |path: &PathState| path.hold_up(now) + path.window.standing_queue();
        let lasting = self
            .paths
            .iter()
            .filter(|path| path.preferred)
            .map(lasting)
            .max()
            .unwrap_or_default();
        let in_time = |path: &PathState| {
            arrival(path).is_some_and(|arrival| arrival <= latest)
                && path.hold_up(now) <= 2 * (lasting + SLACK)
        };
        let index = self.rotate(|path| path.has_room() && in_time(path))?;
        let frames = (self.paths[index].window.rate() * RUN_TIME.as_secs_f64()) as usize / FRAME;
        let in_one_run = |rate: f64| (rate * LONGEST_RUN_TIME.as_secs_f64()) as usize / FRAME;
        let longest = self.paths[index]
            .capacity(now)
            .map_or(LONGEST_RUN, in_one_run);
        Some((
            index,
            frames.clamp(SHORTEST_RUN, LONGEST_RUN).min(longest.max(1)),
        ))
    }

    /// On a contended channel a light load keeps to one preferred path for a while, so that an
    /// acknowledgement on each hop covers several of its frames.
    fn path_of_trickle(&mut self, now: Instant) -> Option<usize> {
        if self.paths.iter().any(|path| path.is_busy(now)) {
            return None;
        }
        let is_fit = |path: &PathState| path.preferred && path.has_room();
        self.stayed = (self.stayed + 1) % LONGEST_STAY;
        match self.paths.get(self.turn) {
            Some(path) if self.stayed > 0 && is_fit(path) => Some(self.turn),
            _ => self.rotate(is_fit),
        }
    }

    /// The way past the bulk for a packet of a small flow, while paths queue: the quickest path,
    /// under an identifier that none has, so that its delay is not taken for that path's.
    #[inline]
    pub fn express(&mut self, now: Instant, is_sparse: bool) -> Option<(usize, u8)> {
        self.express_credit = (self.express_credit + 1).min(EXPRESS_COST * EXPRESS_BURST);
        let has_queue = |path: &PathState| path.bottleneck(now).is_some();
        if !is_sparse || self.express_credit < EXPRESS_COST || !self.paths.iter().any(has_queue) {
            return None;
        }
        let id = (0..=MAX_PATH_ID).rfind(|&id| self.paths.iter().all(|path| path.id != id))?;
        let preferred = self
            .paths
            .iter()
            .enumerate()
            .filter(|(_, path)| path.preferred);
        let (index, _) = preferred.min_by_key(|(_, path)| path.hold_up(now))?;
        self.express_credit -= EXPRESS_COST;
        Some((index, id))
    }

    /// How long the waiting packets would take at the present rate.
    fn backlog_time(&self, now: Instant) -> Duration {
        let rates = self.paths.iter().filter_map(|path| path.bottleneck(now));
        let rate: f64 = rates.map(|known| known.rate).sum();
        let bytes = (self.paced.len().saturating_sub(1) * FRAME) as f64;
        if rate < 1.0 {
            Duration::ZERO
        } else {
            Duration::from_secs_f64(bytes / rate)
        }
    }

    /// When a path that has no room needs attention if no feedback comes.
    pub fn timeout(&self) -> Instant {
        let full = self.paths.iter().filter(|path| !path.has_room());
        full.map(|path| path.timeout().min(path.reminder()))
            .min()
            .unwrap_or(Instant::NEVER)
    }

    /// Counts packets, and says when the paths that stand by should be measured.
    pub fn probes_are_due(&mut self, now: Instant, packets: usize) -> bool {
        let (count, at) = &mut self.unprobed;
        *count = count.saturating_add(packets as u32);
        let due = *count >= PROBE_PACKETS && now - *at >= PROBE_GAP;
        if due {
            self.unprobed = (0, now);
        }
        due
    }

    pub fn take_feedback(&mut self, now: Instant, clock: u32, reports: &[u8], config: &Config) {
        let in_use = self
            .paths
            .iter()
            .filter(|path| is_in_use(now, path, config));
        let horizon = in_use
            .map(|path| path.hold_up(now))
            .max()
            .unwrap_or_default();
        for report in PathReport::all(reports) {
            if let Some(path) = self.paths.iter_mut().find(|path| path.id == report.id) {
                // Twice a link's target, so that the link's own window binds first. A quick path
                // may queue for as long as the slowest lags: its frames would wait anyway.
                let head_start = horizon
                    .min(config.resequence_deadline / 2)
                    .saturating_sub(path.hold_up(now));
                path.take_report(now, clock, &report, 2 * config.queue_target + head_start);
            }
        }
        self.rank();
        self.is_opening = self
            .paths
            .iter()
            .any(|path| is_in_use(now, path, config) && path.window.is_opening());
        thin::shun(now, &mut self.paths);
    }

    /// Prefers the cheapest of the quick paths, and those as good as it. On a shared channel
    /// every further hop costs airtime, so the others wait until these are full.
    pub(super) fn rank(&mut self) {
        let delays = self
            .paths
            .iter()
            .filter_map(|path| path.window.idle_delay());
        let quickest = delays.reduce(Delay::min);
        for path in &mut self.paths {
            let micros = path
                .window
                .idle_delay()
                .zip(quickest)
                .map(|(own, least)| own.minus(least));
            path.lag = micros.map(|micros| Duration::from_micros(micros.max(0) as u64));
        }
        let shortest_trip = self.paths.iter().filter_map(|path| path.round_trip).min();
        let tolerance = (shortest_trip.unwrap_or_default() / 8).max(DELAY_TOLERANCE);
        let is_quick = |path: &PathState| path.lag.is_none_or(|lag| lag <= tolerance);
        let Some(best) = self.paths.iter().find(|path| is_quick(path)) else {
            return;
        };
        let (nodes, cost) = (best.nodes.len(), f64::from(best.cost));
        for path in &mut self.paths {
            let allowance = if path.nodes.len() <= nodes { 1.4 } else { 1.1 };
            if path.preferred && !is_quick(path) && path.meter.packets < PROBE_PACKETS.into() {
                path.window.start_cautiously();
            }
            path.preferred = is_quick(path) && f64::from(path.cost) <= cost * allowance;
        }
    }
}

/// Whether a path may carry packets. The destination must be willing to wait for a slow one.
#[inline]
fn is_in_use(now: Instant, path: &PathState, config: &Config) -> bool {
    let in_time = path.lag.is_some() && path.hold_up(now) < config.resequence_deadline / 2;
    (path.preferred || in_time) && now >= path.shunned_until
}
