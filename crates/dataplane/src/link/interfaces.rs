//! The interfaces that are up, and the size of what fits through them.

use mpolsr_wire::frame::header_len;
use mpolsr_wire::{Interface, InterfaceId};

/// The paths that fit beside a full packet; a longer one's frames cross each link in pieces.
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
    /// The most nodes that the mesh has had.
    mesh_size: usize,
}

impl Interfaces {
    pub(super) fn replace(&mut self, interfaces: &[Interface]) {
        self.up = interfaces.to_vec();
    }

    pub(super) fn set_sealing(&mut self, overhead: Option<usize>) {
        self.sealing = overhead;
    }

    pub(super) fn note_mesh_size(&mut self, nodes: usize) {
        self.mesh_size = self.mesh_size.max(nodes);
    }

    #[inline]
    pub fn get(&self, id: InterfaceId) -> Option<&Interface> {
        self.up.iter().find(|interface| interface.id == id)
    }

    pub fn all(&self) -> &[Interface] {
        &self.up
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

    /// The largest packet that the host should hand over. In a small mesh no path is long, and a
    /// returning frame names at most one node twice.
    pub fn host_mtu(&self) -> usize {
        let planned = match self.is_ipv6() {
            true => PLANNED_NODES_V6,
            false => PLANNED_NODES_V4,
        };
        self.mtu_beside(self.datagram_room(), planned.min(self.mesh_size.max(2) + 1))
    }

    /// The largest datagram that every interface sends whole.
    pub fn datagram_room(&self) -> usize {
        self.link_mtu()
            .min(u16::MAX.into())
            .saturating_sub(self.overhead())
    }

    /// The same for one interface.
    #[inline]
    pub fn datagram_room_on(&self, id: InterfaceId) -> usize {
        let mtu = self.get(id).map_or(1500, |interface| interface.mtu);
        mtu.min(u16::MAX.into()).saturating_sub(self.overhead())
    }

    /// What IP, UDP and sealing add to a datagram.
    #[inline]
    pub fn overhead(&self) -> usize {
        self.sealing.unwrap_or(0) + if self.is_ipv6() { 48 } else { 28 }
    }

    /// The largest packet that a datagram of `room` bytes holds beside a path of `nodes` nodes, or
    /// else the least that a sender can be asked for.
    pub fn mtu_beside(&self, room: usize, nodes: usize) -> usize {
        let smallest = if self.is_ipv6() {
            SMALLEST_MTU_V6
        } else {
            SMALLEST_MTU_V4
        };
        let header = header_len(nodes, self.is_ipv6());
        room.saturating_sub(header).max(smallest)
    }
}
