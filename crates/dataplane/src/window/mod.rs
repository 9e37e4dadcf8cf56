//! How many bytes may be under way on a link or a path.
//!
//! The window aims at what was delivered in one idle round trip plus a target delay. That keeps
//! the bottleneck busy and the rest of the backlog in our own fair queue, where it can be seen.
//! It follows the one-way delay, so a queue on the way back does not shrink it, and it ignores
//! ordinary loss, which on a radio is no sign of congestion.

mod delay;

use std::time::Duration;

use mpolsr_wire::Instant;

pub use delay::Delay;
use delay::{Floor, Jitter};

/// The size of a full frame, near enough.
pub const FRAME: usize = 1500;
const SMALLEST: usize = 2 * FRAME;
pub const INITIAL: usize = 20 * FRAME;
const LARGEST: usize = 4 << 20;
/// Shorter rounds give no usable rate.
const SHORTEST_ROUND: Duration = Duration::from_millis(4);
const BOTTLENECK_LIFETIME: Duration = Duration::from_secs(1);
const NOTICEABLE_QUEUE: Duration = Duration::from_millis(1);
const CERTAIN_QUEUE: Duration = Duration::from_millis(8);
/// After this many rounds without a queue or loss, the window doubles in each again.
const CALM_ROUNDS: u8 = 4;
/// On a shorter round trip a whole window at once fits any buffer.
const PACED_TRIP: Duration = Duration::from_millis(15);
const BURST: usize = 8 * FRAME;
/// Over less time than this a rate may be that of a burst.
const RATE_TIME: Duration = Duration::from_millis(30);
/// The least delay is remembered for one to two of these, and longer under a standing queue.
const FLOOR_PERIOD: Duration = Duration::from_secs(2);
const LOADED_FLOOR_PERIOD: Duration = Duration::from_secs(16);
/// A standing queue is drained this often, or it would pass for the idle delay.
const DRAIN_PERIOD: Duration = Duration::from_secs(15);
/// Rounds of shrinking without effect after which the delay is taken not to be our queue.
const FUTILE_ROUNDS: u8 = 4;

/// What an acknowledgement or a report from the destination tells.
#[derive(Clone, Copy, Debug)]
pub struct Sample {
    pub delivered: usize,
    /// What was under way before this sample.
    pub in_flight: usize,
    pub delay: Delay,
    /// From sending a frame to hearing of it, the receiver's own delay included.
    pub round_trip: Duration,
}

/// What is known while a heavy load keeps a queue standing.
#[derive(Clone, Copy, Debug)]
pub struct Bottleneck {
    /// Bytes a second.
    pub rate: f64,
    pub idle_trip: Duration,
    measured_at: Instant,
    /// Rounds in a row in which the queue was too long to be a hiccup.
    pub certain_rounds: u8,
}

#[derive(Debug, Default)]
struct Round {
    since: Instant,
    delivered: usize,
    lost: usize,
    least_queue: Option<Duration>,
    limited: bool,
}

#[derive(Debug)]
pub struct Window {
    size: usize,
    round: Round,
    floor: Option<Floor>,
    drained_at: Instant,
    /// The queue and size when shrinking began, and the rounds since in which it did not help.
    futile: Option<(Duration, usize, u8)>,
    standing_queue: Duration,
    bottleneck: Option<Bottleneck>,
    /// Bytes delivered a second: of late, and the most since a queue last stood.
    rate: f64,
    peak_rate: f64,
    calm_rounds: u8,
    is_opening: bool,
    jitter: Jitter,
    idle_trip: Duration,
    /// When the bytes sent so far would have left at the pacing rate.
    paced_until: Instant,
    /// The size to return to after a round of draining.
    before_drain: Option<usize>,
}

impl Window {
    pub fn new(now: Instant) -> Self {
        Self {
            size: INITIAL,
            round: Round {
                since: now,
                ..Round::default()
            },
            floor: None,
            drained_at: now,
            futile: None,
            standing_queue: Duration::ZERO,
            bottleneck: None,
            rate: 0.0,
            peak_rate: 0.0,
            calm_rounds: CALM_ROUNDS,
            is_opening: true,
            jitter: Jitter::default(),
            idle_trip: Duration::ZERO,
            paced_until: now,
            before_drain: None,
        }
    }

    #[inline]
    pub fn size(&self) -> usize {
        self.size
    }

    /// The delay without queues, comparable between paths to one node.
    pub fn idle_delay(&self) -> Option<Delay> {
        self.floor.as_ref().map(Floor::least)
    }

    /// The bottleneck, if it was kept busy lately.
    #[inline]
    pub fn bottleneck(&self, now: Instant) -> Option<Bottleneck> {
        self.bottleneck
            .filter(|known| now - known.measured_at < BOTTLENECK_LIFETIME)
    }

    /// The least queueing delay of the last round.
    pub fn standing_queue(&self) -> Duration {
        self.standing_queue
    }

    /// Bytes delivered a second, of late.
    pub fn rate(&self) -> f64 {
        self.rate
    }

    /// Notes that the window held traffic back. Only such a window grows.
    #[inline]
    pub fn limited(&mut self) {
        self.round.limited = true;
    }

    pub fn lost(&mut self, bytes: usize) {
        self.round.lost += bytes;
    }

    /// Counts bytes that leave, and says when more may. Spreading a long link's window over its
    /// round trip keeps a burst from overflowing a short buffer.
    #[inline]
    pub fn pace(&mut self, now: Instant, bytes: usize) -> Instant {
        if self.idle_trip < PACED_TRIP {
            return now;
        }
        let time_for = |bytes| {
            self.idle_trip
                .mul_f64(bytes as f64 / (1.1 * self.size as f64))
        };
        self.paced_until = self.paced_until.max(now) + time_for(bytes);
        let burst = time_for(BURST).max(Duration::from_millis(2));
        if self.paced_until - now <= burst {
            return now;
        }
        self.round.limited = true;
        now + (self.paced_until - now - burst / 2)
    }

    /// Starts small, where too many bytes at once would hold others up.
    pub fn start_cautiously(&mut self) {
        self.size = 2 * SMALLEST;
    }

    pub fn halve(&mut self) {
        self.size = (self.size / 2).max(SMALLEST);
    }

    /// Takes a sample, and resizes the window once in a round trip.
    pub fn observe(&mut self, now: Instant, sample: Sample, target: Duration) {
        let queue = self.queue_delay(now, &sample);
        self.jitter.observe(queue);
        let target = target + self.jitter.allowance();
        self.round.delivered += sample.delivered;
        self.grow_while_calm(&sample, queue, target);
        let least = self
            .round
            .least_queue
            .map_or(queue, |least| least.min(queue));
        self.round.least_queue = Some(least);
        if now - self.round.since < sample.round_trip.max(SHORTEST_ROUND) {
            return;
        }
        self.standing_queue = least;
        let idle_trip = sample.round_trip.saturating_sub(queue);
        let target = target + idle_trip / 16;
        self.doubt_floor(target);
        self.resize(now, idle_trip, target);
        self.round = Round {
            since: now,
            ..Round::default()
        };
    }

    /// Keeps ahead of TCP's slow start, which would take a wait for the window for congestion.
    fn grow_while_calm(&mut self, sample: &Sample, queue: Duration, target: Duration) {
        let is_calm =
            self.calm_rounds >= CALM_ROUNDS && queue < target && self.round.lost <= 2 * FRAME;
        if is_calm && 2 * sample.in_flight >= self.size {
            self.size = (self.size + sample.delivered).min(LARGEST);
        }
    }

    /// Whether it holds traffic back although no queue shows, so that it is about to grow.
    #[inline]
    pub fn is_opening(&self) -> bool {
        self.is_opening
    }

    /// A delay that stays while the window shrinks is a longer way, or another's queue.
    fn doubt_floor(&mut self, target: Duration) {
        let queue = self.standing_queue;
        let shrinking = queue > target && self.round.limited && self.round.lost <= FRAME;
        self.futile = match self.futile {
            _ if !shrinking => None,
            Some((first, size, rounds)) if queue.abs_diff(first) <= first / 8 => {
                if self.size <= size / 2 && rounds >= FUTILE_ROUNDS {
                    self.floor = None;
                }
                self.floor.map(|_| (first, size, rounds.saturating_add(1)))
            }
            _ => Some((queue, self.size, 1)),
        };
    }

    fn queue_delay(&mut self, now: Instant, sample: &Sample) -> Duration {
        let floor = self.floor.get_or_insert(Floor::new(now, sample.delay));
        let period = if self.bottleneck.is_some() {
            LOADED_FLOOR_PERIOD
        } else {
            FLOOR_PERIOD
        };
        floor.observe(now, sample.delay, period);
        let queue = Duration::from_micros(sample.delay.minus(floor.least()).max(0) as u64);
        if queue <= sample.round_trip + Duration::from_millis(1) {
            return queue;
        }
        // No queue is longer than the round trip: the far end has a new clock.
        *floor = Floor::new(now, sample.delay);
        Duration::ZERO
    }

    fn resize(&mut self, now: Instant, idle_trip: Duration, target: Duration) {
        let Round {
            since,
            delivered,
            lost,
            limited,
            ..
        } = self.round;
        let rate = delivered as f64 / (now - since).as_secs_f64();
        let bytes_in = |span: Duration| (rate * span.as_secs_f64()) as usize;
        let queue = self.standing_queue;
        let fit = bytes_in(idle_trip + target) + 2 * FRAME;
        let busy = limited || bytes_in(idle_trip + queue) > 4 * FRAME;
        let queued = busy && queue >= NOTICEABLE_QUEUE;
        // A pause of the sender or a hiccup on the way must not pass for a slow bottleneck.
        self.rate += (rate - self.rate) * (now - since).div_duration_f64(RATE_TIME).min(1.0);
        self.peak_rate = self
            .rate
            .max(self.peak_rate * if queued { 0.85 } else { 1.0 });
        let certain_rounds = self.bottleneck.map_or(0, |known| known.certain_rounds);
        self.calm_rounds = if queued && queue > target / 2 || lost > 2 * FRAME {
            0
        } else {
            self.calm_rounds.saturating_add(1)
        };
        self.idle_trip = idle_trip;
        let earlier = self.bottleneck(now);
        let earlier = earlier.map(|known| Bottleneck {
            rate: self.peak_rate,
            certain_rounds: 0,
            ..known
        });
        let present = queued.then(|| Bottleneck {
            rate: self.peak_rate,
            idle_trip,
            measured_at: now,
            certain_rounds: if queue > CERTAIN_QUEUE + self.jitter.allowance() {
                certain_rounds.saturating_add(1)
            } else {
                0
            },
        });
        self.bottleneck = present.or(earlier);
        if !queued {
            self.drained_at = now;
        }
        let size = if let Some(size) = self.before_drain.take() {
            size
        } else if lost > 8 * FRAME && 2 * lost > delivered {
            // A buffer too shallow to show as delay.
            (self.size / 2).min(fit)
        } else if busy && queue > target / 4 && now - self.drained_at > DRAIN_PERIOD {
            self.drained_at = now;
            self.before_drain = Some(self.size);
            bytes_in(idle_trip * 7 / 8).min(self.size)
        } else if busy && (queue > target || lost > 4 * FRAME && queue > target / 2) {
            fit.clamp(self.size / 2, self.size)
        } else if limited {
            fit.clamp(self.size, 2 * self.size)
        } else {
            self.size
        };
        // Slow start leaves the window far too large, and the queue would show that only later.
        let ample =
            (self.peak_rate * 1.25 * (idle_trip + target).as_secs_f64()) as usize + 2 * FRAME;
        let size = if queued && queue > target / 4 {
            size.min(ample)
        } else {
            size
        };
        self.size = size.clamp(SMALLEST, LARGEST);
        self.is_opening = queue < target / 2 && lost <= 2 * FRAME && self.size < LARGEST;
    }
}

#[cfg(test)]
mod tests;
