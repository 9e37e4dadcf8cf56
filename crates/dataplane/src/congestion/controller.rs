//! The congestion window.
//!
//! While no queue shows, it grows by what is acknowledged, like TCP's slow start (RFC 5681 section
//! 3.1). Once in a round it moves toward the delivery rate times the base round trip plus a target
//! delay. That product and the periodic drain are BBR's ideas (its ProbeRTT); steering by a target
//! delay is LEDBAT's (RFC 6817 section 3.2). The combination is not a published algorithm.
//!
//! Ordinary loss is ignored, since on a radio it is no sign of congestion. The fractions and the
//! counts of frames in the rules below are choices that keep a rule from acting on noise.

use std::time::Duration;

use mpolsr_wire::Instant;

use super::FRAME;
use super::estimator::{Round, Sample};

/// Two packets, as in QUIC (RFC 9002 section 7.2).
const MINIMUM_WINDOW: usize = 2 * FRAME;
/// A choice: twice TCP's ten segments (RFC 6928). Less makes a new connection wait, and more floods
/// a slow link before it is measured.
pub const INITIAL_WINDOW: usize = 20 * FRAME;
/// A bound on memory: enough for 1 Gbit/s over a round trip of 33 ms.
const MAXIMUM_WINDOW: usize = 4 << 20;
/// After this many rounds without a queue or loss, slow start begins again. A choice: fewer take up
/// new capacity sooner, and overshoot more often.
const CALM_ROUNDS: u8 = 4;
/// A standing queue is drained this often, or it would pass for base delay. A choice: each drain
/// costs some throughput for a round. BBR's period is 10 s.
pub const DRAIN_PERIOD: Duration = Duration::from_secs(15);
/// Rounds of shrinking without effect after which the delay is taken not to be our queue. A choice:
/// fewer follow a longer way sooner, and may adopt a real queue as base delay.
const FUTILE_ROUNDS: u8 = 4;

/// Rounds in a row in which the window shrank and the queue did not.
#[derive(Clone, Copy, Debug)]
struct Shrinking {
    first_queue: Duration,
    first_window: usize,
    rounds: u8,
}

#[derive(Debug)]
pub struct Controller {
    window: usize,
    calm_rounds: u8,
    in_slow_start: bool,
    /// When the bottleneck last had no queue.
    drained_at: Instant,
    /// The window to return to after a round of draining.
    before_drain: Option<usize>,
    shrinking: Option<Shrinking>,
}

impl Controller {
    pub fn new(now: Instant) -> Self {
        Self {
            window: INITIAL_WINDOW,
            calm_rounds: CALM_ROUNDS,
            in_slow_start: true,
            drained_at: now,
            before_drain: None,
            shrinking: None,
        }
    }

    #[inline]
    pub fn window(&self) -> usize {
        self.window
    }

    /// Whether the last round showed room, so that a window that holds traffic back will grow.
    #[inline]
    pub fn in_slow_start(&self) -> bool {
        self.in_slow_start
    }

    pub fn halve(&mut self) {
        self.window = (self.window / 2).max(MINIMUM_WINDOW);
    }

    /// Keeps ahead of TCP's own slow start, which would take a wait for the window for congestion.
    /// A window that is not used does not grow (RFC 9002 section 7.8).
    pub fn on_sample(&mut self, sample: &Sample, below_target: bool, lost: usize) {
        let is_calm = self.calm_rounds >= CALM_ROUNDS && below_target && !is_lossy(lost);
        if is_calm && 2 * sample.in_flight >= self.window {
            self.window = (self.window + sample.delivered).min(MAXIMUM_WINDOW);
        }
    }

    /// Whether the delay has stayed while the window halved. It is then a longer way, or
    /// another's queue, and the base delay is out of date.
    pub fn shrinks_in_vain(&mut self, round: &Round, target: Duration) -> bool {
        let before = self.shrinking.take();
        if round.queue <= target || !round.limited || round.lost > FRAME {
            return false;
        }
        let unchanged =
            before.filter(|since| round.queue.abs_diff(since.first_queue) <= since.first_queue / 8);
        let since = unchanged.unwrap_or(Shrinking {
            first_queue: round.queue,
            first_window: self.window,
            rounds: 0,
        });
        let in_vain = self.window <= since.first_window / 2 && since.rounds >= FUTILE_ROUNDS;
        self.shrinking = (!in_vain).then_some(Shrinking {
            rounds: since.rounds.saturating_add(1),
            ..since
        });
        in_vain
    }

    pub fn on_round(&mut self, now: Instant, round: &Round, target: Duration) {
        let (filled, lossy) = (round.filled_bottleneck(), is_lossy(round.lost));
        self.calm_rounds = match filled && round.queue > target / 2 || lossy {
            true => 0,
            false => self.calm_rounds.saturating_add(1),
        };
        if !filled {
            self.drained_at = now;
        }
        let mut window = self.next_window(now, round, target);
        if filled && round.queue > target / 4 {
            // Slow start leaves the window far too large, and the queue would show that only later.
            let ample = round.peak_rate * 1.25 * (round.base_trip + target).as_secs_f64();
            window = window.min(ample as usize + MINIMUM_WINDOW);
        }
        self.window = window.clamp(MINIMUM_WINDOW, MAXIMUM_WINDOW);
        self.in_slow_start = round.queue < target / 2 && !lossy && self.window < MAXIMUM_WINDOW;
    }

    fn next_window(&mut self, now: Instant, round: &Round, target: Duration) -> usize {
        let (window, queue, lost) = (self.window, round.queue, round.lost);
        let fit = round.bytes_in(round.base_trip + target) + MINIMUM_WINDOW;
        if let Some(window) = self.before_drain.take() {
            window
        } else if round.is_busy() && queue > target / 4 && now - self.drained_at > DRAIN_PERIOD {
            self.drained_at = now;
            self.before_drain = Some(window);
            round.bytes_in(round.base_trip * 7 / 8).min(window)
        } else if round.is_busy() && (queue > target || lost > 4 * FRAME && queue > target / 2) {
            fit.clamp(window / 2, window)
        } else if round.limited {
            fit.clamp(window, 2 * window)
        } else {
            window
        }
    }
}

/// Whether a round lost more than a radio does by chance.
fn is_lossy(lost: usize) -> bool {
    lost > 2 * FRAME
}
