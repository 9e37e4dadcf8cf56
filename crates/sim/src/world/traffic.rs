//! The hosts' programs: the two ends of every flow.

use etherparse::{Icmpv4Slice, Icmpv4Type, Icmpv6Slice, Icmpv6Type, LaxIpSlice, icmpv4};
use mpolsr_node::host;
use mpolsr_scenario::Scenario;
use mpolsr_wire::Instant;
use mpolsr_wire::ip::{self, Summary};

use super::host::Input;
use super::{Event, Simulation};
use crate::Error;
use crate::flow::{Flow, Stamp};
use crate::stream::Stream;
use crate::tcp::{End, Segment};

const UDP_HEADER: usize = 8;

/// The scenario's flows over UDP and over TCP. `notes` gets what is left out.
pub(super) fn flows(
    scenario: &Scenario,
    notes: &mut Vec<String>,
) -> Result<(Vec<Flow>, Vec<Stream>), Error> {
    let (mut flows, mut streams) = (Vec::new(), Vec::new());
    for numbered @ (_, flow) in scenario.flows.iter().enumerate() {
        let (source, name, mut ignored) =
            (scenario.nodes[flow.from].address(), &flow.name, Vec::new());
        if let Some(datagrams) = Flow::new(flows.len(), numbered, source) {
            if datagrams.packet_bytes() > scenario.mtu {
                return Err(Error::Unsupported(format!(
                    "the packets of flow {name} exceed the MTU; lower `size` or raise `mtu`"
                )));
            }
            flows.push(datagrams);
        } else if let Some(stream) = Stream::new(streams.len(), numbered, source, &mut ignored) {
            if streams.len() == Stream::MOST {
                return Err(Error::Unsupported(format!(
                    "the simulator runs at most {} TCP flows; lower `count`",
                    Stream::MOST
                )));
            }
            streams.push(stream);
        } else {
            let kind = flow.traffic.kind();
            notes.push(format!(
                "left out the {kind} flow {name}: it needs a real host"
            ));
        }
        if !ignored.is_empty() {
            notes.push(format!(
                "flow {name} runs without `{}`: only the lab has iperf3 itself",
                ignored.join(" ")
            ));
        }
    }
    Ok((flows, streams))
}

impl Simulation<'_> {
    pub(super) fn schedule_packet(&mut self, flow: usize) {
        if let Some(due) = self.flows[flow].next_due(self.space.origin) {
            self.agenda.add(due, Event::Packet(flow));
        }
    }

    pub(super) fn send_packet(&mut self, index: usize) {
        let components = self.space.components(self.now);
        let flow = &mut self.flows[index];
        let had_path = components[flow.from] == components[flow.to]
            && self.hosts[flow.from].is_routing()
            && self.hosts[flow.to].is_routing();
        let (node, packet) = (flow.from, flow.send(index, had_path));
        self.input(node, Input::Routed(packet));
    }

    /// Puts a stream's next deadline on the agenda. What it sends then is an event of its own, so
    /// that no host answers a packet from within its router's call.
    pub(super) fn schedule_stream(&mut self, index: usize, due: Instant) {
        let stream = &mut self.streams[index];
        let due = due.min(stream.next_deadline(self.now)).max(self.now);
        if due < stream.wake {
            stream.wake = due;
            self.agenda.add(due, Event::Stream(index));
        }
    }

    pub(super) fn poll_stream(&mut self, index: usize) {
        self.streams[index].wake = Instant::NEVER;
        for end in [End::Receiver, End::Sender] {
            let node = self.streams[index].node(end);
            let mtu = self.hosts[node].mtu();
            while let Some(packet) = self.streams[index].poll(self.now, end, mtu) {
                self.input(node, Input::Routed(packet));
            }
        }
        self.schedule_stream(index, Instant::NEVER);
    }

    /// The packet has arrived: it belongs to a flow, or to a router's probing of a source route.
    pub(super) fn consume(&mut self, node: usize, summary: &Summary, packet: &[u8]) {
        let transport = summary.transport(packet);
        if summary.protocol == ip::UDP {
            self.receive_datagram(transport);
        } else if summary.protocol == ip::TCP {
            self.receive_segment(transport);
        } else if let Some(reply) = host::echo_reply_to(packet) {
            self.input(node, Input::Routed(reply));
        } else if let Some((from, icmp)) = host::as_echo_reply(packet) {
            self.drive(node, |router, now, _| router.echo_reply(now, from, icmp));
        } else if let Some((mtu, ports)) = too_big(summary.protocol, transport)
            && let Some((index, End::Receiver)) = Stream::addressed(ports)
            && let Some(stream) = self.streams.get_mut(index)
        {
            stream.too_big(mtu);
            self.schedule_stream(index, self.now);
        }
    }

    fn receive_datagram(&mut self, udp: &[u8]) -> Option<()> {
        let stamp = Stamp::read(udp.get(UDP_HEADER..)?)?;
        let delay = self
            .flows
            .get_mut(stamp.flow)?
            .receive(self.now - self.space.origin, &stamp)?;
        self.ledger.delays.add(delay);
        Some(())
    }

    fn receive_segment(&mut self, tcp: &[u8]) -> Option<()> {
        let (segment, ports) = Segment::parse(tcp)?;
        let (index, end) = Stream::addressed(ports)?;
        self.streams
            .get_mut(index)?
            .receive(self.now, end, &segment);
        self.schedule_stream(index, self.now);
        Some(())
    }
}

/// If an ICMP message says that a TCP segment was too big: the MTU, and the segment's ports.
fn too_big(protocol: u8, icmp: &[u8]) -> Option<(usize, [u16; 2])> {
    let (mtu, quoted) = if protocol == ip::ICMP {
        let icmp = Icmpv4Slice::from_slice(icmp).ok()?;
        let Icmpv4Type::DestinationUnreachable(
            icmpv4::DestUnreachableHeader::FragmentationNeeded { next_hop_mtu },
        ) = icmp.icmp_type()
        else {
            return None;
        };
        (next_hop_mtu.into(), icmp.payload())
    } else {
        let icmp = Icmpv6Slice::from_slice(icmp).ok()?;
        let Icmpv6Type::PacketTooBig { mtu } = icmp.icmp_type() else {
            return None;
        };
        (mtu as usize, icmp.payload())
    };
    let (quoted, _) = LaxIpSlice::from_slice(quoted).ok()?;
    let &[a, b, c, d] = quoted.payload().payload.first_chunk()?;
    (quoted.payload_ip_number().0 == ip::TCP)
        .then_some((mtu, [[a, b], [c, d]].map(u16::from_be_bytes)))
}
