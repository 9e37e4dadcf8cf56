//! The simulator's results as tables for a terminal.

use mpolsr_sim::sweep::{Grid, Results};
use mpolsr_sim::{METRICS, Report};

use crate::output::{Style, figure, printable};
use crate::table::{Cell, Table};

/// Beyond this the flows are left to `--json`.
const MAX_FLOW_ROWS: usize = 20;

pub fn report(report: &Report) -> String {
    let mut metrics = Table::new(&["METRIC", ">VALUE"]);
    for metric in METRICS
        .iter()
        .filter(|metric| report.metric(metric.name).is_some())
    {
        metrics.row([
            metric.label.into(),
            figure(report.metric(metric.name), metric.decimals).into(),
        ]);
    }
    let mut load = Table::new(&["KIND", ">PACKETS", ">BYTES", ">LOST", ">AIRTIME_S"]);
    for (kind, sent) in report.load.iter().filter(|(_, sent)| sent.packets > 0) {
        let airtime = figure(Some(sent.airtime_s).filter(|seconds| *seconds > 0.0), 1);
        load.row([
            kind.into(),
            sent.packets.into(),
            sent.bytes.into(),
            sent.lost.into(),
            airtime.into(),
        ]);
    }
    let mut text = format!(
        "{}: {} nodes, seed {}\n\n{metrics}\n{load}",
        printable(&report.scenario),
        report.nodes,
        report.seed
    );
    if !report.drops.is_empty() {
        let mut drops = Table::new(&["DROP", ">COUNT"]);
        report
            .drops
            .iter()
            .for_each(|(reason, count)| drops.row([reason.into(), count.into()]));
        text += &format!("\n{drops}");
    }
    if (2..=MAX_FLOW_ROWS).contains(&report.flows.len()) {
        text += &format!("\n{}", flows(report));
    }
    report.notes.iter().fold(text, |text, note| {
        format!("{text}\nNote: {}\n", printable(note))
    })
}

fn flows(report: &Report) -> Table {
    let mut table = Table::new(&[
        "FLOW",
        ">SENT",
        ">HAD_PATH",
        ">DELIVERED",
        ">DELAY_MS",
        ">GAP_MS",
        ">TCP_MBIT/S",
    ]);
    for flow in &report.flows {
        table.row([
            flow.name.as_str().into(),
            flow.sent.into(),
            flow.had_path.into(),
            flow.delivered.into(),
            figure(flow.delay_ms, 1).into(),
            figure(Some(flow.longest_gap_ms), 0).into(),
            figure(flow.tcp.as_ref().map(|tcp| tcp.goodput_bps / 1e6), 2).into(),
        ]);
    }
    table
}

pub fn results(results: &Results) -> String {
    let grids: String = results.grids().iter().map(grid).collect();
    let study = &results.study;
    format!(
        "{}: {}\n{}\n{grids}",
        Style::Heading.paint(&study.name),
        printable(&study.description),
        results.method()
    )
}

fn grid(grid: &Grid) -> String {
    let cells = grid.cells();
    let align = |(column, text): (usize, &String)| {
        if column == 0 {
            text.clone()
        } else {
            format!(">{text}")
        }
    };
    let headings: Vec<String> = cells[0].iter().enumerate().map(align).collect();
    let mut table = Table::new(&headings.iter().map(String::as_str).collect::<Vec<_>>());
    cells[1..]
        .iter()
        .for_each(|row| table.row(row.iter().map(Cell::from)));
    format!("\n{}\n{table}", printable(&grid.title))
}

pub fn json(results: &Results) -> serde_json::Value {
    serde_json::json!({ "scenario": results.study.name, "points": results.points() })
}
