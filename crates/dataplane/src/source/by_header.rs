//! Sending a destination's packets behind the source-route header.

use std::time::Duration;

use mpolsr_wire::Instant;
use mpolsr_wire::frame::{Flags, Kind, Notice};

use super::destination::Destination;
use super::flows::{Flows, Numbering};
use super::path::{PathState, Status};
use crate::congestion::Target;
use crate::context::Context;
use crate::forward::Forwarder;
use crate::pool::Frame;
use crate::shared::{Purpose, Shared};
use crate::world::{Io, Topology};

/// A path is measured with probes when it has carried nothing for this long: a little under the
/// gap between them.
const STANDBY_TIME: Duration = Duration::from_millis(400);

/// How a frame counts on its path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Mode {
    /// Against the path's window.
    Paced,
    /// Only in the path's figures.
    Free,
    /// Not at all: it is of a sparse flow, and bears this identifier that no path has.
    Sparse(u8),
}

impl Destination {
    /// Sends what can be sent, and says when to come back.
    pub fn send_by_header(
        &mut self,
        now: Instant,
        flows: &mut Flows,
        forwarder: &mut Forwarder,
        cx: &mut Context<impl Topology>,
        io: &mut impl Io,
    ) -> Instant {
        self.send_direct(now, flows, forwarder, cx, io);
        let waiting = self.backlog.paced_len();
        self.send_paced(now, flows, forwarder, cx, io);
        let left = self.backlog.paced_len();
        if self.paths.are_paced() && self.scheduler.probes_are_due(now, waiting - left) {
            let stands_by = |path: &PathState| {
                path.status() != Status::Reserve && path.meter().idle_for(now, STANDBY_TIME)
            };
            self.probe_paths(now, stands_by, forwarder, cx);
        }
        if left == 0 {
            return Instant::NEVER;
        }
        // Feedback may have died with a link, and without it no window opens.
        let is_overdue = |path: &PathState| {
            path.status() != Status::Reserve && !path.has_room() && path.probe_deadline() <= now
        };
        if self.paths.iter().any(is_overdue) {
            self.backlog.note_stall(now);
            self.probe_paths(now, is_overdue, forwarder, cx);
        }
        let deadline = self.paths.deadline();
        debug_assert!(deadline < Instant::NEVER, "packets wait for nothing");
        deadline
    }

    /// The schedulers that heed no window.
    fn send_direct(
        &mut self,
        now: Instant,
        flows: &mut Flows,
        forwarder: &mut Forwarder,
        cx: &mut Context<impl Topology>,
        io: &mut impl Io,
    ) {
        while let Some(mut frame) = self.backlog.take_direct() {
            let numbering = flows.next_number(frame.flow_slot);
            let scheduler = cx.shared.config.scheduler_of(&frame);
            let (path, second) = self
                .scheduler
                .choose(scheduler, &self.paths, numbering.flow);
            if let Some(second) = second
                && let copy = cx.shared.pool.frame(frame.since, frame.bytes(), &[])
                && let Some(mut copy) = cx.shared.keep(copy, Purpose::Sending)
            {
                self.encapsulate(now, &mut copy, second, numbering, Mode::Free, &cx.shared);
                forwarder.forward(now, copy, cx);
            }
            self.encapsulate(now, &mut frame, path, numbering, Mode::Free, &cx.shared);
            cx.check_size(now, &frame, io);
            forwarder.forward(now, frame, cx);
        }
    }

    /// The adaptive scheduler. With one path there is nothing to choose, and no window.
    fn send_paced(
        &mut self,
        now: Instant,
        flows: &mut Flows,
        forwarder: &mut Forwarder,
        cx: &mut Context<impl Topology>,
        io: &mut impl Io,
    ) {
        let paced = self.paths.are_paced();
        let codel = Target::of(&cx.shared.config, self.paths.takes_airtime())
            .for_queue(self.paths.in_slow_start(), self.paths.base_trip());
        while let Some((path, frames)) = self.next_run(now, cx) {
            for _ in 0..frames {
                let Some(mut frame) = self.backlog.take_paced(now, codel, &mut cx.shared) else {
                    break;
                };
                let numbering = flows.next_number(frame.flow_slot);
                let bypass =
                    paced.then(|| self.scheduler.bypass(now, &self.paths, frame.is_sparse));
                let (way, mode) = match bypass {
                    Some(Some((quickest, id))) => (quickest, Mode::Sparse(id)),
                    Some(None) => (path, Mode::Paced),
                    None => (path, Mode::Free),
                };
                self.encapsulate(now, &mut frame, way, numbering, mode, &cx.shared);
                cx.check_size(now, &frame, io);
                forwarder.forward(now, frame, cx);
                if paced && !self.paths[path].has_room() {
                    break;
                }
            }
        }
    }

    /// The path for the next paced packets, if any wait and may go, and how many it takes.
    #[inline]
    fn next_run(&mut self, now: Instant, cx: &Context<impl Topology>) -> Option<(usize, usize)> {
        if self.backlog.paced_len() == 0 {
            return None;
        }
        if !self.paths.are_paced() {
            let only = self.paths.iter().position(PathState::is_active);
            return Some((only.unwrap_or(0), usize::MAX));
        }
        self.paths.expire_feedback(now);
        self.scheduler.next_run(now, &self.paths, &cx.shared.config)
    }

    /// Gives a packet the header of a path, and counts it there.
    #[inline]
    fn encapsulate(
        &mut self,
        now: Instant,
        frame: &mut Frame,
        path: usize,
        Numbering { flow, number }: Numbering,
        mode: Mode,
        shared: &Shared,
    ) {
        let (path, paced) = (&mut self.paths[path], mode == Mode::Paced);
        let was_stalled = self.backlog.was_stalled(now, frame);
        frame.wrap(Kind::Data, path.nodes());
        let (id, offset, asks) = if let Mode::Sparse(id) = mode {
            (id, 0, false)
        } else {
            path.count(now, frame.len());
            let asks = (paced || shared.config.link_acks) && path.asks_for_feedback(now, paced);
            (path.id(), path.offset(), asks)
        };
        let mut header = frame.header_mut();
        header.set_flow(flow, number);
        header.set(Flags::RESTORED, was_stalled);
        header.set(Flags::HOLD, self.route.is_last_resort());
        header.set(Flags::PACED, paced);
        header.set(Flags::FEEDBACK, asks);
        header.set_path_fields(id, offset, shared.clock.at(now));
    }

    /// Asks for feedback on each path that `is_due`, with a frame that carries no packet.
    fn probe_paths(
        &mut self,
        now: Instant,
        is_due: impl Fn(&PathState) -> bool,
        forwarder: &mut Forwarder,
        cx: &mut Context<impl Topology>,
    ) {
        for path in self.paths.iter_mut().filter(|path| is_due(path)) {
            path.note_probe(now);
            let frame = cx.shared.pool.notice(now, path.nodes(), Notice::PathProbe);
            let Some(mut frame) = cx.shared.keep(frame, Purpose::Notice) else {
                continue;
            };
            let mut header = frame.header_mut();
            // As a paced frame it cannot overtake those whose offset it bears.
            header.set(Flags::FEEDBACK | Flags::PACED, true);
            header.set_path_fields(path.id(), path.offset(), cx.shared.clock.at(now));
            forwarder.forward(now, frame, cx);
        }
    }
}
