//! `mpolsr paths --watch`.

use std::io::{self, IsTerminal};
use std::net::IpAddr;
use std::time::Duration;

use mpolsr_daemon::client;
use mpolsr_node::status::Paths;

use crate::failure::Outcome;
use crate::output::{Format, Style, print, printable, scaled};
use crate::{paths, wrap};

const INTERVAL: Duration = Duration::from_millis(500);
const BAR_WIDTH: usize = 30;
const EVENTS_SHOWN: usize = 6;

/// Redraws a terminal, and appends to anything else, until interrupted. It leaves the
/// terminal's modes alone, so there is nothing to restore.
pub fn run(destination: IpAddr, format: &Format) -> Outcome {
    let redraw =
        io::stdout().is_terminal() && std::env::var_os("TERM").is_none_or(|term| term != "dumb");
    // A daemon that is absent at the start is an error. Later it may be restarting.
    let mut answer = Ok(client::paths(destination)?);
    let mut start = "\x1b[2J\x1b[H";
    loop {
        if format.json {
            let line = serde_json::to_string(&answer?).map_err(io::Error::from)?;
            print(&(line + "\n"))?;
        } else {
            let text = answer
                .and_then(|paths| screen(&paths).map(wrap::to_terminal))
                .unwrap_or_else(|error| printable(&format!("Waiting: {error}")) + "\n");
            // Overwriting each line, in place of clearing the screen, avoids flicker.
            let frame = if redraw {
                format!("{start}{}\x1b[J", text.replace('\n', "\x1b[K\n"))
            } else {
                text + "\n"
            };
            print(&frame)?;
        }
        start = "\x1b[H";
        std::thread::sleep(INTERVAL);
        answer = client::paths(destination);
    }
}

fn screen(paths: &Paths) -> Result<String, client::Error> {
    Ok(paths::render(paths) + &shares(paths) + &recent_events()?)
}

/// A bar for each path's share of the traffic.
fn shares(paths: &Paths) -> String {
    let total: f64 = paths.paths.iter().map(|path| path.rate_bps).sum();
    if total < 1.0 {
        return "\nNo traffic.\n".into();
    }
    let mut text = format!(
        "\n{}\n",
        Style::Heading.paint(&format!("Sending {}", scaled(total, "bit/s")))
    );
    for path in &paths.paths {
        let share = path.rate_bps / total;
        let bar = "#".repeat((share * BAR_WIDTH as f64).round() as usize);
        let relays = path
            .nodes
            .get(1..path.nodes.len().saturating_sub(1))
            .unwrap_or_default();
        let names: Vec<_> = relays.iter().map(IpAddr::to_string).collect();
        let route = if names.is_empty() {
            "direct".into()
        } else {
            format!("via {}", names.join(" > "))
        };
        text += &format!("{:>4.0}% {bar:.<BAR_WIDTH$} {route}\n", share * 100.0);
    }
    text
}

fn recent_events() -> Result<String, client::Error> {
    let mut events = client::events()?;
    if events.is_empty() {
        return Ok(String::new());
    }
    let now = client::status()?.node.uptime_s;
    events.sort_by(|a, b| a.at_s.total_cmp(&b.at_s));
    let mut text = format!("\n{}\n", Style::Heading.paint("Failures and restorations"));
    for event in events.iter().rev().take(EVENTS_SHOWN) {
        let style = if matches!(&*event.kind, "restored" | "reported-up") {
            Style::Good
        } else {
            Style::Bad
        };
        let kind = style.paint(&format!("{:<13}", event.kind));
        text += &format!(
            "{:>6.0} s ago  {kind}  {} - {}\n",
            (now - event.at_s).max(0.0),
            event.from,
            event.to
        );
    }
    Ok(text)
}
