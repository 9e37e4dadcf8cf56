//! The layers that the sender, the forwarder and LSRR stand on.

use std::net::IpAddr;

use mpolsr_wire::Instant;
use mpolsr_wire::ip::{self, Summary};

use crate::counters::Count;
use crate::icmp::{self, Problem};
use crate::link::LinkLayer;
use crate::loopback::Loopback;
use crate::pool::Frame;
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

    /// A frame too large for its next link still goes, in pieces, but TCP is told to send smaller. A
    /// repair lengthens the header only for a moment.
    #[inline]
    pub fn check_size(&mut self, now: Instant, frame: &Frame, io: &mut impl Io) {
        if let Some(mtu) = self.mtu_short_of(now, frame)
            && frame.header().repairs() == 0
            && Summary::parse(frame.payload()).is_ok_and(|packet| packet.protocol == ip::TCP)
        {
            self.send_icmp(now, frame.payload(), Problem::TooBig { mtu }, io);
        }
    }

    /// The largest packet that the next link of `frame` carries whole, if its own is larger.
    #[inline]
    pub fn mtu_short_of(&mut self, now: Instant, frame: &Frame) -> Option<usize> {
        let room = self
            .links
            .room_short_of(now, frame, self.routing.topology())?;
        let nodes = frame.header().node_count();
        let mtu = self.links.interfaces().mtu_beside(room, nodes);
        (mtu < frame.payload().len()).then_some(mtu)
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
