//! iperf3, read from its JSON.

use std::process::Command;
use std::time::Duration;

use serde_json::Value;

use super::{Ends, Figures};
use crate::error::{Context, Error, Result};
use crate::process::find_tool;

/// How much longer than asked a test may take, as its last messages cross a poor path.
const OVERTIME: Duration = Duration::from_secs(30);

pub(super) fn run(ends: &Ends, duration: Duration, args: &[String]) -> Result<Figures> {
    let port = ends.lab.unused_port();
    let iperf3 = || {
        let mut command = Command::new(find_tool("iperf3")?);
        command.args(["--json", "--port", &port.to_string()]);
        Ok::<_, Error>(command)
    };
    let destination = ends.destination.to_string();
    let mut server =
        ends.receiver
            .spawn(iperf3()?.args(["--server", "--one-off", "--bind", &destination]))?;
    ends.await_server(&mut server, "tcp", port)?;
    let seconds = duration.as_secs_f64().ceil().max(1.0).to_string();
    let mut command = iperf3()?;
    command
        .args([
            "--client",
            &destination,
            "--time",
            &seconds,
            "--get-server-output",
        ])
        .args(args);
    let mut client = ends.sender.spawn(&mut command)?;
    ends.await_end(&mut client, duration.saturating_add(OVERTIME))?;
    let log = client.log();
    // Warnings may stand before and after the JSON.
    let json = log.find("{\n").and_then(|start| {
        serde_json::Deserializer::from_str(&log[start..])
            .into_iter()
            .next()
    });
    let report: Value = json
        .ok_or_else(|| client.last_words())
        .to("run iperf3")?
        .to("read iperf3's report")?;
    figures(&report)
        .ok_or(
            report["error"]
                .as_str()
                .unwrap_or("its report has no result"),
        )
        .to("run iperf3")
}

fn figures(report: &Value) -> Option<Figures> {
    let reversed = report["start"]["test_start"]["reverse"] == 1;
    let receiver = if reversed {
        report
    } else {
        &report["server_output_json"]
    };
    let intervals = receiver["intervals"]
        .as_array()?
        .iter()
        .map(|interval| &interval["sum"]);
    // The last interval is often a sliver.
    let whole = intervals.filter(|sum| sum["seconds"].as_f64() > Some(0.5));
    Some(Figures::Iperf3 {
        goodput_bps: report["end"]["sum_received"]["bits_per_second"].as_f64()?,
        each_second_bps: whole
            .filter_map(|sum| sum["bits_per_second"].as_f64())
            .collect(),
        retransmissions: report["end"]["sum_sent"]["retransmits"].as_u64(),
    })
}
