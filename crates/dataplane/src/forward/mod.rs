//! The forwarder: frames go on along their source route, and are recovered when its next link is
//! gone.
//!
//! [`decide`] says whether an undelivered packet is repaired, returned or held, and its source is
//! sent a Route Error. A notice that is undelivered itself causes no further one, so the calls
//! here run one way: from packets to notices to the link layer.

mod decision;
mod held;
mod informed;
mod notices;
mod repair;

use std::net::IpAddr;
use std::time::Duration;

use mpolsr_wire::frame::Flags;
use mpolsr_wire::{Event, Instant, ip};

use crate::config::LinkBuffer;
use crate::context::Context;
use crate::counters::{Count, Reason};
use crate::icmp::Problem;
use crate::link::LinkId;
use crate::pool::Frame;
use crate::shared::Purpose;
use crate::world::{Io, Topology};
use decision::{Action, Alternative, Role, Situation, decide};
use held::Held;
pub use held::REVIEW_PERIOD;
use informed::Informed;
use notices::link_report;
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

impl Forwarder {
    /// Takes a frame that came from a neighbour and does not end here.
    #[inline]
    pub fn relay(
        &mut self,
        now: Instant,
        link: LinkId,
        datagram: &[u8],
        cx: &mut Context<impl Topology>,
        io: &mut impl Io,
    ) {
        let frame = cx.shared.pool.frame(now, datagram, &[]);
        let Some(mut frame) = cx.shared.keep(frame, Purpose::Sending) else {
            return;
        };
        frame.arrival = Some(cx.links.hop(link).peer.interface);
        let header = frame.header();
        if header.has(Flags::RETURNING) {
            if header.position() + 1 == header.node_count() {
                repair::restart(&mut frame);
            }
        } else if !header.is_notice() && !header.payload().is_empty() {
            if ip::decrement_ttl(frame.payload_mut()) {
                cx.shared.counters.forwarded(frame.payload().len());
                cx.check_size(now, &frame, io);
            } else {
                cx.shared.counters.dropped(Reason::TtlExpired);
                cx.send_icmp(now, frame.payload(), Problem::TimeExceeded, io);
                frame.entomb();
            }
        }
        self.forward(now, frame, cx);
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

    /// Finds another way for a frame that no link to its next node gets across, though they work.
    /// If there is none, its sender is told what may help.
    #[cold]
    pub fn divert(
        &mut self,
        now: Instant,
        mut frame: Frame,
        cx: &mut Context<impl Topology>,
        io: &mut impl Io,
    ) {
        let mtu = cx.mtu_short_of(now, &frame);
        mark_undelivered(now, &mut frame);
        let packet = Situation::of(&frame.header(), Duration::ZERO);
        let way = self.alternatives.find_around(&frame, cx);
        let outcome = match decide(packet, way, &cx.shared.config, cx.topology().on_demand()) {
            action @ (Action::Repair(_) | Action::Return) => carry_out(now, frame, action, cx),
            _ => Err(frame),
        };
        let Err(mut frame) = outcome else {
            return cx.shared.counters.count(Count::Diverted);
        };
        if let Some(mtu) = mtu {
            cx.send_icmp(now, frame.payload(), Problem::TooBig { mtu }, io);
        }
        if frame.header().is_notice() || frame.payload().is_empty() {
            return cx.shared.discard(frame, Reason::RetryLimit);
        }
        cx.shared.counters.dropped(match mtu {
            Some(_) => Reason::TooBig,
            None => Reason::RetryLimit,
        });
        frame.entomb();
        self.forward(now, frame, cx);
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
                self.informed.add(now, &way_back, neighbor);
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
    cx.links
        .enqueue(now, frame, cx.routing.topology(), &mut cx.shared)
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
