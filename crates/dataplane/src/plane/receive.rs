//! Datagrams from neighbours: acknowledged, then relayed or delivered.

use mpolsr_wire::frame::{self, Ack, Answer, Flags, Header, Kind};
use mpolsr_wire::ip::{self, Summary};
use mpolsr_wire::{Instant, Peer};

use super::Dataplane;
use crate::counters::{Count, Reason};
use crate::icmp::Problem;
use crate::sink::Arrival;
use crate::world::{Event, Hop, Io, Topology};

impl<T: Topology> Dataplane<T> {
    /// Takes a datagram of port 6698 that is not the control plane's.
    #[inline]
    pub fn receive(&mut self, now: Instant, from: Peer, datagram: &[u8], io: &mut impl Io) {
        self.stir(now);
        if let Err(reason) = self.take_datagram(now, from, datagram, io) {
            self.shared.counters.dropped(reason);
        }
    }

    #[inline]
    fn take_datagram(
        &mut self,
        now: Instant,
        from: Peer,
        datagram: &[u8],
        io: &mut impl Io,
    ) -> Result<(), Reason> {
        let malformed = |_| Reason::BadFrame;
        match Kind::of(datagram).map_err(malformed)? {
            Kind::Data | Kind::Notice => {
                let header = Header::parse(datagram).map_err(malformed)?;
                let link = self.link_from(now, from)?;
                self.take_frame(now, link, header, datagram, io)
            }
            Kind::Ack => {
                let ack = Ack::parse(datagram).map_err(malformed)?;
                let link = self.links.find(from).ok_or(Reason::NotNeighbor)?;
                self.take_ack(now, link, &ack);
                Ok(())
            }
            Kind::Probe => {
                let sequence = frame::probe_sequence(datagram).map_err(malformed)?;
                let link = self.link_from(now, from)?;
                self.links
                    .wake(link)
                    .receiver
                    .record(now, sequence, Answer::Now);
                self.heard(now, from);
                Ok(())
            }
            Kind::Control => Err(Reason::BadFrame),
        }
    }

    /// The link to a neighbour, or to one that was lost and is still being probed.
    #[inline]
    fn link_from(&mut self, now: Instant, peer: Peer) -> Result<usize, Reason> {
        if let Some((_, link)) = self.last_sender.filter(|&(last, _)| last == peer) {
            return Ok(link);
        }
        let link = match self.topology.accepts(peer) {
            Some(node) => self
                .links
                .open(now, Hop { peer, node }, &mut self.random)
                .ok_or(Reason::LinkLimit),
            None => self
                .links
                .find(peer)
                .filter(|&link| !self.links[link].is_up())
                .ok_or(Reason::NotNeighbor),
        }?;
        self.last_sender = Some((peer, link));
        Ok(link)
    }

    #[inline]
    fn take_frame(
        &mut self,
        now: Instant,
        link: usize,
        header: Header<&[u8]>,
        datagram: &[u8],
        io: &mut impl Io,
    ) -> Result<(), Reason> {
        if let Some(ack) = header.ack(self.links[link].next_sequence()) {
            self.take_ack(now, link, &ack);
        }
        if header.answer() != Answer::None {
            let receiver = &mut self.links.wake(link).receiver;
            receiver.record(now, header.link_sequence(), header.answer());
        }
        if !self.is_own(header.node(header.position())) {
            return Err(Reason::Misrouted);
        }
        let at_end = header.position() + 1 == header.node_count();
        if header.is_notice() {
            self.take_notice(now, &header, at_end)?;
        } else if self.links[link].echoes.repeats(&header) {
            return Err(Reason::Duplicate);
        } else if header.has(Flags::RETURNING) {
            self.learn_from_return(now, &header);
        }
        match (at_end, header.is_notice()) {
            (true, true) => Ok(()),
            (true, false) if !header.has(Flags::RETURNING) => self.arrive(now, &header, io),
            _ => self.relay(now, datagram, at_end, io),
        }
    }

    #[inline]
    fn relay(
        &mut self,
        now: Instant,
        datagram: &[u8],
        back_at_source: bool,
        io: &mut impl Io,
    ) -> Result<(), Reason> {
        if !self.memory_below(4) {
            return Err(Reason::BufferFull);
        }
        let mut frame = self.shared.pool.frame(now, datagram, &[]);
        let header = frame.header();
        if back_at_source {
            let path = [header.last_node(), header.node(0)];
            frame.set_path(&path, 0);
            frame
                .header_mut()
                .set(Flags::RETURNING | Flags::WITHDRAWN, false);
        } else if !(header.is_notice()
            || header.has(Flags::RETURNING)
            || header.payload().is_empty())
        {
            if ip::decrement_ttl(frame.payload_mut()) {
                self.shared.counters.count(Count::Forwarded);
                self.shared
                    .counters
                    .add(Count::BytesForwarded, frame.payload().len());
            } else {
                self.shared.counters.dropped(Reason::TtlExpired);
                self.complain(now, frame.payload(), Problem::TimeExceeded, io);
                frame.entomb();
            }
        }
        self.forward(now, frame);
        Ok(())
    }

    #[inline]
    fn arrive(
        &mut self,
        now: Instant,
        header: &Header<&[u8]>,
        io: &mut impl Io,
    ) -> Result<(), Reason> {
        let (source, packet) = (header.node(0), header.payload());
        let is_sound = |packet: Summary| packet.source.is_ipv6() == header.is_ipv6();
        if !packet.is_empty() && !Summary::parse(packet).is_ok_and(is_sound) {
            return Err(Reason::BadPacket);
        }
        let arrival = Arrival {
            source,
            flow: header.flow(),
            number: header.flow_sequence(),
            packet,
        };
        let missing = self.resequencer.accept(now, arrival, &mut self.shared, io);
        let fell_short = self.sources.record(now, self.clock(now), header, missing);
        if fell_short && self.shared.config.delivery_control && self.topology.on_demand() {
            let way_back: Vec<_> = header.nodes().rev().collect();
            self.send_notice(now, &way_back, frame::Notice::Shortfall);
        }
        Ok(())
    }

    fn take_notice(
        &mut self,
        now: Instant,
        header: &Header<&[u8]>,
        at_end: bool,
    ) -> Result<(), Reason> {
        use frame::Notice;
        let notice = match Notice::parse(header.payload(), header.is_ipv6()) {
            _ if header.has(Flags::RETURNING) => return Err(Reason::BadFrame),
            Ok(notice) => notice,
            // A later release may have more notices, and they must get across this node.
            Err(frame::Error::Kind(_)) => return Ok(()),
            Err(_) => return Err(Reason::BadFrame),
        };
        let (sender, clock) = (header.node(0), self.clock(now));
        match notice {
            Notice::LinkDown(report) => self.learn_broken(now, report),
            Notice::LinkUp(report) => self.learn_mended(now, &report),
            _ if !at_end => {}
            Notice::Feedback(reports) => {
                if let Some(to) = self.destinations.get_mut(&sender) {
                    to.take_feedback(now, clock, reports, &self.shared.config);
                }
            }
            Notice::Shortfall => self.tell(Event::Shortfall(sender)),
            Notice::PathProbe => {
                self.sources.record(now, clock, header, 0);
            }
        }
        Ok(())
    }
}
