//! What the kernel says of a host under /proc/net. Reading it starts no program.

use std::collections::BTreeSet;
use std::fs;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use crate::error::{Context, Result};
use crate::host::Host;

const RTF_REJECT: u32 = 0x200;

/// What an interface has sent, Ethernet headers included.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Sent {
    /// Bytes.
    pub bytes: u64,
    /// Packets; a batch that the kernel has not yet segmented counts once.
    pub packets: u64,
}

impl std::ops::Sub for Sent {
    type Output = Self;

    fn sub(self, earlier: Self) -> Self {
        Self {
            bytes: self.bytes.saturating_sub(earlier.bytes),
            packets: self.packets.saturating_sub(earlier.packets),
        }
    }
}

impl std::iter::Sum for Sent {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::default(), |sum, part| Self {
            bytes: sum.bytes + part.bytes,
            packets: sum.packets + part.packets,
        })
    }
}

impl Host {
    /// The counters of one of its interfaces.
    pub fn sent(&self, interface: &str) -> Result<Sent> {
        let label = format!("{interface}:");
        let counters = self.rows("dev", |row| {
            (*row.first()? == label).then_some(Sent {
                bytes: row.get(9)?.parse().ok()?,
                packets: row.get(10)?.parse().ok()?,
            })
        });
        counters
            .first()
            .copied()
            .ok_or("there is none")
            .to(format_args!("count on {interface} of {}", self.name()))
    }

    /// The addresses to which it has a usable host route.
    pub fn host_routes(&self) -> BTreeSet<IpAddr> {
        let hex = |field: &&str| u32::from_str_radix(field, 16).ok();
        let four = self.rows("route", |row| {
            let usable = hex(row.get(7)?)? == u32::MAX && hex(row.get(3)?)? & RTF_REJECT == 0;
            usable.then_some(IpAddr::from(Ipv4Addr::from(
                hex(row.get(1)?)?.to_ne_bytes(),
            )))
        });
        let six = self.rows("ipv6_route", |row| {
            let usable = hex(row.get(1)?)? == 128 && hex(row.get(8)?)? & RTF_REJECT == 0;
            usable.then_some(IpAddr::from(Ipv6Addr::from(
                u128::from_str_radix(row.first()?, 16).ok()?,
            )))
        });
        four.into_iter().chain(six).collect()
    }

    /// Whether a socket of `protocol`, `tcp` or `udp`, is bound to `port`.
    pub fn listens(&self, protocol: &str, port: u16) -> bool {
        let suffix = format!(":{port:04X}");
        let bound = |row: &[&str]| row.get(1)?.ends_with(&suffix).then_some(());
        !self.rows(protocol, bound).is_empty()
            || !self.rows(&format!("{protocol}6"), bound).is_empty()
    }

    /// A table that is missing, as IPv6's may be, has no rows.
    fn rows<T>(&self, table: &str, read: impl Fn(&[&str]) -> Option<T>) -> Vec<T> {
        let text = self
            .enter(|| fs::read_to_string(format!("/proc/thread-self/net/{table}")))
            .unwrap_or_default();
        text.lines()
            .filter_map(|line| read(&line.split_whitespace().collect::<Vec<_>>()))
            .collect()
    }
}
