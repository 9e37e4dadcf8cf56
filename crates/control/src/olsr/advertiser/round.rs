//! The round of messages that this node floods, RFC 3626 sections 5.2, 9.3 and 12.3.

use std::net::IpAddr;
use std::time::Duration;

use mpolsr_wire::LinkMetrics;
use mpolsr_wire::olsr::{
    Family, Header, Hna, Marker, Message, MetricList, Mid, Quality, Tc, Time, kind,
};

use super::presence::NAME_VALIDITY;
use super::{Advertiser, WITHDRAWAL_ROUNDS};
use crate::identity::is_link_local;
use crate::olsr::local::Context;
use crate::olsr::neighborhood::{Neighborhood, WILL_NEVER};
use crate::stats::Count;
use crate::{Advertise, Config};

/// Rounds after a change that carry all networks, however many and however close together. Chosen:
/// the triggered TC and its early repeat.
const EAGER_ROUNDS: u8 = 2;
/// A list up to this long goes out in every round. Chosen.
const FEW_NETWORKS: usize = 32;

/// Messages of ours that are to be flooded, in order.
pub struct Round {
    main: IpAddr,
    validity: Time,
    /// The largest body.
    room: usize,
    messages: Vec<(Header, Vec<u8>)>,
}

impl Round {
    fn new(cx: &Context, main: IpAddr, validity: Duration) -> Self {
        Self {
            main,
            validity: Time::at_least(validity),
            room: cx.flood_room(main),
            messages: Vec::new(),
        }
    }

    pub fn messages(&self) -> impl Iterator<Item = Message<'_>> {
        let messages = self.messages.iter();
        messages.map(|&(header, ref body)| Message { header, body })
    }
}

impl Advertiser {
    /// MID, HNA, name, groups, marker and TC, in that order. tshark 4.0 misreads an IPv6 packet that ends in a
    /// message of unknown type, so the marker is not last.
    ///
    /// They hold for three times the `longest_gap` between rounds, as TOP_HOLD_TIME does.
    pub fn round(
        &mut self,
        cx: &mut Context,
        main: IpAddr,
        neighborhood: &Neighborhood,
        longest_gap: Duration,
    ) -> Round {
        let mut round = Round::new(cx, main, cx.config.tc_validity.max(longest_gap * 3));
        let neighbors = advertised_neighbors(cx, neighborhood);
        if self.altered {
            self.eager_rounds = EAGER_ROUNDS;
        }
        let metrics = |&(node, _): &(IpAddr, _)| neighborhood.metrics_to(node);
        let metrics: Vec<_> = neighbors.iter().map(metrics).collect();
        let changed = neighbors != self.neighbors || metrics != self.metrics;
        if std::mem::take(&mut self.altered) || changed {
            self.ansn = self.ansn.wrapping_add(1);
            (self.neighbors, self.metrics) = (neighbors, metrics);
        }
        if !self.neighbors.is_empty() {
            self.listed_until = cx.now + round.validity.duration();
        }
        if !neighborhood.is_isolated() {
            if self.announcements_due(cx) {
                self.add_aliases(cx, &mut round);
                self.add_networks(&mut round);
            }
            self.add_presence(cx, &mut round);
            self.add_marker(cx.config, &mut round);
        }
        if cx.now < self.listed_until {
            self.add_tc(cx, &mut round);
        }
        round
    }

    /// An empty TC, which makes olsrd forget us.
    pub fn last_round(&mut self, cx: &mut Context, main: IpAddr) -> Round {
        self.ansn = self.ansn.wrapping_add(1);
        self.neighbors.clear();
        let mut round = Round::new(cx, main, cx.config.tc_interval);
        self.add_tc(cx, &mut round);
        round
    }

    /// A long list of networks does not go out again with every triggered TC.
    fn announcements_due(&mut self, cx: &Context) -> bool {
        let due = still_due(&mut self.eager_rounds, false)
            || self.networks.len() <= FEW_NETWORKS
            || cx.now - self.announced_at >= cx.config.tc_interval / 2;
        if due {
            self.announced_at = cx.now;
        }
        due
    }

    fn add_aliases(&mut self, cx: &Context, round: &mut Round) {
        let addresses = cx.identity.addresses();
        let is_alias = |&address: &IpAddr| address != round.main && !is_link_local(address);
        let mut aliases: Vec<_> = addresses.filter(is_alias).collect();
        aliases.sort_unstable();
        aliases.dedup();
        if still_due(&mut self.mid_rounds, !aliases.is_empty()) {
            self.add(
                round,
                kind::MID,
                round.validity,
                Mid(aliases).encode(round.room),
            );
        }
    }

    /// RFC 3626 cannot withdraw a network, but it can let one expire at once.
    fn add_networks(&mut self, round: &mut Round) {
        let withdrawn: Vec<_> = self.withdrawn.iter().map(|&(network, _)| network).collect();
        self.withdrawn
            .retain_mut(|(_, rounds)| still_due(rounds, false) && *rounds > 0);
        for (mut networks, validity) in [
            (withdrawn, Time::SHORTEST),
            (self.networks.clone(), round.validity),
        ] {
            networks.retain(|network| Family::of(network.addr()) == Family::of(round.main));
            if !networks.is_empty() {
                self.add(round, kind::HNA, validity, Hna(networks).encode(round.room));
            }
        }
    }

    fn add_presence(&mut self, cx: &Context, round: &mut Round) {
        if let Some(names) = self.presence.take_names(cx.now, round.main) {
            let validity = Time::at_least(NAME_VALIDITY.max(round.validity.duration()));
            self.add(round, kind::NAMES, validity, vec![names.encode()]);
        }
        if let Some(groups) = self.presence.take_groups() {
            let body = groups.encode(round.room);
            self.add(round, kind::GROUPS, round.validity, vec![body]);
        }
    }

    fn add_marker(&mut self, config: &Config, round: &mut Round) {
        if still_due(&mut self.marker_rounds, config.marker) {
            let marker = Marker {
                lists_all: !config.hides_leaves(),
                transfers: config.transfers(),
                relays: config.willingness != WILL_NEVER,
                revision: self.revision,
                boot: self.boot,
            };
            let validity = match config.marker {
                true => round.validity,
                false => Time::SHORTEST,
            };
            let mut body = marker.encode();
            self.presence.offers().add_to(&mut body);
            if self.metrics.iter().any(|&it| it != LinkMetrics::default()) {
                let (ansn, links) = (self.ansn, self.metrics.clone());
                MetricList { ansn, links }.append_to(&mut body, round.room);
            }
            self.add(round, kind::MARKER, validity, vec![body]);
        }
    }

    fn add_tc(&mut self, cx: &mut Context, round: &mut Round) {
        let kind = cx.config.dialect.tc_kind();
        let tc = Tc {
            ansn: self.ansn,
            complete: true,
            neighbors: self.neighbors.clone(),
        };
        self.add(round, kind, round.validity, tc.encode(kind, round.room));
        cx.stats.count(Count::Tcs);
    }

    fn add(&mut self, round: &mut Round, kind: u8, validity: Time, bodies: Vec<Vec<u8>>) {
        for body in bodies {
            let header = self.header(round.main, kind, validity, u8::MAX);
            round.messages.push((header, body));
        }
    }
}

/// The MPR selectors, and more by the TC_REDUNDANCY of section 15.1.
fn advertised_neighbors(cx: &Context, neighborhood: &Neighborhood) -> Vec<(IpAddr, Quality)> {
    let mut neighbors = neighborhood.usable();
    neighbors.retain(|&(node, _)| {
        let neighbor = neighborhood.symmetric(node);
        !cx.config.hides_leaves()
            || neighbor.is_some_and(|neighbor| neighbor.selects_us(cx.now))
            || cx.config.advertise == Advertise::Mprs && neighborhood.is_mpr(node)
    });
    neighbors
}

/// Whether a message goes out this round: while it is `wanted`, and a few rounds after to revoke it.
pub(super) fn still_due(rounds: &mut u8, wanted: bool) -> bool {
    let due = wanted || *rounds > 0;
    *rounds = if wanted {
        WITHDRAWAL_ROUNDS
    } else {
        rounds.saturating_sub(1)
    };
    due
}
