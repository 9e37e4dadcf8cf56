//! A router's read-only HTTP faces: the live map, Prometheus metrics, NetJSON, and the
//! answers of olsrd's jsoninfo and txtinfo plugins.
//!
//! The server holds no state of its own. For each client it puts [`Request`]s on a channel,
//! and whoever owns the router answers them: the daemon, or the lab on a daemon's behalf.

mod http;
mod jsoninfo;
mod map;
mod metrics;
mod netjson;
mod server;
mod site;
mod source;
mod txtinfo;

use tokio::net::TcpListener;
use tokio::sync::mpsc;

pub use server::{MAX_CLIENTS, answer, answer_txtinfo};
pub use source::{Answer, Family, Query, Request};

const VERSION: &str = env!("CARGO_PKG_VERSION");

/// Serves the map, `/metrics` and NetJSON until the future is dropped.
///
/// A request must name an IP address, `localhost` or one of `hosts` in its Host header.
pub async fn serve(listener: TcpListener, hosts: Vec<String>, requests: mpsc::Sender<Request>) {
    server::run(listener, server::Face::Site, hosts, requests).await;
}

/// Answers as olsrd's jsoninfo plugin does, over HTTP or to a bare `/links` line, until the
/// future is dropped. `hosts` is as for [`serve`]. A client that comes by IPv6 gets the IPv6 node.
pub async fn serve_jsoninfo(
    listener: TcpListener,
    hosts: Vec<String>,
    requests: mpsc::Sender<Request>,
) {
    server::run(listener, server::Face::Jsoninfo, hosts, requests).await;
}

/// The same as olsrd's txtinfo plugin.
pub async fn serve_txtinfo(
    listener: TcpListener,
    hosts: Vec<String>,
    requests: mpsc::Sender<Request>,
) {
    server::run(listener, server::Face::Txtinfo, hosts, requests).await;
}
