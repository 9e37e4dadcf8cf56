//! The owner of all links. It says when one fails or returns, and leaves what follows to its
//! caller.

use std::net::IpAddr;
use std::time::Duration;

use mpolsr_wire::frame::{Ack, AckPolicy, Header, MAX_NODES, Probe};
use mpolsr_wire::{Event, Instant, Interface, InterfaceId, Peer};

use super::Link;
use super::backoff::Backoff;
use super::health::{Policy, State, Step};
use super::interfaces::Interfaces;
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
    interfaces: Interfaces,
    batch: Batch,
    pub(super) random: fastrand::Rng,
    /// Batches come from one neighbour and go to one, so the last look-ups are kept: the link
    /// of a sender, and those to a next node.
    last_sender: Option<(Peer, LinkId)>,
    last_next: Option<IpAddr>,
    to_last_next: Vec<LinkId>,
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
            last_next: None,
            to_last_next: Vec::new(),
        }
    }

    #[inline]
    pub fn interfaces(&self) -> &Interfaces {
        &self.interfaces
    }

    /// Replaces the interfaces, and gives the links that must each be put to [`Self::recheck`].
    pub fn set_interfaces(&mut self, up: &[Interface]) -> impl Iterator<Item = LinkId> + use<> {
        self.interfaces.replace(up);
        self.batch.room = self.interfaces.datagram_room();
        self.table.ids()
    }

    pub fn set_sealing(&mut self, overhead: Option<usize>) {
        self.interfaces.set_sealing(overhead);
        self.batch.room = self.interfaces.datagram_room();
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
        (self.last_sender, self.last_next) = (None, None);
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
        }
        any_bridge
    }

    /// Forgets the idle links that the topology no longer has. Every [`LinkId`] becomes invalid.
    pub fn sweep(&mut self, topology: &impl Topology) {
        (self.last_sender, self.last_next) = (None, None);
        self.table.prune(|&Link { hop, .. }| {
            topology
                .hops_to(hop.node)
                .any(|known| known.peer == hop.peer)
        });
    }

    pub fn report(&self) -> Vec<LinkReport> {
        self.table.iter().map(Link::report).collect()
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

    /// Notes a data frame, and says whether it has come over `link` before.
    #[inline]
    pub fn is_duplicate(&mut self, now: Instant, link: LinkId, header: &Header<&[u8]>) -> bool {
        let link = &mut self.table[link];
        link.traffic.count(now, header.payload().len());
        link.health.heard();
        link.duplicates.is_duplicate(header)
    }

    /// Takes an acknowledgement, and says whether it has restored a failed link.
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
        let Some((before, delay)) = link.acknowledge(now, ack, sounding, shared) else {
            return false;
        };
        if before == State::Withdrawn {
            shared.journal.tell(Event::LinkUp(link.hop.peer));
        } else if now - link.vouched_at >= VOUCH_PERIOD {
            link.vouched_at = now;
            shared.journal.tell(Event::LinkAlive(link.hop.peer));
        }
        if let Some(delay) = delay {
            self.observe_delay(now, id, delay, shared);
        }
        before != State::Up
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
    /// Queues a frame for the node after this one on its path, or gives it back if no link will do.
    /// Of several links it takes the quickest that has room, or else the least overloaded.
    #[inline]
    pub fn enqueue(
        &mut self,
        now: Instant,
        frame: Frame,
        topology: &impl Topology,
        shared: &mut Shared,
    ) -> Result<(), Frame> {
        let header = frame.header();
        let next = header.node(header.position() + 1);
        if self.last_next != Some(next) {
            self.look_up(now, next, topology);
        }
        let load = |&link: &LinkId| self.table[link].overload();
        let link = match self.to_last_next[..] {
            [only] => only,
            [first, ..] if !shared.config.link_acks => first,
            _ => match self
                .to_last_next
                .iter()
                .min_by(|a, b| load(a).total_cmp(&load(b)))
            {
                Some(&link) => link,
                None => return Err(frame),
            },
        };
        self.table.wake(link).enqueue(now, frame, shared);
        Ok(())
    }

    /// Finds the usable links to `node`, the best first.
    fn look_up(&mut self, now: Instant, node: IpAddr, topology: &impl Topology) {
        self.to_last_next.clear();
        let is_own = topology.own_addresses().contains(&node);
        for hop in topology.hops_to(node).filter(|_| !is_own) {
            if self.is_usable(hop)
                && let Some(link) = self.open(now, hop)
            {
                self.to_last_next.push(link);
            }
        }
        self.to_last_next.sort_by_key(|&link| {
            let link = &self.table[link];
            (link.is_dear(), link.round_trip.least().as_millis())
        });
        self.last_next = (!self.to_last_next.is_empty()).then_some(node);
    }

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
        self.table[link].transmit(now, shared, &mut self.batch, io)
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
