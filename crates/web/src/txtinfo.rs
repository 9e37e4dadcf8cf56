//! The tables of olsrd's txtinfo plugin, with the headings and columns of olsrd 0.9.

use std::collections::BTreeSet;

use mpolsr_node::status::{InterfaceStatus, Neighbor, Route, Status, Topology};
use tokio::sync::mpsc;

use crate::http::{Code, Head, Response};
use crate::jsoninfo::{by_node, is_symmetric};
use crate::source::Source;
use crate::{Family, Request, VERSION, site};

/// In olsrd's order. It goes by these three letters, so `/lin` and `/links` are one table.
const TABLES: [&str; 11] = [
    "nei", "lin", "rou", "hna", "mid", "top", "gat", "int", "2ho", "sgw", "ver",
];
/// The heads of olsrd's tables of smart gateways, of which mpolsr has none.
const GATEWAYS: &str = "Table: Gateways\nStatus Gateway IP                                    \
    ETX             Hopcnt Uplink    Downlnk   IPv4    IPv6 Prefix\n\n";
const SMART_GATEWAYS: &str = "Table: Smart Gateway IPv4\n Originator      Prefix                          \
    Uplink    Downlink  PathCost   IPv4 IPv4-NAT IPv6 Tunnel-Name     Destination     Cost\n\n";

pub async fn respond(
    head: &Head,
    family: Family,
    requests: &mpsc::Sender<Request>,
) -> Result<Response, Response> {
    let wanted = tables_named(head.path())?;
    let nodes = Source::running(requests).await;
    let (source, status) = site::chosen(head, family, &nodes)?;
    let mut text = String::new();
    for name in TABLES.into_iter().filter(|name| wanted.contains(name)) {
        let table = table(name, source, status).await;
        text += &table.ok_or_else(Response::unavailable)?;
    }
    Ok(Response::ok("text/plain; charset=utf-8", text))
}

/// One path may name several tables: `/lin/rou`.
fn tables_named(path: &str) -> Result<Vec<&'static str>, Response> {
    let is_command = |part: &&str| !matches!(*part, "" | "http" | "plain");
    let commands: Vec<_> = path.split('/').filter(is_command).collect();
    let is_named = |table: &&str| {
        let names = |command: &&str| match *command {
            "all" => true,
            "runtime" => *table != "ver",
            "startup" => *table == "ver",
            "neighbours" => matches!(*table, "nei" | "lin"),
            _ => command.starts_with(table),
        };
        commands.is_empty() || commands.iter().any(names)
    };
    let tables: Vec<_> = TABLES.into_iter().filter(is_named).collect();
    if tables.is_empty() {
        let message = format!("error: not found; try /all, /{}", TABLES.join(", /"));
        return Err(Response::error(Code::NotFound, message));
    }
    Ok(tables)
}

async fn table(name: &str, source: &Source, status: &Status) -> Option<String> {
    Some(match name {
        "nei" => neighbors(&source.neighbors().await?, "2-hop count", |link| {
            format!("\t{}", link.two_hop_neighbors)
        }),
        "lin" => links(&source.neighbors().await?),
        "rou" => routes(&source.routes().await?),
        "hna" => hna(&source.topology().await?),
        "mid" => mid(&source.topology().await?, status),
        "top" => topology(&source.topology().await?),
        "gat" => GATEWAYS.into(),
        "int" => interfaces(&status.interfaces),
        "2ho" => two_hop(
            &source.neighbors().await?,
            &source.topology().await?,
            status,
        ),
        "sgw" => SMART_GATEWAYS.into(),
        _ => format!("Version: mpolsr {VERSION}\n\n"),
    })
}

fn framed(title: &str, columns: &str, rows: impl Iterator<Item = String>) -> String {
    let rows: String = rows.map(|row| row + "\n").collect();
    format!("Table: {title}\n{columns}\n{rows}\n")
}

fn cost(cost: Option<f64>) -> String {
    cost.map_or("INFINITE".into(), |cost| format!("{cost:.3}"))
}

/// `beyond` fills the last column, which has this `heading`.
fn neighbors(links: &[Neighbor], heading: &str, beyond: impl Fn(&Neighbor) -> String) -> String {
    let rows = by_node(links).into_iter().map(|(address, links)| {
        let any = |test: fn(&Neighbor) -> bool| match links.iter().any(|link| test(link)) {
            true => "YES",
            false => "NO",
        };
        let (mpr, selector) = (any(|link| link.mpr), any(|link| link.mpr_selector));
        let (symmetric, willingness) = (any(is_symmetric), links[0].willingness);
        format!("{address}\t{symmetric}\t{mpr}\t{selector}\t{willingness}") + &beyond(links[0])
    });
    let columns = format!("IP address\tSYM\tMPR\tMPRS\tWill.\t{heading}");
    framed("Neighbors", &columns, rows)
}

fn two_hop(links: &[Neighbor], topology: &Topology, status: &Status) -> String {
    neighbors(links, "(2-hop address)+", |link| {
        let theirs = topology.links.iter().filter(|it| it.from == link.address);
        let others = theirs.filter(|it| Some(it.to) != status.address);
        others.map(|it| format!("\t{}", it.to)).collect()
    })
}

fn links(links: &[Neighbor]) -> String {
    let rows = links.iter().map(|link| {
        let (local, remote, cost) = (link.local_address, link.link_address, cost(link.cost));
        format!(
            "{local}\t{remote}\t0.000\t{:.3}\t{:.3}\t{cost}",
            link.lq, link.nlq
        )
    });
    framed("Links", "Local IP\tRemote IP\tHyst.\tLQ\tNLQ\tCost", rows)
}

fn routes(routes: &[Route]) -> String {
    let rows = routes.iter().map(|route| {
        let Route {
            destination,
            next_hop,
            hops,
            cost,
            interface,
            ..
        } = route;
        format!("{destination}\t{next_hop}\t{hops}\t{cost:.3}\t{interface}\t")
    });
    framed(
        "Routes",
        "Destination\tGateway IP\tMetric\tETX\tInterface",
        rows,
    )
}

fn hna(topology: &Topology) -> String {
    let rows = topology.nodes.iter().flat_map(|node| {
        let networks = node.announces.iter();
        networks.map(|network| format!("{network}\t{}", node.address))
    });
    framed("HNA", "Destination\tGateway", rows)
}

/// olsrd lists what it has heard, and so not its own aliases.
fn mid(topology: &Topology, status: &Status) -> String {
    let nodes = topology.nodes.iter();
    let others =
        nodes.filter(|node| Some(node.address) != status.address && !node.aliases.is_empty());
    let rows = others.map(|node| {
        let aliases = node.aliases.iter().map(|alias| format!("\t{alias}"));
        format!("{}\t{}", node.address, String::from_iter(aliases))
    });
    framed("MID", "IP address\t(Alias)+", rows)
}

/// Only the links that both ends list.
fn topology(topology: &Topology) -> String {
    let listed: BTreeSet<_> = topology.links.iter().map(|it| (it.from, it.to)).collect();
    let mutual = (topology.links.iter()).filter(|link| listed.contains(&(link.to, link.from)));
    let rows = mutual.map(|link| {
        let (to, from, cost) = (link.to, link.from, cost(link.cost));
        format!("{to}\t{from}\t{:.3}\t{:.3}\t{cost}", link.lq, link.nlq)
    });
    framed("Topology", "Dest. IP\tLast hop IP\tLQ\tNLQ\tCost", rows)
}

/// A node does not know which interfaces are radios, and gives each subnet's own broadcast address.
fn interfaces(interfaces: &[InterfaceStatus]) -> String {
    let rows = interfaces
        .iter()
        .map(|InterfaceStatus { name, address, mtu }| {
            let (mask, everyone) = match address.addr().is_ipv4() {
                true => (
                    address.netmask().to_string(),
                    address.broadcast().to_string(),
                ),
                false => (String::new(), "ff02::6d".into()),
            };
            format!(
                "{name}\tUP\t{mtu}\tNo\t{}\t{mask}\t{everyone}",
                address.addr()
            )
        });
    // The spelling is olsrd's.
    let columns = "Name\tState\tMTU\tWLAN\tSrc-Adress\tMask\tDst-Adress";
    framed("Interfaces", columns, rows)
}
