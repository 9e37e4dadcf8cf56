//! Nodes on a plane, and the mean power at which each hears another.

use mpolsr_scenario::{Mover, Point, Propagation, Radio};

/// A signal this far below the noise is left out: 14 dB, so that no fading makes it count.
const NEGLIGIBLE: f64 = 0.04;

pub(crate) struct Field {
    movers: Vec<Mover>,
    radio: Radio,
    /// The squares of the distances up to which a signal is received, and matters at all.
    range: f64,
    reach: f64,
}

impl Field {
    /// Under a link budget, `weakest` and `noise` take the place of the radio's ranges.
    pub fn new(movers: Vec<Mover>, radio: Radio, weakest: f64, noise: f64) -> Self {
        let falls_to = |power: f64| (radio.power_at(1.0) / power).powf(2.0 / radio.budget.exponent);
        let [range, reach] = match radio.propagation {
            Propagation::LogDistance => [weakest, NEGLIGIBLE * noise].map(falls_to),
            _ => [radio.range, radio.sense_range()].map(|metres| metres * metres),
        };
        Self {
            movers,
            radio,
            range,
            reach,
        }
    }

    pub fn divert(&mut self, time: f64, node: usize, to: Point, speed: Option<f64>) {
        self.movers[node].divert(time, to, speed);
    }

    /// Calls `found` with every node that `sender` reaches at `time`, the power there, and
    /// whether that is in range.
    pub fn reach(&mut self, time: f64, sender: usize, mut found: impl FnMut(usize, f64, bool)) {
        let here = self.movers[sender].position(time);
        for (node, mover) in self.movers.iter_mut().enumerate() {
            let there = mover.position(time);
            let squared = (here[0] - there[0]).powi(2) + (here[1] - there[1]).powi(2);
            if squared <= self.reach && node != sender {
                found(node, self.radio.power_at(squared), squared <= self.range);
            }
        }
    }
}
