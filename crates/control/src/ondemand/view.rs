//! Turns the route caches into a snapshot, and the contacts into a report.

use mpolsr_wire::Instant;
use rustc_hash::FxHashSet;

use super::Dsr;
use crate::snapshot::RouteCaches;
use crate::{Link, LinkReport, LinkState, Snapshot, SnapshotBuilder, UNIT_COST};

impl Dsr {
    pub(super) fn build_snapshot(&self) -> Snapshot {
        let (Some(main), Some(prefix)) = (self.identity.main, self.prefix()) else {
            return Snapshot::default();
        };
        let mut builder = SnapshotBuilder::new(main);
        for address in self.identity.addresses() {
            builder.alias(main, address);
        }
        let mut edges = FxHashSet::default();
        for (&peer, contact) in &self.contacts {
            if contact.linked_until.is_some() {
                edges.insert((main, contact.node));
                builder.link(Link {
                    peer,
                    node: contact.node,
                    cost: UNIT_COST,
                    mpolsr: true,
                });
            } else {
                builder.heard(peer, contact.node);
            }
        }
        for hop in self
            .caches
            .active()
            .chain(self.caches.known())
            .flat_map(|route| route.windows(2))
        {
            if edges.insert((hop[0], hop[1])) {
                match self.peer_of(hop[1]).filter(|_| hop[0] == main) {
                    Some(peer) => builder.link(Link {
                        peer,
                        node: hop[1],
                        cost: UNIT_COST,
                        mpolsr: true,
                    }),
                    None => builder.edge(hop[0], hop[1], UNIT_COST),
                };
            }
        }
        builder.caches(RouteCaches {
            prefix,
            active: self.caches.active().map(<[_]>::to_vec).collect(),
            known: self.caches.known().map(<[_]>::to_vec).collect(),
            given_up: self.discovery.given_up(),
        });
        builder.build()
    }

    pub(super) fn link_reports(&self, now: Instant) -> Vec<LinkReport> {
        let current = self
            .contacts
            .iter()
            .filter(|(_, contact)| contact.linked_until.is_some());
        current
            .map(|(&peer, contact)| {
                let usable = now >= contact.held_down_until;
                LinkReport {
                    peer,
                    node: contact.node,
                    state: if usable {
                        LinkState::Symmetric
                    } else {
                        LinkState::Asymmetric
                    },
                    mpolsr: true,
                    mpr: false,
                    mpr_selector: false,
                    willingness: 3,
                    two_hop_neighbors: 0,
                    lq: 1.0,
                    nlq: f64::from(u8::from(usable)),
                    cost: usable.then_some(UNIT_COST),
                }
            })
            .collect()
    }
}
