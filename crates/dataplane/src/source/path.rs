//! One path as its source sees it: what was sent on it, and what the destination reports.

use std::hash::BuildHasher;
use std::net::IpAddr;
use std::time::Duration;

use mpolsr_wire::Instant;
use mpolsr_wire::frame::PathReport;
use rustc_hash::FxBuildHasher;

use super::meter::Meter;
use super::proof::Proof;
use crate::window::{Bottleneck, Delay, FRAME, INITIAL, Sample, Window};
use crate::world::Path;

/// Even a trickle asks for feedback this often.
const FEEDBACK_PERIOD: Duration = Duration::from_secs(5);
const BULK_FEEDBACK_PERIOD: Duration = Duration::from_millis(500);
/// A path that was this busy lately asks for feedback many times in a window.
const BUSY_TIME: Duration = Duration::from_secs(1);
const SETBACK_MEMORY: Duration = Duration::from_secs(2);
const CAPACITY_MEMORY: Duration = Duration::from_secs(15);
const SHORTEST_REMINDER: Duration = Duration::from_millis(15);
const SHORTEST_TIMEOUT: Duration = Duration::from_millis(250);

#[derive(Debug)]
pub struct PathState {
    pub nodes: Vec<IpAddr>,
    pub cost: u32,
    pub id: u8,
    /// Stands for the nodes, in probes and in the choice of a flow's path.
    pub fingerprint: u64,
    pub window: Window,
    pub proof: Proof,
    /// Whether it is among the paths that carry a light load.
    pub preferred: bool,
    /// How much later a frame arrives on it than on the quickest path, if it has been measured.
    pub lag: Option<Duration>,
    /// It adds too little for its lag, and gets nothing before this.
    pub shunned_until: Instant,
    /// Since when it has held the others up for too little.
    pub thin_since: Option<Instant>,
    /// How late retransmissions have made its frames: a fading peak, and when that was last renewed.
    setback: (Duration, Instant),
    /// The bytes a second that it carried when it was last surely full, and when that was.
    capacity: Option<(f64, Instant)>,
    pub meter: Meter,
    pub round_trip: Option<Duration>,
    pub loss: Option<f64>,

    created_at: Instant,
    /// The offsets at which feedback was last asked for and last given.
    asked: u32,
    reported: u32,
    received: Option<u32>,
    asked_at: Option<Instant>,
    progress_at: Instant,
    limited_at: Option<Instant>,
}

impl PathState {
    pub fn new(now: Instant, path: Path, id: u8, all_mpolsr: bool) -> Self {
        Self {
            fingerprint: FxBuildHasher.hash_one(&path.nodes),
            nodes: path.nodes,
            cost: path.cost,
            id,
            window: Window::new(now),
            proof: Proof::new(all_mpolsr),
            preferred: true,
            lag: None,
            shunned_until: Instant::ZERO,
            thin_since: None,
            setback: (Duration::ZERO, now),
            capacity: None,
            meter: Meter::default(),
            round_trip: None,
            loss: None,

            created_at: now,
            asked: 0,
            reported: 0,
            received: None,
            asked_at: None,
            progress_at: now,
            limited_at: None,
        }
    }

    #[inline]
    pub fn offset(&self) -> u32 {
        self.meter.bytes as u32
    }

    #[inline]
    fn in_flight(&self) -> usize {
        self.offset().wrapping_sub(self.reported) as usize
    }

    #[inline]
    pub fn has_room(&self) -> bool {
        self.in_flight() < self.window.size()
    }

    /// Whether its window or its bottleneck has been full of late.
    #[inline]
    pub fn is_busy(&self, now: Instant) -> bool {
        self.limited_at.is_some_and(|at| now - at < BUSY_TIME) || self.bottleneck(now).is_some()
    }

    /// The rate of its bottleneck, while that is kept busy.
    #[inline]
    pub fn bottleneck(&self, now: Instant) -> Option<Bottleneck> {
        self.window.bottleneck(now)
    }

    #[inline]
    pub fn capacity(&self, now: Instant) -> Option<f64> {
        self.capacity
            .filter(|&(_, at)| now - at < CAPACITY_MEMORY)
            .map(|(rate, _)| rate)
    }

    pub fn setback(&self, now: Instant) -> Duration {
        let (peak, at) = self.setback;
        if peak.is_zero() {
            peak
        } else {
            peak.mul_f64(1.0 - (now - at).div_duration_f64(SETBACK_MEMORY).min(1.0))
        }
    }

    /// How long other paths' frames wait for this one's, were there no queues.
    #[inline]
    pub fn hold_up(&self, now: Instant) -> Duration {
        let frame_time = self.capacity(now).map_or(0.0, |rate| FRAME as f64 / rate);
        self.lag.unwrap_or_default() + self.setback(now) + Duration::from_secs_f64(frame_time)
    }

    /// How long a frame that left now would wait in the path's queues.
    #[inline]
    pub fn queue(&self, now: Instant) -> Duration {
        self.bottleneck(now).map_or(
            Duration::ZERO,
            |Bottleneck {
                 rate, idle_trip, ..
             }| {
                Duration::from_secs_f64(self.in_flight() as f64 / rate.max(1.0))
                    .saturating_sub(idle_trip)
            },
        )
    }

    /// Whether the frame just counted should ask for feedback. `paced` says if the window binds.
    #[inline]
    pub fn asks_for_feedback(&mut self, now: Instant, paced: bool) -> bool {
        let fills = paced && !self.has_room();
        if fills {
            self.window.limited();
            self.limited_at = Some(now);
            self.progress_at = now;
        }
        let busy = self.is_busy(now) || self.in_flight() > INITIAL * 2 / 3;
        let spacing = (self.window.size() / if busy { 6 } else { 2 }).max(FRAME);
        let since_asked = self.asked_at.map(|at| now - at);
        let period = if self.in_flight() > 64 * FRAME {
            BULK_FEEDBACK_PERIOD
        } else {
            FEEDBACK_PERIOD
        };
        let asks = fills
            || since_asked.is_none_or(|since| since >= period)
            || paced && self.offset().wrapping_sub(self.asked) as usize >= spacing;
        if asks {
            self.asked = self.offset();
            self.asked_at = Some(now);
        }
        asks
    }

    /// Takes the destination's report. `clock` is this node's, in microseconds.
    pub fn take_report(&mut self, now: Instant, clock: u32, report: &PathReport, target: Duration) {
        let age = Duration::from_micros(clock.wrapping_sub(report.timestamp).into());
        let advance = report.offset.wrapping_sub(self.reported) as usize;
        // The identifier may have belonged to another path when that frame left.
        if age > now - self.created_at + Duration::from_micros(1) || advance > self.in_flight() {
            return;
        }
        let received = self.received.replace(report.received);
        let arrived = received.map_or(advance, |before| {
            report.received.wrapping_sub(before) as usize
        });
        let arrived = arrived.min(advance + self.window.size());
        if advance > 0 {
            let weight = (advance as f64 / (256 * FRAME) as f64).clamp(0.02, 0.5);
            let missing = 1.0 - arrived as f64 / advance as f64;
            self.loss = Some(
                self.loss
                    .map_or(missing, |loss| loss + weight * (missing - loss)),
            );
        }
        let setback = Duration::from_micros(u64::from(report.setback) * 64);
        let before = self.setback(now);
        // It rises quickly, but one overflowing buffer is soon forgotten.
        self.setback = (
            if setback > before {
                (before + setback) / 2
            } else {
                (15 * before + setback) / 16
            },
            now,
        );
        self.reported = report.offset;
        self.progress_at = now;
        self.observe_round_trip(
            age.saturating_sub(Duration::from_micros(u64::from(report.age) * 64)),
        );
        let sample = Sample {
            delivered: arrived,
            in_flight: self.in_flight() + advance,
            delay: Delay(report.delay),
            round_trip: age,
        };
        self.window.observe(now, sample, target);
        let rate = self.window.rate().max(FRAME as f64);
        if self
            .bottleneck(now)
            .is_some_and(|known| known.certain_rounds > 0)
        {
            self.capacity = Some((rate, now));
        } else if let Some((capacity, _)) = &mut self.capacity {
            *capacity = capacity.max(rate);
        }
    }

    pub fn observe_round_trip(&mut self, sample: Duration) {
        self.round_trip = Some(
            self.round_trip
                .map_or(sample, |smoothed| (3 * smoothed + sample) / 4),
        );
    }

    /// When a full window's feedback is overdue and should be asked for again.
    pub fn reminder(&self) -> Instant {
        let wait = 2 * self.round_trip.unwrap_or(SHORTEST_TIMEOUT) + SHORTEST_REMINDER;
        self.progress_at.max(self.asked_at.unwrap_or_default()) + wait
    }

    pub fn reminded(&mut self, now: Instant) {
        self.asked_at = Some(now);
    }

    /// When a full window's feedback counts as lost.
    pub fn timeout(&self) -> Instant {
        self.progress_at + (4 * self.round_trip.unwrap_or(SHORTEST_TIMEOUT)).max(SHORTEST_TIMEOUT)
    }

    /// Opens a window whose feedback never came.
    pub fn write_off(&mut self) {
        self.reported = self.offset();
        self.received = None;
        self.window.halve();
    }
}
