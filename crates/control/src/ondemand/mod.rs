//! SMP-DSR and DSR: routes are found when packets need them, and an idle node sends nothing.
//!
//! The dataplane acknowledges frames, sends route errors, salvages packets and counts deliveries.
//! What is left here is `discovery` at the source, `requests` and `replies` on the way, and the
//! route `cache`.

mod cache;
mod contacts;
mod discovery;
mod replies;
mod requests;
mod view;

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;

use ipnet::IpNet;
use mpolsr_wire::olsr::{Error, Family, Packet};
use mpolsr_wire::ondemand::{Message, Request, has_loop};
use mpolsr_wire::{Instant, Interface, Peer, Port};

use crate::identity::{Identity, is_unicast};
use crate::snapshot::Cached;
use crate::stats::{Refusal, Stats, Trouble};
use crate::{Config, ControlPlane, Event, Outgoing, Protocol, Report, Snapshot};
use cache::Caches;
use contacts::Contact;
use discovery::Discovery;
use replies::Replies;
use requests::Requests;

/// Datagrams that may wait for their jitter to pass. Chosen, as a bound on memory.
const MAX_QUEUED: usize = 1024;

pub(crate) struct Dsr {
    config: Config,
    rng: fastrand::Rng,
    identity: Identity,
    /// The first interface's, kept while none is up.
    subnet: Option<IpNet>,
    contacts: BTreeMap<Peer, Contact>,
    caches: Caches,
    discovery: Discovery,
    requests: Requests,
    replies: Replies,
    queued: Vec<(Instant, Outgoing)>,
    /// No timer is due before this.
    deadline: Instant,
    stats: Stats,
    /// Changes to what a snapshot holds, apart from those that the caches count.
    changes: u64,
    cached: Cached,
}

impl Dsr {
    pub fn new(config: Config, seed: u64) -> Self {
        let mut rng = fastrand::Rng::with_seed(seed);
        let (mut discovery, mut replies) = (Discovery::default(), Replies::default());
        // A restarted node must not repeat numbers that its neighbours still remember.
        (discovery.next_id, replies.next_token) = (rng.u16(..), rng.u16(..));
        Self {
            config,
            rng,
            identity: Identity::default(),
            subnet: None,
            contacts: BTreeMap::new(),
            caches: Caches::default(),
            discovery,
            requests: Requests::default(),
            replies,
            queued: Vec::new(),
            deadline: Instant::NEVER,
            stats: Stats::default(),
            changes: 0,
            cached: Cached::default(),
        }
    }

    fn prefix(&self) -> Option<IpNet> {
        let same_family =
            |prefix: &IpNet| self.identity.main.map(Family::of) == Some(Family::of(prefix.addr()));
        Some(
            self.config
                .on_demand
                .mesh_prefix
                .filter(same_family)
                .or(self.subnet)?
                .trunc(),
        )
    }

    fn choose_main(&mut self) {
        let main = self.identity.choose_main(self.config.main_address);
        if std::mem::replace(&mut self.identity.main, main) != main {
            self.changes += std::mem::take(&mut self.caches).changes;
        }
        self.changes += 1;
        if let Some(prefix) = self
            .prefix()
            .filter(|prefix| prefix.prefix_len() == prefix.max_prefix_len())
        {
            tracing::warn!("the mesh prefix {prefix} holds no other node: set mesh-prefix");
        }
    }

    fn wake_by(&mut self, at: Instant) {
        self.deadline = self.deadline.min(at);
    }

    fn learn<'a>(&mut self, now: Instant, route: impl Iterator<Item = &'a IpAddr>) {
        let route: Vec<_> = route.copied().collect();
        if route.first() == self.identity.main.as_ref() && !has_loop(&route) {
            let until = now + self.config.on_demand.route_lifetime;
            self.caches.learn(now, until, route);
            self.wake_by(until);
        }
    }

    fn link_broken(&mut self, now: Instant, link: (IpAddr, IpAddr)) {
        if [link.0, link.1]
            .iter()
            .all(|&end| self.identity.main.map(Family::of) == Some(Family::of(end)))
        {
            self.caches.purge(link);
            self.discovery.note_broken(now, link);
        }
    }

    fn queue(&mut self, now: Instant, at: Instant, datagram: Outgoing) {
        if self.queued.len() == MAX_QUEUED {
            return self.stats.refuse(now, Refusal::Queue, "this node");
        }
        self.queued.push((at, datagram));
        self.wake_by(at);
    }

    fn broadcast(&mut self, now: Instant, at: Instant, request: Request) {
        let payload = Message::Request(request).encode();
        for position in 0..self.identity.interfaces.len() {
            let interface = self.identity.interfaces[position].id;
            self.queue(
                now,
                at,
                Outgoing::Broadcast {
                    interface,
                    port: Port::Mesh,
                    payload: payload.clone(),
                },
            );
        }
    }

    /// The node that sent a message, unless the message names this node or an impossible address.
    fn sender(&mut self, now: Instant, from: Peer, message: &Message) -> Option<IpAddr> {
        let (route, sender) = match message {
            Message::Request(request)
                if request.route.iter().any(|&node| self.identity.is_own(node)) =>
            {
                return None;
            }
            Message::Request(request) => (&request.route, request.route.len() - 1),
            Message::Reply(reply) => (&reply.route, reply.sender.into()),
            Message::Receipt(_) => return Some(self.node_of(from)),
        };
        if !route.iter().all(|&node| is_unicast(node)) || self.identity.is_own(route[sender]) {
            self.stats.refuse(now, Refusal::BadAddress, from.address);
            return None;
        }
        Some(route[sender])
    }

    fn receive_message(&mut self, now: Instant, from: Peer, main: IpAddr, message: Message) {
        if !self
            .sender(now, from, &message)
            .is_some_and(|node| self.meet(now, from, node))
        {
            return;
        }
        match message {
            Message::Request(_)
                if self
                    .contacts
                    .get(&from)
                    .is_some_and(|contact| now < contact.held_down_until) =>
            {
                self.stats.refuse(now, Refusal::NotNeighbor, from.address);
                self.stats.one_way(now, self.node_of(from));
            }
            Message::Request(request) => self.receive_request(now, main, request),
            Message::Reply(reply) => self.receive_reply(now, from, reply),
            Message::Receipt(token) => self.receive_receipt(now, from, token),
        }
    }

    fn receive_datagram(
        &mut self,
        now: Instant,
        from: Peer,
        main: IpAddr,
        port: Port,
        payload: &[u8],
    ) -> Result<(), Error> {
        if port == Port::Olsr {
            Packet::parse(payload, Family::of(main))?;
            self.stats.refuse(now, Refusal::Dialect, from.address);
            self.stats.problem(
                now,
                from.address,
                Trouble::Dialect,
                "speaks OLSR: give both nodes the same --protocol",
            );
        } else {
            self.receive_message(now, from, main, Message::decode(payload, Family::of(main))?);
        }
        Ok(())
    }
}

impl ControlPlane for Dsr {
    fn set_interfaces(&mut self, now: Instant, interfaces: &[Interface]) {
        if self.identity.interfaces == interfaces {
            return;
        }
        self.identity.interfaces = interfaces.to_vec();
        self.subnet = interfaces
            .first()
            .map(|interface| interface.address)
            .or(self.subnet);
        let gone: Vec<_> = self
            .contacts
            .keys()
            .copied()
            .filter(|peer| self.identity.interface(peer.interface).is_none())
            .collect();
        for peer in gone {
            self.link_down(now, peer);
            self.contacts.remove(&peer);
        }
        self.choose_main();
        self.handle(now, Event::Greet);
    }

    fn set_announcements(&mut self, _: Instant, networks: &[IpNet]) {
        if !networks.is_empty() {
            tracing::warn!(
                "networks are not announced by an on-demand protocol: use --protocol olsr"
            );
        }
    }

    fn reconfigure(&mut self, _: Instant, config: Config) {
        self.config = Config {
            protocol: self.config.protocol,
            ..config
        };
        self.choose_main();
    }

    fn receive(&mut self, now: Instant, from: Peer, port: Port, payload: &[u8]) {
        self.stats.received(payload);
        let Some(main) = self.identity.main_for(from) else {
            return self.stats.refuse(now, Refusal::BadAddress, from.address);
        };
        if let Err(error) = self.receive_datagram(now, from, main, port, payload) {
            self.stats.refuse(
                now,
                Refusal::Malformed,
                format_args!("{}: {error}", from.address),
            );
        }
    }

    fn overhear(&mut self, now: Instant, from: Peer, payload: &[u8]) {
        if let Some(main) = self.identity.main_for(from)
            && let Ok(message) = Message::decode(payload, Family::of(main))
            && let Message::Reply(reply) = &message
            && self
                .sender(now, from, &message)
                .is_some_and(|node| self.meet(now, from, node))
        {
            self.overhear_reply(now, main, reply);
        }
    }

    fn handle(&mut self, now: Instant, event: Event) {
        match event {
            Event::LinkDown(peer) => self.link_down(now, peer),
            Event::LinkAlive(peer) => self.link_acknowledged(now, peer),
            Event::LinkUp(peer) => {
                self.link_acknowledged(now, peer);
                self.handle(now, Event::Greet);
            }
            Event::LinkAirtime(..) | Event::LinkDelay(..) | Event::LinkClosed(_) => {}
            Event::Greet => {
                self.discovery.hurry(now);
                self.wake_by(now);
            }
            Event::RouteWanted(target) => self.want_route(now, target),
            Event::RouteUsed(target) => {
                let until = now + self.config.on_demand.route_lifetime;
                self.caches.renew(until, target);
                self.wake_by(until);
            }
            Event::Shortfall(target) if self.config.protocol == Protocol::SmpDsr => {
                self.caches.add_route(target)
            }
            Event::Shortfall(_) => {}
            Event::LinkReported { from, to } => self.link_broken(now, (from, to)),
        }
    }

    fn poll(&mut self, now: Instant, out: &mut Vec<Outgoing>) {
        if now < self.deadline {
            return;
        }
        let first = out.len();
        let timers = [
            self.caches.expire(now),
            self.age_contacts(now),
            self.run_searches(now),
            self.decide_contests(now),
            self.send_replies(now, out),
        ];
        out.extend(
            self.queued
                .extract_if(.., |(at, _)| *at <= now)
                .map(|(_, datagram)| datagram),
        );
        self.deadline = self
            .queued
            .iter()
            .map(|&(at, _)| at)
            .chain(timers)
            .fold(Instant::NEVER, Instant::min);
        self.stats.sent(&out[first..]);
    }

    fn next_deadline(&self) -> Instant {
        self.deadline
    }

    fn shutdown(&mut self, _: Instant, _: &mut Vec<Outgoing>) {}

    fn generation(&self) -> u64 {
        self.changes + self.caches.changes
    }

    fn snapshot(&mut self, _: Instant) -> Arc<Snapshot> {
        let generation = self.generation();
        self.cached.get(generation).unwrap_or_else(|| {
            let snapshot = self.build_snapshot();
            self.cached.set(generation, snapshot)
        })
    }

    fn report(&self, now: Instant) -> Report {
        Report {
            links: self.link_reports(now),
            ..self.stats.report(now)
        }
    }
}
