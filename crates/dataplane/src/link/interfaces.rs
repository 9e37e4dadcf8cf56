//! The interfaces that are up, and the size of what fits through them.

use mpolsr_wire::frame::header_len;
use mpolsr_wire::{Interface, InterfaceId};

/// The paths that fit beside a full packet; a longer one's frames are fragmented on each link.
/// Choices: each node more takes 4 or 16 bytes from every packet of the host.
const PLANNED_NODES_V4: usize = 8;
const PLANNED_NODES_V6: usize = 6;
/// The least path MTU that Linux takes from an ICMP error by default (`min_pmtu`).
const SMALLEST_MTU_V4: usize = 552;
/// IPv6's minimum link MTU.
const SMALLEST_MTU_V6: usize = 1280;

#[derive(Debug, Default)]
pub struct Interfaces {
    up: Vec<Interface>,
    /// The bytes that sealing adds to a datagram, in a keyed mesh.
    sealing: Option<usize>,
}

impl Interfaces {
    pub(super) fn replace(&mut self, interfaces: &[Interface]) {
        self.up = interfaces.to_vec();
    }

    pub(super) fn set_sealing(&mut self, overhead: Option<usize>) {
        self.sealing = overhead;
    }

    #[inline]
    pub fn get(&self, id: InterfaceId) -> Option<&Interface> {
        self.up.iter().find(|interface| interface.id == id)
    }

    pub fn is_sealed(&self) -> bool {
        self.sealing.is_some()
    }

    #[inline]
    pub fn is_ipv6(&self) -> bool {
        let first = self.up.first();
        first.is_some_and(|interface| interface.address.addr().is_ipv6())
    }

    /// The largest IP packet that every interface carries.
    pub fn link_mtu(&self) -> usize {
        let smallest = self.up.iter().map(|interface| interface.mtu).min();
        smallest.unwrap_or(1500)
    }

    /// The largest packet that the host should hand over.
    pub fn host_mtu(&self) -> usize {
        match self.is_ipv6() {
            true => self.mtu_beside(PLANNED_NODES_V6),
            false => self.mtu_beside(PLANNED_NODES_V4),
        }
    }

    /// The MTU of a path of `nodes` nodes, if it may be less than the host's.
    #[inline]
    pub fn long_path_mtu(&self, nodes: usize) -> Option<usize> {
        (nodes > PLANNED_NODES_V6).then(|| self.mtu_beside(nodes))
    }

    /// The largest packet that crosses a link whole beside a path of `nodes` nodes.
    fn mtu_beside(&self, nodes: usize) -> usize {
        let (ip_and_udp, smallest) = match self.is_ipv6() {
            true => (48, SMALLEST_MTU_V6),
            false => (28, SMALLEST_MTU_V4),
        };
        let overhead = ip_and_udp + header_len(nodes, self.is_ipv6()) + self.sealing.unwrap_or(0);
        let link_mtu = self.link_mtu().min(u16::MAX.into());
        link_mtu.saturating_sub(overhead).max(smallest)
    }
}
