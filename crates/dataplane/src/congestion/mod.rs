//! How many bytes may be in flight on a link or a path, and how fast they may leave.
//!
//! | Part | Job | After |
//! |---|---|---|
//! | [`Estimator`] | Queueing delay and delivery rate, for each round trip | LEDBAT, BBR |
//! | [`Controller`] | The congestion window | TCP's slow start, BBR |
//! | [`Pacer`] | Spreads a window over its round trip | QUIC |
//!
//! The aim is a busy bottleneck with a short queue, and the rest of the backlog in our own fair
//! queue, where CoDel shows it to TCP.

mod controller;
mod delay;
mod estimator;
mod pacer;

use std::time::Duration;

use mpolsr_wire::Instant;

use crate::config::Config;
use crate::queue::CodelParameters;
use controller::Controller;
pub use controller::INITIAL_WINDOW;
pub use delay::Delay;

pub use estimator::{BOTTLENECK_LIFETIME, Bottleneck, Estimator, Sample};
pub use pacer::Pacer;

/// The size of a full frame, near enough: Ethernet's MTU.
pub const FRAME: usize = 1500;

/// The queueing delay to aim at.
#[derive(Clone, Copy, Debug)]
pub enum Target {
    /// It is raised by the jitter that is met.
    Steady(Duration),
    /// It allows for jitter already, which on a radio grows with the queue.
    Radio(Duration),
}

impl Target {
    /// That of a link. A radio needs frames to aggregate and serves in bursts, so it gets four times
    /// the setting, as Linux's Wi-Fi stack gives CoDel 20 ms for 5.
    #[inline]
    pub fn of(config: &Config, is_radio: bool) -> Self {
        match is_radio {
            true => Self::Radio(4 * config.queue_target),
            false => Self::Steady(config.queue_target),
        }
    }

    /// The same kind of target, with another delay.
    pub fn map(self, change: impl FnOnce(Duration) -> Duration) -> Self {
        match self {
            Self::Steady(delay) => Self::Steady(change(delay)),
            Self::Radio(delay) => Self::Radio(change(delay)),
        }
    }

    /// The wait in our own queue that counts as congestion. Behind a window in slow start it is one
    /// CoDel interval by default: a drop would slow TCP for seconds on a way that has room. On a long
    /// way the interval is the round trip, and the target a tenth of it (RFC 8289 sections 4.2, 4.3).
    /// A radio's round trip is long only through queues, so it does not count.
    #[inline]
    pub fn for_queue(self, in_slow_start: bool, base_trip: Duration) -> CodelParameters {
        let target = match self {
            Self::Steady(delay) if in_slow_start => delay.saturating_mul(20).max(base_trip),
            Self::Steady(delay) => delay.max(base_trip / 10),
            Self::Radio(delay) => return CodelParameters::new(delay, Duration::ZERO),
        };
        CodelParameters::new(target, base_trip)
    }
}

/// The congestion control of one link or path: an estimator that feeds a controller.
#[derive(Debug)]
pub struct Congestion {
    estimator: Estimator,
    controller: Controller,
}

impl Congestion {
    pub fn new(now: Instant) -> Self {
        Self {
            estimator: Estimator::new(now),
            controller: Controller::new(now),
        }
    }

    #[inline]
    pub fn estimate(&self) -> &Estimator {
        &self.estimator
    }

    /// The bytes that may be in flight.
    #[inline]
    pub fn window(&self) -> usize {
        self.controller.window()
    }

    #[inline]
    pub fn in_slow_start(&self) -> bool {
        self.controller.in_slow_start()
    }

    /// Notes that the window or the pacer held traffic back.
    #[inline]
    pub fn on_limited(&mut self) {
        self.estimator.on_limited();
    }

    pub fn on_loss(&mut self, bytes: usize) {
        self.estimator.on_loss(bytes);
    }

    /// Notes that nothing in flight will be heard of again.
    pub fn on_timeout(&mut self) {
        self.controller.halve();
    }

    /// Takes a sample, and gives the queueing delay that it met.
    pub fn on_sample(&mut self, now: Instant, sample: Sample, target: Target) -> Duration {
        let queue = self.estimator.on_sample(now, &sample);
        let target = match target {
            Target::Steady(delay) => delay + self.estimator.jitter_allowance(),
            Target::Radio(delay) => delay,
        };
        self.controller
            .on_sample(&sample, queue < target, self.estimator.lost_in_round());
        let Some(round) = self.estimator.end_round(now, &sample, queue) else {
            return queue;
        };
        // A choice: a long round trip varies more, and a sixteenth more adds little to it.
        let target = target + round.base_trip / 16;
        if self.controller.shrinks_in_vain(&round, target) {
            self.estimator.forget_base_delay();
        }
        self.controller.on_round(now, &round, target);
        queue
    }
}

#[cfg(test)]
mod tests;
