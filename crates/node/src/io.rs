//! The driver's side of a router, and the sealing in front of it.

use std::collections::VecDeque;

use mpolsr_control::Outgoing;
use mpolsr_dataplane::SendError;
use mpolsr_secure::SessionLayer;
use mpolsr_wire::frame::Kind;
use mpolsr_wire::{Instant, InterfaceId, Peer, Port};

/// Control messages that wait for the handshake with their neighbour; the oldest gives way.
const MAX_UNSEALED: usize = 64;

/// What a router does to the world.
pub trait Io {
    /// Sends at most 64 datagrams and 64,000 bytes to a neighbour. All have one length but the
    /// last, which may be shorter, so that one segmented send takes them.
    fn send(&mut self, to: Peer, port: Port, tos: u8, frames: &[&[u8]]) -> Result<(), SendError>;
    /// Sends a datagram to every neighbour on an interface.
    fn broadcast(
        &mut self,
        interface: InterfaceId,
        port: Port,
        datagram: &[u8],
    ) -> Result<(), SendError>;
    /// Sends an IP packet, as it is, to a next hop.
    fn send_ip(&mut self, to: Peer, packet: &[u8]) -> Result<(), SendError>;
    /// Hands an IP packet to this host. The driver may gather them until `poll` returns.
    fn deliver(&mut self, packet: &[u8]);
}

/// The state of sealing, which is idle in an open mesh.
#[derive(Default)]
pub(crate) struct Sealer {
    pub sessions: Option<SessionLayer>,
    sealed: Vec<u8>,
    unsealed: VecDeque<(Peer, Vec<u8>)>,
}

impl Sealer {
    pub fn around<'a, I: Io>(&'a mut self, now: Instant, io: &'a mut I) -> Outlet<'a, I> {
        Outlet {
            now,
            sealer: self,
            io,
        }
    }
}

/// The way out for everything that a router sends.
pub(crate) struct Outlet<'a, I> {
    now: Instant,
    sealer: &'a mut Sealer,
    io: &'a mut I,
}

impl<I: Io> Outlet<'_, I> {
    /// The class of routing traffic, as olsrd sets it.
    const CONTROL_TOS: u8 = 0xc0;

    pub fn send_control(&mut self, outgoing: Outgoing) -> Result<(), SendError> {
        let tagged = |payload: Vec<u8>| [&[Kind::Control.byte()], &payload[..]].concat();
        match outgoing {
            Outgoing::Unicast { to, payload } => self.unicast(to, tagged(payload)),
            Outgoing::Broadcast {
                interface,
                port,
                payload,
            } => {
                let plain = if port == Port::Mesh {
                    tagged(payload)
                } else {
                    payload
                };
                let Sealer {
                    sessions: Some(sessions),
                    sealed,
                    ..
                } = self.sealer
                else {
                    return self.io.broadcast(interface, port, &plain);
                };
                sealed.clear();
                sessions.seal_broadcast(self.now, interface, port, &plain, sealed);
                self.io.broadcast(interface, port, sealed)
            }
        }
    }

    fn unicast(&mut self, to: Peer, datagram: Vec<u8>) -> Result<(), SendError> {
        self.send_sealed(to, Self::CONTROL_TOS, &[&datagram])
            .unwrap_or_else(|| {
                if self.sealer.unsealed.len() == MAX_UNSEALED {
                    self.sealer.unsealed.pop_front();
                }
                self.sealer.unsealed.push_back((to, datagram));
                Ok(())
            })
    }

    /// `None` while there is no session with the neighbour.
    #[inline]
    fn send_sealed(
        &mut self,
        to: Peer,
        tos: u8,
        frames: &[&[u8]],
    ) -> Option<Result<(), SendError>> {
        let Sealer {
            sessions: Some(sessions),
            sealed,
            ..
        } = self.sealer
        else {
            return Some(self.io.send(to, Port::Mesh, tos, frames));
        };
        sealed.clear();
        if !frames
            .iter()
            .all(|frame| sessions.seal(self.now, to, frame, sealed))
        {
            return None;
        }
        let mut slices = [&[][..]; 64];
        let length = frames.first()?.len() + mpolsr_secure::OVERHEAD;
        slices
            .iter_mut()
            .zip(sealed.chunks(length))
            .for_each(|(slice, frame)| *slice = frame);
        Some(self.io.send(to, Port::Mesh, tos, &slices[..frames.len()]))
    }

    /// Sends the session layer's own datagrams. They are repeated if lost, so errors do not matter.
    pub fn send_handshakes(&mut self) {
        while let Some((to, datagram)) = self
            .sealer
            .sessions
            .as_mut()
            .and_then(SessionLayer::next_datagram)
        {
            let _ = self
                .io
                .send(to, Port::Mesh, Self::CONTROL_TOS, &[&datagram]);
        }
    }

    /// The next neighbour with a new session, once what waited for it has been sent.
    pub fn next_established(&mut self) -> Option<Peer> {
        let peer = self.sealer.sessions.as_mut()?.next_established()?;
        let waiting = std::mem::take(&mut self.sealer.unsealed);
        let (ready, others): (VecDeque<_>, _) =
            waiting.into_iter().partition(|(to, _)| *to == peer);
        self.sealer.unsealed = others;
        for (to, datagram) in ready {
            let _ = self.unicast(to, datagram);
        }
        Some(peer)
    }
}

impl<I: Io> mpolsr_dataplane::Io for Outlet<'_, I> {
    /// Without a session the frames count as lost on the way, and the link sends them again.
    #[inline]
    fn send(&mut self, to: Peer, tos: u8, frames: &[&[u8]]) -> Result<(), SendError> {
        self.send_sealed(to, tos, frames).unwrap_or(Ok(()))
    }

    fn send_ip(&mut self, to: Peer, packet: &[u8]) -> Result<(), SendError> {
        self.io.send_ip(to, packet)
    }

    #[inline]
    fn deliver(&mut self, packet: &[u8]) {
        self.io.deliver(packet);
    }
}
