//! `mpolsr doctor`: why a node does not mesh, and the commands that mend it. It changes nothing.

mod bound;
mod finding;
mod firewall;
mod host;
mod interface;
mod neighbors;
mod ports;
mod probe;
mod reach;
mod rules;
mod tools;

use std::time::Duration;

use mpolsr_daemon::{DaemonStatus, client};
use mpolsr_node::settings::Settings;
use mpolsr_node::status::Status;
use mpolsr_wire::Port;

use crate::failure::{Exit, Failure, Outcome};
use crate::output::Format;
use finding::{Finding, Verdict};
use interface::Interface;

#[derive(clap::Args)]
pub struct Args {
    /// The mesh interfaces [default: those of the running daemon]
    #[arg(value_name = "IFACE")]
    interfaces: Vec<String>,
    /// How long to listen for neighbours when no daemon runs
    #[arg(long, value_name = "TIME", default_value = "3s", value_parser = mpolsr_text::parse_duration)]
    listen: Duration,
    #[command(flatten)]
    format: Format,
}

pub fn run(args: &Args) -> Outcome {
    let answer = client::status();
    let daemon = answer.as_ref().ok();
    let names = match (&args.interfaces[..], daemon) {
        ([], Some(daemon)) => interfaces_of(daemon),
        ([], None) => {
            let message = "no daemon answers, so name the interface, as in `mpolsr doctor wlan0`";
            return Err(Failure::new(Exit::BadInput, message));
        }
        (names, _) => names.to_vec(),
    };
    let mut findings = vec![
        host::daemon(&answer),
        host::privileges(daemon),
        host::tun(daemon),
    ];
    findings.extend(ports::check(daemon));
    findings.extend(daemon.into_iter().flat_map(nodes).filter_map(reach::loops));
    for name in &names {
        let of_interface = examine(name, daemon, args.listen)?.into_iter();
        findings.extend(of_interface.map(|finding| finding.on(name)));
    }
    let failed = findings
        .iter()
        .any(|finding| finding.verdict == Verdict::Fail);
    let printed = args
        .format
        .print(&findings, |findings| finding::render(findings));
    if failed {
        printed.and(Err(Failure::new(Exit::Failed, "")))
    } else {
        printed
    }
}

fn examine(
    name: &str,
    daemon: Option<&DaemonStatus>,
    listen: Duration,
) -> Result<Vec<Finding>, Failure> {
    let unreadable =
        |error| Failure::new(Exit::Host, format!("cannot list the interfaces: {error}"));
    let interface = match Interface::find(name).map_err(unreadable)? {
        Ok(interface) => interface,
        Err(missing) => return Ok(vec![missing]),
    };
    let mut findings = interface.check(daemon.is_some());
    if interface.is_usable() {
        let tun = daemon.and_then(|it| it.tun_name.clone());
        let tun = tun.unwrap_or_else(|| Settings::default().tun_name);
        findings.extend(firewall::check(
            &interface,
            &[tun.clone(), format!("{tun}v6")],
            our_ports(daemon),
        ));
        if daemon.is_none_or(|it| it.deliver_on.as_deref() != Some(name)) {
            findings.extend(bound::check(
                &interface,
                daemon.is_some_and(|it| it.node.keyed),
                our_ports(daemon),
            ));
        }
        match daemon {
            Some(daemon) => {
                let links = client::neighbors()?;
                findings.extend(neighbors::of_daemon(&interface, daemon, &links));
                let uses = |node: &&Status| node.interfaces.iter().any(|it| it.name == name);
                let nodes = nodes(daemon).filter(uses);
                findings.extend(nodes.filter_map(|node| reach::check(&interface, node, &links)));
            }
            None => findings.extend(neighbors::overheard(&interface, listen)),
        }
    }
    Ok(findings)
}

/// The UDP ports of OLSR and of data.
fn our_ports(daemon: Option<&DaemonStatus>) -> [u16; 2] {
    let olsr = daemon.and_then(|it| it.olsr_port);
    [olsr.unwrap_or(Port::Olsr.number()), Port::Mesh.number()]
}

/// The daemon's node of each address family.
fn nodes(daemon: &DaemonStatus) -> impl Iterator<Item = &Status> {
    std::iter::once(&daemon.node).chain(&daemon.ipv6)
}

fn interfaces_of(daemon: &DaemonStatus) -> Vec<String> {
    let in_use = nodes(daemon)
        .flat_map(|node| &node.interfaces)
        .map(|interface| &interface.name);
    let waiting = daemon.waiting.iter().map(|waiting| &waiting.interface);
    let mut names: Vec<_> = in_use.chain(waiting).cloned().collect();
    names.sort();
    names.dedup();
    names
}
