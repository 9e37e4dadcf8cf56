//! Control planes joined by links that can lose packets, run from deadline to deadline.

use std::collections::{BTreeMap, VecDeque};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::Arc;
use std::time::Duration;

use ipnet::IpNet;
use mpolsr_control::{
    Config, ControlPlane, Event, Multipath, Outgoing, PathFinder, PathQuery, Report, Snapshot,
};
use mpolsr_wire::{Instant, Interface, InterfaceId, Peer, Port};

const DELAY: Duration = Duration::from_millis(1);

pub fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

pub fn secs(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

/// A node's address on a channel. Channel 0 holds the main addresses.
pub fn address_on(channel: u16, node: usize) -> IpAddr {
    Ipv4Addr::from_bits(0x0A00_0001 + (u32::from(channel) << 16) + node as u32).into()
}

pub fn address(node: usize) -> IpAddr {
    address_on(0, node)
}

pub fn peer(node: usize) -> Peer {
    Peer {
        interface: InterfaceId(0),
        address: address(node),
    }
}

pub fn net(text: &str) -> IpNet {
    text.parse().unwrap()
}

pub fn interface(channel: u16, address: IpAddr) -> Interface {
    let length = if address.is_ipv4() { 16 } else { 64 };
    Interface {
        id: InterfaceId(channel),
        name: format!("mesh{channel}"),
        address: IpNet::new_assert(address, length),
        mtu: 1500,
    }
}

pub fn chain(nodes: usize) -> Vec<(usize, usize)> {
    (1..nodes).map(|node| (node - 1, node)).collect()
}

/// Nodes 0 and 4 are joined by 0-1-2-3-4 and 0-7-6-5-4.
pub fn dual_chain() -> Vec<(usize, usize)> {
    [chain(8), vec![(7, 0)]].concat()
}

pub fn grid(side: usize) -> Vec<(usize, usize)> {
    let across = (0..side * side)
        .filter(|node| node % side != side - 1)
        .map(|node| (node, node + 1));
    across
        .chain((side..side * side).map(|node| (node - side, node)))
        .collect()
}

pub fn clique(nodes: usize) -> Vec<(usize, usize)> {
    (0..nodes)
        .flat_map(|a| (0..a).map(move |b| (a, b)))
        .collect()
}

pub fn counter(report: &Report, name: &str) -> u64 {
    report
        .counters
        .iter()
        .chain(&report.drops)
        .find(|entry| entry.0 == name)
        .expect(name)
        .1
}

pub struct Node {
    pub plane: Box<dyn ControlPlane>,
    pub config: Config,
    pub interfaces: Vec<Interface>,
    /// With Ethernet, IPv4 and UDP headers.
    pub bytes_sent: usize,
}

struct Datagram {
    at: Instant,
    to: usize,
    from: Peer,
    port: Port,
    overheard: bool,
    payload: Vec<u8>,
}

pub struct Mesh {
    pub now: Instant,
    pub nodes: Vec<Node>,
    /// Whether unicasts reach the neighbours that they are not for.
    pub promiscuous: bool,
    /// The loss from a node, on a channel, to a node.
    links: BTreeMap<(usize, u16, usize), f64>,
    in_flight: VecDeque<Datagram>,
    rng: fastrand::Rng,
}

impl Mesh {
    pub fn new(config: &Config, links: &[(usize, usize)]) -> Self {
        Self::seeded(config, links, 1)
    }

    pub fn seeded(config: &Config, links: &[(usize, usize)], seed: u64) -> Self {
        let rng = fastrand::Rng::with_seed(seed);
        let mut mesh = Self {
            now: Instant::ZERO,
            nodes: Vec::new(),
            promiscuous: false,
            links: BTreeMap::new(),
            in_flight: VecDeque::new(),
            rng,
        };
        for &(a, b) in links {
            while mesh.nodes.len() <= a.max(b) {
                mesh.add(config);
            }
            mesh.set_loss(a, b, 0.0);
        }
        mesh
    }

    /// Starts a node that has no link yet.
    pub fn add(&mut self, config: &Config) -> usize {
        let node = self.nodes.len();
        let plane = mpolsr_control::new(config.clone(), self.rng.u64(..), self.now);
        self.nodes.push(Node {
            plane,
            config: config.clone(),
            interfaces: Vec::new(),
            bytes_sent: 0,
        });
        self.set_interfaces(node, vec![interface(0, address(node))]);
        node
    }

    pub fn restart(&mut self, node: usize) {
        let node = &mut self.nodes[node];
        node.plane = mpolsr_control::new(node.config.clone(), self.rng.u64(..), self.now);
        node.plane.set_interfaces(self.now, &node.interfaces);
    }

    pub fn configure(&mut self, node: usize, change: impl FnOnce(&mut Config)) {
        let node = &mut self.nodes[node];
        change(&mut node.config);
        node.plane.reconfigure(self.now, node.config.clone());
    }

    pub fn set_interfaces(&mut self, node: usize, interfaces: Vec<Interface>) {
        self.nodes[node].plane.set_interfaces(self.now, &interfaces);
        self.nodes[node].interfaces = interfaces;
    }

    pub fn use_ipv6(&mut self) {
        for node in 0..self.nodes.len() {
            let address = Ipv6Addr::new(0xfd00, 0, 0, 0, 0, 0, 0, node as u16 + 1);
            self.set_interfaces(node, vec![interface(0, address.into())]);
        }
    }

    /// Joins two nodes on another channel, and gives each an interface there.
    pub fn join_on(&mut self, channel: u16, a: usize, b: usize) {
        for (from, to) in [(a, b), (b, a)] {
            let interfaces = [
                self.nodes[from].interfaces.clone(),
                vec![interface(channel, address_on(channel, from))],
            ];
            self.set_interfaces(from, interfaces.concat());
            self.links.insert((from, channel, to), 0.0);
        }
    }

    pub fn set_loss(&mut self, a: usize, b: usize, loss: f64) {
        self.links.extend([((a, 0, b), loss), ((b, 0, a), loss)]);
    }

    pub fn block(&mut self, from: usize, to: usize) {
        self.links.remove(&(from, 0, to));
    }

    pub fn cut(&mut self, a: usize, b: usize) {
        self.set_loss(a, b, 1.0);
    }

    pub fn mend(&mut self, a: usize, b: usize) {
        self.set_loss(a, b, 0.0);
    }

    pub fn tell(&mut self, node: usize, event: Event) {
        self.nodes[node].plane.handle(self.now, event);
    }

    pub fn announce(&mut self, node: usize, networks: &[IpNet]) {
        self.nodes[node].plane.set_announcements(self.now, networks);
    }

    /// Has a node say farewell, and takes its interfaces away.
    pub fn stop(&mut self, node: usize) {
        let mut out = Vec::new();
        self.nodes[node].plane.shutdown(self.now, &mut out);
        out.into_iter()
            .for_each(|datagram| self.transmit(node, datagram));
        self.set_interfaces(node, Vec::new());
    }

    pub fn view(&mut self, node: usize) -> Arc<Snapshot> {
        self.nodes[node].plane.snapshot(self.now)
    }

    pub fn report(&self, node: usize) -> Report {
        self.nodes[node].plane.report(self.now)
    }

    pub fn total(&self, name: &str) -> u64 {
        (0..self.nodes.len())
            .map(|node| counter(&self.report(node), name))
            .sum()
    }

    pub fn problems(&self, node: usize) -> Vec<(&'static str, IpAddr)> {
        self.report(node)
            .problems
            .iter()
            .map(|problem| (problem.kind, problem.address))
            .collect()
    }

    /// The paths that the default settings give, as node numbers, sorted.
    pub fn paths(&mut self, from: usize, to: usize) -> Vec<Vec<usize>> {
        let views: Vec<_> = self
            .nodes
            .iter()
            .map(|node| node.interfaces.first().map(|first| first.address.addr()))
            .collect();
        let query = PathQuery::new(views[to].unwrap_or(address(to)), Multipath::default());
        let number = |&node| {
            views
                .iter()
                .position(|&main| main == Some(node))
                .unwrap_or(usize::MAX)
        };
        let found = PathFinder::default().find(&self.view(from), &query);
        let mut paths: Vec<_> = found
            .iter()
            .map(|path| path.nodes.iter().map(number).collect())
            .collect();
        paths.sort();
        paths
    }

    pub fn reaches(&mut self, from: usize, to: usize) -> bool {
        !self.paths(from, to).is_empty()
    }

    pub fn is_converged(&mut self) -> bool {
        (0..self.nodes.len()).all(|node| self.view(node).reachable() == self.nodes.len() - 1)
    }

    pub fn run(&mut self, span: Duration) {
        let end = self.now + span;
        loop {
            let deadlines = self.nodes.iter().map(|node| node.plane.next_deadline());
            let next = deadlines
                .chain(self.in_flight.front().map(|datagram| datagram.at))
                .min()
                .unwrap();
            if next > end {
                return self.now = end;
            }
            self.now = self.now.max(next);
            self.step();
        }
    }

    /// Runs until `done`, which must be within `limit`.
    #[track_caller]
    pub fn within(&mut self, limit: Duration, mut done: impl FnMut(&mut Self) -> bool) {
        let end = self.now + limit;
        while !done(self) {
            assert!(self.now < end, "not within {limit:?}");
            self.run(limit / 50);
        }
    }

    /// Runs for `span`, in all of which `holds`.
    #[track_caller]
    pub fn throughout(&mut self, span: Duration, mut holds: impl FnMut(&mut Self) -> bool) {
        let end = self.now + span;
        while self.now < end {
            assert!(holds(self), "not at {:.2} s", self.now.as_secs_f64());
            self.run(ms(200));
        }
    }

    fn step(&mut self) {
        let now = self.now;
        while let Some(datagram) = self.in_flight.pop_front_if(|datagram| datagram.at <= now) {
            let plane = &mut self.nodes[datagram.to].plane;
            match datagram.overheard {
                true => plane.overhear(now, datagram.from, &datagram.payload),
                false => plane.receive(now, datagram.from, datagram.port, &datagram.payload),
            }
        }
        for node in 0..self.nodes.len() {
            let (plane, mut out) = (&mut self.nodes[node].plane, Vec::new());
            if plane.next_deadline() <= now {
                plane.poll(now, &mut out);
                assert!(
                    plane.next_deadline() > now || !out.is_empty(),
                    "node {node} spins"
                );
                out.into_iter()
                    .for_each(|datagram| self.transmit(node, datagram));
            }
        }
    }

    fn transmit(&mut self, sender: usize, datagram: Outgoing) {
        let (id, port, only, payload) = match datagram {
            Outgoing::Broadcast {
                interface,
                port,
                payload,
            } => (interface, port, None, payload),
            Outgoing::Unicast { to, payload } => {
                (to.interface, Port::Mesh, Some(to.address), payload)
            }
        };
        self.nodes[sender].bytes_sent += payload.len() + 42;
        let on_channel = |node: usize| {
            self.nodes[node]
                .interfaces
                .iter()
                .find(|interface| interface.id == id)
        };
        let Some(source) = on_channel(sender) else {
            return;
        };
        assert!(payload.len() + 48 <= source.mtu);
        let from = Peer {
            interface: id,
            address: source.address.addr(),
        };
        for (&(_, _, to), &loss) in self
            .links
            .range((sender, id.0, 0)..(sender, id.0, usize::MAX))
        {
            let Some(receiver) = on_channel(to) else {
                continue;
            };
            let overheard = only.is_some_and(|only| only != receiver.address.addr());
            if self.rng.f64() >= loss && (self.promiscuous || !overheard) {
                let payload = payload.clone();
                self.in_flight.push_back(Datagram {
                    at: self.now + DELAY,
                    to,
                    from,
                    port,
                    overheard,
                    payload,
                });
            }
        }
    }
}
