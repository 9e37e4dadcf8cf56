//! The multicast groups that this host has joined. Netlink lists those of IPv4 only from Linux 6.14.

use std::fs::read_to_string;
use std::net::{IpAddr, Ipv6Addr};

use crate::Family;

/// Each group with the index of the link on which it was joined.
pub fn memberships(family: Family) -> Vec<(IpAddr, u32)> {
    // A kernel without multicast has no such file, and no members.
    let read = |name| read_to_string(format!("/proc/thread-self/net/{name}")).unwrap_or_default();
    match family {
        Family::V4 => parse_igmp(&read("igmp")),
        Family::V6 => read("igmp6").lines().filter_map(parse_igmp6).collect(),
    }
}

/// A line for each link is followed by indented ones for its groups.
fn parse_igmp(text: &str) -> Vec<(IpAddr, u32)> {
    let mut link = None;
    let groups = text.lines().filter_map(|line| {
        let first = line.split_whitespace().next()?;
        if !line.starts_with('\t') {
            link = first.parse().ok();
            return None;
        }
        let group = u32::from_str_radix(first, 16).ok()?.to_ne_bytes();
        Some((group.into(), link?))
    });
    groups.collect()
}

fn parse_igmp6(line: &str) -> Option<(IpAddr, u32)> {
    let mut fields = line.split_whitespace();
    let link = fields.next()?.parse().ok()?;
    let group = u128::from_str_radix(fields.nth(1)?, 16).ok()?;
    Some((Ipv6Addr::from_bits(group).into(), link))
}
