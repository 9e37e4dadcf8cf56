//! Link state, multipath Dijkstra and on-demand discovery.
//!
//! A [`ControlPlane`] takes datagrams and [`Event`]s and yields datagrams and immutable
//! [`Snapshot`]s of the mesh. A [`PathFinder`] turns a snapshot into source routes. Nothing here
//! does I/O, reads a clock or draws an unseeded random number.

mod config;
mod identity;
mod olsr;
mod ondemand;
mod paths;
mod plane;
mod rate;
mod report;
mod snapshot;
mod stats;
mod tree;

pub use config::{
    Advertise, Config, Dialect, Filter, Handshake, Hysteresis, Limits, LinkCost, OnDemand, Protocol,
};
pub use paths::{Disjoint, Multipath, Path, PathFinder, PathQuery};
pub use plane::{ControlPlane, Event, Outgoing};
pub use report::{LinkReport, LinkState, Problem, Report};
pub use snapshot::{Edge, Link, Node, Route, Snapshot, SnapshotBuilder, UNIT_COST};

/// A control plane of the configured protocol, silent until it is given an interface.
/// The seed must differ from run to run of a real node: it is how others notice a restart.
pub fn new(config: Config, seed: u64, now: mpolsr_wire::Instant) -> Box<dyn ControlPlane> {
    match config.protocol {
        Protocol::Olsr => Box::new(olsr::Olsr::new(config, seed, now)),
        Protocol::SmpDsr | Protocol::Dsr => Box::new(ondemand::Dsr::new(config, seed)),
    }
}
