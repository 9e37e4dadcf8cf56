//! The topology, interface association and association sets, RFC 3626 sections 4.1, 4.4 and 12.2,
//! and the duplicate set of section 3.4, in one record for each originator.
//!
//! This node's own advertisements are stored here too, so that a transfer includes them.

mod digest;
mod duplicates;
mod learning;
mod origin;
mod version;

use std::net::IpAddr;
use std::time::Duration;

use mpolsr_wire::Instant;
use rustc_hash::FxHashMap;

use duplicates::HOLD;
pub use origin::{Lease, Origin, Outcome};

/// The least time between two searches for expired entries. Chosen.
const SWEEP_GAP: Duration = Duration::from_millis(100);

#[derive(Debug, Default)]
pub struct Topology {
    /// Of at most `limits.nodes`, and this node.
    origins: FxHashMap<IpAddr, Origin>,
    /// From interface address to main address.
    aliases: FxHashMap<IpAddr, IpAddr>,
    /// Totals over all records, of at most `limits.links` and `limits.announcements` and our own.
    links: usize,
    announcements: usize,
    digest: u32,
    changed_at: Instant,
    generation: u64,
    deadline: Instant,
}

impl Topology {
    pub fn clear(&mut self) {
        *self = Self {
            generation: self.generation,
            ..Self::default()
        };
    }

    /// Rises when a snapshot would differ.
    pub fn generation(&self) -> u64 {
        self.generation
    }

    /// Nothing expires before this.
    pub fn deadline(&self) -> Instant {
        self.deadline
    }

    pub fn link_count(&self) -> usize {
        self.links
    }

    /// Equal on nodes that know the same.
    pub fn digest(&self) -> u32 {
        self.digest
    }

    /// When the digest last changed.
    pub fn changed_at(&self) -> Instant {
        self.changed_at
    }

    /// The digest, parted into `count` buckets.
    pub fn buckets(&self, count: usize) -> Vec<u32> {
        let mut buckets = vec![0; count];
        for (node, origin) in self.known() {
            buckets[digest::bucket_of(node, count)] ^= origin.digest;
        }
        buckets
    }

    /// The originators in the buckets that differ from `theirs`, sorted.
    pub fn differing(&self, theirs: &[u32]) -> Vec<IpAddr> {
        let ours = self.buckets(theirs.len());
        let differs = |&node: &IpAddr| {
            let bucket = digest::bucket_of(node, theirs.len());
            ours[bucket] != theirs[bucket]
        };
        let mut nodes: Vec<_> = self.known().map(|(node, _)| node).filter(differs).collect();
        nodes.sort_unstable();
        nodes
    }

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

    /// Whether every node fetches what it has missed.
    pub fn all_fetch(&self) -> bool {
        self.known().all(|(_, origin)| origin.fetches())
    }

    pub fn main_address(&self, address: IpAddr) -> IpAddr {
        self.aliases.get(&address).copied().unwrap_or(address)
    }

    /// The record of a node that is heard from, unless it is new and there are `limit` already.
    fn admit(&mut self, now: Instant, node: IpAddr, limit: usize) -> Option<&mut Origin> {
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
    fn update(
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

    /// Drops what has expired.
    pub fn expire(&mut self, now: Instant) {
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
        self.generation += u64::from(changed);
    }
}
