//! The carriers that a stock kernel forwards: LSRR where probes get through, and plain IP.

use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use etherparse::PacketBuilder;
use mpolsr_wire::Instant;
use mpolsr_wire::ip::{self, Summary};
use mpolsr_wire::lsrr::{MAX_ADDRESSES, SourceRoute};

use super::Dataplane;
use super::liveness::Casualty;
use crate::config::{Encap, LinkBuffer, LongPath, Scheduler};
use crate::counters::{Count, Reason};
use crate::icmp::{self, Problem};
use crate::pool::Frame;
use crate::source::{Destination, PathState};
use crate::world::{Hop, Io, Query, SendError, Topology};

/// Paths are probed for this long after the last packet.
const PROBING_TIME: Duration = Duration::from_secs(3);
const PROBE_MAGIC: &[u8; 6] = b"mpolsr";
const ICMP_HEADER_LEN: usize = 8;
const ECHO_REQUEST: u8 = 8;
const TCP_SYN: u8 = 0x02;
const DONT_FRAGMENT: u8 = 0x40;
const LONGEST_OPTION: usize = 4 + 4 * MAX_ADDRESSES;

impl<T: Topology> Dataplane<T> {
    pub(super) fn serve_stock(
        &mut self,
        now: Instant,
        to: &mut Destination,
        plain: Hop,
        io: &mut impl Io,
    ) -> Instant {
        // A send can fail a link, and the rest must then wait for new paths.
        let epoch = self.epoch;
        while self.epoch == epoch
            && let Some(frame) = to.take()
        {
            if self.shared.config.lsrr_probes && self.deserves_probes(frame.bytes()) {
                to.probe_until = now + PROBING_TIME;
            }
            match self.choose_source_route(now, to, frame.bytes()) {
                Some((hop, route)) => self.send_routed(now, hop, &route, frame.bytes(), true, io),
                None => {
                    to.plain.count(now, frame.len());
                    self.send_ip(now, plain, frame.bytes(), Count::SentPlain, io);
                }
            }
            self.shared.pool.release(frame);
        }
        if to.backlog() > 0 {
            now
        } else if now < to.probe_until {
            self.probe_paths(now, to, io)
        } else {
            Instant::NEVER
        }
    }

    /// If probes, their echoes or the errors about them set off probes at each node that they
    /// pass, and those further ones, they would soon fill the mesh.
    fn deserves_probes(&self, bytes: &[u8]) -> bool {
        Summary::parse(bytes).is_ok_and(|packet| {
            let is_ping = || {
                packet.transport(bytes).first() == Some(&ECHO_REQUEST)
                    && !packet
                        .transport(bytes)
                        .get(ICMP_HEADER_LEN..)
                        .is_some_and(|body| body.starts_with(PROBE_MAGIC))
            };
            packet.protocol != ip::ICMP || is_ping()
        })
    }

    fn choose_source_route(
        &mut self,
        now: Instant,
        to: &mut Destination,
        bytes: &[u8],
    ) -> Option<(Hop, SourceRoute)> {
        let trusted = !self.shared.config.lsrr_probes;
        let is_proven =
            |path: &PathState| trusted || path.nodes.len() == 2 || path.proof.holds(now);
        let first = to.paths.iter().position(is_proven)?;
        let packet = Summary::parse(bytes).ok()?;
        // A server would answer along a SYN's reversed route for good, whatever became of it.
        let opens = packet.protocol == ip::TCP
            && packet
                .transport(bytes)
                .get(13)
                .is_some_and(|flags| flags & TCP_SYN != 0);
        // Only an mpolsr gateway takes the option off before the packet leaves the mesh.
        let would_leak =
            !self.topology.is_node(packet.destination) && !self.topology.runs_mpolsr(to.node);
        if opens || would_leak || packet.has_options() {
            return None;
        }
        let is_good = |path: &PathState| is_proven(path) && path.preferred;
        let flow = packet.ports ^ u32::from(packet.protocol);
        let path = match (packet.fragment, self.scheduler(packet.tos)) {
            // A relay's firewall may reassemble, so a datagram's fragments stay together.
            (Some(fragment), _) => to.path_of_flow(fragment.id, is_good),
            (_, Scheduler::RoundRobin) => to.rotate(is_proven),
            (_, Scheduler::PerFlow) => to.path_of_flow(flow, is_proven),
            // Nobody restores the order at the far end, and TCP would suffer.
            (_, Scheduler::Adaptive) if packet.protocol == ip::TCP => {
                to.path_of_flow(flow, is_good)
            }
            (_, Scheduler::Adaptive) => to.rotate(is_good),
            (_, Scheduler::Backup | Scheduler::Redundant) => None,
        };
        let path = &mut to.paths[path.unwrap_or(first)];
        let route = self.source_route(&[], &path.nodes, packet.destination)?;
        path.meter.count(now, bytes.len());
        Some((self.hop_to(path.nodes[1])?, route))
    }

    /// The option that takes a packet along `nodes` to `address`. `None` if the path is too
    /// long and is to be handed over to the next hop.
    pub(super) fn source_route(
        &self,
        passed: &[Ipv4Addr],
        nodes: &[IpAddr],
        address: IpAddr,
    ) -> Option<SourceRoute> {
        let end = nodes.len() - usize::from(self.topology.is_node(address));
        let (relays, room) = (&nodes[1..end], MAX_ADDRESSES.checked_sub(passed.len())?);
        if relays.len() > room && (room < 2 || self.shared.config.long_path == LongPath::HandOver) {
            return None;
        }
        let count = relays.len().min(room);
        let spread = (0..count).map(|nth| relays[nth * (relays.len() - 1) / (count - 1).max(1)]);
        let mut ahead = [Ipv4Addr::UNSPECIFIED; MAX_ADDRESSES + 1];
        for (slot, hop) in ahead.iter_mut().zip(spread.chain([address])) {
            let IpAddr::V4(hop) = hop else { return None };
            *slot = hop;
        }
        SourceRoute::new(passed, &ahead[..=count])
    }

    /// Sends `packet` on `route`; without the option unless it is to `keep` it and there is room.
    fn send_routed(
        &mut self,
        now: Instant,
        hop: Hop,
        route: &SourceRoute,
        packet: &[u8],
        keep: bool,
        io: &mut impl Io,
    ) {
        let mut routed = std::mem::take(&mut self.scratch);
        let wanted = keep && route.passed().len() + route.ahead().len() > 1;
        if wanted
            && route.apply(packet, &mut routed).is_ok()
            && self.fits(now, route, packet, routed.len(), io)
        {
            self.send_ip(now, hop, &routed, Count::SentLsrr, io);
        } else if route.remove(packet, &mut routed).is_ok() {
            self.send_ip(now, hop, &routed, Count::SentPlain, io);
        } else {
            self.shared.counters.dropped(Reason::BadPacket);
        }
        self.scratch = routed;
    }

    /// Whether `packet` gets through when its option makes it `length` long. An mpolsr relay takes
    /// it through its TUN device, whose MTU has no room for the option, so TCP is told to leave some.
    fn fits(
        &mut self,
        now: Instant,
        route: &SourceRoute,
        packet: &[u8],
        length: usize,
        io: &mut impl Io,
    ) -> bool {
        if length <= self.mtu() || packet[6] & DONT_FRAGMENT == 0 {
            return length <= self.link_mtu();
        }
        if packet[9] == ip::TCP {
            let mtu = self.mtu() - LONGEST_OPTION;
            self.complain(now, packet, Problem::TooBig { mtu }, io);
            return false;
        }
        let is_mpolsr = |hop: &Ipv4Addr| {
            self.topology
                .owner((*hop).into())
                .is_some_and(|node| self.topology.runs_mpolsr(node))
        };
        let relays = &route.ahead()[..route.ahead().len() - 1];
        length <= self.link_mtu() && !route.is_full() && !relays.iter().any(is_mpolsr)
    }

    fn send_ip(&mut self, now: Instant, hop: Hop, packet: &[u8], count: Count, io: &mut impl Io) {
        match io.send_ip(hop.peer, packet) {
            Ok(()) => self.shared.counters.count(count),
            Err(SendError::Blocked) if self.shared.config.link_buffer != LinkBuffer::Off => {
                match self.links.open(now, hop, &mut self.random) {
                    Some(link) => self.fail(now, link, vec![Casualty::Ip(packet.to_vec())]),
                    None => self.shared.counters.dropped(Reason::LinkLimit),
                }
            }
            Err(_) => self.shared.counters.dropped(Reason::SendFailed),
        }
    }

    /// Sends the echo requests that are due, and says when the next one is.
    fn probe_paths(&mut self, now: Instant, to: &mut Destination, io: &mut impl Io) -> Instant {
        let mut next = Instant::NEVER;
        for path in to.paths.iter_mut().filter(|path| path.nodes.len() > 2) {
            if path.proof.next_probe() <= now {
                path.proof.probed(now);
                if let Some((hop, probe)) = self.probe(now, path)
                    && io.send_ip(hop.peer, &probe).is_ok()
                {
                    self.shared.counters.count(Count::LsrrProbes);
                }
            }
            next = next.min(path.proof.next_probe());
        }
        next
    }

    fn probe(&self, now: Instant, path: &PathState) -> Option<(Hop, Vec<u8>)> {
        let (IpAddr::V4(own), IpAddr::V4(to)) = (path.nodes[0], *path.nodes.last()?) else {
            return None;
        };
        let body = [
            &PROBE_MAGIC[..],
            &to.octets(),
            &path.fingerprint.to_be_bytes(),
            &self.clock(now).to_be_bytes(),
        ];
        let (mut plain, mut routed) = (Vec::new(), Vec::new());
        let echo = PacketBuilder::ipv4(own.octets(), to.octets(), icmp::TTL)
            .icmpv4_echo_request(self.clock_offset as u16, (self.clock(now) >> 16) as u16);
        echo.write(&mut plain, &body.concat()).ok()?;
        self.source_route(&[], &path.nodes, to.into())?
            .apply(&plain, &mut routed)
            .ok()?;
        Some((self.hop_to(path.nodes[1])?, routed))
    }

    /// Takes an ICMP echo reply, from its type on, which may answer one of the LSRR probes.
    pub fn echo_reply(&mut self, now: Instant, icmp: &[u8]) {
        let clock = self.clock(now);
        let mut take = || {
            let body = icmp.get(ICMP_HEADER_LEN..)?.strip_prefix(PROBE_MAGIC)?;
            let (&node, body) = body.split_first_chunk::<4>()?;
            let (&fingerprint, body) = body.split_first_chunk()?;
            let age = clock.wrapping_sub(u32::from_be_bytes(*body.first_chunk()?));
            let age = Some(Duration::from_micros(age.into())).filter(|&age| age < PROBING_TIME)?;
            let paths = &mut self.destinations.get_mut(&IpAddr::from(node))?.paths;
            let path = paths
                .iter_mut()
                .find(|path| path.fingerprint == u64::from_be_bytes(fingerprint))?;
            path.proof.answered();
            path.observe_round_trip(age);
            Some(())
        };
        take();
    }

    /// Forwards a packet that has a source route, after the kernel has advanced it. Gives back
    /// one that has other options only.
    pub(super) fn follow_source_route(
        &mut self,
        now: Instant,
        frame: Frame,
        packet: &Summary,
        io: &mut impl Io,
    ) -> Option<Frame> {
        let outcome = match SourceRoute::parse(frame.bytes()) {
            Ok(None) => return Some(frame),
            Ok(Some(route)) => self.relay_routed(now, &route, frame.bytes(), packet.source, io),
            Err(_) => Err(Reason::BadPacket),
        };
        match outcome {
            Ok(()) => self.shared.pool.release(frame),
            Err(reason) => self.shared.discard(frame, reason),
        }
        None
    }

    fn relay_routed(
        &mut self,
        now: Instant,
        route: &SourceRoute,
        packet: &[u8],
        source: IpAddr,
        io: &mut impl Io,
    ) -> Result<(), Reason> {
        let (ahead, address) = (route.ahead(), IpAddr::from(route.destination()));
        let via_nodes = ahead[..ahead.len() - 1]
            .iter()
            .all(|&hop| self.topology.is_node(hop.into()));
        let (Some(next), Some(owner), true) = (
            self.topology.owner(ahead[0].into()),
            self.topology.owner(address),
            via_nodes,
        ) else {
            return Err(Reason::ForeignSourceRoute);
        };
        if self.is_own(next) || self.is_own(owner) || self.header_only() {
            return self.start_afresh(now, route, packet);
        }
        self.shared.counters.count(Count::Forwarded);
        self.shared
            .counters
            .add(Count::BytesForwarded, packet.len());
        let keep = self.topology.is_node(address) || self.topology.runs_mpolsr(owner);
        let is_named = route
            .passed()
            .last()
            .is_some_and(|&hop| self.is_own(hop.into()));
        let config = &self.shared.config;
        let is_loose =
            !is_named || route.is_full() || !config.route_recovery || config.encap == Encap::Plain;
        let toward_next = || {
            self.topology
                .next_hop(next)
                .filter(|&hop| is_loose && self.is_usable(hop))
        };
        match self.hop_to(next).or_else(toward_next) {
            Some(hop) if keep => self.send_ip(now, hop, packet, Count::SentLsrr, io),
            Some(hop) if ahead.len() == 1 => self.send_routed(now, hop, route, packet, false, io),
            Some(_) => return self.start_afresh(now, route, packet),
            None if config.route_recovery => {
                return self.repair_routed(now, route, packet, (source, owner), io);
            }
            None => return Err(Reason::NoRoute),
        }
        Ok(())
    }

    /// Route recovery and loop detection for a packet with LSRR.
    fn repair_routed(
        &mut self,
        now: Instant,
        route: &SourceRoute,
        packet: &[u8],
        (source, owner): (IpAddr, IpAddr),
        io: &mut impl Io,
    ) -> Result<(), Reason> {
        let mut passed: Vec<_> = route
            .passed()
            .iter()
            .map(|&hop| hop.into())
            .chain([source])
            .collect();
        passed = passed
            .into_iter()
            .filter_map(|hop| self.topology.owner(hop))
            .collect();
        passed.retain(|&node| {
            self.shared.config.loop_detection && !self.is_own(node) && node != owner
        });
        let query = Query {
            single: true,
            avoid_nodes: &passed,
            ..Query::to(owner)
        };
        let Some(path) = self.find_paths(query, true).pop() else {
            // With no path at all it can wait in the link buffer; going back would be a loop.
            let goes_back = !self
                .find_paths(
                    Query {
                        avoid_nodes: &[],
                        ..query
                    },
                    true,
                )
                .is_empty();
            return if goes_back {
                Err(Reason::Loop)
            } else {
                self.start_afresh(now, route, packet)
            };
        };
        self.shared.counters.count(Count::Repaired);
        let hop = self.hop_to(path.nodes[1]).ok_or(Reason::NoRoute)?;
        let address = route.destination().into();
        let repaired = self.source_route(route.passed(), &path.nodes, address);
        // An untried stock relay may drop the option, and needs none on its own shortest path.
        let relays_take_it = path.nodes[1..path.nodes.len() - 1]
            .iter()
            .all(|&node| self.topology.runs_mpolsr(node));
        let is_shortest = self.topology.next_hop(owner) == Some(hop);
        let stays_in_mesh = self.topology.is_node(address) || self.topology.runs_mpolsr(owner);
        let keep = repaired.is_some() && stays_in_mesh && (relays_take_it || !is_shortest);
        self.send_routed(
            now,
            hop,
            repaired.as_ref().unwrap_or(route),
            packet,
            keep,
            io,
        );
        Ok(())
    }

    /// Takes the option off and routes the packet like any other.
    fn start_afresh(
        &mut self,
        now: Instant,
        route: &SourceRoute,
        packet: &[u8],
    ) -> Result<(), Reason> {
        let mut plain = std::mem::take(&mut self.scratch);
        let outcome = route
            .remove(packet, &mut plain)
            .map(|()| self.readmit(now, &plain));
        self.scratch = plain;
        outcome.map_err(|_| Reason::BadPacket)
    }
}
