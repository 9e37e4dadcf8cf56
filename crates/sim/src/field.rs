//! Nodes on a plane, and the power at which each hears another.

use std::f64::consts::PI;

use fastrand::Rng;
use mpolsr_scenario::{Movement, Point, Propagation, Radio};

use crate::mover::Mover;
use crate::space::Signal;

/// Where the ground's reflection begins to count: 4πh²/λ for antennas 1.5 m high on channel 1.
const CROSSOVER_METRES: f64 = 4.0 * PI * 1.5 * 1.5 / 0.1243;

pub(crate) struct Field {
    movers: Vec<Mover>,
    propagation: Propagation,
    range: f64,
    sense_range: f64,
}

impl Field {
    pub fn new(movement: &Movement, radio: &Radio, nodes: usize, rng: &mut Rng) -> Self {
        Self {
            movers: (0..nodes)
                .map(|node| Mover::new(movement, node, rng.fork()))
                .collect(),
            propagation: radio.propagation,
            range: radio.range,
            sense_range: radio.sense_range(),
        }
    }

    /// Appends every node that senses `sender` at `time`.
    pub fn signals(&mut self, time: f64, sender: usize, out: &mut Vec<Signal>) {
        let here = self.movers[sender].position(time);
        for (node, mover) in self.movers.iter_mut().enumerate() {
            let squared = squared_distance(here, mover.position(time));
            if squared <= self.sense_range * self.sense_range && node != sender {
                let power = power(self.propagation, squared);
                out.push(Signal {
                    node,
                    power,
                    in_range: squared <= self.range * self.range,
                    loss: 0.0,
                });
            }
        }
    }
}

fn squared_distance(a: Point, b: Point) -> f64 {
    (a[0] - b[0]).powi(2) + (a[1] - b[1]).powi(2)
}

/// Only ratios of power matter, so it is given relative to that at one metre.
fn power(propagation: Propagation, squared_distance: f64) -> f64 {
    let free_space = 1.0 / squared_distance.max(1.0);
    match propagation {
        Propagation::Disc => 1.0,
        Propagation::FreeSpace => free_space,
        Propagation::TwoRay => {
            free_space * (CROSSOVER_METRES * CROSSOVER_METRES * free_space).min(1.0)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_ray_loses_6_db_an_octave_nearby_and_12_far_away() {
        let octave = |metres: f64| {
            power(Propagation::TwoRay, metres.powi(2))
                / power(Propagation::TwoRay, (2.0 * metres).powi(2))
        };
        assert!((octave(50.0) - 4.0).abs() < 1e-9);
        assert!((octave(250.0) - 16.0).abs() < 1e-9);
    }
}
