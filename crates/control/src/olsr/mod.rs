//! OLSR (RFC 3626), in olsrd's dialect or the RFC's, with mpolsr's extensions.
//!
//! Each part of the state has one owner. None of them changes another, except by queueing a
//! unicast in the outbox that it is lent.
//!
//! | Owner | State |
//! |---|---|
//! | [`Neighborhood`] | link set, neighbour set, two-hop set, MPR set, MPR selector set |
//! | [`Topology`] | topology set, interface associations, networks, duplicate set |
//! | [`Advertiser`] | what this node says of itself, and its sequence numbers |
//! | [`Pacing`] | when it speaks |
//! | [`Transfers`] | topology that is being fetched and delivered |
//! | [`Outbox`] | what waits to be sent |
//!
//! [`Olsr`] joins them: `inbound` hands them messages, `triggers` passes on what changed,
//! `outbound` sends what is due, and `view` makes the snapshot.
//!
//! A constant that is called chosen follows from no standard and no measurement.

mod advertiser;
mod boot;
mod budget;
mod edges;
mod inbound;
mod local;
mod neighborhood;
mod outbound;
mod outbox;
mod pacing;
mod topology;
mod transfer;
mod triggers;
mod view;

use std::net::IpAddr;
use std::sync::Arc;

use ipnet::IpNet;
use mpolsr_wire::olsr::HostName;
use mpolsr_wire::{Instant, Interface, Peer, Port};

use crate::identity::Identity;
use crate::snapshot::Cached;
use crate::stats::{Refusal, Stats};
use crate::{Config, ControlPlane, Event, Outgoing, Report, Snapshot};
use advertiser::Advertiser;
use local::Local;
use neighborhood::Neighborhood;
use outbox::Outbox;
use pacing::{Pacing, Urgency};
use topology::Topology;
use transfer::Transfers;
use view::View;

pub(crate) struct Olsr {
    local: Local,
    /// When this node took its main address.
    named_at: Instant,
    /// Its share of the generation.
    own_changes: u64,
    neighborhood: Neighborhood,
    topology: Topology,
    advertiser: Advertiser,
    pacing: Pacing,
    transfers: Transfers,
    outbox: Outbox,
    cached: Cached,
}

impl Olsr {
    pub fn new(config: Config, seed: u64, now: Instant) -> Self {
        let mut rng = fastrand::Rng::with_seed(seed);
        Self {
            named_at: now,
            own_changes: 0,
            neighborhood: Neighborhood::default(),
            topology: Topology::default(),
            advertiser: Advertiser::new(&mut rng),
            pacing: Pacing::new(now, rng.u64(..), &config),
            transfers: Transfers::default(),
            outbox: Outbox::new(rng.u16(..)),
            cached: Cached::default(),
            local: Local {
                config,
                identity: Identity::default(),
                stats: Stats::default(),
            },
        }
    }

    fn choose_main(&mut self, now: Instant) {
        let identity = &mut self.local.identity;
        let main = identity.choose_main(self.local.config.main_address);
        if std::mem::replace(&mut identity.main, main) != main {
            self.named_at = now;
            self.advertiser.presence.repeat_name();
            // Neighbours drop the links of the old name, and must be met again under the new one.
            self.remove_links(now, |_| true);
        }
    }

    fn remove_links(&mut self, now: Instant, gone: impl Fn(&Peer) -> bool) {
        self.sense(now, |cx, neighborhood, _| {
            neighborhood.remove_links(cx, gone)
        });
    }

    /// The main address, while there is an interface to speak on.
    fn speaker(&self) -> Option<IpAddr> {
        let identity = &self.local.identity;
        identity.main.filter(|_| !identity.interfaces.is_empty())
    }
}

impl ControlPlane for Olsr {
    fn set_interfaces(&mut self, now: Instant, interfaces: &[Interface]) {
        if self.local.identity.interfaces == interfaces {
            return;
        }
        let mut kept = std::mem::replace(&mut self.local.identity.interfaces, interfaces.to_vec());
        kept.retain(|old| {
            interfaces
                .iter()
                .any(|new| (new.id, new.address.addr()) == (old.id, old.address.addr()))
        });
        self.remove_links(now, |peer| kept.iter().all(|old| old.id != peer.interface));
        self.choose_main(now);
        self.self_changed(now);
    }

    fn set_announcements(&mut self, now: Instant, networks: &[IpNet]) {
        let limit = self.local.config.limits.announcements;
        if self.advertiser.set_networks(networks, limit) {
            self.self_changed(now);
        }
    }

    fn set_name(&mut self, now: Instant, name: Option<HostName>) {
        if self.advertiser.presence.set_name(name) {
            self.presence_changed(now);
        }
    }

    fn set_groups(&mut self, now: Instant, groups: Option<&[IpAddr]>) {
        if self.advertiser.presence.set_groups(groups) {
            self.presence_changed(now);
        }
    }

    fn reconfigure(&mut self, now: Instant, config: Config) {
        let before = std::mem::replace(&mut self.local.config, config);
        if before == self.local.config {
            return;
        }
        if before.dialect != self.local.config.dialect {
            self.remove_links(now, |_| true);
            self.topology.clear();
        }
        self.sense(now, |cx, neighborhood, _| neighborhood.reconfigure(cx));
        self.choose_main(now);
        self.self_changed(now);
        self.pacing.hurry_hello(now);
    }

    fn receive(&mut self, now: Instant, from: Peer, port: Port, payload: &[u8]) {
        self.local.stats.received(payload);
        let Some(main) = self.local.identity.main_for(from) else {
            return self
                .local
                .stats
                .refuse(now, Refusal::BadAddress, from.address);
        };
        let result = match port {
            Port::Olsr => self.receive_packet(now, from, main, payload, true),
            Port::Mesh => self.receive_unicast(now, from, main, payload),
        };
        if let Err(error) = result {
            let subject = format_args!("{}: {error}", from.address);
            self.local.stats.refuse(now, Refusal::Malformed, subject);
        }
    }

    fn overhear(&mut self, _: Instant, _: Peer, _: &[u8]) {}

    fn handle(&mut self, now: Instant, event: Event) {
        match event {
            Event::LinkDown(peer) => {
                let was_usable = self.sense(now, |cx, neighborhood, _| {
                    neighborhood.link_failed(cx, peer)
                });
                let config = &self.local.config;
                if was_usable && config.fast_tc {
                    self.pacing.hurry_tc(now, Urgency::Failure, config);
                }
            }
            Event::LinkUp(peer) | Event::LinkAlive(peer) => {
                let revive = matches!(event, Event::LinkUp(_));
                self.sense(now, |cx, neighborhood, _| {
                    neighborhood.set_closed(cx, peer, false);
                    neighborhood.link_acknowledged(cx, peer, revive)
                });
            }
            Event::LinkAirtime(peer, airtime) => self.sense(now, |_, neighborhood, _| {
                neighborhood.link_measured(peer, airtime)
            }),
            Event::LinkDelay(peer, delay) => self.sense(now, |_, neighborhood, _| {
                neighborhood.link_timed(peer, delay)
            }),
            Event::LinkClosed(peer) => self.sense(now, |cx, neighborhood, _| {
                neighborhood.set_closed(cx, peer, true)
            }),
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
        if now >= self.neighborhood.deadline() {
            self.sense(now, |cx, neighborhood, _| neighborhood.run_timers(cx));
        }
        if now >= self.topology.deadline() {
            self.topology.expire(now);
        }
        let Some(main) = self.speaker() else {
            return drop(self.outbox.take_unicasts());
        };
        let first = out.len();
        self.send_unicasts(now, main, out);
        self.send_broadcasts(now, main, out);
        self.mirror(now, first, out);
        self.local.stats.sent(&out[first..]);
    }

    fn next_deadline(&self) -> Instant {
        let expiry = self.neighborhood.deadline().min(self.topology.deadline());
        if self.speaker().is_none() {
            return expiry;
        }
        expiry
            .min(self.pacing.deadline())
            .min(self.transfers.deadline())
            .min(self.outbox.deadline())
    }

    fn shutdown(&mut self, now: Instant, out: &mut Vec<Outgoing>) {
        if let Some(main) = self.speaker() {
            self.send_farewell(now, main, out);
        }
    }

    fn generation(&self) -> u64 {
        self.own_changes + self.neighborhood.generation() + self.topology.generation()
    }

    fn snapshot(&mut self, _: Instant) -> Arc<Snapshot> {
        let generation = self.generation();
        self.cached.get(generation).unwrap_or_else(|| {
            let view = View {
                config: &self.local.config,
                identity: &self.local.identity,
                advertiser: &self.advertiser,
                neighborhood: &self.neighborhood,
                topology: &self.topology,
            };
            self.cached.set(generation, view.snapshot())
        })
    }

    fn report(&self, now: Instant) -> Report {
        Report {
            links: self.neighborhood.reports(now),
            ..self.local.stats.report(now)
        }
    }
}
