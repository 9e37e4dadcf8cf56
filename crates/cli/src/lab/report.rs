//! A run's results, and a scenario, as tables.

use mpolsr_scenario::{Scenario, Shape, Traffic};
use mpolsr_testbed::{Figures, FlowReport, NodeReport, Report};

use crate::output::{Style, figure, printable, scaled};
use crate::table::{Cell, Table};

/// A larger mesh's table shows its busiest nodes; the JSON has them all.
const NODES_SHOWN: usize = 25;

pub fn results(report: &Report) -> String {
    let mut text = String::new();
    for flow in &report.flows {
        let heading = Style::Heading.paint(&format!("{} {}", flow.kind, flow.name));
        text += &format!("{heading}\n");
        for line in flow_lines(flow) {
            text += &format!("  {line}\n");
        }
        text.push('\n');
    }
    text += &nodes(&report.nodes);
    if let Some(air) = report.air {
        text += &format!(
            "\nWi-Fi: {} frames; the model was at most {:.0} ms behind the clock\n",
            air.frames, air.worst_lag_ms
        );
    }
    text
}

fn flow_lines(flow: &FlowReport) -> Vec<String> {
    let mut lines = match &flow.figures {
        None => Vec::new(),
        Some(Figures::Cbr(cbr)) => vec![
            format!(
                "{} sent, {} lost, {} duplicated, {} out of order",
                cbr.sent, cbr.lost, cbr.duplicated, cbr.out_of_order
            ),
            format!(
                "longest gap {:.1} ms; delay {:.2} ms, at most {:.1} ms; jitter {:.2} ms",
                cbr.longest_gap_ms, cbr.delay_mean_ms, cbr.delay_max_ms, cbr.jitter_ms
            ),
        ],
        Some(Figures::Iperf3 {
            goodput_bps,
            retransmissions,
            ..
        }) => {
            let again = retransmissions.map(|count| format!(", {count} retransmissions"));
            vec![scaled(*goodput_bps, "bit/s") + &again.unwrap_or_default()]
        }
        Some(Figures::Transfer {
            bytes,
            seconds,
            sent_sha256,
            received_sha256,
        }) => {
            let (size, rate) = (
                scaled(*bytes as f64, "B"),
                scaled(*bytes as f64 * 8.0 / seconds, "bit/s"),
            );
            let verdict = if sent_sha256 == received_sha256 {
                Style::Good.paint("matches")
            } else {
                Style::Bad.paint("differs")
            };
            vec![
                format!("{size} in {seconds:.1} s, {rate}"),
                format!("SHA-256 {verdict}: {received_sha256}"),
            ]
        }
        Some(Figures::Command { output, .. }) => output
            .lines()
            .map(|line| printable(&line.replace('\t', "    ")))
            .collect(),
    };
    lines.extend(
        flow.error
            .iter()
            .map(|error| Style::Bad.paint(&format!("failed: {error}"))),
    );
    lines
}

fn nodes(nodes: &[NodeReport]) -> String {
    let mut shown: Vec<_> = nodes.iter().enumerate().collect();
    shown.sort_by_key(|(_, node)| std::cmp::Reverse(node.sent_bytes));
    shown.truncate(NODES_SHOWN);
    shown.sort_by_key(|(index, _)| *index);
    let mut table = Table::new(&[
        "NODE", "ADDRESS", "ROUTER", ">SENT", ">RELAYED", ">MEMORY", "DROPS",
    ]);
    for (_, node) in &shown {
        let drops: Vec<_> = node
            .drops
            .iter()
            .map(|(reason, count)| format!("{reason}={count}"))
            .collect();
        table.row([
            (&node.name).into(),
            node.address.into(),
            node.router.into(),
            scaled(node.sent_bytes as f64, "B").into(),
            node.relay_share
                .map_or("-".into(), |share| {
                    format!("{}%", figure(Some(share * 100.0), 1))
                })
                .into(),
            node.memory_bytes
                .map_or("-".into(), |bytes| scaled(bytes as f64, "B"))
                .into(),
            drops.join(" ").into(),
        ]);
    }
    match nodes.len() - shown.len() {
        0 => table.to_string(),
        rest => format!("{table}and {rest} quieter nodes; --json has them all\n"),
    }
}

pub fn expanded(scenario: &Scenario) -> String {
    let name = |node: usize| Cell::from(&scenario.nodes[node].name);
    let mut nodes = Table::new(&[
        "NODE",
        "ADDRESS",
        "ROUTER",
        "PRESET",
        ">RATE",
        "ANNOUNCES",
        "SETTINGS",
    ]);
    for node in &scenario.nodes {
        let overrides = node
            .overrides
            .iter()
            .map(|(key, value)| format!("{key}={value}"));
        let settings = node
            .settings
            .iter()
            .map(|(key, value)| format!("{key}={value}"))
            .chain(overrides);
        nodes.row([
            (&node.name).into(),
            list(node.interfaces.iter().flat_map(|own| own.addresses())),
            node.router.into(),
            (&node.preset).into(),
            rate(node.rate),
            list(node.announce.iter()),
            list(settings),
        ]);
    }
    let mut headings = vec!["FROM", "TO", ">LOSS", ">RATE", ">DELAY", ">JITTER"];
    let has_choice = scenario.nodes.iter().any(|node| node.interfaces.len() > 1);
    let has_mtu = scenario
        .segment_links()
        .any(|(_, link)| link.shape.mtu.is_some());
    headings.extend((has_choice || has_mtu).then_some("ON"));
    headings.extend(has_mtu.then_some(">MTU"));
    let mut links = Table::new(&headings);
    for (segment, link) in scenario.segment_links() {
        let sender = &scenario.nodes[link.from];
        let on = sender
            .interfaces
            .iter()
            .filter(|own| own.segment == segment);
        let Shape {
            loss,
            rate: limit,
            delay,
            jitter,
            mtu,
        } = link.shape;
        let loss = format!("{:.1}%", loss * 100.0).into();
        let cells = [
            name(link.from),
            name(link.to),
            loss,
            rate(limit),
            format!("{delay:?}").into(),
            format!("{jitter:?}").into(),
            list(on.map(|own| &own.name)),
            list(mtu.into_iter()),
        ];
        links.row(cells.into_iter().take(headings.len()));
    }
    let mut timeline: Vec<_> = scenario
        .events
        .iter()
        .map(|event| (event.at, scenario.describe(&event.action)))
        .collect();
    timeline.extend(scenario.flows.iter().map(|flow| {
        (
            flow.start,
            format!(
                "{} {} ({}): {}",
                flow.traffic.kind(),
                flow.name,
                flow.address,
                traffic(&flow.traffic)
            ),
        )
    }));
    timeline.sort_by_key(|(at, _)| *at);
    let mut times = Table::new(&[">AT", "WHAT"]);
    for (at, what) in timeline {
        times.row([format!("{at:?}").into(), what.into()]);
    }
    let radio = scenario
        .radio
        .map(|radio| format!("Radio: {radio}\n\n"))
        .unwrap_or_default();
    format!("{nodes}\n{radio}{links}\n{times}")
}

fn traffic(traffic: &Traffic) -> String {
    match traffic {
        Traffic::Cbr {
            size,
            interval,
            packets,
            dscp,
        } => format!("{packets} packets of {size} bytes, {interval:?} apart, DSCP {dscp}"),
        Traffic::Iperf3 { duration, args } => format!("{duration:?} {}", args.join(" ")),
        Traffic::Uftp { size, rate } => {
            format!("{size} bytes at {}", scaled(*rate as f64, "bit/s"))
        }
        Traffic::Tcp { size } => format!("{size} bytes"),
        Traffic::Command { command, .. } => command.clone(),
    }
}

fn rate(rate: Option<u64>) -> Cell {
    rate.map_or("-".into(), |rate| scaled(rate as f64, "bit/s"))
        .into()
}

fn list(items: impl Iterator<Item = impl ToString>) -> Cell {
    let items: Vec<_> = items.map(|item| item.to_string()).collect();
    if items.is_empty() {
        "-".into()
    } else {
        items.join(",").into()
    }
}
