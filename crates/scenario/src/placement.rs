//! Turns `[movement]` and the nodes' positions into a [`Movement`].

use std::sync::Arc;

use toml::Spanned;

use crate::directory::Directory;
use crate::error::Fault;
use crate::file::MovementSection;
use crate::model::Scenario;
use crate::movement::{Leg, MAX_METRES, MAX_SPEED, Movement, Point, Waypoints};
use crate::ns2;
use crate::source::Source;

/// Below this the stationary distribution takes too long to sample; at zero there is none.
const MIN_STEADY_SPEED: f64 = 0.01;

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
            let nodes = source.parse_beside(file, ns2::parse)?;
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
    // On the classic radio, links take the place of distance. On any other they filter.
    let by_distance =
        scenario.links.is_empty() || scenario.radio.is_some_and(|radio| !radio.is_classic());
    if scenario.movement.is_none() && by_distance && !standing.is_empty() {
        if standing.len() < nodes
            || !standing
                .as_flattened()
                .iter()
                .all(|axis| axis.abs() <= MAX_METRES)
        {
            return Err(Fault::general(format!(
                "where distance decides who hears whom, every node needs a `position` within {MAX_METRES} m of the origin"
            )));
        }
        let legs = standing
            .into_iter()
            .map(|at| Arc::from([Leg::rest(0.0, at)]));
        scenario.movement = Some(Movement::Scripted(legs.collect()));
    }
    match &scenario.movement {
        None => Ok(()),
        Some(_) if !by_distance => Err(Fault::general(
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
