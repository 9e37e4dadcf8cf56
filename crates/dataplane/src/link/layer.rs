//! The owner of all links. It says when one fails or returns, and leaves what follows to its
//! caller.

use std::net::IpAddr;
use std::time::Duration;

use mpolsr_wire::frame::{Ack, AckPolicy, Header};
use mpolsr_wire::{Event, Instant, Interface, Peer};

use super::Link;
use super::ack_frequency::Contention;
use super::health::{Policy, State, Step};
use super::interfaces::Interfaces;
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
    table: LinkTable,
    interfaces: Interfaces,
    contention: Contention,
    batch: Batch,
    random: fastrand::Rng,
    /// Batches come from one neighbour and go to one, so the last look-ups are kept: the link
    /// of a sender, and that to a next node.
    last_sender: Option<(Peer, LinkId)>,
    last_next: Option<(IpAddr, LinkId)>,
}

/// Finding links.
impl LinkLayer {
    pub fn new(random: fastrand::Rng) -> Self {
        Self {
            table: LinkTable::default(),
            interfaces: Interfaces::default(),
            contention: Contention::default(),
            batch: Batch::default(),
            random,
            last_sender: None,
            last_next: None,
        }
    }

    #[inline]
    pub fn interfaces(&self) -> &Interfaces {
        &self.interfaces
    }

    /// Replaces the interfaces, and gives the links that must each be put to [`Self::recheck`].
    pub fn set_interfaces(&mut self, up: &[Interface]) -> impl Iterator<Item = LinkId> + use<> {
        self.interfaces.replace(up);
        self.table.ids()
    }

    pub fn set_sealing(&mut self, overhead: Option<usize>) {
        self.interfaces.set_sealing(overhead);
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

    /// How long the queue of the medium seems to all links together.
    #[inline]
    pub fn contention(&self) -> Contention {
        self.contention
    }

    /// Follows a change of the topology or of a link's state. Says whether a failed link is the
    /// only way to its neighbour, and so is to be probed sooner.
    pub fn view_changed(&mut self, topology: &impl Topology) -> bool {
        (self.last_sender, self.last_next) = (None, None);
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
        if policy != AckPolicy::None {
            self.table.wake(link).received.record(now, sequence, policy);
        }
    }

    /// Notes a data frame, and says whether it has come over `link` before.
    #[inline]
    pub fn is_duplicate(&mut self, link: LinkId, header: &Header<&[u8]>) -> bool {
        self.table[link].duplicates.is_duplicate(header)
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
        let link = self.table.wake(link);
        let Some(before) = link.acknowledge(now, ack, &mut self.contention, shared) else {
            return false;
        };
        if before == State::Withdrawn {
            shared.journal.tell(Event::LinkUp(link.hop.peer));
        } else if now - link.vouched_at >= VOUCH_PERIOD {
            link.vouched_at = now;
            shared.journal.tell(Event::LinkAlive(link.hop.peer));
        }
        before != State::Up
    }
}

/// Sending.
impl LinkLayer {
    /// Queues a frame for the node after this one on its path. Gives it back if no link will do.
    /// `hop_to` picks the link to a node; its answer is kept until the view changes.
    #[inline]
    pub fn enqueue(
        &mut self,
        now: Instant,
        frame: Frame,
        shared: &mut Shared,
        hop_to: impl FnOnce(&Self, IpAddr) -> Option<Hop>,
    ) -> Result<(), Frame> {
        let header = frame.header();
        let next = header.node(header.position() + 1);
        if self.last_next.is_none_or(|(last, _)| last != next) {
            let link = hop_to(self, next).and_then(|hop| self.open(now, hop));
            self.last_next = link.map(|link| (next, link));
        }
        let Some((_, link)) = self.last_next else {
            return Err(frame);
        };
        self.table.wake(link).enqueue(now, frame, shared);
        Ok(())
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
        self.table[link].transmit(now, self.contention, shared, &mut self.batch, io)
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
        let link = &mut self.table[link];
        let next = link.next_step(policy(&shared.config, eager), self.contention);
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
        let (policy, contention) = (policy(config, eager), self.contention);
        self.table
            .settle(|link| link.deadline(now, policy, contention))
    }

    /// Stops using a link, and takes its frames back.
    pub fn fail(&mut self, now: Instant, link: LinkId, shared: &mut Shared) -> Failure {
        let link = self.table.wake(link);
        let was_up = link.is_up();
        if was_up {
            link.health.suspect(now);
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

    /// Probes the links that were never used, so that their timers are right when a failure sends
    /// traffic there. Beyond the first, only where links are quick and a probe costs nothing.
    pub fn survey(&mut self, now: Instant, topology: &impl Topology, shared: &mut Shared) {
        if !shared.config.link_acks || topology.on_demand() {
            return;
        }
        let count = match self.table.iter().any(Link::is_quick) {
            true => usize::MAX,
            false => usize::from(self.table.iter().next().is_none()),
        };
        let unknown = topology
            .mpolsr_hops()
            .filter(|hop| self.find(hop.peer).is_none());
        for hop in unknown.take(count).collect::<Vec<_>>() {
            if let Some(link) = self.open(now, hop) {
                self.table[link].health.sent(now);
                self.prompt(link);
                shared.timer.note_input(now);
            }
        }
    }
}

fn policy(config: &Config, eager: bool) -> Policy {
    Policy {
        link_timeout: config.link_timeout,
        eager,
    }
}
