//! The tables of olsrd's jsoninfo plugin, with the field names and types of olsrd 0.9.
//!
//! Fields that expose olsrd's own timers and sequence numbers are present, so that a reader
//! with a fixed schema accepts the answer, and are always 0 or false.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::SystemTime;

use mpolsr_node::status::{Neighbor, Route, Status, Topology};
use serde_json::{Value, json};
use tokio::sync::mpsc;

use crate::http::{Code, Head, Response};
use crate::source::Source;
use crate::{Family, Request, site};

const TABLES: [&str; 6] = ["neighbors", "links", "routes", "hna", "mid", "topology"];
/// olsrd's `LINK_COST_BROKEN` and `ROUTE_COST_BROKEN`, which it prints unscaled.
const BROKEN_LINK: f64 = (1 << 22) as f64;
const BROKEN_ROUTE: f64 = u32::MAX as f64;
/// A link quality multiplier of 1, in olsrd's fixed point.
const UNIT_MULTIPLIER: u32 = 65536;

pub async fn respond(
    head: &Head,
    family: Family,
    requests: &mpsc::Sender<Request>,
) -> Result<Response, Response> {
    let wanted = tables_named(head.path())?;
    let nodes = Source::running(requests).await;
    let (source, status) = site::chosen(head, family, &nodes)?;
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    let mut answer = json!({
        "pid": std::process::id(),
        "systemTime": now.as_secs(),
        "timeSinceStartup": (status.uptime_s * 1000.0) as u64,
        "configurationChecksum": "",
    });
    for name in TABLES.into_iter().filter(|name| wanted.contains(name)) {
        answer[name] = table(name, source, status)
            .await
            .ok_or_else(Response::unavailable)?;
    }
    Ok(Response::json(&answer))
}

/// As in olsrd, one path may name several tables: `/links/routes`.
fn tables_named(path: &str) -> Result<Vec<&str>, Response> {
    let mut tables = Vec::new();
    for command in path.split('/').filter(|command| !command.is_empty()) {
        match command {
            "all" | "runtime" => tables.extend(TABLES),
            "neighbours" => tables.extend(["neighbors", "links"]),
            table if TABLES.contains(&table) => tables.push(table),
            _ => {}
        }
    }
    if path == "/" {
        tables.extend(TABLES);
    }
    if tables.is_empty() {
        let message = format!("not found: try /all, /{}", TABLES.join(", /"));
        return Err(Response::error(Code::NotFound, message));
    }
    Ok(tables)
}

async fn table(name: &str, source: &Source, status: &Status) -> Option<Value> {
    Some(match name {
        "neighbors" => neighbors(&source.neighbors().await?),
        "links" => source.neighbors().await?.iter().map(link).collect(),
        "routes" => source.routes().await?.iter().map(route).collect(),
        "hna" => hna(&source.topology().await?),
        "mid" => mid(&source.topology().await?, status),
        _ => topology(&source.topology().await?, &source.routes().await?, status),
    })
}

pub fn is_symmetric(link: &Neighbor) -> bool {
    matches!(&*link.state, "symmetric" | "suspect")
}

/// The links to each neighbour.
pub fn by_node(links: &[Neighbor]) -> BTreeMap<IpAddr, Vec<&Neighbor>> {
    let mut by_node = BTreeMap::<IpAddr, Vec<&Neighbor>>::new();
    for link in links {
        by_node.entry(link.address).or_default().push(link);
    }
    by_node
}

fn neighbors(links: &[Neighbor]) -> Value {
    let entries = by_node(links).into_iter().map(|(address, links)| {
        let mpr = links.iter().any(|link| link.mpr);
        json!({
            "ipAddress": address,
            "symmetric": links.iter().any(|link| is_symmetric(link)),
            "willingness": links[0].willingness,
            "isMultiPointRelay": mpr,
            "wasMultiPointRelay": mpr,
            "multiPointRelaySelector": links.iter().any(|link| link.mpr_selector),
            "linkcount": links.len(),
            "twoHopNeighborCount": links[0].two_hop_neighbors,
            "skip": false, "neighbor2nocov": 0,
        })
    });
    entries.collect()
}

fn link(link: &Neighbor) -> Value {
    let state = match &*link.state {
        _ if is_symmetric(link) => "SYMMETRIC",
        "asymmetric" => "ASYMMETRIC",
        "pending" => "HIDE",
        _ => "LOST",
    };
    json!({
        "localIP": link.local_address,
        "remoteIP": link.link_address,
        "olsrInterface": link.interface,
        "ifName": link.interface,
        "currentLinkStatus": state,
        "previousLinkStatus": state,
        "pending": link.state == "pending",
        "lossMultiplier": UNIT_MULTIPLIER,
        "linkCost": link.cost.unwrap_or(BROKEN_LINK),
        "linkQuality": link.lq,
        "neighborLinkQuality": link.nlq,
        "validityTime": 0, "symmetryTime": 0, "asymmetryTime": 0, "vtime": 0, "hysteresis": 0.0,
        "lostLinkTime": 0, "helloTime": 0, "lastHelloTime": 0, "seqnoValid": false, "seqno": 0,
        "lossHelloInterval": 0, "lossTime": 0,
    })
}

fn route(route: &Route) -> Value {
    json!({
        "destination": route.destination.network(),
        "genmask": route.destination.prefix_len(),
        "gateway": route.next_hop,
        "metric": route.hops,
        "etx": route.cost,
        "rtpMetricCost": route.cost,
        "networkInterface": route.interface,
    })
}

fn hna(topology: &Topology) -> Value {
    let entries = topology.nodes.iter().flat_map(|node| {
        node.announces.iter().map(|network| {
            json!({
                "gateway": node.address,
                "destination": network.network(),
                "genmask": network.prefix_len(),
                "validityTime": 0,
            })
        })
    });
    entries.collect()
}

/// olsrd lists what it has heard, and so not its own aliases.
fn mid(topology: &Topology, status: &Status) -> Value {
    let entry = |address: &IpAddr| json!({ "ipAddress": address, "validityTime": 0 });
    let others = topology
        .nodes
        .iter()
        .filter(|node| Some(node.address) != status.address);
    let entries = others.filter(|node| !node.aliases.is_empty()).map(|node| {
        let aliases: Value = node.aliases.iter().map(entry).collect();
        json!({ "main": entry(&node.address), "aliases": aliases })
    });
    entries.collect()
}

fn topology(topology: &Topology, routes: &[Route], status: &Status) -> Value {
    let to_nodes = routes.iter().filter(|route| !route.announced);
    let mut distances: BTreeMap<_, _> = to_nodes
        .map(|route| (route.node, (route.cost, route.hops)))
        .collect();
    distances.extend(status.address.map(|own| (own, (0.0, 0))));
    let entries = topology.links.iter().map(|link| {
        let (cost, hops) = distances.get(&link.from).unwrap_or(&(BROKEN_ROUTE, 0));
        json!({
            "lastHopIP": link.from,
            "destinationIP": link.to,
            "pathCost": cost,
            "hops": hops,
            "tcEdgeCost": link.cost.unwrap_or(BROKEN_ROUTE),
            "linkQuality": link.lq,
            "neighborLinkQuality": link.nlq,
            "validityTime": 0, "refCount": 0, "msgSeq": 0, "msgHops": 0, "ansn": 0, "ansnEdge": 0,
            "tcIgnored": 0, "errSeq": 0, "errSeqValid": false,
        })
    });
    entries.collect()
}
