//! The kinds of group, by IANA's registries of multicast addresses.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::{IpNet, Ipv4Net, Ipv6Net};

const fn v4(address: [u8; 4], length: u8) -> IpNet {
    IpNet::V4(Ipv4Net::new_assert(Ipv4Addr::from_octets(address), length))
}

const fn v6(first: u16, rest: u128, length: u8) -> IpNet {
    let address = Ipv6Addr::from_bits((first as u128) << 112 | rest);
    IpNet::V6(Ipv6Net::new_assert(address, length))
}

/// Every group.
pub const ALL: [IpNet; 2] = [v4([224, 0, 0, 0], 4), v6(0xff00, 0, 8)];

/// The groups by which a link works and its routers meet. They must keep to that link.
pub const NEVER_CARRIED: [IpNet; 14] = [
    // All hosts, all routers, OSPF, RIP, PIM, VRRP and IGMP.
    v4([224, 0, 0, 0], 27),
    // HSRP; PTP's peer delay; MANET routers and Babel.
    v4([224, 0, 0, 102], 32),
    v4([224, 0, 0, 107], 32),
    v4([224, 0, 0, 108], 30),
    // Those of one interface.
    v6(0xff00, 0, 15),
    v6(0xff10, 0, 15),
    v6(0xff30, 0, 15),
    // All nodes, all routers, OSPF, RIP, PIM, VRRP and MLD; HSRP, PTP and MANET routers.
    v6(0xff02, 0, 123),
    v6(0xff02, 0x60, 124),
    // DHCP, Babel, neighbour solicitation, node information, and the routers of a site.
    v6(0xff02, 0x1_0002, 128),
    v6(0xff02, 0x1_0006, 128),
    v6(0xff02, 0x1_ff00_0000, 104),
    v6(0xff02, 0x2_0000_0000, 96),
    v6(0xff05, 2, 128),
];

/// The groups of one link, such as that of mDNS. SSDP's count too: it is chatter of the same kind.
pub const LINK_LOCAL: [IpNet; 6] = [
    v4([224, 0, 0, 0], 24),
    v4([239, 255, 255, 250], 32),
    v6(0xff02, 0, 16),
    v6(0xff12, 0, 16),
    v6(0xff32, 0, 16),
    v6(0xff05, 0xc, 128),
];

/// How far a group that the mesh can carry is meant to reach.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    /// It is one of [`LINK_LOCAL`].
    LinkLocal,
    /// It is any other.
    Routable,
}

impl Scope {
    /// `None` for an address that is no group, or one of [`NEVER_CARRIED`].
    pub fn of(group: IpAddr) -> Option<Self> {
        let is_in = |networks: &[IpNet]| networks.iter().any(|it| it.contains(&group));
        (group.is_multicast() && !is_in(&NEVER_CARRIED)).then(|| match is_in(&LINK_LOCAL) {
            true => Self::LinkLocal,
            false => Self::Routable,
        })
    }
}
