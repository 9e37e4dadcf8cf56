//! Sends what is due, and writes this node's HELLOs (RFC 3626 section 6.2).

use std::net::IpAddr;
use std::time::Duration;

use ipnet::IpNet;
use mpolsr_wire::olsr::{
    Beacon, Family, Header, Hello, HelloEntry, LinkType, Message, NeighborType, Packet, Quality,
    Time, kind,
};
use mpolsr_wire::{Instant, Interface};

use super::Olsr;
use super::outbox::Batch;
use crate::identity::datagram_room;
use crate::stats::Count;
use crate::{Dialect, Outgoing};

/// What this node tells the mesh.
#[derive(Debug, Default)]
pub(super) struct Advertised {
    pub sequence: u16,
    /// Messages made so far.
    pub made: u64,
    pub ansn: u16,
    pub boot: u16,
    pub revision: u8,
    pub networks: Vec<IpNet>,
    /// Each with the rounds that are left to say so.
    pub withdrawn: Vec<(IpNet, u8)>,
    /// Rounds in which an empty MID is still sent.
    pub mid_rounds: u8,
    pub marker_rounds: u8,
    /// Something other than the neighbours changed, and the ANSN must show it.
    pub altered: bool,
    /// A link changed its state since the last HELLO.
    pub hello_outdated: bool,
    pub neighbors: Vec<(IpAddr, Quality)>,
    /// Empty TCs go on until the last one that listed a neighbour has expired.
    pub listed_until: Instant,
    pub eager_rounds: u8,
    pub announced_at: Instant,
}

impl Advertised {
    /// Random numbers make a restart plain to see, with nothing stored and no clock.
    pub fn new(rng: &mut fastrand::Rng) -> Self {
        Self {
            sequence: rng.u16(..),
            ansn: rng.u16(..),
            boot: rng.u16(..),
            ..Self::default()
        }
    }

    pub fn header(&mut self, originator: IpAddr, kind: u8, validity: Time, ttl: u8) -> Header {
        self.sequence = self.sequence.wrapping_add(1);
        self.made += 1;
        Header {
            kind,
            validity,
            originator,
            ttl,
            hops: 0,
            sequence: self.sequence,
        }
    }
}

impl Dialect {
    pub(super) fn hello_kind(self) -> u8 {
        if self == Self::Etx {
            kind::LQ_HELLO
        } else {
            kind::HELLO
        }
    }

    pub(super) fn tc_kind(self) -> u8 {
        if self == Self::Etx {
            kind::LQ_TC
        } else {
            kind::TC
        }
    }
}

impl Olsr {
    /// Sends what is due; whatever waits to be forwarded goes along.
    pub(super) fn emit(&mut self, now: Instant, main: IpAddr, out: &mut Vec<Outgoing>) {
        let tc_due = now >= self.pacing.tc_at;
        // A triggered TC is only flooded by relays that know they are chosen.
        let check = now >= self.pacing.hello_check_at || tc_due && self.config.triggered_updates;
        let mut hello_due = now >= self.pacing.hello_at;
        if check || hello_due {
            self.pacing.hello_check_at = Instant::NEVER;
            hello_due |= self.select_mprs() || self.own.hello_outdated;
        }
        if tc_due {
            self.originate_round(now, main);
        }
        if !(hello_due || tc_due || now >= self.outbox.flush_at) {
            return;
        }
        let interval = self.hello_interval(now);
        for position in 0..self.identity.interfaces.len() {
            let mut first = Batch::default();
            if hello_due {
                let entries = self.hello_entries(now, &self.identity.interfaces[position]);
                first = self.hello(main, position, interval, entries);
            }
            self.outbox
                .broadcast(&self.identity.interfaces[position], first, out);
        }
        self.outbox.clear_floods();
        if hello_due {
            (self.own.hello_outdated, self.sync.news) = (false, false);
            self.pacing.hello_sent(now, interval);
        }
    }

    /// An empty TC, which makes olsrd forget us, and then HELLOs that call every link lost.
    pub(super) fn farewell(&mut self, now: Instant, main: IpAddr, out: &mut Vec<Outgoing>) {
        self.own.ansn = self.own.ansn.wrapping_add(1);
        self.own.neighbors.clear();
        self.flood_tc(now, main, Time::at_least(self.config.tc_interval));
        for interface in &self.identity.interfaces {
            self.outbox.broadcast(interface, Batch::default(), out);
        }
        self.outbox.clear_floods();
        for position in 0..self.identity.interfaces.len() {
            let mut entries = self.hello_entries(now, &self.identity.interfaces[position]);
            entries.iter_mut().for_each(|entry| {
                (entry.link, entry.neighbor) = (LinkType::Lost, NeighborType::None)
            });
            let hello = self.hello(main, position, self.config.hello_interval, entries);
            self.outbox
                .broadcast(&self.identity.interfaces[position], hello, out);
        }
    }

    pub(super) fn hello_interval(&self, now: Instant) -> Duration {
        let may_slow = self.config.slow_down && self.near.links.values().all(|link| link.mpolsr);
        self.pacing.hello_interval(now, &self.config, may_slow)
    }

    pub(super) fn hello_validity(&self, interval: Duration) -> Time {
        Time::at_least(self.config.hello_validity.max(interval.saturating_mul(3)))
    }

    fn hello_entries(&self, now: Instant, interface: &Interface) -> Vec<HelloEntry> {
        let mut entries = Vec::new();
        let mut listed = Vec::new();
        let mut list = |address, node, link, quality| {
            let neighbor = match self.near.symmetric(node) {
                None => NeighborType::None,
                Some(_) if self.near.is_mpr(node) => NeighborType::Mpr,
                Some(_) => NeighborType::Symmetric,
            };
            entries.push(HelloEntry {
                address,
                link,
                neighbor,
                quality,
            });
        };
        for (peer, link) in self
            .near
            .links
            .iter()
            .filter(|(peer, _)| peer.interface == interface.id)
        {
            if let Some(listing) = link.listing(now, &self.config) {
                list(peer.address, link.node, listing, link.standing.quality);
                listed.push(link.node);
            }
        }
        for link in self
            .near
            .links
            .iter()
            .filter(|(peer, _)| peer.interface != interface.id)
            .map(|(_, link)| link)
        {
            if link.listing(now, &self.config).is_some() && !listed.contains(&link.node) {
                list(
                    link.node,
                    link.node,
                    LinkType::Unspecified,
                    link.standing.quality,
                );
                listed.push(link.node);
            }
        }
        entries.sort_by_key(HelloEntry::code);
        entries
    }

    fn hello(
        &mut self,
        main: IpAddr,
        position: usize,
        interval: Duration,
        entries: Vec<HelloEntry>,
    ) -> Batch {
        let headers = Packet::HEADER_SIZE + 2 * Header::size(Family::of(main)) + Beacon::SIZE;
        let room = datagram_room(&self.identity.interfaces[position]) - headers;
        let (kind, validity) = (
            self.config.dialect.hello_kind(),
            self.hello_validity(interval),
        );
        let digest = self.transfers().then_some(self.topology.digest);
        let beacon = Beacon {
            boot: self.own.boot,
            digest,
            news: self.sync.news,
        }
        .encode();
        let hello = Hello {
            interval: Time::at_least(interval),
            willingness: self.config.willingness,
            entries,
        };
        let mut batch = Batch::default();
        for body in hello.encode(kind, room) {
            let mut unit = Vec::new();
            if self.config.marker {
                unit.push(Message {
                    header: self.own.header(main, kind::BEACON, validity, 1),
                    body: &beacon,
                });
            }
            unit.push(Message {
                header: self.own.header(main, kind, validity, 1),
                body: &body,
            });
            batch.push(&unit);
            self.stats.count(Count::Hellos);
        }
        batch
    }
}
