//! Passing on what the link layer finds: a link has failed, is withdrawn or is back.

use mpolsr_wire::frame::{Ack, Header};
use mpolsr_wire::{Instant, Interface, Peer};

use super::Dataplane;
use crate::config::LinkBuffer;
use crate::counters::{Count, Reason};
use crate::forward::UndeliveredPacket;
use crate::link::{Failure, LinkId, Timeout};
use crate::lsrr::Blocked;
use crate::pool::Frame;
use crate::report::ChangeKind;
use crate::shared::Purpose;
use crate::world::{Hop, Io, Topology, Undelivered};

/// Why a link has failed.
#[derive(Clone, Copy, Debug)]
pub(super) enum Cause {
    Silence,
    Blocked,
    MacReport,
    InterfaceDown,
}

impl Cause {
    fn in_words(self) -> &'static str {
        match self {
            Self::Silence => "its probes are not acknowledged",
            Self::Blocked => "this host refuses to send to it; check the firewall and the routes",
            Self::MacReport => "the link layer reports the neighbour gone",
            Self::InterfaceDown => "its interface is down",
        }
    }
}

impl<T: Topology> Dataplane<T> {
    /// Replaces the interfaces that are up. The links of the others have failed for certain.
    pub fn set_interfaces(&mut self, now: Instant, interfaces: &[Interface]) {
        for link in self.cx.links.set_interfaces(interfaces) {
            if self.cx.links.recheck(link) {
                self.fail(now, link, Cause::InterfaceDown, Vec::new());
            }
        }
        self.cx.shared.timer.note_input(now);
        self.view_changed(now);
    }

    /// Notes that a peer was heard: if an answer is overdue, now is the time to ask again.
    pub fn heard(&mut self, now: Instant, peer: Peer) {
        let cx = &mut self.cx;
        cx.links.heard(now, peer, &mut cx.shared);
        // Without plain IP there is no other way across, and the link simply stays failed.
        if let Some(link) = cx
            .links
            .find(peer)
            .filter(|_| !cx.routing.header_only(&cx.links))
            && let Some(frames) =
                cx.links
                    .check_port(now, link, cx.routing.topology(), &mut cx.shared)
        {
            self.view_changed(now);
            let packets = frames.into_iter().map(UndeliveredPacket::Frame).collect();
            let neighbor = self.cx.links.hop(link).node;
            self.forwarder.restore(now, neighbor, packets, &mut self.cx);
        }
    }

    /// Notes that what was sent to a peer so far could not reach it, and that it now can.
    pub fn reachable(&mut self, now: Instant, peer: Peer) {
        if let Some(link) = self.cx.links.find(peer) {
            self.cx.links.prompt(link);
            self.cx.shared.timer.wake_at(now);
        }
    }

    /// Takes the link layer's report of a failure, with what it had queued for the peer: first
    /// the packet that failed.
    pub fn link_failed(
        &mut self,
        now: Instant,
        peer: Peer,
        mut undelivered: Vec<Undelivered>,
        io: &mut impl Io,
    ) {
        let cx = &mut self.cx;
        cx.shared.timer.note_input(now);
        let known = cx.links.find(peer).map(|link| cx.links.hop(link).node);
        let node = cx.topology().accepts(peer).or(known);
        let Some(link) = node.and_then(|node| cx.links.open(now, Hop { peer, node })) else {
            return;
        };
        // A link that keeps its frames needs none back, and one loss may be a collision.
        if cx.shared.config.link_acks
            && let [Undelivered::Datagram(_), ..] = undelivered[..]
            && undelivered
                .iter()
                .all(|it| matches!(it, Undelivered::Datagram(_)))
        {
            return self.frame_reported(now, peer, false);
        }
        // Without clearance the link layer goes on trying the rest of its queue.
        let tried_again = match cx.shared.config.link_buffer {
            LinkBuffer::Off => undelivered.split_off(undelivered.len().min(1)),
            _ => Vec::new(),
        };
        for packet in tried_again {
            let sent = match packet {
                Undelivered::Ip(packet) => io.send_ip(peer, &packet),
                Undelivered::Datagram(datagram) => io.send(peer, 0, &[&datagram]),
            };
            if sent.is_err() {
                cx.shared.counters.dropped(Reason::SendFailed);
            }
        }
        let packets = undelivered.into_iter().filter_map(|packet| match packet {
            Undelivered::Ip(packet) => Some(UndeliveredPacket::Ip(packet)),
            Undelivered::Datagram(datagram) => {
                self.reclaim(now, &datagram).map(UndeliveredPacket::Frame)
            }
        });
        let packets = packets.collect();
        self.fail(now, link, Cause::MacReport, packets);
    }

    /// Takes the radio's report on one datagram: whether the peer's radio acknowledged it.
    pub fn frame_reported(&mut self, now: Instant, peer: Peer, acknowledged: bool) {
        let cx = &mut self.cx;
        cx.shared.counters.count(if acknowledged {
            Count::MacAcknowledged
        } else {
            Count::MacLost
        });
        if let Some(link) = cx.links.find(peer)
            && cx
                .links
                .frame_reported(now, link, acknowledged, &mut cx.shared)
        {
            self.fail(now, link, Cause::MacReport, Vec::new());
        }
    }

    /// Takes the bits a second that the radio's rate control expects to carry to a peer.
    pub fn rate_reported(&mut self, peer: Peer, rate: f64) {
        self.cx.links.rate_reported(peer, rate, &mut self.cx.shared);
    }

    /// The frame in a datagram that came back, unless the link has kept its own copy.
    fn reclaim(&mut self, now: Instant, datagram: &[u8]) -> Option<Frame> {
        let cx = &mut self.cx;
        let header = Header::parse(datagram)
            .ok()
            .filter(|_| !cx.shared.config.link_acks)?;
        let position = header.position() - 1;
        if !cx.routing.is_own(header.node(position)) {
            return None;
        }
        let mut frame = cx.shared.pool.frame(now, datagram, &[]);
        frame.header_mut().set_position(position);
        cx.shared.keep(frame, Purpose::Sending)
    }

    pub(super) fn blocked(&mut self, now: Instant, Blocked { hop, packet }: Blocked) {
        match self.cx.links.open(now, hop) {
            Some(link) if self.cx.links.refuses_only_packets(now, link) => {
                self.cx.shared.counters.dropped(Reason::SendFailed)
            }
            Some(link) => self.fail(
                now,
                link,
                Cause::Blocked,
                vec![UndeliveredPacket::Ip(packet)],
            ),
            None => self.cx.shared.counters.dropped(Reason::LinkLimit),
        }
    }

    pub(super) fn run_link_timers(&mut self, now: Instant, io: &mut impl Io) {
        let (eager, mut nth) = (self.has_waiting_packets(), 0);
        while let Some(link) = self.cx.links.nth_awake(nth) {
            match self
                .cx
                .links
                .run_timer(now, link, eager, &mut self.cx.shared, io)
            {
                None => {}
                Some(Timeout::Suspect) => self.fail(now, link, Cause::Silence, Vec::new()),
                Some(Timeout::Withdraw) => self.withdraw(now, link, true, Cause::Silence),
                Some(Timeout::Abandoned) => {
                    let reason = "the routing protocol now says whether it works";
                    self.log_link(now, link, "no longer probed", reason);
                    self.view_changed(now);
                }
            }
            nth += 1;
        }
    }

    /// Stops using a link, and has the forwarder restore `packets` and those that the link had.
    /// One whose neighbour answers probes is only suspect yet.
    pub(super) fn fail(
        &mut self,
        now: Instant,
        link: LinkId,
        cause: Cause,
        mut packets: Vec<UndeliveredPacket>,
    ) {
        let cx = &mut self.cx;
        let Failure {
            hop,
            was_up,
            frames,
        } = cx.links.fail(now, link, &mut cx.shared);
        packets.extend(frames.into_iter().map(UndeliveredPacket::Frame));
        if was_up {
            let answers_probes = cx.shared.config.link_acks
                && !cx.links.is_closed(link)
                && (cx.routing.header_only(&cx.links) || cx.topology().runs_mpolsr(hop.node));
            self.record(now, link, ChangeKind::Suspected, packets.len());
            self.log_link(now, link, "suspected", cause.in_words());
            // The radio has tried often enough; waiting would only keep others on the link.
            if !answers_probes || matches!(cause, Cause::MacReport) {
                self.withdraw(now, link, answers_probes, cause);
            }
            self.view_changed(now);
        }
        self.forwarder.restore(now, hop.node, packets, &mut self.cx);
        self.cx.shared.timer.wake_at(now);
    }

    fn withdraw(&mut self, now: Instant, link: LinkId, probed: bool, cause: Cause) {
        self.cx
            .links
            .withdraw(now, link, probed, &mut self.cx.shared);
        self.record(now, link, ChangeKind::Withdrawn, 0);
        let reason = match (probed, cause) {
            (true, Cause::MacReport) => cause.in_words(),
            (true, _) => "nothing was acknowledged within link-timeout",
            (false, _) => "it has failed, and without link acknowledgements it cannot be probed",
        };
        self.log_link(now, link, "withdrawn", reason);
        let neighbor = self.cx.links.hop(link).node;
        if self.cx.hop_to(neighbor).is_none() {
            self.forwarder.confirm_break(now, neighbor, &mut self.cx);
        }
    }

    #[inline]
    pub(super) fn take_ack(&mut self, now: Instant, link: LinkId, ack: &Ack) {
        if self
            .cx
            .links
            .acknowledge(now, link, ack, &mut self.cx.shared)
        {
            self.record(now, link, ChangeKind::Restored, 0);
            self.log_link(now, link, "restored", "it acknowledges again");
            self.view_changed(now);
        }
    }

    fn record(&mut self, now: Instant, link: LinkId, kind: ChangeKind, packets: usize) {
        if let Some(own) = self.cx.routing.own_address() {
            let Hop { peer, node } = self.cx.links.hop(link);
            let subject = ((own, node), Some(peer.interface));
            self.cx.shared.journal.record(now, kind, subject, packets);
        }
    }

    /// Records the return of links that no acknowledgement or notice has told of: the routing
    /// protocol has found them again, or a report has expired.
    pub(super) fn record_returns(&mut self, now: Instant) {
        loop {
            let cx = &mut self.cx;
            let is_in_service = |subject| cx.routing.is_in_service(subject, &cx.links);
            let Some(subject @ ((_, to), interface)) = cx.shared.journal.outdated(is_in_service)
            else {
                return;
            };
            let kind = interface.map_or(ChangeKind::ReportedUp, |_| ChangeKind::Restored);
            cx.shared.journal.record(now, kind, subject, 0);
            let mut hops = cx.routing.topology().hops_to(to);
            if let Some(Hop { peer, .. }) = hops.find(|hop| Some(hop.peer.interface) == interface) {
                let news = "restored: the routing protocol has it";
                cx.shared
                    .journal
                    .log()
                    .write(now, format_args!("link to {}", peer.address), news);
            }
        }
    }

    fn log_link(&mut self, now: Instant, link: LinkId, change: &str, reason: &str) {
        let peer = self.cx.links.hop(link).peer;
        let log = self.cx.shared.journal.log();
        log.write(
            now,
            format_args!("link to {}", peer.address),
            format_args!("{change}: {reason}"),
        );
    }
}
