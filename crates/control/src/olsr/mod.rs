//! OLSR (RFC 3626), in olsrd's dialect or the RFC's, with mpolsr's extensions.
//!
//! A packet enters at `inbound`. HELLOs go to `sensing`, which keeps the `neighborhood`; flooded
//! messages go to the `topology`. Changes are reported to `pacing`, which decides when `emit`
//! speaks. `view` turns both information bases into a snapshot.

mod boot;
mod digest;
mod duplicates;
mod edges;
mod emit;
mod estimator;
mod handshake;
mod inbound;
mod link;
mod mpr;
mod neighborhood;
mod origin;
mod outbox;
mod pacing;
mod round;
mod sensing;
mod topology;
mod transfer;
mod version;
mod view;

use std::net::IpAddr;
use std::sync::Arc;

use ipnet::IpNet;
use mpolsr_wire::olsr::{Error, Family, Unicast};
use mpolsr_wire::{Instant, Interface, Peer, Port, ondemand};

use crate::identity::Identity;
use crate::rate::Budget;
use crate::snapshot::Cached;
use crate::stats::{Count, Refusal, Stats, Trouble};
use crate::{Config, ControlPlane, Event, Outgoing, Report, Snapshot};
use emit::Advertised;
use neighborhood::Neighborhood;
use outbox::Outbox;
use pacing::{Pacing, Urgency};
use round::WITHDRAWAL_ROUNDS;
use topology::Topology;
use transfer::Sync;

pub(crate) struct Olsr {
    config: Config,
    identity: Identity,
    /// When this node took its main address.
    named_at: Instant,
    near: Neighborhood,
    topology: Topology,
    own: Advertised,
    pacing: Pacing,
    sync: Sync,
    outbox: Outbox,
    /// The message rate of all peers without a link, together.
    strangers: Budget,
    stats: Stats,
    generation: u64,
    cached: Cached,
}

impl Olsr {
    pub fn new(config: Config, seed: u64, now: Instant) -> Self {
        let mut rng = fastrand::Rng::with_seed(seed);
        Self {
            identity: Identity::default(),
            named_at: now,
            near: Neighborhood::default(),
            topology: Topology::default(),
            own: Advertised::new(&mut rng),
            pacing: Pacing::new(now, rng.u64(..), &config),
            sync: Sync::default(),
            outbox: Outbox::new(rng.u16(..)),
            strangers: Budget::default(),
            stats: Stats::default(),
            generation: 0,
            cached: Cached::default(),
            config,
        }
    }

    /// Has the mesh told soon that something about this node changed.
    fn self_changed(&mut self, now: Instant) {
        self.generation += 1;
        (
            self.own.altered,
            self.own.hello_outdated,
            self.near.mprs_stale,
        ) = (true, true, true);
        self.pacing.links_changed(now);
        if self.config.triggered_updates {
            self.pacing.hurry_hello(now);
            self.pacing
                .hurry_tc(now, Urgency::Reachability, &self.config);
        } else {
            self.pacing.unslow_tc(now, &self.config);
        }
    }

    fn choose_main(&mut self, now: Instant) {
        let main = self.identity.choose_main(self.config.main_address);
        if std::mem::replace(&mut self.identity.main, main) != main {
            self.named_at = now;
            // Neighbours drop the links of the old name, and must be met again under the new one.
            self.drop_links(now, |_| true);
        }
    }

    fn drop_links(&mut self, now: Instant, gone: impl Fn(&Peer) -> bool) {
        let peers: Vec<_> = self.near.links.keys().copied().filter(gone).collect();
        peers
            .into_iter()
            .for_each(|peer| self.remove_link(now, peer));
    }

    fn send(&mut self, now: Instant, to: Peer, message: &Unicast, count: Count) {
        match self.outbox.unicast(to, message.encode()) {
            true => self.stats.count(count),
            false => self.stats.refuse(now, Refusal::Queue, to.address),
        }
    }

    fn receive_unicast(&mut self, now: Instant, from: Peer, payload: &[u8]) -> Result<(), Error> {
        let family = Family::of(from.address);
        if ondemand::Message::decode(payload, family).is_ok() {
            let detail = "finds routes on demand: give both nodes the same --protocol";
            self.stats.refuse(now, Refusal::Dialect, from.address);
            self.stats
                .problem(now, from.address, Trouble::Dialect, detail);
            return Ok(());
        }
        let message = Unicast::decode(payload, family)?;
        if self.identity.is_echo(from) || !self.within_rate(now, from) {
            return Ok(());
        }
        let is_neighbor = self
            .near
            .links
            .get(&from)
            .is_some_and(|link| link.standing.is_symmetric());
        match message {
            Unicast::Greeting(greeting) if self.config.marker => {
                self.receive_greeting(now, from, greeting)
            }
            Unicast::Fetch(buckets) if is_neighbor && self.transfers() => {
                self.receive_fetch(now, from, &buckets)
            }
            Unicast::Transfer(messages) if is_neighbor && self.transfers() => {
                self.receive_transfer(now, from, messages)?
            }
            _ if is_neighbor => self.stats.refuse(now, Refusal::Dialect, from.address),
            _ => self.stats.refuse(now, Refusal::NotNeighbor, from.address),
        }
        Ok(())
    }

    fn link_down(&mut self, now: Instant, peer: Peer) {
        let Some(link) = self.near.links.get_mut(&peer) else {
            return;
        };
        let was_usable = link.standing.cost().is_some();
        link.withdraw(now);
        self.settle(now, peer);
        if was_usable && self.config.fast_tc {
            self.pacing.hurry_tc(now, Urgency::Failure, &self.config);
        }
    }

    fn link_acknowledged(&mut self, now: Instant, peer: Peer, revive: bool) {
        let Some(link) = self.near.links.get_mut(&peer) else {
            return;
        };
        let was_symmetric = link.standing.is_symmetric();
        if !was_symmetric && !revive {
            return;
        }
        link.prove(now);
        link.trust();
        // The neighbour may have withdrawn the link too.
        if !was_symmetric && link.answers_greetings(&self.config) {
            self.greet(now, peer, false);
        }
        self.settle(now, peer);
    }

    fn speaker(&self) -> Option<IpAddr> {
        self.identity
            .main
            .filter(|_| !self.identity.interfaces.is_empty())
    }
}

impl ControlPlane for Olsr {
    fn set_interfaces(&mut self, now: Instant, interfaces: &[Interface]) {
        if self.identity.interfaces == interfaces {
            return;
        }
        let before = std::mem::replace(&mut self.identity.interfaces, interfaces.to_vec());
        let stays = |old: &&Interface| {
            interfaces
                .iter()
                .any(|new| (new.id, new.address.addr()) == (old.id, old.address.addr()))
        };
        self.drop_links(now, |peer| {
            !before
                .iter()
                .filter(stays)
                .any(|old| old.id == peer.interface)
        });
        self.choose_main(now);
        self.self_changed(now);
    }

    fn set_announcements(&mut self, now: Instant, networks: &[IpNet]) {
        let mut networks: Vec<_> = networks.iter().map(IpNet::trunc).collect();
        networks.sort_unstable();
        networks.dedup();
        if networks == self.own.networks {
            return;
        }
        let is_gone = |network: &IpNet| networks.binary_search(network).is_err();
        self.own.withdrawn.retain(|(network, _)| is_gone(network));
        let gone: Vec<_> = self.own.networks.iter().copied().filter(is_gone).collect();
        self.own.revision = self.own.revision.wrapping_add((!gone.is_empty()).into());
        self.own
            .withdrawn
            .extend(gone.into_iter().map(|network| (network, WITHDRAWAL_ROUNDS)));
        self.own
            .withdrawn
            .truncate(self.config.limits.announcements);
        self.own.networks = networks;
        self.self_changed(now);
    }

    fn reconfigure(&mut self, now: Instant, config: Config) {
        let before = std::mem::replace(&mut self.config, config);
        if before == self.config {
            return;
        }
        if before.dialect != self.config.dialect {
            self.drop_links(now, |_| true);
            self.topology = Topology::default();
        }
        for (peer, link) in &mut self.near.links {
            let name = self
                .identity
                .interface(peer.interface)
                .map_or("", |interface| &interface.name);
            link.cost_factor = self.config.cost_factor(name, [link.node, peer.address]);
        }
        self.near.wake_by(now);
        self.choose_main(now);
        self.self_changed(now);
        self.pacing.hurry_hello(now);
    }

    fn receive(&mut self, now: Instant, from: Peer, port: Port, payload: &[u8]) {
        self.stats.received(payload);
        let Some(main) = self.identity.main_for(from) else {
            return self.stats.refuse(now, Refusal::BadAddress, from.address);
        };
        let result = match port {
            Port::Olsr => self.receive_packet(now, from, main, payload),
            Port::Mesh => self.receive_unicast(now, from, payload),
        };
        if let Err(error) = result {
            self.stats.refuse(
                now,
                Refusal::Malformed,
                format_args!("{}: {error}", from.address),
            );
        }
    }

    fn overhear(&mut self, _: Instant, _: Peer, _: &[u8]) {}

    fn handle(&mut self, now: Instant, event: Event) {
        match event {
            Event::LinkDown(peer) => self.link_down(now, peer),
            Event::LinkUp(peer) => self.link_acknowledged(now, peer, true),
            Event::LinkAlive(peer) => self.link_acknowledged(now, peer, false),
            Event::Greet => {
                self.self_changed(now);
                self.pacing.hurry_hello(now);
            }
            Event::RouteWanted(_)
            | Event::RouteUsed(_)
            | Event::Shortfall(_)
            | Event::LinkReported { .. } => {}
        }
    }

    fn poll(&mut self, now: Instant, out: &mut Vec<Outgoing>) {
        if now >= self.near.deadline {
            self.age_neighborhood(now);
        }
        if now >= self.topology.deadline && self.topology.expire(now) {
            self.generation += 1;
        }
        let first = out.len();
        let Some(main) = self.speaker() else {
            return self.outbox.unicasts.clear();
        };
        self.run_transfers(now, main);
        out.append(&mut self.outbox.unicasts);
        self.emit(now, main, out);
        self.stats.sent(&out[first..]);
    }

    fn next_deadline(&self) -> Instant {
        let expiry = self.near.deadline.min(self.topology.deadline);
        if self.speaker().is_none() {
            return expiry;
        }
        let unicasts = self
            .outbox
            .unicasts
            .first()
            .map_or(Instant::NEVER, |_| Instant::ZERO);
        let pacing = &self.pacing;
        [
            pacing.hello_at,
            pacing.hello_check_at,
            pacing.tc_at,
            self.outbox.flush_at,
            self.sync.deadline(),
            unicasts,
        ]
        .into_iter()
        .fold(expiry, Instant::min)
    }

    fn shutdown(&mut self, now: Instant, out: &mut Vec<Outgoing>) {
        if let Some(main) = self.speaker() {
            self.farewell(now, main, out);
        }
    }

    fn generation(&self) -> u64 {
        self.generation
    }

    fn snapshot(&mut self, _: Instant) -> Arc<Snapshot> {
        self.cached.get(self.generation).unwrap_or_else(|| {
            let snapshot = self.build_snapshot();
            self.cached.set(self.generation, snapshot)
        })
    }

    fn report(&self, now: Instant) -> Report {
        Report {
            links: self.link_reports(now),
            ..self.stats.report(now)
        }
    }
}
