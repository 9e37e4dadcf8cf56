//! All that is known of one originator: its links, interfaces, networks, name and groups.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use ipnet::IpNet;
use mpolsr_wire::olsr::{Groups, HostName, HostNames, Marker, MetricList, Offers, Tc};
use mpolsr_wire::{Instant, LinkMetrics};

use super::duplicates::{Duplicates, HOLD};
use super::version::{Arrival, Order, Version};
use crate::olsr::boot::{Boots, Sighting};
use crate::olsr::edges::{Edge, Edges};

/// How long the other parts of a split TC are waited for, as in olsrd.
const SPLIT_GRACE: Duration = Duration::from_secs(2);
/// The parts of a MID arrive within this time. Chosen: only some 75 IPv6 interfaces need two.
const MID_PARTS: Duration = Duration::from_millis(400);
/// How long a node that said farewell is remembered, against its own late TCs. Chosen: as
/// long as the duplicate set allows for any message to be under way.
const FAREWELL_HOLD: Duration = HOLD;

/// When something was last announced, and until when it holds.
#[derive(Clone, Copy, Debug)]
pub struct Lease {
    pub renewed: Instant,
    pub until: Instant,
    /// Whether it came in the round that is under way. Relays may hold parts of a round back for
    /// seconds, so only the order tells: a marker ends the announcements, and a TC the round.
    is_fresh: bool,
}

impl From<Arrival> for Lease {
    fn from(arrival: Arrival) -> Self {
        Self {
            renewed: arrival.now,
            until: arrival.until,
            is_fresh: true,
        }
    }
}

/// What a message did to the record.
#[derive(Clone, Copy, Debug, Default)]
pub struct Outcome {
    pub changed: bool,
    pub stale: bool,
    pub overflowed: bool,
    /// The originator is new, or has restarted.
    pub newcomer: bool,
    pub twin: bool,
}

#[derive(Debug, Default)]
pub struct Origin {
    pub(super) duplicates: Duplicates,
    pub version: Option<Version>,
    pub edges: Edges,
    pub marker: Option<(Marker, Lease)>,
    /// As its last marker had them.
    pub metrics: Option<MetricList>,
    pub offers: Offers,
    pub aliases: BTreeMap<IpAddr, Lease>,
    pub networks: BTreeMap<IpNet, Lease>,
    /// Each with the time until which it holds. They last no longer than the rest of the record.
    pub name: Option<(HostName, Instant)>,
    pub groups: Option<(Groups, Instant)>,
    /// The record goes when it is empty and this has passed.
    pub(super) keep_until: Instant,
    /// Its share of the topology's digest.
    pub(super) digest: u32,
    boots: Boots,
}

impl Origin {
    pub fn marker(&self) -> Option<&Marker> {
        self.marker.as_ref().map(|(marker, _)| marker)
    }

    /// Whether it fetches topology, and so does not depend on periodic TCs.
    pub fn fetches(&self) -> bool {
        self.marker().is_some_and(|marker| marker.transfers)
    }

    /// When we learnt its present ANSN.
    pub fn tc_changed_at(&self) -> Option<Instant> {
        self.version.map(|version| version.changed_at)
    }

    /// Whether there is more to it than duplicate records.
    pub fn is_known(&self) -> bool {
        self.version.is_some() || self.marker.is_some() || self.announcements() > 0
    }

    pub fn announcements(&self) -> usize {
        self.aliases.len() + self.networks.len()
    }

    /// The edges of the latest TC, without those that wait for the rest of a split one.
    pub fn current_edges(&self) -> impl Iterator<Item = &Edge> {
        let ansn = self.version.map(|version| version.ansn);
        self.edges
            .all()
            .iter()
            .filter(move |edge| Some(edge.ansn) == ansn)
    }

    /// What it says of its link to `node`. That counts only beside the whole TC that it belongs to.
    pub fn metrics_to(&self, node: IpAddr) -> Option<LinkMetrics> {
        let MetricList { ansn, links } = self.metrics.as_ref()?;
        let fits = *ansn == self.version?.ansn && links.len() == self.edges.all().len();
        Some(links[self.edges.position(node).ok().filter(|_| fits)?])
    }

    /// Takes a TC, section 9.5. `partial` says that other parts of it may follow.
    pub fn take_tc(
        &mut self,
        arrival: Arrival,
        sequence: u16,
        tc: &Tc,
        partial: bool,
        max_edges: usize,
    ) -> Outcome {
        let Arrival {
            now,
            until,
            age,
            mut room,
        } = arrival;
        let marked = self.marker.is_some();
        let order = Version::admit(&mut self.version, arrival, sequence, tc.ansn, marked);
        let mut outcome = Outcome {
            stale: order == Order::Stale,
            changed: !matches!(order, Order::Stale | Order::Same),
            newcomer: order == Order::Unrelated,
            ..Outcome::default()
        };
        if outcome.stale {
            return outcome;
        }
        // The marker of a new run, if it has one, came just before this TC.
        self.marker
            .take_if(|(_, lease)| !std::mem::take(&mut lease.is_fresh) && outcome.newcomer);
        // What a neighbour had stored is no news about a link, whenever it reaches us.
        let since = if age.is_some() { Instant::ZERO } else { now };
        let outgoing = self.edges.all().len() - self.current_edges().count();
        room += outgoing;
        for &(to, quality) in &tc.neighbors {
            let before = self.edges.all().len();
            let edge = Edge {
                to,
                quality,
                ansn: tc.ansn,
                since,
                until,
            };
            match self
                .edges
                .put(edge, room > 0 && before < max_edges + outgoing)
            {
                Some(changed) => outcome.changed |= changed,
                None => outcome.overflowed = true,
            }
            room -= self.edges.all().len() - before;
        }
        if order != Order::Same || tc.complete {
            outcome.changed |= self.edges.retain(|edge| {
                if edge.ansn != tc.ansn {
                    edge.until = edge.until.min(now + SPLIT_GRACE);
                }
                edge.ansn == tc.ansn || partial
            });
        }
        if tc.complete && tc.neighbors.is_empty() {
            self.take_farewell(now);
        }
        outcome
    }

    fn take_farewell(&mut self, now: Instant) {
        self.aliases.clear();
        self.networks.clear();
        self.groups = None;
        let marker_until = self.marker.as_mut().map(|(_, lease)| &mut lease.until);
        for until in self
            .version
            .as_mut()
            .map(|version| &mut version.until)
            .into_iter()
            .chain(marker_until)
        {
            *until = (*until).min(now + FAREWELL_HOLD);
        }
    }

    /// A MID lists all interfaces, as olsrd reads it; entries of the same round are its other parts.
    pub fn take_aliases(&mut self, arrival: Arrival, aliases: &[IpAddr]) -> Outcome {
        let mut outcome = renew(&mut self.aliases, arrival, aliases);
        let before = self.aliases.len();
        (self.aliases).retain(|_, lease| arrival.now - lease.renewed < MID_PARTS);
        outcome.changed |= self.aliases.len() != before;
        outcome
    }

    pub fn take_networks(&mut self, arrival: Arrival, networks: &[IpNet]) -> Outcome {
        renew(&mut self.networks, arrival, networks)
    }

    pub fn may_have_twin(&self, now: Instant, is_neighbor: bool) -> bool {
        self.boots.may_be_two(now, is_neighbor)
    }

    /// Of the names that `node` gives, that of its main address, or else of another of its own. The
    /// plugin lists them in the reverse order of its configuration.
    pub fn take_names(&mut self, arrival: Arrival, node: IpAddr, names: HostNames) -> Outcome {
        let is_own = |(at, _): &(IpAddr, _)| *at == node || self.aliases.contains_key(at);
        let own = names.0.into_iter().filter(is_own);
        let name = own.max_by_key(|&(at, _)| at == node).map(|(_, name)| name);
        replace(&mut self.name, name, arrival)
    }

    pub fn take_groups(&mut self, arrival: Arrival, groups: Groups) -> Outcome {
        replace(&mut self.groups, Some(groups), arrival)
    }

    /// The marker follows a round's MID and HNA. After a withdrawal or restart, what they left out
    /// is gone, if `all_agree` on that. olsrd keeps it, and packets would loop between it and us.
    pub fn take_marker(
        &mut self,
        arrival: Arrival,
        marker: Marker,
        (metrics, offers): (Option<MetricList>, Offers),
        all_agree: bool,
    ) -> Outcome {
        let twin =
            self.boots.see(arrival.now, marker.boot) == Sighting::Twin && arrival.age.is_none();
        let before = self
            .marker
            .replace((marker, arrival.into()))
            .map(|(marker, _)| marker);
        let prunes = all_agree
            && before.is_none_or(|before| {
                (before.boot, before.revision) != (marker.boot, marker.revision)
            });
        let stays = |lease: &mut Lease| std::mem::take(&mut lease.is_fresh) || !prunes;
        self.aliases.retain(|_, lease| stays(lease));
        self.networks.retain(|_, lease| stays(lease));
        let metrics_before = std::mem::replace(&mut self.metrics, metrics);
        let offers_before = std::mem::replace(&mut self.offers, offers);
        Outcome {
            changed: before != Some(marker)
                || metrics_before != self.metrics
                || offers_before != offers,
            twin,
            ..Outcome::default()
        }
    }

    /// Drops what has expired, and says whether there was any.
    pub fn expire(&mut self, now: Instant) -> bool {
        let before = self.announcements();
        self.aliases.retain(|_, lease| lease.until > now);
        self.networks.retain(|_, lease| lease.until > now);
        let version = self
            .version
            .take_if(|version| version.until <= now)
            .is_some();
        let marker = self
            .marker
            .take_if(|(_, lease)| lease.until <= now)
            .is_some();
        let name = self.name.take_if(|(_, until)| *until <= now).is_some();
        let groups = self.groups.take_if(|(_, until)| *until <= now).is_some();
        self.edges.retain(|edge| edge.until > now && !version)
            || name
            || groups
            || version
            || marker
            || before != self.announcements()
    }

    /// When the next part of the record expires.
    pub fn expiry(&self) -> Instant {
        if !self.is_known() {
            return self.keep_until;
        }
        let leases = self.aliases.values().chain(self.networks.values());
        (leases.map(|lease| lease.until))
            .chain(self.version.map(|version| version.until))
            .chain(self.marker.map(|(_, lease)| lease.until))
            .chain(self.name.as_ref().map(|&(_, until)| until))
            .chain(self.groups.as_ref().map(|&(_, until)| until))
            .fold(self.edges.expiry(), Instant::min)
    }
}

fn replace<T: PartialEq>(
    place: &mut Option<(T, Instant)>,
    new: Option<T>,
    arrival: Arrival,
) -> Outcome {
    let changed = place.as_ref().map(|(old, _)| old) != new.as_ref();
    *place = new.map(|new| (new, arrival.until));
    Outcome {
        changed,
        ..Outcome::default()
    }
}

fn renew<K: Copy + Ord>(leases: &mut BTreeMap<K, Lease>, arrival: Arrival, keys: &[K]) -> Outcome {
    let (before, mut overflowed) = (leases.len(), false);
    for key in keys {
        if leases.len() - before < arrival.room || leases.contains_key(key) {
            leases.insert(*key, arrival.into());
        } else {
            overflowed = true;
        }
    }
    Outcome {
        changed: leases.len() != before,
        overflowed,
        ..Outcome::default()
    }
}
