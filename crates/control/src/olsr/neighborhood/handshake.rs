//! Greetings: the unicast handshake with a new neighbour, and probes of a silent one.

use std::time::Duration;

use mpolsr_wire::olsr::Greeting;
use mpolsr_wire::{Instant, Peer};

use super::link::Retries;
use super::sensing::Introduction;
use super::{Call, Change, Neighborhood};
use crate::identity::is_unicast;
use crate::olsr::local::Context;
use crate::olsr::pacing::Urgency;
use crate::olsr::topology::Topology;
use crate::stats::Refusal;
use crate::{Handshake, LinkState};

/// The wait after the nth unanswered greeting is n times this. Chosen.
const RETRY_STEP: Duration = Duration::from_millis(100);
/// Chosen. If all fail, the next HELLO starts another.
const HANDSHAKE_TRIES: u8 = 3;
/// At 10% loss both ways, all of them fail once in 20,000 times.
const PROBE_TRIES: u8 = 6;
/// How long after hearing a node a greeting may still claim to hear it. Chosen.
const FRESH: Duration = Duration::from_millis(500);
/// The least time between handshakes that a packet other than a HELLO sets off. Chosen.
const SIGHTING_GAP: Duration = Duration::from_secs(1);

impl Neighborhood {
    /// Answers the HELLO of a neighbour that is not symmetric, or does not know that it is.
    pub(super) fn answer_hello(&mut self, cx: &mut Context, from: Peer, lists_us: bool) {
        let Some(link) = self.links.get(&from) else {
            return;
        };
        let is_new = cx.now - link.since < FRESH;
        if link.status.state == LinkState::Asymmetric
            || is_new && link.status.is_symmetric() && !lists_us
        {
            self.start_handshake(cx, from, is_new);
        } else if !lists_us && !link.mpolsr && cx.config.triggered_updates {
            self.changes.push(Change::Unlisted);
        }
    }

    /// Any packet shows that a known mpolsr node has come into range; its HELLO may be seconds off.
    pub fn greet_on_sight(&mut self, cx: &mut Context, from: Peer, topology: &Topology) {
        let now = cx.now;
        if cx.config.handshake != Handshake::Unicast
            || !cx.config.triggered_updates
            || !cx.allows(Urgency::Upkeep)
        {
            return;
        }
        let node = match self.links.get(&from) {
            Some(link) if link.status.state == LinkState::Lost && link.mpolsr => link.node,
            Some(_) => return,
            None => topology.main_address(from.address),
        };
        let marked = topology
            .get(node)
            .is_some_and(|origin| origin.marker.is_some());
        if !marked || cx.identity.is_own(node) {
            return;
        }
        if let Some(link) = self.link(cx, from, node) {
            let is_flapping = link.mpolsr && now - link.since < SIGHTING_GAP;
            link.mpolsr = true;
            link.hear(now);
            self.start_handshake(cx, from, !is_flapping);
        }
    }

    /// A link that has stayed one-way gets one greeting for each HELLO; only a new one gets retries.
    pub(super) fn start_handshake(&mut self, cx: &mut Context, peer: Peer, retry: bool) {
        let is_short_cut = self
            .links
            .get(&peer)
            .is_some_and(|link| self.is_two_hops_away(link.node));
        let Some(link) = self.links.get_mut(&peer) else {
            return;
        };
        match cx.config.handshake {
            // HELLOs will do it, a few seconds later.
            _ if !cx.allows(if is_short_cut {
                Urgency::Upkeep
            } else {
                Urgency::Reachability
            }) => {}
            Handshake::Unicast if link.answers_greetings(cx.config) && link.retries.is_none() => {
                let tries = if retry && cx.allows(Urgency::Upkeep) {
                    HANDSHAKE_TRIES
                } else {
                    1
                };
                link.retries = Some(Retries {
                    next_at: cx.now,
                    sent: 0,
                    tries,
                });
            }
            Handshake::Broadcast if retry => self.changes.push(Change::HelloWanted),
            _ => {}
        }
        self.settle(cx, peer);
    }

    /// Sends a link's next greeting if it is due, and withdraws a link that stays silent.
    pub(super) fn probe(&mut self, cx: &Context, peer: Peer) {
        let now = cx.now;
        let is_silent = self
            .links
            .get(&peer)
            .is_some_and(|link| now >= link.silent_at(cx.config));
        let is_marginal = is_silent && self.is_marginal(peer);
        let Some(link) = self.links.get_mut(&peer) else {
            return;
        };
        if is_silent {
            if !link.answers_greetings(cx.config) {
                return link.withdraw(now);
            }
            // Where greetings are too dear, the neighbour gets time for more HELLOs instead.
            let (wait, tries) = match cx.allows(Urgency::Upkeep) && !is_marginal {
                true => (Duration::ZERO, PROBE_TRIES),
                false if is_marginal => (link.patience(), 0),
                false => (link.interval, 0),
            };
            link.retries = Some(Retries {
                next_at: now + wait,
                sent: 0,
                tries,
            });
        }
        let Some(retries) = link
            .retries
            .as_mut()
            .filter(|retries| now >= retries.next_at)
        else {
            return;
        };
        if retries.sent < retries.tries {
            retries.sent += 1;
            retries.next_at = now + RETRY_STEP * retries.sent.into();
            return self.greet(now, peer, true);
        }
        link.retries = None;
        if now >= link.silent_at(cx.config) {
            link.withdraw(now);
        }
    }

    pub(super) fn greet(&mut self, now: Instant, to: Peer, reply: bool) {
        self.changes
            .extend(self.call(now, to, reply).map(Change::Greet));
    }

    pub(super) fn call(&self, now: Instant, to: Peer, reply: bool) -> Option<Call> {
        self.links.get(&to).map(|link| Call {
            to,
            heard: now - link.last_heard < FRESH,
            reply,
            lq: link.status.quality.lq,
            all_run_mpolsr: self.all_run_mpolsr(),
        })
    }

    pub fn receive_greeting(&mut self, cx: &mut Context, from: Peer, greeting: Greeting) {
        let (now, node) = (cx.now, greeting.originator);
        if !is_unicast(node) || cx.identity.is_own(node) {
            return cx.refuse(Refusal::BadAddress, from.address);
        }
        let sender = Introduction {
            node,
            willingness: greeting.willingness,
            interval: greeting.interval.duration(),
            validity: greeting.validity.duration(),
            boot: Some(greeting.boot),
        };
        let Some(link) = self.introduce(cx, from, sender) else {
            return;
        };
        if greeting.heard {
            link.prove(now);
            link.nlq = greeting.lq;
        }
        let wants_proof = !greeting.heard && !link.status.is_symmetric();
        self.settle(cx, from);
        if greeting.reply {
            self.greet(now, from, wants_proof);
        }
    }
}
