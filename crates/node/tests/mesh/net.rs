//! Nodes joined by point-to-point wires, run by jumping from one deadline to the next.

use std::collections::{BTreeMap, VecDeque};
use std::net::IpAddr;
use std::time::Duration;

use ipnet::IpNet;
use mpolsr_node::host::{self, Verdict};
use mpolsr_node::settings::Settings;
use mpolsr_node::{Io, Keys, Node, SendError, Undelivered};
use mpolsr_wire::{Instant, Interface, InterfaceId, Peer, Port};

/// A wire drops what would wait longer than this.
const LONGEST_QUEUE: Duration = Duration::from_millis(30);

pub const fn ms(milliseconds: u64) -> Duration {
    Duration::from_millis(milliseconds)
}

pub fn address(node: usize) -> IpAddr {
    [10, 0, 0, node as u8 + 1].into()
}

pub fn peer(node: usize) -> Peer {
    Peer {
        interface: InterfaceId(0),
        address: address(node),
    }
}

pub fn index(address: IpAddr) -> usize {
    let IpAddr::V4(address) = address else {
        panic!("{address} is no node")
    };
    usize::from(address.octets()[3]) - 1
}

/// A preset with `key=value` changes.
pub fn settings(preset: &str, changes: &[&str]) -> Settings {
    let mut settings = Settings::preset(preset).unwrap();
    for (key, value) in changes.iter().map(|change| change.split_once('=').unwrap()) {
        settings.set(key, value).unwrap();
    }
    settings
}

/// The links of a square grid, numbered by rows.
pub fn grid(side: usize) -> Vec<Vec<usize>> {
    let rows = (0..side).map(|row| (0..side).map(|column| row * side + column).collect());
    rows.chain((0..side).map(|column| (0..side).map(|row| row * side + column).collect()))
        .collect()
}

pub const DUAL_CHAIN: [[usize; 5]; 2] = [[0, 1, 2, 3, 4], [0, 7, 6, 5, 4]];

/// One direction of a link.
#[derive(Clone, Copy, Debug, Default)]
pub struct Wire {
    pub delay: Duration,
    pub jitter: Duration,
    pub loss: f64,
    /// Bits a second; unlimited if absent.
    pub rate: Option<f64>,
    pub cut: bool,
    /// Sending on it fails at once, as under a firewall's OUTPUT rule.
    pub blocked: bool,
    /// Datagrams and IP packets sent on it.
    pub carried: u64,
    busy_until: Instant,
}

#[derive(Clone, Debug)]
pub enum Packet {
    Datagram(Port, Vec<u8>),
    Ip(Vec<u8>),
}

pub struct Host {
    pub settings: Settings,
    pub router: Option<Node>,
    pub accepts_source_routes: bool,
    /// What its router and kernel handed to it, and when.
    pub received: Vec<(Instant, Vec<u8>)>,
}

/// What a router sent in one call, with no receiver for a broadcast.
#[derive(Default)]
pub struct Outbox {
    blocked: Vec<usize>,
    sent: VecDeque<(Option<usize>, Packet)>,
    delivered: Vec<Vec<u8>>,
}

impl Outbox {
    fn unicast(&mut self, to: Peer, packet: Packet) -> Result<(), SendError> {
        if self.blocked.contains(&index(to.address)) {
            return Err(SendError::Blocked);
        }
        self.sent.push_back((Some(index(to.address)), packet));
        Ok(())
    }
}

impl Io for Outbox {
    fn send(&mut self, to: Peer, port: Port, _: u8, frames: &[&[u8]]) -> Result<(), SendError> {
        let (last, others) = frames.split_last().unwrap();
        assert!(frames.len() <= 64 && last.len() <= frames[0].len());
        assert!(others.iter().all(|frame| frame.len() == frames[0].len()));
        frames
            .iter()
            .try_for_each(|frame| self.unicast(to, Packet::Datagram(port, frame.to_vec())))
    }

    fn broadcast(&mut self, _: InterfaceId, port: Port, datagram: &[u8]) -> Result<(), SendError> {
        self.sent
            .push_back((None, Packet::Datagram(port, datagram.to_vec())));
        Ok(())
    }

    fn send_ip(&mut self, to: Peer, packet: &[u8]) -> Result<(), SendError> {
        self.unicast(to, Packet::Ip(packet.to_vec()))
    }

    fn deliver(&mut self, packet: &[u8]) {
        self.delivered.push(packet.to_vec());
    }
}

pub struct Net {
    pub now: Instant,
    pub hosts: Vec<Host>,
    pub wires: BTreeMap<(usize, usize), Wire>,
    pub random: fastrand::Rng,
    /// Every unicast with its sender and receiver, while this is `Some`.
    pub capture: Option<Vec<(usize, usize, Packet)>>,
    /// Whether a sender hears at once of a unicast on a cut wire, as from an 802.11 MAC.
    pub mac_reports: bool,
    under_way: BTreeMap<(Instant, u64), (usize, usize, Packet)>,
    serial: u64,
}

impl Net {
    /// Chains of nodes, none of which runs yet.
    pub fn build(chains: &[impl AsRef<[usize]>], settings: impl Fn(usize) -> Settings) -> Self {
        let links = chains.iter().flat_map(|chain| chain.as_ref().windows(2));
        let wire = Wire {
            delay: Duration::from_micros(200),
            ..Wire::default()
        };
        let wires: BTreeMap<_, _> = links
            .flat_map(|link| [((link[0], link[1]), wire), ((link[1], link[0]), wire)])
            .collect();
        let host = |node| Host {
            settings: settings(node),
            router: None,
            accepts_source_routes: true,
            received: Vec::new(),
        };
        Self {
            now: Instant::ZERO,
            hosts: (0..=wires.keys().next_back().unwrap().0)
                .map(host)
                .collect(),
            wires,
            random: fastrand::Rng::with_seed(1),
            capture: None,
            mac_reports: false,
            under_way: BTreeMap::new(),
            serial: 0,
        }
    }

    /// Chains of nodes with the default settings and these changes, converged.
    pub fn up(chains: &[impl AsRef<[usize]>], changes: &[&str]) -> Self {
        Self::build(chains, |_| settings("default", changes)).converged()
    }

    /// Starts every node and lets the link costs settle.
    pub fn converged(mut self) -> Self {
        (0..self.hosts.len()).for_each(|node| self.start(node));
        self.run(ms(40_000));
        self
    }

    pub fn start(&mut self, node: usize) {
        let host = &mut self.hosts[node];
        let mut router = Node::new(
            &host.settings,
            std::array::from_fn(|_| self.random.u8(..)),
            self.now,
        );
        let address = IpNet::new(address(node), 16).unwrap();
        router.set_interfaces(
            self.now,
            &[Interface {
                id: InterfaceId(0),
                name: "wlan0".into(),
                address,
                mtu: 1500,
            }],
        );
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

    pub fn total(&mut self, name: &str) -> u64 {
        let running: Vec<_> = (0..self.hosts.len())
            .filter(|&node| self.hosts[node].router.is_some())
            .collect();
        running.into_iter().map(|node| self.count(node, name)).sum()
    }

    pub fn wire(&mut self, from: usize, to: usize) -> &mut Wire {
        self.wires.get_mut(&(from, to)).unwrap()
    }

    /// Changes both directions of a link.
    pub fn link(&mut self, a: usize, b: usize, change: impl Fn(&mut Wire)) {
        change(self.wire(a, b));
        change(self.wire(b, a));
    }

    pub fn set_cut(&mut self, a: usize, b: usize, cut: bool) {
        self.link(a, b, |wire| wire.cut = cut);
    }

    /// Has a node's host send an IP packet.
    pub fn inject(&mut self, node: usize, packet: &[u8]) {
        self.drive(node, |router, now, io| {
            router.host_packet(now, packet, &[], io)
        });
    }

    pub fn drive(&mut self, node: usize, act: impl FnOnce(&mut Node, Instant, &mut Outbox)) {
        let Some(router) = &mut self.hosts[node].router else {
            return;
        };
        let wires = self.wires.range((node, 0)..(node + 1, 0));
        let blocked = wires
            .filter(|(_, wire)| wire.blocked)
            .map(|(&(_, to), _)| to)
            .collect();
        let mut outbox = Outbox {
            blocked,
            ..Outbox::default()
        };
        act(router, self.now, &mut outbox);
        self.empty(node, outbox);
    }

    fn empty(&mut self, node: usize, outbox: Outbox) {
        let mut failed = BTreeMap::<usize, Vec<Undelivered>>::new();
        for (to, packet) in outbox.sent {
            let Some(to) = to else {
                let neighbors: Vec<_> = self
                    .wires
                    .range((node, 0)..(node + 1, 0))
                    .map(|(&(_, to), _)| to)
                    .collect();
                neighbors
                    .into_iter()
                    .for_each(|to| self.transmit(node, to, packet.clone()));
                continue;
            };
            self.capture
                .iter_mut()
                .for_each(|capture| capture.push((node, to, packet.clone())));
            match packet {
                _ if !self.mac_reports
                    || self.wires.get(&(node, to)).is_some_and(|wire| !wire.cut) =>
                {
                    self.transmit(node, to, packet)
                }
                Packet::Datagram(_, datagram) => failed
                    .entry(to)
                    .or_default()
                    .push(Undelivered::Datagram(datagram)),
                Packet::Ip(packet) => failed.entry(to).or_default().push(Undelivered::Ip(packet)),
            }
        }
        outbox
            .delivered
            .into_iter()
            .for_each(|packet| self.deliver(node, packet));
        for (to, queue) in failed {
            self.drive(node, |router, now, io| {
                router.link_failed(now, peer(to), queue, io)
            });
        }
    }

    fn transmit(&mut self, from: usize, to: usize, packet: Packet) {
        let Some(wire) = self.wires.get_mut(&(from, to)) else {
            return;
        };
        if wire.busy_until - self.now > LONGEST_QUEUE {
            return;
        }
        let (Packet::Datagram(_, bytes) | Packet::Ip(bytes)) = &packet;
        let airtime = wire
            .rate
            .map_or(0.0, |rate| (bytes.len() + 42) as f64 * 8.0 / rate);
        wire.busy_until = wire.busy_until.max(self.now) + Duration::from_secs_f64(airtime);
        wire.carried += 1;
        if !wire.cut && !wire.blocked && self.random.f64() >= wire.loss {
            self.serial += 1;
            let arrival = wire.busy_until + wire.delay + wire.jitter.mul_f64(self.random.f64());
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

    fn arrive(&mut self, from: usize, to: usize, packet: Packet) {
        match packet {
            Packet::Datagram(port, mut datagram) => {
                self.drive(to, |router, now, io| {
                    router.receive(now, peer(from), port, &mut datagram, io)
                });
            }
            Packet::Ip(mut packet) => match host::forward(
                &mut packet,
                address(to),
                self.hosts[to].accepts_source_routes,
            ) {
                Verdict::Deliver => self.deliver(to, packet),
                Verdict::Forward => self.inject(to, &packet),
                Verdict::TtlExpired | Verdict::Refused => {}
            },
        }
    }

    pub fn run(&mut self, span: Duration) {
        let end = self.now + span;
        let mut steps_at_once = 0;
        loop {
            let deadlines = self.hosts.iter().map(|host| {
                host.router
                    .as_ref()
                    .map_or(Instant::NEVER, Node::next_deadline)
            });
            let (node, deadline) = deadlines
                .enumerate()
                .min_by_key(|&(_, deadline)| deadline)
                .unwrap();
            let arrival = self
                .under_way
                .keys()
                .next()
                .map_or(Instant::NEVER, |&(at, _)| at);
            let next = arrival.min(deadline).max(self.now);
            if next > end {
                break;
            }
            steps_at_once = if next > self.now {
                0
            } else {
                steps_at_once + 1
            };
            assert!(
                steps_at_once < 100_000,
                "node {node} keeps time from passing"
            );
            self.now = next;
            if arrival <= next {
                let (_, (from, to, packet)) = self.under_way.pop_first().unwrap();
                self.arrive(from, to, packet);
            } else {
                self.drive(node, |router, now, io| router.poll(now, io));
            }
        }
        self.now = end;
    }
}
