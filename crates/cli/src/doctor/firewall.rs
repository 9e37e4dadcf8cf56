//! Whether the firewall lets the mesh through, and how to open it with the tool that manages it.

use std::io::ErrorKind;

use serde_json::Value;

use super::finding::{Finding, Verdict, word};
use super::host::again_as_root;
use super::interface::Interface;
use super::probe::{self, Blocked};
use super::rules::{Rules, address};
use super::tools::output_of;

const CHECK: &str = "firewall";
/// Stands for any service that the firewall does not name.
const DISCARD_PORT: u16 = 9;

/// `tuns` has the name of the TUN device of each family, whether or not it exists yet.
pub fn check(interface: &Interface, tuns: &[String; 2], our_ports: [u16; 2]) -> Vec<Finding> {
    let mut findings = Vec::new();
    for family in interface.families() {
        let (rules, tun) = (Rules::read(family), &tuns[family as usize]);
        findings.extend(ports(interface, &rules, our_ports));
        findings.extend(blocked_senders(interface, &rules));
        findings.extend(reverse_path(interface, &rules));
        findings.extend(forwarding(interface, &word(tun), &rules));
        findings.extend(nat(interface, tun, &rules));
        findings.extend(services(interface, tun, &rules));
    }
    findings
}

fn ports(interface: &Interface, rules: &Rules, [olsr, data]: [u16; 2]) -> Vec<Finding> {
    let family = rules.family;
    let mut findings = Vec::new();
    for port in [olsr, data] {
        match probe::firewall(family, &interface.link.name, port) {
            Ok(None) => {}
            Ok(Some(blocked)) => {
                let way = if blocked == Blocked::Incoming {
                    "incoming"
                } else {
                    "outgoing"
                };
                let finding = Verdict::Fail.of(
                    CHECK,
                    format!("it drops {way} {family} packets for UDP port {port}"),
                );
                findings.push(finding.fixes(rules.opening(&interface.word, blocked, port)));
            }
            Err(error) => {
                let finding = Verdict::Unknown.of(
                    CHECK,
                    format!("cannot send a test packet in {family}: {error}"),
                );
                return vec![
                    finding
                        .fixes((error.kind() == ErrorKind::PermissionDenied).then(again_as_root)),
                ];
            }
        }
    }
    if findings.is_empty() {
        findings.push(Verdict::Ok.of(
            CHECK,
            format!("{family} test packets pass on UDP ports {olsr} and {data}"),
        ));
    }
    findings
}

/// Rules that cut one link, as an experiment leaves behind. The test packet cannot see them.
fn blocked_senders(interface: &Interface, all: &Rules) -> Vec<Finding> {
    let in_subnet = |source: &str| {
        let address = source
            .strip_suffix("/32")
            .or(source.strip_suffix("/128"))
            .and_then(|text| text.parse().ok());
        address.is_some_and(|address: std::net::IpAddr| {
            interface
                .addresses
                .iter()
                .any(|own| own.net.contains(&address))
        })
    };
    let rules = all
        .listing
        .lines()
        .filter_map(|line| line.strip_prefix("-A INPUT "));
    // A rule with a quoted comment cannot be split into words this simply.
    let cuts = rules
        .filter(|rule| !rule.contains(['"', '!']))
        .filter_map(|rule| {
            let words: Vec<_> = rule.split(' ').collect();
            let value = |flag| {
                words
                    .windows(2)
                    .find(|pair| pair[0] == flag)
                    .map(|pair| pair[1])
            };
            let sender = value("--mac-source").or(value("-s").filter(|source| in_subnet(source)))?;
            let applies = value("-i").is_none_or(|name| name == interface.link.name)
                && value("-p").is_none_or(|name| name == "udp");
            let quoted: Vec<_> = words.iter().map(|text| word(text)).collect();
            (applies && matches!(value("-j"), Some("DROP" | "REJECT"))).then(|| {
                Verdict::Warn
                    .of(CHECK, format!("a rule drops what {sender} sends"))
                    .fix(format!(
                        "sudo {} -D INPUT {}",
                        all.iptables,
                        quoted.join(" ")
                    ))
            })
        });
    cuts.collect()
}

/// Docker and ufw drop what would be forwarded. Frames between mpolsr nodes do not pass there.
fn forwarding(interface: &Interface, tun: &str, rules: &Rules) -> Option<Finding> {
    let commands = rules.relaying(&interface.word, tun);
    let detail =
        "the FORWARD policy is DROP, so this node may not relay for olsrd nodes or be a gateway";
    (!commands.is_empty()).then(|| Verdict::Warn.of(CHECK, detail).fixes(commands))
}

/// A rule that opens a service on the mesh interface does not open it on the TUN device.
fn services(interface: &Interface, tun: &str, rules: &Rules) -> Option<Finding> {
    let is_closed = |name| probe::firewall(rules.family, name, DISCARD_PORT).map(|it| it.is_some());
    // Before the daemon starts there is no device to try, and in IPv6 no address on it to try from.
    let is_closed = is_closed(tun).or_else(|_| {
        is_closed(&interface.link.name)
            .map(|closed| closed && rules.may_drop_input() && !rules.names(tun))
    });
    let detail = format!(
        "the mesh's packets arrive by {tun}, and reach only the ports that are open there; to open all:"
    );
    (is_closed.ok()?).then(|| {
        Verdict::Warn
            .of(CHECK, detail)
            .fixes(rules.trusting(&word(tun)))
    })
}

/// A test that goes by the mark finds the mesh interface to be the way back. Others find the TUN device.
fn reverse_path(interface: &Interface, rules: &Rules) -> Option<Finding> {
    let (name, iptables) = (&interface.word, rules.iptables);
    let mut commands = Vec::new();
    for table in ["raw", "mangle"] {
        let listing = output_of(iptables, &["-t", table, "-S"]);
        let exemption = format!("PREROUTING -i {name} -j ACCEPT");
        let is_blind = |rule: &str| {
            rule.contains("-m rpfilter")
                && !rule.contains("--validmark")
                && !rule.contains("--loose")
        };
        if listing.lines().any(is_blind) && !listing.contains(&exemption) {
            commands.push(format!("sudo {iptables} -t {table} -I {exemption}"));
        }
    }
    for rule in rules.native("rule") {
        let text = rule["expr"].to_string();
        let is_blind = text.contains(r#""flags":["saddr","iif"]"#);
        let is_exemption = |other: &Value| {
            let text = other["expr"].to_string();
            address(other, "chain") == address(rule, "chain")
                && text.contains(&format!("\"{}\"", interface.link.name))
                && text.contains("accept")
        };
        if is_blind && !rules.native("rule").any(is_exemption) {
            let chain = address(rule, "chain");
            commands.push(format!(
                "sudo nft insert rule {chain} iifname {name} accept"
            ));
        }
    }
    let detail = "a reverse-path rule that ignores marks drops what neighbours send";
    (!commands.is_empty()).then(|| Verdict::Fail.of(CHECK, detail).fixes(commands))
}

/// A NAT rule for the mesh interface misses what leaves by the TUN device.
fn nat(interface: &Interface, tun: &str, rules: &Rules) -> Option<Finding> {
    let listing = output_of(rules.iptables, &["-t", "nat", "-S", "POSTROUTING"]);
    let leaving_by = |name: &str| format!(" -o {name} ");
    let (on_mesh, on_tun) = (leaving_by(&interface.link.name), leaving_by(tun));
    let is_nat = |rule: &&str| {
        rule.contains(&on_mesh)
            && !rule.contains(['"', '!'])
            && (rule.contains("-j MASQUERADE") || rule.contains("-j SNAT"))
    };
    let twins = listing
        .lines()
        .filter(is_nat)
        .map(|rule| rule.replace(&on_mesh, &on_tun));
    let commands: Vec<_> = twins
        .filter(|twin| !listing.contains(twin))
        .map(|twin| {
            let words: Vec<_> = twin.split(' ').map(word).collect();
            format!("sudo {} -t nat {}", rules.iptables, words.join(" "))
        })
        .collect();
    let detail = format!("a NAT rule names this interface, but packets enter the mesh by {tun}");
    (!commands.is_empty()).then(|| Verdict::Warn.of(CHECK, detail).fixes(commands))
}
