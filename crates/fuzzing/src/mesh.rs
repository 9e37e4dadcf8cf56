//! Four routers in a ring, in virtual time. Node 0 has two paths to node 2.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::time::Duration;

use ipnet::IpNet;
use mpolsr_node::host::{self, Verdict};
use mpolsr_node::settings::Settings;
use mpolsr_node::{Io, Node, SendError};
use mpolsr_wire::{Instant, Interface, InterfaceId, Peer, Port};

pub const NODES: usize = 4;
const LATENCY: Duration = Duration::from_micros(500);
/// Polls and arrivals in one run, so that no input takes long.
const BUDGET: usize = 3000;
/// A node that is due this often with no time passing would keep a driver spinning.
const MOST_POLLS_AT_ONCE: usize = 100;

/// What is on its way.
#[derive(Clone)]
pub struct Frame {
    pub from: usize,
    pub to: usize,
    /// Absent for a bare IP packet.
    pub port: Option<Port>,
    pub bytes: Vec<u8>,
}

/// What one node does to the world.
#[derive(Default)]
pub struct Wire {
    sent: Vec<(Option<IpAddr>, Option<Port>, Vec<u8>)>,
    pub delivered: usize,
    pub failure: Option<SendError>,
}

impl Wire {
    fn push(
        &mut self,
        to: Option<Peer>,
        port: Option<Port>,
        bytes: &[u8],
    ) -> Result<(), SendError> {
        self.failure.map_or(Ok(()), Err)?;
        self.sent
            .push((to.map(|peer| peer.address), port, bytes.into()));
        Ok(())
    }
}

impl Io for Wire {
    fn send(&mut self, to: Peer, port: Port, _: u8, frames: &[&[u8]]) -> Result<(), SendError> {
        let (last, others) = frames.split_last().expect("an empty batch");
        let even = others.iter().all(|frame| frame.len() == frames[0].len());
        assert!(even && last.len() <= frames[0].len() && frames.len() <= 64);
        frames
            .iter()
            .try_for_each(|frame| self.push(Some(to), Some(port), frame))
    }

    fn broadcast(&mut self, _: InterfaceId, port: Port, datagram: &[u8]) -> Result<(), SendError> {
        self.push(None, Some(port), datagram)
    }

    fn send_ip(&mut self, to: Peer, packet: &[u8]) -> Result<(), SendError> {
        self.push(Some(to), None, packet)
    }

    fn deliver(&mut self, _: &[u8]) {
        self.delivered += 1;
    }
}

pub struct Mesh {
    pub now: Instant,
    pub nodes: Vec<(Node, Wire)>,
    /// Whether the link from each node to the next is silent.
    pub cut: [bool; NODES],
    pub recording: Vec<Frame>,
    ipv6: bool,
    in_flight: VecDeque<(Instant, Frame)>,
    budget: usize,
}

impl Mesh {
    pub fn new(settings: &Settings, ipv6: bool) -> Self {
        let mut mesh = Self {
            now: Instant::ZERO,
            nodes: Vec::new(),
            cut: [false; NODES],
            recording: Vec::new(),
            ipv6,
            in_flight: VecDeque::new(),
            budget: BUDGET,
        };
        mesh.nodes = (0..NODES).map(|node| mesh.start(node, settings)).collect();
        mesh
    }

    pub fn start(&self, node: usize, settings: &Settings) -> (Node, Wire) {
        let mut seed = [node as u8; 32];
        seed[..8].copy_from_slice(&self.now.as_nanos().to_be_bytes());
        let mut router = Node::new(settings, seed, self.now);
        router.set_interfaces(self.now, &[self.interface(node, 1500)]);
        (router, Wire::default())
    }

    pub fn peer(&self, node: usize) -> Peer {
        let address = match self.ipv6 {
            false => [10, 0, 0, (node + 1) as u8].into(),
            true => [0xfd00, 0, 0, 0, 0, 0, 0, node as u16 + 1].into(),
        };
        Peer {
            interface: InterfaceId(0),
            address,
        }
    }

    pub fn interface(&self, node: usize, mtu: usize) -> Interface {
        let Peer {
            interface: id,
            address,
        } = self.peer(node);
        Interface {
            id,
            name: "mesh0".into(),
            address: IpNet::new_assert(address, 16),
            mtu,
        }
    }

    pub fn run(&mut self, span: Duration) {
        let (end, mut polls) = (self.now + span, 0);
        while self.budget > 0 {
            self.budget -= 1;
            self.transmit();
            let arrival = self.in_flight.front().map_or(Instant::NEVER, |(at, _)| *at);
            let deadlines = self.nodes.iter().map(|(node, _)| node.next_deadline());
            let next = deadlines.fold(arrival, Instant::min).max(self.now);
            polls = if next > self.now { 0 } else { polls };
            self.now = next.min(end);
            if next > end {
                return;
            }
            if let Some((_, frame)) = self.in_flight.pop_front_if(|(at, _)| *at <= next) {
                self.deliver(frame);
                continue;
            }
            polls += 1;
            assert!(polls < MOST_POLLS_AT_ONCE, "a deadline does not move");
            for (node, wire) in &mut self.nodes {
                if node.next_deadline() <= next {
                    node.poll(next, wire);
                }
            }
        }
    }

    pub fn deliver(
        &mut self,
        Frame {
            from,
            to,
            port,
            mut bytes,
        }: Frame,
    ) {
        let (now, sender, own) = (self.now, self.peer(from), self.peer(to).address);
        let (node, wire) = &mut self.nodes[to];
        match port {
            Some(port) => node.receive(now, sender, port, &mut bytes, wire),
            None => match (
                host::forward(&mut bytes, own, true),
                host::as_echo_reply(&bytes),
            ) {
                (Verdict::Deliver, Some((from, icmp))) => node.echo_reply(now, from, icmp),
                (Verdict::Deliver, None) => match host::echo_reply_to(&bytes) {
                    Some(reply) => node.host_packet(now, &reply, &[], wire),
                    None => wire.delivered += 1,
                },
                (Verdict::Forward, _) => node.host_packet(now, &bytes, &[], wire),
                (Verdict::TtlExpired | Verdict::Refused, _) => {}
            },
        }
    }

    fn transmit(&mut self) {
        for from in 0..NODES {
            let before = (from + NODES - 1) % NODES;
            for (address, port, bytes) in std::mem::take(&mut self.nodes[from].1.sent) {
                for (to, link) in [(before, before), ((from + 1) % NODES, from)] {
                    if !self.cut[link]
                        && address.is_none_or(|address| address == self.peer(to).address)
                    {
                        let frame = Frame {
                            from,
                            to,
                            port,
                            bytes: bytes.clone(),
                        };
                        self.recording.push(frame.clone());
                        self.in_flight.push_back((self.now + LATENCY, frame));
                    }
                }
            }
        }
    }
}
