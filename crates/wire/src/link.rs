//! Where a datagram comes from or goes to.

use std::net::IpAddr;

/// The driver's name for a mesh interface. It outlives the kernel's interface index.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct InterfaceId(pub u16);

/// A mesh interface that is up and has an address.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Interface {
    /// How the driver and the node refer to it.
    pub id: InterfaceId,
    /// Its name, for settings, logs and status.
    pub name: String,
    /// Its address and subnet.
    pub address: ipnet::IpNet,
    /// The largest IP packet that it carries.
    pub mtu: usize,
}

/// The far end of a link. The same address on two interfaces is two peers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Peer {
    /// The local interface that reaches it.
    pub interface: InterfaceId,
    /// The address of its interface.
    pub address: IpAddr,
}

/// The two UDP ports of a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Port {
    /// OLSR broadcasts, as olsrd speaks them.
    Olsr,
    /// Everything that is mpolsr's own: data, acknowledgements and unicast control.
    Mesh,
}

impl Port {
    /// The UDP port number.
    pub const fn number(self) -> u16 {
        match self {
            Self::Olsr => 698,
            Self::Mesh => 6698,
        }
    }
}
