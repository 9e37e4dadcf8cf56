//! The neighbours that discovery has met. There are no HELLOs: this only maps names to links.

use std::net::IpAddr;

use mpolsr_wire::{Instant, Peer};

use super::Dsr;
use crate::rate::Budget;
use crate::stats::Refusal;

#[derive(Debug)]
pub(super) struct Contact {
    pub node: IpAddr,
    /// Until when it counts as a link; `None` once that has passed or the link has failed.
    pub linked_until: Option<Instant>,
    /// When it last showed that it hears us.
    pub confirmed_at: Option<Instant>,
    pub held_down_until: Instant,
    messages: Budget,
}

impl Dsr {
    /// Notes a sign of life from a neighbour. Says whether its message is to be acted on.
    pub(super) fn meet(&mut self, now: Instant, peer: Peer, node: IpAddr) -> bool {
        if self.contacts.len() >= self.config.limits.neighbors && !self.contacts.contains_key(&peer)
        {
            let idle = self
                .contacts
                .iter()
                .find(|(_, contact)| contact.linked_until.is_none());
            let Some((&idle, _)) = idle else {
                self.stats.refuse(now, Refusal::Neighbors, peer.address);
                return false;
            };
            self.contacts.remove(&idle);
        }
        let contact = self.contacts.entry(peer).or_insert(Contact {
            node,
            linked_until: None,
            confirmed_at: None,
            held_down_until: Instant::ZERO,
            messages: Budget::default(),
        });
        let rate = self.config.limits.message_rate;
        if !contact.messages.spend(now, rate, rate) {
            self.stats.refuse(now, Refusal::MessageRate, peer.address);
            return false;
        }
        let until = now + self.config.on_demand.route_lifetime;
        let renamed = std::mem::replace(&mut contact.node, node) != node;
        self.changes += u64::from(contact.linked_until.replace(until).is_none() || renamed);
        self.wake_by(until);
        true
    }

    pub(super) fn node_of(&self, peer: Peer) -> IpAddr {
        self.contacts
            .get(&peer)
            .map_or(peer.address, |contact| contact.node)
    }

    /// The link on which a neighbour was last heard, or else its address on the first interface.
    pub(super) fn peer_of(&self, node: IpAddr) -> Option<Peer> {
        let met = self
            .contacts
            .iter()
            .filter(|(_, contact)| contact.node == node);
        let latest = met
            .max_by_key(|(_, contact)| contact.linked_until)
            .map(|(&peer, _)| peer);
        latest.or_else(|| {
            Some(Peer {
                interface: self.identity.interfaces.first()?.id,
                address: node,
            })
        })
    }

    pub(super) fn link_down(&mut self, now: Instant, peer: Peer) {
        let node = self.node_of(peer);
        if let Some(contact) = self.contacts.get_mut(&peer) {
            self.changes += u64::from(contact.linked_until.take().is_some());
        }
        let has_other_link = self
            .contacts
            .values()
            .any(|contact| contact.node == node && contact.linked_until.is_some());
        if let Some(main) = self.identity.main.filter(|_| !has_other_link) {
            self.link_broken(now, (main, node));
        }
    }

    pub(super) fn link_acknowledged(&mut self, now: Instant, peer: Peer) {
        if self.identity.main_for(peer).is_some() && self.meet(now, peer, self.node_of(peer)) {
            self.contacts.entry(peer).and_modify(|contact| {
                (contact.confirmed_at, contact.held_down_until) = (Some(now), Instant::ZERO);
            });
        }
    }

    /// Unlinks the neighbours that have long been silent, and returns when the next one is.
    pub(super) fn age_contacts(&mut self, now: Instant) -> Instant {
        for contact in self.contacts.values_mut() {
            self.changes += u64::from(
                contact
                    .linked_until
                    .take_if(|until| *until <= now)
                    .is_some(),
            );
        }
        self.contacts
            .values()
            .filter_map(|contact| contact.linked_until)
            .fold(Instant::NEVER, Instant::min)
    }
}
