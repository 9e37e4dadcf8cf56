//! The `[movement]` section: where the simulator's nodes are, and how they move.

use std::path::PathBuf;
use std::sync::Arc;

use mpolsr_text::Span;
use serde::Deserialize;
use toml::Spanned;

use crate::error::Fault;
use crate::resolve::Directory;
use crate::{Scenario, Source};

pub(crate) const MAX_METRES: f64 = 1e7;
pub(crate) const MAX_SPEED: f64 = 1e4;
/// Below this the stationary distribution takes too long to sample; at zero there is none.
const MIN_STEADY_SPEED: f64 = 0.01;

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
            arrival: start + length / speed,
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

/// The section as it is written.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct MovementSection {
    file: Option<PathBuf>,
    area: Option<Point>,
    speed: Option<f64>,
    min_speed: Option<f64>,
    pause: Option<Span>,
    steady_state: Option<bool>,
}

/// Reads the section. A file declares its nodes, unless `nodes` has.
pub(crate) fn resolve(
    place: &Spanned<MovementSection>,
    source: &Source,
    names: &mut Directory,
) -> Result<Movement, Fault> {
    let section = place.get_ref();
    let random = section.speed.or(section.min_speed).is_some()
        || section.pause.is_some()
        || section.steady_state.is_some();
    match (&section.file, section.area) {
        (Some(file), None) if !random => {
            let nodes = source.parse_beside(file, crate::ns2::parse)?;
            if names.is_empty() {
                (0..nodes.len())
                    .try_for_each(|node| names.declare(&node.to_string(), place).map(drop))?;
            }
            Ok(Movement::Scripted(
                nodes.into_iter().map(Arc::from).collect(),
            ))
        }
        (None, Some(area)) => section
            .waypoints(area)
            .map(Movement::RandomWaypoint)
            .map_err(|cause| Fault::at(place, cause)),
        _ => Err(Fault::at(
            place,
            "[movement] takes either a `file`, or an `area` with `speed` and `pause`",
        )),
    }
}

/// Makes fixed positions a movement too, and checks that one thing decides who hears whom.
pub(crate) fn settle(scenario: &mut Scenario) -> Result<(), Fault> {
    let nodes = scenario.nodes.len();
    let standing: Vec<Point> = scenario
        .nodes
        .iter()
        .filter_map(|node| node.position)
        .collect();
    if scenario.movement.is_none() && scenario.links.is_empty() && !standing.is_empty() {
        if standing.len() < nodes
            || !standing
                .as_flattened()
                .iter()
                .all(|axis| axis.abs() <= MAX_METRES)
        {
            return Err(Fault::general(format!(
                "without links, every node needs a `position` within {MAX_METRES} m of the origin"
            )));
        }
        let legs = standing
            .into_iter()
            .map(|at| Arc::from([Leg::rest(0.0, at)]));
        scenario.movement = Some(Movement::Scripted(legs.collect()));
    }
    match &scenario.movement {
        None => Ok(()),
        Some(_) if !scenario.links.is_empty() => Err(Fault::general(
            "with [movement], distance decides who hears whom: remove the links",
        )),
        Some(Movement::Scripted(placed)) if placed.len() != nodes => Err(Fault::general(format!(
            "the movement file has {} nodes and `nodes` has {nodes}; leave `nodes` out to take the file's",
            placed.len()
        ))),
        Some(_) => {
            scenario.radio.get_or_insert_default();
            Ok(())
        }
    }
}

impl MovementSection {
    fn waypoints(&self, area: Point) -> Result<Waypoints, String> {
        let fastest = self.speed.unwrap_or(0.0);
        let slowest = self.min_speed.unwrap_or(fastest);
        let steady_state = self.steady_state.unwrap_or(false);
        if !area.iter().all(|side| (1.0..=MAX_METRES).contains(side)) {
            return Err(format!(
                "each side of `area` must be from 1 to {MAX_METRES} m"
            ));
        }
        if !(0.0..=MAX_SPEED).contains(&fastest) || !(0.0..=fastest).contains(&slowest) {
            return Err(format!(
                "`speed` must be from 0 to {MAX_SPEED} m/s, and `min-speed` from 0 to `speed`"
            ));
        }
        if steady_state && slowest < MIN_STEADY_SPEED {
            return Err(format!(
                "`steady-state` needs a `min-speed` of at least {MIN_STEADY_SPEED}"
            ));
        }
        let pause = self.pause.unwrap_or_default().0.as_secs_f64();
        Ok(Waypoints {
            area,
            speeds: [slowest, fastest],
            pause,
            steady_state,
        })
    }
}
