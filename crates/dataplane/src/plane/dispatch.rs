//! Moving packets from a destination's queue onto its paths.

use std::time::Duration;

use mpolsr_wire::Instant;
use mpolsr_wire::frame::{Flags, Kind, Notice};
use mpolsr_wire::ip::{self, Summary};

use super::Dataplane;
use crate::config::Scheduler;
use crate::counters::{Count, Reason};
use crate::icmp::Problem;
use crate::pool::Frame;
use crate::queue::{self, Verdict};
use crate::source::{Carrier, Destination, PathState};
use crate::world::{Event, Io, Topology};

/// How often packets without a route are looked at when nothing changes.
const WAITING_TICK: Duration = Duration::from_millis(100);
const ROUTE_USED_PERIOD: Duration = Duration::from_secs(1);
/// A path is measured with probes when it has carried nothing for this long.
const STANDBY_TIME: Duration = Duration::from_millis(400);

/// How a frame counts on its path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Mode {
    /// Against the path's window.
    Paced,
    /// Only in the path's figures.
    Free,
    /// Not at all, as it bears this other identifier.
    Express(u8),
}

impl<T: Topology> Dataplane<T> {
    pub(super) fn dispatch(&mut self, now: Instant, io: &mut impl Io) {
        self.routes_awaited = false;
        let mut position = 0;
        while let Some(&node) = self.awake.get(position) {
            // Out of the table while it is served, so that both can be changed.
            let Some(mut to) = self.destinations.remove(&node) else {
                self.awake.swap_remove(position);
                continue;
            };
            let deadline = self.serve(now, &mut to, io);
            to.awake = deadline != Instant::NEVER;
            self.wake_at(deadline);
            if to.awake {
                position += 1;
            } else {
                self.awake.swap_remove(position);
            }
            self.destinations.insert(node, to);
        }
    }

    /// Sends what can be sent, and says when to come back.
    fn serve(&mut self, now: Instant, to: &mut Destination, io: &mut impl Io) -> Instant {
        let epoch = to.epoch;
        if !self.refresh(now, to) {
            return now;
        }
        if to.carrier != Carrier::None {
            to.reached_at = Some(to.lost_at.unwrap_or(now));
            if self.topology.on_demand() && to.announce_every(now, ROUTE_USED_PERIOD) {
                self.tell(Event::RouteUsed(to.node));
            }
        }
        match to.carrier {
            Carrier::None => self.wait_for_route(now, to, epoch != to.epoch, io),
            Carrier::Stock(hop) => self.serve_stock(now, to, hop, io),
            Carrier::Header => {
                while let Some(frame) = to.direct.take() {
                    self.send_direct(now, to, frame, io);
                }
                self.send_paced(now, to, io)
            }
        }
    }

    /// The link buffer of a source: packets wait while the route is invalid.
    fn wait_for_route(
        &mut self,
        now: Instant,
        to: &mut Destination,
        changed: bool,
        io: &mut impl Io,
    ) -> Instant {
        let on_demand = self.topology.on_demand();
        let hopeless = !(self.buffers() || on_demand) || self.topology.gave_up_on(to.node);
        if on_demand && to.backlog() > 0 && to.announce_every(now, WAITING_TICK) {
            self.tell(Event::RouteWanted(to.node));
        }
        if changed || hopeless || now >= to.expiry {
            to.expiry = now + WAITING_TICK;
            for queue in [&mut to.direct, &mut to.paced] {
                for frame in queue.take_all() {
                    let node = self.node_of_flow(now, frame.flow_slot);
                    if node != to.node && !self.is_own(node) {
                        self.enqueue(now, node, ip::tos(frame.bytes()), frame);
                    } else if hopeless || now - frame.since >= self.shared.config.buffering_time {
                        self.complain(now, frame.bytes(), Problem::Unreachable, io);
                        self.shared.discard(
                            frame,
                            if hopeless {
                                Reason::NoRoute
                            } else {
                                Reason::BufferTimeout
                            },
                        );
                    } else {
                        queue.push(self.flows[frame.flow_slot].id, frame);
                    }
                }
            }
        }
        self.routes_awaited |= to.backlog() > 0;
        if to.backlog() > 0 {
            to.expiry
        } else {
            Instant::NEVER
        }
    }

    fn send_direct(&mut self, now: Instant, to: &mut Destination, frame: Frame, io: &mut impl Io) {
        let flow = &mut self.flows[frame.flow_slot];
        let numbering = (flow.id, flow.take_number());
        let path = match self.scheduler(ip::tos(frame.bytes())) {
            Scheduler::RoundRobin | Scheduler::Adaptive => to.rotate(|_| true),
            Scheduler::PerFlow => to.path_of_flow(numbering.0, |_| true),
            Scheduler::Backup => None,
            Scheduler::Redundant => {
                if to.paths.len() > 1 {
                    let copy = self.shared.pool.frame(frame.since, frame.bytes(), &[]);
                    self.launch(now, to, 1, copy, numbering, Mode::Free);
                }
                None
            }
        };
        let path = path.unwrap_or(0);
        self.check_size(now, to.paths[path].nodes.len(), &frame, io);
        self.launch(now, to, path, frame, numbering, Mode::Free);
    }

    /// The adaptive scheduler. With one path there is nothing to choose, and no window.
    fn send_paced(&mut self, now: Instant, to: &mut Destination, io: &mut impl Io) -> Instant {
        let (paced, backlog) = (to.paths.len() > 1, to.paced.len());
        let mode = if paced { Mode::Paced } else { Mode::Free };
        while !to.paced.is_empty() {
            let run = if paced {
                to.next_run(now, &self.shared.config, self.shared.contention.is_felt())
            } else {
                Some((0, usize::MAX))
            };
            let Some((path, frames)) = run else { break };
            for _ in 0..frames {
                let Some(frame) = self.dequeue(now, to) else {
                    break;
                };
                let flow = &mut self.flows[frame.flow_slot];
                let numbering = (flow.id, flow.take_number());
                if paced && let Some((quickest, id)) = to.express(now, frame.is_sparse) {
                    self.launch(now, to, quickest, frame, numbering, Mode::Express(id));
                    continue;
                }
                self.check_size(now, to.paths[path].nodes.len(), &frame, io);
                self.launch(now, to, path, frame, numbering, mode);
                if paced && !to.paths[path].has_room() {
                    break;
                }
            }
        }
        if paced && to.probes_are_due(now, backlog - to.paced.len()) {
            self.probe_paths_that(now, to, |path| path.meter.idle_for(now, STANDBY_TIME));
        }
        if to.paced.is_empty() {
            return Instant::NEVER;
        }
        // Feedback may have died with a link, and without it no window opens. The packets that
        // wait meanwhile are not in a traffic jam.
        let is_overdue = |path: &PathState| !path.has_room() && path.reminder() <= now;
        if to.paths.iter().any(is_overdue) {
            to.invalid_until = now;
            self.probe_paths_that(now, to, is_overdue);
        }
        to.timeout()
    }

    /// The next packet that the queue lets through. One dropped here has no number yet, so the
    /// destination does not miss it.
    #[inline]
    fn dequeue(&mut self, now: Instant, to: &mut Destination) -> Option<Frame> {
        let target = queue::target(self.shared.config.queue_target, to.is_opening);
        loop {
            let (mut frame, verdict) = to.paced.pop(now, target)?;
            if verdict == Verdict::Send || frame.since <= to.invalid_until {
                return Some(frame);
            }
            if verdict == Verdict::Congested && ip::mark_congestion(frame.bytes_mut()) {
                self.shared.counters.count(Count::Marked);
                return Some(frame);
            }
            self.shared.discard(frame, Reason::QueueDelay);
        }
    }

    /// A packet too big for its path still goes, in fragments, but TCP is told to send smaller.
    #[inline]
    fn check_size(&mut self, now: Instant, nodes: usize, frame: &Frame, io: &mut impl Io) {
        if nodes <= super::PLANNED_NODES_V6 {
            return;
        }
        let smallest = if self.is_ipv6() {
            super::SMALLEST_MTU_V6
        } else {
            super::SMALLEST_MTU_V4
        };
        let mtu = self.room_beside(nodes).max(smallest);
        if frame.len() > mtu
            && Summary::parse(frame.bytes()).is_ok_and(|packet| packet.protocol == ip::TCP)
        {
            self.complain(now, frame.bytes(), Problem::TooBig { mtu }, io);
        }
    }

    /// Gives a packet its header and hands it to the path's first link.
    #[inline]
    fn launch(
        &mut self,
        now: Instant,
        to: &mut Destination,
        path: usize,
        mut frame: Frame,
        (flow, number): (u32, u32),
        mode: Mode,
    ) {
        let paced = mode == Mode::Paced;
        let waited = frame.since <= to.invalid_until && frame.since < now;
        frame.wrap(Kind::Data, &to.paths[path].nodes);
        let mut header = frame.header_mut();
        header.set_flow(flow, number);
        header.set(Flags::RESTORED, waited);
        header.set(Flags::HOLD, to.last_resort);
        header.set(Flags::PACED, paced);
        if let Mode::Express(id) = mode {
            header.set_path_fields(id, 0, self.clock(now));
            return self.forward(now, frame);
        }
        let path = &mut to.paths[path];
        path.meter.count(now, frame.len());
        let asks = (paced || self.shared.config.link_acks) && path.asks_for_feedback(now, paced);
        let mut header = frame.header_mut();
        header.set(Flags::FEEDBACK, asks);
        header.set_path_fields(path.id, path.offset(), self.clock(now));
        self.forward(now, frame);
    }

    /// Asks for feedback on the paths that `is_due`, with a frame that carries no packet.
    fn probe_paths_that(
        &mut self,
        now: Instant,
        to: &mut Destination,
        is_due: impl Fn(&PathState) -> bool,
    ) {
        for path in to.paths.iter_mut().filter(|path| is_due(path)) {
            path.reminded(now);
            let mut frame = self.notice_frame(now, &path.nodes, Notice::PathProbe);
            let mut header = frame.header_mut();
            header.set(Flags::FEEDBACK, true);
            // It must not overtake the frames whose offset it bears.
            header.set(Flags::PACED, true);
            header.set_path_fields(path.id, path.offset(), self.clock(now));
            self.forward(now, frame);
        }
    }
}
