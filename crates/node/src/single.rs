//! A whole router on one thread.

use std::net::IpAddr;

use ipnet::IpNet;
use mpolsr_wire::frame::Kind;
use mpolsr_wire::olsr::HostName;
use mpolsr_wire::{Instant, Interface, Peer, Port};

use crate::settings::Settings;
use crate::status::{Event, Neighbor, Paths, Route, Status, Topology};
use crate::{ControlHalf, DataHalf, Io, Keys, Undelivered};

/// Both halves of a router, with their messages passed at once. A snapshot is made only when a
/// packet needs one, which is what lets a thousand nodes share a core.
///
/// Each method does what its namesake in [`ControlHalf`] or [`DataHalf`] does. After any input,
/// call [`Self::poll`] when [`Self::next_deadline`] has come.
pub struct Node {
    control: ControlHalf,
    data: DataHalf,
}

impl Node {
    /// A router without interfaces. See [`halves`](crate::halves).
    pub fn new(settings: &Settings, seed: [u8; 32], now: Instant) -> Self {
        let (control, data) = crate::halves(settings, seed, now);
        Self { control, data }
    }

    fn refresh(&mut self, now: Instant) {
        if let Some(snapshot) = self.control.take_snapshot(now) {
            self.data.set_snapshot(now, snapshot);
        }
    }

    fn pass_to_control(&mut self, now: Instant) {
        while let Some(message) = self.data.next_message() {
            self.control.handle(now, message);
        }
        if self.data.awaits_topology() {
            self.refresh(now);
        }
    }

    fn pass_to_data(&mut self, now: Instant, io: &mut impl Io) {
        while let Some(message) = self.control.next_message() {
            self.data.handle(now, message, io);
        }
    }

    /// Replaces the interfaces that are up and have an address.
    pub fn set_interfaces(&mut self, now: Instant, interfaces: &[Interface]) {
        self.control.set_interfaces(now, interfaces);
        self.refresh(now);
        self.data.set_interfaces(now, interfaces);
    }

    /// Replaces the networks that this node announces.
    pub fn set_announcements(&mut self, now: Instant, networks: &[IpNet]) {
        self.control.set_announcements(now, networks);
    }

    /// Sets the host name that this node announces.
    pub fn set_name(&mut self, now: Instant, name: Option<HostName>) {
        self.control.set_name(now, name);
    }

    /// Replaces the multicast groups that this host has members of.
    pub fn set_groups(&mut self, now: Instant, groups: Option<&[IpAddr]>) {
        self.control.set_groups(now, groups);
    }

    /// Applies new settings and keeps all state.
    pub fn reconfigure(&mut self, now: Instant, settings: &Settings) {
        self.control.reconfigure(now, settings);
        self.data.reconfigure(now, settings);
    }

    /// Sets, rotates or removes the mesh's keys.
    pub fn set_keys(&mut self, now: Instant, keys: Option<Keys>) {
        self.data.set_keys(now, keys);
    }

    /// The largest packet that the host should hand over.
    pub fn tun_mtu(&self) -> usize {
        self.data.tun_mtu()
    }

    /// Takes an IP packet from the host: `head` followed by `tail`.
    pub fn host_packet(&mut self, now: Instant, head: &[u8], tail: &[u8], io: &mut impl Io) {
        self.refresh(now);
        self.data.host_packet(now, head, tail, io);
    }

    /// Takes one datagram of either port.
    pub fn receive(
        &mut self,
        now: Instant,
        from: Peer,
        port: Port,
        datagram: &mut [u8],
        io: &mut impl Io,
    ) {
        if port == Port::Mesh && !matches!(Kind::of(datagram), Ok(Kind::Control | Kind::Ack)) {
            self.refresh(now);
        }
        self.data.receive(now, from, port, datagram, io);
        self.pass_to_control(now);
    }

    /// Takes an ICMP echo reply, from its type on.
    pub fn echo_reply(&mut self, now: Instant, from: IpAddr, icmp: &[u8]) {
        self.data.echo_reply(now, from, icmp);
    }

    /// Takes the link layer's word that a peer is gone, with what it had queued for it.
    pub fn link_failed(
        &mut self,
        now: Instant,
        peer: Peer,
        undelivered: Vec<Undelivered>,
        io: &mut impl Io,
    ) {
        self.refresh(now);
        self.data.link_failed(now, peer, undelivered, io);
        self.pass_to_control(now);
        self.refresh(now);
    }

    /// Takes the radio's report on one datagram: whether the peer's radio acknowledged it.
    pub fn frame_reported(&mut self, now: Instant, peer: Peer, acknowledged: bool) {
        if !acknowledged {
            self.refresh(now);
        }
        self.data.frame_reported(now, peer, acknowledged);
        self.pass_to_control(now);
    }

    /// Takes a unicast of port 6698 between two other nodes.
    pub fn overhear(&mut self, now: Instant, from: Peer, datagram: &[u8]) {
        self.data.overhear(now, from, datagram);
        self.pass_to_control(now);
    }

    /// Says hello at once.
    pub fn greet(&mut self, now: Instant) {
        self.control.greet(now);
    }

    /// Sends this node's farewell.
    pub fn shutdown(&mut self, now: Instant, io: &mut impl Io) {
        self.control.shutdown(now);
        self.pass_to_data(now, io);
    }

    /// Sends what is ready and runs the timers.
    pub fn poll(&mut self, now: Instant, io: &mut impl Io) {
        self.data.poll(now, io);
        self.pass_to_control(now);
        self.control.poll(now);
        self.pass_to_data(now, io);
        self.pass_to_control(now);
    }

    /// When [`Self::poll`] next has work; possibly in the past.
    pub fn next_deadline(&self) -> Instant {
        self.control.next_deadline().min(self.data.next_deadline())
    }

    /// The state of the whole router.
    pub fn status(&mut self, now: Instant) -> Status {
        self.control.status(now, &self.data.report(now))
    }

    /// Every link to a neighbour.
    pub fn neighbors(&mut self, now: Instant) -> Vec<Neighbor> {
        self.control.neighbors(now, &self.data.report(now))
    }

    /// The shortest route to each reachable node and announced network.
    pub fn routes(&mut self, now: Instant) -> Vec<Route> {
        self.control.routes(now)
    }

    /// Every known node and link.
    pub fn topology(&mut self, now: Instant) -> Topology {
        self.control.topology(now)
    }

    /// How packets to an address travel.
    pub fn paths(&mut self, now: Instant, destination: IpAddr) -> Paths {
        self.refresh(now);
        self.data.paths(now, destination)
    }

    /// The latest link failures and restorations, the oldest first.
    pub fn events(&self, now: Instant) -> Vec<Event> {
        self.data.report(now).events()
    }
}
