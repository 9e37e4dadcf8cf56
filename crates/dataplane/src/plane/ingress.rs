//! Packets that enter the mesh here: the host's own, and those that its kernel forwards.

use std::net::IpAddr;

use mpolsr_wire::Instant;
use mpolsr_wire::ip::Summary;

use super::Dataplane;
use crate::config::Scheduler;
use crate::counters::{Count, Reason};
use crate::icmp::{self, Problem};
use crate::pool::Frame;
use crate::source::{Carrier, Destination};
use crate::world::{Io, Topology};

const MAX_DESTINATIONS: usize = 4096;
const MAX_OWN_PACKETS: usize = 1024;

impl<T: Topology> Dataplane<T> {
    /// Takes an IP packet from the host: `head` followed by `tail`.
    #[inline]
    pub fn host_packet(&mut self, now: Instant, head: &[u8], tail: &[u8], io: &mut impl Io) {
        self.stir(now);
        let frame = self.shared.pool.frame(now, head, tail);
        self.admit(now, frame, io);
    }

    #[inline]
    pub(super) fn admit(&mut self, now: Instant, frame: Frame, io: &mut impl Io) {
        let Ok(packet) = Summary::parse(frame.bytes()) else {
            return self.shared.discard(frame, Reason::BadPacket);
        };
        if !icmp::is_unicast(packet.destination) || packet.destination.is_ipv6() != self.is_ipv6() {
            return self.shared.discard(frame, Reason::NotUnicast);
        }
        let frame = match packet.has_options() {
            true => self.follow_source_route(now, frame, &packet, io),
            false => Some(frame),
        };
        let Some(mut frame) = frame else { return };
        let (limit, counters) = (self.shared.config.max_flows, &mut self.shared.counters);
        let Some(slot) = self
            .flows
            .classify(now, &packet, limit, &self.topology, counters)
        else {
            return self.shared.discard(frame, Reason::FlowLimit);
        };
        frame.flow_slot = slot;
        frame.is_sparse = self.flows[slot].is_sparse;
        let node = self.node_of_flow(now, slot);
        if self.is_own(node) {
            // It crossed the mesh as plain IP, to a network that this node announces.
            self.shared.counters.count(Count::Delivered);
            io.deliver(frame.bytes());
            return self.shared.pool.release(frame);
        }
        self.shared.counters.count(Count::Originated);
        self.shared
            .counters
            .add(Count::BytesOriginated, frame.len());
        self.enqueue(now, node, packet.tos, frame);
    }

    #[inline]
    pub(super) fn node_of_flow(&mut self, now: Instant, slot: u32) -> IpAddr {
        let (destinations, patience) = (&self.destinations, self.shared.config.buffering_time);
        self.flows
            .resolve(slot, self.generation, &self.topology, |node| {
                destinations
                    .get(&node)
                    .and_then(|to| to.reached_at)
                    .is_some_and(|at| now - at < patience)
            })
    }

    #[inline]
    pub(super) fn scheduler(&self, tos: u8) -> Scheduler {
        let config = &self.shared.config;
        let chosen = config
            .dscp_schedulers
            .iter()
            .find(|(dscp, _)| *dscp == tos >> 2);
        chosen.map_or(config.scheduler, |&(_, scheduler)| scheduler)
    }

    #[inline]
    pub(super) fn enqueue(&mut self, now: Instant, node: IpAddr, tos: u8, frame: Frame) {
        let paced = self.scheduler(tos) == Scheduler::Adaptive;
        // Packets without a route get half of the memory, so they cannot crowd out the others.
        let (half_free, any_free) = (self.memory_below(2), self.memory_below(4));
        let has_room = self.destinations.len() < MAX_DESTINATIONS;
        let to = match self.destinations.get_mut(&node) {
            Some(to) => to,
            None if has_room => self
                .destinations
                .entry(node)
                .or_insert(Box::new(Destination::new(now, node))),
            None => return self.shared.discard(frame, Reason::DestinationLimit),
        };
        to.used_at = now;
        if !std::mem::replace(&mut to.awake, true) {
            self.awake.push(node);
        }
        let invalid = to.carrier == Carrier::None && to.epoch == self.epoch;
        if invalid {
            self.shared.counters.count(Count::Buffered);
        }
        let queue = if paced { &mut to.paced } else { &mut to.direct };
        queue.push(self.flows[frame.flow_slot].id, frame);
        let has_memory = if invalid { half_free } else { any_free };
        if (queue.len() > self.shared.queue_limit() || !has_memory)
            && let Some(victim) = queue.take_from_longest()
        {
            self.shared.discard(victim, Reason::BufferFull);
        }
    }

    /// Tells the sender of `packet` what is wrong with it.
    pub(super) fn complain(
        &mut self,
        now: Instant,
        packet: &[u8],
        problem: Problem,
        io: &mut impl Io,
    ) {
        let Some(own) = self.own_address() else {
            return;
        };
        let Some(error) = self.icmp.about(now, own, packet, problem) else {
            return;
        };
        self.shared.counters.count(Count::Icmp);
        let to = Summary::parse(&error).map_or(own, |error| error.destination);
        // A sender that the mesh does not know is this host, or lies behind it.
        if self
            .topology
            .owner(to)
            .is_none_or(|owner| self.is_own(owner))
        {
            io.deliver(&error);
        } else {
            self.readmit(now, &error);
        }
    }

    /// Has a copy of `packet` enter at the next poll, as if the host had sent it.
    pub(super) fn readmit(&mut self, now: Instant, packet: &[u8]) {
        if self.own_packets.len() == MAX_OWN_PACKETS {
            return self.shared.counters.dropped(Reason::BufferFull);
        }
        self.own_packets
            .push_back(self.shared.pool.frame(now, packet, &[]));
        self.stir(now);
    }
}
