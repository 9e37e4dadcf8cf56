//! Which path gives what.

use mpolsr_node::status::Status;
use tokio::sync::mpsc;

use crate::http::{Code, Head, Response};
use crate::source::Source;
use crate::{Family, Request, map, metrics, netjson};

const SCRIPT: &str = "text/javascript; charset=utf-8";

macro_rules! assets {
    ($($name:literal => $media_type:expr,)*) => {
        &[$(($name, $media_type, include_str!(concat!("../assets/", $name)))),*]
    };
}

const ASSETS: &[(&str, &str, &str)] = assets! {
    "index.html" => "text/html; charset=utf-8",
    "style.css" => "text/css; charset=utf-8",
    "icon.svg" => "image/svg+xml",
    "camera.js" => SCRIPT,
    "dom.js" => SCRIPT,
    "format.js" => SCRIPT,
    "layout.js" => SCRIPT,
    "main.js" => SCRIPT,
    "map.js" => SCRIPT,
    "mesh.js" => SCRIPT,
    "paint.js" => SCRIPT,
    "panels.js" => SCRIPT,
    "traffic.js" => SCRIPT,
};

pub async fn respond(head: &Head, requests: &mpsc::Sender<Request>) -> Result<Response, Response> {
    let name = match head.path().trim_matches('/') {
        "" => "index.html",
        name => name,
    };
    if let Some((_, media_type, text)) = ASSETS.iter().find(|asset| asset.0 == name) {
        return Ok(Response::ok(media_type, *text));
    }
    let nodes = Source::running(requests).await;
    let node = || chosen(head, Family::V4, &nodes);
    let response = match name {
        "metrics" if nodes.is_empty() => None,
        "metrics" => metrics::page(&nodes, head.destinations()?).await,
        "NetworkGraph" => netjson::graph(node()?).await,
        "NetworkRoutes" => netjson::routes(node()?).await,
        "map/graph" => map::graph(&node()?.0).await,
        "map/state" => map::state(node()?, &nodes, head.destinations()?.pop()).await,
        _ => {
            let message = "not found: try /, /metrics, /NetworkGraph or /NetworkRoutes";
            return Err(Response::error(Code::NotFound, message));
        }
    };
    response.ok_or_else(Response::unavailable)
}

/// The node that the `family` parameter names, or else that of the `usual` family, or any.
pub fn chosen<'a>(
    head: &Head,
    usual: Family,
    nodes: &'a [(Source, Status)],
) -> Result<&'a (Source, Status), Response> {
    let Some(name) = head.parameters("family").next() else {
        let node = nodes.iter().find(|(source, _)| source.family == usual);
        return node.or(nodes.first()).ok_or_else(Response::unavailable);
    };
    if !Family::ALL.iter().any(|family| family.name() == name) {
        return Err(Response::error(
            Code::BadRequest,
            "`family` must be ipv4 or ipv6",
        ));
    }
    let node = nodes
        .iter()
        .find(|(source, _)| source.family.name() == name);
    node.ok_or_else(|| Response::error(Code::NotFound, format!("this router does not run {name}")))
}
