//! Link state, multipath Dijkstra and on-demand discovery.
//!
//! A [`ControlPlane`] takes datagrams and [`Event`]s and yields datagrams and immutable
//! [`Snapshot`]s of the mesh. A [`PathFinder`] turns a snapshot into source routes. Nothing here
//! does I/O, reads a clock or draws an unseeded random number.

mod config;
mod paths;
mod plane;
mod report;
mod snapshot;

pub use config::{
    Advertise, Config, Dialect, Filter, Handshake, Hysteresis, Limits, LinkCost, OnDemand, Protocol,
};
pub use paths::{Disjoint, Multipath, Path, PathFinder, PathQuery};
pub use plane::{ControlPlane, Event, Outgoing};
pub use report::{LinkReport, LinkState, Problem, Report};
pub use snapshot::{Edge, Link, Node, Route, Snapshot, SnapshotBuilder, UNIT_COST};
