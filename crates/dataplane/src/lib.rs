//! Scheduling, forwarding, link buffer, restoration and resequencing.
//!
//! The way of a packet through a [`Dataplane`]:
//!
//! 1. At the source it joins a flow, and waits in its destination's fair queue until a path has
//!    room. It gets the source-route header and its number in the flow as it leaves (`source`).
//! 2. On each link it is numbered again, and kept until the neighbour acknowledges it (`link`).
//! 3. If the link falls silent it is taken back, and repaired, returned or held (`forward`).
//! 4. The destination drops duplicates, restores order and reports on each path (`sink`).
//!
//! Each part of the state has one owner. An owner calls only those below it in this table; what
//! must go up is returned as an outcome, which `plane` passes on.
//!
//! | Module | Owner | State |
//! |---|---|---|
//! | `multicast` | `Multicast` | Trees, and the packets that have come through the tunnel |
//! | `source` | `Sender` | Flows; each destination's route, paths, backlog and scheduler |
//! | `sink` | `Receiver` | The resequencer, and the feedback that is owed |
//! | `forward` | `Forwarder` | Held packets, their alternatives, who has been told of a break |
//! | `lsrr` | `Lsrr` | Source routing across plain OLSR nodes |
//! | `routing` | `Routing` | The topology, the links to avoid, the budget of path computations |
//! | `link` | `LinkLayer` | Links and interfaces |
//! | `congestion` | `Congestion`, `Pacer` | The estimates and the window of one link or path |
//!
//! A constant's comment gives its origin. One that is called a choice comes from no standard and
//! no derivation, and its comment says what it trades.
//!
//! Nothing here does I/O or reads a clock: the driver passes the time and an [`Io`], and calls
//! [`Dataplane::poll`] after each batch of input and at [`Dataplane::next_deadline`].

mod config;
mod congestion;
mod context;
mod counters;
mod endpoint;
mod fading;
mod forward;
mod icmp;
mod journal;
mod link;
mod loopback;
mod lsrr;
mod meter;
mod multicast;
mod plane;
mod pool;
mod queue;
mod rate_limit;
mod report;
mod routing;
mod shared;
mod sink;
mod source;
mod world;

pub use config::{Config, Encap, LinkBuffer, LongPath, Scheduler};
pub use mpolsr_wire::Event;
pub use plane::Dataplane;
pub use report::{Change, ChangeKind, LinkReport, PathReport, PathsReport, Report};
pub use world::{Hop, Io, Path, Query, SendError, Topology, Undelivered};
