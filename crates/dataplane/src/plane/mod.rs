//! The dataplane of one node: its state, its timers, and the order of its work.

mod dispatch;
mod ingress;
mod liveness;
mod notices;
mod receive;
mod repair;
mod report;
mod routes;
mod stock;

use std::collections::VecDeque;
use std::net::IpAddr;
use std::time::Duration;

use mpolsr_wire::frame::header_len;
use mpolsr_wire::{Instant, Interface, Peer};
use rustc_hash::FxHashMap;

use crate::broken::Broken;
use crate::config::{Config, LinkBuffer};
use crate::counters::Counters;
use crate::icmp;
use crate::link::{Batch, Links, Shared};
use crate::pool::{Frame, Pool};
use crate::sink::{Resequencer, Sources};
use crate::source::{Destination, Flows};
use crate::world::{Event, Io, Topology};
pub use liveness::Undelivered;
use notices::Informed;
use repair::{Held, Repairs};
pub use report::{Change, ChangeKind, LinkReport, PathReport, PathsReport, Report};

const MAX_EVENTS: usize = 4096;
const SWEEP_PERIOD: Duration = Duration::from_secs(1);
const DESTINATION_IDLE_TIME: Duration = Duration::from_secs(10);
/// Path computations in one poll. The rest wait for the next, so that packets flow in between.
const COMPUTATIONS_PER_POLL: u32 = 4;
/// The paths that fit beside a full packet. A longer one's frames are fragmented on each link.
const PLANNED_NODES_V4: usize = 8;
const PLANNED_NODES_V6: usize = 6;
const SMALLEST_MTU_V4: usize = 552;
const SMALLEST_MTU_V6: usize = 1280;

/// Moves the packets of one address family through one node.
#[derive(Debug)]
pub struct Dataplane<T> {
    topology: T,
    /// Rises with each new topology.
    generation: u64,
    /// Rises whenever paths may differ: with the topology and with the state of any link.
    epoch: u64,
    /// The links that paths avoid: the first `own_failed` are ours, the rest were reported.
    avoid: Vec<(IpAddr, IpAddr)>,
    own_failed: usize,
    computations_left: u32,
    shared: Shared,
    interfaces: Vec<Interface>,
    /// The bytes that sealing adds; a sealed mesh sends nothing without the header.
    sealing: Option<usize>,
    random: fastrand::Rng,
    clock_offset: u32,
    links: Links,
    /// Batches come from one neighbour and go to one, so the last look-ups are kept: the link
    /// of a sender, and that to a next node.
    last_sender: Option<(Peer, usize)>,
    last_next: Option<(IpAddr, usize)>,
    flows: Flows,
    destinations: FxHashMap<IpAddr, Box<Destination>>,
    /// The destinations that have packets or a timer.
    awake: Vec<IpAddr>,
    /// Whether some destination's packets wait for a valid route.
    routes_awaited: bool,
    held: Held,
    repairs: Repairs,
    broken: Broken,
    informed: Informed,
    resequencer: Resequencer,
    sources: Sources,
    icmp: icmp::Errors,
    /// IP packets that were made or taken back here, and enter like the host's at the next poll.
    own_packets: VecDeque<Frame>,
    events: VecDeque<Event>,
    changes: VecDeque<Change>,
    batch: Batch,
    scratch: Vec<u8>,
    scratch_route: Vec<IpAddr>,
    sweep_at: Instant,
    deadline: Instant,
}

impl<T: Topology> Dataplane<T> {
    /// A dataplane without interfaces. `seed` must differ between the lives of a node.
    pub fn new(config: Config, topology: T, seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        Self {
            topology,
            generation: 1,
            epoch: 1,
            avoid: Vec::new(),
            own_failed: 0,
            computations_left: COMPUTATIONS_PER_POLL,
            shared: Shared {
                config,
                pool: Pool::default(),
                counters: Counters::default(),
                contention: Default::default(),
            },
            interfaces: Vec::new(),
            sealing: None,
            clock_offset: random.u32(..),
            links: Links::default(),
            last_sender: None,
            last_next: None,
            flows: Flows::starting_at(random.u32(..)),
            random,
            destinations: FxHashMap::default(),
            awake: Vec::new(),
            routes_awaited: false,
            held: Held::default(),
            repairs: Repairs::default(),
            broken: Broken::default(),
            informed: Informed::default(),
            resequencer: Resequencer::default(),
            sources: Sources::default(),
            icmp: icmp::Errors::default(),
            own_packets: VecDeque::new(),
            events: VecDeque::new(),
            changes: VecDeque::new(),
            batch: Batch::default(),
            scratch: Vec::new(),
            scratch_route: Vec::new(),
            sweep_at: Instant::NEVER,
            deadline: Instant::NEVER,
        }
    }

    /// Applies new settings and keeps all state.
    pub fn reconfigure(&mut self, now: Instant, config: Config) {
        self.shared.config = config;
        self.view_changed(now);
    }

    /// Says how many bytes the driver's sealing adds to a datagram, if it seals them.
    pub fn set_sealing(&mut self, now: Instant, overhead: Option<usize>) {
        self.sealing = overhead;
        self.view_changed(now);
    }

    /// The mesh as last set.
    pub fn topology(&self) -> &T {
        &self.topology
    }

    /// Changes the view of the mesh.
    pub fn update_topology(&mut self, now: Instant, update: impl FnOnce(&mut T)) {
        update(&mut self.topology);
        self.generation += 1;
        self.broken.review(now, &self.topology);
        self.view_changed(now);
        self.survey_links(now);
    }

    /// Whether packets or notices wait for the topology to change.
    pub fn awaits_topology(&self) -> bool {
        self.routes_awaited || !self.held.is_empty() || !self.informed.is_empty()
    }

    /// The largest packet that the host should hand over.
    pub fn mtu(&self) -> usize {
        match self.is_ipv6() {
            true => self.room_beside(PLANNED_NODES_V6).max(SMALLEST_MTU_V6),
            false => self.room_beside(PLANNED_NODES_V4).max(SMALLEST_MTU_V4),
        }
    }

    /// The next news for the control plane.
    pub fn next_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    /// When [`Self::poll`] next has work; possibly in the past.
    pub fn next_deadline(&self) -> Instant {
        self.deadline
    }

    /// Sends what the input since the last call has made ready, and runs the timers.
    pub fn poll(&mut self, now: Instant, io: &mut impl Io) {
        self.deadline = Instant::NEVER;
        self.computations_left = COMPUTATIONS_PER_POLL;
        if now >= self.sweep_at {
            self.sweep(now);
        }
        self.run_link_timers(now, io);
        self.review_held(now, io);
        for _ in 0..self.own_packets.len() {
            if let Some(frame) = self.own_packets.pop_front() {
                self.admit(now, frame, io);
            }
        }
        self.dispatch(now, io);
        self.send_feedback(now);
        self.transmit(now, io);
        self.resequencer.expire(now, &mut self.shared, io);

        let policy = self.link_policy();
        let links = self.links.settle(|link| link.deadline(now, policy));
        let timers = [
            links,
            self.held.deadline(),
            self.sources.deadline(),
            self.resequencer.deadline(),
            self.sweep_at,
        ];
        self.deadline = timers.into_iter().fold(self.deadline, Instant::min);
    }

    /// Asks for a poll at `time`.
    #[inline]
    fn wake_at(&mut self, time: Instant) {
        self.deadline = self.deadline.min(time);
    }

    /// Notes input that made state, which a poll must act on and a sweep must clear up.
    #[inline]
    fn stir(&mut self, now: Instant) {
        self.wake_at(now);
        if self.sweep_at == Instant::NEVER {
            self.sweep_at = now + SWEEP_PERIOD;
        }
    }

    /// Expires what is idle. An idle node ends up with no state and no timer.
    fn sweep(&mut self, now: Instant) {
        let Config {
            max_flows,
            buffering_time,
            ..
        } = self.shared.config;
        self.destinations
            .retain(|_, to| to.awake || now - to.used_at < DESTINATION_IDLE_TIME);
        (self.last_sender, self.last_next) = (None, None);
        let topology = &self.topology;
        self.links
            .prune(|link| topology.hops_to(link.node).any(|hop| hop.peer == link.peer));
        if self.broken.review(now, &self.topology) {
            self.view_changed(now);
        }
        self.survey_links(now);
        let remains = [
            self.flows.sweep(now, max_flows, buffering_time),
            self.resequencer.sweep(now, max_flows),
            self.sources.sweep(now),
            self.informed.sweep(now),
            self.shared.pool.trim() || self.shared.pool.used() > 0,
            !self.broken.is_empty() || !self.destinations.is_empty(),
        ];
        self.sweep_at = if remains.contains(&true) {
            now + SWEEP_PERIOD
        } else {
            Instant::NEVER
        };
    }

    fn tell(&mut self, event: Event) {
        if self.events.len() < MAX_EVENTS {
            self.events.push_back(event);
        }
    }

    #[inline]
    fn own_address(&self) -> Option<IpAddr> {
        self.topology.own_addresses().first().copied()
    }

    #[inline]
    fn is_own(&self, address: IpAddr) -> bool {
        self.topology.own_addresses().contains(&address)
    }

    #[inline]
    fn is_ipv6(&self) -> bool {
        self.interfaces
            .first()
            .is_some_and(|interface| interface.address.addr().is_ipv6())
    }

    fn link_mtu(&self) -> usize {
        self.interfaces
            .iter()
            .map(|interface| interface.mtu)
            .min()
            .unwrap_or(1500)
    }

    /// The largest packet that crosses a link whole beside a path of `nodes` nodes.
    fn room_beside(&self, nodes: usize) -> usize {
        let outer = if self.is_ipv6() { 48 } else { 28 };
        let overhead = outer + header_len(nodes, self.is_ipv6()) + self.sealing.unwrap_or(0);
        self.link_mtu()
            .min(u16::MAX.into())
            .saturating_sub(overhead)
    }

    /// This node's clock as frames carry it, in microseconds.
    #[inline]
    fn clock(&self, now: Instant) -> u32 {
        ((now.as_nanos() / 1000) as u32).wrapping_add(self.clock_offset)
    }

    fn buffers(&self) -> bool {
        self.shared.config.link_buffer >= LinkBuffer::Buffering
    }

    /// Whether frames take up less than `quarters` fourths of the memory allowed.
    #[inline]
    fn memory_below(&self, quarters: usize) -> bool {
        self.shared.pool.used() < self.shared.config.buffer_bytes / 4 * quarters
    }
}
