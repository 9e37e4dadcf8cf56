//! The trees that are in use. Each lists the nodes below this one.

use std::net::IpAddr;
use std::time::Duration;

use mpolsr_wire::Instant;
use mpolsr_wire::multicast::{Branch, Tunnel};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::routing::Routing;
use crate::world::Topology;

/// A bound on memory, for each kind. A full cache is emptied.
const MAX_CACHED: usize = 64;

#[derive(Debug, Default)]
pub struct Trees {
    by_group: FxHashMap<IpAddr, GroupTree>,
    /// Trees that have lost a branch here in `epoch`, each with what takes its place.
    repaired: Vec<(Vec<Branch>, Vec<Branch>)>,
    epoch: u64,
}

#[derive(Debug, Default)]
struct GroupTree {
    tree: Vec<Branch>,
    epoch: u64,
    /// Whether it has members that no path reaches, and when it was last used without such.
    has_unreached: bool,
    whole_at: Instant,
}

impl Trees {
    /// The tree to all members of a group. Those that were cut off stay in it for `patience`.
    pub fn of_group(
        &mut self,
        now: Instant,
        group: IpAddr,
        patience: Duration,
        routing: &Routing<impl Topology>,
    ) -> &[Branch] {
        if self.by_group.len() == MAX_CACHED && !self.by_group.contains_key(&group) {
            self.by_group.clear();
        }
        let known = self.by_group.entry(group).or_default();
        let waits = now - known.whole_at < patience;
        if known.epoch != routing.epoch() || known.has_unreached && !waits {
            let members = routing.topology().members(group);
            let new = routing.find_tree(&members);
            let reached = new.len();
            known.tree = with_unreached(new, &known.tree, |it| waits && members.contains(&it));
            (known.epoch, known.has_unreached) = (routing.epoch(), known.tree.len() > reached);
        }
        if !known.has_unreached {
            known.whole_at = now;
        }
        &known.tree
    }

    /// Computes another tree to the members of `old`, unless this epoch has one or this poll has no time
    /// left. Says whether it did.
    pub fn repair(&mut self, old: &[Branch], routing: &mut Routing<impl Topology>) -> bool {
        let is_stale = std::mem::replace(&mut self.epoch, routing.epoch()) != self.epoch;
        if is_stale || self.repaired.len() > MAX_CACHED {
            self.repaired.clear();
        }
        let is_due = self.repaired.iter().all(|it| it.0 != old) && routing.spend_budget();
        if is_due {
            let members = old.iter().filter(|it| it.is_member).map(|it| it.node);
            let new = routing.find_tree(&members.collect::<Vec<_>>());
            let new = with_unreached(new, old, |it| !routing.is_own(it));
            self.repaired.push((old.to_vec(), new));
        }
        is_due
    }

    /// That tree, if it differs.
    pub fn in_place_of(&self, old: &[Branch]) -> Option<&[Branch]> {
        let (_, new) = self.repaired.iter().find(|it| it.0 == old)?;
        (new != old).then_some(new)
    }
}

/// Adds to `new` the parts of `old` that it lacks and that have awaited members. Each hangs from the
/// root, so that one copy for all of it waits in the link buffer.
fn with_unreached(
    mut new: Vec<Branch>,
    mut old: &[Branch],
    is_awaited: impl Fn(IpAddr) -> bool,
) -> Vec<Branch> {
    let reached: FxHashSet<_> = new.iter().map(|it| it.node).collect();
    let is_reached = |it: &Branch| reached.contains(&it.node);
    let is_member = |it: &Branch| it.is_member && is_awaited(it.node);
    while let [top, rest @ ..] = old {
        let below = &rest[..rest.iter().take_while(|it| it.depth > top.depth).count()];
        let is_all_lost = !is_reached(top) && !below.iter().any(is_reached);
        let part;
        (part, old) = old.split_at(if is_all_lost { 1 + below.len() } else { 1 });
        let has_room = new.len() + part.len() <= Tunnel::MAX_NODES;
        if !is_reached(top) && has_room && part.iter().any(is_member) {
            new.extend(part.iter().map(|it| Branch {
                node: it.node,
                depth: it.depth - top.depth + 1,
                is_member: is_member(it),
            }));
        }
    }
    let mut children: Vec<_> = new.chunk_by(|_, next| next.depth > 1).collect();
    children.sort_by_key(|child| child[0].node);
    children.concat()
}
