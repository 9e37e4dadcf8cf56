//! The dataplane of one node. It owns no state itself: it hands input to the owners, passes their
//! outcomes on, and sets the order of their work.

mod input;
mod liveness;

use std::net::IpAddr;

use mpolsr_wire::{Event, Instant};

use crate::config::Config;
use crate::context::Context;
use crate::forward::Forwarder;
use crate::icmp;
use crate::link::{LinkLayer, Reassembly};
use crate::loopback::Loopback;
use crate::lsrr::Lsrr;
use crate::multicast::{Arrivals, Multicast};
use crate::report::{LinkReport, PathsReport, Report};
use crate::routing::Routing;
use crate::shared::Shared;
use crate::sink::Receiver;
use crate::source::Sender;
use crate::world::{Io, Topology};
use liveness::Cause;

/// Moves the packets of one address family through one node.
#[derive(Debug)]
pub struct Dataplane<T> {
    multicast: Multicast,
    arrivals: Arrivals,
    sender: Sender,
    forwarder: Forwarder,
    lsrr: Lsrr,
    receiver: Receiver,
    cx: Context<T>,
    /// The memory for the frame that a compact one stands for.
    expanded: Vec<u8>,
    reassembly: Reassembly,
    polled_at: Instant,
}

impl<T: Topology> Dataplane<T> {
    /// A dataplane without interfaces. `seed` must differ between the lives of a node.
    pub fn new(config: Config, topology: T, seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let (clock_offset, first_flow) = (random.u32(..), random.u32(..));
        Self {
            multicast: Multicast::default(),
            arrivals: Arrivals::default(),
            sender: Sender::new(first_flow),
            forwarder: Forwarder::default(),
            lsrr: Lsrr::default(),
            receiver: Receiver::default(),
            expanded: Vec::new(),
            reassembly: Reassembly::default(),
            polled_at: Instant::ZERO,
            cx: Context {
                routing: Routing::new(topology),
                links: LinkLayer::new(random),
                loopback: Loopback::default(),
                icmp: icmp::Errors::default(),
                shared: Shared::new(config, clock_offset),
            },
        }
    }

    /// Applies new settings and keeps all state.
    pub fn reconfigure(&mut self, now: Instant, config: Config) {
        self.cx.shared.config = config;
        self.view_changed(now);
    }

    /// Says how many bytes the driver's sealing adds to a datagram, if it seals them. A sealed
    /// mesh sends nothing without the header.
    pub fn set_sealing(&mut self, now: Instant, overhead: Option<usize>) {
        self.cx.links.set_sealing(overhead);
        self.view_changed(now);
    }

    /// The mesh as last set.
    pub fn topology(&self) -> &T {
        self.cx.topology()
    }

    /// Changes the view of the mesh.
    pub fn update_topology(&mut self, now: Instant, update: impl FnOnce(&mut T)) {
        self.cx.routing.update(now, update);
        self.view_changed(now);
        self.cx.links.want_survey(now, true, &mut self.cx.shared);
    }

    /// Whether packets or notices wait for the topology to change.
    pub fn awaits_topology(&self) -> bool {
        self.has_waiting_packets() || self.forwarder.owes_news() || self.cx.links.awaits_topology()
    }

    /// The largest packet that the host should hand over.
    pub fn mtu(&self) -> usize {
        self.cx.links.interfaces().host_mtu()
    }

    /// The next news for the control plane.
    pub fn next_event(&mut self) -> Option<Event> {
        self.cx.shared.journal.next_event()
    }

    /// When [`Self::poll`] next has work; possibly in the past.
    pub fn next_deadline(&self) -> Instant {
        self.cx.shared.timer.deadline()
    }

    /// Sends what the input since the last call has made ready, and runs the timers.
    pub fn poll(&mut self, now: Instant, io: &mut impl Io) {
        self.polled_at = now;
        self.cx.shared.timer.begin_poll();
        self.cx.routing.renew_budget();
        if now >= self.cx.shared.timer.sweep_at() {
            self.sweep(now);
        }
        self.run_link_timers(now, io);
        let cx = &mut self.cx;
        cx.links
            .sound(now, cx.routing.topology(), &mut cx.shared, io);
        self.forwarder.review_held(now, &mut self.cx, io);
        self.admit_looped_back(now, io);
        self.relay_multicast(now, io);
        while let Some(feedback) = self.receiver.next_feedback(now, &mut self.cx.shared) {
            self.sender.release_acks(now, feedback.header().last_node());
            self.forwarder.forward(now, feedback, &mut self.cx);
        }
        self.dispatch(now, io);
        self.transmit(now, io);
        (self.receiver).expire(now, &mut self.cx.shared, &mut self.arrivals.tap(io));
        self.end_poll(now);
    }

    /// The links that have carried frames.
    pub fn links(&self, now: Instant) -> Vec<LinkReport> {
        self.cx.links.report(now)
    }

    /// [`Self::report_at`] the last poll.
    pub fn report(&self) -> Report {
        self.report_at(self.polled_at)
    }

    /// Counters, links and recent changes.
    pub fn report_at(&self, now: Instant) -> Report {
        let shared = &self.cx.shared;
        Report {
            counters: shared.counters.counts(),
            drops: shared.counters.drops(),
            flows: self.sender.flows() + self.receiver.flows(),
            buffered_bytes: shared.pool.used() + self.receiver.bytes(),
            links: self.links(now),
            changes: shared.journal.changes(),
        }
    }

    /// How packets to `address` travel, or would. Asking sends nothing.
    pub fn paths(&mut self, now: Instant, address: IpAddr) -> PathsReport {
        let node = self.topology().owner(address);
        let reason = match node {
            Some(node) if !self.cx.routing.is_own(node) => {
                return self.sender.describe(now, node, address, &mut self.cx);
            }
            Some(_) => "the address is this node's own, or announced by it",
            None => "no node has or announces the address",
        };
        PathsReport {
            node,
            carrier: "none",
            reason,
            paths: Vec::new(),
        }
    }

    fn relay_multicast(&mut self, now: Instant, io: &mut impl Io) {
        if !self.arrivals.is_empty() {
            let (multicast, sender) = (&mut self.multicast, &mut self.sender);
            self.arrivals.drain(&mut self.cx, io, |datagram, cx, io| {
                multicast.relay(now, datagram, sender, &mut self.forwarder, cx, io)
            });
        }
    }

    fn dispatch(&mut self, now: Instant, io: &mut impl Io) {
        let mut cursor = self.sender.begin_dispatch();
        loop {
            let (forwarder, lsrr, cx) = (&mut self.forwarder, &mut self.lsrr, &mut self.cx);
            match self
                .sender
                .dispatch(now, &mut cursor, forwarder, lsrr, cx, io)
            {
                Ok(()) => return,
                Err(blocked) => self.blocked(now, blocked),
            }
        }
    }

    /// Data leaves on every link before any acknowledgement does: a relay that dies has then
    /// acknowledged little that it had not passed on.
    fn transmit(&mut self, now: Instant, io: &mut impl Io) {
        let mut nth = 0;
        while let Some(link) = self.cx.links.nth_awake(nth) {
            let sent = self.cx.links.transmit(now, link, &mut self.cx.shared, io);
            for frame in self.cx.links.take_refused(link) {
                let Context {
                    links,
                    routing,
                    shared,
                    ..
                } = &mut self.cx;
                if let Err(frame) =
                    links.enqueue_beside(now, link, frame, routing.topology(), shared)
                {
                    self.forwarder.divert(now, frame, &mut self.cx, io);
                }
                self.cx.shared.timer.wake_at(now);
            }
            if sent.is_err() {
                self.fail(now, link, Cause::Blocked, Vec::new());
            }
            nth += 1;
        }
        self.cx.links.send_acks(now, &mut self.cx.shared, io);
    }

    fn end_poll(&mut self, now: Instant) {
        let eager = self.has_waiting_packets();
        let Context { links, shared, .. } = &mut self.cx;
        let timer = &mut shared.timer;
        timer.wake_at(links.settle(now, eager, &shared.config));
        timer.wake_at(self.forwarder.deadline());
        timer.wake_at(self.receiver.deadline());
        timer.wake_at(timer.sweep_at());
        if !self.arrivals.is_empty() {
            timer.wake_at(now);
        }
        let falls_idle = timer.deadline() == Instant::NEVER;
        shared.journal.log().flush(now, falls_idle);
    }

    /// Expires what is idle. An idle node ends up with no state and no timer.
    fn sweep(&mut self, now: Instant) {
        let sender_remains = self.sender.sweep(now, &mut self.cx);
        self.cx.links.sweep(self.cx.routing.topology());
        self.record_returns(now);
        if self.cx.routing.expire_reports(now) {
            self.view_changed(now);
        }
        let Context {
            routing,
            links,
            shared,
            ..
        } = &mut self.cx;
        links.want_survey(now, false, shared);
        let remains = [
            sender_remains,
            self.receiver.sweep(now, shared.config.max_flows),
            self.forwarder.sweep(now),
            shared.pool.trim() || shared.pool.used() > 0,
            routing.has_reports(),
        ];
        shared.timer.end_sweep(now, remains.contains(&true));
    }

    /// Tells each owner that paths may differ, after a change of the topology or of a link's state.
    fn view_changed(&mut self, now: Instant) {
        let cx = &mut self.cx;
        cx.routing.begin_epoch(&cx.links);
        let any_bridge = cx.links.view_changed(cx.routing.topology());
        self.forwarder.view_changed(now, cx);
        if any_bridge || self.sender.is_awake() || self.forwarder.holds_packets() {
            cx.shared.timer.wake_at(now);
        }
        self.record_returns(now);
    }

    /// Whether packets wait for a route or a link to come back.
    fn has_waiting_packets(&self) -> bool {
        self.sender.awaits_route() || self.forwarder.holds_packets()
    }
}
