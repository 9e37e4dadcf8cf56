//! The scenario format of the lab and the simulator: nodes, links, timed events and flows.
//!
//! A [`Source`] is the text of a file or of a shipped scenario. [`Source::parse`] reads it
//! as written (`file`), then expands shorthands and checks every name (`resolve`, `events`,
//! `flows`) into a [`Scenario`], in which nodes are indices and nothing is left to chance.

mod error;
mod events;
mod file;
mod flows;
mod graph;
mod model;
mod movement;
mod ns2;
mod radio;
mod resolve;
mod source;
mod sweep;
mod topology;

pub use error::Error;
pub use graph::reachable;
pub use model::{
    Action, Event, Family, Flow, Link, Node, NodeId, Overrides, Router, Scenario, Shape,
    ShapeChange, Traffic,
};
pub use movement::{Leg, Movement, Point, Waypoints};
pub use radio::{Modulation, Propagation, Radio};
pub use source::{Source, shipped};
pub use sweep::{Axis, Sweep, fragment};

/// The most nodes in a scenario.
pub const MAX_NODES: usize = 20_000;
/// The most links, the most events (churn expanded) and the most flows in a scenario.
pub const MAX_ITEMS: usize = 1_000_000;

#[cfg(test)]
mod tests;
