//! What a link does to packets.

use std::time::Duration;

use mpolsr_text::{Rate, Ratio, Span};

/// What one direction of a link does to packets. The default is a perfect link.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Shape {
    /// The chance that a packet is lost, 0 to 1.
    pub loss: f64,
    /// Its limit in bits a second.
    pub rate: Option<u64>,
    /// The one-way delay.
    pub delay: Duration,
    /// The delay varies evenly by this much either way; packets keep their order.
    pub jitter: Duration,
    /// Larger IP packets vanish without a word.
    pub mtu: Option<usize>,
}

/// New values for some of a link's properties.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ShapeChange {
    /// See [`Shape::loss`].
    pub loss: Option<f64>,
    /// See [`Shape::rate`].
    pub rate: Option<u64>,
    /// See [`Shape::delay`].
    pub delay: Option<Duration>,
    /// See [`Shape::jitter`].
    pub jitter: Option<Duration>,
    /// See [`Shape::mtu`].
    pub mtu: Option<usize>,
}

impl ShapeChange {
    pub(crate) fn written(
        loss: Option<Ratio>,
        rate: Option<Rate>,
        delay: Option<Span>,
        jitter: Option<Span>,
        mtu: Option<usize>,
    ) -> Self {
        Self {
            loss: loss.map(|ratio| ratio.0),
            rate: rate.map(|rate| rate.0),
            delay: delay.map(|span| span.0),
            jitter: jitter.map(|span| span.0),
            mtu,
        }
    }
}

impl Shape {
    /// Takes over the values that `change` has.
    pub fn apply(&mut self, change: &ShapeChange) {
        self.loss = change.loss.unwrap_or(self.loss);
        self.rate = change.rate.or(self.rate);
        self.delay = change.delay.unwrap_or(self.delay);
        self.jitter = change.jitter.unwrap_or(self.jitter);
        self.mtu = change.mtu.or(self.mtu);
    }
}
