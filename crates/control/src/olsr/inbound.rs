//! Packet processing and the default forwarding algorithm, RFC 3626 section 3.4.

use std::net::IpAddr;
use std::time::Duration;

use mpolsr_wire::olsr::{
    Beacon, Error, Family, Header, Hna, Marker, Message, Mid, Packet, Tc, kind,
};
use mpolsr_wire::{Instant, Peer};

use super::Olsr;
use super::boot::ECHO_TIME;
use super::origin::{Arrival, Outcome};
use super::pacing::Urgency;
use crate::identity::{is_link_local, is_routable, is_unicast};
use crate::stats::{Count, Refusal};

/// A TC of RFC 3626 does not say that it was split, but one this large may have been.
const LIKELY_SPLIT: usize = 1000;
/// How many of our latest sequence numbers can still come back to us.
const OWN_ECHOES: u64 = 1024;

impl Olsr {
    pub(super) fn receive_packet(
        &mut self,
        now: Instant,
        from: Peer,
        main: IpAddr,
        payload: &[u8],
    ) -> Result<(), Error> {
        let packet = Packet::parse(payload, Family::of(main))?;
        self.pacing.heard(now, payload.len());
        let mut beacon = None;
        let mut newcomers = Vec::new();
        let mut result = Ok(());
        for message in packet.messages {
            let Ok(message) = message.inspect_err(|&error| result = Err(error)) else {
                break;
            };
            let header = &message.header;
            if header.ttl == 0 || !self.admits(now, from, header) {
                continue;
            }
            match header.kind {
                kind::BEACON => {
                    beacon = Beacon::decode(&message)
                        .ok()
                        .map(|beacon| (header.originator, beacon))
                }
                kind::HELLO | kind::LQ_HELLO => {
                    let beacon = beacon.take().filter(|&(node, _)| node == header.originator);
                    result = result.and(self.receive_hello(
                        now,
                        from,
                        &message,
                        beacon.map(|(_, beacon)| beacon),
                    ));
                }
                _ if self.receive_flood(now, from, &message).newcomer => {
                    newcomers.push(header.originator)
                }
                _ => {}
            }
        }
        self.packet_heard(now, from, packet.sequence);
        self.welcome(now, &newcomers);
        result
    }

    /// A node that cannot fetch the topology must not wait for a slowed TC.
    fn welcome(&mut self, now: Instant, newcomers: &[IpAddr]) {
        let fetches = |&node| {
            self.topology
                .get(node)
                .and_then(|origin| origin.marker())
                .is_some_and(|marker| marker.transfers)
        };
        if self.pacing.is_slowed(&self.config) && !newcomers.iter().all(fetches) {
            self.pacing
                .hurry_tc(now, Urgency::Reachability, &self.config);
        }
    }

    fn admits(&mut self, now: Instant, from: Peer, header: &Header) -> bool {
        if self.identity.is_own(header.originator) {
            let behind = self.own.sequence.wrapping_sub(header.sequence);
            if u64::from(behind) >= self.own.made.min(OWN_ECHOES) && now - self.named_at > ECHO_TIME
            {
                self.stats.duplicate(now, header.originator);
            }
            return false;
        }
        if !is_unicast(header.originator) {
            self.stats.refuse(now, Refusal::BadAddress, from.address);
            return false;
        }
        !self.identity.is_echo(from) && self.within_rate(now, from)
    }

    pub(super) fn within_rate(&mut self, now: Instant, from: Peer) -> bool {
        let rate = self.config.limits.message_rate;
        let budget = self
            .near
            .links
            .get_mut(&from)
            .map_or(&mut self.strangers, |link| &mut link.messages);
        let within = budget.spend(now, rate, rate);
        if !within {
            self.stats.refuse(now, Refusal::MessageRate, from.address);
        }
        within
    }

    fn receive_flood(&mut self, now: Instant, from: Peer, message: &Message) -> Outcome {
        let header = message.header;
        let sender = self
            .near
            .links
            .get(&from)
            .and_then(|link| self.near.symmetric(link.node));
        let Some(sender) = sender else {
            self.stats.refuse(now, Refusal::NotNeighbor, from.address);
            return Outcome::default();
        };
        let relay = sender.selects_us(now) && header.ttl > 1;
        let origin = self
            .topology
            .admit(now, header.originator, self.config.limits.nodes);
        let verdict = origin.ok_or(Refusal::Nodes).and_then(|origin| {
            origin
                .duplicates
                .see(now, header.sequence, from.interface, relay)
                .ok_or(Refusal::MessageRate)
        });
        let Ok(verdict) =
            verdict.inspect_err(|&reason| self.stats.refuse(now, reason, header.originator))
        else {
            return Outcome::default();
        };
        if verdict.forward {
            self.forward(now, message);
        }
        if !verdict.process {
            self.stats.count(Count::Duplicates);
            return Outcome::default();
        }
        self.learn(now, message, None)
    }

    fn forward(&mut self, now: Instant, message: &Message) {
        let header = message.header;
        let header = Header {
            ttl: header.ttl - 1,
            hops: header.hops.saturating_add(1),
            ..header
        };
        if !self.outbox.forward(Message { header, ..*message }) {
            return self.stats.refuse(now, Refusal::Queue, header.originator);
        }
        self.stats.count(Count::Forwarded);
        if self.outbox.flush_at == Instant::NEVER {
            self.outbox.flush_at = now + self.pacing.jitter(&self.config);
        }
    }

    /// Stores a message of an admitted originator. `age` is given for a transferred one.
    pub(super) fn learn(
        &mut self,
        now: Instant,
        message: &Message,
        age: Option<Duration>,
    ) -> Outcome {
        let node = message.header.originator;
        let is_tc = message.header.kind == self.config.dialect.tc_kind();
        let limits = &self.config.limits;
        let room = match is_tc {
            _ if self.identity.main == Some(node) => usize::MAX / 2,
            true => limits.links.saturating_sub(self.topology.links),
            false => limits
                .announcements
                .saturating_sub(self.topology.announcements),
        };
        let arrival = Arrival {
            now,
            until: now + message.header.validity.duration(),
            age,
            room,
        };
        let outcome = self.store(arrival, message).unwrap_or_else(|error| {
            self.stats
                .refuse(now, Refusal::Malformed, format_args!("{node}: {error}"));
            Outcome::default()
        });
        if outcome.stale && age.is_none() {
            self.stats.refuse(now, Refusal::Stale, node);
        }
        if outcome.overflowed {
            self.stats.refuse(
                now,
                if is_tc {
                    Refusal::Links
                } else {
                    Refusal::Announcements
                },
                node,
            );
        }
        if outcome.twin {
            self.stats.duplicate(now, node);
        }
        self.generation += u64::from(outcome.changed);
        outcome
    }

    fn store(&mut self, arrival: Arrival, message: &Message) -> Result<Outcome, Error> {
        let Header {
            originator: node,
            sequence,
            ..
        } = message.header;
        let now = arrival.now;
        Ok(match message.header.kind {
            kind if kind == self.config.dialect.tc_kind() => {
                let mut tc = Tc::decode(message)?;
                self.sift(
                    now,
                    node,
                    Refusal::BadAddress,
                    &mut tc.neighbors,
                    |&(to, _)| is_unicast(to) && to != node,
                );
                let partial = if kind == kind::TC {
                    message.body.len() > LIKELY_SPLIT
                } else {
                    !tc.complete
                };
                let most = self.config.limits.neighbors;
                self.topology.update(now, node, |origin| {
                    origin.take_tc(arrival, sequence, &tc, partial, most)
                })
            }
            kind::MID => {
                let Mid(mut aliases) = Mid::decode(message)?;
                self.sift(now, node, Refusal::BadAddress, &mut aliases, |&alias| {
                    is_unicast(alias)
                });
                self.drop_own_addresses(now, node, &mut aliases);
                let outcome = self
                    .topology
                    .update(now, node, |origin| origin.take_aliases(arrival, &aliases));
                self.near.mprs_stale |= outcome.changed;
                outcome
            }
            kind::HNA => {
                let Hna(mut networks) = Hna::decode(message)?;
                self.sift(now, node, Refusal::BadPrefix, &mut networks, |&network| {
                    is_routable(network)
                });
                self.topology
                    .update(now, node, |origin| origin.take_networks(arrival, &networks))
            }
            kind::MARKER => {
                let marker = Marker::decode(message)?;
                self.topology
                    .update(now, node, |origin| origin.take_marker(arrival, marker))
            }
            _ => Outcome::default(),
        })
    }

    /// One bad entry costs a message no other.
    fn sift<T>(
        &mut self,
        now: Instant,
        node: IpAddr,
        reason: Refusal,
        entries: &mut Vec<T>,
        good: impl Fn(&T) -> bool,
    ) {
        entries.retain(|entry| {
            let good = good(entry);
            if !good {
                self.stats.refuse(now, reason, node);
            }
            good
        });
    }

    fn drop_own_addresses(&mut self, now: Instant, node: IpAddr, aliases: &mut Vec<IpAddr>) {
        if self.identity.main != Some(node) {
            for alias in aliases.extract_if(.., |alias| {
                self.identity.is_own(*alias) && !is_link_local(*alias)
            }) {
                self.stats.duplicate(now, alias);
            }
        }
    }
}
