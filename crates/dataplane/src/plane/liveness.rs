//! Links that fail and come back, and the restoration of their packets.

use std::time::Duration;

use mpolsr_wire::frame::{Ack, Header};
use mpolsr_wire::ip::Summary;
use mpolsr_wire::{Instant, Interface, Peer};

use super::{ChangeKind, Dataplane};
use crate::config::LinkBuffer;
use crate::counters::{Count, Reason};
use crate::link::{Link, Policy, State, Step};
use crate::pool::Frame;
use crate::world::{Event, Hop, Io, Query, Topology};

const VOUCH_PERIOD: Duration = Duration::from_secs(1);

/// Something that the link layer could not send and gives back.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Undelivered {
    /// The payload of a UDP datagram to port 6698.
    Datagram(Vec<u8>),
    /// A plain or LSRR packet.
    Ip(Vec<u8>),
}

/// A packet of a failed link.
pub(super) enum Casualty {
    Frame(Frame),
    Ip(Vec<u8>),
}

impl<T: Topology> Dataplane<T> {
    /// Replaces the interfaces that are up. The links of the others have failed for certain.
    pub fn set_interfaces(&mut self, now: Instant, interfaces: &[Interface]) {
        self.interfaces = interfaces.to_vec();
        for index in 0..self.links.iter().count() {
            let link = self.links.wake(index);
            link.health.prompt();
            if link.is_up()
                && interfaces
                    .iter()
                    .all(|interface| interface.id != link.peer.interface)
            {
                self.fail(now, index, Vec::new());
            }
        }
        self.stir(now);
        self.view_changed(now);
    }

    /// Probes the links that were never used, so that their timers are right when a failure sends
    /// traffic there. Beyond the first, only where links are quick and a probe costs nothing.
    pub(super) fn survey_links(&mut self, now: Instant) {
        if !self.shared.config.link_acks || self.topology.on_demand() {
            return;
        }
        let is_cheap = self.links.iter().any(Link::is_quick);
        let count = if is_cheap {
            usize::MAX
        } else {
            usize::from(self.links.iter().next().is_none())
        };
        let unknown = self
            .topology
            .mpolsr_hops()
            .filter(|hop| self.links.find(hop.peer).is_none());
        for hop in unknown.take(count).collect::<Vec<_>>() {
            if let Some(index) = self.links.open(now, hop, &mut self.random) {
                let health = &mut self.links.wake(index).health;
                health.sent(now);
                health.prompt();
                self.stir(now);
            }
        }
    }

    /// Notes that a peer was heard: if an answer is overdue, now is the time to ask again.
    pub fn heard(&mut self, now: Instant, peer: Peer) {
        let Some(index) = self.links.find(peer) else {
            return;
        };
        self.links[index].health.heard();
        if !self.links[index].is_up() {
            self.links.wake(index).health.prompt();
            self.wake_at(now);
        }
    }

    /// Notes that what was sent to a peer so far could not reach it, and that it now can.
    pub fn reachable(&mut self, now: Instant, peer: Peer) {
        if let Some(index) = self.links.find(peer) {
            self.links.wake(index).health.prompt();
            self.wake_at(now);
        }
    }

    /// Takes the link layer's report of a failure, with what it had queued for the peer: first
    /// the packet that failed.
    pub fn link_failed(
        &mut self,
        now: Instant,
        peer: Peer,
        undelivered: Vec<Undelivered>,
        io: &mut impl Io,
    ) {
        self.stir(now);
        let known = self.links.find(peer).map(|index| self.links[index].node);
        let Some(node) = self.topology.accepts(peer).or(known) else {
            return;
        };
        let Some(index) = self.links.open(now, Hop { peer, node }, &mut self.random) else {
            return;
        };
        let mut casualties = Vec::new();
        for (position, packet) in undelivered.into_iter().enumerate() {
            // Without clearance the link layer goes on trying the rest of its queue.
            let tried_again = position > 0 && self.shared.config.link_buffer == LinkBuffer::Off;
            let outcome = match packet {
                Undelivered::Ip(packet) if tried_again => io.send_ip(peer, &packet),
                Undelivered::Datagram(datagram) if tried_again => io.send(peer, 0, &[&datagram]),
                Undelivered::Ip(packet) => {
                    casualties.push(Casualty::Ip(packet));
                    continue;
                }
                Undelivered::Datagram(datagram) => {
                    casualties.extend(self.reclaim(now, &datagram).map(Casualty::Frame));
                    continue;
                }
            };
            if outcome.is_err() {
                self.shared.counters.dropped(Reason::SendFailed);
            }
        }
        self.fail(now, index, casualties);
    }

    /// The frame in a datagram that came back, unless the link has kept its own copy.
    fn reclaim(&mut self, now: Instant, datagram: &[u8]) -> Option<Frame> {
        let header = Header::parse(datagram)
            .ok()
            .filter(|_| !self.shared.config.link_acks)?;
        let position = header.position() - 1;
        self.is_own(header.node(position)).then(|| {
            let mut frame = self.shared.pool.frame(now, datagram, &[]);
            frame.header_mut().set_position(position);
            frame
        })
    }

    /// Stops using a link and rescues its packets. One that answers probes is only suspect yet.
    pub(super) fn fail(&mut self, now: Instant, index: usize, mut casualties: Vec<Casualty>) {
        let node = self.links[index].node;
        let answers =
            self.shared.config.link_acks && (self.header_only() || self.topology.runs_mpolsr(node));
        let link = self.links.wake(index);
        casualties.extend(link.take_back().into_iter().map(Casualty::Frame));
        if link.is_up() {
            link.health.suspect(now);

            self.shared.counters.count(Count::Suspected);
            self.note_link_change(now, ChangeKind::Suspected, index, casualties.len());
            if !answers {
                self.withdraw(now, index, false);
            }
            self.view_changed(now);
        }
        let config = &self.shared.config;
        let mut restorable = match config.link_buffer {
            LinkBuffer::FullRestoration => usize::MAX,
            variant => {
                usize::from(variant == LinkBuffer::SimpleRestoration || config.data_reemission)
            }
        };
        for casualty in casualties {
            let is_notice =
                matches!(&casualty, Casualty::Frame(frame) if frame.header().is_notice());
            let restored = restorable > 0 || is_notice;
            if !is_notice {
                restorable = restorable.saturating_sub(1);
                match restored {
                    true => self.shared.counters.count(Count::Restored),
                    false => self.shared.counters.dropped(Reason::LinkLost),
                }
            }
            self.settle(now, index, casualty, restored);
        }
        self.wake_at(now);
    }

    fn settle(&mut self, now: Instant, link: usize, casualty: Casualty, restored: bool) {
        let neighbor = self.links[link].node;
        match casualty {
            Casualty::Frame(frame) if restored => self.forward(now, frame),
            Casualty::Frame(frame) => {
                let header = frame.header();
                let way_back: Vec<_> = header.nodes().take(header.position() + 1).rev().collect();
                self.inform(now, &way_back, neighbor, false);
                self.shared.pool.release(frame);
            }
            Casualty::Ip(packet) => {
                let source = Summary::parse(&packet)
                    .ok()
                    .and_then(|packet| self.topology.owner(packet.source));
                if let Some(source) = source.filter(|_| self.shared.config.route_error) {
                    let query = Query {
                        single: true,
                        ..Query::to(source)
                    };
                    for way_back in self.find_paths(query, true) {
                        self.inform(now, &way_back.nodes, neighbor, false);
                    }
                }
                if restored {
                    self.readmit(now, &packet);
                }
            }
        }
    }

    fn withdraw(&mut self, now: Instant, index: usize, answers: bool) {
        let link = &mut self.links[index];
        link.health.withdraw(now, answers);
        let (peer, node) = (link.peer, link.node);
        self.shared.counters.count(Count::Withdrawn);
        self.note_link_change(now, ChangeKind::Withdrawn, index, 0);
        self.tell(Event::LinkDown(peer));
        if self.hop_to(node).is_none() {
            self.confirm_reports(now, node);
        }
    }

    #[inline]
    pub(super) fn take_ack(&mut self, now: Instant, index: usize, ack: &Ack) {
        let link = self.links.wake(index);
        let Some(before) = link.acknowledge(now, ack, &mut self.shared) else {
            return;
        };
        let peer = link.peer;
        if before == State::Withdrawn {
            self.tell(Event::LinkUp(peer));
        } else if now - link.vouched_at >= VOUCH_PERIOD {
            link.vouched_at = now;
            self.tell(Event::LinkAlive(peer));
        }
        if before != State::Up {
            self.note_link_change(now, ChangeKind::Restored, index, 0);
            self.view_changed(now);
        }
    }

    pub(super) fn link_policy(&self) -> Policy {
        let eager = self.routes_awaited || !self.held.is_empty();
        Policy {
            link_timeout: self.shared.config.link_timeout,
            eager,
            contention: self.shared.contention,
        }
    }

    pub(super) fn run_link_timers(&mut self, now: Instant, io: &mut impl Io) {
        let policy = self.link_policy();
        for nth in 0.. {
            let Some(index) = self.links.nth_awake(nth) else {
                break;
            };
            let link = &mut self.links[index];
            match link.next_step(policy).filter(|&(at, _)| at <= now) {
                None => {}
                Some((_, Step::Probe)) => link.send_probe(now, &mut self.shared, io),
                Some((_, Step::Suspect)) => self.fail(now, index, Vec::new()),
                Some((_, Step::Withdraw)) => self.withdraw(now, index, true),
                Some((_, Step::Abandon)) => {
                    link.forget_failure(now);
                    self.view_changed(now);
                }
            }
        }
    }

    /// Data leaves on every link before any acknowledgement does: a relay that dies has then
    /// acknowledged little that it had not passed on.
    pub(super) fn transmit(&mut self, now: Instant, io: &mut impl Io) {
        for nth in 0.. {
            let Some(index) = self.links.nth_awake(nth) else {
                break;
            };
            if self.links[index]
                .transmit(now, &mut self.shared, &mut self.batch, io)
                .is_err()
            {
                self.fail(now, index, Vec::new());
            }
        }
        for nth in 0.. {
            let Some(index) = self.links.nth_awake(nth) else {
                break;
            };
            self.links[index].send_ack(now, &mut self.shared, io);
        }
    }
}
