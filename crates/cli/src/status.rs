//! `mpolsr status`.

use std::collections::BTreeMap;

use mpolsr_daemon::{DaemonStatus, client};
use mpolsr_node::status::Status;

use crate::failure::Outcome;
use crate::output::{Format, Style, scaled};
use crate::table::Table;

pub fn run(format: &Format) -> Outcome {
    format.print(&client::status()?, render)
}

fn render(daemon: &DaemonStatus) -> String {
    let about = format!("mpolsr {}, pid {}", daemon.version, daemon.pid);
    let mut text = field("Daemon", &about, Style::Plain);
    for waiting in &daemon.waiting {
        let line = format!("{} {}", waiting.interface, waiting.reason);
        text += &field("Waiting", &line, Style::Doubtful);
    }
    for node in std::iter::once(&daemon.node).chain(&daemon.ipv6) {
        text += "\n";
        text += &summary(node);
        text += &tally("COUNTER", &node.counters);
        text += &tally("DROPPED", &node.drops);
    }
    text
}

fn summary(node: &Status) -> String {
    let plain = |name, value: String| field(name, &value, Style::Plain);
    let address = node.address.map(|address| address.to_string());
    let access = if node.keyed { "keyed" } else { "open" };
    let mut text = plain("Address", address.unwrap_or_else(|| "none yet".into()));
    text.extend(node.name.clone().map(|name| plain("Name", name)));
    text += &plain("Uptime", uptime(node.uptime_s as u64));
    text += &plain("Mesh", format!("{}, {access}", node.protocol));
    text += &plain("Scheduler", node.scheduler.clone());
    for interface in &node.interfaces {
        let (name, address, mtu) = (&interface.name, interface.address, interface.mtu);
        text += &plain("Interface", format!("{name} {address}, MTU {mtu}"));
    }
    text += &plain("Neighbors", node.neighbors.to_string());
    text += &plain("Reachable", node.reachable_nodes.to_string());
    text += &plain("Flows", node.flows.to_string());
    text += &plain("Buffered", scaled(node.buffered_bytes as f64, "B"));
    for problem in &node.problems {
        let line = format!("{} ({}): {}", problem.address, problem.kind, problem.detail);
        text += &field("Problem", &line, Style::Bad);
    }
    text
}

fn field(name: &str, value: &str, style: Style) -> String {
    let name = Style::Heading.paint(&format!("{name:<10}"));
    format!("{name} {}\n", style.paint(value))
}

/// The counts that are not zero; the JSON has them all.
fn tally(heading: &str, counts: &BTreeMap<String, u64>) -> String {
    if counts.values().all(|count| *count == 0) {
        return String::new();
    }
    let mut table = Table::new(&[heading, ">COUNT"]);
    for (name, count) in counts.iter().filter(|(_, count)| **count > 0) {
        table.row([name.into(), count.into()]);
    }
    format!("\n{table}")
}

fn uptime(seconds: u64) -> String {
    let (days, hours, minutes) = (seconds / 86_400, seconds / 3600 % 24, seconds / 60 % 60);
    let clock = format!("{hours}:{minutes:02}:{:02}", seconds % 60);
    match days {
        0 => clock,
        _ => format!("{days} d {clock}"),
    }
}
