//! Packet processing and the default forwarding algorithm, RFC 3626 section 3.4.

use std::net::IpAddr;

use mpolsr_wire::olsr::{
    Beacon, Error, Family, Header, Hello, Message, Messages, Mirror, Packet, Unicast, kind,
};
use mpolsr_wire::{Instant, Peer, ondemand};

use super::boot::ECHO_TIME;
use super::neighborhood::Introduction;
use super::pacing::Urgency;
use super::topology::{Origin, Outcome};
use super::{Olsr, transfer};
use crate::Dialect;
use crate::identity::is_unicast;
use crate::stats::{Count, Refusal, Trouble};

impl Olsr {
    pub(super) fn receive_packet(
        &mut self,
        now: Instant,
        from: Peer,
        main: IpAddr,
        payload: &[u8],
        is_broadcast: bool,
    ) -> Result<(), Error> {
        let packet = Packet::parse(payload, Family::of(main))?;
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
                    let beacon = beacon.map(|(_, beacon)| beacon);
                    result = result.and(self.receive_hello(now, from, &message, beacon));
                }
                _ if self.receive_flood(now, from, &message).newcomer => {
                    newcomers.push(header.originator)
                }
                _ => {}
            }
        }
        if is_broadcast {
            self.sense(now, |cx, neighborhood, topology| {
                neighborhood.packet_heard(cx, from, packet.sequence);
                neighborhood.greet_on_sight(cx, from, topology);
            });
        }
        self.welcome(now, &newcomers);
        result
    }

    pub(super) fn receive_unicast(
        &mut self,
        now: Instant,
        from: Peer,
        main: IpAddr,
        payload: &[u8],
    ) -> Result<(), Error> {
        let family = Family::of(from.address);
        if ondemand::Message::decode(payload, family).is_ok() {
            let detail = "finds routes on demand: give both nodes the same --protocol";
            self.refuse_dialect(now, from.address, detail);
            return Ok(());
        }
        let cx = &mut self.local.at(now, &self.pacing);
        let is_neighbor = self.neighborhood.symmetric_link(from).is_some();
        match Mirror::decode(payload, family) {
            Some(Mirror::Request(_)) => self.neighborhood.copies_wanted(cx, from),
            Some(Mirror::Copy(packet)) if is_neighbor => {
                return self.receive_packet(now, from, main, packet, false);
            }
            Some(Mirror::Copy(_)) => {
                cx.refuse(Refusal::NotNeighbor, from.address);
                return Ok(());
            }
            None => {}
        }
        let message = Unicast::decode(payload, family)?;
        if cx.identity.is_echo(from) || !self.neighborhood.within_rate(cx, from) {
            return Ok(());
        }
        match message {
            Unicast::Greeting(greeting) if cx.config.marker => self
                .sense(now, |cx, neighborhood, _| {
                    neighborhood.receive_greeting(cx, from, greeting)
                }),
            Unicast::Fetch(buckets) if is_neighbor && cx.config.transfers() => self
                .transfers
                .receive_fetch(cx, from, &buckets, &self.topology),
            Unicast::Transfer(messages) if is_neighbor && cx.config.transfers() => {
                self.receive_transfer(now, from, messages)?
            }
            _ if is_neighbor => cx.refuse(Refusal::Dialect, from.address),
            _ => cx.refuse(Refusal::NotNeighbor, from.address),
        }
        Ok(())
    }

    fn admits(&mut self, now: Instant, from: Peer, header: &Header) -> bool {
        let cx = &mut self.local.at(now, &self.pacing);
        if cx.identity.is_own(header.originator) {
            if !self.advertiser.may_have_sent(header.sequence) && now - self.named_at > ECHO_TIME {
                cx.stats.duplicate(now, header.originator);
                cx.stats.count(Count::AddressConflicts);
                // The other node learns of it only from our floods.
                self.pacing.unslow_tc(now, cx.config);
            }
            return false;
        }
        if !is_unicast(header.originator) {
            cx.refuse(Refusal::BadAddress, from.address);
            return false;
        }
        !cx.identity.is_echo(from) && self.neighborhood.within_rate(cx, from)
    }

    fn refuse_dialect(&mut self, now: Instant, node: IpAddr, detail: &str) {
        self.local.stats.refuse(now, Refusal::Dialect, node);
        self.local
            .stats
            .problem(now, node, Trouble::Dialect, detail);
    }

    fn receive_hello(
        &mut self,
        now: Instant,
        from: Peer,
        message: &Message,
        beacon: Option<Beacon>,
    ) -> Result<(), Error> {
        let (node, dialect) = (message.header.originator, self.local.config.dialect);
        if message.header.kind != dialect.hello_kind() {
            let detail = match dialect {
                Dialect::Etx => {
                    "speaks plain RFC 3626: run this node with --set dialect=rfc3626, or that \
                    one with link quality (LinkQualityLevel 2)"
                }
                Dialect::Rfc3626 => {
                    "speaks olsrd's link-quality messages: run this node with --set dialect=etx"
                }
            };
            self.refuse_dialect(now, node, detail);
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
        let taken = self.sense(now, |cx, neighborhood, topology| {
            let tc_at = topology.get(node).and_then(Origin::tc_changed_at);
            neighborhood.receive_hello(cx, from, sender, &hello, tc_at)
        });
        if let Some(beacon) = beacon.filter(|_| taken) {
            let cx = &self.local.at(now, &self.pacing);
            if self.transfers.compare(cx, from, beacon, &self.topology)
                && self.neighborhood.passes_topology(from)
                && !self.neighborhood.is_marginal(from)
            {
                self.transfers.want(cx, from);
            }
        }
        Ok(())
    }

    /// The default forwarding algorithm, section 3.4.1.
    fn receive_flood(&mut self, now: Instant, from: Peer, message: &Message) -> Outcome {
        let (cx, header) = (&mut self.local.at(now, &self.pacing), message.header);
        let Some(sender) = self.neighborhood.symmetric_behind(from) else {
            cx.refuse(Refusal::NotNeighbor, from.address);
            return Outcome::default();
        };
        // Relays are chosen as if two nodes with one address were one, so neither would hear the other.
        let may_have_twin = |origin: &Origin| origin.may_have_twin(now, header.hops == 0);
        let origin = self.topology.get(header.originator);
        let relay = header.ttl > 1 && (sender.selects_us(now) || origin.is_some_and(may_have_twin));
        let Some(verdict) = self
            .topology
            .admit_flood(cx, &header, from.interface, relay)
        else {
            return Outcome::default();
        };
        if verdict.forward {
            let header = Header {
                ttl: header.ttl - 1,
                hops: header.hops.saturating_add(1),
                ..header
            };
            let config = cx.config;
            let jitter = || self.pacing.jitter(now, config);
            self.outbox
                .forward(cx, Message { header, ..*message }, jitter);
        }
        if !verdict.process {
            cx.stats.count(Count::Duplicates);
            return Outcome::default();
        }
        self.learn(now, message, None)
    }

    fn receive_transfer(&mut self, now: Instant, from: Peer, messages: &[u8]) -> Result<(), Error> {
        let before = self.topology.digest();
        for message in Messages::new(messages, Family::of(from.address)) {
            let message = message?;
            let (cx, header) = (&mut self.local.at(now, &self.pacing), &message.header);
            if is_unicast(header.originator)
                && !cx.identity.is_own(header.originator)
                && self.topology.admit_transferred(cx, header)
            {
                self.learn(now, &message, Some(transfer::age(header)));
            }
        }
        if self.topology.digest() != before {
            self.transfers.learnt_from(from);
            self.pacing.outdate_hello();
            self.pacing.check_hello(now, &self.local.config);
        }
        Ok(())
    }

    /// A node that cannot fetch the topology must not wait for a slowed TC.
    fn welcome(&mut self, now: Instant, newcomers: &[IpAddr]) {
        if !newcomers.is_empty() {
            self.advertiser.presence.repeat_name();
        }
        let config = &self.local.config;
        let fetches = |&node| self.topology.get(node).is_some_and(Origin::fetches);
        if self.pacing.is_slowed(config) && !newcomers.iter().all(fetches) {
            self.pacing.hurry_tc(now, Urgency::Reachability, config);
        }
    }
}
