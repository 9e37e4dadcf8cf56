//! The topology, interface association and association sets, RFC 3626 sections 4.1, 4.4 and 12.2.
//!
//! This node's own advertisements are stored here too, so that a transfer includes them.

use std::net::IpAddr;
use std::time::Duration;

use mpolsr_wire::Instant;
use rustc_hash::FxHashMap;

use super::digest;
use super::duplicates::HOLD;
use super::origin::{Origin, Outcome};

/// The least time between two searches for expired entries.
const SWEEP_GAP: Duration = Duration::from_millis(100);

#[derive(Debug, Default)]
pub(super) struct Topology {
    origins: FxHashMap<IpAddr, Origin>,
    /// From interface address to main address.
    aliases: FxHashMap<IpAddr, IpAddr>,
    pub links: usize,
    pub announcements: usize,
    /// Equal on nodes that know the same.
    pub digest: u32,
    pub changed_at: Instant,
    /// Nothing expires before this.
    pub deadline: Instant,
}

impl Topology {
    pub fn get(&self, node: IpAddr) -> Option<&Origin> {
        self.origins.get(&node)
    }

    pub fn len(&self) -> usize {
        self.origins.len()
    }

    /// In no particular order.
    pub fn known(&self) -> impl Iterator<Item = (IpAddr, &Origin)> {
        self.origins
            .iter()
            .filter(|(_, origin)| origin.is_known())
            .map(|(&node, origin)| (node, origin))
    }

    pub fn main_address(&self, address: IpAddr) -> IpAddr {
        self.aliases.get(&address).copied().unwrap_or(address)
    }

    /// The record of a node that is heard from, unless it is new and there are `limit` already.
    pub fn admit(&mut self, now: Instant, node: IpAddr, limit: usize) -> Option<&mut Origin> {
        if self.origins.len() >= limit && !self.origins.contains_key(&node) {
            return None;
        }
        let origin = self.origins.entry(node).or_insert_with(|| {
            self.deadline = self.deadline.min(now + HOLD);
            Origin::default()
        });
        origin.keep_until = now + HOLD;
        Some(origin)
    }

    /// Changes an admitted record, and keeps the totals, the index and the digest in step.
    pub fn update(
        &mut self,
        now: Instant,
        node: IpAddr,
        change: impl FnOnce(&mut Origin) -> Outcome,
    ) -> Outcome {
        let Some(origin) = self.origins.get_mut(&node) else {
            return Outcome::default();
        };
        self.links -= origin.edges.all().len();
        self.announcements -= origin.announcements();
        for alias in origin.aliases.keys() {
            if self.aliases.get(alias) == Some(&node) {
                self.aliases.remove(alias);
            }
        }
        let outcome = change(origin);
        self.aliases
            .extend(origin.aliases.keys().map(|&alias| (alias, node)));
        self.links += origin.edges.all().len();
        self.announcements += origin.announcements();
        self.deadline = self.deadline.min(origin.expiry());
        let digest = digest::of_origin(node, origin);
        if digest != origin.digest {
            self.digest ^= std::mem::replace(&mut origin.digest, digest) ^ digest;
            self.changed_at = now;
        }
        outcome
    }

    /// Drops what has expired, and says whether there was any.
    pub fn expire(&mut self, now: Instant) -> bool {
        let mut next = Instant::NEVER;
        let mut due = Vec::new();
        for (&node, origin) in &self.origins {
            match origin.expiry() {
                expiry if expiry <= now => due.push(node),
                expiry => next = next.min(expiry),
            }
        }
        let mut changed = false;
        for node in due {
            self.update(now, node, |origin| {
                changed |= origin.expire(now);
                Outcome::default()
            });
            match self.origins[&node].expiry() {
                expiry if expiry <= now => drop(self.origins.remove(&node)),
                expiry => next = next.min(expiry),
            }
        }
        self.deadline = next.max(now + SWEEP_GAP);
        changed
    }
}
