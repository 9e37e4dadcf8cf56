//! The layers that the sender, the forwarder and LSRR stand on.

use std::net::IpAddr;

use mpolsr_wire::Instant;
use mpolsr_wire::ip::Summary;

use crate::counters::Count;
use crate::icmp::{self, Problem};
use crate::link::LinkLayer;
use crate::loopback::Loopback;
use crate::routing::{Avoid, Routing};
use crate::shared::Shared;
use crate::world::{Hop, Io, Path, Query, Topology};

/// Owners that are lent together. None of them knows those that it is lent to.
#[derive(Debug)]
pub struct Context<T> {
    pub routing: Routing<T>,
    pub links: LinkLayer,
    pub loopback: Loopback,
    pub icmp: icmp::Errors,
    pub shared: Shared,
}

impl<T: Topology> Context<T> {
    #[inline]
    pub fn topology(&self) -> &T {
        self.routing.topology()
    }

    /// The cheapest link to a neighbour that has not failed.
    #[inline]
    pub fn hop_to(&self, node: IpAddr) -> Option<Hop> {
        self.routing.hop_to(node, &self.links)
    }

    /// Paths that avoid every link known to have failed.
    pub fn find_paths(&mut self, query: Query) -> Vec<Path> {
        self.routing.find_paths(query, Avoid::All, &self.links)
    }

    /// Tells the sender of `packet` what is wrong with it.
    pub fn send_icmp(&mut self, now: Instant, packet: &[u8], problem: Problem, io: &mut impl Io) {
        let Some(own) = self.routing.own_address() else {
            return;
        };
        let Some(error) = self.icmp.about(now, own, packet, problem) else {
            return;
        };
        self.shared.counters.count(Count::Icmp);
        let to = Summary::parse(&error).map_or(own, |error| error.destination);
        match self.topology().owner(to) {
            Some(owner) if !self.routing.is_own(owner) => {
                self.loopback.push(now, &error, &mut self.shared);
            }
            // A sender that the mesh does not know is this host, or lies behind it.
            _ => io.deliver(&error),
        }
    }
}
