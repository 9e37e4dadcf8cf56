//! Greetings: the unicast handshake with a new neighbour, and probes of a silent one.

use std::time::Duration;

use mpolsr_wire::olsr::{Greeting, Time, Unicast};
use mpolsr_wire::{Instant, Peer};

use super::Olsr;
use super::link::Calling;
use super::sensing::Introduction;
use crate::identity::is_unicast;
use crate::stats::{Count, Refusal};
use crate::{Handshake, LinkState};

/// The wait after the nth unanswered greeting is n times this.
const RETRY_STEP: Duration = Duration::from_millis(100);
const HANDSHAKE_TRIES: u8 = 3;
/// At 10% loss both ways, all of them fail once in 20,000 times.
const PROBE_TRIES: u8 = 6;
/// How long after hearing a node a greeting may still claim to hear it.
const FRESH: Duration = Duration::from_millis(500);
/// The least time between handshakes that a packet other than a HELLO sets off.
const NOTICE_GAP: Duration = Duration::from_secs(1);

impl Olsr {
    /// Answers the HELLO of a neighbour that is not symmetric, or does not know that it is.
    pub(super) fn answer_hello(&mut self, now: Instant, from: Peer, lists_us: bool) {
        let Some(link) = self.near.links.get(&from) else {
            return;
        };
        let is_new = now - link.since < FRESH;
        if link.standing.state == LinkState::Asymmetric
            || is_new && link.standing.is_symmetric() && !lists_us
        {
            self.start_handshake(now, from, is_new);
        } else if !lists_us && !link.mpolsr && self.config.triggered_updates {
            // olsrd has restarted, or this is one part of its HELLO.
            self.own.hello_outdated = true;
            self.pacing.check_hello(now, &self.config);
        }
    }

    /// Any packet shows that a known mpolsr node has come into range; its HELLO may be seconds off.
    pub(super) fn notice(&mut self, now: Instant, from: Peer) {
        if self.config.handshake != Handshake::Unicast
            || !self.config.triggered_updates
            || self.pacing.is_busy()
        {
            return;
        }
        let node = match self.near.links.get(&from) {
            Some(link) if link.standing.state == LinkState::Lost && link.mpolsr => link.node,
            Some(_) => return,
            None => self.topology.main_address(from.address),
        };
        let marked = self
            .topology
            .get(node)
            .is_some_and(|origin| origin.marker.is_some());
        if !marked || self.identity.is_own(node) {
            return;
        }
        if let Some(link) = self.link(now, from, node) {
            let is_flapping = link.mpolsr && now - link.since < NOTICE_GAP;
            link.mpolsr = true;
            link.hear(now);
            self.start_handshake(now, from, !is_flapping);
        }
    }

    /// A link that has stayed one-way gets one greeting for each HELLO; only a new one gets retries.
    pub(super) fn start_handshake(&mut self, now: Instant, peer: Peer, retry: bool) {
        let Some(link) = self.near.links.get_mut(&peer) else {
            return;
        };
        match self.config.handshake {
            Handshake::Unicast
                if link.answers_greetings(&self.config) && link.calling.is_none() =>
            {
                let tries = if retry && !self.pacing.is_busy() {
                    HANDSHAKE_TRIES
                } else {
                    1
                };
                link.calling = Some(Calling {
                    next_at: now,
                    sent: 0,
                    tries,
                });
            }
            Handshake::Broadcast if retry => self.pacing.hurry_hello(now),
            _ => {}
        }
        self.settle(now, peer);
    }

    /// Sends a link's next greeting if it is due, and withdraws a link that stays silent.
    pub(super) fn pursue(&mut self, now: Instant, peer: Peer) {
        let Some(link) = self.near.links.get_mut(&peer) else {
            return;
        };
        if now >= link.silent_at(&self.config) {
            if !link.answers_greetings(&self.config) {
                return link.withdraw(now);
            }
            // A frame to a neighbour that has left blocks a radio for all its retries. On a busy
            // channel the neighbour gets time for one more HELLO instead.
            let (wait, tries) = match self.pacing.is_busy() {
                true => (link.interval * 3 / 4, 0),
                false => (Duration::ZERO, PROBE_TRIES),
            };
            link.calling = Some(Calling {
                next_at: now + wait,
                sent: 0,
                tries,
            });
        }
        let Some(calling) = link
            .calling
            .as_mut()
            .filter(|calling| now >= calling.next_at)
        else {
            return;
        };
        if calling.sent < calling.tries {
            calling.sent += 1;
            calling.next_at = now + RETRY_STEP * calling.sent.into();
            return self.greet(now, peer, true);
        }
        link.calling = None;
        if now >= link.silent_at(&self.config) {
            link.withdraw(now);
        }
    }

    pub(super) fn greet(&mut self, now: Instant, peer: Peer, reply: bool) {
        let (Some(link), Some(originator)) = (self.near.links.get(&peer), self.identity.main)
        else {
            return;
        };
        let interval = self.hello_interval(now).max(self.pacing.hello_at - now);
        let greeting = Greeting {
            heard: now - link.last_heard < FRESH,
            reply,
            willingness: self.config.willingness,
            interval: Time::at_least(interval),
            validity: self.hello_validity(interval),
            lq: link.standing.quality.lq,
            boot: self.own.boot,
            originator,
        };
        self.send(now, peer, &Unicast::Greeting(greeting), Count::Greetings);
    }

    pub(super) fn receive_greeting(&mut self, now: Instant, from: Peer, greeting: Greeting) {
        let node = greeting.originator;
        if !is_unicast(node) || self.identity.is_own(node) {
            return self.stats.refuse(now, Refusal::BadAddress, from.address);
        }
        let sender = Introduction {
            node,
            willingness: greeting.willingness,
            interval: greeting.interval.duration(),
            validity: greeting.validity.duration(),
            boot: Some(greeting.boot),
        };
        let Some(link) = self.introduce(now, from, sender) else {
            return;
        };
        if greeting.heard {
            link.prove(now);
            link.nlq = greeting.lq;
        }
        let wants_proof = !greeting.heard && !link.standing.is_symmetric();
        self.settle(now, from);
        if greeting.reply {
            self.greet(now, from, wants_proof);
        }
    }
}
