//! Topology transfer: neighbours compare digests, and fetch what they lack.
//!
//! It gives a new or restarted node the whole mesh in a round trip, joins the knowledge of two
//! partitions, and repairs floods that were lost. That is what makes slow TCs safe. It is
//! anti-entropy by hashed buckets, and mpolsr's own: RFC 3626 has only the periodic flood.

use std::collections::{BTreeMap, VecDeque};
use std::net::IpAddr;
use std::time::Duration;

use mpolsr_wire::olsr::{Beacon, Header, Hna, HostNames, Message, Mid, Tc, Time, Unicast, kind};
use mpolsr_wire::{Instant, Peer};

use super::local::Context;
use super::outbox::{Batch, Outbox};
use super::pacing::Urgency;
use super::topology::{Lease, Topology};
use crate::identity::datagram_room;
use crate::stats::{Count, Refusal};

/// Digests differ while a flood is under way, so they count only once ours has been still this
/// long. Chosen.
const SETTLED: Duration = Duration::from_millis(700);
/// The least time between two fetches on a quiet channel. Chosen.
const FETCH_GAP: Duration = Duration::from_millis(100);
/// Fetches that bring nothing back off to this: the neighbour is the one that is behind. Chosen.
const LONGEST_BACKOFF: Duration = Duration::from_secs(32);
/// Part of the wire format. Their 1,024 bytes fit the smallest MTU of IPv6.
const MAX_BUCKETS: usize = 256;
/// Neighbours that are answered at once. Chosen to bound memory.
const MAX_DELIVERIES: usize = 16;
/// An answer goes out at up to this many bytes a tick, so that no socket buffer overflows. Chosen.
const BURST_BYTES: usize = 4096;
const TICK: Duration = Duration::from_millis(5);
/// What has less time left is not passed on. Chosen.
const SHORTEST_LIFE: Duration = Duration::from_secs(1);
/// Part of the wire format: the unit of a transferred message's age, which takes the place of its
/// TTL and hop count.
const AGE_UNIT: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, Debug, Default)]
struct Backoff {
    until: Instant,
    span: Duration,
}

#[derive(Debug, Default)]
pub(super) struct Transfers {
    /// Neighbours to fetch from. Here and in `backoff` there are no more than there are links.
    wanted: VecDeque<Peer>,
    backoff: BTreeMap<Peer, Backoff>,
    fetch_at: Instant,
    /// The originators that each neighbour is still to be sent.
    deliveries: VecDeque<(Peer, Vec<IpAddr>)>,
    deliver_at: Instant,
    news: bool,
}

impl Transfers {
    pub fn deadline(&self) -> Instant {
        let fetch = self.wanted.front().map(|_| self.fetch_at);
        let delivery = self.deliveries.front().map(|_| self.deliver_at);
        fetch
            .into_iter()
            .chain(delivery)
            .fold(Instant::NEVER, Instant::min)
    }

    /// Whether a transfer has taught us something since the last call.
    pub fn take_news(&mut self) -> bool {
        std::mem::take(&mut self.news)
    }

    pub fn forget(&mut self, peer: Peer) {
        self.wanted.retain(|&wanted| wanted != peer);
        self.backoff.remove(&peer);
    }

    /// Has the topology fetched from a symmetric neighbour that runs mpolsr.
    pub fn want(&mut self, cx: &Context, peer: Peer) {
        if cx.config.transfers() && !self.wanted.contains(&peer) {
            self.wanted.push_back(peer);
            self.fetch_at = self.fetch_at.max(cx.now);
        }
    }

    /// Compares a neighbour's digest with ours, and says whether a fetch is worth its cost.
    pub fn compare(
        &mut self,
        cx: &Context,
        from: Peer,
        beacon: Beacon,
        topology: &Topology,
    ) -> bool {
        if beacon
            .digest
            .is_none_or(|digest| digest == topology.digest())
        {
            self.forget(from);
            return false;
        }
        let rested = self
            .backoff
            .get(&from)
            .is_none_or(|backoff| cx.now >= backoff.until);
        let settled = cx.now - topology.changed_at() >= SETTLED;
        // News is told once, and often is that two parts of the mesh have met.
        beacon.news && cx.allows(Urgency::Reachability)
            || settled && rested && cx.allows(Urgency::Upkeep)
    }

    /// Notes that a neighbour's transfer changed our topology.
    pub fn learnt_from(&mut self, peer: Peer) {
        self.backoff.remove(&peer);
        self.news = true;
    }

    pub fn receive_fetch(
        &mut self,
        cx: &mut Context,
        from: Peer,
        theirs: &[u32],
        topology: &Topology,
    ) {
        self.deliveries.retain(|&(peer, _)| peer != from);
        if self.deliveries.len() == MAX_DELIVERIES || theirs.len() > MAX_BUCKETS {
            return cx.refuse(Refusal::Queue, from.address);
        }
        self.deliveries
            .push_back((from, topology.differing(theirs)));
    }

    /// Sends the next fetch if it is due.
    pub fn fetch(&mut self, cx: &mut Context, topology: &Topology, outbox: &mut Outbox) {
        let now = cx.now;
        let Some(peer) = self.wanted.pop_front_if(|_| now >= self.fetch_at) else {
            return;
        };
        let Some(room) = room_to(cx, peer).filter(|_| cx.allows(Urgency::Reachability)) else {
            return;
        };
        let buckets = topology.buckets(topology.len().clamp(1, MAX_BUCKETS.min(room / 4)));
        outbox.unicast(cx, peer, Unicast::Fetch(buckets).encode(), Count::Fetches);
        self.fetch_at = now + FETCH_GAP;
        let backoff = self.backoff.entry(peer).or_default();
        backoff.span = (backoff.span * 2).clamp(FETCH_GAP * 2, LONGEST_BACKOFF);
        backoff.until = now + backoff.span;
    }

    /// Sends the next burst of an answer if it is due. Neighbours take turns.
    pub fn deliver(
        &mut self,
        cx: &mut Context,
        main: IpAddr,
        topology: &Topology,
        outbox: &mut Outbox,
    ) {
        let next = self.deliveries.pop_front_if(|_| cx.now >= self.deliver_at);
        let Some((peer, mut nodes)) = next else {
            return;
        };
        self.deliver_at = cx.now + TICK;
        // What is left out is fetched later, or comes with the next floods.
        let Some(room) = room_to(cx, peer).filter(|_| cx.allows(Urgency::Reachability)) else {
            return;
        };
        let mut batch = Batch::default();
        while batch.size() < BURST_BYTES
            && let Some(node) = nodes.pop()
        {
            write_record(cx, topology, node, cx.flood_room(main), &mut batch);
        }
        for messages in batch.runs(room) {
            outbox.unicast(
                cx,
                peer,
                Unicast::Transfer(messages).encode(),
                Count::Transfers,
            );
        }
        if !nodes.is_empty() {
            self.deliveries.push_back((peer, nodes));
        }
    }
}

/// How long ago a transferred message was flooded.
pub(super) fn age(header: &Header) -> Duration {
    AGE_UNIT * u16::from_be_bytes([header.ttl, header.hops]).into()
}

/// What a unicast holds after the control byte and its own first byte.
fn room_to(cx: &Context, peer: Peer) -> Option<usize> {
    Some(datagram_room(cx.identity.interface(peer.interface)?) - 2)
}

/// Writes what is stored of a node as the round of messages that would have told it.
fn write_record(cx: &Context, topology: &Topology, node: IpAddr, room: usize, batch: &mut Batch) {
    let now = cx.now;
    let Some(origin) = topology.get(node) else {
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
    let tc_kind = cx.config.dialect.tc_kind();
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
    if let Some((name, until)) = &origin.name {
        let names = HostNames(vec![(node, name.clone())]);
        write(kind::NAMES, version.ansn, *until, vec![names.encode()]);
    }
    if let Some((groups, until)) = &origin.groups {
        write(
            kind::GROUPS,
            version.ansn,
            *until,
            vec![groups.encode(room)],
        );
    }
    if let Some((marker, lease)) = origin.marker {
        let mut body = marker.encode();
        origin.offers.add_to(&mut body);
        if let Some(metrics) = &origin.metrics {
            metrics.append_to(&mut body, room);
        }
        write(kind::MARKER, version.ansn, lease.until, vec![body]);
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
