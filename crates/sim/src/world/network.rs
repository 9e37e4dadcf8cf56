//! The hosts' IP layer: between the flows, the routers and the medium.

use std::net::{IpAddr, SocketAddr};

use mpolsr_node::host::{self, Verdict};
use mpolsr_node::{Node, Undelivered};
use mpolsr_wire::ip::Summary;
use mpolsr_wire::{Instant, Peer};

use super::Simulation;
use super::host::{Input, Outbox, Outgoing};
use crate::medium::{Class, Frame, Loss, Medium, Notice, Packet};

/// What the kernel keeps for a router that does not read: about a TUN device's queue.
const BACKLOG: usize = 500;
/// OLSR's group, LL-MANET-Routers (RFC 5498).
const IPV6_BROADCAST: [u16; 8] = [0xff02, 0, 0, 0, 0, 0, 0, 0x6d];

impl Simulation<'_> {
    /// Lets a running router take one input, polls it, and carries out what it did.
    pub(super) fn drive(
        &mut self,
        node: usize,
        input: impl FnOnce(&mut Node, Instant, &mut Outbox),
    ) {
        let host = &mut self.hosts[node];
        let (Some(router), None) = (&mut host.router, &host.frozen) else {
            return;
        };
        input(router, self.now, &mut self.outbox);
        let mut deadline = router.next_deadline();
        if deadline <= self.now {
            router.poll(self.now, &mut self.outbox);
            deadline = router.next_deadline();
        }
        self.schedule_wake(node, deadline);
        while let Some(outgoing) = self.outbox.sent.pop_front() {
            self.transmit(node, outgoing);
        }
        for packet in std::mem::take(&mut self.outbox.delivered) {
            self.route(node, packet);
        }
        self.check_repairs(node);
    }

    pub(super) fn input(&mut self, node: usize, input: Input) {
        let host = &mut self.hosts[node];
        let is_plain = host.is_plain();
        match (&host.router, &mut host.frozen, input) {
            (_, _, Input::Routed(packet)) if is_plain => self.forward_statically(node, packet),
            (None, _, input) => self.ledger.lose(input.class(), Loss::RouterDown),
            (_, Some(waiting), input) if waiting.len() < BACKLOG => waiting.push(input),
            (_, Some(_), input) => self.ledger.lose(input.class(), Loss::SocketFull),
            (_, None, Input::Routed(packet)) => self.drive(node, |router, now, io| {
                router.host_packet(now, &packet, &[], io)
            }),
            (_, None, Input::Datagram(frame, port)) => {
                // The router edits a datagram in place, and a broadcast has many receivers.
                let from = self.peer(node, frame.from, &frame);
                let mut buffer = std::mem::take(&mut self.buffer);
                buffer.clone_from(&frame.packet.bytes);
                self.drive(node, |router, now, io| {
                    router.receive(now, from, port, &mut buffer, io)
                });
                self.buffer = buffer;
            }
        }
    }

    /// How `node` knows `other` on the segment that a frame crossed between them.
    fn peer(&self, node: usize, other: usize, frame: &Frame) -> Peer {
        let peer = self.hosts[node].peer(&self.hosts[other], frame.packet.segment);
        peer.expect("a frame stays on its segment")
    }

    fn forward_statically(&mut self, node: usize, packet: Vec<u8>) {
        let destination = Summary::parse(&packet)
            .ok()
            .map(|summary| summary.destination);
        match destination.and_then(|address| self.hosts[node].next_hop(address)) {
            Some(hop) => self.transmit(node, Outgoing::ip(hop, packet)),
            None => self.ledger.lose(Class::Data, Loss::HostRefused),
        }
    }

    fn transmit(&mut self, node: usize, outgoing: Outgoing) {
        let Outgoing {
            interface,
            to: address,
            class,
            port,
            bytes,
        } = outgoing;
        let (interface, segment) = self.hosts[node].interface(interface);
        let own = interface.address;
        let to = match address.map(|address| self.owners.get(&address)) {
            None => None,
            Some(Some(&to)) if self.hosts[to].interface_on(segment).is_some() => Some(to),
            Some(_) => return self.ledger.lose(class, Loss::LinkCut),
        };
        match (&mut self.capture, port) {
            (None, _) => {}
            (Some(capture), None) => capture.record(self.now, node, to, &bytes),
            (Some(capture), Some(port)) => {
                let all = match own.addr() {
                    IpAddr::V4(_) => own.broadcast(),
                    IpAddr::V6(_) => IPV6_BROADCAST.into(),
                };
                let [source, destination] = [own.addr(), address.unwrap_or(all)]
                    .map(|end| SocketAddr::new(end, port.number()));
                capture.record(
                    self.now,
                    node,
                    to,
                    &host::udp_packet(source, destination, &bytes),
                );
            }
        }
        let packet = Packet::new(class, segment, port, bytes);
        for frame in packet.into_frames(node, to, self.scenario.mtu, own.addr().is_ipv6()) {
            let load = self.ledger.load(frame.packet.class);
            load.packets += 1;
            load.bytes += frame.bytes as u64;
            self.medium
                .send(self.now, frame, &mut self.space, &mut self.notices);
        }
    }

    /// Acts on what the medium has told, and on what that makes it tell.
    pub(super) fn take_notices(&mut self) {
        while !self.notices.is_empty() {
            let mut batch =
                std::mem::replace(&mut self.notices, std::mem::take(&mut self.spare_notices));
            for notice in batch.drain(..) {
                match notice {
                    Notice::Received(node, frame) => self.receive(node, frame),
                    Notice::Overheard(node, frame) => self.overhear(node, &frame),
                    Notice::Returned(frames) => self.report_failure(&frames),
                    Notice::Status(frame, _) if frame.packet.class == Class::Arp => {}
                    Notice::Status(frame, acknowledged) => {
                        self.ledger.count_status(acknowledged);
                        self.report_status(&frame, acknowledged);
                    }
                    Notice::Lost(frame, loss) => self.ledger.lose(frame.packet.class, loss),
                    Notice::Aired(class, span) => {
                        self.ledger.load(class).airtime_s += span.as_secs_f64()
                    }
                }
            }
            self.spare_notices = batch;
        }
    }

    fn receive(&mut self, node: usize, frame: Frame) {
        let shape = self.space.link(frame.packet.segment, frame.from, node);
        if shape
            .and_then(|shape| shape.mtu)
            .is_some_and(|mtu| frame.bytes > mtu)
        {
            return self.ledger.lose(frame.packet.class, Loss::LinkNarrow);
        }
        let load = self.ledger.load(frame.packet.class);
        load.received += 1;
        load.received_bytes += frame.bytes as u64;
        match frame.packet.port {
            _ if !frame.completes_at(node) => {}
            Some(port) => self.input(node, Input::Datagram(frame, port)),
            None => self.route(node, frame.packet.bytes.clone()),
        }
    }

    fn overhear(&mut self, node: usize, frame: &Frame) {
        if self.hosts[node].is_on_demand() && frame.completes_at(node) {
            let from = self.peer(node, frame.from, frame);
            self.drive(node, |router, now, _| {
                router.overhear(now, from, &frame.packet.bytes)
            });
        }
    }

    /// A packet that went as plain IP has no link of the dataplane's, and is handed back.
    fn report_status(&mut self, frame: &Frame, acknowledged: bool) {
        match (frame.to, frame.packet.port) {
            (Some(to), Some(_)) => {
                let peer = self.peer(frame.from, to, frame);
                self.drive(frame.from, |router, now, _| {
                    router.frame_reported(now, peer, acknowledged)
                });
            }
            _ if !acknowledged => self.report_failure(std::slice::from_ref(frame)),
            _ => {}
        }
    }

    fn report_failure(&mut self, frames: &[Frame]) {
        let Some(&Frame {
            from, to: Some(to), ..
        }) = frames.first()
        else {
            return;
        };
        let packets = frames.iter().map(|frame| &frame.packet);
        let mut packets: Vec<_> = packets
            .filter(|packet| packet.class != Class::Arp)
            .collect();
        packets.dedup_by(|a, b| std::rc::Rc::ptr_eq(a, b));
        let undelivered = packets.into_iter().map(|packet| match packet.port {
            Some(_) => Undelivered::Datagram(packet.bytes.clone()),
            None => Undelivered::Ip(packet.bytes.clone()),
        });
        let peer = self.peer(from, to, &frames[0]);
        self.drive(from, |router, now, io| {
            router.link_failed(now, peer, undelivered.collect(), io)
        });
    }

    /// An IP packet reaches a host's kernel, from the mesh interface or from the TUN device.
    fn route(&mut self, node: usize, mut packet: Vec<u8>) {
        let host = &self.hosts[node];
        let destination = Summary::parse(&packet)
            .ok()
            .map(|summary| summary.destination);
        let own = host.addresses().find(|own| Some(*own) == destination);
        let verdict = host::forward(&mut packet, own.unwrap_or(host.address()), true);
        match (verdict, Summary::parse(&packet)) {
            (Verdict::Deliver, Ok(summary)) => self.consume(node, &summary, &packet),
            (Verdict::Forward, Ok(summary)) if self.hosts[node].announces(summary.destination) => {
                self.consume(node, &summary, &packet)
            }
            (Verdict::Forward, Ok(_)) => self.input(node, Input::Routed(packet)),
            (Verdict::TtlExpired, _) => self.ledger.lose(Class::Data, Loss::TtlExpired),
            _ => self.ledger.lose(Class::Data, Loss::HostRefused),
        }
    }
}
