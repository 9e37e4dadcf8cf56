//! Takes in flooded and transferred messages, RFC 3626 sections 5.4, 9.5 and 12.5.

use std::net::IpAddr;
use std::time::Duration;

use mpolsr_wire::multicast::Scope;
use mpolsr_wire::olsr::{
    Error, Groups, Header, Hna, HostNames, Marker, Message, MetricList, Mid, Offers, Tc, kind,
};
use mpolsr_wire::{Instant, InterfaceId};

use super::Topology;
use super::duplicates::Verdict;
use super::origin::{Origin, Outcome};
use super::version::Arrival;
use crate::identity::{is_link_local, is_routable, is_unicast};
use crate::olsr::local::Context;
use crate::stats::Refusal;

/// A TC of RFC 3626 does not say that it was split, but one this large may have been. Chosen:
/// somewhat less than a packet holds.
const LIKELY_SPLIT: usize = 1000;

impl Topology {
    /// Looks a flooded message up in the duplicate set, and admits its originator. `relay` is
    /// whether it is ours to forward. `None` if a table is full.
    pub fn admit_flood(
        &mut self,
        cx: &mut Context,
        header: &Header,
        interface: InterfaceId,
        relay: bool,
    ) -> Option<Verdict> {
        let origin = self.admit(cx.now, header.originator, cx.config.limits.nodes);
        let verdict = origin.ok_or(Refusal::Nodes).and_then(|origin| {
            let verdict = origin
                .duplicates
                .see(cx.now, header.sequence, interface, relay);
            verdict.ok_or(Refusal::MessageRate)
        });
        verdict
            .inspect_err(|&reason| cx.refuse(reason, header.originator))
            .ok()
    }

    /// Admits the originator of a transferred message, and says whether the message is to be
    /// learnt: a TC is, and another if it bears the ANSN of the TC that we have.
    pub fn admit_transferred(&mut self, cx: &mut Context, header: &Header) -> bool {
        let Some(origin) = self.admit(cx.now, header.originator, cx.config.limits.nodes) else {
            cx.refuse(Refusal::Nodes, header.originator);
            return false;
        };
        let ansn = origin.version.map(|version| version.ansn);
        ansn == Some(header.sequence) || header.kind == cx.config.dialect.tc_kind()
    }

    /// No limit keeps this node out.
    pub fn admit_self(&mut self, now: Instant, main: IpAddr) {
        self.admit(now, main, usize::MAX);
    }

    /// Stores a message of an admitted originator. `age` is given for a transferred one.
    pub fn learn(&mut self, cx: &mut Context, message: &Message, age: Option<Duration>) -> Outcome {
        let (now, node) = (cx.now, message.header.originator);
        let is_tc = message.header.kind == cx.config.dialect.tc_kind();
        let limits = &cx.config.limits;
        let room = match is_tc {
            _ if cx.identity.main == Some(node) => usize::MAX / 2,
            true => limits.links.saturating_sub(self.links),
            false => limits.announcements.saturating_sub(self.announcements),
        };
        let arrival = Arrival {
            now,
            until: now + message.header.validity.duration(),
            age,
            room,
        };
        let outcome = self.store(cx, arrival, message).unwrap_or_else(|error| {
            cx.stats
                .refuse(now, Refusal::Malformed, format_args!("{node}: {error}"));
            Outcome::default()
        });
        if outcome.stale && age.is_none() {
            cx.refuse(Refusal::Stale, node);
        }
        if outcome.overflowed {
            cx.refuse(
                if is_tc {
                    Refusal::Links
                } else {
                    Refusal::Announcements
                },
                node,
            );
        }
        if outcome.twin {
            cx.stats.duplicate(now, node);
        }
        self.generation += u64::from(outcome.changed);
        outcome
    }

    fn store(
        &mut self,
        cx: &mut Context,
        arrival: Arrival,
        message: &Message,
    ) -> Result<Outcome, Error> {
        let Header {
            originator: node,
            sequence,
            ..
        } = message.header;
        let now = arrival.now;
        Ok(match message.header.kind {
            kind if kind == cx.config.dialect.tc_kind() => {
                let mut tc = Tc::decode(message)?;
                sift(
                    cx,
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
                let most = cx.config.limits.neighbors;
                self.update(now, node, |origin| {
                    origin.take_tc(arrival, sequence, &tc, partial, most)
                })
            }
            kind::MID => {
                let Mid(mut aliases) = Mid::decode(message)?;
                sift(cx, node, Refusal::BadAddress, &mut aliases, |&alias| {
                    is_unicast(alias)
                });
                drop_own_addresses(cx, node, &mut aliases);
                self.update(now, node, |origin| origin.take_aliases(arrival, &aliases))
            }
            kind::HNA => {
                let Hna(mut networks) = Hna::decode(message)?;
                sift(cx, node, Refusal::BadPrefix, &mut networks, |&network| {
                    is_routable(network)
                });
                self.update(now, node, |origin| origin.take_networks(arrival, &networks))
            }
            kind::MARKER => {
                let marker = Marker::decode(message)?;
                let most = cx.config.limits.neighbors;
                let metrics = MetricList::decode(message).filter(|known| known.links.len() <= most);
                let before = self.get(node).and_then(Origin::marker);
                let is_new = before.is_some_and(|before| *before != marker);
                let all_agree = is_new && self.known().all(|(_, it)| it.marker.is_some());
                self.update(now, node, |origin| {
                    origin.take_marker(
                        arrival,
                        marker,
                        (metrics, Offers::decode(message)),
                        all_agree,
                    )
                })
            }
            kind::NAMES => {
                let names = HostNames::decode(message)?;
                self.update(now, node, |origin| origin.take_names(arrival, node, names))
            }
            kind::GROUPS => {
                let mut groups = Groups::decode(message)?;
                // A later release may carry more of them.
                groups.0.retain(|&group| Scope::of(group).is_some());
                if groups.0.len() > Groups::MAX {
                    cx.refuse(Refusal::Announcements, node);
                    groups.0 = groups.0[..Groups::MAX].to_vec();
                }
                self.update(now, node, |origin| origin.take_groups(arrival, groups))
            }
            _ => Outcome::default(),
        })
    }
}

/// One bad entry costs a message no other.
fn sift<T>(
    cx: &mut Context,
    node: IpAddr,
    reason: Refusal,
    entries: &mut Vec<T>,
    good: impl Fn(&T) -> bool,
) {
    for _ in entries.extract_if(.., |entry| !good(entry)) {
        cx.refuse(reason, node);
    }
}

fn drop_own_addresses(cx: &mut Context, node: IpAddr, aliases: &mut Vec<IpAddr>) {
    if cx.identity.main != Some(node) {
        let is_ours = |alias: &mut IpAddr| cx.identity.is_own(*alias) && !is_link_local(*alias);
        for alias in aliases.extract_if(.., is_ours) {
            cx.stats.duplicate(cx.now, alias);
        }
    }
}
