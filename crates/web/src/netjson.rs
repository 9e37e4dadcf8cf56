//! NetJSON's NetworkGraph and NetworkRoutes.

use mpolsr_node::status::Status;
use serde_json::{Value, json};

use crate::VERSION;
use crate::http::Response;
use crate::source::Source;

/// Every usable link, once for each direction. NetJSON has no cost for an unusable one.
pub async fn graph((source, status): &(Source, Status)) -> Option<Response> {
    let topology = source.topology().await?;
    let nodes = topology.nodes.iter().map(|node| {
        let mut described = json!({
            "id": node.address,
            "local_addresses": node.aliases,
            "properties": { "mpolsr": node.mpolsr, "announces": node.announces },
        });
        if let Some(name) = &node.name {
            described["label"] = json!(name);
        }
        described
    });
    let links = topology.links.iter().filter_map(|link| {
        Some(json!({
            "source": link.from,
            "target": link.to,
            "cost": link.cost?,
            "properties": { "link_quality": link.lq, "neighbor_link_quality": link.nlq },
        }))
    });
    let mut graph = document("NetworkGraph", status);
    graph["nodes"] = nodes.collect();
    graph["links"] = links.collect();
    Some(Response::json(&graph))
}

pub async fn routes((source, status): &(Source, Status)) -> Option<Response> {
    let routes = source.routes().await?.into_iter().map(|route| {
        json!({
            "destination": route.destination,
            "next": route.next_hop,
            "device": route.interface,
            "cost": route.cost,
        })
    });
    let mut table = document("NetworkRoutes", status);
    table["routes"] = routes.collect();
    Some(Response::json(&table))
}

fn document(kind: &str, status: &Status) -> Value {
    let mut document = json!({
        "type": kind,
        "protocol": status.protocol,
        "version": VERSION,
        "metric": "etx",
    });
    if let Some(address) = status.address {
        document["router_id"] = json!(address);
    }
    document
}
