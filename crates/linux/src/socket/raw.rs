//! Raw sockets, for packets that travel without our header. All need `CAP_NET_RAW` to open.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::os::fd::{AsFd, BorrowedFd};

use mpolsr_wire::ip::{self, Summary};
use socket2::{Socket, Type};

use super::send::Envelope;
use super::{enlarge_buffers, open, set_option};
use crate::Family;

/// `ICMP_FILTER` of `linux/icmp.h`: a bit for each type to leave out.
const ICMP_FILTER: libc::c_int = 1;
const ECHO_REPLY_BIT: libc::c_int = 1;

/// A socket that sends whole packets. Those to a group reach this host's members too if it `loops`.
fn open_for_packets(family: Family, loops: bool) -> io::Result<Socket> {
    // IPPROTO_RAW implies that the header is included, and receives nothing.
    let socket = open(family, Type::RAW, libc::IPPROTO_RAW)?;
    enlarge_buffers(&socket)?;
    match family {
        Family::V4 => {
            set_option(&socket, libc::IPPROTO_IP, libc::IP_NODEFRAG, 1)?;
            socket.set_multicast_loop_v4(loops)?;
        }
        Family::V6 => socket.set_multicast_loop_v6(loops)?,
    }
    Ok(socket)
}

/// Sends whole IP packets to a next hop of the caller's choice.
pub struct RawSocket(Socket);

impl RawSocket {
    /// Its packets carry `mark`.
    pub fn open(family: Family, mark: u32) -> io::Result<Self> {
        let socket = open_for_packets(family, false)?;
        socket.set_mark(mark)?;
        if family == Family::V4 {
            set_option(&socket, libc::SOL_SOCKET, libc::SO_DONTROUTE, 1)?;
        }
        Ok(Self(socket))
    }

    /// Gives its packets a priority, by which a rule knows them when their mark has been changed.
    pub fn set_priority(&self, priority: u32) -> io::Result<()> {
        set_option(&self.0, libc::SOL_SOCKET, libc::SO_PRIORITY, priority as _)
    }

    /// The kernel routes and resolves `next_hop`, whatever destination `packet` names.
    pub fn send(&self, index: u32, next_hop: IpAddr, packet: &[u8]) -> io::Result<()> {
        let any_source = Family::of(next_hop).unspecified();
        Envelope::new(SocketAddr::new(next_hop, 0), index, any_source).send(&self.0, &[packet])
    }
}

/// Gives multicast packets to this host's members, as if they had come by some link.
pub struct LoopSocket {
    socket: Socket,
    packet: Vec<u8>,
}

impl LoopSocket {
    /// Its packets have this priority.
    pub fn open(family: Family, priority: u32) -> io::Result<Self> {
        let socket = open_for_packets(family, true)?;
        set_option(&socket, libc::SOL_SOCKET, libc::SO_PRIORITY, priority as _)?;
        let packet = Vec::new();
        Ok(Self { socket, packet })
    }

    /// If the link has members, the kernel keeps a packet with a TTL of 0 to them.
    pub fn send(&mut self, index: u32, packet: &[u8]) -> io::Result<()> {
        let summary = Summary::parse(packet).map_err(|_| io::ErrorKind::InvalidData)?;
        packet.clone_into(&mut self.packet);
        ip::set_ttl(&mut self.packet, 0);
        // IPv4 looks for members that want the route's source. IPv6 reads the packet's.
        let source = match summary.source {
            IpAddr::V4(_) => summary.source,
            IpAddr::V6(_) => Family::V6.unspecified(),
        };
        Envelope::new(SocketAddr::new(summary.destination, 0), index, source)
            .send(&self.socket, &[&self.packet])
    }
}

/// Receives a copy of each ICMP echo reply for this host, with its IPv4 header.
pub struct EchoSocket(Socket);

impl EchoSocket {
    /// Opens it.
    pub fn open() -> io::Result<Self> {
        let socket = open(Family::V4, Type::RAW, libc::IPPROTO_ICMP)?;
        set_option(&socket, libc::SOL_RAW, ICMP_FILTER, !ECHO_REPLY_BIT)?;
        Ok(Self(socket))
    }
}

impl AsFd for EchoSocket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
