//! The firewall's rules, and the commands that change them with the tool that manages them.

use mpolsr_linux::Family;
use serde_json::Value;

use super::finding::word;
use super::probe::Blocked;
use super::tools::output_of;

const RELOAD_FIREWALLD: &str = "sudo firewall-cmd --reload";

/// What the firewall tools list. A tool that is not installed lists nothing.
pub struct Rules {
    pub family: Family,
    pub iptables: &'static str,
    /// `iptables -S`.
    pub listing: String,
    /// The items of `nft -j list ruleset`.
    items: Vec<Value>,
}

/// A hook at which packets can be let through.
#[derive(Clone, Copy)]
struct Place {
    hook: &'static str,
    chain: &'static str,
    flag: &'static str,
    selector: &'static str,
}

const INPUT: Place = Place {
    hook: "input",
    chain: "INPUT",
    flag: "-i",
    selector: "iifname",
};
const OUTPUT: Place = Place {
    hook: "output",
    chain: "OUTPUT",
    flag: "-o",
    selector: "oifname",
};
const FORWARD: Place = Place {
    hook: "forward",
    chain: "FORWARD",
    ..INPUT
};

impl Rules {
    pub fn read(family: Family) -> Self {
        let iptables = if family == Family::V4 {
            "iptables"
        } else {
            "ip6tables"
        };
        let nft = output_of("nft", &["-j", "-t", "list", "ruleset"]);
        Self::new(family, iptables, output_of(iptables, &["-S"]), &nft)
    }

    fn new(family: Family, iptables: &'static str, listing: String, nft: &str) -> Self {
        let mut nft: Value = serde_json::from_str(nft).unwrap_or_default();
        let items = nft.get_mut("nftables").and_then(Value::as_array_mut);
        Self {
            family,
            iptables,
            listing,
            items: items.map(std::mem::take).unwrap_or_default(),
        }
    }

    /// Each `chain` or `rule` that sees this family and is neither ours nor iptables'.
    pub fn native(&self, kind: &str) -> impl Iterator<Item = &Value> {
        let own_family = if self.family == Family::V4 {
            "ip"
        } else {
            "ip6"
        };
        let is_iptables = |name: &Value| {
            let name = name.as_str().unwrap_or_default();
            name.chars().all(|letter| letter.is_ascii_uppercase())
        };
        let items = self.items.iter().filter_map(move |item| item.get(kind));
        items.filter(move |found| {
            let chain = found.get("chain").unwrap_or(&found["name"]);
            found["table"] != "mpolsr"
                && (found["family"] == "inet"
                    || found["family"] == own_family && !is_iptables(chain))
        })
    }

    /// Whether any rule names an interface.
    pub fn names(&self, interface: &str) -> bool {
        let quoted = format!("\"{interface}\"");
        self.listing.contains(&format!(" {interface} "))
            || self
                .native("rule")
                .any(|rule| rule["expr"].to_string().contains(&quoted))
    }

    pub fn may_drop_input(&self) -> bool {
        self.listing.contains("-P INPUT DROP")
            || self.has_firewalld()
            || self.filters(INPUT).any(|chain| chain["policy"] == "drop")
    }

    fn has_ufw(&self) -> bool {
        let mut rules = self.listing.lines();
        rules.any(|rule| rule.starts_with("-A INPUT -j ufw"))
    }

    fn has_firewalld(&self) -> bool {
        self.native("chain")
            .any(|chain| chain["table"] == "firewalld")
    }

    /// The commands that open a UDP port.
    pub fn opening(&self, interface: &str, blocked: Blocked, port: u16) -> Vec<String> {
        let (way, place) = match blocked {
            Blocked::Incoming => ("in", INPUT),
            Blocked::Outgoing => ("out", OUTPUT),
        };
        if self.has_ufw() {
            vec![format!(
                "sudo ufw allow {way} on {interface} to any port {port} proto udp"
            )]
        } else if self.has_firewalld() {
            let add = format!(
                "sudo firewall-cmd --permanent {} --add-port={port}/udp",
                zone_of(interface)
            );
            vec![format!("{add} && {RELOAD_FIREWALLD}")]
        } else {
            self.accepting(place, interface, Some(port))
        }
    }

    /// The commands that let in all that arrives by an interface.
    pub fn trusting(&self, interface: &str) -> Vec<String> {
        if self.has_ufw() {
            vec![format!("sudo ufw allow in on {interface}")]
        } else if self.has_firewalld() {
            let add = format!(
                "sudo firewall-cmd --permanent --zone=trusted --change-interface={interface}"
            );
            vec![format!("{add} && {RELOAD_FIREWALLD}")]
        } else {
            self.accepting(INPUT, interface, None)
        }
    }

    /// The commands that forward what arrives by a mesh interface or passes the TUN device; none if
    /// the policy is to accept, or they have been run.
    pub fn relaying(&self, interface: &str, tun: &str) -> Vec<String> {
        let has = |rule: &str| self.listing.lines().any(|line| line == rule);
        let is_open = ["FORWARD", "ufw-user-forward", "ufw6-user-forward"]
            .iter()
            .any(|chain| has(&format!("-A {chain} -i {interface} -j ACCEPT")));
        let ways = [("-i", interface), ("-i", tun), ("-o", tun)];
        let mut commands = Vec::new();
        if has("-P FORWARD DROP") && !is_open {
            commands.extend(ways.map(|(flag, name)| match (self.has_ufw(), flag) {
                (true, "-i") => format!("sudo ufw route allow in on {name}"),
                (true, _) => format!("sudo ufw route allow out on {name}"),
                _ => format!("sudo {} -I FORWARD {flag} {name} -j ACCEPT", self.iptables),
            }));
        }
        let names_tun = |chain: &Value| {
            let mut rules = self
                .native("rule")
                .filter(|rule| rule["table"] == chain["table"]);
            rules.any(|rule| {
                rule["expr"].to_string().contains(&format!("\"{tun}\""))
                    && rule["chain"] == chain["name"]
            })
        };
        for chain in self
            .filters(FORWARD)
            .filter(|it| it["policy"] == "drop" && !names_tun(it))
        {
            commands.extend(ways.map(|(flag, name)| {
                let selector = if flag == "-i" {
                    INPUT.selector
                } else {
                    OUTPUT.selector
                };
                format!(
                    "sudo nft insert rule {} {selector} {name} accept",
                    address(chain, "name")
                )
            }));
        }
        commands
    }

    fn filters(&self, place: Place) -> impl Iterator<Item = &Value> {
        let chains = self.native("chain");
        chains.filter(move |chain| chain["hook"] == place.hook && chain["type"] == "filter")
    }

    /// Each nftables chain on the way must accept the packet.
    fn accepting(&self, place: Place, interface: &str, port: Option<u16>) -> Vec<String> {
        let Place {
            chain,
            flag,
            selector,
            ..
        } = place;
        let (native, classic) = port
            .map(|port| {
                (
                    format!(" udp dport {port}"),
                    format!(" -p udp --dport {port}"),
                )
            })
            .unwrap_or_default();
        let insert = |found| {
            let place = address(found, "name");
            format!("sudo nft insert rule {place} {selector} {interface}{native} accept")
        };
        let mut commands: Vec<_> = self.filters(place).map(insert).collect();
        if commands.is_empty() || self.listing.contains("DROP") || self.listing.contains("REJECT") {
            let iptables = self.iptables;
            commands.push(format!(
                "sudo {iptables} -I {chain} {flag} {interface}{classic} -j ACCEPT"
            ));
        }
        commands
    }
}

/// The family, the table and the chain of an item, whose `key` holds the last, as nft takes them.
pub fn address(item: &Value, key: &str) -> String {
    let parts = ["family", "table", key].map(|key| word(item[key].as_str().unwrap_or_default()));
    parts.join(" ")
}

fn zone_of(interface: &str) -> String {
    format!(
        "--zone=\"$(sudo firewall-cmd --get-zone-of-interface={interface} 2>/dev/null || sudo firewall-cmd --get-default-zone)\""
    )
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
