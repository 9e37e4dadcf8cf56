//! Whether the firewall lets the mesh through, and how to open it with the tool that manages it.

use std::io::ErrorKind;
use std::process::Command;

use mpolsr_linux::Family;
use mpolsr_wire::Port;
use serde_json::Value;

use super::finding::{Finding, Verdict, word};
use super::host::again_as_root;
use super::interface::Interface;
use super::probe::{self, Blocked};

const CHECK: &str = "firewall";

pub fn check(interface: &Interface) -> Vec<Finding> {
    let mut findings = Vec::new();
    for family in interface.families() {
        let rules = Rules::read(family);
        findings.extend(ports(interface, &rules));
        findings.extend(rules.blocked_senders(interface));
        findings.extend(rules.forwarding(&interface.word));
    }
    findings
}

fn ports(interface: &Interface, rules: &Rules) -> Vec<Finding> {
    let family = rules.family;
    let mut findings = Vec::new();
    for port in [Port::Olsr, Port::Mesh].map(Port::number) {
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
            format!("{family} test packets pass on UDP ports 698 and 6698"),
        ));
    }
    findings
}

/// What the firewall tools list. A tool that is not installed lists nothing.
struct Rules {
    family: Family,
    iptables: &'static str,
    /// `iptables -S`.
    listing: String,
    /// The chains of `nft -j list chains`.
    chains: Vec<Value>,
}

/// An ordinary user's PATH often lacks the places of these tools.
fn output_of(program: &str, arguments: &[&str]) -> String {
    let mut runs = ["", "/usr/sbin/", "/sbin/"].into_iter().map(|place| {
        Command::new(format!("{place}{program}"))
            .args(arguments)
            .output()
    });
    let output = runs.find_map(Result::ok).map(|output| output.stdout);
    String::from_utf8_lossy(&output.unwrap_or_default()).into_owned()
}

impl Rules {
    fn read(family: Family) -> Self {
        let iptables = if family == Family::V4 {
            "iptables"
        } else {
            "ip6tables"
        };
        Self::new(
            family,
            iptables,
            output_of(iptables, &["-S"]),
            &output_of("nft", &["-j", "list", "chains"]),
        )
    }

    fn new(family: Family, iptables: &'static str, listing: String, nft: &str) -> Self {
        let nft: Value = serde_json::from_str(nft).unwrap_or_default();
        let items = nft["nftables"].as_array().into_iter().flatten();
        let chains = items
            .filter_map(|item| item.get("chain"))
            .cloned()
            .collect();
        Self {
            family,
            iptables,
            listing,
            chains,
        }
    }

    /// The commands that open a port. Each nftables chain on the way must accept the packet.
    fn opening(&self, interface: &str, blocked: Blocked, port: u16) -> Vec<String> {
        let (way, hook, chain, flag, selector) = match blocked {
            Blocked::Incoming => ("in", "input", "INPUT", "-i", "iifname"),
            Blocked::Outgoing => ("out", "output", "OUTPUT", "-o", "oifname"),
        };
        if self
            .listing
            .lines()
            .any(|rule| rule.starts_with("-A INPUT -j ufw"))
        {
            return vec![format!(
                "sudo ufw allow {way} on {interface} to any port {port} proto udp"
            )];
        }
        if self
            .chains
            .iter()
            .any(|chain| chain["table"] == "firewalld")
        {
            let zone = format!(
                "--zone=\"$(firewall-cmd --get-zone-of-interface={interface} || firewall-cmd --get-default-zone)\""
            );
            let add = format!("sudo firewall-cmd --permanent {zone} --add-port={port}/udp");
            return vec![add, "sudo firewall-cmd --reload".into()];
        }
        let own_family = if self.family == Family::V4 {
            "ip"
        } else {
            "ip6"
        };
        let native = self.chains.iter().filter(|found| {
            (found["family"] == "inet" || found["family"] == own_family)
                && found["hook"] == hook
                && found["type"] == "filter"
                && found["table"] != "mpolsr"
                && (found["name"] != chain || found["family"] == "inet")
        });
        let mut commands: Vec<_> = native
            .map(|found| {
                let place = ["family", "table", "name"]
                    .map(|key| word(found[key].as_str().unwrap_or_default()));
                format!(
                    "sudo nft insert rule {} {selector} {interface} udp dport {port} accept",
                    place.join(" ")
                )
            })
            .collect();
        if commands.is_empty() || self.listing.contains("DROP") || self.listing.contains("REJECT") {
            commands.push(format!(
                "sudo {} -I {chain} {flag} {interface} -p udp --dport {port} -j ACCEPT",
                self.iptables
            ));
        }
        commands
    }

    /// Rules that cut one link, as an experiment leaves behind. The test packet cannot see them.
    fn blocked_senders(&self, interface: &Interface) -> Vec<Finding> {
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
        let rules = self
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
                let sender =
                    value("--mac-source").or(value("-s").filter(|source| in_subnet(source)))?;
                let applies = value("-i").is_none_or(|name| name == interface.link.name)
                    && value("-p").is_none_or(|name| name == "udp");
                let quoted: Vec<_> = words.iter().map(|text| word(text)).collect();
                (applies && matches!(value("-j"), Some("DROP" | "REJECT"))).then(|| {
                    Verdict::Warn
                        .of(CHECK, format!("a rule drops what {sender} sends"))
                        .fix(format!(
                            "sudo {} -D INPUT {}",
                            self.iptables,
                            quoted.join(" ")
                        ))
                })
            });
        cuts.collect()
    }

    /// Docker and ufw set this policy. Frames between mpolsr nodes do not pass FORWARD.
    fn forwarding(&self, interface: &str) -> Option<Finding> {
        let accepted = |flag| format!("FORWARD {flag} {interface} -j ACCEPT");
        let has = |rule: &str| self.listing.lines().any(|line| line == rule);
        (has("-P FORWARD DROP") && !has(&format!("-A {}", accepted("-i")))).then(|| {
            Verdict::Warn
                .of(CHECK, "the FORWARD policy is DROP, so this node may not relay for olsrd nodes or be a gateway")
                .fix(format!("sudo {} -I {}", self.iptables, accepted("-i")))
                .fixes(["-i", "-o"].map(|flag| format!("sudo {} -I FORWARD {flag} mpolsr+ -j ACCEPT", self.iptables)))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn opening(listing: &str, nft: &str) -> String {
        let rules = Rules::new(Family::V4, "iptables", listing.into(), nft);
        rules.opening("wlan0", Blocked::Incoming, 698).join("\n")
    }

    #[test]
    fn a_managed_firewall_is_opened_through_its_manager() {
        let ufw = opening("-P INPUT DROP\n-A INPUT -j ufw-before-input\n", "");
        assert_eq!(ufw, "sudo ufw allow in on wlan0 to any port 698 proto udp");
        let firewalld = opening(
            "",
            r#"{"nftables":[{"chain":{"family":"inet","table":"firewalld"}}]}"#,
        );
        assert!(firewalld.contains("--add-port=698/udp") && !firewalld.contains("nft"));
    }
}
