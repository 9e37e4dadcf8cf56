//! The shared medium: every node has one veth on a common bridge, and iptables rules at
//! the receiver decide, by MAC address, whom it hears.
//!
//! A cut is therefore silent: no carrier loss and no error on send. ARP and neighbour
//! discovery always pass, so that they give no hint either.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use mpolsr_scenario::{Node, NodeId, Router, Scenario, Shape};

use crate::delay::DelayLine;
use crate::error::Result;
use crate::host::Host;
use crate::sandbox::Sandbox;
use crate::shaping::Limits;
use crate::wait::side_by_side;

/// The name of every node's mesh interface.
pub const INTERFACE: &str = "wlan0";

/// Beyond this many nodes, a broadcast is copied only to those in range, to save processor time.
const LARGEST_FLOODED: usize = 16;
/// A tc filter holds no more actions.
const MOST_MIRRORS: usize = 32;

pub(crate) fn mac(node: NodeId) -> String {
    format!(
        "02:00:00:00:{:02x}:{:02x}",
        (node + 1) >> 8,
        (node + 1) & 0xff
    )
}

/// One direction of a link.
#[derive(Clone, Copy)]
pub(crate) struct Channel {
    pub shape: Shape,
    pub cut: bool,
}

/// One node's attachment to the medium.
struct Station {
    host: Host,
    ipv6: bool,
    hears: BTreeMap<NodeId, Channel>,
    limits: Limits,
    delay: Option<DelayLine>,
    segmented: bool,
}

pub(crate) struct Medium {
    bridge: Host,
    stations: Vec<Station>,
    mtu: usize,
    seed: u64,
}

impl Medium {
    pub fn build(sandbox: &Sandbox, scenario: &Scenario, hosts: &[Host]) -> Result<Self> {
        let bridge = sandbox.bare_host("medium")?;
        // These exist only with IPv6 and br_netfilter. The medium must neither speak nor filter.
        let _ = bridge.sysctl("net.ipv6.conf.default.disable_ipv6", "1");
        for family in ["ip", "ip6", "arp"] {
            let _ = bridge.sysctl(&format!("net.bridge.bridge-nf-call-{family}tables"), "0");
        }
        bridge.ip(&wiring(hosts, scenario.mtu))?;
        if hosts.len() > LARGEST_FLOODED {
            bridge.feed("tc", &["-batch", "-"], &mirrors(scenario))?;
        }
        let stations = side_by_side(hosts.len(), 8, |id| {
            let mut station = Station::new(id, &hosts[id], scenario);
            station.configure(&scenario.nodes[id])?;
            station.filter(id, &bridge, scenario.seed, true)?;
            station.limit(scenario.mtu, |limits| {
                limits.node = scenario.nodes[id].rate;
                let own = scenario.links.iter().filter(|link| link.from == id);
                limits.links = own
                    .filter_map(|link| Some((link.to, link.shape.rate?)))
                    .collect();
            })?;
            Ok(station)
        })?;
        Ok(Self {
            bridge,
            stations,
            mtu: scenario.mtu,
            seed: scenario.seed,
        })
    }

    /// Changes what `to` hears of `from`, if it can hear it at all.
    pub fn change(
        &mut self,
        from: NodeId,
        to: NodeId,
        change: impl FnOnce(&mut Channel),
    ) -> Result {
        let Some(channel) = self.stations[to].hears.get_mut(&from) else {
            return Ok(());
        };
        change(channel);
        let rate = channel.shape.rate;
        self.stations[to].filter(to, &self.bridge, self.seed, false)?;
        self.stations[from].limit(self.mtu, |limits| {
            limits.links.extend(rate.map(|rate| (to, rate)))
        })
    }

    pub fn set_rate(&mut self, node: NodeId, rate: u64) -> Result {
        self.stations[node].limit(self.mtu, |limits| limits.node = Some(rate))
    }

    /// The directions of links, as sender and receiver, that are cut or that are not.
    pub fn links(&self, cut: bool) -> BTreeSet<(NodeId, NodeId)> {
        let mut links = BTreeSet::new();
        for (to, station) in self.stations.iter().enumerate() {
            let chosen = station
                .hears
                .iter()
                .filter(|(_, channel)| channel.cut == cut);
            links.extend(chosen.map(|(&from, _)| (from, to)));
        }
        links
    }
}

fn wiring(hosts: &[Host], mtu: usize) -> String {
    let mut lines = vec!["link add air up type bridge mcast_snooping 0".to_string()];
    for (id, host) in hosts.iter().enumerate() {
        let peer = format!(
            "name {INTERFACE} address {} mtu {mtu} netns {}",
            mac(id),
            host.netns()
        );
        lines.push(format!(
            "link add port{id} up mtu {mtu} master air type veth peer {peer}"
        ));
    }
    lines.join("\n")
}

fn mirrors(scenario: &Scenario) -> String {
    let mut commands = String::new();
    let senders = scenario.links.chunk_by(|a, b| a.from == b.from);
    for links in senders.filter(|links| links.len() <= MOST_MIRRORS) {
        let port = format!("dev port{}", links[0].from);
        let group_bit = "u32 match u8 1 1 at -14";
        let _ = write!(
            commands,
            "qdisc add {port} ingress\nfilter add {port} ingress protocol all {group_bit}"
        );
        for (index, link) in links.iter().enumerate() {
            let verb = if index + 1 == links.len() {
                "redirect"
            } else {
                "mirror"
            };
            let _ = write!(commands, " action mirred egress {verb} dev port{}", link.to);
        }
        commands.push('\n');
    }
    commands
}

impl Station {
    fn new(id: NodeId, host: &Host, scenario: &Scenario) -> Self {
        let node = &scenario.nodes[id];
        let heard = scenario.links.iter().filter(|link| link.to == id);
        Self {
            host: host.clone(),
            // babeld speaks over link-local IPv6 whatever it routes.
            ipv6: node.ipv6.is_some() || node.router == Router::Babeld,
            hears: heard
                .map(|link| {
                    (
                        link.from,
                        Channel {
                            shape: link.shape,
                            cut: false,
                        },
                    )
                })
                .collect(),
            limits: Limits::default(),
            delay: None,
            segmented: false,
        }
    }

    fn configure(&self, node: &Node) -> Result {
        let ipv6 = |name: &str, value| {
            self.host
                .sysctl(&format!("net.ipv6.conf.{INTERFACE}.{name}"), value)
        };
        if self.ipv6 {
            ipv6("accept_dad", "0")?;
            ipv6("router_solicitations", "0")?;
        } else {
            // A kernel without IPv6 has no such setting, and needs none.
            let _ = ipv6("disable_ipv6", "1");
        }
        for (name, value) in &node.sysctls {
            self.host.sysctl(name, value)?;
        }
        let mut lines = vec!["link set lo up".to_string()];
        for address in node.addresses() {
            let flag = if address.addr().is_ipv4() {
                "brd +"
            } else {
                "nodad"
            };
            lines.push(format!("address add {address} dev {INTERFACE} {flag}"));
        }
        lines.push(format!("link set {INTERFACE} up"));
        self.host.ip(&lines.join("\n"))
    }

    /// Replaces the chain `lab` in the raw table, atomically, and leaves a user's rules alone.
    fn filter(&mut self, id: NodeId, bridge: &Host, seed: u64, first: bool) -> Result {
        let mut rules = String::new();
        for (&from, &Channel { shape, cut }) in &self.hears {
            let rule = format!("-A lab -m mac --mac-source {}", mac(from));
            if cut {
                let _ = writeln!(rules, "{rule} -j DROP");
                continue;
            }
            if shape.loss > 0.0 {
                if !std::mem::replace(&mut self.segmented, true) {
                    // The rule would drop a whole GSO or TSO batch; this cuts it into wire packets first.
                    bridge.ip(&format!("link set port{id} gso_max_segs 1"))?;
                }
                let _ = writeln!(
                    rules,
                    "{rule} -m statistic --mode random --probability {:.9} -j DROP",
                    shape.loss
                );
            }
            if shape.delay.is_zero() && shape.jitter.is_zero() {
                let _ = writeln!(rules, "{rule} -j RETURN");
                continue;
            }
            let line = match &mut self.delay {
                Some(line) => line,
                none => none.insert(DelayLine::start(&self.host, seed ^ id as u64)?),
            };
            line.set(from as u16, shape)?;
            let _ = writeln!(rules, "{rule} -j NFQUEUE --queue-num {from}");
        }
        self.restore("iptables-restore", &rules, first)?;
        if self.ipv6 {
            let pass =
                |kind| format!("-A lab -p icmpv6 --icmpv6-type neighbour-{kind} -j RETURN\n");
            self.restore(
                "ip6tables-restore",
                &(pass("solicitation") + &pass("advertisement") + &rules),
                first,
            )?;
        }
        Ok(())
    }

    fn restore(&self, tool: &str, rules: &str, first: bool) -> Result {
        let hook = if first {
            format!("-A PREROUTING -i {INTERFACE} -j lab\n")
        } else {
            String::new()
        };
        // A host hears its own broadcasts.
        let rest = "-A lab -m addrtype ! --src-type LOCAL -j DROP";
        self.host.feed(
            tool,
            &["--noflush", "--wait"],
            &format!("*raw\n:lab - [0:0]\n{hook}{rules}{rest}\nCOMMIT"),
        )
    }

    fn limit(&mut self, mtu: usize, change: impl FnOnce(&mut Limits)) -> Result {
        let old = self.limits.clone();
        change(&mut self.limits);
        if self.limits == old {
            return Ok(());
        }
        self.host
            .feed("tc", &["-batch", "-"], &self.limits.commands(&old, mtu))
    }
}
