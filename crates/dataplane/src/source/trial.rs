//! Which paths are used where they take airtime: the cheapest, and another only while it adds to
//! the total.
//!
//! Paths on one channel take from each other, and no setting or interface says which those are. So
//! under a heavy load one more path is tried now and then, and judged by what is delivered. The aim
//! is the second of RFC 6356 section 1, to do no harm, for paths of one sender.

use std::time::Duration;

use mpolsr_wire::Instant;

use super::path::{PathState, Status};
use crate::journal::Log;

/// How long a rate is measured. It spans several round trips of a loaded radio path.
const PERIOD: Duration = Duration::from_millis(500);
/// The wait after a trial that failed, which doubles three times. A trial on a shared channel costs
/// up to half a period's traffic, so this keeps that under 2%.
const WAIT: Duration = Duration::from_secs(16);

/// Whether the path in use is kept at this `cost`, when the cheapest has the `least`. A change
/// starts on links whose rate control is out of practice. And a heavy load makes its own path look
/// dearer, by the broadcasts that collide with it.
pub fn keeps_place(cost: u32, least: u32, is_busy: bool) -> bool {
    f64::from(cost) <= f64::from(least) * if is_busy { 2.0 } else { 1.2 }
}

#[derive(Debug)]
struct Admission {
    path: u64,
    /// Bytes a second that the others delivered without it.
    baseline: f64,
    /// When that is measured again.
    until: Instant,
}

/// Paths are named by their fingerprints.
#[derive(Debug, Default)]
pub struct Trials {
    primary: Option<u64>,
    /// The latest last; no more than there are paths.
    admitted: Vec<Admission>,
    period_began: Instant,
    /// Since when the load has been heavy on the paths now in use.
    heavy_since: Option<Instant>,
    next_at: Instant,
    failures: usize,
}

impl Trials {
    pub fn primary<'a>(&self, paths: &'a [PathState]) -> Option<&'a PathState> {
        paths
            .iter()
            .find(|path| Some(path.fingerprint()) == self.primary)
    }

    /// Puts the paths that are not to be used in reserve, and takes the others out of it.
    pub fn assign(&mut self, now: Instant, paths: &mut [PathState]) {
        let available = || paths.iter().filter(|path| !path.is_held_down());
        let least = available().next().map_or(0, PathState::cost);
        let stays = |path: &&PathState| {
            !path.is_held_down() && keeps_place(path.cost(), least, path.is_busy(now))
        };
        let primary = self.primary(paths).filter(stays).or(available().next());
        let primary = primary.map(PathState::fingerprint);
        if std::mem::replace(&mut self.primary, primary) != primary {
            self.admitted.clear();
            self.heavy_since = None;
        }
        self.admitted
            .retain(|admission| available().any(|path| path.fingerprint() == admission.path));
        for path in paths.iter_mut().filter(|path| !path.is_held_down()) {
            if path.takes_airtime() && !self.has_admitted(path) {
                // What was delivered with its help is no baseline for its trial.
                if path.is_available() {
                    self.heavy_since = None;
                }
                path.set_status(Status::Reserve);
            } else if path.status() == Status::Reserve {
                path.set_status(Status::Standby);
            }
        }
    }

    fn has_admitted(&self, path: &PathState) -> bool {
        let mut used = self
            .admitted
            .iter()
            .map(|admission| admission.path)
            .chain(self.primary);
        used.any(|used| used == path.fingerprint())
    }

    /// Judges the latest admission after feedback, or makes one. [`Self::assign`] must follow.
    pub fn review(&mut self, now: Instant, paths: &mut [PathState], log: &mut Log) {
        let length = now - self.period_began;
        if length < PERIOD {
            return;
        }
        self.period_began = now;
        let latest = self.admitted.last().map(|latest| latest.path);
        let (mut total, mut own) = (0.0, 0.0);
        for path in paths.iter_mut() {
            let rate = path.take_delivered() as f64 / length.as_secs_f64();
            total += rate;
            own += if Some(path.fingerprint()) == latest {
                rate
            } else {
                0.0
            };
        }
        let is_heavy = paths
            .iter()
            .any(|path| path.is_available() && path.is_busy(now));
        self.heavy_since = is_heavy.then(|| self.heavy_since.unwrap_or(now));
        // On one channel the total gains nothing of what the path carries; apart, all of it.
        let adds = |latest: &Admission| own > 0.0 && total - latest.baseline > own / 2.0;
        if let Some(ended) = self
            .admitted
            .pop_if(|latest| !adds(latest) || now >= latest.until)
        {
            self.heavy_since = None;
            let reason = if !is_heavy {
                "the load is light"
            } else if adds(&ended) {
                self.failures = 0;
                "the others are measured without it"
            } else {
                self.next_at = now + WAIT * (1 << self.failures.min(3));
                self.failures += 1;
                "it adds too little to the others"
            };
            if let Some(path) = paths.iter().find(|path| path.fingerprint() == ended.path) {
                log.write(now, path, format_args!("in reserve: {reason}"));
            }
        } else if let Some(path) = self.candidate(now, paths) {
            log.write(now, path, "taken up: on trial under a heavy load");
            self.admitted.push(Admission {
                path: path.fingerprint(),
                baseline: total,
                until: now + 2 * WAIT,
            });
        }
    }

    /// The path whose turn it is to be tried. One that leaves by the same radio as a path in use
    /// seldom adds anything, so it waits for a load that lasts, and must be nearly as cheap.
    fn candidate<'a>(&self, now: Instant, paths: &'a [PathState]) -> Option<&'a PathState> {
        let heavy_for = now - self.heavy_since.filter(|_| now >= self.next_at)?;
        let is_due = |path: &&PathState| {
            let mut used = paths.iter().filter(|used| used.is_available());
            match used.find(|used| used.medium().is_some() && used.medium() == path.medium()) {
                Some(used) => heavy_for >= WAIT && keeps_place(path.cost(), used.cost(), true),
                None => heavy_for >= PERIOD,
            }
        };
        let due = || {
            paths
                .iter()
                .filter(|path| path.status() == Status::Reserve)
                .filter(is_due)
        };
        due().nth(self.failures % due().count().max(1))
    }
}
