//! What acknowledgements and feedback tell of a bottleneck.
//!
//! Queueing delay is one-way delay less base delay, as in LEDBAT (RFC 6817 section 3.1), so a queue
//! on the way back does not count. The bottleneck's rate is the peak of the delivery rate, as in
//! BBR, though this peak fades where BBR's has a window.

use std::time::Duration;

use mpolsr_wire::Instant;

use super::FRAME;
use super::controller::DRAIN_PERIOD;
use super::delay::{BaseDelay, Delay, Jitter};

/// Shorter rounds give no usable rate. A choice: as long as an acknowledgement may be delayed.
const SHORTEST_ROUND: Duration = Duration::from_millis(4);
/// How long a bottleneck is believed after its queue has gone. A choice: longer bridges more of a
/// sender's pauses, shorter notices sooner that the load is light.
pub const BOTTLENECK_LIFETIME: Duration = Duration::from_secs(1);
/// The queue from which a bottleneck is likely. A choice: a lower value finds it sooner, and
/// takes more of a host's scheduling delays for it.
const NOTICEABLE_QUEUE: Duration = Duration::from_millis(1);
/// The delivery rate is averaged over this time. A choice: less would give the rate of a burst,
/// more would follow a change later.
const RATE_TIME: Duration = Duration::from_millis(30);
/// The base delay is remembered for one to two of these: just over the time between two drains, which
/// show it again.
const BASE_DELAY_PERIOD: Duration = DRAIN_PERIOD.saturating_add(Duration::from_secs(1));

/// What an acknowledgement or a report from the destination tells.
#[derive(Clone, Copy, Debug)]
pub struct Sample {
    pub delivered: usize,
    /// What was in flight before this sample.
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
    /// The round trip without the queue.
    pub base_trip: Duration,
    measured_at: Instant,
}

/// What one round trip has shown.
#[derive(Clone, Copy, Debug)]
pub struct Round {
    pub lost: usize,
    /// Bytes delivered a second: in this round, and the fading peak.
    pub rate: f64,
    pub peak_rate: f64,
    /// The round trip without the queue.
    pub base_trip: Duration,
    /// The least queueing delay of any sample.
    pub queue: Duration,
    /// Whether the window or the pacer held traffic back.
    pub limited: bool,
}

impl Round {
    pub fn bytes_in(&self, span: Duration) -> usize {
        (self.rate * span.as_secs_f64()) as usize
    }

    /// Whether enough was in flight for a queue to be of our own making.
    pub fn is_busy(&self) -> bool {
        self.limited || self.bytes_in(self.base_trip + self.queue) > 4 * FRAME
    }

    pub fn filled_bottleneck(&self) -> bool {
        self.is_busy() && self.queue >= NOTICEABLE_QUEUE
    }
}

/// The sums of the round that is under way.
#[derive(Debug, Default)]
struct Tally {
    since: Instant,
    delivered: usize,
    lost: usize,
    least_queue: Option<Duration>,
    /// For how long nothing was in flight.
    idle: Duration,
    limited: bool,
}

impl Tally {
    fn since(since: Instant) -> Self {
        Self {
            since,
            ..Self::default()
        }
    }
}

#[derive(Debug, Default)]
pub struct Estimator {
    tally: Tally,
    /// When the last sample came, if it left nothing in flight.
    idle_since: Option<Instant>,
    base_delay: Option<BaseDelay>,
    jitter: Jitter,
    base_trip: Duration,
    standing_queue: Duration,
    /// Bytes delivered a second: of late, and the most since a queue last stood.
    rate: f64,
    peak_rate: f64,
    /// The same of late, without idle time. As in BBR, a sender's pauses say nothing of the way.
    busy_rate: f64,
    bottleneck: Option<Bottleneck>,
}

impl Estimator {
    pub fn new(now: Instant) -> Self {
        Self {
            tally: Tally::since(now),
            ..Self::default()
        }
    }

    /// The one-way delay without queues, comparable between paths to one node.
    pub fn base_delay(&self) -> Option<Delay> {
        self.base_delay.as_ref().map(BaseDelay::least)
    }

    /// The round trip without the queue; zero until a round has ended.
    #[inline]
    pub fn base_trip(&self) -> Duration {
        self.base_trip
    }

    /// The least queueing delay of the last round.
    pub fn standing_queue(&self) -> Duration {
        self.standing_queue
    }

    /// Bytes delivered a second, of late.
    pub fn rate(&self) -> f64 {
        self.rate
    }

    /// The most bytes a second that the way has shown. Under a standing queue it showed all that it
    /// has, and an earlier peak was only a shaper's burst.
    #[inline]
    pub fn capacity(&self) -> f64 {
        match self.standing_queue >= NOTICEABLE_QUEUE {
            true => self.busy_rate,
            false => self.peak_rate.max(self.busy_rate),
        }
    }

    /// The bottleneck, if it was kept busy lately.
    #[inline]
    pub fn bottleneck(&self, now: Instant) -> Option<Bottleneck> {
        self.bottleneck
            .filter(|known| now - known.measured_at < BOTTLENECK_LIFETIME)
    }

    pub fn jitter_allowance(&self) -> Duration {
        self.jitter.allowance()
    }

    pub fn lost_in_round(&self) -> usize {
        self.tally.lost
    }

    #[inline]
    pub fn on_limited(&mut self) {
        self.tally.limited = true;
    }

    pub fn on_loss(&mut self, bytes: usize) {
        self.tally.lost += bytes;
    }

    pub fn forget_base_delay(&mut self) {
        self.base_delay = None;
    }

    /// Takes a sample, and gives the queueing delay that it met.
    pub fn on_sample(&mut self, now: Instant, sample: &Sample) -> Duration {
        let queue = self.queueing_delay(now, sample);
        self.jitter.observe(queue);
        let tally = &mut self.tally;
        tally.delivered += sample.delivered;
        if let Some(since) = self.idle_since {
            tally.idle += (now - since).saturating_sub(sample.round_trip);
        }
        self.idle_since = (sample.delivered >= sample.in_flight).then_some(now);
        tally.least_queue = Some(tally.least_queue.map_or(queue, |least| least.min(queue)));
        queue
    }

    fn queueing_delay(&mut self, now: Instant, sample: &Sample) -> Duration {
        let fresh = BaseDelay::new(now, sample.delay);
        let base = self.base_delay.get_or_insert(fresh);
        base.observe(now, sample.delay, BASE_DELAY_PERIOD);
        let queue = sample.delay.beyond(base.least());
        if queue <= sample.round_trip + Duration::from_millis(1) {
            return queue;
        }
        // No queue is longer than the round trip: the far end has a new clock.
        *base = fresh;
        Duration::ZERO
    }

    /// Ends the round if it has lasted as long as the latest `sample`, which met `queue`, took.
    #[inline]
    pub fn end_round(&mut self, now: Instant, sample: &Sample, queue: Duration) -> Option<Round> {
        let length = now - self.tally.since;
        if length < sample.round_trip.max(SHORTEST_ROUND) {
            return None;
        }
        let tally = std::mem::replace(&mut self.tally, Tally::since(now));
        self.base_trip = sample.round_trip.saturating_sub(queue);
        self.standing_queue = tally.least_queue.unwrap_or(queue);
        let mut round = Round {
            lost: tally.lost,
            rate: tally.delivered as f64 / length.as_secs_f64(),
            peak_rate: self.peak_rate,
            base_trip: self.base_trip,
            queue: self.standing_queue,
            limited: tally.limited,
        };
        self.rate = averaged(self.rate, tally.delivered, length);
        let busy = length.saturating_sub(tally.idle).max(SHORTEST_ROUND);
        self.busy_rate = averaged(self.busy_rate, tally.delivered, busy);
        // The peak fades only under a queue: a pause of the sender is no slower bottleneck.
        let kept = if round.filled_bottleneck() { 0.85 } else { 1.0 };
        self.peak_rate = self.rate.max(self.peak_rate * kept);
        round.peak_rate = self.peak_rate;
        self.bottleneck = self.bottleneck_after(now, &round);
        Some(round)
    }

    fn bottleneck_after(&self, now: Instant, round: &Round) -> Option<Bottleneck> {
        if !round.filled_bottleneck() {
            return self.bottleneck(now).map(|known| Bottleneck {
                rate: round.peak_rate,
                ..known
            });
        }
        Some(Bottleneck {
            rate: round.peak_rate,
            base_trip: round.base_trip,
            measured_at: now,
        })
    }
}

/// A `rate` after so many more `bytes` in this `time`.
#[inline]
fn averaged(rate: f64, bytes: usize, time: Duration) -> f64 {
    rate + (bytes as f64 / time.as_secs_f64() - rate) * time.div_duration_f64(RATE_TIME).min(1.0)
}
