//! `mpolsr neighbors`, `routes` and `topology`.

use mpolsr_daemon::client;
use mpolsr_node::status::{Neighbor, Route, Topology};

use crate::failure::Outcome;
use crate::output::{Format, Style, capacity, figure};
use crate::table::{Cell, Table};

#[derive(clap::Args)]
pub struct TopologyArgs {
    /// Print a graph for Graphviz
    #[arg(long, conflicts_with = "json")]
    dot: bool,
    #[command(flatten)]
    format: Format,
}

pub fn neighbors(format: &Format) -> Outcome {
    format.print(&client::neighbors()?, |links| neighbor_table(links))
}

pub fn routes(format: &Format) -> Outcome {
    format.print(&client::routes()?, |routes| route_table(routes))
}

pub fn topology(args: &TopologyArgs) -> Outcome {
    if args.dot {
        return crate::dot::run();
    }
    args.format.print(&client::topology()?, topology_tables)
}

fn router_name(mpolsr: bool) -> &'static str {
    if mpolsr { "mpolsr" } else { "olsr" }
}

fn name(name: &Option<String>) -> Cell {
    name.as_deref().unwrap_or("-").into()
}

fn neighbor_table(links: &[Neighbor]) -> String {
    if links.is_empty() {
        return "No neighbours. `mpolsr doctor IFACE` looks for the cause.\n".into();
    }
    let mut table = Table::new(&[
        "NEIGHBOR",
        "INTERFACE",
        "LINK",
        "STATE",
        "RUNS",
        "MPR",
        ">LQ",
        ">NLQ",
        ">COST",
        ">RTT-MS",
        ">SENT",
        ">RESENT",
        ">AIR-MS",
        ">CAPACITY",
        ">MTU",
        ">SHARE-%",
        "NAME",
    ]);
    for link in links {
        let style = match link.state.as_str() {
            "symmetric" => Style::Good,
            "lost" => Style::Bad,
            _ => Style::Doubtful,
        };
        let mpr = match (link.mpr, link.mpr_selector) {
            (true, true) => "both",
            (true, false) => "relay",
            (false, true) => "selector",
            (false, false) => "-",
        };
        table.row([
            link.address.into(),
            (&link.interface).into(),
            link.link_address.into(),
            Cell::styled(&link.state, style),
            router_name(link.mpolsr).into(),
            mpr.into(),
            figure(Some(link.lq), 2).into(),
            figure(Some(link.nlq), 2).into(),
            figure(link.cost, 2).into(),
            figure(link.rtt_ms, 2).into(),
            link.frames_sent.into(),
            link.retransmissions.into(),
            figure(link.airtime_ms, 2).into(),
            capacity(link.capacity_bps).into(),
            figure(link.mtu.map(|mtu| mtu as f64), 0).into(),
            figure(link.share.map(|share| share * 100.0), 0).into(),
            name(&link.name),
        ]);
    }
    table.to_string()
}

fn route_table(routes: &[Route]) -> String {
    if routes.is_empty() {
        return "No routes.\n".into();
    }
    let mut table = Table::new(&[
        "DESTINATION",
        "NODE",
        "NEXT-HOP",
        "INTERFACE",
        ">HOPS",
        ">COST",
        "NAME",
    ]);
    for route in routes {
        table.row([
            route.destination.into(),
            route.node.into(),
            route.next_hop.into(),
            (&route.interface).into(),
            route.hops.into(),
            figure(Some(route.cost), 2).into(),
            name(&route.name),
        ]);
    }
    table.to_string()
}

fn topology_tables(topology: &Topology) -> String {
    let mut nodes = Table::new(&["NODE", "RUNS", "ALIASES", "ANNOUNCES", "NAME", "GROUPS"]);
    for node in &topology.nodes {
        nodes.row([
            node.address.into(),
            router_name(node.mpolsr).into(),
            list(&node.aliases).into(),
            list(&node.announces).into(),
            name(&node.name),
            list(&node.groups).into(),
        ]);
    }
    let mut links = Table::new(&["FROM", "TO", ">LQ", ">NLQ", ">COST", ">AIR-MS", ">CAPACITY"]);
    for link in &topology.links {
        links.row([
            link.from.into(),
            link.to.into(),
            figure(Some(link.lq), 2).into(),
            figure(Some(link.nlq), 2).into(),
            figure(link.cost, 2).into(),
            figure(link.airtime_ms, 2).into(),
            capacity(link.capacity_bps).into(),
        ]);
    }
    format!("{nodes}\n{links}")
}

fn list(items: &[impl ToString]) -> String {
    if items.is_empty() {
        return "-".into();
    }
    let texts: Vec<_> = items.iter().map(ToString::to_string).collect();
    texts.join(",")
}
