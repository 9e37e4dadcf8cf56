//! What every control plane offers to the node that drives it.

use std::net::IpAddr;
use std::sync::Arc;

use ipnet::IpNet;
pub use mpolsr_wire::Event;
use mpolsr_wire::olsr::HostName;
use mpolsr_wire::{Instant, Interface, InterfaceId, Peer, Port};

use crate::{Config, Report, Snapshot};

/// A routing protocol without I/O. Call [`poll`](Self::poll) when [`next_deadline`](Self::next_deadline)
/// has come; any input may bring that deadline forward.
pub trait ControlPlane: Send {
    /// Replaces the interfaces that are up and have an address.
    fn set_interfaces(&mut self, now: Instant, interfaces: &[Interface]);
    /// Replaces the networks that this node announces.
    fn set_announcements(&mut self, now: Instant, networks: &[IpNet]);
    /// Sets the host name that this node announces, if the protocol has a way to.
    fn set_name(&mut self, _now: Instant, _name: Option<HostName>) {}
    /// Replaces the multicast groups that this node has members of, if the protocol has a way to say
    /// so. With `None`, as at the start, it takes no part in multicast.
    fn set_groups(&mut self, _now: Instant, _groups: Option<&[IpAddr]>) {}
    /// Applies new settings and keeps what was learnt. The protocol stays as it is.
    fn reconfigure(&mut self, now: Instant, config: Config);
    /// Takes a datagram; one on [`Port::Mesh`] comes without its first byte.
    fn receive(&mut self, now: Instant, from: Peer, port: Port, payload: &[u8]);
    /// Takes a unicast on [`Port::Mesh`] that was meant for another node.
    fn overhear(&mut self, now: Instant, from: Peer, payload: &[u8]);
    /// Takes news from the dataplane or the host.
    fn handle(&mut self, now: Instant, event: Event);
    /// Runs the timers that are due and appends what is to be sent.
    fn poll(&mut self, now: Instant, out: &mut Vec<Outgoing>);
    /// When `poll` next has work; possibly in the past.
    fn next_deadline(&self) -> Instant;
    /// Appends this node's farewell.
    fn shutdown(&mut self, now: Instant, out: &mut Vec<Outgoing>);
    /// Rises when the snapshot changes.
    fn generation(&self) -> u64;
    /// The mesh as now known, built on the first call of each generation.
    fn snapshot(&mut self, now: Instant) -> Arc<Snapshot>;
    /// Links, problems and counters, for status.
    fn report(&self, now: Instant) -> Report;
}

/// A datagram to send.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Outgoing {
    /// To every neighbour on an interface.
    Broadcast {
        /// Where it leaves.
        interface: InterfaceId,
        /// Its source and destination port.
        port: Port,
        /// Its content; on [`Port::Mesh`], without the first byte.
        payload: Vec<u8>,
    },
    /// To one neighbour, on [`Port::Mesh`].
    Unicast {
        /// The neighbour.
        to: Peer,
        /// Its content, without the first byte.
        payload: Vec<u8>,
    },
}

impl Outgoing {
    pub(crate) fn payload(&self) -> &[u8] {
        let (Self::Broadcast { payload, .. } | Self::Unicast { payload, .. }) = self;
        payload
    }
}
