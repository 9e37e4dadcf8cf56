//! Route replies, hop by hop back to the source.
//!
//! Each hop is acknowledged. A request can cross a link that works one way only, and would then
//! win every search; a missing receipt is what finds that out (RFC 4728 section 4.6).

use std::collections::VecDeque;
use std::net::IpAddr;
use std::time::Duration;

use mpolsr_wire::ondemand::{Message, Reply};
use mpolsr_wire::{Instant, Peer};

use super::Dsr;
use crate::stats::{Count, Refusal, Trouble};
use crate::{Outgoing, Protocol};

/// The wait after the first copy of a reply; it doubles. Chosen: just over the time that 802.11b
/// takes to give a frame up.
const RECEIPT_TIMEOUT: Duration = Duration::from_millis(50);
/// Chosen: more would blame a lossy link less often, and a one-way link later.
const COPIES: u32 = 4;
/// Chosen, as a bound on memory.
const MAX_UNCONFIRMED: usize = 256;
/// How long the requests of a neighbour that gave no receipt are ignored: the blacklist of RFC 4728
/// section 4.6, with a time of our choice.
const HOLD_DOWN_TIME: Duration = Duration::from_secs(5);

#[derive(Debug)]
struct Unconfirmed {
    to: Peer,
    reply: Reply,
    copies: u32,
    first_at: Instant,
    next_at: Instant,
}

#[derive(Debug, Default)]
pub(super) struct Replies {
    unconfirmed: Vec<Unconfirmed>,
    /// The latest replies received, to tell a copy whose receipt was lost.
    received: VecDeque<(Peer, u16)>,
    pub next_token: u16,
}

impl Dsr {
    /// Originates a reply as the node at `position` of the route.
    pub(super) fn reply(&mut self, now: Instant, position: usize, route: Vec<IpAddr>) {
        self.stats.count(Count::Replies);
        self.pass_back(now, position, route);
    }

    fn pass_back(&mut self, now: Instant, position: usize, route: Vec<IpAddr>) {
        let Some(to) = self.peer_of(route[position - 1]) else {
            return;
        };
        if self.replies.unconfirmed.len() == MAX_UNCONFIRMED {
            return self.stats.refuse(now, Refusal::Queue, route[0]);
        }
        self.replies.next_token = self.replies.next_token.wrapping_add(1);
        let reply = Reply {
            token: self.replies.next_token,
            sender: position as u8,
            route,
        };
        self.replies.unconfirmed.push(Unconfirmed {
            to,
            reply,
            copies: 0,
            first_at: now,
            next_at: now,
        });
        self.wake_by(now);
    }

    pub(super) fn receive_reply(&mut self, now: Instant, from: Peer, reply: Reply) {
        let position = usize::from(reply.sender) - 1;
        if !self.identity.is_own(reply.route[position]) {
            return self.stats.refuse(now, Refusal::BadAddress, from.address);
        }
        self.queue(
            now,
            now,
            Outgoing::Unicast {
                to: from,
                payload: Message::Receipt(reply.token).encode(),
            },
        );
        if self.replies.received.contains(&(from, reply.token)) {
            return self.stats.count(Count::Duplicates);
        }
        self.replies.received.truncate(MAX_UNCONFIRMED);
        self.replies.received.push_front((from, reply.token));
        self.learn(now, reply.route[position..].iter());
        self.learn(now, reply.route[..=position].iter().rev());
        match position {
            0 => self.route_found(now, reply.route),
            _ => self.pass_back(now, position, reply.route),
        }
    }

    /// SMP-DSR starts on the first route and keeps the later ones in reserve; DSR takes the shortest.
    fn route_found(&mut self, now: Instant, route: Vec<IpAddr>) {
        let target = route[route.len() - 1];
        let was_wanted = self.discovery.found(target);
        let better = |hops| self.config.protocol == Protocol::Dsr && route.len() - 1 < hops;
        if was_wanted || self.caches.active_hops(target).is_none_or(better) {
            self.caches
                .activate(now + self.config.on_demand.route_lifetime, route);
        }
    }

    pub(super) fn overhear_reply(&mut self, now: Instant, main: IpAddr, reply: &Reply) {
        let sender = usize::from(reply.sender);
        self.learn(now, std::iter::once(&main).chain(&reply.route[sender..]));
        self.learn(
            now,
            std::iter::once(&main).chain(reply.route[..=sender].iter().rev()),
        );
    }

    pub(super) fn receive_receipt(&mut self, now: Instant, from: Peer, token: u16) {
        self.replies
            .unconfirmed
            .retain(|waiting| (waiting.to, waiting.reply.token) != (from, token));
        if let Some(contact) = self.contacts.get_mut(&from) {
            (contact.confirmed_at, contact.held_down_until) = (Some(now), Instant::ZERO);
            self.stats.solved(contact.node, Trouble::OneWay);
        }
    }

    /// Sends the replies that are due, and returns when the next one is.
    pub(super) fn send_replies(&mut self, now: Instant, out: &mut Vec<Outgoing>) -> Instant {
        let spent = |waiting: &mut Unconfirmed| waiting.copies == COPIES && now >= waiting.next_at;
        let failed: Vec<_> = self.replies.unconfirmed.extract_if(.., spent).collect();
        for waiting in failed {
            self.hold_down(now, waiting.to, waiting.first_at);
        }
        for waiting in self
            .replies
            .unconfirmed
            .iter_mut()
            .filter(|waiting| now >= waiting.next_at)
        {
            out.push(Outgoing::Unicast {
                to: waiting.to,
                payload: Message::Reply(waiting.reply.clone()).encode(),
            });
            waiting.next_at = now + RECEIPT_TIMEOUT * (1 << waiting.copies);
            waiting.copies += 1;
        }
        self.replies
            .unconfirmed
            .iter()
            .map(|waiting| waiting.next_at)
            .fold(Instant::NEVER, Instant::min)
    }

    fn hold_down(&mut self, now: Instant, peer: Peer, silent_since: Instant) {
        let contact = self.contacts.get_mut(&peer);
        if let Some(contact) = contact.filter(|contact| contact.confirmed_at < Some(silent_since)) {
            contact.held_down_until = now + HOLD_DOWN_TIME;
            self.link_down(now, peer);
        }
    }
}
