//! Forwarding a packet that has a source route, after the kernel has advanced it.

use std::net::IpAddr;

use mpolsr_wire::Instant;
use mpolsr_wire::lsrr::SourceRoute;

use super::{Blocked, Lsrr, relays_ahead, send_ip, source_route, stays_in_mesh};
use crate::config::Encap;
use crate::context::Context;
use crate::counters::{Count, Reason};
use crate::world::{Hop, Io, Query, Topology};

/// How a source-routed packet goes on.
#[derive(Debug)]
enum Step {
    AsItIs(Hop),
    Repaired(Hop, SourceRoute),
    WithoutOption(Hop),
    /// Without the option, and routed like any other packet.
    Afresh,
}

impl Lsrr {
    /// Sends on, or drops, a `packet` from `source` that has `route`.
    pub fn relay(
        &mut self,
        now: Instant,
        route: &SourceRoute,
        source: IpAddr,
        packet: &[u8],
        cx: &mut Context<impl Topology>,
        io: &mut impl Io,
    ) -> Result<(), Blocked> {
        let step = next_step(route, source, packet.len(), cx);
        let shared = &mut cx.shared;
        match step {
            Ok(Step::AsItIs(hop)) => return send_ip(hop, packet, Count::SentLsrr, shared, io),
            Ok(Step::Repaired(hop, route)) => return self.send(now, hop, &route, packet, cx, io),
            Ok(Step::WithoutOption(hop)) => {
                return self.send_without_option(hop, route, packet, shared, io);
            }
            Ok(Step::Afresh) => match route.remove(packet, &mut self.rewritten) {
                Ok(()) => cx.loopback.push(now, &self.rewritten, shared),
                Err(_) => shared.counters.dropped(Reason::BadPacket),
            },
            Err(reason) => shared.counters.dropped(reason),
        }
        Ok(())
    }
}

fn next_step(
    route: &SourceRoute,
    source: IpAddr,
    length: usize,
    cx: &mut Context<impl Topology>,
) -> Result<Step, Reason> {
    let (routing, config) = (&cx.routing, &cx.shared.config);
    let (topology, address) = (routing.topology(), route.destination().into());
    let next = topology.owner(route.ahead()[0].into());
    let mut relays = relays_ahead(route).iter();
    // A route to an announced network ends in its gateway, which need not be our nearest.
    let last = relays_ahead(route).last();
    let named = last.and_then(|&last| topology.owner(last.into()));
    let named = named.filter(|&node| topology.serves(node, address));
    let ends = next.zip(named.or_else(|| topology.owner(address)));
    let (next, owner) = ends
        .filter(|_| relays.all(|&hop| topology.is_node(hop.into())))
        .ok_or(Reason::ForeignSourceRoute)?;
    if routing.is_own(next) || routing.is_own(owner) || routing.header_only(&cx.links) {
        return Ok(Step::Afresh);
    }
    cx.shared.counters.forwarded(length);
    let last_passed = route.passed().last();
    let is_named = last_passed.is_some_and(|&hop| routing.is_own(hop.into()));
    // Otherwise the source took the next hop for our neighbour, and its absence is a break.
    let is_loose =
        !is_named || route.is_full() || !config.route_recovery || config.encap == Encap::Plain;
    let toward_next = || {
        let hop = topology.next_hop(next);
        hop.filter(|&hop| is_loose && cx.links.is_usable(hop))
    };
    match cx.hop_to(next).or_else(toward_next) {
        Some(hop) if stays_in_mesh(address, owner, topology) => Ok(Step::AsItIs(hop)),
        Some(hop) if route.ahead().len() == 1 => {
            let plain = routing.plain_hop(address, &cx.links);
            Ok(Step::WithoutOption(plain.unwrap_or(hop)))
        }
        Some(_) => Ok(Step::Afresh),
        None if config.route_recovery => repair(route, source, owner, cx),
        None => Err(Reason::NoRoute),
    }
}

/// Route recovery and loop detection, on the way to the node `owner`.
fn repair(
    route: &SourceRoute,
    source: IpAddr,
    owner: IpAddr,
    cx: &mut Context<impl Topology>,
) -> Result<Step, Reason> {
    let recorded = route.passed().iter().map(|&hop| hop.into());
    let passed: Vec<_> = recorded
        .chain([source])
        .filter_map(|hop| cx.topology().owner(hop))
        .filter(|&node| {
            cx.shared.config.loop_detection && !cx.routing.is_own(node) && node != owner
        })
        .collect();
    let loop_free = Query {
        avoid_nodes: &passed,
        ..Query::shortest(owner)
    };
    let Some(path) = cx.find_paths(loop_free).pop() else {
        // With no path at all it can wait in the link buffer; going back would be a loop.
        return match cx.find_paths(Query::shortest(owner)).is_empty() {
            true => Ok(Step::Afresh),
            false => Err(Reason::Loop),
        };
    };
    cx.shared.counters.count(Count::Repaired);
    let hop = cx.hop_to(path.nodes[1]).ok_or(Reason::NoRoute)?;
    let address = route.destination().into();
    // An untried plain OLSR relay may drop the option, and needs none on its own shortest path.
    let relays = &path.nodes[1..path.nodes.len() - 1];
    let plain = cx.routing.plain_hop(address, &cx.links).unwrap_or(hop);
    let is_useful = cx.routing.all_run_mpolsr(relays) || plain != hop;
    let repaired = source_route(route.passed(), &path.nodes, address, cx)
        .filter(|_| is_useful && stays_in_mesh(address, owner, cx.topology()));
    Ok(repaired.map_or(Step::WithoutOption(plain), |route| {
        Step::Repaired(hop, route)
    }))
}
