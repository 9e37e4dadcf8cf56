//! Holding down the paths that delay every packet of a flow and add too little to be worth it.

use std::time::Duration;

use mpolsr_wire::Instant;

use super::path::{PathState, Status};
use crate::journal::Log;

/// A path must add the share of the traffic that its delay is of this, within these bounds: 10% for
/// 50 ms. Choices between throughput and delay.
const DELAY_WORTH_ALL: Duration = Duration::from_millis(500);
const LEAST_SHARE: f64 = 0.04;
const GREATEST_SHARE: f64 = 0.15;
/// A round trip longer than the shortest by this, for this long, is no hiccup. Choices: lower
/// values free the flow sooner, and hold a good path down more often.
const NOTICEABLE_DELAY: Duration = Duration::from_millis(8);
const CONFIRMATION_TIME: Duration = Duration::from_millis(300);
/// A choice: each new trial slows the flow again, and until then a recovered path lies idle.
const HOLD_DOWN_TIME: Duration = Duration::from_secs(15);

/// Why a path is held down.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    LowCapacity,
    LongRoundTrip,
}

impl Cause {
    pub fn in_words(self) -> &'static str {
        match self {
            Self::LowCapacity => "it is full, and adds too little for its delay",
            Self::LongRoundTrip => "its round trip slows the flow, and it adds too little",
        }
    }
}

/// One path's hold-down timer.
#[derive(Debug, Default)]
pub struct HoldDown {
    until: Instant,
    /// Since when its round trip has been too long for what it adds.
    slow_since: Option<Instant>,
}

impl HoldDown {
    pub fn has_run_out(&self, now: Instant) -> bool {
        now >= self.until
    }

    /// Notes whether the path `is_slow` now, and says whether it has been for long enough.
    fn confirms(&mut self, now: Instant, is_slow: bool) -> bool {
        self.slow_since = is_slow.then(|| self.slow_since.unwrap_or(now));
        self.slow_since
            .is_some_and(|since| now - since >= CONFIRMATION_TIME)
    }
}

/// What the paths that carry traffic do together.
struct Load {
    rate: f64,
    shortest_trip: Duration,
    is_heavy: bool,
}

impl Load {
    fn of(now: Instant, paths: &[PathState]) -> Self {
        let carrying = || paths.iter().filter(|path| carries(now, path));
        Self {
            rate: carrying().map(|path| path.estimate().rate()).sum(),
            shortest_trip: carrying()
                .filter_map(PathState::round_trip)
                .min()
                .unwrap_or_default(),
            is_heavy: carrying().any(|path| path.is_busy(now)),
        }
    }

    /// Whether so many bytes a second add too little to make up for this `delay`.
    fn outweighs(&self, rate: f64, delay: Duration) -> bool {
        let share = delay.div_duration_f64(DELAY_WORTH_ALL);
        rate < self.rate * share.clamp(LEAST_SHARE, GREATEST_SHARE)
    }
}

fn carries(now: Instant, path: &PathState) -> bool {
    !path.meter().idle_for(now, CONFIRMATION_TIME) && path.is_available()
}

/// Judges each path after feedback, and says whether one is newly held down. The last never is.
pub fn impose(now: Instant, paths: &mut [PathState], log: &mut Log) -> bool {
    let load = Load::of(now, paths);
    let before = paths.iter().filter(|path| path.is_available()).count();
    let mut left = before;
    for path in paths.iter_mut().rev() {
        let Some(cause) = judge(now, path, &load) else {
            continue;
        };
        path.hold_down().until = now + HOLD_DOWN_TIME;
        if path.is_available() && left > 1 {
            left -= 1;
            path.set_status(Status::HeldDown(cause));
            let reason = cause.in_words();
            log.write(now, &*path, format_args!("held down: {reason}"));
        }
    }
    left < before
}

fn judge(now: Instant, path: &mut PathState, load: &Load) -> Option<Cause> {
    // Beside a quick path Linux's TCP slows down until no queue stands, but the round trip tells.
    // Without this, 3 of 10 lab flows over 20 and 0.5 Mbit/s stayed slow. The simulator shows none.
    let delay = path
        .round_trip()
        .unwrap_or_default()
        .saturating_sub(load.shortest_trip);
    let is_slow = path.is_active()
        && load.is_heavy
        && carries(now, path)
        && delay > NOTICEABLE_DELAY
        && load.outweighs(path.estimate().rate(), delay);
    let stays_slow = path.hold_down().confirms(now, is_slow);
    // A slow path may only be starting. It is judged by what it could carry.
    let is_too_little = |capacity| load.outweighs(capacity, path.head_of_line_delay(now));
    if path.capacity().is_some_and(is_too_little) {
        Some(Cause::LowCapacity)
    } else {
        stays_slow.then_some(Cause::LongRoundTrip)
    }
}

/// Ends the hold-downs that have run out, and that of the cheapest path if no other is left. Says
/// whether it ended any.
pub fn release(now: Instant, paths: &mut [PathState], log: &mut Log) -> bool {
    let none_left = paths.iter().all(|path| path.stays_held_down(now));
    let mut any = false;
    for (rank, path) in paths.iter_mut().enumerate() {
        let reason = if path.is_held_down() && !path.stays_held_down(now) {
            "its hold-down has run out"
        } else if none_left && rank == 0 {
            "no other path is left"
        } else {
            continue;
        };
        path.set_status(Status::Standby);
        log.write(now, &*path, format_args!("taken up: {reason}"));
        any = true;
    }
    any
}
