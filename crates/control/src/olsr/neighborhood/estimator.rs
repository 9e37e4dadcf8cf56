//! How many of a neighbour's packets arrive, from the gaps in their sequence numbers.
//!
//! It is the delivery ratio of ETX (De Couto et al., 2003), as an exponential moving average.

use std::time::Duration;

use mpolsr_wire::Instant;

use crate::Hysteresis;

/// Packets that the average remembers. A new link starts as if half as many had all arrived:
/// judged on its first few, equal links would get very unequal costs. Chosen.
const MEMORY: u8 = 32;
/// A larger step in sequence numbers is a restart or a reordering, as in olsrd.
const LARGEST_GAP: u16 = 256;
/// The published value follows the average only when they differ by this share. Chosen.
const DEAD_BAND: f32 = 0.08;
/// An average above this is published as no loss, which the dead band would never let it reach.
/// Chosen.
const LOSSLESS_ABOVE: f32 = 0.98;

#[derive(Debug)]
pub struct Estimator {
    last_sequence: Option<u16>,
    average: f32,
    samples: u8,
    published: u8,
}

impl Default for Estimator {
    fn default() -> Self {
        Self {
            last_sequence: None,
            average: 1.0,
            samples: MEMORY / 2,
            published: u8::MAX,
        }
    }
}

impl Estimator {
    /// The share received, of 255.
    pub fn lq(&self) -> u8 {
        self.published
    }

    pub fn restart(&mut self) {
        self.last_sequence = None;
    }

    /// Counts a packet, and returns how many were lost before it.
    pub fn packet(&mut self, sequence: u16) -> u16 {
        let step = self
            .last_sequence
            .replace(sequence)
            .map_or(1, |last| sequence.wrapping_sub(last));
        if step == 0 {
            return 0;
        }
        let lost = if step > LARGEST_GAP { 0 } else { step - 1 };
        // On a good link a long gap is an outage, and says little about the link that came back.
        let credible = (2.0 / (self.average * self.average)).round() as u16;
        for _ in 0..lost.min(credible) {
            self.sample(0.0);
        }
        self.sample(1.0);
        let published = f32::from(self.published) / 255.0;
        if self.average > LOSSLESS_ABOVE {
            self.published = u8::MAX;
        } else if (self.average - published).abs() > DEAD_BAND * published {
            self.published = (self.average * 255.0) as u8;
        }
        lost
    }

    fn sample(&mut self, arrived: f32) {
        self.samples = (self.samples + 1).min(MEMORY);
        self.average += (arrived - self.average) / f32::from(self.samples);
    }
}

/// Link hysteresis, RFC 3626 section 14.3.
#[derive(Debug)]
pub struct LinkHysteresis {
    /// L_link_quality and L_link_pending.
    quality: f64,
    pending: bool,
    /// When the next HELLO counts as lost.
    overdue_at: Instant,
    /// Losses that the timer has counted, and that the next gap will show again.
    counted: u16,
}

impl Default for LinkHysteresis {
    fn default() -> Self {
        Self {
            quality: 0.0,
            pending: true,
            overdue_at: Instant::NEVER,
            counted: 0,
        }
    }
}

impl LinkHysteresis {
    pub fn established() -> Self {
        Self {
            quality: 1.0,
            pending: false,
            ..Self::default()
        }
    }

    pub fn is_pending(&self) -> bool {
        self.pending
    }

    pub fn overdue_at(&self) -> Instant {
        self.overdue_at
    }

    pub fn packet(&mut self, now: Instant, lost: u16, interval: Duration, rule: &Hysteresis) {
        for _ in std::mem::take(&mut self.counted)..lost {
            self.step(0.0, rule);
        }
        self.step(1.0, rule);
        self.overdue_at = now + interval * 3 / 2;
    }

    pub fn tick(&mut self, now: Instant, interval: Duration, rule: &Hysteresis) {
        if now >= self.overdue_at {
            self.step(0.0, rule);
            self.counted = self.counted.saturating_add(1);
            self.overdue_at = now + interval;
        }
    }

    fn step(&mut self, arrived: f64, rule: &Hysteresis) {
        self.quality += (arrived - self.quality) * rule.scaling;
        if self.quality > rule.high {
            self.pending = false;
        } else if self.quality < rule.low {
            self.pending = true;
        }
    }
}
