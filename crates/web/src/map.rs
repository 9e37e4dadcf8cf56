//! What the live map polls. These two answers are private to the page (assets/types.d.ts).

use std::collections::BTreeMap;
use std::net::IpAddr;

use mpolsr_node::status::Status;
use serde_json::json;

use crate::Family;
use crate::http::Response;
use crate::source::Source;

const MAX_EVENTS: usize = 100;

/// The topology in few bytes: each link once, as two node indices, its worse cost and its capacity.
pub async fn graph(source: &Source) -> Option<Response> {
    let mut topology = source.topology().await?;
    topology.nodes.sort_by_key(|node| node.address);
    let index = |address| {
        topology
            .nodes
            .binary_search_by_key(&address, |node| node.address)
            .ok()
    };
    let mut costs = BTreeMap::new();
    for link in &topology.links {
        if let (Some(from), Some(to)) = (index(link.from), index(link.to)) {
            let (worst, _) = costs
                .entry((from.min(to), from.max(to)))
                .or_insert((0.0, link.capacity_bps));
            *worst = link.cost.unwrap_or(f64::INFINITY).max(*worst);
        }
    }
    // Rounded, so that the answer and its ETag change seldom. JSON writes infinity as null.
    let links: Vec<_> = costs
        .iter()
        .map(|(&(a, b), (cost, capacity))| (a, b, (cost * 10.0).round() / 10.0, capacity))
        .collect();
    Some(Response::json(
        &json!({ "nodes": topology.nodes, "links": links }),
    ))
}

/// All that changes by the second.
pub async fn state(
    (source, status): &(Source, Status),
    running: &[(Source, Status)],
    to: Option<IpAddr>,
) -> Option<Response> {
    let families: Vec<_> = running
        .iter()
        .map(|(source, _)| source.family.name())
        .collect();
    let events = source.events().await?;
    let paths = match to.filter(|&to| Family::of(to) == source.family) {
        Some(to) => source.paths(to).await,
        None => None,
    };
    Some(Response::json(&json!({
        "families": families,
        "family": source.family.name(),
        "status": status,
        "neighbors": source.neighbors().await?,
        "events": events[events.len().saturating_sub(MAX_EVENTS)..],
        "paths": paths,
    })))
}
