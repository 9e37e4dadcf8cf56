//! Handing each packet of the host, and each datagram of a neighbour, to its owner.

use mpolsr_wire::frame::{self, Ack, Flags, Header, Kind, Notice, Piece};
use mpolsr_wire::ip::Summary;
use mpolsr_wire::lsrr::{Probe, SourceRoute};
use mpolsr_wire::multicast::Tunnel;
use mpolsr_wire::{Event, Instant, Peer};

use super::Dataplane;
use crate::counters::Reason;
use crate::forward::broken_link;
use crate::icmp::is_unicast;
use crate::link::LinkId;
use crate::pool::Frame;
use crate::world::{Io, Topology};

impl<T: Topology> Dataplane<T> {
    /// Takes an IP packet from the host: `head` followed by `tail`.
    #[inline]
    pub fn host_packet(&mut self, now: Instant, head: &[u8], tail: &[u8], io: &mut impl Io) {
        self.cx.shared.timer.note_input(now);
        let frame = self.cx.shared.pool.frame(now, head, tail);
        if Tunnel::inside(frame.bytes()).is_some() && self.is_forged_tunnel(frame.bytes()) {
            return self.cx.shared.discard(frame, Reason::ForeignTunnel);
        }
        self.admit(now, frame, io);
    }

    /// The host hands over the tunnel's packets only as a relay of plain IP. Else any program, or any
    /// host behind a gateway, could send multicast in another's name.
    fn is_forged_tunnel(&self, packet: &[u8]) -> bool {
        let (routing, topology) = (&self.cx.routing, self.cx.topology());
        Summary::parse(packet).is_ok_and(|it| {
            let is_relayed = topology.is_node(it.source) && !routing.is_own(it.source);
            topology.is_node(it.destination) && (!is_relayed || routing.header_only(&self.cx.links))
        })
    }

    /// Takes a datagram of port 6698 that is not the control plane's.
    #[inline]
    pub fn receive(&mut self, now: Instant, from: Peer, datagram: &[u8], io: &mut impl Io) {
        self.cx.shared.timer.note_input(now);
        if Piece::is(datagram) {
            return self
                .take_piece(now, from, datagram, io)
                .unwrap_or_else(|reason| self.cx.shared.counters.dropped(reason));
        }
        if Tunnel::is(datagram) {
            let cx = &mut self.cx;
            return match cx.topology().is_node(from.address) && !cx.routing.header_only(&cx.links) {
                true => self.arrivals.push_datagram(datagram),
                false => cx.shared.counters.dropped(Reason::ForeignTunnel),
            };
        }
        let mut take = |part: Result<&[u8], frame::Error>| {
            let part = part.map_err(|_| Reason::BadFrame);
            if let Err(reason) = part.and_then(|part| self.take_datagram(now, from, part, io)) {
                self.cx.shared.counters.dropped(reason);
            }
        };
        match Kind::of(datagram) {
            Ok(Kind::Bundle) => frame::unbundle(datagram).for_each(take),
            _ => take(Ok(datagram)),
        }
    }

    /// Takes an ICMP echo reply, from its type on, which may answer one of the LSRR probes.
    pub fn echo_reply(&mut self, now: Instant, icmp: &[u8]) {
        if let Some(probe) = Probe::parse(icmp) {
            self.sender.take_echo(now, probe, &self.cx.shared);
        }
    }

    /// Those that this puts back wait for the next poll.
    pub(super) fn admit_looped_back(&mut self, now: Instant, io: &mut impl Io) {
        for _ in 0..self.cx.loopback.len() {
            if let Some(frame) = self.cx.loopback.pop() {
                self.admit(now, frame, io);
            }
        }
    }

    #[inline]
    fn admit(&mut self, now: Instant, frame: Frame, io: &mut impl Io) {
        let cx = &mut self.cx;
        let Ok(packet) = Summary::parse(frame.bytes()) else {
            return cx.shared.discard(frame, Reason::BadPacket);
        };
        let to = packet.destination;
        let is_own_family = to.is_ipv6() == cx.links.interfaces().is_ipv6();
        if to.is_multicast() && is_own_family && !cx.topology().on_demand() {
            let sender = &mut self.sender;
            return match (self.multicast).originate(now, frame.bytes(), &packet, sender, cx, io) {
                Ok(()) => cx.shared.pool.release(frame),
                Err(reason) => cx.shared.discard(frame, reason),
            };
        }
        if !is_unicast(to) || !is_own_family {
            return cx.shared.discard(frame, Reason::NotUnicast);
        }
        if packet.has_options()
            && let Some(route) = SourceRoute::parse(frame.bytes()).transpose()
        {
            let Ok(route) = route else {
                return cx.shared.discard(frame, Reason::BadPacket);
            };
            if let Err(blocked) = self
                .lsrr
                .relay(now, &route, packet.source, frame.bytes(), cx, io)
            {
                self.blocked(now, blocked);
            }
            return self.cx.shared.pool.release(frame);
        }
        self.sender.admit(now, frame, &packet, cx, io);
    }

    fn take_piece(
        &mut self,
        now: Instant,
        from: Peer,
        datagram: &[u8],
        io: &mut impl Io,
    ) -> Result<(), Reason> {
        let piece = Piece::parse(datagram).map_err(|_| Reason::BadFrame)?;
        self.cx
            .links
            .link_from(now, from, self.cx.routing.topology())?;
        let Some(whole) = self.reassembly.add(from, piece) else {
            return Ok(());
        };
        let outcome = self.take_datagram(now, from, &whole, io);
        self.reassembly.recycle(whole);
        outcome
    }

    #[inline]
    fn take_datagram(
        &mut self,
        now: Instant,
        from: Peer,
        datagram: &[u8],
        io: &mut impl Io,
    ) -> Result<(), Reason> {
        let (links, topology) = (&mut self.cx.links, self.cx.routing.topology());
        let malformed = |_| Reason::BadFrame;
        match Kind::of(datagram).map_err(malformed)? {
            Kind::Data | Kind::Notice => {
                let header = Header::parse(datagram).map_err(malformed)?;
                let link = links.link_from(now, from, topology)?;
                self.take_frame(now, link, header, datagram, io)?;
            }
            Kind::Compact | Kind::CompactWithAck => {
                let mut frame = std::mem::take(&mut self.expanded);
                let outcome = frame::expand(datagram, &mut frame)
                    .map_err(malformed)
                    .and_then(|()| self.take_datagram(now, from, &frame, io));
                self.expanded = frame;
                outcome?;
            }
            Kind::Ack => {
                let ack = Ack::parse(datagram).map_err(malformed)?;
                let link = links.find(from).ok_or(Reason::NotNeighbor)?;
                links.set_extended(link, ack.extended);
                self.take_ack(now, link, &ack);
            }
            Kind::Probe => {
                let probe = frame::Probe::parse(datagram).map_err(malformed)?;
                let link = links.link_from(now, from, topology)?;
                links.probed(now, link, probe);
                self.heard(now, from);
            }
            Kind::Control | Kind::Bundle => return Err(Reason::BadFrame),
        }
        Ok(())
    }

    #[inline]
    fn take_frame(
        &mut self,
        now: Instant,
        link: LinkId,
        header: Header<&[u8]>,
        datagram: &[u8],
        io: &mut impl Io,
    ) -> Result<(), Reason> {
        if let Some(ack) = self.cx.links.piggybacked_ack(link, &header) {
            self.take_ack(now, link, &ack);
        }
        let cx = &mut self.cx;
        cx.links
            .received(now, link, header.link_sequence(), header.answer());
        if !cx.routing.is_own(header.node(header.position())) {
            return Err(Reason::Misrouted);
        }
        let at_end = header.position() + 1 == header.node_count();
        if header.is_notice() {
            self.take_notice(now, &header, at_end)?;
            if !at_end {
                self.forwarder.relay(now, link, datagram, &mut self.cx, io);
            }
            return Ok(());
        }
        cx.links.take_data(now, link, &header, &mut cx.shared)?;
        if header.has(Flags::RETURNING) {
            if cx
                .routing
                .reported_down(now, broken_link(&header), &mut cx.shared.journal)
            {
                self.view_changed(now);
            }
        } else if at_end {
            let io = &mut self.arrivals.tap(io);
            let fell_short = self.receiver.accept(now, &header, &mut cx.shared, io)?;
            if fell_short && cx.shared.config.delivery_control && cx.topology().on_demand() {
                let way_back: Vec<_> = header.nodes().rev().collect();
                self.forwarder
                    .send_notice(now, &way_back, Notice::Shortfall, cx);
            }
            return Ok(());
        }
        self.forwarder.relay(now, link, datagram, &mut self.cx, io);
        Ok(())
    }

    /// News of a link is for every node that it passes, and the rest for the one `at_end`.
    fn take_notice(
        &mut self,
        now: Instant,
        header: &Header<&[u8]>,
        at_end: bool,
    ) -> Result<(), Reason> {
        let notice = match Notice::parse(header.payload(), header.is_ipv6()) {
            _ if header.has(Flags::RETURNING) => return Err(Reason::BadFrame),
            Ok(notice) => notice,
            // A later release may have more notices, and they must get across this node.
            Err(frame::Error::Kind(_)) => return Ok(()),
            Err(_) => return Err(Reason::BadFrame),
        };
        let (routing, shared, from) = (&mut self.cx.routing, &mut self.cx.shared, header.node(0));
        let mut is_news = false;
        match notice {
            Notice::LinkDown(link) => {
                is_news = routing.reported_down(now, link, &mut shared.journal)
            }
            Notice::LinkUp(link) => is_news = routing.reported_up(now, link, &mut shared.journal),
            _ if !at_end => {}
            Notice::Feedback(reports) => self.sender.take_feedback(now, from, reports, shared),
            Notice::Shortfall => shared.journal.tell(Event::Shortfall(from)),
            Notice::PathProbe => self.receiver.accept_probe(now, header, shared),
        }
        if is_news {
            self.view_changed(now);
        }
        Ok(())
    }
}
