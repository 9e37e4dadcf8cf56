//! OLSR packets (RFC 3626), olsrd's link-quality messages, and mpolsr's additions.
//!
//! [`Packet`] frames messages without copying, so that a duplicate costs no more than its header.
//! The bodies decode to values, and encode to as many parts as the room requires.

mod announce;
pub(crate) mod fields;
mod hello;
mod marker;
mod name;
mod packet;
mod quality;
mod tc;
#[cfg(test)]
mod tests;
mod unicast;

pub use announce::{Groups, Hna, Mid};
pub use fields::{Error, Family};
pub use hello::{Hello, HelloEntry, LinkType, NeighborType};
pub use marker::{Beacon, Marker, MetricList, Offers};
pub use name::{HostName, HostNames};
pub use packet::{Header, Message, Messages, Packet, Time, kind};
pub use quality::Quality;
pub use tc::Tc;
pub use unicast::{Greeting, Mirror, Unicast};
