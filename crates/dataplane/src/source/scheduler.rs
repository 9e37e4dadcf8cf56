//! The choice of a path for each packet. It reads the paths and changes none, and no rule chooses
//! one that is held down.
//!
//! The adaptive scheduler takes turns among the paths on which a packet would arrive soonest. A
//! slow path thus gets packets only once the quick ones' queues are as long as its differential
//! delay: they then arrive in order, and no sender does worse than on the quick paths alone. It
//! follows no published algorithm.

use std::hash::BuildHasher;
use std::time::Duration;

use mpolsr_wire::Instant;
use mpolsr_wire::frame::MAX_PATH_ID;
use rustc_hash::FxBuildHasher;

use super::path::{PathState, Status};
use super::paths::MAX_PATHS;
use crate::config::{Config, Scheduler};
use crate::congestion::FRAME;

/// Paths on which a packet would arrive within this of the soonest take turns. A choice: more
/// shares equal paths more evenly, and makes packets wait longer for each other.
const SLACK: Duration = Duration::from_millis(3);
/// One packet in this many may pass the others, and so many in a row. Choices: no window holds
/// those back, so more would fill the queues that they are to avoid.
const SPARSE_COST: u32 = 8;
const SPARSE_BURST: u32 = 16;
/// A run of frames on one path lasts this long at its rate. A choice: longer runs cost less CPU, and
/// make the other paths' frames wait.
const RUN_TIME: Duration = Duration::from_millis(2);
/// The bounds of a run in frames: a choice, and about what one segmented send takes.
const SHORTEST_RUN: usize = 4;
const LONGEST_RUN: usize = 44;
/// Paths that stand by are measured after this many packets, and not more often than the gap.
/// Choices: a probe for each path is then a small part of any load.
const PROBE_PACKETS: u32 = 64;
const PROBE_GAP: Duration = Duration::from_millis(500);

/// A path is named by its index in the slice that each method is given.
#[derive(Debug, Default)]
pub struct PathScheduler {
    /// The path that was chosen last.
    turn: usize,
    /// Packets since one of a sparse flow last passed the others, up to a burst's worth.
    sparse_credit: u32,
    /// Packets sent since the paths that stand by were last measured, and when that was.
    unprobed: u32,
    probed_at: Instant,
}

impl PathScheduler {
    /// The path for a packet of `flow` that heeds no window, and that for a copy if it gets one.
    #[inline]
    pub fn choose(
        &mut self,
        rule: Scheduler,
        paths: &[PathState],
        flow: u32,
    ) -> (usize, Option<usize>) {
        let mut cheapest = available(paths);
        match rule {
            Scheduler::RoundRobin | Scheduler::Adaptive => {
                (self.rotate(paths, |_| true).unwrap_or(0), None)
            }
            Scheduler::PerFlow => (path_of_flow(paths, flow, |_| true).unwrap_or(0), None),
            Scheduler::Backup => (cheapest.next().unwrap_or(0), None),
            Scheduler::Redundant => (cheapest.next().unwrap_or(0), cheapest.next()),
        }
    }

    /// The next path in turn that `is_eligible`.
    pub fn rotate(
        &mut self,
        paths: &[PathState],
        is_eligible: impl Fn(&PathState) -> bool,
    ) -> Option<usize> {
        self.rotate_by_index(paths, |index| is_eligible(&paths[index]))
    }

    #[inline]
    fn rotate_by_index(
        &mut self,
        paths: &[PathState],
        is_eligible: impl Fn(usize) -> bool,
    ) -> Option<usize> {
        let count = paths.len();
        let mut order = (1..=count).map(|step| (self.turn + step) % count);
        self.turn = order.find(|&index| !paths[index].is_held_down() && is_eligible(index))?;
        Some(self.turn)
    }

    /// The path that the adaptive scheduler uses next, and for how many packets.
    pub fn next_run(
        &mut self,
        now: Instant,
        paths: &[PathState],
        config: &Config,
    ) -> Option<(usize, usize)> {
        // A burst passes, and is no reason to make all that follow wait for a slow path.
        let lasting = paths
            .iter()
            .filter(|path| path.is_active())
            .map(|path| path.head_of_line_delay(now) + path.estimate().standing_queue());
        let tolerable = 2 * (lasting.max().unwrap_or_default() + SLACK);
        let mut arrivals = [None; MAX_PATHS];
        for (arrival, path) in arrivals.iter_mut().zip(paths) {
            let may = may_carry(now, path, config) && path.head_of_line_delay(now) <= tolerable;
            *arrival = may.then(|| time_to_arrive(now, path));
        }
        // A full path counts too: waiting for it may still be quicker than a slow one. So packets
        // wait only for a full window, whose feedback or timer brings them back here.
        let latest = *arrivals[..paths.len()].iter().flatten().min()? + SLACK;
        let index = self.rotate_by_index(paths, |index| {
            paths[index].has_room() && arrivals[index].is_some_and(|arrival| arrival <= latest)
        })?;
        Some((index, run_length(&paths[index])))
    }

    /// The way past the bulk for a packet of a sparse flow, while paths queue: the quickest path,
    /// under an identifier that none has, so that its delay is not taken for that path's.
    #[inline]
    pub fn bypass(
        &mut self,
        now: Instant,
        paths: &[PathState],
        is_sparse: bool,
    ) -> Option<(usize, u8)> {
        self.sparse_credit = (self.sparse_credit + 1).min(SPARSE_COST * SPARSE_BURST);
        let has_queue = |path: &PathState| path.bottleneck(now).is_some();
        if !is_sparse || self.sparse_credit < SPARSE_COST || !paths.iter().any(has_queue) {
            return None;
        }
        let id = (0..=MAX_PATH_ID).rfind(|&id| paths.iter().all(|path| path.id() != id))?;
        let active = (0..paths.len()).filter(|&index| paths[index].is_active());
        let quickest = active.min_by_key(|&index| paths[index].head_of_line_delay(now))?;
        self.sparse_credit -= SPARSE_COST;
        Some((quickest, id))
    }

    /// Counts packets, and says when the paths that stand by should be measured.
    pub fn probes_are_due(&mut self, now: Instant, packets: usize) -> bool {
        self.unprobed = self.unprobed.saturating_add(packets as u32);
        let due = self.unprobed >= PROBE_PACKETS && now - self.probed_at >= PROBE_GAP;
        if due {
            (self.unprobed, self.probed_at) = (0, now);
        }
        due
    }
}

/// The path of a flow, by highest random weight (RFC 2991 section 4). It stays the same when other
/// paths come and go.
pub fn path_of_flow(
    paths: &[PathState],
    flow: u32,
    is_eligible: impl Fn(&PathState) -> bool,
) -> Option<usize> {
    let weight = |&index: &usize| {
        let seed = FxBuildHasher.hash_one((paths[index].fingerprint(), flow));
        fastrand::Rng::with_seed(seed).u64(..)
    };
    let eligible = available(paths).filter(|&index| is_eligible(&paths[index]));
    eligible.max_by_key(weight)
}

/// The paths that are not held down, the cheapest first. The slice has at least one, or is empty.
fn available(paths: &[PathState]) -> impl Iterator<Item = usize> {
    (0..paths.len()).filter(|&index| !paths[index].is_held_down())
}

/// Whether a scheduler gives a path its share of a light load.
pub fn is_first_choice(rule: Scheduler, paths: &[PathState], index: usize) -> bool {
    let cheapest = match rule {
        Scheduler::Adaptive => return paths[index].is_active(),
        Scheduler::RoundRobin | Scheduler::PerFlow => MAX_PATHS,
        Scheduler::Backup => 1,
        Scheduler::Redundant => 2,
    };
    available(paths)
        .take(cheapest)
        .any(|chosen| chosen == index)
}

/// Whether the adaptive scheduler may use a path.
#[inline]
pub fn may_carry(now: Instant, path: &PathState, config: &Config) -> bool {
    let is_in_time = || {
        path.differential_delay().is_some()
            && path.head_of_line_delay(now) < config.longest_head_of_line_delay()
    };
    match path.status() {
        Status::Active => true,
        Status::Standby => is_in_time(),
        Status::Reserve | Status::HeldDown(_) => false,
    }
}

/// How much later a frame that left now would arrive than one on the quickest path when idle.
#[inline]
fn time_to_arrive(now: Instant, path: &PathState) -> Duration {
    path.head_of_line_delay(now) + path.queueing_delay(now)
}

fn run_length(path: &PathState) -> usize {
    let frames = (path.estimate().rate() * RUN_TIME.as_secs_f64()) as usize / FRAME;
    frames.clamp(SHORTEST_RUN, LONGEST_RUN)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::congestion::Target;
    use crate::source::hold_down::Cause;
    use crate::source::path::Price;
    use crate::world::Path;

    /// The cheapest and quickest path is held down, the next is active and the last stands by.
    fn paths() -> Vec<PathState> {
        let statuses = [
            Status::HeldDown(Cause::LongRoundTrip),
            Status::Active,
            Status::Standby,
        ];
        let path = |(id, status): (u8, Status)| {
            let nodes = [1, 2 + id, 9].map(|last| [10, 0, 0, last].into()).to_vec();
            let mut path = PathState::new(Instant::ZERO, Path { nodes, cost: 2 }, id, true);
            path.set_status(status);
            path
        };
        (0..).zip(statuses).map(path).collect()
    }

    #[test]
    fn the_published_schedulers_pass_a_held_down_path_by() {
        for (rule, expected) in [
            (Scheduler::RoundRobin, [false, true, true]),
            (Scheduler::PerFlow, [false, true, true]),
            (Scheduler::Backup, [false, true, false]),
            (Scheduler::Redundant, [false, true, true]),
        ] {
            let (mut scheduler, paths, mut used) = (PathScheduler::default(), paths(), [false; 3]);
            for flow in 0..50 {
                let (path, second) = scheduler.choose(rule, &paths, flow);
                second
                    .into_iter()
                    .chain([path])
                    .for_each(|index| used[index] = true);
            }
            assert_eq!(used, expected, "{rule:?}");
            assert_eq!(
                [0, 1, 2].map(|index| is_first_choice(rule, &paths, index)),
                expected
            );
        }
    }

    #[test]
    fn the_adaptive_scheduler_waits_for_room_sooner_than_use_a_held_down_path() {
        let (now, config) = (Instant::ZERO, Config::default());
        let (mut scheduler, mut paths) = (PathScheduler::default(), paths());
        let mut next = |paths: &[PathState]| {
            let run = scheduler.next_run(now, paths, &config);
            run.map(|(index, _)| index)
        };
        assert!((0..100).all(|_| next(&paths) == Some(1)));
        paths[1].count(now, 100 * FRAME);
        assert_eq!(next(&paths), None);
    }

    /// Sends `frames` on `path`, and takes the report that they met this `delay` in microseconds.
    fn send(now: &mut Instant, path: &mut PathState, frames: usize, delay: u32) {
        path.count(*now, frames * FRAME);
        path.asks_for_feedback(*now, true);
        let report = mpolsr_wire::frame::PathReport {
            offset: path.offset(),
            received: path.offset(),
            delay,
            ..Default::default()
        };
        *now += Duration::from_millis(10);
        let target = Target::Steady(Duration::from_millis(10));
        path.take_report(*now, 10_000, &report, target);
    }

    #[test]
    fn packets_never_wait_for_a_path_that_is_too_slow_to_take_them() {
        let (config, mut now) = (Config::default(), Instant::ZERO);
        let (mut scheduler, mut paths) = (PathScheduler::default(), paths());
        send(&mut now, &mut paths[2], 1, 20_000);
        for delay in [0, 5000] {
            send(&mut now, &mut paths[1], 5, delay);
        }
        let quickest = paths[1].estimate().base_delay();
        paths[2].compare_with(quickest);
        paths[1].set_price(Price {
            etx: 2,
            weight: 2,
            takes_airtime: true,
            medium: None,
        });
        // So much is under way that the slow path would be the sooner.
        paths[1].count(now, 8 * FRAME);
        assert!(time_to_arrive(now, &paths[1]) > time_to_arrive(now, &paths[2]) + SLACK);
        assert!(paths[1].has_room() && may_carry(now, &paths[2], &config));
        assert_eq!(scheduler.next_run(now, &paths, &config).unwrap().0, 1);
    }

    #[test]
    fn a_sparse_flow_passes_the_bulk_on_an_active_path() {
        let (mut scheduler, mut paths) = (PathScheduler::default(), paths());
        let mut now = Instant::ZERO;
        // The second report shows a queue of 5 ms behind a full window.
        for delay in [0, 5000] {
            send(&mut now, &mut paths[1], 100, delay);
        }
        let passed = (0..80).filter_map(|_| scheduler.bypass(now, &paths, true));
        assert_eq!(passed.collect::<Vec<_>>(), [(1, MAX_PATH_ID); 10]);
    }
}
