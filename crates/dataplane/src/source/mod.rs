//! The sender: flows, and for each destination a route, a backlog and a scheduler.
//!
//! A packet joins a flow and waits in its destination's backlog until the route is valid and a path
//! has room. It gets its number as it leaves, so a drop here leaves no gap.

mod ack_filter;
mod backlog;
mod by_header;
mod by_ip;
mod destination;
mod dispersion;
mod flows;
mod handed_back;
mod hold_down;
mod path;
mod paths;
mod report;
mod route;
mod scheduler;
mod trial;

use std::net::IpAddr;

use mpolsr_wire::Instant;
use mpolsr_wire::ip::Summary;
use mpolsr_wire::lsrr::Probe;
use rustc_hash::FxHashMap;

use crate::context::Context;
use crate::counters::{Count, Reason};
use crate::endpoint::{IDLE_TIME, MAX_ENDPOINTS};
use crate::forward::Forwarder;
use crate::icmp::Problem;
use crate::lsrr::{Blocked, Lsrr};
use crate::pool::Frame;
use crate::report::PathsReport;
use crate::shared::Shared;
use crate::world::{Io, Topology};
use backlog::Class;
use destination::{Destination, Readiness};
use flows::Flows;
use handed_back::HandedBack;

#[derive(Debug)]
pub struct Sender {
    flows: Flows,
    destinations: FxHashMap<IpAddr, Box<Destination>>,
    /// The destinations that have packets or a timer.
    awake: Vec<IpAddr>,
    /// Whether some destination's packets wait for a valid route.
    awaits_route: bool,
    handed_back: HandedBack,
}

/// How far one pass over the destinations has come.
#[derive(Debug, Default)]
pub struct Cursor {
    position: usize,
    /// The destination there was sending IP packets when one was blocked.
    interrupted: bool,
}

impl Sender {
    /// A sender whose flows' identifiers count on from `first_flow`.
    pub fn new(first_flow: u32) -> Self {
        Self {
            flows: Flows::starting_at(first_flow),
            destinations: FxHashMap::default(),
            awake: Vec::new(),
            awaits_route: false,
            handed_back: HandedBack::default(),
        }
    }

    /// Takes a `frame` that holds `packet` and enters the mesh here.
    #[inline]
    pub fn admit(
        &mut self,
        now: Instant,
        mut frame: Frame,
        packet: &Summary,
        cx: &mut Context<impl Topology>,
        io: &mut impl Io,
    ) {
        let (limit, counters) = (cx.shared.config.max_flows, &mut cx.shared.counters);
        let topology = cx.routing.topology();
        let Some(flow) = self.flows.classify(now, packet, limit, topology, counters) else {
            return cx.shared.discard(frame, Reason::FlowLimit);
        };
        (frame.flow_slot, frame.is_sparse) = flow;
        let node = self.resolve(now, &frame, None, cx);
        if cx.routing.is_own(node) {
            // It crossed the mesh as plain IP, to a network that this node announces.
            if self.handed_back.note(frame.bytes(), packet) {
                return cx.shared.discard(frame, Reason::Loop);
            }
            cx.shared.counters.count(Count::Delivered);
            io.deliver(frame.bytes());
            return cx.shared.pool.release(frame);
        }
        cx.shared.counters.count(Count::Originated);
        cx.shared.counters.add(Count::BytesOriginated, frame.len());
        self.enqueue(now, node, frame, cx);
    }

    /// The node that a frame's flow goes to. A node that was lost keeps its flows for as long as
    /// packets may wait, unless it is the one that they may `leave`.
    #[inline]
    fn resolve(
        &mut self,
        now: Instant,
        frame: &Frame,
        leave: Option<IpAddr>,
        cx: &Context<impl Topology>,
    ) -> IpAddr {
        let is_awaited = |node| {
            let to = self.destinations.get(&node).filter(|_| leave != Some(node));
            to.is_some_and(|to| to.was_reached_within(now, cx.shared.config.buffering_time))
        };
        let can_name = |node| match self.destinations.get(&node) {
            Some(to) if to.route.carrier().is_some() => to.names_node(now, cx),
            _ => cx.routing.header_only(&cx.links) || cx.topology().runs_mpolsr(node),
        };
        let (slot, generation) = (frame.flow_slot, cx.routing.generation());
        (self.flows).resolve(slot, generation, cx.topology(), can_name, is_awaited)
    }

    #[inline]
    fn enqueue(
        &mut self,
        now: Instant,
        node: IpAddr,
        frame: Frame,
        cx: &mut Context<impl Topology>,
    ) {
        let has_room = self.destinations.len() < MAX_ENDPOINTS;
        let to = match self.destinations.get_mut(&node) {
            Some(to) => to,
            None if has_room => {
                let new = Box::new(Destination::new(now, node));
                self.destinations.entry(node).or_insert(new)
            }
            None => return cx.shared.discard(frame, Reason::DestinationLimit),
        };
        if to.wake(now) {
            self.awake.push(node);
        }
        let class = Class::of(cx.shared.config.scheduler_of(&frame));
        to.enqueue(now, class, self.flows.id(frame.flow_slot), frame, cx);
    }

    /// Lets the TCP ACKs that wait for `node` go, since another frame leaves for it now.
    pub fn release_acks(&mut self, now: Instant, node: IpAddr) {
        if let Some(to) = self.destinations.get_mut(&node) {
            to.ack_filter.hurry(now);
        }
    }

    /// Begins a pass of [`Self::dispatch`].
    pub fn begin_dispatch(&mut self) -> Cursor {
        self.awaits_route = false;
        Cursor::default()
    }

    /// Moves packets from each backlog onto their paths. It stops at a link that turns out to be
    /// blocked, and is to be called again when that has been dealt with.
    pub fn dispatch(
        &mut self,
        now: Instant,
        cursor: &mut Cursor,
        forwarder: &mut Forwarder,
        lsrr: &mut Lsrr,
        cx: &mut Context<impl Topology>,
        io: &mut impl Io,
    ) -> Result<(), Blocked> {
        while let Some(&node) = self.awake.get(cursor.position) {
            let Some(to) = self.destinations.get_mut(&node) else {
                self.awake.swap_remove(cursor.position);
                continue;
            };
            let readiness = match std::mem::take(&mut cursor.interrupted) {
                true => Readiness::Ip,
                false => to.prepare(now, cx),
            };
            let deadline = match readiness {
                Readiness::Postponed => now,
                Readiness::Header => to.send_by_header(now, &mut self.flows, forwarder, cx, io),
                Readiness::Ip => to
                    .send_by_ip(now, lsrr, cx, io)
                    .inspect_err(|_| cursor.interrupted = true)?,
                Readiness::NoRoute { is_news } => self.await_route(now, node, is_news, cx, io),
            };
            let held = self
                .destinations
                .get(&node)
                .map(|to| to.ack_filter.deadline());
            let deadline = deadline.min(held.unwrap_or(Instant::NEVER));
            cx.shared.timer.wake_at(deadline);
            if deadline != Instant::NEVER {
                cursor.position += 1;
            } else {
                self.awake.swap_remove(cursor.position);
                self.destinations.entry(node).and_modify(|to| to.sleep());
            }
        }
        Ok(())
    }

    /// The link buffer of a source: packets wait while the route to `node` is invalid, unless their
    /// flow has found another node. Says when to come back.
    fn await_route(
        &mut self,
        now: Instant,
        node: IpAddr,
        is_news: bool,
        cx: &mut Context<impl Topology>,
        io: &mut impl Io,
    ) -> Instant {
        let may_wait = cx.shared.config.buffers() || cx.topology().on_demand();
        let is_hopeless = !may_wait || cx.topology().gave_up_on(node);
        let waiting = match self.destinations.get_mut(&node) {
            Some(to) => to.backlog.take_for_review(now, is_news || is_hopeless),
            None => Vec::new(),
        };
        let mut staying = Vec::new();
        for (class, frame) in waiting {
            let owner = self.resolve(now, &frame, Some(node), cx);
            if owner != node && !cx.routing.is_own(owner) {
                self.enqueue(now, owner, frame, cx);
            } else if is_hopeless || now - frame.since >= cx.shared.config.buffering_time {
                cx.send_icmp(now, frame.bytes(), Problem::Unreachable, io);
                let reason = if is_hopeless {
                    Reason::NoRoute
                } else {
                    Reason::BufferTimeout
                };
                cx.shared.discard(frame, reason);
            } else {
                staying.push((class, self.flows.id(frame.flow_slot), frame));
            }
        }
        let Some(backlog) = self.destinations.get_mut(&node).map(|to| &mut to.backlog) else {
            return Instant::NEVER;
        };
        for (class, flow, frame) in staying {
            backlog.push(class, flow, frame);
        }
        self.awaits_route |= !backlog.is_empty();
        backlog.review_deadline()
    }

    /// Takes the `reports` of the node `from` on the paths to it.
    pub fn take_feedback(
        &mut self,
        now: Instant,
        from: IpAddr,
        reports: &[u8],
        shared: &mut Shared,
    ) {
        if let Some(to) = self.destinations.get_mut(&from) {
            to.paths.take_feedback(now, reports, shared);
        }
    }

    /// Takes the echo of an LSRR probe.
    pub fn take_echo(&mut self, now: Instant, probe: Probe, shared: &Shared) {
        if let Some(to) = self.destinations.get_mut(&probe.destination.into()) {
            to.take_echo(probe, shared.clock.at(now));
        }
    }

    /// How packets to `address` at `node` travel, or would.
    pub fn describe(
        &mut self,
        now: Instant,
        node: IpAddr,
        address: IpAddr,
        cx: &mut Context<impl Topology>,
    ) -> PathsReport {
        if let Some(to) = self.destinations.get_mut(&node) {
            return to.describe(now, address, cx);
        }
        let report = Destination::new(now, node).describe(now, address, cx);
        cx.routing.remember(node, None);
        report
    }

    /// Forgets idle destinations and flows, and says whether any remain.
    pub fn sweep(&mut self, now: Instant, cx: &mut Context<impl Topology>) -> bool {
        self.destinations.retain(|&node, to| {
            if to.is_idle_for(now, IDLE_TIME) {
                cx.routing.remember(node, None);
                return false;
            }
            to.paths.end_hold_downs(now, cx.shared.journal.log());
            true
        });
        let config = &cx.shared.config;
        self.flows
            .sweep(now, config.max_flows, config.buffering_time)
            || !self.destinations.is_empty()
    }

    /// Whether some destination has packets or a timer.
    pub fn is_awake(&self) -> bool {
        !self.awake.is_empty()
    }

    pub fn awaits_route(&self) -> bool {
        self.awaits_route
    }

    pub fn flows(&self) -> usize {
        self.flows.len()
    }
}
