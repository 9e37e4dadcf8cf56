//! The half of a router that runs the routing protocol.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::sync::Arc;

use ipnet::IpNet;
use mpolsr_control::{ControlPlane, Event, LinkState, Outgoing, Snapshot};
use mpolsr_wire::olsr::HostName;
use mpolsr_wire::{Instant, Interface};

use crate::message::{ForControl, ForData, ToControl, ToData};
use crate::settings::Settings;
use crate::status::{InterfaceStatus, Neighbor, Route, Status, Topology};
use crate::{DataReport, describe};

/// Keeps the topology, and gives the [`DataHalf`](crate::DataHalf) snapshots of it.
pub struct ControlHalf {
    plane: Box<dyn ControlPlane>,
    interfaces: Vec<Interface>,
    protocol: String,
    scheduler: String,
    started: Instant,
    /// The generation of the last snapshot that was handed over.
    published: Option<u64>,
    polled: Vec<Outgoing>,
    outbox: VecDeque<Outgoing>,
}

impl ControlHalf {
    pub(crate) fn new(settings: &Settings, seed: u64, now: Instant) -> Self {
        Self {
            plane: mpolsr_control::new(settings.control.clone(), seed, now),
            interfaces: Vec::new(),
            protocol: settings.protocol_name().into(),
            scheduler: settings.scheduler_name().into(),
            started: now,
            published: None,
            polled: Vec::new(),
            outbox: VecDeque::new(),
        }
    }

    /// Replaces the interfaces that are up and have an address.
    pub fn set_interfaces(&mut self, now: Instant, interfaces: &[Interface]) {
        self.interfaces = interfaces.to_vec();
        self.plane.set_interfaces(now, interfaces);
    }

    /// Replaces the networks that this node announces.
    pub fn set_announcements(&mut self, now: Instant, networks: &[IpNet]) {
        self.plane.set_announcements(now, networks);
    }

    /// Sets the host name that this node announces.
    pub fn set_name(&mut self, now: Instant, name: Option<HostName>) {
        self.plane.set_name(now, name);
    }

    /// Replaces the multicast groups that this host has members of. With `None`, as at the start, the
    /// node says that it takes no part in multicast.
    pub fn set_groups(&mut self, now: Instant, groups: Option<&[IpAddr]>) {
        self.plane.set_groups(now, groups);
    }

    /// Applies new settings and keeps what was learnt. The protocol stays as it is.
    pub fn reconfigure(&mut self, now: Instant, settings: &Settings) {
        self.scheduler = settings.scheduler_name().into();
        self.plane.reconfigure(now, settings.control.clone());
    }

    /// Says hello at once: the host has woken, or an interface is back.
    pub fn greet(&mut self, now: Instant) {
        self.plane.handle(now, Event::Greet);
    }

    /// Queues this node's farewell.
    pub fn shutdown(&mut self, now: Instant) {
        self.plane.shutdown(now, &mut self.polled);
        self.outbox.extend(self.polled.drain(..));
    }

    /// Takes a message of the data half.
    pub fn handle(&mut self, now: Instant, message: ToControl) {
        match message.0 {
            ForControl::Received(from, port, payload) => {
                self.plane.receive(now, from, port, &payload)
            }
            ForControl::Overheard(from, payload) => self.plane.overhear(now, from, &payload),
            ForControl::Event(event) => self.plane.handle(now, event),
        }
    }

    /// Runs the timers that are due. Take all messages afterwards.
    pub fn poll(&mut self, now: Instant) {
        if self.plane.next_deadline() <= now {
            self.plane.poll(now, &mut self.polled);
            self.outbox.extend(self.polled.drain(..));
        }
    }

    /// When [`Self::poll`] next has work; possibly in the past.
    pub fn next_deadline(&self) -> Instant {
        self.plane.next_deadline()
    }

    /// The next datagram for the data half to send.
    pub fn next_message(&mut self) -> Option<ToData> {
        self.outbox
            .pop_front()
            .map(|outgoing| ToData(ForData::Send(outgoing)))
    }

    /// A snapshot for the data half, if the topology has changed since the last.
    pub fn take_update(&mut self, now: Instant) -> Option<ToData> {
        self.take_snapshot(now)
            .map(|snapshot| ToData(ForData::Snapshot(snapshot)))
    }

    pub(crate) fn take_snapshot(&mut self, now: Instant) -> Option<Arc<Snapshot>> {
        (self.published != Some(self.plane.generation())).then(|| {
            let snapshot = self.plane.snapshot(now);
            self.published = Some(self.plane.generation());
            snapshot
        })
    }

    /// The shortest route to each reachable node and announced network.
    pub fn routes(&mut self, now: Instant) -> Vec<Route> {
        let snapshot = self.plane.snapshot(now);
        (snapshot.routes().iter())
            .map(|route| describe::route(route, &snapshot, &self.interfaces))
            .collect()
    }

    /// The addresses that an on-demand protocol looks for.
    pub fn mesh_prefix(&mut self, now: Instant) -> Option<IpNet> {
        self.plane.snapshot(now).mesh_prefix()
    }

    /// Every known node and link.
    pub fn topology(&mut self, now: Instant) -> Topology {
        describe::topology(&self.plane.snapshot(now))
    }

    /// Every link to a neighbour.
    pub fn neighbors(&mut self, now: Instant, data: &DataReport) -> Vec<Neighbor> {
        let (snapshot, links) = (self.plane.snapshot(now), self.plane.report(now).links);
        links
            .iter()
            .filter_map(|link| describe::neighbor(link, &snapshot, data, &self.interfaces))
            .collect()
    }

    /// The state of the whole router.
    pub fn status(&mut self, now: Instant, data: &DataReport) -> Status {
        let (snapshot, report) = (self.plane.snapshot(now), self.plane.report(now));
        let mut neighbors: Vec<_> = report
            .links
            .iter()
            .filter(|link| link.state == LinkState::Symmetric)
            .map(|link| link.node)
            .collect();
        neighbors.sort_unstable();
        neighbors.dedup();
        let interfaces = self.interfaces.iter().map(
            |Interface {
                 name, address, mtu, ..
             }| InterfaceStatus {
                name: name.clone(),
                address: *address,
                mtu: *mtu,
            },
        );
        let problems = report
            .problems
            .iter()
            .map(|problem| describe::problem(problem.address, problem.kind, &problem.detail));
        // An open mesh falls back on plain IP, and its control plane reports that.
        let is_mute = |link: &&mpolsr_control::LinkReport| {
            let mut carrying = data.plane.links.iter().filter(|_| data.keyed);
            link.state == LinkState::Symmetric
                && carrying.any(|it| it.peer == link.peer && it.withdrawn)
        };
        let advice = "is heard but acknowledges nothing: open UDP port 6698 in both firewalls";
        let mute = (report.links.iter().filter(is_mute))
            .map(|link| describe::problem(link.node, "data-port", advice));
        Status {
            address: snapshot.own_address(),
            name: (snapshot.own_address()).and_then(|own| describe::name(own, &snapshot)),
            protocol: self.protocol.clone(),
            scheduler: self.scheduler.clone(),
            keyed: data.keyed,
            uptime_s: (now - self.started).as_secs_f64(),
            interfaces: interfaces.collect(),
            neighbors: neighbors.len(),
            reachable_nodes: snapshot.reachable(),
            flows: data.plane.flows,
            buffered_bytes: data.plane.buffered_bytes,
            counters: describe::totals(&report.counters, &data.plane.counters),
            drops: describe::totals(&report.drops, &data.plane.drops),
            problems: problems
                .chain(mute)
                .chain(data.problems.iter().cloned())
                .collect(),
        }
    }
}
