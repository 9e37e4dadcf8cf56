//! Scheduling, forwarding, link buffer, restoration and resequencing.
//!
//! The way of a packet through a [`Dataplane`]:
//!
//! 1. At the source it joins a flow, and waits in its destination's fair queue until a path has
//!    room. It gets the source-route header and its number in the flow as it leaves (`source`).
//! 2. On each link it is numbered again, and kept until the neighbour acknowledges it (`link`).
//! 3. If the link falls silent it is taken back, and repaired, returned or held (`plane::repair`).
//! 4. The destination drops duplicates, restores order and reports on each path (`sink`).
//!
//! Nothing here does I/O or reads a clock: the driver passes the time and an [`Io`], and calls
//! [`Dataplane::poll`] after each batch of input and at [`Dataplane::next_deadline`].

mod broken;
mod config;
mod counters;
mod icmp;
mod link;
mod plane;
mod pool;
mod queue;
mod sink;
mod source;
mod window;
mod world;

pub use config::{Config, Encap, LinkBuffer, LongPath, Scheduler};
pub use plane::{
    Change, ChangeKind, Dataplane, LinkReport, PathReport, PathsReport, Report, Undelivered,
};
pub use world::{Event, Hop, Io, Path, Query, SendError, Topology};
