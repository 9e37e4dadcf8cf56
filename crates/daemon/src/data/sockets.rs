//! The node's [`Io`] on real sockets.

use std::collections::BTreeMap;
use std::io;
use std::net::IpAddr;
use std::time::Duration;

use mpolsr_linux::{Clock, LoopSocket, MeshSocket, RawSocket, TunWriter};
use mpolsr_node::{Io, SendError};
use mpolsr_wire::ip::Summary;
use mpolsr_wire::multicast::is_multicast;
use mpolsr_wire::{Instant, InterfaceId, Peer, Port};

use super::contacts::Contacts;

/// Network control (CS6), as olsrd sends it.
const CONTROL_TOS: u8 = 0xc0;

/// The sockets of one mesh interface.
pub struct InterfaceSockets {
    pub id: InterfaceId,
    pub index: u32,
    pub source: IpAddr,
    /// The address that reaches every neighbour.
    pub everyone: IpAddr,
    pub olsr: MeshSocket,
    pub mesh: MeshSocket,
    /// Present on a radio.
    pub reports: Option<Reports>,
}

/// Which datagrams the driver is asked to report on: all of a light load, and a sample of a heavy one.
#[derive(Default)]
pub struct Reports {
    /// When the allowance is whole again.
    rested_at: Instant,
}

impl Reports {
    /// Each costs three system calls. These keep that under a percent of a small router's CPU.
    const INTERVAL: Duration = Duration::from_millis(4);
    const BURST: u32 = 8;

    fn allows(&mut self, now: Instant) -> bool {
        let allowed = self.rested_at - now < Self::BURST * Self::INTERVAL;
        if allowed {
            self.rested_at = self.rested_at.max(now) + Self::INTERVAL;
        }
        allowed
    }
}

impl InterfaceSockets {
    pub fn socket(&mut self, port: Port) -> &mut MeshSocket {
        match port {
            Port::Olsr => &mut self.olsr,
            Port::Mesh => &mut self.mesh,
        }
    }

    pub fn overflows(&self) -> u64 {
        self.olsr.overflows() + self.mesh.overflows()
    }
}

/// The groups that this host has members of, each with their link; `None` for the TUN device.
pub type Members = BTreeMap<IpAddr, Option<u32>>;

/// Every way out of the data thread.
pub struct Sockets {
    pub interfaces: Vec<InterfaceSockets>,
    pub clock: Clock,
    pub raw: RawSocket,
    pub host: TunWriter,
    pub looped: LoopSocket,
    pub members: Members,
    /// The multicast packets that found no member, or that the kernel refused.
    pub undelivered: u64,
    pub contacts: Contacts,
}

impl Sockets {
    pub fn get(&mut self, id: InterfaceId) -> Result<&mut InterfaceSockets, SendError> {
        self.interfaces
            .iter_mut()
            .find(|sockets| sockets.id == id)
            .ok_or(SendError::Blocked)
    }

    fn deliver_to_members(&mut self, packet: &[u8]) {
        let group = Summary::parse(packet).ok().map(|it| it.destination);
        match group.and_then(|group| self.members.get(&group)) {
            Some(None) => self.host.push(packet),
            Some(&Some(link)) if self.looped.send(link, packet).is_ok() => {}
            _ => self.undelivered += 1,
        }
    }

    #[inline]
    pub fn confirm_contacts(&mut self, now: Instant) {
        self.contacts.renew(now, |peer| {
            if let Some(sockets) = self.interfaces.iter().find(|it| it.id == peer.interface) {
                // Without the entry the kernel asks for the address, as it would have anyway.
                _ = sockets.mesh.confirm(sockets.source, peer.address);
            }
        });
    }
}

impl Io for Sockets {
    fn send(&mut self, to: Peer, port: Port, tos: u8, frames: &[&[u8]]) -> Result<(), SendError> {
        let clock = self.clock;
        self.contacts.note(to);
        let sockets = self.get(to.interface)?;
        let source = sockets.source;
        if let ([frame], Some(reports)) = (frames, &mut sockets.reports)
            && reports.allows(clock.now())
        {
            return sockets
                .socket(port)
                .send_reported(source, to.address, tos, frame)
                .or_else(judge);
        }
        sockets
            .socket(port)
            .send(source, to.address, tos, frames)
            .or_else(judge)
    }

    fn broadcast(
        &mut self,
        interface: InterfaceId,
        port: Port,
        datagram: &[u8],
    ) -> Result<(), SendError> {
        let sockets = self.get(interface)?;
        let (source, everyone) = (sockets.source, sockets.everyone);
        let socket = sockets.socket(port);
        socket
            .send(source, everyone, CONTROL_TOS, &[datagram])
            .or_else(judge)
    }

    fn send_ip(&mut self, to: Peer, packet: &[u8]) -> Result<(), SendError> {
        let index = self.get(to.interface)?.index;
        self.raw.send(index, to.address, packet).or_else(judge)
    }

    fn deliver(&mut self, packet: &[u8]) {
        match is_multicast(packet) {
            true => self.deliver_to_members(packet),
            false => self.host.push(packet),
        }
    }
}

fn judge(error: io::Error) -> Result<(), SendError> {
    Err(match error.raw_os_error() {
        Some(libc::EAGAIN | libc::ENOBUFS | libc::ENOMEM) => SendError::Busy,
        _ => SendError::Blocked,
    })
}
