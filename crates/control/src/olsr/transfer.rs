//! Topology transfer: neighbours compare digests, and fetch what they lack.
//!
//! It gives a new or restarted node the whole mesh in a round trip, joins the knowledge of two
//! partitions, and repairs floods that were lost. That is what makes slow TCs safe.

use std::collections::{BTreeMap, VecDeque};
use std::net::IpAddr;
use std::time::Duration;

use mpolsr_wire::olsr::{
    Beacon, Error, Family, Header, Hna, Message, Messages, Mid, Tc, Time, Unicast, kind,
};
use mpolsr_wire::{Instant, Peer};

use super::origin::Lease;
use super::outbox::Batch;
use super::{Olsr, digest};
use crate::identity::{datagram_room, is_unicast};
use crate::stats::{Count, Refusal};

/// Digests differ while a flood is under way, so they count only once ours has been still this long.
const SETTLED: Duration = Duration::from_millis(700);
/// The least time between two fetches on a quiet channel.
const FETCH_GAP: Duration = Duration::from_millis(100);
/// Fetches that bring nothing back off to this: the neighbour is the one that is behind.
const LONGEST_BACKOFF: Duration = Duration::from_secs(32);
const MAX_BUCKETS: usize = 256;
const MAX_DELIVERIES: usize = 16;
/// An answer goes out at up to this many bytes a tick, so that no socket buffer overflows.
const BURST_BYTES: usize = 4096;
const TICK: Duration = Duration::from_millis(5);
/// What has less time left is not passed on.
const SHORTEST_LIFE: Duration = Duration::from_secs(1);
/// The unit of a transferred message's age, which takes the place of its TTL and hop count.
const AGE_UNIT: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, Debug, Default)]
struct Backoff {
    until: Instant,
    span: Duration,
}

#[derive(Debug, Default)]
pub(super) struct Sync {
    /// Neighbours to fetch from; no more than there are links.
    wanted: VecDeque<Peer>,
    backoff: BTreeMap<Peer, Backoff>,
    fetch_at: Instant,
    /// The originators that each neighbour is still to be sent.
    deliveries: VecDeque<(Peer, Vec<IpAddr>)>,
    deliver_at: Instant,
    /// A transfer taught us something since the last HELLO.
    pub news: bool,
}

impl Sync {
    pub fn deadline(&self) -> Instant {
        let fetch = self
            .wanted
            .front()
            .map_or(Instant::NEVER, |_| self.fetch_at);
        fetch.min(
            self.deliveries
                .front()
                .map_or(Instant::NEVER, |_| self.deliver_at),
        )
    }

    pub fn forget(&mut self, peer: Peer) {
        self.wanted.retain(|&wanted| wanted != peer);
        self.backoff.remove(&peer);
    }
}

impl Olsr {
    pub(super) fn transfers(&self) -> bool {
        self.config.topology_transfer && self.config.marker
    }

    pub(super) fn want_topology(&mut self, now: Instant, peer: Peer) {
        let offers = self
            .near
            .links
            .get(&peer)
            .is_some_and(|link| link.mpolsr && link.standing.is_symmetric());
        if self.transfers() && offers && !self.sync.wanted.contains(&peer) {
            self.sync.wanted.push_back(peer);
            self.sync.fetch_at = self.sync.fetch_at.max(now);
        }
    }

    pub(super) fn compare_topology(&mut self, now: Instant, from: Peer, beacon: Beacon) {
        if beacon
            .digest
            .is_none_or(|digest| digest == self.topology.digest)
        {
            return self.sync.forget(from);
        }
        let rested = self
            .sync
            .backoff
            .get(&from)
            .is_none_or(|backoff| now >= backoff.until);
        let settled = now - self.topology.changed_at >= SETTLED;
        if beacon.news && !self.pacing.is_busy() || settled && rested {
            self.want_topology(now, from);
        }
    }

    pub(super) fn run_transfers(&mut self, now: Instant, main: IpAddr) {
        if now >= self.sync.fetch_at
            && let Some(peer) = self.sync.wanted.pop_front()
        {
            self.fetch(now, peer);
        }
        if now >= self.sync.deliver_at
            && let Some((peer, mut nodes)) = self.sync.deliveries.pop_front()
        {
            self.deliver(now, peer, main, &mut nodes);
            self.sync.deliver_at = now + TICK;
            if !nodes.is_empty() {
                self.sync.deliveries.push_back((peer, nodes));
            }
        }
    }

    fn room_to(&self, peer: Peer) -> Option<usize> {
        Some(datagram_room(self.identity.interface(peer.interface)?) - 2)
    }

    fn fetch(&mut self, now: Instant, peer: Peer) {
        let Some(room) = self.room_to(peer) else {
            return;
        };
        let buckets = digest::buckets(
            &self.topology,
            self.topology.len().clamp(1, MAX_BUCKETS.min(room / 4)),
        );
        self.send(now, peer, &Unicast::Fetch(buckets), Count::Fetches);
        self.sync.fetch_at = now + FETCH_GAP.mul_f64(self.pacing.stretch());
        let backoff = self.sync.backoff.entry(peer).or_default();
        backoff.span = (backoff.span * 2).clamp(FETCH_GAP * 2, LONGEST_BACKOFF);
        backoff.until = now + backoff.span;
    }

    pub(super) fn receive_fetch(&mut self, now: Instant, from: Peer, theirs: &[u32]) {
        self.sync.deliveries.retain(|&(peer, _)| peer != from);
        if self.sync.deliveries.len() == MAX_DELIVERIES || theirs.len() > MAX_BUCKETS {
            return self.stats.refuse(now, Refusal::Queue, from.address);
        }
        let ours = digest::buckets(&self.topology, theirs.len());
        let differs = |&node: &IpAddr| {
            let bucket = digest::bucket_of(node, theirs.len());
            ours[bucket] != theirs[bucket]
        };
        let mut nodes: Vec<_> = self
            .topology
            .known()
            .map(|(node, _)| node)
            .filter(differs)
            .collect();
        nodes.sort_unstable();
        self.sync.deliveries.push_back((from, nodes));
    }

    fn deliver(&mut self, now: Instant, peer: Peer, main: IpAddr, nodes: &mut Vec<IpAddr>) {
        let Some(room) = self.room_to(peer) else {
            return nodes.clear();
        };
        let mut batch = Batch::default();
        while batch.size() < BURST_BYTES
            && let Some(node) = nodes.pop()
        {
            self.write_record(now, node, self.flood_room(main), &mut batch);
        }
        for messages in batch.runs(room) {
            self.send(now, peer, &Unicast::Transfer(messages), Count::Transfers);
        }
    }

    /// Writes what is stored of a node as the round of messages that would have told it.
    fn write_record(&self, now: Instant, node: IpAddr, room: usize, batch: &mut Batch) {
        let Some(origin) = self.topology.get(node) else {
            return;
        };
        let Some(version) = origin
            .version
            .filter(|version| version.until - now >= SHORTEST_LIFE)
        else {
            return;
        };
        let age = (now - version.flooded_at).as_millis() / AGE_UNIT.as_millis();
        let [ttl, hops] = u16::try_from(age).unwrap_or(u16::MAX).to_be_bytes();
        let mut write = |kind, sequence, until: Instant, bodies: Vec<Vec<u8>>| {
            let header = Header {
                kind,
                validity: Time::at_most(until - now),
                originator: node,
                ttl,
                hops,
                sequence,
            };
            bodies
                .iter()
                .for_each(|body| batch.push(&[Message { header, body }]));
        };
        let tc_kind = self.config.dialect.tc_kind();
        let neighbors = origin
            .current_edges()
            .map(|edge| (edge.to, edge.quality))
            .collect();
        let tc = Tc {
            ansn: version.ansn,
            complete: true,
            neighbors,
        };
        write(
            tc_kind,
            version.sequence,
            version.until,
            tc.encode(tc_kind, room),
        );
        // The others carry the ANSN in place of a sequence number, which ties them to that TC.
        if let Some((aliases, until)) = lasting(now, &origin.aliases) {
            write(kind::MID, version.ansn, until, Mid(aliases).encode(room));
        }
        if let Some((networks, until)) = lasting(now, &origin.networks) {
            write(kind::HNA, version.ansn, until, Hna(networks).encode(room));
        }
        if let Some((marker, lease)) = origin.marker {
            write(
                kind::MARKER,
                version.ansn,
                lease.until,
                vec![marker.encode()],
            );
        }
    }

    pub(super) fn receive_transfer(
        &mut self,
        now: Instant,
        from: Peer,
        messages: &[u8],
    ) -> Result<(), Error> {
        let before = self.topology.digest;
        for message in Messages::new(messages, Family::of(from.address)) {
            let message = message?;
            let Header {
                originator: node,
                ttl,
                hops,
                ..
            } = message.header;
            if !is_unicast(node) || self.identity.is_own(node) {
                continue;
            }
            let Some(origin) = self.topology.admit(now, node, self.config.limits.nodes) else {
                self.stats.refuse(now, Refusal::Nodes, node);
                continue;
            };
            let belongs = origin
                .version
                .is_some_and(|version| version.ansn == message.header.sequence);
            if belongs || message.header.kind == self.config.dialect.tc_kind() {
                self.learn(
                    now,
                    &message,
                    Some(AGE_UNIT * u16::from_be_bytes([ttl, hops]).into()),
                );
            }
        }
        if self.topology.digest != before {
            self.sync.backoff.remove(&from);
            (self.sync.news, self.own.hello_outdated) = (true, true);
            self.pacing.check_hello(now, &self.config);
        }
        Ok(())
    }
}

/// The entries that are worth passing on, and when the first of them expires.
fn lasting<K: Copy>(now: Instant, leases: &BTreeMap<K, Lease>) -> Option<(Vec<K>, Instant)> {
    let lasting = leases
        .iter()
        .filter(|(_, lease)| lease.until - now >= SHORTEST_LIFE);
    let until = lasting.clone().map(|(_, lease)| lease.until).min()?;
    Some((lasting.map(|(&key, _)| key).collect(), until))
}
