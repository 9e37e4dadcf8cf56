//! Who is in range, and who of them cannot mesh with us.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::net::IpAddr;
use std::time::Duration;

use mpolsr_daemon::DaemonStatus;
use mpolsr_linux::{Family, MeshSocket};
use mpolsr_node::status::{Neighbor, Problem};
use mpolsr_wire::Port;
use mpolsr_wire::olsr::{self, Packet, kind};

use super::finding::{Finding, Verdict};
use super::host::again_as_root;
use super::interface::Interface;
use super::probe::{Datagram, Tap};

const CHECK: &str = "neighbors";
const MAX_HEARD: usize = 1024;
const MAX_NAMED: usize = 5;
const KEY_FILE: &str = "/etc/mpolsr/mesh.key";

pub fn of_daemon(interface: &Interface, daemon: &DaemonStatus, links: &[Neighbor]) -> Vec<Finding> {
    let name = &interface.link.name;
    let Some(node) =
        super::nodes(daemon).find(|node| node.interfaces.iter().any(|used| used.name == *name))
    else {
        return vec![unused(interface, daemon)];
    };
    let symmetric = links
        .iter()
        .filter(|link| link.interface == *name && link.state == "symmetric");
    let addresses: Vec<_> = symmetric.map(|link| link.address).collect();
    // A working mesh has strangers and half-heard nodes at its fringe.
    let verdict = if addresses.is_empty() {
        Verdict::Fail
    } else {
        Verdict::Warn
    };
    let problems = super::nodes(daemon).flat_map(|node| &node.problems);
    let mut findings: Vec<_> = problems
        .map(|found| problem(found, &interface.word, verdict))
        .collect();
    if !addresses.is_empty() {
        findings.insert(
            0,
            Verdict::Ok.of(CHECK, format!("meshed with {}", named(&addresses))),
        );
    } else if findings.is_empty() && node.protocol == "olsr" {
        findings.push(nobody(interface));
    } else if findings.is_empty() {
        findings.push(Verdict::Ok.of(
            CHECK,
            format!("none known, as is usual while {} is idle", node.protocol),
        ));
    }
    findings
}

fn unused(interface: &Interface, daemon: &DaemonStatus) -> Finding {
    match daemon
        .waiting
        .iter()
        .find(|waiting| waiting.interface == interface.link.name)
    {
        Some(waiting) => Verdict::Fail
            .of(
                CHECK,
                format!("the daemon waits for this interface: {}", waiting.reason),
            )
            .fix("mpolsr status"),
        None => Verdict::Fail
            .of(
                CHECK,
                "the daemon does not use this interface; start it again with it:",
            )
            .fix(format!("sudo mpolsr run {}", interface.word)),
    }
}

fn problem(problem: &Problem, interface: &str, verdict: Verdict) -> Finding {
    let Problem {
        address,
        kind,
        detail,
    } = problem;
    let run = format!("sudo mpolsr run {interface}");
    let fixes = match kind.as_str() {
        "one-way" => vec![format!(
            "sudo mpolsr doctor  # on {address}, which does not hear this node"
        )],
        "data-port" => vec![format!(
            "sudo mpolsr doctor  # on {address} too, whose firewall may be the cause"
        )],
        "dialect" => {
            let settings = detail.split(|c: char| c.is_whitespace() || "`,;".contains(c));
            let advised = settings
                .filter(|text| text.contains('='))
                .map(|text| text.trim_end_matches('.'));
            advised
                .map(|setting| format!("{run} --set {}", super::finding::word(setting)))
                .collect()
        }
        "duplicate-address" => vec![format!(
            "sudo ip address del {address} dev {interface}  # then add an unused one"
        )],
        "needs-key" => vec![format!(
            "{run} --key-file {KEY_FILE}  # with a copy of the key file of {address}"
        )],
        _ => vec![format!(
            "{run} --key-file {KEY_FILE}  # on {address}, with a copy of this node's key file"
        )],
    };
    let verdict = if kind == "duplicate-address" {
        Verdict::Fail
    } else {
        verdict
    };
    verdict
        .of(CHECK, format!("{address} ({kind}): {detail}"))
        .fixes(fixes)
}

fn nobody(interface: &Interface) -> Finding {
    Verdict::Warn
        .of(
            CHECK,
            "none heard; start mpolsr on another node of this link, or watch for its packets:",
        )
        .fix(format!("sudo tcpdump -ni {} udp port 698", interface.word))
}

/// How a neighbour's broadcasts look to a node with default settings.
#[derive(Clone, Copy, PartialEq)]
enum Speech {
    Etx,
    Rfc3626,
    Keyed,
}

/// Without a daemon, listens for HELLOs. Whether they hear us too, only a daemon can tell.
pub fn overheard(interface: &Interface, time: Duration) -> Vec<Finding> {
    let mut heard = BTreeMap::new();
    for family in interface.families() {
        if let Err(error) = listen(interface, family, time, &mut heard) {
            let finding = Verdict::Unknown.of(CHECK, format!("cannot listen: {error}"));
            return vec![
                finding.fixes((error.kind() == ErrorKind::PermissionDenied).then(again_as_root)),
            ];
        }
    }
    if heard.is_empty() {
        return vec![nobody(interface)];
    }
    let groups = [
        (
            Speech::Etx,
            Verdict::Ok,
            "in the default dialect",
            String::new(),
        ),
        (
            Speech::Rfc3626,
            Verdict::Warn,
            "in RFC 3626's dialect",
            " --set dialect=rfc3626".into(),
        ),
        (
            Speech::Keyed,
            Verdict::Warn,
            "with a key, of which this node needs a copy",
            format!(" --key-file {KEY_FILE}"),
        ),
    ];
    let findings = groups
        .into_iter()
        .filter_map(|(speech, verdict, manner, options)| {
            let addresses: Vec<_> = heard
                .iter()
                .filter(|(_, theirs)| **theirs == speech)
                .map(|(address, _)| *address)
                .collect();
            let finding = verdict.of(
                CHECK,
                format!("heard {} {manner}; to join:", named(&addresses)),
            );
            (!addresses.is_empty())
                .then(|| finding.fix(format!("sudo mpolsr run {}{options}", interface.word)))
        });
    findings.collect()
}

fn listen(
    interface: &Interface,
    family: Family,
    time: Duration,
    heard: &mut BTreeMap<IpAddr, Speech>,
) -> io::Result<()> {
    let mut tap = Tap::open(family, &interface.link.name)?;
    if family == Family::V6 {
        tap.join(MeshSocket::GROUP, interface.link.index)?;
    }
    tap.watch(time, |datagram| {
        let from = datagram.from.ip();
        if interface.addresses.iter().all(|own| own.net.addr() != from) {
            heard.extend(speech(&datagram).map(|speech| (from, speech)));
        }
        heard.len() >= MAX_HEARD
    })?;
    Ok(())
}

fn speech(datagram: &Datagram) -> Option<Speech> {
    let port = [Port::Olsr, Port::Mesh]
        .into_iter()
        .find(|port| port.number() == datagram.port)?;
    if mpolsr_secure::is_sealed(port, datagram.payload) {
        return Some(Speech::Keyed);
    }
    let packet = Packet::parse(datagram.payload, olsr::Family::of(datagram.from.ip())).ok();
    let mut messages = packet.filter(|_| port == Port::Olsr)?.messages.flatten();
    messages.find_map(|message| match message.header.kind {
        kind::LQ_HELLO => Some(Speech::Etx),
        kind::HELLO => Some(Speech::Rfc3626),
        _ => None,
    })
}

fn named(addresses: &[IpAddr]) -> String {
    let names: Vec<_> = addresses
        .iter()
        .take(MAX_NAMED)
        .map(IpAddr::to_string)
        .collect();
    match addresses.len() - names.len() {
        0 => names.join(", "),
        more => format!("{} and {more} more", names.join(", ")),
    }
}
