//! Nodes go by number, and each has one interface.

use std::net::IpAddr;

use ipnet::IpNet;
use mpolsr_wire::{Interface, InterfaceId, Peer};

/// The addresses of a mesh of up to 255 nodes.
#[derive(Clone, Copy, Debug)]
pub enum Plan {
    /// From 10.0.0.1.
    Ipv4,
    /// From fd00::1.
    Ipv6,
}

impl Plan {
    /// A node's address.
    pub fn address(self, node: usize) -> IpAddr {
        match self {
            Self::Ipv4 => [10, 0, 0, node as u8 + 1].into(),
            Self::Ipv6 => [0xfd00, 0, 0, 0, 0, 0, 0, node as u16 + 1].into(),
        }
    }

    /// The node that would have this address.
    pub fn node(self, address: IpAddr) -> Option<usize> {
        let last = match address {
            IpAddr::V4(address) => address.octets()[3],
            IpAddr::V6(address) => address.octets()[15],
        };
        let node = usize::from(last).checked_sub(1)?;
        (self.address(node) == address).then_some(node)
    }

    /// A node as its neighbours see it.
    pub fn peer(self, node: usize) -> Peer {
        Peer {
            interface: InterfaceId(0),
            address: self.address(node),
        }
    }

    /// A node's interface.
    pub fn interface(self, node: usize, mtu: usize) -> Interface {
        Interface {
            id: InterfaceId(0),
            name: "wlan0".into(),
            address: IpNet::new_assert(self.address(node), 16),
            mtu,
        }
    }
}

/// [`Plan::address`] in IPv4.
pub fn address(node: usize) -> IpAddr {
    Plan::Ipv4.address(node)
}

/// [`Plan::peer`] in IPv4.
pub fn peer(node: usize) -> Peer {
    Plan::Ipv4.peer(node)
}

/// [`Plan::node`] in IPv4, where there must be one.
pub fn index(address: IpAddr) -> usize {
    let node = Plan::Ipv4.node(address);
    node.unwrap_or_else(|| panic!("{address} is no node"))
}
