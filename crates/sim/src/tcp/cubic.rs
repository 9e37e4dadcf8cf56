//! CUBIC (RFC 9438), with Linux's HyStart to end slow start. Windows are in segments.

use std::time::Duration;

use mpolsr_wire::Instant;

// RFC 9438, sections 4.1 and 4.3.
const BETA: f64 = 0.7;
const C: f64 = 0.4;
const RENO_ALPHA: f64 = 3.0 * (1.0 - BETA) / (1.0 + BETA);
/// RFC 6928.
const INITIAL_WINDOW: f64 = 10.0;

// HyStart's parameters in Linux's tcp_cubic.c.
const HYSTART_WINDOW: f64 = 16.0;
const HYSTART_SAMPLES: u32 = 8;
const ACK_TRAIN_GAP: Duration = Duration::from_millis(2);
const ACK_CUSHION: Duration = Duration::from_millis(1);
const DELAY_RISE: [Duration; 2] = [Duration::from_millis(4), Duration::from_millis(16)];

#[derive(Clone, Copy)]
pub struct Cubic {
    pub window: f64,
    pub threshold: f64,
    /// The window before the last reduction.
    plateau: f64,
    epoch: Option<Epoch>,
    round: Round,
}

/// A stretch of congestion avoidance.
#[derive(Clone, Copy)]
struct Epoch {
    began: Instant,
    /// Seconds until the window is back at the plateau.
    k: f64,
    reno_window: f64,
}

/// One round trip of slow start.
#[derive(Clone, Copy, Default)]
struct Round {
    began: Instant,
    train_until: Instant,
    samples: u32,
    least: Option<Duration>,
}

impl Cubic {
    pub fn new() -> Self {
        Self {
            window: INITIAL_WINDOW,
            threshold: f64::INFINITY,
            plateau: 0.0,
            epoch: None,
            round: Round::default(),
        }
    }

    pub fn grow(&mut self, now: Instant, segments: u32, round_trip: Duration) {
        let segments = f64::from(segments);
        if self.window < self.threshold {
            self.window = (self.window + segments).min(self.threshold);
            return;
        }
        self.plateau = if self.epoch.is_none() {
            self.plateau.max(self.window)
        } else {
            self.plateau
        };
        let epoch = self.epoch.get_or_insert(Epoch {
            began: now,
            k: ((self.plateau - self.window) / C).cbrt(),
            reno_window: self.window,
        });
        epoch.reno_window += RENO_ALPHA * segments / self.window;
        let ahead = (now - epoch.began + round_trip).as_secs_f64() - epoch.k;
        let target = (C * ahead.powi(3) + self.plateau)
            .max(epoch.reno_window)
            .clamp(self.window, 1.5 * self.window);
        self.window += (target - self.window) * (segments / self.window).min(1.0);
    }

    /// Sets the threshold after a loss, with fast convergence (section 4.7).
    pub fn congested(&mut self) {
        let yields = self.window < self.plateau;
        self.plateau = self.window * if yields { (1.0 + BETA) / 2.0 } else { 1.0 };
        self.threshold = (self.window * BETA).max(2.0);
        self.epoch = None;
    }

    pub fn begin_round(&mut self, now: Instant) {
        self.round = Round {
            began: now,
            train_until: now,
            ..Round::default()
        };
    }

    /// Leaves slow start when a train of ACKs fills half the round trip, or the delay rises.
    pub fn sample(&mut self, now: Instant, round_trip: Duration, least: Duration) {
        if self.window >= self.threshold || self.window < HYSTART_WINDOW {
            return;
        }
        let round = &mut self.round;
        if now - round.train_until <= ACK_TRAIN_GAP {
            round.train_until = now;
        }
        round.samples += 1;
        let delay = *round
            .least
            .insert(round.least.map_or(round_trip, |old| old.min(round_trip)));
        let rise = (least / 8).clamp(DELAY_RISE[0], DELAY_RISE[1]);
        if round.train_until - round.began > (least + ACK_CUSHION) / 2
            || (round.samples > HYSTART_SAMPLES && delay > least + rise)
        {
            self.threshold = self.window;
        }
    }
}
