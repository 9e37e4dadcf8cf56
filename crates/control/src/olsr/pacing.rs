//! When HELLOs and TCs go out: sooner after a change, later when quiet, and never in a storm.
//!
//! Intervals and their jitter are those of RFC 3626 section 3.5, early messages those of its
//! sections 8.5 and 9.3, and the Fast TC is MP-OLSR's. The slowing and the budget are
//! mpolsr's own.

use std::time::Duration;

use fastrand::Rng;
use mpolsr_wire::Instant;

use super::budget::Budget;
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

/// By how much an empty budget lengthens the jitter. Chosen.
const MAX_JITTER_STRETCH: f64 = 16.0;

/// How soon the mesh must hear of a change in our links.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Urgency {
    /// Data is being lost: a Fast TC, without jitter.
    Failure,
    /// It may join or part the mesh.
    Reachability,
    /// Paths get cheaper or dearer.
    Detour,
    /// Periodic messages would do the same in a few seconds.
    Upkeep,
}

impl Urgency {
    /// The share of the budget's burst that may be used before such a message has to wait.
    pub fn allowance(self) -> f64 {
        match self {
            Self::Failure | Self::Reachability => 1.0,
            Self::Detour => 0.75,
            Self::Upkeep => 0.5,
        }
    }
}

#[derive(Debug)]
pub(super) struct Pacing {
    rng: Rng,
    pub budget: Budget,
    hello_at: Instant,
    /// When to look whether an early HELLO has anything new to say.
    hello_check_at: Instant,
    /// The last HELLO no longer tells the truth.
    hello_outdated: bool,
    tc_at: Instant,
    fast_tc_due: bool,
    /// The next TC is to be paid for.
    is_tc_early: bool,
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
            budget: Budget::default(),
            hello_at: now,
            hello_check_at: Instant::NEVER,
            hello_outdated: false,
            tc_at: now,
            fast_tc_due: false,
            is_tc_early: false,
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

    /// When the budget allows a message of this urgency. The published protocols have none.
    pub fn allowed_at(&self, now: Instant, urgency: Urgency, config: &Config) -> Instant {
        match config.triggered_updates {
            true => self.budget.down_to(now, urgency.allowance()),
            false => now,
        }
    }

    pub fn allows(&self, now: Instant, urgency: Urgency, config: &Config) -> bool {
        self.allowed_at(now, urgency, config) <= now
    }

    /// The wait before a forwarded or triggered message. A longer one on a busy channel avoids
    /// collisions, and lets messages share a packet.
    pub fn jitter(&mut self, now: Instant, config: &Config) -> Duration {
        let stretch = if config.triggered_updates {
            (MAX_JITTER_STRETCH * self.budget.used(now).min(1.0).powi(2)).max(1.0)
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
            let allowed = self.allowed_at(now, Urgency::Upkeep, config);
            let earliest = self
                .last_hello
                .map_or(now, |last| allowed.max(last + HELLO_GAP));
            self.hello_check_at = earliest + self.jitter(now, config);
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

    pub fn hello_sent(&mut self, now: Instant, interval: Duration, bytes: usize) {
        if now < self.hello_at {
            self.budget.spend(now, bytes);
        }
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
        // A Fast TC has no jitter, and waits only for the Fast TC before it.
        let (delay, last) = match urgency {
            Urgency::Failure => (Duration::ZERO, self.last_fast_tc),
            _ => (TC_DELAY + self.jitter(now, config), self.last_tc),
        };
        let earliest = self
            .allowed_at(now, urgency, config)
            .max(last.map_or(now, |last| last + least));
        let at = earliest
            .max(now + delay)
            .min(now + bounded(config.tc_interval));
        self.is_tc_early |= at < self.tc_at && at - now < bounded(config.tc_interval);
        self.tc_at = self.tc_at.min(at);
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

    /// Whether the TC that is due comes before its time.
    pub fn is_tc_early(&self) -> bool {
        self.is_tc_early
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
        let gap = if !self.allows(now, Urgency::Upkeep, config) {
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
        self.is_tc_early = gap < base;
        if std::mem::take(&mut self.fast_tc_due) {
            self.last_fast_tc = Some(now);
        }
        self.tc_at = now + (gap - jitter(&mut self.rng, gap / 4));
        longest
    }
}
