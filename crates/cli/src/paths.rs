//! `mpolsr paths`.

use std::collections::BTreeSet;
use std::net::IpAddr;

use mpolsr_daemon::client;
use mpolsr_node::status::{LinkShare, Path, Paths, TopologyNode};
use mpolsr_text::nearest;
use mpolsr_wire::olsr::HostName;

use crate::failure::{Exit, Failure, Outcome};
use crate::output::{Format, Style, capacity, figure, printable, scaled};
use crate::table::{Cell, Table};

#[derive(clap::Args)]
pub struct Args {
    /// The name or address of a node, or an address in an announced network
    #[arg(value_name = "DEST", value_parser = destination)]
    destination: String,
    /// Refresh twice a second; with --json, print one line each time
    #[arg(long)]
    watch: bool,
    #[command(flatten)]
    format: Format,
}

fn destination(text: &str) -> Result<String, &'static str> {
    // A mistyped address is no name, whatever a node may call itself.
    let is_name =
        HostName::new(text).is_some() && !text.bytes().all(|it| b"0123456789.".contains(&it));
    match is_name || text.parse::<IpAddr>().is_ok() {
        true => Ok(text.into()),
        false => Err("it is neither an IP address nor a host name"),
    }
}

/// The one node that claims a name, with or without mDNS's suffix. IPv4 comes before IPv6.
fn find(name: &str, nodes: &[TopologyNode]) -> Result<IpAddr, Failure> {
    let wanted = name.to_ascii_lowercase();
    let forms = [Some(&*wanted), wanted.strip_suffix(".local")];
    let claims = |it: &String| forms.contains(&Some(&it.to_ascii_lowercase()));
    let claimants = nodes
        .iter()
        .filter(|node| node.name.as_ref().is_some_and(claims));
    let mut found: Vec<_> = claimants.map(|node| node.address).collect();
    if found.iter().any(IpAddr::is_ipv4) {
        found.retain(IpAddr::is_ipv4);
    }
    let cause = match found[..] {
        [address] => return Ok(address),
        [] => {
            let names = nodes.iter().filter_map(|node| node.name.as_deref());
            let advice =
                nearest(name, names).map_or(String::new(), |it| format!(" did you mean {it}?"));
            format!("no node is called {name};{advice} `mpolsr topology` lists the names")
        }
        _ => {
            let addresses = Vec::from_iter(found.iter().map(IpAddr::to_string)).join(", ");
            format!(
                "several nodes call themselves {name}; give one of their addresses: {addresses}"
            )
        }
    };
    Err(Failure::new(Exit::BadInput, cause))
}

pub fn run(args: &Args) -> Outcome {
    let destination = match args.destination.parse() {
        Ok(address) => address,
        Err(_) => find(&args.destination, &client::topology()?.nodes)?,
    };
    if args.watch {
        return crate::watch::run(destination, &args.format);
    }
    let paths = client::paths(destination)?;
    (args.format).print(&paths, |paths| crate::wrap::to_terminal(render(paths)))
}

/// The carrier in use, and a row for each path.
pub fn render(paths: &Paths) -> String {
    let gateway = match paths.node {
        Some(node) if node != paths.destination => format!(" at {node}"),
        _ => String::new(),
    };
    let heading = printable(&format!(
        "To {}{gateway}, carrier {}: {}",
        paths.destination, paths.carrier, paths.reason
    ));
    if paths.paths.is_empty() {
        return heading + "\n";
    }
    let mut table = Table::new(&[
        "STATE",
        ">COST",
        ">RATE",
        ">RTT-MS",
        ">LOSS-%",
        ">PACKETS",
        ">BYTES",
        ">AIR-MS",
        ">CAPACITY",
        "PATH",
    ]);
    for path in &paths.paths {
        let style = match path.state.as_str() {
            "active" => Style::Good,
            "standby" => Style::Plain,
            _ => Style::Doubtful,
        };
        let nodes: Vec<_> = path.nodes.iter().map(ToString::to_string).collect();
        table.row([
            Cell::styled(&path.state, style),
            figure(Some(path.cost), 2).into(),
            scaled(path.rate_bps, "bit/s").into(),
            figure(path.rtt_ms, 2).into(),
            figure(path.loss.map(|share| share * 100.0), 1).into(),
            path.packets.into(),
            scaled(path.bytes as f64, "B").into(),
            figure(path.airtime_ms, 2).into(),
            capacity(path.capacity_bps).into(),
            nodes.join(" > ").into(),
        ]);
    }
    let bonded = paths.paths.iter().filter(|path| path.links.len() > 1);
    let bonds: BTreeSet<_> = bonded.map(bond).collect();
    let gap = if bonds.is_empty() { "" } else { "\n" };
    let mut names = Table::new(&["NODE", "NAME"]);
    let nodes = paths
        .paths
        .iter()
        .flat_map(|it| it.nodes.iter().zip(&it.names));
    let named = BTreeSet::from_iter(nodes.filter_map(|(node, name)| Some((node, name.as_ref()?))));
    for (node, name) in &named {
        names.row([node.into(), name.into()]);
    }
    let names = if named.is_empty() {
        String::new()
    } else {
        format!("\n{names}")
    };
    format!(
        "{heading}\n\n{table}{gap}{}{names}",
        String::from_iter(bonds)
    )
}

/// The links of a path's first hop, with their shares.
fn bond(path: &Path) -> String {
    let describe = |link: &LinkShare| match link.share {
        Some(share) => format!("{} {:.0}%", link.interface, share * 100.0),
        None => link.interface.clone(),
    };
    let links: Vec<_> = path.links.iter().map(describe).collect();
    printable(&format!("Links to {}: {}", path.nodes[1], links.join(", "))) + "\n"
}
