//! One node's way through the field. Time only goes forward, so only the current leg is kept.

use std::sync::Arc;

use fastrand::Rng;

use crate::movement::{Leg, Movement, Point, Waypoints};

/// Where one node is, at times that never go back.
pub struct Mover {
    leg: Leg,
    /// When the next leg begins, in seconds.
    next_leg: f64,
    plan: Plan,
}

enum Plan {
    Scripted { legs: Arc<[Leg]>, index: usize },
    Random { model: Waypoints, rng: Rng },
}

impl Mover {
    /// A mover for each of `nodes`. One seed gives the lab and the simulator one movement.
    pub fn all(movement: &Movement, nodes: usize, seed: u64) -> Vec<Self> {
        let mut rng = Rng::with_seed(seed).fork();
        (0..nodes)
            .map(|node| Self::new(movement, node, rng.fork()))
            .collect()
    }

    fn new(movement: &Movement, node: usize, mut rng: Rng) -> Self {
        match movement {
            Movement::Scripted(nodes) => {
                let legs = nodes[node].clone();
                let (leg, next_leg) = scripted(&legs, 0);
                Self {
                    leg,
                    next_leg,
                    plan: Plan::Scripted { legs, index: 0 },
                }
            }
            &Movement::RandomWaypoint(model) => {
                let leg = first_leg(&model, &mut rng);
                Self {
                    leg,
                    next_leg: leg.arrival + model.pause,
                    plan: Plan::Random { model, rng },
                }
            }
        }
    }

    /// Leaves its plan for good at `time`, and goes to a point: at once, or at a speed.
    pub fn divert(&mut self, time: f64, to: Point, speed: Option<f64>) {
        self.leg = match speed {
            Some(speed) => Leg::towards(time, self.position(time), to, speed),
            None => Leg::rest(time, to),
        };
        self.next_leg = f64::INFINITY;
    }

    /// Where it is so many seconds after the warm-up.
    #[inline]
    pub fn position(&mut self, time: f64) -> Point {
        while time >= self.next_leg {
            self.advance();
        }
        self.leg.position(time)
    }

    fn advance(&mut self) {
        (self.leg, self.next_leg) = match &mut self.plan {
            Plan::Scripted { legs, index } => {
                *index += 1;
                scripted(legs, *index)
            }
            Plan::Random { model, rng } => {
                let leg = random_leg(model, self.next_leg, self.leg.position(self.next_leg), rng);
                (leg, leg.arrival + model.pause)
            }
        };
    }
}

fn scripted(legs: &[Leg], index: usize) -> (Leg, f64) {
    (
        legs[index],
        legs.get(index + 1).map_or(f64::INFINITY, |next| next.start),
    )
}

fn random_point(model: &Waypoints, rng: &mut Rng) -> Point {
    model.area.map(|side| side * rng.f64())
}

fn random_leg(model: &Waypoints, start: f64, from: Point, rng: &mut Rng) -> Leg {
    let [slowest, fastest] = model.speeds;
    let to = random_point(model, rng);
    Leg::towards(start, from, to, slowest + (fastest - slowest) * rng.f64())
}

/// In the steady state an observer meets a leg in proportion to how long it lasts, and at a
/// uniform moment of it.
fn first_leg(model: &Waypoints, rng: &mut Rng) -> Leg {
    let longest = (model.area[0] + model.area[1]) / model.speeds[0] + model.pause;
    loop {
        let mut leg = random_leg(model, 0.0, random_point(model, rng), rng);
        if !model.steady_state {
            return leg;
        }
        let elapsed = longest * rng.f64();
        if elapsed < leg.arrival + model.pause {
            leg.start -= elapsed;
            leg.arrival -= elapsed;
            return leg;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The mean speed of 2000 nodes over the second after `time`.
    fn mean_speed(steady_state: bool, time: f64) -> f64 {
        let model = Waypoints {
            area: [1000.0, 500.0],
            speeds: [1.0, 19.0],
            pause: 0.0,
            steady_state,
        };
        let mut rng = Rng::with_seed(1);
        let metres = (0..2000).map(|node| {
            let mut mover = Mover::new(&Movement::RandomWaypoint(model), node, rng.fork());
            let ([x, y], [next_x, next_y]) = (mover.position(time), mover.position(time + 1.0));
            assert!((0.0..=1000.0).contains(&x) && (0.0..=500.0).contains(&y));
            (next_x - x).hypot(next_y - y)
        });
        metres.sum::<f64>() / 2000.0
    }

    #[test]
    fn a_steady_start_has_no_decay_of_speed() {
        let stationary = 18.0 / 19f64.ln();
        assert!((mean_speed(false, 0.0) - 10.0).abs() < 0.4);
        assert!((mean_speed(false, 3000.0) - stationary).abs() < 0.4);
        assert!((mean_speed(true, 0.0) - stationary).abs() < 0.4);
    }
}
