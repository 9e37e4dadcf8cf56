//! Sending notices, and telling sources of a break and of its end.
//!
//! A Route Error is that of DSR (RFC 4728 section 8.3.4), but can also be taken back.

use std::net::IpAddr;

use mpolsr_wire::Instant;
use mpolsr_wire::frame::{LinkReport, Notice};
use mpolsr_wire::ip::Summary;

use super::{Forwarder, carry_out, enqueue, mark_undelivered};
use crate::context::Context;
use crate::counters::{Count, Reason};
use crate::pool::Frame;
use crate::shared::Purpose;
use crate::world::{Query, Topology};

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
        if let Some(frame) = cx.shared.keep(frame, Purpose::Notice)
            && let Err(frame) = enqueue(now, frame, cx)
        {
            self.recover_notice(now, frame, cx);
        }
        cx.shared.timer.note_input(now);
    }

    pub(super) fn recover_notice(
        &mut self,
        now: Instant,
        mut frame: Frame,
        cx: &mut Context<impl Topology>,
    ) {
        mark_undelivered(now, &mut frame);
        let (_, action) = self.assess(now, &frame, cx);
        if let Err(frame) = carry_out(now, frame, action, cx) {
            cx.shared.discard(frame, Reason::Notice);
        }
    }

    /// Tells the source at the end of `way_back` of the break toward `neighbor`, unless it knows.
    pub(super) fn inform(
        &mut self,
        now: Instant,
        way_back: &[IpAddr],
        neighbor: IpAddr,
        cx: &mut Context<impl Topology>,
    ) {
        if cx.shared.config.route_error
            && way_back.len() > 1
            && self.informed.add(now, way_back, neighbor)
        {
            self.send_route_error(now, way_back, neighbor, cx);
        }
    }

    /// The same for a plain or multicast packet, which does not say how it came.
    pub fn inform_source_of(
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

/// What this node, as `own`, can say of its link to `neighbor`.
pub fn link_report(own: IpAddr, neighbor: IpAddr, cx: &Context<impl Topology>) -> LinkReport {
    LinkReport {
        from: own,
        to: neighbor,
        ansn: cx.topology().ansn(own).unwrap_or(0),
        withdrawn: !cx.links.suspects(neighbor)
            && (cx.topology().on_demand() || cx.hop_to(neighbor).is_none()),
    }
}

fn is_back(neighbor: IpAddr, cx: &Context<impl Topology>) -> bool {
    // Without a link set, every address looks like a neighbour until it is tried.
    let hop = cx.hop_to(neighbor);
    hop.is_some_and(|hop| !cx.topology().on_demand() || cx.links.is_proven(hop))
}
