//! The half of a router that sees every packet.

use std::collections::{BTreeMap, VecDeque};
use std::net::IpAddr;

use mpolsr_dataplane::{Dataplane, Topology, Undelivered};
use mpolsr_secure::{Cipher, Keys, SessionLayer};
use mpolsr_wire::frame::Kind;
use mpolsr_wire::{Instant, Interface, Peer, Port};

use crate::describe;
use crate::io::{Io, Sealer};
use crate::message::{ForControl, ForData, ToControl, ToData};
use crate::settings::Settings;
use crate::status::{Event, Paths, Problem};
use crate::view::View;

/// The bytes of control datagrams that wait for the control half, each counted as at least 256.
const MAX_INBOX_BYTES: usize = 2 << 20;
const SMALLEST_CHARGE: usize = 256;
/// The keyed neighbours of an open node that are remembered, and for how long.
const MAX_KEYED_NEIGHBORS: usize = 64;
const KEYED_NEIGHBOR_TIME: std::time::Duration = std::time::Duration::from_secs(30);

/// Forwards packets, and sends and receives for the [`ControlHalf`](crate::ControlHalf).
pub struct DataHalf {
    plane: Dataplane<View>,
    sealer: Sealer,
    /// Boxed, so that a move leaves no copy behind.
    secret_seed: Box<[u8; 32]>,
    cipher: Cipher,
    interfaces: Vec<Interface>,
    /// Those and all that have been up, which past events name.
    named: Vec<Interface>,
    started: Instant,
    inbox: VecDeque<ForControl>,
    inbox_bytes: usize,
    keyed_neighbors: Vec<(IpAddr, Instant)>,
    /// The address of ours from which a keyed neighbour last spoke, and how often one has.
    twin: Option<(IpAddr, Instant)>,
    address_conflicts: u64,
    drops: Drops,
}

#[derive(Clone, Copy, Debug, Default)]
struct Drops {
    control_backlog: u64,
    control_send_failed: u64,
    needs_key: u64,
}

/// The data half's part of a node's status.
#[derive(Clone, Debug, Default)]
pub struct DataReport {
    pub(crate) plane: mpolsr_dataplane::Report,
    pub(crate) keyed: bool,
    pub(crate) ciphers: BTreeMap<Peer, Cipher>,
    pub(crate) problems: Vec<Problem>,
    named: Vec<Interface>,
    started: Instant,
}

impl DataReport {
    /// The latest link failures and restorations, the oldest first.
    pub fn events(&self) -> Vec<Event> {
        self.plane
            .changes
            .iter()
            .map(|change| describe::event(change, self.started, &self.named))
            .collect()
    }
}

impl DataHalf {
    pub(crate) fn new(settings: &Settings, seed: u64, secret_seed: [u8; 32], now: Instant) -> Self {
        let mut view = View::default();
        view.multipath = settings.multipath;
        Self {
            plane: Dataplane::new(settings.dataplane.clone(), view, seed),
            sealer: Sealer::default(),
            secret_seed: Box::new(secret_seed),
            cipher: settings.cipher.unwrap_or_else(Cipher::fastest),
            interfaces: Vec::new(),
            named: Vec::new(),
            started: now,
            inbox: VecDeque::new(),
            inbox_bytes: 0,
            keyed_neighbors: Vec::new(),
            twin: None,
            address_conflicts: 0,
            drops: Drops::default(),
        }
    }

    /// Replaces the interfaces that are up and have an address.
    pub fn set_interfaces(&mut self, now: Instant, interfaces: &[Interface]) {
        if self.interfaces == interfaces {
            return;
        }
        self.interfaces = interfaces.to_vec();
        self.named
            .retain(|old| interfaces.iter().all(|new| new.id != old.id));
        self.named.extend_from_slice(interfaces);
        if let Some(sessions) = &mut self.sealer.sessions {
            sessions.set_interfaces(now, interfaces);
        }
        if let Some(first) = interfaces.first() {
            self.plane
                .update_topology(now, |view| view.first_interface = first.id);
        }
        self.plane.set_interfaces(now, interfaces);
    }

    /// Applies new settings and keeps all state.
    pub fn reconfigure(&mut self, now: Instant, settings: &Settings) {
        self.plane
            .update_topology(now, |view| view.multipath = settings.multipath);
        self.plane.reconfigure(now, settings.dataplane.clone());
        self.cipher = settings.cipher.unwrap_or_else(Cipher::fastest);
        if let Some(sessions) = &mut self.sealer.sessions {
            sessions.ask_for(self.cipher);
        }
    }

    /// Sets, rotates or removes the mesh's keys.
    pub fn set_keys(&mut self, now: Instant, keys: Option<Keys>) {
        self.plane
            .set_sealing(now, keys.as_ref().map(|_| mpolsr_secure::OVERHEAD));
        match (&mut self.sealer.sessions, keys) {
            (Some(sessions), Some(keys)) => sessions.set_keys(now, keys),
            (sessions, Some(keys)) => {
                let sessions = sessions.insert(SessionLayer::new(keys, *self.secret_seed, now));
                sessions.ask_for(self.cipher);
                sessions.set_interfaces(now, &self.interfaces);
                // Past session keys must not follow from what stays in memory.
                *self.secret_seed = crate::derive_seed(b"next", &self.secret_seed);
            }
            (sessions, None) => *sessions = None,
        }
    }

    /// The MTU for the TUN device, which leaves room for the header.
    pub fn tun_mtu(&self) -> usize {
        self.plane.mtu()
    }

    /// Takes an IP packet from the host: `head` followed by `tail`, with complete checksums.
    #[inline]
    pub fn host_packet(&mut self, now: Instant, head: &[u8], tail: &[u8], io: &mut impl Io) {
        self.plane
            .host_packet(now, head, tail, &mut self.sealer.around(now, io));
    }

    /// Takes one datagram of either port.
    #[inline]
    pub fn receive(
        &mut self,
        now: Instant,
        from: Peer,
        port: Port,
        datagram: &mut [u8],
        io: &mut impl Io,
    ) {
        // A host hears its own broadcasts. Another node that uses its address is for the
        // control plane to find, unless the session layer stands in between.
        let is_echo = || {
            let may_repeat = matches!(from.address, IpAddr::V6(it) if it.is_unicast_link_local());
            self.interfaces.iter().any(|own| {
                own.address.addr() == from.address && (own.id == from.interface || !may_repeat)
            })
        };
        match &mut self.sealer.sessions {
            None if mpolsr_secure::is_sealed(port, datagram) => self.note_keyed(now, from.address),
            None => self.receive_plain(now, from, port, datagram, io),
            Some(sessions) if is_echo() => {
                if sessions.is_of_twin(from, port, datagram) {
                    self.twin = Some((from.address, now));
                    self.address_conflicts += 1;
                }
            }
            Some(sessions) => {
                if let Some(plain) = sessions.open(now, from, port, datagram) {
                    self.receive_plain(now, from, port, plain, io);
                } else {
                    self.serve_sessions(now, io);
                }
            }
        }
    }

    #[inline]
    fn receive_plain(
        &mut self,
        now: Instant,
        from: Peer,
        port: Port,
        datagram: &[u8],
        io: &mut impl Io,
    ) {
        let payload = match (port, datagram) {
            (Port::Olsr, _) => datagram,
            (Port::Mesh, [first, payload @ ..]) if *first == Kind::Control.byte() => payload,
            (Port::Mesh, _) => {
                return self
                    .plane
                    .receive(now, from, datagram, &mut self.sealer.around(now, io));
            }
        };
        self.plane.heard(now, from);
        self.pass_on(ForControl::Received(from, port, payload.to_vec()));
    }

    fn note_keyed(&mut self, now: Instant, address: IpAddr) {
        self.drops.needs_key += 1;
        self.keyed_neighbors
            .retain(|&(known, at)| known != address && now - at < KEYED_NEIGHBOR_TIME);
        if self.keyed_neighbors.len() < MAX_KEYED_NEIGHBORS {
            self.keyed_neighbors.push((address, now));
        }
    }

    fn pass_on(&mut self, message: ForControl) {
        if self.inbox_bytes < MAX_INBOX_BYTES {
            self.inbox_bytes += charge(&message);
            self.inbox.push_back(message);
        } else {
            self.drops.control_backlog += 1;
        }
    }

    /// Takes an ICMP echo reply, from its type on. It may answer an LSRR probe.
    pub fn echo_reply(&mut self, now: Instant, from: IpAddr, icmp: &[u8]) {
        if self.plane.topology().is_node(from) {
            self.plane.echo_reply(now, icmp);
        }
    }

    /// Takes the link layer's word that a peer is gone, with what it had queued for it.
    pub fn link_failed(
        &mut self,
        now: Instant,
        peer: Peer,
        undelivered: Vec<Undelivered>,
        io: &mut impl Io,
    ) {
        self.plane
            .link_failed(now, peer, undelivered, &mut self.sealer.around(now, io));
    }

    /// Takes the radio's report on one datagram: whether the peer's radio acknowledged it.
    pub fn frame_reported(&mut self, now: Instant, peer: Peer, acknowledged: bool) {
        self.plane.frame_reported(now, peer, acknowledged);
    }

    /// Takes the bits a second that the radio's rate control expects to carry to a peer.
    pub fn rate_reported(&mut self, peer: Peer, rate: f64) {
        self.plane.rate_reported(peer, rate);
    }

    /// Takes a unicast of port 6698 between two other nodes, where the medium lets it be heard.
    pub fn overhear(&mut self, _now: Instant, from: Peer, datagram: &[u8]) {
        if self.sealer.sessions.is_none()
            && self.plane.topology().on_demand()
            && Kind::of(datagram) == Ok(Kind::Control)
        {
            self.pass_on(ForControl::Overheard(from, datagram[1..].to_vec()));
        }
    }

    /// Takes a message of the control half.
    pub fn handle(&mut self, now: Instant, message: ToData, io: &mut impl Io) {
        match message.0 {
            ForData::Snapshot(snapshot) => self.set_snapshot(now, snapshot),
            ForData::Send(outgoing) => {
                let mut outlet = self.sealer.around(now, io);
                self.drops.control_send_failed += u64::from(outlet.send_control(outgoing).is_err());
                outlet.send_handshakes();
            }
        }
    }

    pub(crate) fn set_snapshot(
        &mut self,
        now: Instant,
        snapshot: std::sync::Arc<mpolsr_control::Snapshot>,
    ) {
        self.plane
            .update_topology(now, |view| view.snapshot = snapshot);
    }

    /// Sends what is ready and runs the timers. Call it after each batch of input.
    pub fn poll(&mut self, now: Instant, io: &mut impl Io) {
        if let Some(sessions) = &mut self.sealer.sessions {
            sessions.poll(now);
            self.serve_sessions(now, io);
        }
        if self.plane.next_deadline() <= now {
            let mut outlet = self.sealer.around(now, io);
            self.plane.poll(now, &mut outlet);
            outlet.send_handshakes();
        }
    }

    fn serve_sessions(&mut self, now: Instant, io: &mut impl Io) {
        self.sealer.around(now, io).send_handshakes();
        while let Some(peer) = self.sealer.around(now, io).next_established() {
            self.plane.reachable(now, peer);
        }
        while let Some((from, port, plain)) = self
            .sealer
            .sessions
            .as_mut()
            .and_then(SessionLayer::next_broadcast)
        {
            self.receive_plain(now, from, port, &plain, io);
        }
    }

    /// When [`Self::poll`] next has work; possibly in the past.
    pub fn next_deadline(&self) -> Instant {
        let sessions = self
            .sealer
            .sessions
            .as_ref()
            .map_or(Instant::NEVER, SessionLayer::next_deadline);
        self.plane.next_deadline().min(sessions)
    }

    /// The next message for the control half.
    pub fn next_message(&mut self) -> Option<ToControl> {
        if let Some(event) = self.plane.next_event() {
            return Some(ToControl(ForControl::Event(event)));
        }
        let message = self.inbox.pop_front()?;
        self.inbox_bytes -= charge(&message);
        Some(ToControl(message))
    }

    pub(crate) fn awaits_topology(&self) -> bool {
        self.plane.awaits_topology()
    }

    /// Counters, links, problems and recent events.
    pub fn report(&self, now: Instant) -> DataReport {
        let mut plane = self.plane.report_at(now);
        let Drops {
            control_backlog,
            control_send_failed,
            needs_key,
        } = self.drops;
        plane.drops.extend([
            ("control_backlog", control_backlog),
            ("control_send_failed", control_send_failed),
            ("needs_key", needs_key),
        ]);
        let sessions = self.sealer.sessions.as_ref();
        plane
            .drops
            .extend(sessions.into_iter().flat_map(SessionLayer::drops));
        let refused = sessions
            .into_iter()
            .flat_map(|sessions| sessions.refused(now));
        let refused =
            refused.map(|(address, why)| describe::problem(address, why.kind(), why.detail()));
        let keyed = self
            .keyed_neighbors
            .iter()
            .filter(|&&(_, at)| now - at < KEYED_NEIGHBOR_TIME);
        let advice = "it belongs to a keyed mesh; start this node with that mesh's --key-file";
        let keyed = keyed.map(|&(address, _)| describe::problem(address, "needs-key", advice));
        let twin = self.twin.filter(|&(_, at)| now - at < KEYED_NEIGHBOR_TIME);
        let advice = "is the address of a neighbour too: give one of the two another address";
        let twin = twin.map(|(address, _)| describe::problem(address, "duplicate-address", advice));
        (plane.counters).push(("address_conflicts", self.address_conflicts));
        DataReport {
            plane,
            keyed: sessions.is_some(),
            ciphers: sessions
                .into_iter()
                .flat_map(SessionLayer::ciphers)
                .collect(),
            problems: refused.chain(keyed).chain(twin).collect(),
            named: self.named.clone(),
            started: self.started,
        }
    }

    /// How packets to an address travel.
    pub fn paths(&mut self, now: Instant, destination: IpAddr) -> Paths {
        let report = self.plane.paths(now, destination);
        let (snapshot, links) = (&self.plane.topology().snapshot, self.plane.links(now));
        describe::paths(destination, report, snapshot, &links, &self.interfaces)
    }
}

fn charge(message: &ForControl) -> usize {
    match message {
        ForControl::Received(_, _, payload) | ForControl::Overheard(_, payload) => {
            payload.len().max(SMALLEST_CHARGE)
        }
        ForControl::Event(_) => SMALLEST_CHARGE,
    }
}
