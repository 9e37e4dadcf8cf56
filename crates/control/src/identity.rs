//! This node's interfaces and addresses, and which addresses other nodes may claim.

use std::net::IpAddr;

use ipnet::IpNet;
use mpolsr_wire::olsr::Family;
use mpolsr_wire::{Interface, InterfaceId, Peer};

/// IP and UDP headers, and the seal of a keyed mesh.
const LOWER_LAYERS: usize = 48 + 64;

#[derive(Debug, Default)]
pub(crate) struct Identity {
    pub interfaces: Vec<Interface>,
    /// Stays while no interface is up, so that a short outage does not rename the node.
    pub main: Option<IpAddr>,
}

impl Identity {
    /// The pinned address, else the present one while an interface has it, else the first. A
    /// link-local one is the last resort.
    pub fn choose_main(&self, pinned: Option<IpAddr>) -> Option<IpAddr> {
        let Some(first) = self.addresses().min_by_key(|&it| is_link_local(it)) else {
            return self.main;
        };
        let kept = self.main.filter(|&main| {
            !is_link_local(main) && self.addresses().any(|address| address == main)
        });
        pinned
            .filter(|pinned| pinned.is_ipv4() == first.is_ipv4())
            .or(kept)
            .or(Some(first))
    }

    pub fn addresses(&self) -> impl Iterator<Item = IpAddr> {
        self.interfaces
            .iter()
            .map(|interface| interface.address.addr())
    }

    pub fn is_own(&self, address: IpAddr) -> bool {
        self.main == Some(address) || self.addresses().any(|own| own == address)
    }

    /// Whether a datagram is our own, come back because two interfaces share a medium. A
    /// link-local address of ours may well be a neighbour's on another link.
    pub fn is_echo(&self, from: Peer) -> bool {
        self.interfaces.iter().any(|interface| {
            interface.address.addr() == from.address
                && (interface.id == from.interface || !is_link_local(from.address))
        })
    }

    pub fn interface(&self, id: InterfaceId) -> Option<&Interface> {
        self.interfaces.iter().find(|interface| interface.id == id)
    }

    /// The main address, if `peer` is a unicast address of its family and on an interface that is up.
    pub fn main_for(&self, peer: Peer) -> Option<IpAddr> {
        self.interface(peer.interface)
            .filter(|_| is_unicast(peer.address))?;
        self.main
            .filter(|&main| Family::of(main) == Family::of(peer.address))
    }
}

/// The largest control datagram on an interface. Nothing finds out that larger ones are lost, so it
/// keeps to what every link of IPv6 carries.
pub(crate) fn datagram_room(interface: &Interface) -> usize {
    interface.mtu.clamp(256, 1280) - LOWER_LAYERS
}

/// Whether a node can have this address.
pub(crate) fn is_unicast(address: IpAddr) -> bool {
    let broadcast = matches!(address, IpAddr::V4(address) if address.is_broadcast());
    !(address.is_unspecified() || address.is_loopback() || address.is_multicast() || broadcast)
}

/// Such an address may repeat from link to link, and is never routed.
pub(crate) fn is_link_local(address: IpAddr) -> bool {
    matches!(address, IpAddr::V6(address) if address.is_unicast_link_local())
}

/// Whether a route to this network makes sense: no host bits, and not loopback or multicast.
pub(crate) fn is_routable(network: IpNet) -> bool {
    let wide = network.addr().is_unspecified() && network.prefix_len() < 8;
    network == network.trunc()
        && (wide || is_unicast(network.addr()) && !is_link_local(network.addr()))
}
