//! The forwarder: frames go on along their source route, and are recovered when its next link is gone.
//!
//! [`decide`] says whether an undelivered packet is repaired, returned or held, and its source is
//! sent a Route Error. A notice that is undelivered itself causes no further one, so the calls
//! here run one way: from packets to notices to the link layer.

mod decision;
mod held;
mod informed;
mod repair;

use std::net::IpAddr;

use mpolsr_wire::frame::{Flags, LinkReport, Notice};
use mpolsr_wire::ip::{self, Summary};
use mpolsr_wire::{Event, Instant};

use crate::config::LinkBuffer;
use crate::context::Context;
use crate::counters::{Count, Reason};
use crate::icmp::Problem;
use crate::pool::Frame;
use crate::shared::Purpose;
use crate::world::{Io, Query, Topology};
use decision::{Action, Alternative, Role, Situation, decide};
use held::Held;
pub use held::REVIEW_PERIOD;
use informed::Informed;
use repair::Alternatives;
pub use repair::broken_link;

/// A packet that a failed link did not get across.
#[derive(Debug)]
pub enum UndeliveredPacket {
    Frame(Frame),
    Ip(Vec<u8>),
}

#[derive(Debug, Default)]
pub struct Forwarder {
    held: Held,
    alternatives: Alternatives,
    informed: Informed,
}

/// Packets.
impl Forwarder {
    /// Takes a frame that came from a neighbour and does not end here.
    #[inline]
    pub fn relay(
        &mut self,
        now: Instant,
        datagram: &[u8],
        cx: &mut Context<impl Topology>,
        io: &mut impl Io,
    ) -> Result<(), Reason> {
        if !cx.shared.has_memory(Purpose::Sending) {
            return Err(Reason::BufferFull);
        }
        let mut frame = cx.shared.pool.frame(now, datagram, &[]);
        let header = frame.header();
        if header.has(Flags::RETURNING) {
            if header.position() + 1 == header.node_count() {
                repair::restart(&mut frame);
            }
        } else if !header.is_notice() && !header.payload().is_empty() {
            if ip::decrement_ttl(frame.payload_mut()) {
                cx.shared.counters.forwarded(frame.payload().len());
            } else {
                cx.shared.counters.dropped(Reason::TtlExpired);
                cx.send_icmp(now, frame.payload(), Problem::TimeExceeded, io);
                frame.entomb();
            }
        }
        self.forward(now, frame, cx);
        Ok(())
    }

    /// Sends a frame whose position is this node's on to the next.
    #[inline]
    pub fn forward(&mut self, now: Instant, frame: Frame, cx: &mut Context<impl Topology>) {
        if let Err(frame) = follow_path(now, frame, cx) {
            self.undelivered(now, frame, cx);
        }
    }

    #[cold]
    fn undelivered(&mut self, now: Instant, mut frame: Frame, cx: &mut Context<impl Topology>) {
        if frame.header().is_notice() {
            return self.recover_notice(now, frame, cx);
        }
        mark_undelivered(now, &mut frame);
        if let Err(frame) = self.recover(now, frame, true, cx) {
            self.hold(now, frame, cx);
        }
    }

    /// Does what is decided for a packet, and tells its source. Gives it back if it has to wait.
    fn recover(
        &mut self,
        now: Instant,
        frame: Frame,
        is_first_try: bool,
        cx: &mut Context<impl Topology>,
    ) -> Result<(), Frame> {
        let (role, action) = self.assess(now, &frame, cx);
        let (header, returns) = (frame.header(), action == Action::Return);
        if role == Role::Relay && (is_first_try || returns) {
            let way_back = repair::way_back(&header);
            let neighbor = header.node(header.position() + 1);
            if returns {
                // The packet itself tells of the break.
                let contention = cx.links.contention().delay();
                self.informed.add(now, &way_back, neighbor, contention);
            } else {
                self.inform(now, &way_back, neighbor, cx);
            }
        }
        carry_out(now, frame, action, cx)
    }

    fn assess(
        &mut self,
        now: Instant,
        frame: &Frame,
        cx: &mut Context<impl Topology>,
    ) -> (Role, Action) {
        let packet = Situation::of(&frame.header(), now - frame.since);
        let way = self.alternatives.find(frame, cx);
        let action = decide(packet, way, &cx.shared.config, cx.topology().on_demand());
        (packet.role, action)
    }

    fn hold(&mut self, now: Instant, frame: Frame, cx: &mut Context<impl Topology>) {
        // An on-demand source always has a buffer, for the time of a route discovery.
        let awaits_discovery = cx.topology().on_demand() && frame.header().position() == 0;
        if !(cx.shared.config.buffers() || awaits_discovery) {
            let would_loop = cx.shared.config.route_recovery
                && self.alternatives.find(&frame, cx) == Alternative::Upstream;
            let reason = if would_loop {
                Reason::Loop
            } else {
                Reason::NoRoute
            };
            cx.shared.discard(frame, reason);
        } else if cx.shared.has_memory(Purpose::AwaitingRepair) {
            cx.shared.counters.count(Count::Buffered);
            self.held.push(now, frame);
        } else {
            cx.shared.discard(frame, Reason::BufferFull);
        }
    }

    /// Tries the held frames again after a change, and drops those that have waited too long.
    pub fn review_held(&mut self, now: Instant, cx: &mut Context<impl Topology>, io: &mut impl Io) {
        let Some(frames) = self.held.take_for_review(now, cx.routing.epoch()) else {
            return;
        };
        let mut wanted = Vec::new();
        for frame in frames {
            let sent = follow_path(now, frame, cx);
            let Err(frame) = sent.or_else(|frame| self.recover(now, frame, false, cx)) else {
                continue;
            };
            let packet = Situation::of(&frame.header(), now - frame.since);
            if packet.waited >= cx.shared.config.buffering_time {
                cx.send_icmp(now, frame.payload(), Problem::Unreachable, io);
                cx.shared.discard(frame, Reason::BufferTimeout);
                continue;
            }
            let to = repair::destination(&frame.header());
            if packet.role == Role::Source && cx.topology().on_demand() && !wanted.contains(&to) {
                wanted.push(to);
            }
            self.held.put_back(frame);
        }
        for node in wanted {
            cx.shared.journal.tell(Event::RouteWanted(node));
        }
    }

    /// Takes the packets of a failed link to `neighbor`, the one that failed first. As many are
    /// sent again as the `link-buffer` setting allows, and the sources of the others are told.
    pub fn restore(
        &mut self,
        now: Instant,
        neighbor: IpAddr,
        packets: Vec<UndeliveredPacket>,
        cx: &mut Context<impl Topology>,
    ) {
        let mut allowance = match cx.shared.config.link_buffer {
            LinkBuffer::FullRestoration => usize::MAX,
            LinkBuffer::SimpleRestoration => 1,
            _ => usize::from(cx.shared.config.data_reemission),
        };
        for packet in packets {
            let is_notice =
                matches!(&packet, UndeliveredPacket::Frame(frame) if frame.header().is_notice());
            let is_restored = is_notice || allowance > 0;
            if !is_restored {
                cx.shared.counters.dropped(Reason::LinkLost);
            } else if !is_notice {
                allowance -= 1;
                cx.shared.counters.count(Count::Restored);
            }
            match packet {
                UndeliveredPacket::Frame(frame) if is_restored => self.forward(now, frame, cx),
                UndeliveredPacket::Frame(frame) => {
                    self.inform(now, &repair::way_back(&frame.header()), neighbor, cx);
                    cx.shared.pool.release(frame);
                }
                UndeliveredPacket::Ip(packet) => {
                    self.inform_source_of(now, &packet, neighbor, cx);
                    if is_restored {
                        cx.loopback.push(now, &packet, &mut cx.shared);
                    }
                }
            }
        }
    }

    pub fn holds_packets(&self) -> bool {
        !self.held.is_empty()
    }

    pub fn deadline(&self) -> Instant {
        self.held.deadline()
    }
}

/// Notices. A Route Error is that of DSR (RFC 4728 section 8.3.4), but can also be taken back.
impl Forwarder {
    /// Sends a notice of this node's own along `route`.
    pub fn send_notice(
        &mut self,
        now: Instant,
        route: &[IpAddr],
        notice: Notice,
        cx: &mut Context<impl Topology>,
    ) {
        let frame = cx.shared.pool.notice(now, route, notice);
        if let Err(frame) = enqueue(now, frame, cx) {
            self.recover_notice(now, frame, cx);
        }
        cx.shared.timer.note_input(now);
    }

    fn recover_notice(&mut self, now: Instant, mut frame: Frame, cx: &mut Context<impl Topology>) {
        mark_undelivered(now, &mut frame);
        let (_, action) = self.assess(now, &frame, cx);
        if let Err(frame) = carry_out(now, frame, action, cx) {
            cx.shared.discard(frame, Reason::Notice);
        }
    }

    /// Tells the source at the end of `way_back` of the break toward `neighbor`, unless it knows.
    fn inform(
        &mut self,
        now: Instant,
        way_back: &[IpAddr],
        neighbor: IpAddr,
        cx: &mut Context<impl Topology>,
    ) {
        let contention = cx.links.contention().delay();
        if cx.shared.config.route_error
            && way_back.len() > 1
            && self.informed.add(now, way_back, neighbor, contention)
        {
            self.send_route_error(now, way_back, neighbor, cx);
        }
    }

    /// The same for a plain packet, which does not say how it came.
    fn inform_source_of(
        &mut self,
        now: Instant,
        packet: &[u8],
        neighbor: IpAddr,
        cx: &mut Context<impl Topology>,
    ) {
        if cx.shared.config.route_error
            && let Ok(packet) = Summary::parse(packet)
            && let Some(source) = cx.topology().owner(packet.source)
        {
            for way_back in cx.find_paths(Query::shortest(source)) {
                self.inform(now, &way_back.nodes, neighbor, cx);
            }
        }
    }

    fn send_route_error(
        &mut self,
        now: Instant,
        way_back: &[IpAddr],
        neighbor: IpAddr,
        cx: &mut Context<impl Topology>,
    ) {
        cx.shared.counters.count(Count::RouteErrors);
        let notice = Notice::LinkDown(link_report(way_back[0], neighbor, cx));
        self.send_notice(now, way_back, notice, cx);
    }

    /// Tells those who heard of a suspicion that no link to `neighbor` is left.
    pub fn confirm_break(
        &mut self,
        now: Instant,
        neighbor: IpAddr,
        cx: &mut Context<impl Topology>,
    ) {
        if cx.shared.config.route_error {
            for way_back in self.informed.about(neighbor) {
                self.send_route_error(now, &way_back, neighbor, cx);
            }
        }
    }

    /// Follows a new epoch, and tells those who heard of a break if the link can be used again.
    pub fn view_changed(&mut self, now: Instant, cx: &mut Context<impl Topology>) {
        self.alternatives.clear();
        while let Some((neighbor, way_back)) = self.informed.take(|node| is_back(node, cx)) {
            let notice = Notice::LinkUp(link_report(way_back[0], neighbor, cx));
            self.send_notice(now, &way_back, notice, cx);
        }
    }

    /// Whether some source waits to hear of a link's return.
    pub fn owes_news(&self) -> bool {
        !self.informed.is_empty()
    }

    /// Forgets old entries, and says whether any remain.
    pub fn sweep(&mut self, now: Instant) -> bool {
        self.informed.sweep(now);
        self.owes_news()
    }
}

/// Queues a frame for the next node of its path, or gives it back.
#[inline]
fn follow_path(now: Instant, frame: Frame, cx: &mut Context<impl Topology>) -> Result<(), Frame> {
    let header = frame.header();
    // A packet back at its source has no path yet: its next node is just the destination, which on
    // demand would pass for a neighbour.
    if header.position() == 0 && header.repairs() > 0 && cx.topology().on_demand() {
        return Err(frame);
    }
    enqueue(now, frame, cx)
}

#[inline]
fn enqueue(now: Instant, frame: Frame, cx: &mut Context<impl Topology>) -> Result<(), Frame> {
    let routing = &cx.routing;
    cx.links.enqueue(now, frame, &mut cx.shared, |links, next| {
        routing
            .hop_to(next, links)
            .filter(|_| !routing.is_own(next))
    })
}

fn mark_undelivered(now: Instant, frame: &mut Frame) {
    frame.since = now;
    frame.header_mut().set(Flags::RESTORED, true);
}

/// Gives the frame back if it is to be held, or if the first link of its new way is gone too.
fn carry_out(
    now: Instant,
    mut frame: Frame,
    action: Action,
    cx: &mut Context<impl Topology>,
) -> Result<(), Frame> {
    match action {
        Action::Repair(detour) => {
            repair::reroute(&mut frame, &detour);
            cx.shared.counters.count(Count::Repaired);
        }
        Action::Return => {
            let header = frame.header();
            let (own, next) = (header.position(), header.position() + 1);
            let broken = link_report(header.node(own), header.node(next), cx);
            repair::turn_back(&mut frame, broken);
            cx.shared.counters.count(Count::Returned);
        }
        Action::Decapsulate => {
            if !frame.payload().is_empty() {
                cx.loopback.push(now, frame.payload(), &mut cx.shared);
            }
            cx.shared.pool.release(frame);
            return Ok(());
        }
        Action::Hold => return Err(frame),
    }
    // It has left the path that its source watches.
    frame
        .header_mut()
        .set(Flags::PACED | Flags::FEEDBACK, false);
    enqueue(now, frame, cx)
}

/// What this node, as `own`, can say of its link to `neighbor`.
fn link_report(own: IpAddr, neighbor: IpAddr, cx: &Context<impl Topology>) -> LinkReport {
    LinkReport {
        from: own,
        to: neighbor,
        ansn: cx.topology().ansn(own).unwrap_or(0),
        withdrawn: !cx.links.suspects(neighbor),
    }
}

fn is_back(neighbor: IpAddr, cx: &Context<impl Topology>) -> bool {
    // Without a link set, every address looks like a neighbour until it is tried.
    let hop = cx.hop_to(neighbor);
    hop.is_some_and(|hop| !cx.topology().on_demand() || cx.links.is_proven(hop))
}
