//! Where nodes are, and how they move.

use std::sync::Arc;

pub(crate) const MAX_METRES: f64 = 1e7;
pub(crate) const MAX_SPEED: f64 = 1e4;

/// X and Y in metres.
pub type Point = [f64; 2];

/// Where the nodes are.
#[derive(Clone, Debug, PartialEq)]
pub enum Movement {
    /// Each node's legs in order of time, the first at time zero.
    Scripted(Vec<Arc<[Leg]>>),
    /// Drawn from the run's seed.
    RandomWaypoint(Waypoints),
}

/// The random waypoint model.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Waypoints {
    /// The width and height of the field.
    pub area: Point,
    /// Each leg's speed is uniform between these, in metres a second.
    pub speeds: [f64; 2],
    /// Seconds of rest at each waypoint.
    pub pause: f64,
    /// Whether nodes start as if they had been moving for ever.
    pub steady_state: bool,
}

/// A straight run at one speed, and the rest that follows it. Times are in seconds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Leg {
    /// When it begins.
    pub start: f64,
    /// When the node arrives.
    pub arrival: f64,
    from: Point,
    velocity: Point,
}

impl Leg {
    /// Standing still.
    pub fn rest(start: f64, at: Point) -> Self {
        Self {
            start,
            arrival: start,
            from: at,
            velocity: [0.0; 2],
        }
    }

    /// At a speed of zero the node stays, and never arrives.
    pub fn towards(start: f64, from: Point, to: Point, speed: f64) -> Self {
        let way = [to[0] - from[0], to[1] - from[1]];
        let length = (way[0] * way[0] + way[1] * way[1]).sqrt();
        if length == 0.0 {
            return Self::rest(start, from);
        }
        Self {
            start,
            // A speed of -0 passes every test for one that is not negative.
            arrival: start + length / speed.abs(),
            from,
            velocity: way.map(|axis| axis / length * speed),
        }
    }

    /// Where the node is at `time`, from the leg's start on.
    #[inline]
    pub fn position(&self, time: f64) -> Point {
        let elapsed = time.min(self.arrival) - self.start;
        [
            self.from[0] + self.velocity[0] * elapsed,
            self.from[1] + self.velocity[1] * elapsed,
        ]
    }
}
