//! What a control plane is told besides datagrams.

use std::net::IpAddr;

use crate::{Airtime, LinkDelay, Peer};

/// News for a control plane, from the dataplane or the host.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    /// Firm evidence that a link failed. Only new proof of both directions brings it back.
    LinkDown(Peer),
    /// A withdrawn link is acknowledged again, so it is symmetric at once.
    LinkUp(Peer),
    /// Acknowledgements flow, so lost HELLOs must not expire the link; about once a second.
    LinkAlive(Peer),
    /// A link's airtime has been measured.
    LinkAirtime(Peer, Airtime),
    /// A link's round trip has been measured.
    LinkDelay(Peer, LinkDelay),
    /// The neighbour is heard, but nothing sent to its port 6698 is answered; every few seconds.
    /// An acknowledgement ends that.
    LinkClosed(Peer),
    /// The host woke or the carrier came back: say hello at once. The dataplane never says this.
    Greet,
    /// Packets wait for a route to this address.
    RouteWanted(IpAddr),
    /// Traffic flows to this address; about once a second.
    RouteUsed(IpAddr),
    /// This destination received less than was sent to it.
    Shortfall(IpAddr),
    /// A route error about a withdrawn link passed or reached this node.
    LinkReported {
        /// The main address of the node that found the link broken.
        from: IpAddr,
        /// The main address of its neighbour.
        to: IpAddr,
    },
}
