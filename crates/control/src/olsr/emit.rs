//! The messages that this node originates, RFC 3626 sections 5.2, 6.2, 9.3 and 12.3.

use std::net::IpAddr;
use std::time::Duration;

use ipnet::IpNet;
use mpolsr_wire::olsr::{
    Beacon, Family, Header, Hello, HelloEntry, Hna, LinkType, Marker, Message, Mid, NeighborType,
    Packet, Quality, Tc, Time, kind,
};
use mpolsr_wire::{Instant, Interface};

use super::Olsr;
use super::neighborhood::WILL_NEVER;
use super::outbox::Batch;
use crate::identity::datagram_room;
use crate::stats::Count;
use crate::{Advertise, Dialect, Outgoing};

/// A flooded message is never split on its way, so it must fit the smallest MTU of IPv6.
const LARGEST_FLOOD: usize = 1152;
/// Rounds in which a withdrawal is repeated.
pub(super) const WITHDRAWAL_ROUNDS: u8 = 3;

/// Rounds after a change that carry all networks, however many and however close together.
const EAGER_ROUNDS: u8 = 2;
const FEW_NETWORKS: usize = 32;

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
    neighbors: Vec<(IpAddr, Quality)>,
    /// Empty TCs go on until the last one that listed a neighbour has expired.
    listed_until: Instant,
    eager_rounds: u8,
    announced_at: Instant,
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

    fn header(&mut self, originator: IpAddr, kind: u8, validity: Time, ttl: u8) -> Header {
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

    /// MID, HNA, marker and TC, in that order. tshark 4.0 misreads an IPv6 packet that ends in a
    /// message of unknown type, so the marker is not last.
    fn originate_round(&mut self, now: Instant, main: IpAddr) {
        if self.pacing.fast_tc_due {
            self.stats.count(Count::FastTcs);
        }
        let longest_gap = self.pacing.tc_sent(now, &self.config, self.may_slow_tcs());
        let validity = Time::at_least(self.config.tc_validity.max(longest_gap * 3));
        let neighbors = self.advertised_neighbors(now);
        if self.own.altered {
            self.own.eager_rounds = EAGER_ROUNDS;
        }
        if std::mem::take(&mut self.own.altered) || neighbors != self.own.neighbors {
            self.own.ansn = self.own.ansn.wrapping_add(1);
            self.own.neighbors = neighbors;
        }
        if !self.own.neighbors.is_empty() {
            self.own.listed_until = now + validity.duration();
        }

        if self
            .near
            .neighbors
            .values()
            .any(|neighbor| neighbor.symmetric)
        {
            if self.announcements_due(now) {
                self.flood_announcements(now, main, validity);
            }
            self.flood_marker(now, main, validity);
        } else {
            self.pacing.tc_unheard();
        }
        if now < self.own.listed_until {
            self.flood_tc(now, main, validity);
        }
    }

    /// Only nodes that fetch what they miss can do without frequent TCs. Under RFC 3626 a plain
    /// node may send none of its own, and so go unnoticed.
    fn may_slow_tcs(&self) -> bool {
        self.config.slow_down
            && self.transfers()
            && self.config.dialect == Dialect::Etx
            && self.near.links.values().all(|link| link.mpolsr)
            && self
                .topology
                .known()
                .all(|(_, origin)| origin.marker().is_some_and(|marker| marker.transfers))
    }

    fn lists_all(&self) -> bool {
        self.config.dialect == Dialect::Etx || self.config.advertise == Advertise::All
    }

    fn advertised_neighbors(&self, now: Instant) -> Vec<(IpAddr, Quality)> {
        let mut neighbors = self.near.usable();
        neighbors.retain(|&(node, _)| {
            self.lists_all()
                || self
                    .near
                    .symmetric(node)
                    .is_some_and(|neighbor| neighbor.selects_us(now))
                || self.config.advertise == Advertise::Mprs && self.near.is_mpr(node)
        });
        neighbors
    }

    fn flood_tc(&mut self, now: Instant, main: IpAddr, validity: Time) {
        let kind = self.config.dialect.tc_kind();
        let tc = Tc {
            ansn: self.own.ansn,
            complete: true,
            neighbors: self.own.neighbors.clone(),
        };
        self.flood(
            now,
            main,
            kind,
            validity,
            tc.encode(kind, self.flood_room(main)),
        );
        self.stats.count(Count::Tcs);
    }

    /// A long list of networks does not go out again with every triggered TC.
    fn announcements_due(&mut self, now: Instant) -> bool {
        let due = still_due(&mut self.own.eager_rounds, false)
            || self.own.networks.len() <= FEW_NETWORKS
            || now - self.own.announced_at >= self.config.tc_interval / 2;
        if due {
            self.own.announced_at = now;
        }
        due
    }

    fn flood_announcements(&mut self, now: Instant, main: IpAddr, validity: Time) {
        let room = self.flood_room(main);
        let mut aliases: Vec<_> = self
            .identity
            .addresses()
            .filter(|&address| address != main)
            .collect();
        aliases.sort_unstable();
        aliases.dedup();
        if still_due(&mut self.own.mid_rounds, !aliases.is_empty()) {
            self.flood(now, main, kind::MID, validity, Mid(aliases).encode(room));
        }
        // RFC 3626 cannot withdraw a network, but it can let one expire at once.
        let withdrawn: Vec<_> = self
            .own
            .withdrawn
            .iter()
            .map(|&(network, _)| network)
            .collect();
        self.own
            .withdrawn
            .retain_mut(|(_, rounds)| still_due(rounds, false) && *rounds > 0);
        for (mut networks, validity) in [
            (withdrawn, Time::SHORTEST),
            (self.own.networks.clone(), validity),
        ] {
            networks.retain(|network| Family::of(network.addr()) == Family::of(main));
            if !networks.is_empty() {
                self.flood(now, main, kind::HNA, validity, Hna(networks).encode(room));
            }
        }
    }

    fn flood_marker(&mut self, now: Instant, main: IpAddr, validity: Time) {
        if still_due(&mut self.own.marker_rounds, self.config.marker) {
            let marker = Marker {
                lists_all: self.lists_all(),
                transfers: self.transfers(),
                relays: self.config.willingness != WILL_NEVER,
                revision: self.own.revision,
                boot: self.own.boot,
            };
            let validity = if self.config.marker {
                validity
            } else {
                Time::SHORTEST
            };
            self.flood(now, main, kind::MARKER, validity, vec![marker.encode()]);
        }
    }

    /// The largest body of a flooded message.
    pub(super) fn flood_room(&self, main: IpAddr) -> usize {
        let datagram = self
            .identity
            .interfaces
            .iter()
            .map(datagram_room)
            .fold(LARGEST_FLOOD, usize::min);
        datagram - Packet::HEADER_SIZE - Header::size(Family::of(main))
    }

    fn flood(
        &mut self,
        now: Instant,
        main: IpAddr,
        kind: u8,
        validity: Time,
        bodies: Vec<Vec<u8>>,
    ) {
        for body in &bodies {
            let message = Message {
                header: self.own.header(main, kind, validity, u8::MAX),
                body,
            };
            self.outbox.floods.push(&[message]);
            self.topology.admit(now, main, usize::MAX);
            self.learn(now, &message, None);
        }
    }
}

/// Whether a message goes out this round: while it is `wanted`, and a few rounds after to revoke it.
fn still_due(rounds: &mut u8, wanted: bool) -> bool {
    let due = wanted || *rounds > 0;
    *rounds = if wanted {
        WITHDRAWAL_ROUNDS
    } else {
        rounds.saturating_sub(1)
    };
    due
}
