//! One control plane, and a neighbour whose every message the test writes by hand.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use mpolsr_control::{Config, ControlPlane, Outgoing, Snapshot};
use mpolsr_wire::olsr::{
    Family, Header, Hello, HelloEntry, LinkType, Message, NeighborType, Packet, Quality, Tc, Time,
    kind,
};
use mpolsr_wire::{Instant, Port};

use crate::mesh::{address, counter, interface, peer, secs};

/// Node 0 is under test. Node 1 is its neighbour, and has chosen it as relay.
pub struct Stranger {
    pub now: Instant,
    pub plane: Box<dyn ControlPlane>,
    /// The messages that node 0 has broadcast.
    pub heard: Vec<(Header, Vec<u8>)>,
    packets: u16,
}

pub fn header(kind: u8, node: usize, sequence: u16) -> Header {
    Header {
        kind,
        validity: Time::at_most(secs(300)),
        originator: address(node),
        ttl: 255,
        hops: 0,
        sequence,
    }
}

pub fn tc(ansn: u16, complete: bool, neighbors: impl IntoIterator<Item = usize>) -> Vec<u8> {
    let neighbors = neighbors
        .into_iter()
        .map(|node| (address(node), Quality::PERFECT))
        .collect();
    Tc {
        ansn,
        complete,
        neighbors,
    }
    .encode(kind::LQ_TC, 60_000)
    .remove(0)
}

impl Stranger {
    pub fn new(config: Config) -> Self {
        let mut plane = mpolsr_control::new(config, 1, Instant::ZERO);
        plane.set_interfaces(Instant::ZERO, &[interface(0, address(0))]);
        let mut stranger = Self {
            now: Instant::ZERO,
            plane,
            heard: Vec::new(),
            packets: 0,
        };
        stranger.hello(1, &[0]);
        stranger
    }

    /// A HELLO from `node` that chooses all of `relays`, and promises the next in a minute.
    pub fn hello(&mut self, node: usize, relays: &[usize]) {
        let entry = |&relay: &usize| HelloEntry {
            address: address(relay),
            link: LinkType::Symmetric,
            neighbor: NeighborType::Mpr,
            quality: Quality::PERFECT,
        };
        let hello = Hello {
            interval: Time::at_most(secs(60)),
            willingness: 3,
            entries: relays.iter().map(entry).collect(),
        };
        let header = Header {
            ttl: 1,
            ..header(kind::LQ_HELLO, node, 0)
        };
        self.send_from(node, header, &hello.encode(kind::LQ_HELLO, 60_000)[0]);
    }

    pub fn send(&mut self, header: Header, body: &[u8]) {
        self.send_from(1, header, body);
    }

    pub fn send_from(&mut self, node: usize, header: Header, body: &[u8]) {
        self.send_all(node, &[Message { header, body }]);
    }

    /// In one packet.
    pub fn send_all(&mut self, node: usize, all: &[Message]) {
        let mut messages = Vec::new();
        all.iter().for_each(|message| message.write(&mut messages));
        self.packets = self.packets.wrapping_add((node == 1).into());
        self.plane.receive(
            self.now,
            peer(node),
            Port::Olsr,
            &Packet::encode(self.packets, &messages),
        );
    }

    /// A complete TC of `node`, by way of node 1.
    pub fn tc(&mut self, node: usize, sequence: u16, ansn: u16, neighbors: &[usize]) {
        self.send(
            header(kind::LQ_TC, node, sequence),
            &tc(ansn, true, neighbors.iter().copied()),
        );
    }

    pub fn run(&mut self, span: Duration) {
        let (end, mut out) = (self.now + span, Vec::new());
        while self.plane.next_deadline() <= end {
            self.now = self.now.max(self.plane.next_deadline());
            self.plane.poll(self.now, &mut out);
        }
        self.now = end;
        for datagram in out {
            if let Outgoing::Broadcast { payload, .. } = datagram {
                let messages = Packet::parse(&payload, Family::V4)
                    .unwrap()
                    .messages
                    .map(Result::unwrap);
                self.heard
                    .extend(messages.map(|message| (message.header, message.body.to_vec())));
            }
        }
    }

    pub fn forwarded(&self, originator: IpAddr) -> Vec<&(Header, Vec<u8>)> {
        self.heard
            .iter()
            .filter(|(header, _)| header.originator == originator)
            .collect()
    }

    pub fn view(&mut self) -> Arc<Snapshot> {
        self.plane.snapshot(self.now)
    }

    pub fn reaches(&mut self, node: usize) -> bool {
        self.view().next_hop(address(node)).is_some()
    }

    pub fn count(&self, name: &str) -> u64 {
        counter(&self.plane.report(self.now), name)
    }
}
