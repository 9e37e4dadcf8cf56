//! Rate limits, as token buckets on the sender's interface.
//!
//! The queue is at the sender, as a radio's is, so its sockets feel the back-pressure.
//! A node's own limit is a tbf at the root. Links' limits are a tbf each, under an htb
//! that only sorts frames by their destination.

use std::collections::BTreeMap;

use mpolsr_scenario::NodeId;

pub(crate) fn mac(node: NodeId) -> String {
    format!(
        "02:00:00:00:{:02x}:{:02x}",
        (node + 1) >> 8,
        (node + 1) & 0xff
    )
}

/// The limits on what one interface sends, in bits a second.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Limits {
    pub node: Option<u64>,
    pub links: BTreeMap<NodeId, u64>,
}

impl Limits {
    /// The `tc` commands that turn `old` into these. A mere change of rate keeps the queues.
    pub fn commands(&self, old: &Self, interface: &str, mtu: usize) -> String {
        let rebuild =
            self.node.is_some() != old.node.is_some() || !self.links.keys().eq(old.links.keys());
        let verb = if rebuild { "add" } else { "change" };
        let device = format!("dev {interface}");
        let mut lines = Vec::new();
        if rebuild && *old != Self::default() {
            lines.push(format!("qdisc del {device} root"));
        }
        if let Some(rate) = self.node {
            lines.push(format!(
                "qdisc {verb} {device} root handle 1: {}",
                bucket(rate, mtu)
            ));
        }
        if rebuild && !self.links.is_empty() {
            let parent = if self.node.is_some() {
                "parent 1:1"
            } else {
                "root"
            };
            lines.push(format!("qdisc add {device} {parent} handle 2: htb"));
        }
        for (&to, &rate) in &self.links {
            let class = format!("2:{:x}", to + 1);
            if rebuild {
                lines.push(format!("class add {device} parent 2: classid {class} htb rate 30gbit burst 4m cburst 4m quantum 16384"));
                lines.push(format!("filter add {device} parent 2: protocol all prio 1 u32 match ether dst {} flowid {class}", mac(to)));
            }
            lines.push(format!(
                "qdisc {verb} {device} parent {class} handle {:x}: {}",
                to + 16,
                bucket(rate, mtu)
            ));
        }
        lines.join("\n")
    }
}

/// The burst is 16 KiB unless a fast link or a large frame needs more.
fn bucket(rate: u64, mtu: usize) -> String {
    let burst = (rate / 8 / 1000)
        .clamp(16_384, 64 << 20)
        .max(2 * mtu as u64);
    format!("tbf rate {rate}bit burst {burst} latency 30ms")
}
