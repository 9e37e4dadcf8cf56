//! `mpolsr paths`.

use std::collections::BTreeSet;
use std::net::IpAddr;

use mpolsr_daemon::client;
use mpolsr_node::status::{LinkShare, Path, Paths};

use crate::failure::Outcome;
use crate::output::{Format, Style, capacity, figure, printable, scaled};
use crate::table::{Cell, Table};

#[derive(clap::Args)]
pub struct Args {
    /// The address of a node, or one in an announced network
    #[arg(value_name = "DEST")]
    destination: IpAddr,
    /// Refresh twice a second; with --json, print one line each time
    #[arg(long)]
    watch: bool,
    #[command(flatten)]
    format: Format,
}

pub fn run(args: &Args) -> Outcome {
    if args.watch {
        return crate::watch::run(args.destination, &args.format);
    }
    let paths = client::paths(args.destination)?;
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
    format!("{heading}\n\n{table}{gap}{}", String::from_iter(bonds))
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
