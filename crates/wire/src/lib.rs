//! OLSR messages, the source-route header and the LSRR option: bytes in, values out.
//!
//! Also the few types that every layer shares: [`Instant`], [`Peer`], [`Port`] and [`Event`].

mod airtime;
mod event;
pub mod frame;
pub mod ip;
mod link;
pub mod lsrr;
mod metrics;
pub mod multicast;
pub mod olsr;
pub mod ondemand;
mod time;

pub use airtime::Airtime;
pub use event::Event;
pub use link::{Interface, InterfaceId, Peer, Port};
pub use metrics::{LinkDelay, LinkMetrics};
pub use time::Instant;
