//! One interface of one host: its addresses, whom it hears, and how fast it may send.

use std::collections::BTreeMap;
use std::fmt::Write;

use mpolsr_scenario::{Interface, NodeId, Router, Scenario, Shape};

use crate::delay::DelayLine;
use crate::error::Result;
use crate::host::Host;
use crate::shaping::{Limits, mac};

/// One direction of a link.
#[derive(Clone, Copy)]
pub(crate) struct Channel {
    pub shape: Shape,
    pub cut: bool,
}

pub(super) struct Station {
    pub node: NodeId,
    /// Its place among its node's interfaces.
    number: usize,
    pub interface: Interface,
    /// Its name, or its peer's, in the medium's namespace.
    pub port: String,
    pub host: Host,
    ipv6: bool,
    pub hears: BTreeMap<NodeId, Channel>,
    limits: Limits,
    delay: Option<DelayLine>,
    /// Whether packets reach it one by one.
    segmented: bool,
}

impl Station {
    pub fn new(scenario: &Scenario, node: NodeId, number: usize, host: &Host) -> Self {
        let own = &scenario.nodes[node];
        let interface = own.interfaces[number].clone();
        Self {
            node,
            number,
            port: format!("port{node}_{number}"),
            host: host.clone(),
            // babeld speaks over link-local IPv6 whatever it routes.
            ipv6: interface.ipv6.is_some() || own.router == Router::Babeld,
            hears: BTreeMap::new(),
            limits: Limits::default(),
            delay: None,
            segmented: scenario.is_radio(interface.segment),
            interface,
        }
    }

    fn chain(&self) -> String {
        match self.number {
            0 => "lab".into(),
            _ => format!("lab-{}", self.interface.name),
        }
    }

    /// The netfilter queue of a sender's packets. The lab has under 1,024 nodes.
    fn queue(&self, from: NodeId) -> u16 {
        (self.number * 1024 + from) as u16
    }

    pub fn configure(&self) -> Result {
        let interface = &self.interface.name;
        let ipv6 = |name: &str, value| {
            self.host
                .sysctl(&format!("net.ipv6.conf.{interface}.{name}"), value)
        };
        if self.ipv6 {
            ipv6("accept_dad", "0")?;
            ipv6("router_solicitations", "0")?;
        } else {
            // A kernel without IPv6 has no such setting, and needs none.
            let _ = ipv6("disable_ipv6", "1");
        }
        Ok(())
    }

    pub fn bring_up(&self) -> Result {
        let interface = &self.interface.name;
        let mut lines = vec!["link set lo up".to_string()];
        for address in self.interface.addresses() {
            let flag = if address.addr().is_ipv4() {
                "brd +"
            } else {
                "nodad"
            };
            lines.push(format!("address add {address} dev {interface} {flag}"));
        }
        lines.push(format!("link set {interface} up"));
        self.host.ip(&lines.join("\n"))
    }

    /// Replaces its chain in the raw table, atomically, and leaves a user's rules alone.
    pub fn filter(&mut self, bridge: &Host, seed: u64, first: bool) -> Result {
        let chain = self.chain();
        let mut rules = String::new();
        for (&from, &Channel { shape, cut }) in &self.hears {
            let rule = format!("-A {chain} -m mac --mac-source {}", mac(from));
            if cut {
                let _ = writeln!(rules, "{rule} -j DROP");
                continue;
            }
            let drops_some = shape.loss > 0.0 || shape.mtu.is_some();
            if drops_some && !std::mem::replace(&mut self.segmented, true) {
                // A rule would drop a whole GSO or TSO batch; this cuts it into wire packets first.
                bridge.ip(&format!("link set {} gso_max_segs 1", self.port))?;
            }
            if let Some(mtu) = shape.mtu {
                let _ = writeln!(rules, "{rule} -m length ! --length 0:{mtu} -j DROP");
            }
            if shape.loss > 0.0 {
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
            let queue = self.queue(from);
            let seed = seed ^ u64::from(self.queue(self.node));
            let line = match &mut self.delay {
                Some(line) => line,
                none => none.insert(DelayLine::start(&self.host, seed)?),
            };
            line.set(queue, shape)?;
            let _ = writeln!(rules, "{rule} -j NFQUEUE --queue-num {queue}");
        }
        self.restore("iptables-restore", &rules, first)?;
        if self.ipv6 {
            let pass =
                |kind| format!("-A {chain} -p icmpv6 --icmpv6-type neighbour-{kind} -j RETURN\n");
            self.restore(
                "ip6tables-restore",
                &(pass("solicitation") + &pass("advertisement") + &rules),
                first,
            )?;
        }
        Ok(())
    }

    fn restore(&self, tool: &str, rules: &str, first: bool) -> Result {
        let (chain, interface) = (self.chain(), &self.interface.name);
        let hook = if first {
            format!("-A PREROUTING -i {interface} -j {chain}\n")
        } else {
            String::new()
        };
        // What a host loops back to itself has no MAC header, and so does not match.
        let rest = format!("-A {chain} -m mac ! --mac-source 00:00:00:00:00:00 -j DROP");
        self.host.feed(
            tool,
            &["--noflush", "--wait"],
            &format!("*raw\n:{chain} - [0:0]\n{hook}{rules}{rest}\nCOMMIT"),
        )
    }

    pub fn limit(&mut self, mtu: usize, change: impl FnOnce(&mut Limits)) -> Result {
        let old = self.limits.clone();
        change(&mut self.limits);
        if self.limits == old {
            return Ok(());
        }
        self.host.feed(
            "tc",
            &["-batch", "-"],
            &self.limits.commands(&old, &self.interface.name, mtu),
        )
    }
}
