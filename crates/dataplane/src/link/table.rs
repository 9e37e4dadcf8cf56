//! All links, and which of them need attention.

use std::ops::{Index, IndexMut};

use mpolsr_wire::{Instant, Peer};
use rustc_hash::FxHashMap;

use super::Link;
use crate::world::Hop;

/// Twice the neighbours that the control plane takes by default.
const MAX_LINKS: usize = 1024;

/// A link's place in the table. It stays valid until the next sweep.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LinkId(usize);

#[derive(Debug, Default)]
pub(super) struct LinkTable {
    links: Vec<Link>,
    index: FxHashMap<Peer, usize>,
    /// Those with work or a timer, so that a poll costs nothing for the others.
    awake: Vec<usize>,
    is_awake: Vec<bool>,
}

impl LinkTable {
    #[inline]
    pub fn find(&self, peer: Peer) -> Option<LinkId> {
        self.index.get(&peer).copied().map(LinkId)
    }

    /// The link of `hop`, which is made if there is none and the table has room.
    #[inline]
    pub fn open(&mut self, now: Instant, hop: Hop, random: &mut fastrand::Rng) -> Option<LinkId> {
        if let Some(id) = self.find(hop.peer) {
            self[id].hop = hop;
            return Some(id);
        }
        let index = self.links.len();
        (index < MAX_LINKS).then(|| {
            // A random start keeps the numbers of a restarted node apart from its old ones.
            self.links.push(Link::new(now, hop, random.u32(..)));
            self.is_awake.push(false);
            self.index.insert(hop.peer, index);
            LinkId(index)
        })
    }

    #[inline]
    pub fn wake(&mut self, LinkId(index): LinkId) -> &mut Link {
        if !std::mem::replace(&mut self.is_awake[index], true) {
            self.awake.push(index);
        }
        &mut self.links[index]
    }

    /// The `nth` link that is awake. The list may grow while it is walked.
    pub fn nth_awake(&self, nth: usize) -> Option<LinkId> {
        self.awake.get(nth).copied().map(LinkId)
    }

    /// Lets the links without a deadline sleep, and gives the earliest of the others.
    pub fn settle(&mut self, deadline: impl Fn(&Link) -> Option<Instant>) -> Instant {
        let mut earliest = Instant::NEVER;
        self.awake.retain(|&index| {
            let at = deadline(&self.links[index]).inspect(|&at| earliest = earliest.min(at));
            self.is_awake[index] = at.is_some();
            at.is_some()
        });
        earliest
    }

    /// Removes the sleeping links that `keep` does not want, or all of them if the table is full.
    pub fn prune(&mut self, keep: impl Fn(&Link) -> bool) {
        let full = self.links.len() == MAX_LINKS;
        let mut awake = self.is_awake.iter();
        let mut kept_awake = Vec::new();
        self.links.retain(|link| {
            let is_awake = awake.next() == Some(&true);
            let kept = is_awake || !full && keep(link);
            kept_awake.extend(kept.then_some(is_awake));
            kept
        });
        self.is_awake = kept_awake;
        self.awake.clear();
        self.awake
            .extend((0..self.links.len()).filter(|&index| self.is_awake[index]));
        self.index.clear();
        self.index.extend(
            self.links
                .iter()
                .enumerate()
                .map(|(index, link)| (link.hop.peer, index)),
        );
    }

    pub fn ids(&self) -> impl Iterator<Item = LinkId> + use<> {
        (0..self.links.len()).map(LinkId)
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Link> {
        self.links.iter_mut()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Link> {
        self.links.iter()
    }
}

impl Index<LinkId> for LinkTable {
    type Output = Link;

    #[inline]
    fn index(&self, LinkId(index): LinkId) -> &Link {
        &self.links[index]
    }
}

impl IndexMut<LinkId> for LinkTable {
    #[inline]
    fn index_mut(&mut self, LinkId(index): LinkId) -> &mut Link {
        &mut self.links[index]
    }
}
