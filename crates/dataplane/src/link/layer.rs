//! The owner of all links. It says when one fails or returns, and leaves what follows to its
//! caller.

use std::net::IpAddr;
use std::time::Duration;

use mpolsr_wire::frame::{Ack, AckPolicy, Header, MAX_NODES, Probe};
use mpolsr_wire::{Event, Instant, Interface, InterfaceId, Peer};

use super::Link;
use super::backoff::Backoff;
use super::estimate::Estimate;
use super::health::{EAGER_PROBE_GAP, Policy, State, Step};
use super::interfaces::Interfaces;
use super::port::Port;
use super::received::ack_delay;
use super::survey::Survey;
use super::table::{LinkId, LinkTable};
use super::transmit::Batch;
use crate::config::Config;
use crate::counters::{Count, Reason};
use crate::pool::Frame;
use crate::report::LinkReport;
use crate::shared::Shared;
use crate::world::{Hop, Io, SendError, Topology};

/// How often the control plane hears that a link works. A choice: twice in the usual time between
/// HELLOs (RFC 3626 section 18.2), whose loss this makes up for.
const VOUCH_PERIOD: Duration = Duration::from_secs(1);

/// What a link's silence has come to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Timeout {
    /// It is to be given to [`LinkLayer::fail`].
    Suspect,
    /// It is to be given to [`LinkLayer::withdraw`].
    Withdraw,
    /// Its failure is forgotten, and it counts as untried.
    Abandoned,
}

/// A link that has failed, and its frames.
#[derive(Debug)]
pub struct Failure {
    pub hop: Hop,
    /// Whether it was in use until now.
    pub was_up: bool,
    /// All that it had not got across, the oldest first.
    pub frames: Vec<Frame>,
}

#[derive(Debug)]
pub struct LinkLayer {
    pub(super) table: LinkTable,
    pub(super) survey: Survey,
    pub(super) backoff: Backoff,
    pub(super) interfaces: Interfaces,
    /// No link is known to carry less.
    pub(super) least_room: usize,
    batch: Batch,
    pub(super) random: fastrand::Rng,
    /// Batches come from one neighbour and go to one, so the last look-ups are kept: the link
    /// of a sender, and those to a next node.
    last_sender: Option<(Peer, LinkId)>,
    pub(super) bonded_to: Option<IpAddr>,
    pub(super) bond: Vec<LinkId>,
}

/// Finding links.
impl LinkLayer {
    pub fn new(random: fastrand::Rng) -> Self {
        Self {
            table: LinkTable::default(),
            survey: Survey::default(),
            backoff: Backoff::default(),
            interfaces: Interfaces::default(),
            batch: Batch::default(),
            random,
            last_sender: None,
            least_room: 0,
            bonded_to: None,
            bond: Vec::new(),
        }
    }

    #[inline]
    pub fn interfaces(&self) -> &Interfaces {
        &self.interfaces
    }

    /// Replaces the interfaces, and gives the links that must each be put to [`Self::recheck`].
    pub fn set_interfaces(&mut self, up: &[Interface]) -> impl Iterator<Item = LinkId> + use<> {
        self.interfaces.replace(up);
        self.note_rooms();
        self.table.ids()
    }

    pub fn set_sealing(&mut self, overhead: Option<usize>) {
        self.interfaces.set_sealing(overhead);
        self.note_rooms();
    }

    fn note_rooms(&mut self) {
        let limits = self.table.iter().filter_map(|it| it.mtu.settled_limit());
        self.least_room = limits.fold(self.interfaces.datagram_room(), usize::min);
    }

    #[inline]
    pub fn find(&self, peer: Peer) -> Option<LinkId> {
        self.table.find(peer)
    }

    /// The link of `hop`, which is made if there is none and the table has room.
    #[inline]
    pub fn open(&mut self, now: Instant, hop: Hop) -> Option<LinkId> {
        self.table.open(now, hop, &mut self.random)
    }

    pub fn hop(&self, link: LinkId) -> Hop {
        self.table[link].hop
    }

    /// Whether `hop` has an interface and has not failed.
    #[inline]
    pub fn is_usable(&self, hop: Hop) -> bool {
        let link = self.find(hop.peer);
        link.is_none_or(|link| self.table[link].is_up())
            && self.interfaces.get(hop.peer.interface).is_some()
    }

    /// Whether `hop` has been acknowledged since its link was made or abandoned.
    pub fn is_proven(&self, hop: Hop) -> bool {
        let link = self.find(hop.peer);
        link.is_some_and(|link| self.table[link].round_trip.measured().is_some())
    }

    /// The interface whose airtime `hop` takes, if it takes any.
    pub fn medium(&self, hop: Hop) -> Option<InterfaceId> {
        let link = self.find(hop.peer);
        link.is_none_or(|link| self.table[link].is_dear())
            .then_some(hop.peer.interface)
    }

    /// Whether some link to `node` has failed and is not withdrawn yet.
    pub fn suspects(&self, node: IpAddr) -> bool {
        let mut links = self.table.iter();
        links.any(|link| link.hop.node == node && link.is_suspect())
    }

    /// The neighbour at the end of each link that has failed.
    pub fn failed_neighbors(&self) -> impl Iterator<Item = IpAddr> {
        let failed = self.table.iter().filter(|link| !link.is_up());
        failed.map(|link| link.hop.node)
    }

    /// Follows a change of the topology or of a link's state. Says whether a failed link is the
    /// only way to its neighbour, and so is to be probed sooner.
    pub fn view_changed(&mut self, topology: &impl Topology) -> bool {
        (self.last_sender, self.bonded_to) = (None, None);
        // On demand, the size of the mesh is never known.
        self.interfaces.note_mesh_size(match topology.on_demand() {
            true => MAX_NODES,
            false => topology.node_count(),
        });
        let mut any_bridge = false;
        for link in self.table.iter_mut() {
            link.is_bridge = !link.is_up()
                && !topology.on_demand()
                && topology.next_hop(link.hop.node).is_none();
            any_bridge |= link.is_bridge;
            if link.port.is_in_doubt() && !has_link(topology, link.hop) {
                link.port = Port::default();
            }
        }
        any_bridge
    }

    /// Forgets the idle links that the topology no longer has. Every [`LinkId`] becomes invalid.
    pub fn sweep(&mut self, topology: &impl Topology) {
        (self.last_sender, self.bonded_to) = (None, None);
        self.table.prune(|link| has_link(topology, link.hop));
    }

    pub fn report(&self, now: Instant) -> Vec<LinkReport> {
        let links = self.table.iter();
        links
            .map(|link| link.report(now, &self.interfaces))
            .collect()
    }
}

fn has_link(topology: &impl Topology, hop: Hop) -> bool {
    topology.hops_to(hop.node).any(|it| it.peer == hop.peer)
}

impl Link {
    /// Tells the control plane that the link works, if that is due, and how long it is.
    #[inline]
    fn vouch(&mut self, now: Instant, shared: &mut Shared) {
        if now - self.vouched_at >= VOUCH_PERIOD {
            self.vouched_at = now;
            shared.journal.tell(Event::LinkAlive(self.hop.peer));
            self.tell_delay(shared);
        }
    }
}

/// Receiving.
impl LinkLayer {
    /// The link from a neighbour, or from one that was lost and is still being probed.
    #[inline]
    pub fn link_from(
        &mut self,
        now: Instant,
        peer: Peer,
        topology: &impl Topology,
    ) -> Result<LinkId, Reason> {
        if let Some((_, link)) = self.last_sender.filter(|&(last, _)| last == peer) {
            return Ok(link);
        }
        let link = match topology.accepts(peer) {
            Some(node) => self.open(now, Hop { peer, node }).ok_or(Reason::LinkLimit),
            None => self
                .find(peer)
                .filter(|&link| !self.table[link].is_up())
                .ok_or(Reason::NotNeighbor),
        }?;
        self.last_sender = Some((peer, link));
        Ok(link)
    }

    /// The acknowledgement piggybacked on a frame that came over `link`.
    #[inline]
    pub fn piggybacked_ack(&self, link: LinkId, header: &Header<&[u8]>) -> Option<Ack> {
        header.ack(self.table[link].sent.next_sequence())
    }

    /// Notes a numbered frame or a probe, to be acknowledged as its sender asks.
    #[inline]
    pub fn received(&mut self, now: Instant, link: LinkId, sequence: u32, policy: AckPolicy) {
        self.table[link].wants_acks |= policy != AckPolicy::None;
        if self.table[link].wants_acks {
            self.table.wake(link).received.record(now, sequence, policy);
        }
    }

    pub fn probed(&mut self, now: Instant, link: LinkId, probe: Probe) {
        let policy = if probe.late {
            AckPolicy::Late
        } else {
            AckPolicy::Now
        };
        self.received(now, link, probe.sequence, policy);
        self.set_extended(link, probe.extended);
    }

    /// Notes whether the neighbour knows the link extensions.
    pub fn set_extended(&mut self, link: LinkId, is_extended: bool) {
        self.table[link].is_extended = is_extended;
    }

    /// Counts a data frame as traffic and a sign of life, and refuses one that has come before.
    #[inline]
    pub fn take_data(
        &mut self,
        now: Instant,
        link: LinkId,
        header: &Header<&[u8]>,
        shared: &mut Shared,
    ) -> Result<(), Reason> {
        let link = &mut self.table[link];
        // A sender that wants acknowledgements soon stops when it gets none.
        if link.wants_acks && link.is_up() && !link.port.is_closed() {
            link.vouch(now, shared);
        }
        link.traffic.count(now, header.payload().len());
        link.health.heard();
        match link.duplicates.is_duplicate(header) {
            true => Err(Reason::Duplicate),
            false => Ok(()),
        }
    }

    /// Takes an acknowledgement, and says whether it has restored a link that had failed or was closed.
    #[inline]
    #[must_use]
    pub fn acknowledge(
        &mut self,
        now: Instant,
        link: LinkId,
        ack: &Ack,
        shared: &mut Shared,
    ) -> bool {
        let (id, link) = (link, self.table.wake(link));
        let sounding = self
            .survey
            .current()
            .filter(|&(peer, _)| peer == link.hop.peer);
        let sounding = sounding.map(|(_, sounding)| sounding);
        let Some(shown) = link.acknowledge(now, ack, sounding, shared) else {
            return false;
        };
        let was_closed = std::mem::take(&mut link.port).is_closed();
        if shown.before == State::Withdrawn || was_closed {
            shared.journal.tell(Event::LinkUp(link.hop.peer));
        } else {
            link.vouch(now, shared);
        }
        if shown.has_ended_mtu_search {
            if let Some(limit) = link.mtu.settled_limit() {
                let (to, mtu) = (link.hop.peer.address, limit + self.interfaces.overhead());
                let news = format_args!("is narrow: it drops packets over {mtu} bytes");
                shared
                    .journal
                    .log()
                    .write(now, format_args!("the way to {to}"), news);
            }
            self.note_rooms();
        }
        if let Some(delay) = shown.delay {
            self.observe_delay(now, id, delay, shared);
        }
        shown.before != State::Up || was_closed
    }

    /// Takes the radio's report on one datagram, and says whether the link has failed by it. One
    /// loss may be a collision, so the probe that it draws decides.
    #[must_use]
    pub fn frame_reported(
        &mut self,
        now: Instant,
        link: LinkId,
        acknowledged: bool,
        shared: &mut Shared,
    ) -> bool {
        let (id, link) = (link, &mut self.table[link]);
        link.is_on_radio = true;
        if acknowledged {
            link.reported_until = now + 2 * ack_delay(AckPolicy::None);
            link.health.heard();
        }
        // On a failed link each lost probe would draw the next.
        if acknowledged || !link.is_up() {
            return false;
        }
        shared.timer.note_input(now);
        let health = &mut self.table.wake(id).health;
        health.prompt();
        health.is_silent() || !shared.config.link_acks
    }
}

/// Sending.
impl LinkLayer {
    /// The `nth` link that has work or a timer. The list may grow while it is walked.
    #[inline]
    pub fn nth_awake(&self, nth: usize) -> Option<LinkId> {
        self.table.nth_awake(nth)
    }

    /// Sends what the link's window allows. `Err` means that the way to the neighbour is blocked.
    #[inline]
    pub fn transmit(
        &mut self,
        now: Instant,
        link: LinkId,
        shared: &mut Shared,
        io: &mut impl Io,
    ) -> Result<(), SendError> {
        let link = &mut self.table[link];
        let interface = self.interfaces.datagram_room_on(link.hop.peer.interface);
        self.batch.room = link.mtu.room(interface);
        link.transmit(now, shared, &mut self.batch, io)
    }

    /// The frames that a link which works cannot get across. Positions are this node's again.
    #[inline]
    pub fn take_refused(&mut self, link: LinkId) -> Vec<Frame> {
        let mut frames = std::mem::take(&mut self.table[link].refused);
        frames.iter_mut().for_each(super::retract);
        frames
    }

    /// Sends the acknowledgements that are due and found no frame to be piggybacked on.
    #[inline]
    pub fn send_acks(&mut self, now: Instant, shared: &mut Shared, io: &mut impl Io) {
        let mut nth = 0;
        while let Some(link) = self.nth_awake(nth) {
            self.table[link].send_ack(now, shared, io);
            nth += 1;
        }
    }
}

/// Finding out whether links work. Where a method is told to be `eager`, packets wait for some
/// link to come back.
impl LinkLayer {
    /// Sends the probe that is due on `link`, or says what its silence has come to.
    #[inline]
    pub fn run_timer(
        &mut self,
        now: Instant,
        link: LinkId,
        eager: bool,
        shared: &mut Shared,
        io: &mut impl Io,
    ) -> Option<Timeout> {
        let policy = self.policy(now, &shared.config, eager);
        let link = &mut self.table[link];
        let next = link.next_step(policy);
        match next.filter(|&(at, _)| at <= now)?.1 {
            Step::Probe => {
                link.send_probe(now, shared, io);
                None
            }
            Step::Suspect => Some(Timeout::Suspect),
            Step::Withdraw => Some(Timeout::Withdraw),
            Step::Abandon => {
                link.forget_failure(now);
                Some(Timeout::Abandoned)
            }
        }
    }

    /// Lets the links without a deadline sleep, and gives the earliest of the others.
    pub fn settle(&mut self, now: Instant, eager: bool, config: &Config) -> Instant {
        let policy = self.policy(now, config, eager);
        self.table
            .settle(|link| link.deadline(now, policy))
            .min(self.survey.deadline())
    }

    /// Stops using a link, and takes its frames back.
    pub fn fail(&mut self, now: Instant, link: LinkId, shared: &mut Shared) -> Failure {
        let link = self.table.wake(link);
        let was_up = link.is_up();
        if was_up {
            link.health.suspect(now);
            link.observe_failure(shared);
            // Where the radio reports losses, a suspicion is seldom a false alarm.
            if link.is_dear() && !link.is_reported() {
                self.backoff.raise(now);
            }
            shared.counters.count(Count::Suspected);
        }
        Failure {
            hop: link.hop,
            was_up,
            frames: link.take_back(),
        }
    }

    /// Notes that the host has refused a plain packet. Says whether it did so a moment ago too, and
    /// the link has been acknowledged since: then a rule stops such packets, and each new try would
    /// only fail the link again.
    pub fn refuses_only_packets(&mut self, now: Instant, link: LinkId) -> bool {
        let link = &mut self.table[link];
        let is_back = link.is_up() && link.round_trip.measured().is_some();
        let is_recent = link.refused_at.is_some_and(|at| now - at < EAGER_PROBE_GAP);
        if !is_recent {
            link.refused_at = Some(now);
        }
        is_back && is_recent
    }

    /// Has a failed link taken out of the topology. `probed` says if the neighbour answers probes.
    pub fn withdraw(&mut self, now: Instant, link: LinkId, probed: bool, shared: &mut Shared) {
        let link = &mut self.table[link];
        link.health.withdraw(now, probed);
        shared.counters.count(Count::Withdrawn);
        shared.journal.tell(Event::LinkDown(link.hop.peer));
    }

    /// Notes that something came from a peer: if its link has failed, now is the time to probe.
    pub fn heard(&mut self, now: Instant, peer: Peer, shared: &mut Shared) {
        self.want_survey(now, false, shared);
        if let Some(link) = self.find(peer) {
            self.table[link].health.heard();
            if !self.table[link].is_up() {
                self.prompt(link);
                shared.timer.wake_at(now);
            }
        }
    }

    /// Judges the data port of a neighbour that is heard. If that turns out closed, the link is left
    /// to plain IP, and its frames are given back.
    pub fn check_port(
        &mut self,
        now: Instant,
        id: LinkId,
        topology: &impl Topology,
        shared: &mut Shared,
    ) -> Option<Vec<Frame>> {
        let link = &self.table[id];
        if !link.port.is_in_doubt() || !has_link(topology, link.hop) {
            return None;
        }
        let link = self.table.wake(id);
        shared.timer.wake_at(now);
        let was_closed = link.port.is_closed();
        if !link.port.heard(now, topology.is_marginal(link.hop.peer)) {
            return None;
        }
        shared.journal.tell(Event::LinkClosed(link.hop.peer));
        (!was_closed).then(|| {
            link.forget_failure(now);
            link.estimate = Estimate::default();
            link.take_back()
        })
    }

    pub fn is_closed(&self, link: LinkId) -> bool {
        self.table[link].port.is_closed()
    }

    /// Has a link that owes an acknowledgement probed without the usual wait.
    pub fn prompt(&mut self, link: LinkId) {
        self.table.wake(link).health.prompt();
    }

    /// Prompts a link after a change of interfaces, and says whether it is in use and has lost its
    /// own.
    pub fn recheck(&mut self, link: LinkId) -> bool {
        self.prompt(link);
        let link = &self.table[link];
        link.is_up() && self.interfaces.get(link.hop.peer.interface).is_none()
    }

    #[inline]
    fn policy(&self, now: Instant, config: &Config, eager: bool) -> Policy {
        Policy {
            link_timeout: config.link_timeout,
            eager,
            is_dear: false,
            is_reported: false,
            backoff: self.backoff.factor(now),
        }
    }
}
