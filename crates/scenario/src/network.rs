//! What joins a scenario's nodes, over all channels and cables.

use std::collections::BTreeSet;
use std::net::IpAddr;

use crate::NodeId;
use crate::action::LinkEvent;
use crate::error::Error;
use crate::interface::Segment;
use crate::model::{Link, Router, Scenario, StaticRoute};

/// One entry of a node's routing table.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct NextHop {
    /// Whose table.
    pub node: NodeId,
    /// The address that it leads to.
    pub destination: IpAddr,
    /// The number of the node's interface.
    pub interface: usize,
    /// The neighbour's address there.
    pub gateway: IpAddr,
}

impl Scenario {
    /// The channels that any node is on, the lowest first.
    pub fn channels(&self) -> BTreeSet<Segment> {
        let interfaces = self.nodes.iter().flat_map(|node| &node.interfaces);
        interfaces
            .map(|own| own.segment)
            .filter(|segment| matches!(segment, Segment::Channel(_)))
            .collect()
    }

    /// Whether a segment is an 802.11 channel, and not ideal links.
    pub fn is_radio(&self, segment: Segment) -> bool {
        self.radio.is_some() && matches!(segment, Segment::Channel(_))
    }

    /// The segments on which both nodes have an interface, in the order of the first's.
    pub fn shared_segments(&self, a: NodeId, b: NodeId) -> impl Iterator<Item = Segment> {
        let own = self.nodes[a]
            .interfaces
            .iter()
            .map(|interface| interface.segment);
        own.filter(move |&segment| self.nodes[b].interface_on(segment).is_some())
    }

    /// Each direction of each link, with its segment: `links` on every channel that their two
    /// nodes share, and then the cables. What distance alone joins is not among them.
    pub fn segment_links(&self) -> impl Iterator<Item = (Segment, Link)> {
        let on_channels = self.links.iter().flat_map(|&link| {
            self.shared_segments(link.from, link.to)
                .filter(|segment| matches!(segment, Segment::Channel(_)))
                .map(move |segment| (segment, link))
        });
        let on_cables = self.cables.iter().enumerate().flat_map(|(index, cable)| {
            let ([a, b], shape) = (cable.ends, cable.shape);
            [(a, b), (b, a)].map(|(from, to)| (Segment::Cable(index), Link { from, to, shape }))
        });
        on_channels.chain(on_cables)
    }

    /// Whether, distance aside, `to` hears `from` on a segment that they share.
    pub fn is_linked(&self, segment: Segment, from: NodeId, to: NodeId) -> bool {
        matches!(segment, Segment::Cable(_))
            || (self.links.is_empty() && self.movement.is_some())
            || self
                .links
                .binary_search_by_key(&(from, to), |link| (link.from, link.to))
                .is_ok()
    }

    /// Fails unless `to` hears `from` or, if not `one_way`, the reverse.
    pub fn check_link(&self, from: NodeId, to: NodeId, one_way: bool) -> Result<(), Error> {
        let joins = |segment| {
            self.is_linked(segment, from, to) || (!one_way && self.is_linked(segment, to, from))
        };
        if self.shared_segments(from, to).any(joins) {
            return Ok(());
        }
        let (from, to) = (&self.nodes[from].name, &self.nodes[to].name);
        Err(Error(format!("there is no link from {from} to {to}")))
    }

    /// The directions that an event concerns, as segment, sender and receiver.
    pub fn directions(&self, event: LinkEvent) -> impl Iterator<Item = (Segment, NodeId, NodeId)> {
        let LinkEvent {
            from,
            to,
            one_way,
            on,
            ..
        } = event;
        self.shared_segments(from, to)
            .filter(move |&segment| on.is_none_or(|chosen| chosen == segment))
            .flat_map(move |segment| {
                [(segment, from, to), (segment, to, from)]
                    .into_iter()
                    .take(if one_way { 1 } else { 2 })
            })
    }

    /// What a static route puts into the tables of those nodes on it that have no router.
    pub fn next_hops(&self, route: &StaticRoute) -> Vec<NextHop> {
        let (first, last) = (route.path[0], route.path[route.path.len() - 1]);
        let hops = route.path.windows(2).zip(&route.segments);
        let ways = hops.flat_map(|(hop, &segment)| {
            [
                (hop[0], hop[1], last, segment),
                (hop[1], hop[0], first, segment),
            ]
        });
        ways.filter(|&(node, ..)| self.nodes[node].router == Router::None)
            .flat_map(|(node, next, end, segment)| {
                self.nodes[end].addresses().filter_map(move |destination| {
                    let (next, destination) = (&self.nodes[next], destination.addr());
                    let theirs = &next.interfaces[next.interface_on(segment)?];
                    Some(NextHop {
                        node,
                        destination,
                        interface: self.nodes[node].interface_on(segment)?,
                        gateway: theirs.address_like(destination)?.addr(),
                    })
                })
            })
            .collect()
    }

    /// The segment of `from`'s interface `name`, which must lead to `to`.
    pub fn segment_towards(&self, from: NodeId, name: &str, to: NodeId) -> Result<Segment, Error> {
        let node = &self.nodes[from];
        let leading = || {
            let all = node.interfaces.iter();
            all.filter(|own| self.nodes[to].interface_on(own.segment).is_some())
        };
        leading()
            .find(|own| own.name == name)
            .map(|own| own.segment)
            .ok_or_else(|| {
                let names: Vec<_> = leading().map(|own| own.name.as_str()).collect();
                Error(format!(
                    "{} reaches {} by {}, not by {name:?}",
                    node.name,
                    self.nodes[to].name,
                    names.join(" or ")
                ))
            })
    }
}
