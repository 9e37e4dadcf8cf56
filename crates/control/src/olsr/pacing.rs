//! When HELLOs and TCs go out: sooner after a change, later when quiet, and never in a storm.
//!
//! Intervals and their jitter are those of RFC 3626 section 3.5, early messages those of its
//! sections 8.5 and 9.3, and the Fast TC is MP-OLSR's. The slowing and the response to load are
//! mpolsr's own.

use std::time::Duration;

use fastrand::Rng;
use mpolsr_wire::Instant;

use crate::Config;
use crate::rate::jitter;

/// The least time between HELLOs on a quiet channel. Chosen.
const HELLO_GAP: Duration = Duration::from_millis(50);
/// A TC for a new link waits for the HELLOs that choose the relays which will flood it:
/// [`HELLO_GAP`] and a margin.
const TC_DELAY: Duration = Duration::from_millis(60);
/// How long links must stay as they are before HELLOs slow down. Chosen.
const QUIET_AFTER: Duration = Duration::from_secs(30);
/// The longest is within what the time byte can say three times over, 3968 s (section 18.3). The
/// shortest is chosen.
const INTERVALS: (Duration, Duration) = (Duration::from_millis(20), Duration::from_secs(1200));

/// The share of a channel that control traffic may take before it is spread out. Chosen.
const EASY_SHARE: f64 = 0.04;
/// 1 Mbit/s, the slowest rate at which Wi-Fi broadcasts.
const CHANNEL_BYTES_PER_SECOND: f64 = 125_000.0;
/// Preamble, back-off and the headers below OLSR, in bytes of that channel.
const FRAME_OVERHEAD: usize = 130;
/// The load is a moving average over windows of this length. Chosen.
const LOAD_WINDOW: Duration = Duration::from_millis(500);
/// The weight of the latest window in the load. Chosen.
const LOAD_GAIN: f64 = 0.15;
/// The stretch from which the channel counts as busy, at a share of about 6%. Chosen.
const BUSY_STRETCH: f64 = 2.0;
/// The most by which load stretches any wait, the jitter, and the gap between Fast TCs. Chosen.
const MAX_STRETCH: f64 = 40.0;
const MAX_JITTER_STRETCH: f64 = 8.0;
const MAX_FAST_TC_STRETCH: f64 = 10.0;

/// How soon the mesh must hear of a change in our links.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Urgency {
    /// Data is being lost: a Fast TC, without jitter.
    Failure,
    /// It may join or part the mesh.
    Reachability,
    /// Paths get shorter or longer. This is what waits when the channel is busy.
    Detour,
}

/// The control traffic that this node hears.
#[derive(Debug, Default)]
struct Load {
    window_ends: Instant,
    bytes: usize,
    share: f64,
}

impl Load {
    fn advance(&mut self, now: Instant) {
        if now >= self.window_ends {
            let latest = self.bytes as f64 / CHANNEL_BYTES_PER_SECOND / LOAD_WINDOW.as_secs_f64();
            let idle = ((now - self.window_ends).as_millis() / LOAD_WINDOW.as_millis()).min(200);
            self.share += (latest - self.share) * LOAD_GAIN;
            self.share *= (1.0 - LOAD_GAIN).powi(idle as i32);
            (self.window_ends, self.bytes) = (now + LOAD_WINDOW, 0);
        }
    }
}

#[derive(Debug)]
pub(super) struct Pacing {
    rng: Rng,
    load: Load,
    hello_at: Instant,
    /// When to look whether an early HELLO has anything new to say.
    hello_check_at: Instant,
    /// The last HELLO no longer tells the truth.
    hello_outdated: bool,
    tc_at: Instant,
    fast_tc_due: bool,
    last_hello: Option<Instant>,
    last_tc: Option<Instant>,
    last_fast_tc: Option<Instant>,
    /// The wait after the next TC.
    tc_gap: Duration,
    links_changed_at: Instant,
}

fn bounded(interval: Duration) -> Duration {
    interval.clamp(INTERVALS.0, INTERVALS.1)
}

impl Pacing {
    pub fn new(now: Instant, seed: u64, config: &Config) -> Self {
        let mut pacing = Self {
            rng: Rng::with_seed(seed),
            load: Load::default(),
            hello_at: now,
            hello_check_at: Instant::NEVER,
            hello_outdated: false,
            tc_at: now,
            fast_tc_due: false,
            last_hello: None,
            last_tc: None,
            last_fast_tc: None,
            tc_gap: config.tc_interval,
            links_changed_at: now,
        };
        pacing.hello_at += jitter(&mut pacing.rng, bounded(config.hello_interval));
        pacing.tc_at += jitter(&mut pacing.rng, bounded(config.tc_interval));
        pacing
    }

    pub fn deadline(&self) -> Instant {
        self.hello_at.min(self.hello_check_at).min(self.tc_at)
    }

    pub fn heard(&mut self, now: Instant, bytes: usize) {
        self.load.advance(now);
        self.load.bytes += bytes + FRAME_OVERHEAD;
    }

    /// 1 on a quiet channel, and steeply more on a busy one.
    pub fn stretch(&self) -> f64 {
        (self.load.share / EASY_SHARE)
            .powi(2)
            .clamp(1.0, MAX_STRETCH)
    }

    pub fn is_busy(&self) -> bool {
        self.stretch() > BUSY_STRETCH
    }

    /// The wait before a forwarded or triggered message. A longer one on a busy channel avoids
    /// collisions, and lets messages share a packet.
    pub fn jitter(&mut self, config: &Config) -> Duration {
        let stretch = if config.triggered_updates {
            self.stretch().min(MAX_JITTER_STRETCH)
        } else {
            1.0
        };
        jitter(
            &mut self.rng,
            config.jitter.min(INTERVALS.1).mul_f64(stretch),
        )
    }

    /// Has a HELLO go out soon, if by then it would differ from the last.
    pub fn check_hello(&mut self, now: Instant, config: &Config) {
        if self.hello_check_at == Instant::NEVER {
            let gap = HELLO_GAP.mul_f64(self.stretch().powi(2));
            let earliest = self.last_hello.map_or(now, |last| now.max(last + gap));
            self.hello_check_at = earliest + self.jitter(config);
        }
    }

    /// The same, if updates are triggered.
    pub fn trigger_hello(&mut self, now: Instant, config: &Config) {
        if config.triggered_updates {
            self.check_hello(now, config);
        }
    }

    pub fn outdate_hello(&mut self) {
        self.hello_outdated = true;
    }

    /// Whether it is time to see if a HELLO is needed. A triggered TC makes it so, since it is
    /// only flooded by relays that know they are chosen.
    pub fn take_hello_check(&mut self, now: Instant, config: &Config) -> bool {
        let due = now >= self.hello_at.min(self.hello_check_at)
            || self.is_tc_due(now) && config.triggered_updates;
        if due {
            self.hello_check_at = Instant::NEVER;
        }
        due
    }

    pub fn is_hello_needed(&self, now: Instant) -> bool {
        now >= self.hello_at || self.hello_outdated
    }

    pub fn time_to_hello(&self, now: Instant) -> Duration {
        self.hello_at - now
    }

    /// Has a HELLO go out at once, but for a short jitter.
    pub fn hurry_hello(&mut self, now: Instant) {
        let earliest = self
            .last_hello
            .map_or(now, |last| now.max(last + HELLO_GAP));
        self.hello_at = self
            .hello_at
            .min(earliest + jitter(&mut self.rng, HELLO_GAP / 4));
    }

    pub fn links_changed(&mut self, now: Instant) {
        self.links_changed_at = now;
    }

    /// The interval that a HELLO sent now promises.
    pub fn hello_interval(&self, now: Instant, config: &Config, all_run_mpolsr: bool) -> Duration {
        match config.slow_down && all_run_mpolsr && now - self.links_changed_at >= QUIET_AFTER {
            true => bounded(config.max_hello_interval.max(config.hello_interval)),
            false => bounded(config.hello_interval),
        }
    }

    pub fn hello_sent(&mut self, now: Instant, interval: Duration) {
        self.load.advance(now);
        self.last_hello = Some(now);
        self.hello_outdated = false;
        self.hello_check_at = Instant::NEVER;
        self.hello_at = now + (interval - jitter(&mut self.rng, interval / 4));
    }

    pub fn is_tc_due(&self, now: Instant) -> bool {
        now >= self.tc_at
    }

    pub fn is_next_tc_fast(&self) -> bool {
        self.fast_tc_due
    }

    /// Has a TC go out early if updates are triggered, and else within the ordinary interval.
    pub fn trigger_tc(&mut self, now: Instant, urgency: Urgency, config: &Config) {
        match config.triggered_updates {
            true => self.hurry_tc(now, urgency, config),
            false => self.unslow_tc(now, config),
        }
    }

    pub fn hurry_tc(&mut self, now: Instant, urgency: Urgency, config: &Config) {
        let least = bounded(config.fast_tc_interval);
        // Route errors tell the sources. A flood for every failure would fail more links.
        let crowded = config.triggered_updates && self.is_busy();
        let (delay, gap) = match urgency {
            Urgency::Failure if crowded => (
                Duration::ZERO,
                least.mul_f64(self.stretch().min(MAX_FAST_TC_STRETCH)),
            ),
            Urgency::Failure => (Duration::ZERO, least),
            Urgency::Reachability => (TC_DELAY + self.jitter(config), least),
            Urgency::Detour => (
                TC_DELAY + self.jitter(config),
                least.mul_f64(self.stretch()),
            ),
        };
        // A Fast TC waits only for the Fast TC before it.
        let last = if urgency == Urgency::Failure && !crowded {
            self.last_fast_tc
        } else {
            self.last_tc
        };
        self.tc_at = self
            .tc_at
            .min((now + delay).max(last.map_or(now, |last| last + gap)));
        self.fast_tc_due |= urgency == Urgency::Failure;
        // One early repeat covers a lost flood, and olsrd uses a link only after its second TC.
        self.tc_gap = if config.triggered_updates {
            least * 2
        } else {
            config.tc_interval
        };
    }

    /// Has the next TC go out within the ordinary interval, for a change that can wait.
    pub fn unslow_tc(&mut self, now: Instant, config: &Config) {
        self.tc_at = self.tc_at.min(now + bounded(config.tc_interval));
    }

    pub fn is_slowed(&self, config: &Config) -> bool {
        self.tc_gap > bounded(config.tc_interval)
    }

    /// A TC that had no neighbour to hear it does not hold up the next.
    pub fn tc_unheard(&mut self) {
        self.last_tc = None;
    }

    /// Plans the next TC, and returns the longest wait for any of the next few.
    pub fn tc_sent(&mut self, now: Instant, config: &Config, may_slow: bool) -> Duration {
        let base = bounded(config.tc_interval);
        let longest = if may_slow {
            bounded(config.max_tc_interval).max(base)
        } else {
            base
        };
        let gap = if self.is_busy() {
            self.tc_gap.max(base)
        } else {
            self.tc_gap
        };
        let gap = bounded(gap).min(longest);
        self.tc_gap = if gap < base {
            base
        } else {
            (gap * 3).min(longest)
        };
        self.last_tc = Some(now);
        if std::mem::take(&mut self.fast_tc_due) {
            self.last_fast_tc = Some(now);
        }
        self.tc_at = now + (gap - jitter(&mut self.rng, gap / 4));
        longest
    }
}
