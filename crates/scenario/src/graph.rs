//! Who can reach whom.

use std::collections::BTreeSet;

use crate::NodeId;

/// The nodes that `from` reaches, itself included, over those directed `links` that are `usable`.
pub fn reachable(
    from: NodeId,
    links: &BTreeSet<(NodeId, NodeId)>,
    usable: impl Fn((NodeId, NodeId)) -> bool,
) -> BTreeSet<NodeId> {
    let mut seen = BTreeSet::from([from]);
    let mut frontier = vec![from];
    while let Some(node) = frontier.pop() {
        for &(_, next) in links.range((node, 0)..(node + 1, 0)) {
            if usable((node, next)) && seen.insert(next) {
                frontier.push(next);
            }
        }
    }
    seen
}
