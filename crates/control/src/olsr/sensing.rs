//! Link sensing and neighbour detection, RFC 3626 sections 7.1 and 8, and what a change sets off.

use std::net::IpAddr;
use std::time::Duration;

use mpolsr_wire::olsr::{Beacon, Error, Hello, Message, NeighborType};
use mpolsr_wire::{Instant, Peer};

use super::Olsr;
use super::boot::Sighting;
use super::edges::Edge;
use super::link::{Link, Standing};
use super::neighborhood::Neighbor;
use super::pacing::Urgency;
use crate::identity::is_unicast;
use crate::stats::{Refusal, Trouble};
use crate::{Dialect, Handshake, LinkState};

/// How long a link may be heard without becoming symmetric before that is a problem.
const ONE_WAY_AFTER: Duration = Duration::from_secs(8);

/// What a HELLO or greeting says of its sender.
#[derive(Clone, Copy, Debug)]
pub(super) struct Introduction {
    pub node: IpAddr,
    pub willingness: u8,
    pub interval: Duration,
    pub validity: Duration,
    /// Present if it runs mpolsr.
    pub boot: Option<u16>,
}

impl Olsr {
    pub(super) fn receive_hello(
        &mut self,
        now: Instant,
        from: Peer,
        message: &Message,
        beacon: Option<Beacon>,
    ) -> Result<(), Error> {
        let node = message.header.originator;
        if message.header.kind != self.config.dialect.hello_kind() {
            let detail = match self.config.dialect {
                Dialect::Etx => {
                    "speaks plain RFC 3626: run this node with --set dialect=rfc3626, or that \
                    one with link quality (LinkQualityLevel 2)"
                }
                Dialect::Rfc3626 => {
                    "speaks olsrd's link-quality messages: run this node with --set dialect=etx"
                }
            };
            self.stats.refuse(now, Refusal::Dialect, node);
            self.stats.problem(now, node, Trouble::Dialect, detail);
            return Ok(());
        }
        let hello = Hello::decode(message)?;
        let sender = Introduction {
            node,
            willingness: hello.willingness,
            interval: hello.interval.duration(),
            validity: message.header.validity.duration(),
            boot: beacon.map(|beacon| beacon.boot),
        };
        let local = self
            .identity
            .interface(from.interface)
            .map(|interface| interface.address.addr());
        let Some(link) = self.introduce(now, from, sender) else {
            return Ok(());
        };
        let mut ours = hello
            .entries
            .iter()
            .filter(|entry| Some(entry.address) == local)
            .peekable();
        let lists_us = ours.peek().is_some();
        ours.for_each(|entry| link.listed(now, entry));
        if link.standing.state == LinkState::Asymmetric && now - link.since > ONE_WAY_AFTER {
            self.stats.one_way(now, node);
        }
        self.settle(now, from);
        self.take_neighbors(now, sender, &hello);
        self.answer_hello(now, from, lists_us);
        if let Some(beacon) = beacon {
            self.compare_topology(now, from, beacon);
        }
        Ok(())
    }

    /// The link to a peer, made if there is room. It is left to the caller to settle it.
    pub(super) fn link(&mut self, now: Instant, peer: Peer, node: IpAddr) -> Option<&mut Link> {
        match self.near.links.get(&peer).map(|link| link.node == node) {
            Some(true) => return self.near.links.get_mut(&peer),
            Some(false) => self.remove_link(now, peer),
            None => {}
        }
        if self.near.links.len() >= self.config.limits.neighbors {
            self.stats.refuse(now, Refusal::Neighbors, peer.address);
            return None;
        }
        let name = &self.identity.interface(peer.interface)?.name;
        let factor = self.config.cost_factor(name, [node, peer.address]);
        self.near
            .links
            .insert(peer, Link::new(now, node, factor, &self.config));
        self.near.update_neighbor(node);
        self.generation += 1;
        self.near.links.get_mut(&peer)
    }

    pub(super) fn introduce(
        &mut self,
        now: Instant,
        from: Peer,
        sender: Introduction,
    ) -> Option<&mut Link> {
        let link = self.link(now, from, sender.node)?;
        (link.interval, link.validity, link.mpolsr) =
            (sender.interval, sender.validity, sender.boot.is_some());
        link.hear(now);
        match sender.boot.map(|boot| link.boots.see(now, boot)) {
            Some(Sighting::Restart) => {
                link.estimator.restart();
                self.neighbor_restarted(now, from, sender.node);
            }
            Some(Sighting::Twin) => self.stats.duplicate(now, sender.node),
            Some(Sighting::Same) | None => {}
        }
        let neighbor = self.near.neighbors.get_mut(&sender.node)?;
        if std::mem::replace(&mut neighbor.willingness, sender.willingness) != sender.willingness {
            self.two_hop_changed(now);
        }
        self.near.links.get_mut(&from)
    }

    /// Our end of the link never went down, but the neighbour knows nothing of us.
    fn neighbor_restarted(&mut self, now: Instant, peer: Peer, node: IpAddr) {
        self.near.neighbors.insert(node, Neighbor::default());
        self.near.update_neighbor(node);
        self.pacing.links_changed(now);
        self.two_hop_changed(now);
        self.own.hello_outdated = true;
        self.start_handshake(now, peer, true);
    }

    /// Takes the two-hop neighbours and the choice of relays from a HELLO, sections 8.2.1 and 8.4.1.
    fn take_neighbors(&mut self, now: Instant, sender: Introduction, hello: &Hello) {
        let Some(neighbor) = self.near.neighbors.get_mut(&sender.node) else {
            return;
        };
        let until = now + sender.validity;
        // The view takes a neighbour's links from its last HELLO or TC, whichever is newer.
        let tc_at = self
            .topology
            .get(sender.node)
            .and_then(|origin| origin.version)
            .map(|version| version.changed_at);
        let superseded = neighbor
            .hello_at
            .replace(now)
            .is_none_or(|before| tc_at > Some(before));
        let mut changed = false;
        for entry in hello
            .entries
            .iter()
            .filter(|entry| is_unicast(entry.address))
        {
            if self.identity.is_own(entry.address) {
                if entry.neighbor == NeighborType::Mpr {
                    neighbor.selector_until = until;
                } else if self.config.triggered_updates {
                    neighbor.selector_until = Instant::ZERO;
                }
            } else if entry.neighbor == NeighborType::None {
                changed |= neighbor.two_hop.remove(entry.address);
            } else {
                let edge = Edge {
                    to: entry.address,
                    quality: entry.quality,
                    ansn: 0,
                    since: now,
                    until,
                };
                let has_room = neighbor.two_hop.all().len() < self.config.limits.neighbors;
                match neighbor.two_hop.put(edge, has_room) {
                    Some(altered) => changed |= altered,
                    None => self.stats.refuse(now, Refusal::Neighbors, sender.node),
                }
            }
        }
        let symmetric = neighbor.symmetric;
        self.near.wake_by(until);
        self.generation += u64::from(symmetric && superseded);
        if symmetric && changed {
            self.two_hop_changed(now);
        }
    }

    fn two_hop_changed(&mut self, now: Instant) {
        self.generation += 1;
        self.near.mprs_stale = true;
        if self.config.triggered_updates {
            self.pacing.check_hello(now, &self.config);
        }
    }

    pub(super) fn packet_heard(&mut self, now: Instant, from: Peer, sequence: u16) {
        if let Some(link) = self.near.links.get_mut(&from) {
            link.packet(now, sequence, &self.config);
            self.settle(now, from);
        }
        self.notice(now, from);
    }

    /// Brings a link's standing up to date and acts on the difference.
    pub(super) fn settle(&mut self, now: Instant, peer: Peer) {
        let Some(link) = self.near.links.get_mut(&peer) else {
            return;
        };
        let before = link.settle(now, &self.config);
        let (node, after, deadline) = (link.node, link.standing, link.deadline(now, &self.config));
        self.near.wake_by(deadline);
        if before != after {
            self.link_changed(now, peer, node, before, after);
        }
    }

    pub(super) fn remove_link(&mut self, now: Instant, peer: Peer) {
        if let Some(link) = self.near.links.remove(&peer) {
            self.link_changed(now, peer, link.node, link.standing, Standing::UNKNOWN);
            self.near.update_neighbor(link.node);
            self.sync.forget(peer);
        }
    }

    fn link_changed(
        &mut self,
        now: Instant,
        peer: Peer,
        node: IpAddr,
        before: Standing,
        after: Standing,
    ) {
        self.generation += 1;
        if before.state != after.state {
            tracing::debug!(neighbor = %peer.address, "link is {}", after.state.name());
            self.near.update_neighbor(node);
            self.pacing.links_changed(now);
            self.own.hello_outdated = true;
            if self.config.triggered_updates {
                self.pacing.check_hello(now, &self.config);
            }
            if self.config.handshake == Handshake::Broadcast && after.state != LinkState::Lost {
                self.pacing.hurry_hello(now);
            }
        }
        match (before.cost(), after.cost()) {
            (None, None) => {}
            (Some(_), Some(_)) => self.pacing.unslow_tc(now, &self.config),
            (_, cost) => self.usable_links_changed(now, peer, node, cost.is_some()),
        }
    }

    fn usable_links_changed(&mut self, now: Instant, peer: Peer, node: IpAddr, up: bool) {
        let urgency = if self.near.is_two_hops_away(node) {
            Urgency::Detour
        } else {
            Urgency::Reachability
        };
        if self.config.triggered_updates {
            self.pacing.hurry_tc(now, urgency, &self.config);
        } else {
            self.pacing.unslow_tc(now, &self.config);
        }
        if up {
            self.stats.solved(node, Trouble::OneWay);
            self.stats.solved(node, Trouble::Dialect);
            if urgency == Urgency::Reachability {
                self.want_topology(now, peer);
            }
        }
    }

    /// Runs the timers of links and two-hop neighbours.
    pub(super) fn age_neighborhood(&mut self, now: Instant) {
        self.near.deadline = Instant::NEVER;
        let peers: Vec<_> = self.near.links.keys().copied().collect();
        for peer in peers {
            if self
                .near
                .links
                .get(&peer)
                .is_some_and(|link| now >= link.forget_at(&self.config))
            {
                self.remove_link(now, peer);
            }
            self.pursue(now, peer);
            self.settle(now, peer);
        }
        let mut changed = false;
        for neighbor in self.near.neighbors.values_mut() {
            changed |= neighbor.two_hop.retain(|edge| edge.until > now) && neighbor.symmetric;
            self.near.deadline = self.near.deadline.min(neighbor.two_hop.expiry());
        }
        if changed {
            self.two_hop_changed(now);
        }
    }
}
