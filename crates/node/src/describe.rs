//! Turns the planes' own types into those of [`status`](crate::status).

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use mpolsr_control::{self as control, LinkState, Snapshot, UNIT_COST};
use mpolsr_dataplane::{self as dataplane, Change, ChangeKind, PathsReport};
use mpolsr_wire::{Airtime, Instant, Interface, InterfaceId};

use crate::DataReport;
use crate::status::{
    Event, LinkShare, Neighbor, Path, Paths, Problem, Route, Topology, TopologyLink, TopologyNode,
};

fn etx(cost: u32) -> f64 {
    f64::from(cost) / f64::from(UNIT_COST)
}

fn milliseconds(span: Duration) -> f64 {
    span.as_micros() as f64 / 1e3
}

/// The bits a second of a medium that a full frame keeps busy for so long.
fn capacity(frame_time: Duration) -> f64 {
    (8.0 * Airtime::FRAME_BYTES as f64 / frame_time.as_secs_f64()).round()
}

fn find(interfaces: &[Interface], id: InterfaceId) -> Option<&Interface> {
    interfaces.iter().find(|interface| interface.id == id)
}

pub fn name(node: IpAddr, snapshot: &Snapshot) -> Option<String> {
    snapshot.name(node).map(ToString::to_string)
}

pub fn totals(first: &[(&str, u64)], second: &[(&str, u64)]) -> BTreeMap<String, u64> {
    let mut totals = BTreeMap::new();
    for &(name, count) in first.iter().chain(second) {
        *totals.entry(name.into()).or_default() += count;
    }
    totals
}

pub fn problem(address: IpAddr, kind: &str, detail: &str) -> Problem {
    Problem {
        address,
        kind: kind.into(),
        detail: detail.into(),
    }
}

pub fn event(change: &Change, started: Instant, interfaces: &[Interface]) -> Event {
    let kind = match change.kind {
        ChangeKind::Suspected => "suspected",
        ChangeKind::Withdrawn => "withdrawn",
        ChangeKind::Restored => "restored",
        ChangeKind::ReportedDown => "reported-down",
        ChangeKind::ReportedUp => "reported-up",
    };
    let (from, to) = change.link;
    Event {
        at_s: (change.at - started).as_secs_f64(),
        kind: kind.into(),
        from,
        to,
        interface: change
            .interface
            .and_then(|id| Some(find(interfaces, id)?.name.clone())),
        packets: change.packets,
    }
}

/// A link's part of what `all` links to its neighbour carry.
fn share(link: &dataplane::LinkReport, all: &[dataplane::LinkReport]) -> Option<f64> {
    let bond = all.iter().filter(|other| other.node == link.node);
    let total: f64 = bond.map(|other| other.rate).sum();
    (total > 0.0).then(|| link.rate / total)
}

fn links_to(
    node: IpAddr,
    all: &[dataplane::LinkReport],
    interfaces: &[Interface],
) -> Vec<LinkShare> {
    let mut bond: Vec<_> = all.iter().filter(|link| link.node == node).collect();
    bond.sort_by_key(|link| link.peer);
    let describe = |link: &dataplane::LinkReport| {
        Some(LinkShare {
            interface: find(interfaces, link.peer.interface)?.name.clone(),
            link_address: link.peer.address,
            share: share(link, all),
        })
    };
    bond.into_iter().filter_map(describe).collect()
}

pub fn paths(
    destination: IpAddr,
    report: PathsReport,
    snapshot: &Snapshot,
    links: &[dataplane::LinkReport],
    interfaces: &[Interface],
) -> Paths {
    let mut reason = String::from(report.reason);
    for (number, path) in (1..).zip(&report.paths) {
        if let Some(why) = path.reason {
            reason += &format!("; path {number} is held down: {why}");
        }
    }
    let paths = report.paths.into_iter().map(|path| Path {
        links: (path.nodes.get(1)).map_or_else(Vec::new, |&next| links_to(next, links, interfaces)),
        names: path
            .nodes
            .iter()
            .map(|&node| name(node, snapshot))
            .collect(),
        nodes: path.nodes,
        cost: etx(path.cost),
        airtime_ms: path.airtime.map(milliseconds),
        capacity_bps: path.airtime.map(capacity),
        state: path.state.into(),
        packets: path.packets,
        bytes: path.bytes,
        rate_bps: (path.rate * 8.0).round(),
        rtt_ms: path.round_trip.map(milliseconds),
        loss: path.loss,
    });
    Paths {
        destination,
        node: report.node,
        carrier: report.carrier.into(),
        reason,
        paths: paths.collect(),
        name: report.node.and_then(|node| name(node, snapshot)),
    }
}

pub fn route(route: &control::Route, snapshot: &Snapshot, interfaces: &[Interface]) -> Route {
    Route {
        destination: route.destination,
        node: route.node,
        name: name(route.node, snapshot),
        announced: route.announced,
        next_hop: route.next_hop.address,
        interface: find(interfaces, route.next_hop.interface)
            .map(|found| found.name.clone())
            .unwrap_or_default(),
        hops: route.hops,
        cost: etx(route.cost),
    }
}

pub fn topology(snapshot: &Snapshot) -> Topology {
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    for (node, group) in snapshot.memberships() {
        groups.entry(node).or_default().push(group);
    }
    let nodes = snapshot.nodes().into_iter().map(|node| TopologyNode {
        address: node.address,
        name: name(node.address, snapshot),
        groups: groups.remove(&node.address).unwrap_or_default(),
        mpolsr: node.mpolsr,
        aliases: node.aliases,
        announces: node.announces,
    });
    let links = snapshot.edges().into_iter().map(|edge| {
        let airtime = snapshot
            .airtime(edge.from, edge.to)
            .and_then(Airtime::frame_time);
        TopologyLink {
            from: edge.from,
            to: edge.to,
            lq: edge.lq,
            nlq: edge.nlq,
            cost: edge.cost.map(etx),
            airtime_ms: airtime.map(milliseconds),
            capacity_bps: airtime.map(capacity),
        }
    });
    Topology {
        nodes: nodes.collect(),
        links: links.collect(),
    }
}

pub fn neighbor(
    link: &control::LinkReport,
    snapshot: &Snapshot,
    report: &DataReport,
    interfaces: &[Interface],
) -> Option<Neighbor> {
    let carrying = &report.plane.links;
    let interface = find(interfaces, link.peer.interface)?;
    let data = carrying.iter().find(|data| data.peer == link.peer);
    let suspect = link.state == LinkState::Symmetric && data.is_some_and(|data| data.suspect);
    let airtime = data.and_then(|data| data.airtime?.frame_time());
    Some(Neighbor {
        address: link.node,
        name: name(link.node, snapshot),
        interface: interface.name.clone(),
        local_address: interface.address.addr(),
        link_address: link.peer.address,
        state: if suspect {
            "suspect"
        } else {
            link.state.name()
        }
        .into(),
        mpolsr: link.mpolsr,
        mpr: link.mpr,
        mpr_selector: link.mpr_selector,
        willingness: link.willingness,
        two_hop_neighbors: link.two_hop_neighbors,
        lq: link.lq,
        nlq: link.nlq,
        cost: link.cost.map(etx),
        airtime_ms: airtime.map(milliseconds),
        capacity_bps: airtime.map(capacity),
        rtt_ms: data.and_then(|data| data.round_trip).map(milliseconds),
        frames_sent: data.map_or(0, |data| data.frames_sent),
        retransmissions: data.map_or(0, |data| data.retransmissions),
        rate_bps: data.map_or(0.0, |data| (data.rate * 8.0).round()),
        share: data.and_then(|data| share(data, carrying)),
        mtu: data.map(|data| data.mtu),
        cipher: report.ciphers.get(&link.peer).map(|it| it.name().into()),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_reason_says_which_path_is_held_down_and_why() {
        let path = |state, reason| dataplane::PathReport {
            nodes: Vec::new(),
            cost: UNIT_COST,
            airtime: None,
            state,
            reason,
            packets: 0,
            bytes: 0,
            rate: 0.0,
            round_trip: None,
            loss: None,
        };
        let report = PathsReport {
            node: None,
            carrier: "header",
            reason: "all run mpolsr",
            paths: vec![path("active", None), path("held-down", Some("it is slow"))],
        };
        let described = paths([10, 0, 0, 4].into(), report, &Snapshot::default(), &[], &[]);
        assert_eq!(
            described.reason,
            "all run mpolsr; path 2 is held down: it is slow"
        );
        assert_eq!(described.paths[1].state, "held-down");
    }
}
