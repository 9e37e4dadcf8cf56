//! A node's attachments to the network.

use std::net::IpAddr;

use ipnet::{IpNet, Ipv4Net, Ipv6Net};

/// What an interface is attached to. No segment disturbs another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Segment {
    /// The radio channel of this number.
    Channel(u8),
    /// An index into [`Scenario::cables`](crate::Scenario::cables).
    Cable(usize),
}

/// A mesh interface. A node has at most one on each segment.
#[derive(Clone, Debug, PartialEq)]
pub struct Interface {
    /// `wlan0`, `wlan1` and so on for radios, and from `eth0` on for cables.
    pub name: String,
    /// What it is attached to.
    pub segment: Segment,
    /// Its IPv4 address and subnet.
    pub ipv4: Option<Ipv4Net>,
    /// Its IPv6 address and subnet.
    pub ipv6: Option<Ipv6Net>,
}

impl Interface {
    /// Its addresses, IPv4 first.
    pub fn addresses(&self) -> impl Iterator<Item = IpNet> + use<> {
        let (four, six) = (self.ipv4.map(IpNet::V4), self.ipv6.map(IpNet::V6));
        four.into_iter().chain(six)
    }

    /// Its address in the family of `other`.
    pub fn address_like(&self, other: IpAddr) -> Option<IpNet> {
        self.addresses()
            .find(|own| own.addr().is_ipv4() == other.is_ipv4())
    }
}
