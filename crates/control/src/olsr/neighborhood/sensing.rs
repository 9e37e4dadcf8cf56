//! Link sensing and neighbour detection, RFC 3626 sections 7.1 and 8.

use std::net::IpAddr;
use std::time::Duration;

use mpolsr_wire::olsr::{Hello, NeighborType};
use mpolsr_wire::{Instant, Peer};

use super::link::{Link, Status};
use super::neighbor::Neighbor;
use super::{Change, Neighborhood};
use crate::LinkState;
use crate::identity::{is_link_local, is_unicast};
use crate::olsr::boot::Sighting;
use crate::olsr::edges::Edge;
use crate::olsr::local::Context;
use crate::stats::{Refusal, Trouble};

/// How long a link may be heard without becoming symmetric before that is a problem. Chosen:
/// four HELLOs at the interval of section 18.2.
const ONE_WAY_AFTER: Duration = Duration::from_secs(8);

/// What a HELLO or greeting says of its sender.
#[derive(Clone, Copy, Debug)]
pub struct Introduction {
    pub node: IpAddr,
    pub willingness: u8,
    pub interval: Duration,
    pub validity: Duration,
    /// Present if it runs mpolsr.
    pub boot: Option<u16>,
}

impl Neighborhood {
    /// Takes a HELLO, and says whether the link set had room for its sender. `tc_at` is when the
    /// sender's TCs last changed.
    pub fn receive_hello(
        &mut self,
        cx: &mut Context,
        from: Peer,
        sender: Introduction,
        hello: &Hello,
        tc_at: Option<Instant>,
    ) -> bool {
        let now = cx.now;
        let interface = cx.identity.interface(from.interface);
        let local = interface.map(|interface| interface.address.addr());
        let Some(link) = self.introduce(cx, from, sender) else {
            return false;
        };
        let mut ours = hello
            .entries
            .iter()
            .filter(|entry| Some(entry.address) == local)
            .peekable();
        let lists_us = ours.peek().is_some();
        ours.for_each(|entry| link.listed(now, entry));
        if link.status.state == LinkState::Asymmetric && now - link.since > ONE_WAY_AFTER {
            cx.stats.one_way(now, sender.node);
        }
        self.settle(cx, from);
        self.take_neighbors(cx, sender, hello, tc_at);
        self.answer_hello(cx, from, lists_us);
        true
    }

    /// Counts a broadcast packet towards the quality of its link.
    pub fn packet_heard(&mut self, cx: &mut Context, from: Peer, sequence: u16) {
        if let Some(link) = self.links.get_mut(&from) {
            link.packet(cx.now, sequence, cx.config);
            self.settle(cx, from);
        }
    }

    /// Takes a link layer notification of failure, section 13. Says whether the link was usable.
    pub fn link_failed(&mut self, cx: &mut Context, peer: Peer) -> bool {
        let Some(link) = self.links.get_mut(&peer) else {
            return false;
        };
        let was_usable = link.status.cost().is_some();
        link.withdraw(cx.now);
        self.settle(cx, peer);
        was_usable
    }

    /// Takes an acknowledgement of data. It keeps a link symmetric and, if `revive`, makes it so.
    pub fn link_acknowledged(&mut self, cx: &mut Context, peer: Peer, revive: bool) {
        let Some(link) = self.links.get_mut(&peer) else {
            return;
        };
        let was_symmetric = link.status.is_symmetric();
        if !was_symmetric && !revive {
            return;
        }
        link.prove(cx.now);
        link.establish();
        // The neighbour may have withdrawn the link too.
        if !was_symmetric && link.answers_greetings(cx.config) {
            self.greet(cx.now, peer, false);
        }
        self.settle(cx, peer);
    }

    pub fn remove_links(&mut self, cx: &mut Context, gone: impl Fn(&Peer) -> bool) {
        let peers: Vec<_> = self.links.keys().copied().filter(gone).collect();
        for peer in peers {
            self.remove_link(cx, peer);
        }
    }

    /// Runs the timers of the link set and the two-hop set.
    pub fn run_timers(&mut self, cx: &mut Context) {
        let now = cx.now;
        self.deadline = Instant::NEVER;
        let peers: Vec<_> = self.links.keys().copied().collect();
        for peer in peers {
            let link = self.links.get(&peer);
            if link.is_some_and(|link| now >= link.forget_at(cx.config)) {
                self.remove_link(cx, peer);
            }
            self.probe(cx, peer);
            self.ask_for_copies(cx, peer);
            self.settle(cx, peer);
        }
        let mut changed = false;
        for neighbor in self.neighbors.values_mut() {
            let has_expired = neighbor.two_hop.retain(|edge| edge.until > now);
            changed |= has_expired && neighbor.symmetric;
            // Its HELLOs have stopped, and its TCs must tell of its links.
            if has_expired && neighbor.two_hop.all().is_empty() {
                neighbor.hello_at = None;
            }
            self.deadline = self.deadline.min(neighbor.two_hop.expiry());
        }
        if changed {
            self.two_hop_changed();
        }
    }

    /// The link to a peer, made if there is room. It is left to the caller to settle it.
    pub(super) fn link(&mut self, cx: &mut Context, peer: Peer, node: IpAddr) -> Option<&mut Link> {
        match self.links.get(&peer).map(|link| link.node == node) {
            Some(true) => return self.links.get_mut(&peer),
            Some(false) => self.remove_link(cx, peer),
            None => {}
        }
        if self.links.len() >= cx.config.limits.neighbors {
            cx.refuse(Refusal::Neighbors, peer.address);
            return None;
        }
        let name = &cx.identity.interface(peer.interface)?.name;
        let factor = cx.config.cost_factor(name, [node, peer.address]);
        self.links
            .insert(peer, Link::new(cx.now, node, factor, cx.config));
        self.update_neighbor(node);
        self.generation += 1;
        self.links.get_mut(&peer)
    }

    pub(super) fn introduce(
        &mut self,
        cx: &mut Context,
        from: Peer,
        sender: Introduction,
    ) -> Option<&mut Link> {
        let now = cx.now;
        let link = self.link(cx, from, sender.node)?;
        (link.interval, link.validity, link.mpolsr) =
            (sender.interval, sender.validity, sender.boot.is_some());
        link.hear(now);
        match sender.boot.map(|boot| link.boots.see(now, boot)) {
            Some(Sighting::Restart) => {
                link.estimator.restart();
                self.neighbor_restarted(cx, from, sender.node);
            }
            Some(Sighting::Twin) => cx.stats.duplicate(now, sender.node),
            Some(Sighting::Same) | None => {}
        }
        let neighbor = self.neighbors.get_mut(&sender.node)?;
        if std::mem::replace(&mut neighbor.willingness, sender.willingness) != sender.willingness {
            self.two_hop_changed();
        }
        self.links.get_mut(&from)
    }

    fn neighbor_restarted(&mut self, cx: &mut Context, peer: Peer, node: IpAddr) {
        self.neighbors.insert(node, Neighbor::default());
        self.update_neighbor(node);
        self.changes.push(Change::NeighborRestarted);
        self.two_hop_changed();
        self.start_handshake(cx, peer, true);
    }

    /// Populates the two-hop set and the MPR selector set, sections 8.2.1 and 8.4.1.
    fn take_neighbors(
        &mut self,
        cx: &mut Context,
        sender: Introduction,
        hello: &Hello,
        tc_at: Option<Instant>,
    ) {
        let now = cx.now;
        let Some(neighbor) = self.neighbors.get_mut(&sender.node) else {
            return;
        };
        let until = now + sender.validity;
        // The view takes a neighbour's links from its last HELLO or TC, whichever is newer.
        let superseded = neighbor
            .hello_at
            .replace(now)
            .is_none_or(|before| tc_at > Some(before));
        let mut changed = false;
        // A link-local address names no node, so the HELLO lists the main address too.
        let names_node = |address| is_unicast(address) && !is_link_local(address);
        for entry in hello.entries.iter().filter(|it| names_node(it.address)) {
            if cx.identity.is_own(entry.address) {
                if entry.neighbor == NeighborType::Mpr {
                    neighbor.selector_until = until;
                } else if cx.config.triggered_updates {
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
                let has_room = neighbor.two_hop.all().len() < cx.config.limits.neighbors;
                match neighbor.two_hop.put(edge, has_room) {
                    Some(altered) => changed |= altered,
                    None => cx.refuse(Refusal::Neighbors, sender.node),
                }
            }
        }
        let symmetric = neighbor.symmetric;
        self.wake_by(until);
        self.generation += u64::from(symmetric && superseded);
        if symmetric && changed {
            self.two_hop_changed();
        }
    }

    fn two_hop_changed(&mut self) {
        self.generation += 1;
        self.mprs_stale = true;
        self.changes.push(Change::TwoHopSet);
    }

    /// Brings a link's status up to date, and notes the difference.
    pub(super) fn settle(&mut self, cx: &mut Context, peer: Peer) {
        let Some(link) = self.links.get_mut(&peer) else {
            return;
        };
        let before = link.settle(cx.now, cx.config);
        let (node, after, deadline) = (link.node, link.status, link.deadline(cx.now, cx.config));
        self.wake_by(deadline);
        if before != after {
            self.link_changed(cx, peer, node, before, after);
        }
    }

    fn remove_link(&mut self, cx: &mut Context, peer: Peer) {
        if let Some(link) = self.links.remove(&peer) {
            self.link_changed(cx, peer, link.node, link.status, Status::UNKNOWN);
            self.update_neighbor(link.node);
            self.changes.push(Change::LinkRemoved(peer));
        }
    }

    fn link_changed(
        &mut self,
        cx: &mut Context,
        peer: Peer,
        node: IpAddr,
        before: Status,
        after: Status,
    ) {
        self.generation += 1;
        self.mprs_stale = true;
        if before.state != after.state {
            tracing::debug!(neighbor = %peer.address, "link is {}", after.state.name());
            self.update_neighbor(node);
            self.changes.push(Change::LinkState(after.state));
        }
        let (was_usable, usable) = (before.cost().is_some(), after.cost().is_some());
        if usable && !was_usable {
            cx.stats.solved(node, Trouble::OneWay);
            cx.stats.solved(node, Trouble::Dialect);
        }
        if usable != was_usable {
            self.changes.push(Change::LinkUsable {
                short_cut: self.is_two_hops_away(node),
                mpolsr_up: (usable && after.mpolsr).then_some(peer),
            });
        } else if usable {
            self.changes.push(Change::LinkCost);
        }
    }

    pub(super) fn is_two_hops_away(&self, node: IpAddr) -> bool {
        self.symmetric_neighbors()
            .any(|(_, neighbor)| neighbor.two_hop.contains(node))
    }
}
