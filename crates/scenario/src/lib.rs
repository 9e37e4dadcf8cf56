//! The scenario format of the lab and the simulator: nodes, links, timed events and flows.
//!
//! A [`Source`] is the text of a file or of a shipped scenario. [`Source::parse`] reads it
//! as written (`file`), then expands shorthands and checks every name (`resolve`, and a
//! module for each kind of table) into a [`Scenario`], in which nodes are indices and nothing is left to chance.

mod action;
mod addressing;
mod directory;
mod error;
mod events;
mod file;
mod flows;
mod graph;
mod interface;
mod links;
mod model;
mod modulation;
mod movement;
mod mover;
mod network;
mod nodes;
mod ns2;
mod placement;
mod radio;
mod resolve;
mod routes;
mod sample;
mod shape;
mod source;
mod sweep;
mod topology;

pub use action::{Action, Event, LinkChange, LinkEvent};
pub use error::Error;
pub use graph::reachable;
pub use interface::{Interface, Segment};
pub use model::{
    Cable, Family, Flow, Link, Node, Overrides, Router, Scenario, StaticRoute, Traffic,
};
pub use modulation::{Modulation, Standard};
pub use movement::{Leg, Movement, Point, Waypoints};
pub use mover::Mover;
pub use network::NextHop;
pub use radio::{LinkBudget, Propagation, Radio};
pub use shape::{Shape, ShapeChange};
pub use source::{Source, shipped};
pub use sweep::{Axis, Sweep, fragment};

/// An index into [`Scenario::nodes`].
pub type NodeId = usize;

/// The most nodes in a scenario.
pub const MAX_NODES: usize = 20_000;
/// The most interfaces of a node.
pub const MAX_INTERFACES: usize = 32;
/// The most links, the most cables, the most events (churn expanded) and the most flows in a scenario.
pub const MAX_ITEMS: usize = 1_000_000;

#[cfg(test)]
mod tests;
