//! The hosts, what is under way between them, and the clock.

use std::collections::BTreeMap;
use std::time::Duration;

use mpolsr_node::host::{self, Verdict};
use mpolsr_node::settings::Settings;
use mpolsr_node::{Keys, Node, SendError, Undelivered};
use mpolsr_wire::ip::Summary;
use mpolsr_wire::multicast::Tunnel;
use mpolsr_wire::{Instant, Peer, Port};

use crate::address::Plan;
use crate::outbox::{Outbox, Packet};
use crate::wire::Wire;

/// Polls and arrivals with no time passing, beyond which the mesh is taken to spin.
const MOST_STEPS_AT_ONCE: usize = 100_000;

/// A preset with `key=value` changes.
pub fn settings(preset: &str, changes: &[&str]) -> Settings {
    let mut settings = Settings::preset(preset).unwrap();
    for (key, value) in changes.iter().map(|change| change.split_once('=').unwrap()) {
        settings.set(key, value).unwrap();
    }
    settings
}

/// A router and the kernel under it.
pub struct Host {
    /// What [`Net::start`] gives its router.
    pub settings: Settings,
    /// Absent while none runs.
    pub router: Option<Node>,
    /// Whether its kernel follows LSRR.
    pub accepts_source_routes: bool,
    /// How every send of its router fails, if it does.
    pub send_error: Option<SendError>,
    /// What its router and kernel handed to it, and when.
    pub received: Vec<(Instant, Vec<u8>)>,
}

/// A mesh in virtual time.
pub struct Net {
    /// Setting it forward is a sleep of every host.
    pub now: Instant,
    /// The addresses; set it before a node starts.
    pub plan: Plan,
    /// By node.
    pub hosts: Vec<Host>,
    /// By sender and receiver.
    pub wires: BTreeMap<(usize, usize), Wire>,
    /// Draws the routers' seeds, loss and jitter.
    pub random: fastrand::Rng,
    /// Every packet sent, with its sender and each receiver, while this is `Some`.
    pub capture: Option<Vec<(usize, usize, Packet)>>,
    /// Whether a sender hears at once of a unicast on a cut wire, as from an 802.11 MAC.
    pub mac_reports: bool,
    /// The polls and arrivals that are left. After the last, [`Net::run`] does nothing.
    pub steps_left: u64,
    /// The polls of one node at one moment from which it is taken to spin. Heavy traffic needs many.
    pub most_polls_at_once: usize,
    under_way: BTreeMap<(Instant, u64), (usize, usize, Packet)>,
    serial: u64,
}

impl Net {
    /// Chains of nodes, none of which runs yet.
    pub fn build(chains: &[impl AsRef<[usize]>], settings: impl Fn(usize) -> Settings) -> Self {
        let links = chains.iter().flat_map(|chain| chain.as_ref().windows(2));
        let wire = Wire::with_delay(Duration::from_micros(200));
        let wires: BTreeMap<_, _> = links
            .flat_map(|link| [((link[0], link[1]), wire), ((link[1], link[0]), wire)])
            .collect();
        let host = |node| Host {
            settings: settings(node),
            router: None,
            accepts_source_routes: true,
            send_error: None,
            received: Vec::new(),
        };
        Self {
            now: Instant::ZERO,
            plan: Plan::Ipv4,
            hosts: (0..=wires.keys().next_back().unwrap().0)
                .map(host)
                .collect(),
            wires,
            random: fastrand::Rng::with_seed(1),
            capture: None,
            mac_reports: false,
            under_way: BTreeMap::new(),
            serial: 0,
            steps_left: u64::MAX,
            most_polls_at_once: MOST_STEPS_AT_ONCE,
        }
    }

    /// Chains of nodes with the default settings and these changes, converged.
    pub fn up(chains: &[impl AsRef<[usize]>], changes: &[&str]) -> Self {
        Self::build(chains, |_| settings("default", changes)).converged()
    }

    /// Starts every node and lets the link costs settle.
    pub fn converged(mut self) -> Self {
        (0..self.hosts.len()).for_each(|node| self.start(node));
        self.run(Duration::from_secs(40));
        self
    }

    /// Starts a new router on a node, in place of any that runs.
    pub fn start(&mut self, node: usize) {
        let seed = std::array::from_fn(|_| self.random.u8(..));
        self.start_seeded(node, seed);
    }

    /// The same with a given seed.
    pub fn start_seeded(&mut self, node: usize, seed: [u8; 32]) {
        let host = &mut self.hosts[node];
        let mut router = Node::new(&host.settings, seed, self.now);
        router.set_interfaces(self.now, &[self.plan.interface(node, 1500)]);
        router.set_announcements(self.now, &host.settings.announce);
        // Any key file stands for the one key of these tests.
        let keys = host
            .settings
            .key_file
            .as_ref()
            .map(|_| Keys::from_secret([7; 32]));
        router.set_keys(self.now, keys);
        host.router = Some(router);
    }

    /// The router that must be running on a node.
    pub fn router(&mut self, node: usize) -> &mut Node {
        self.hosts[node].router.as_mut().unwrap()
    }

    /// A counter or drop reason of one node.
    pub fn count(&mut self, node: usize, name: &str) -> u64 {
        let now = self.now;
        let status = self.router(node).status(now);
        *status
            .counters
            .get(name)
            .or(status.drops.get(name))
            .expect(name)
    }

    /// The same over all routers.
    pub fn total(&mut self, name: &str) -> u64 {
        let running: Vec<_> = (0..self.hosts.len())
            .filter(|&node| self.hosts[node].router.is_some())
            .collect();
        running.into_iter().map(|node| self.count(node, name)).sum()
    }

    /// One direction of a link that must exist.
    pub fn wire(&mut self, from: usize, to: usize) -> &mut Wire {
        self.wires.get_mut(&(from, to)).unwrap()
    }

    /// Changes both directions of a link.
    pub fn link(&mut self, a: usize, b: usize, change: impl Fn(&mut Wire)) {
        change(self.wire(a, b));
        change(self.wire(b, a));
    }

    /// Cuts or mends both directions of a link.
    pub fn set_cut(&mut self, a: usize, b: usize, cut: bool) {
        self.link(a, b, |wire| wire.cut = cut);
    }

    /// Has a node's host send an IP packet.
    pub fn inject(&mut self, node: usize, packet: &[u8]) {
        self.drive(node, |router, now, io| {
            router.host_packet(now, packet, &[], io)
        });
    }

    /// Calls a node's router, if one runs, and sends what it hands over.
    pub fn drive(&mut self, node: usize, act: impl FnOnce(&mut Node, Instant, &mut Outbox)) {
        let blocked = self.wires_from(node).filter(|(_, wire)| wire.blocked);
        let mut outbox = Outbox {
            send_error: self.hosts[node].send_error,
            blocked: blocked.map(|(to, _)| self.plan.address(to)).collect(),
            ..Outbox::default()
        };
        if let Some(router) = &mut self.hosts[node].router {
            act(router, self.now, &mut outbox);
            self.empty(node, outbox);
        }
    }

    fn wires_from(&self, node: usize) -> impl Iterator<Item = (usize, &Wire)> {
        let wires = self.wires.range((node, 0)..(node + 1, 0));
        wires.map(|(&(_, to), wire)| (to, wire))
    }

    fn empty(&mut self, node: usize, outbox: Outbox) {
        let mut failed = BTreeMap::<usize, Vec<Undelivered>>::new();
        for (address, packet) in outbox.sent {
            let Some(address) = address else {
                let neighbors: Vec<_> = self
                    .wires_from(node)
                    .filter(|(_, wire)| !wire.unicast_only)
                    .map(|(to, _)| to)
                    .collect();
                for to in neighbors {
                    self.transmit(node, to, packet.clone());
                }
                continue;
            };
            let Some(to) = self.plan.node(address) else {
                continue;
            };
            if self.mac_reports && self.wires.get(&(node, to)).is_none_or(|wire| wire.cut) {
                self.record(node, to, &packet);
                failed.entry(to).or_default().push(match packet {
                    Packet::Datagram(_, datagram) => Undelivered::Datagram(datagram),
                    Packet::Ip(packet) => Undelivered::Ip(packet),
                });
            } else {
                self.transmit(node, to, packet);
            }
        }
        for packet in outbox.delivered {
            self.deliver(node, packet);
        }
        for (to, queue) in failed {
            let peer = self.plan.peer(to);
            self.drive(node, |router, now, io| {
                router.link_failed(now, peer, queue, io)
            });
        }
    }

    fn record(&mut self, from: usize, to: usize, packet: &Packet) {
        if let Some(capture) = &mut self.capture {
            capture.push((from, to, packet.clone()));
        }
    }

    fn transmit(&mut self, from: usize, to: usize, mut packet: Packet) {
        self.record(from, to, &packet);
        if let Some(wire) = self.wires.get_mut(&(from, to))
            && !(wire.data_port_closed && matches!(packet, Packet::Datagram(Port::Mesh, _)))
            && let Some(arrival) = wire.carry(self.now, packet.bytes().len(), &mut self.random)
        {
            self.serial += 1;
            self.under_way
                .insert((arrival, self.serial), (from, to, packet));
        }
    }

    fn deliver(&mut self, node: usize, packet: Vec<u8>) {
        if let Some(reply) = host::echo_reply_to(&packet) {
            self.inject(node, &reply);
        } else if let Some((from, icmp)) = host::as_echo_reply(&packet) {
            self.drive(node, |router, now, _| router.echo_reply(now, from, icmp));
        } else {
            self.hosts[node].received.push((self.now, packet));
        }
    }

    /// Hands a node a packet now, whether or not a wire leads to it from the sender.
    pub fn arrive(&mut self, from: usize, to: usize, packet: Packet) {
        let sender = self.plan.peer(from);
        match packet {
            Packet::Datagram(port, mut datagram) => {
                self.drive(to, |router, now, io| {
                    router.receive(now, sender, port, &mut datagram, io)
                });
            }
            Packet::Ip(mut packet) => match host::forward(
                &mut packet,
                self.plan.address(to),
                self.hosts[to].accepts_source_routes,
            ) {
                Verdict::Deliver => match Tunnel::inside(&packet).zip(Summary::parse(&packet).ok())
                {
                    Some((datagram, outer)) => self.drive(to, |router, now, io| {
                        let address = outer.source;
                        let sender = Peer { address, ..sender };
                        router.receive(now, sender, Port::Mesh, &mut datagram.to_vec(), io)
                    }),
                    None => self.deliver(to, packet),
                },
                Verdict::Forward => self.inject(to, &packet),
                Verdict::TtlExpired | Verdict::Refused => {}
            },
        }
    }

    /// Lets time pass. Of what is due at one moment, arrivals come first.
    pub fn run(&mut self, span: Duration) {
        let end = self.now + span;
        let (mut steps, mut polls) = (0, vec![0; self.hosts.len()]);
        while self.steps_left > 0 {
            let (node, deadline) = self.first_due();
            let arrival = self
                .under_way
                .keys()
                .next()
                .map_or(Instant::NEVER, |&(at, _)| at);
            let next = arrival.min(deadline).max(self.now);
            if next > end {
                self.now = end;
                return;
            }
            if std::mem::replace(&mut self.now, next) < next {
                steps = 0;
                polls.fill(0);
            }
            self.steps_left -= 1;
            steps += 1;
            assert!(
                steps < MOST_STEPS_AT_ONCE,
                "the mesh keeps time from passing"
            );
            if arrival <= next {
                let (_, (from, to, packet)) = self.under_way.pop_first().unwrap();
                self.arrive(from, to, packet);
            } else {
                polls[node] += 1;
                assert!(
                    polls[node] < self.most_polls_at_once,
                    "node {node} keeps time from passing"
                );
                self.drive(node, |router, now, io| router.poll(now, io));
            }
        }
    }

    fn first_due(&self) -> (usize, Instant) {
        let routers = self.hosts.iter().map(|host| host.router.as_ref());
        let deadlines = routers.map(|router| router.map_or(Instant::NEVER, Node::next_deadline));
        let first = deadlines.enumerate().min_by_key(|&(_, deadline)| deadline);
        first.expect("a mesh has a node")
    }
}
