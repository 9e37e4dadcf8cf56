//! The round of messages that this node floods, RFC 3626 sections 5.2, 9.3 and 12.3.

use std::net::IpAddr;

use mpolsr_wire::Instant;
use mpolsr_wire::olsr::{
    Family, Header, Hna, Marker, Message, Mid, Packet, Quality, Tc, Time, kind,
};

use super::Olsr;
use super::neighborhood::WILL_NEVER;
use crate::identity::datagram_room;
use crate::stats::Count;
use crate::{Advertise, Dialect};

/// A flooded message is never split on its way, so it must fit the smallest MTU of IPv6.
const LARGEST_FLOOD: usize = 1152;
/// Rounds in which a withdrawal is repeated.
pub(super) const WITHDRAWAL_ROUNDS: u8 = 3;

/// Rounds after a change that carry all networks, however many and however close together.
const EAGER_ROUNDS: u8 = 2;
const FEW_NETWORKS: usize = 32;

impl Olsr {
    /// MID, HNA, marker and TC, in that order. tshark 4.0 misreads an IPv6 packet that ends in a
    /// message of unknown type, so the marker is not last.
    pub(super) fn originate_round(&mut self, now: Instant, main: IpAddr) {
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

    pub(super) fn flood_tc(&mut self, now: Instant, main: IpAddr, validity: Time) {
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
