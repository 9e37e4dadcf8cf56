//! The hosts' IP layer: between the flows, the routers and the medium.

use std::net::{IpAddr, SocketAddr};

use mpolsr_node::host::{self, Verdict};
use mpolsr_node::{Node, Undelivered};
use mpolsr_wire::Instant;
use mpolsr_wire::ip::{self, Summary};

use super::Simulation;
use super::host::{Input, Outbox};
use crate::flow::Stamp;
use crate::medium::{Class, Frame, Loss, Notice, Packet};

/// What the kernel keeps for a router that does not read: about a TUN device's queue.
const BACKLOG: usize = 500;
const UDP_HEADER: usize = 8;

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
        while let Some((to, packet)) = self.outbox.sent.pop_front() {
            self.transmit(node, to, packet);
        }
        for packet in std::mem::take(&mut self.outbox.delivered) {
            self.route(node, packet);
        }
        self.check_repairs(node);
    }

    pub(super) fn input(&mut self, node: usize, input: Input) {
        let host = &mut self.hosts[node];
        match (&host.router, &mut host.frozen, input) {
            (None, _, input) => self.ledger.lose(input.class(), Loss::RouterDown),
            (_, Some(waiting), input) if waiting.len() < BACKLOG => waiting.push(input),
            (_, Some(_), input) => self.ledger.lose(input.class(), Loss::SocketFull),
            (_, None, Input::Routed(packet)) => self.drive(node, |router, now, io| {
                router.host_packet(now, &packet, &[], io)
            }),
            (_, None, Input::Datagram(frame, port)) => {
                // The router edits a datagram in place, and a broadcast has many receivers.
                let (from, mut buffer) = (
                    self.hosts[frame.from].peer(),
                    std::mem::take(&mut self.buffer),
                );
                buffer.clone_from(&frame.packet.bytes);
                self.drive(node, |router, now, io| {
                    router.receive(now, from, port, &mut buffer, io)
                });
                self.buffer = buffer;
            }
        }
    }

    pub(super) fn send_packet(&mut self, index: usize) {
        let components = self.space.components(self.now);
        let flow = &mut self.flows[index];
        let had_path = components[flow.from] == components[flow.to]
            && self.hosts[flow.from].router.is_some()
            && self.hosts[flow.to].router.is_some();
        let (node, packet) = (flow.from, flow.send(index, had_path));
        self.input(node, Input::Routed(packet));
    }

    fn transmit(&mut self, node: usize, address: Option<IpAddr>, packet: Packet) {
        let to = match address.map(|address| self.owners.get(&address)) {
            None => None,
            Some(Some(&to)) => Some(to),
            Some(None) => return self.ledger.lose(packet.class, Loss::LinkCut),
        };
        let host = &self.hosts[node];
        match (&mut self.capture, packet.port) {
            (None, _) => {}
            (Some(capture), None) => capture.record(self.now, node, to, &packet.bytes),
            (Some(capture), Some(port)) => {
                let ends = [host.address(), address.unwrap_or(host.broadcast_address())];
                let [source, destination] = ends.map(|end| SocketAddr::new(end, port.number()));
                capture.record(
                    self.now,
                    node,
                    to,
                    &host::udp_packet(source, destination, &packet.bytes),
                );
            }
        }
        for frame in packet.into_frames(node, to, self.scenario.mtu, host.address().is_ipv6()) {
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
            let from = self.hosts[frame.from].peer();
            self.drive(node, |router, now, _| {
                router.overhear(now, from, &frame.packet.bytes)
            });
        }
    }

    fn report_failure(&mut self, frames: &[Frame]) {
        let Some(&Frame {
            from, to: Some(to), ..
        }) = frames.first()
        else {
            return;
        };
        let mut packets: Vec<_> = frames.iter().map(|frame| &frame.packet).collect();
        packets.dedup_by(|a, b| std::rc::Rc::ptr_eq(a, b));
        let undelivered = packets.into_iter().map(|packet| match packet.port {
            Some(_) => Undelivered::Datagram(packet.bytes.clone()),
            None => Undelivered::Ip(packet.bytes.clone()),
        });
        let peer = self.hosts[to].peer();
        self.drive(from, |router, now, io| {
            router.link_failed(now, peer, undelivered.collect(), io)
        });
    }

    /// An IP packet reaches a host's kernel, from the mesh interface or from the TUN device.
    fn route(&mut self, node: usize, mut packet: Vec<u8>) {
        let verdict = host::forward(&mut packet, self.hosts[node].address(), true);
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

    /// The packet has arrived: it belongs to a flow, or to a router's probing of a source route.
    fn consume(&mut self, node: usize, summary: &Summary, packet: &[u8]) {
        if summary.protocol == ip::UDP {
            let stamp = summary
                .transport(packet)
                .get(UDP_HEADER..)
                .and_then(Stamp::read);
            let delay = stamp.and_then(|stamp| {
                self.flows
                    .get_mut(stamp.flow)?
                    .receive(self.now - self.space.origin, &stamp)
            });
            delay
                .into_iter()
                .for_each(|delay| self.ledger.delays.add(delay));
        } else if let Some(reply) = host::echo_reply_to(packet) {
            self.input(node, Input::Routed(reply));
        } else if let Some((from, icmp)) = host::as_echo_reply(packet) {
            self.drive(node, |router, now, _| router.echo_reply(now, from, icmp));
        }
    }
}
