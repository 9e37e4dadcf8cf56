//! Looks at UDP traffic without taking a port from the daemon.

use std::io::{self, ErrorKind, Read};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::{Duration, Instant};

use mpolsr_linux::Family;
use socket2::{Domain, Protocol, Socket, Type};

const UDP_HEADER: usize = 8;
/// Looping a packet back takes microseconds; this allows for a busy host.
const LOOP_TIME: Duration = Duration::from_millis(500);

/// A raw socket: it gets a copy of each UDP datagram that the firewall lets in on an interface.
pub struct Tap {
    socket: Socket,
    family: Family,
    buffer: Vec<u8>,
}

pub struct Datagram<'a> {
    pub from: SocketAddr,
    pub port: u16,
    pub payload: &'a [u8],
}

#[derive(Clone, Copy, PartialEq)]
pub enum Blocked {
    Incoming,
    Outgoing,
}

fn open(family: Family, kind: Type, interface: &str) -> io::Result<Socket> {
    let domain = if family == Family::V4 {
        Domain::IPV4
    } else {
        Domain::IPV6
    };
    let socket = Socket::new(domain, kind, Some(Protocol::UDP))?;
    socket.bind_device(Some(interface.as_bytes()))?;
    Ok(socket)
}

impl Tap {
    /// Needs `CAP_NET_RAW`.
    pub fn open(family: Family, interface: &str) -> io::Result<Self> {
        let socket = open(family, Type::RAW, interface)?;
        Ok(Self {
            socket,
            family,
            buffer: vec![0; 65_536],
        })
    }

    pub fn join(&self, group: Ipv6Addr, link: u32) -> io::Result<()> {
        self.socket.join_multicast_v6(&group, link)
    }

    /// Shows datagrams to `done` until it returns true or the time is up, and says which.
    pub fn watch(
        &mut self,
        time: Duration,
        mut done: impl FnMut(Datagram) -> bool,
    ) -> io::Result<bool> {
        let start = Instant::now();
        // A timeout under a microsecond would mean none at all.
        while let Some(left) = time.checked_sub(start.elapsed() + Duration::from_micros(1)) {
            self.socket
                .set_read_timeout(Some(left + Duration::from_micros(1)))?;
            match self.next() {
                Ok(datagram) => {
                    if datagram.is_some_and(&mut done) {
                        return Ok(true);
                    }
                }
                Err(error)
                    if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(false)
    }

    fn next(&mut self) -> io::Result<Option<Datagram<'_>>> {
        let sender = self.socket.peek_sender()?.as_socket();
        let length = self.socket.read(&mut self.buffer)?;
        // Only IPv4 hands over its own header.
        let start = if self.family == Family::V4 {
            4 * usize::from(self.buffer[0] & 15)
        } else {
            0
        };
        let parts = self.buffer[..length]
            .get(start..)
            .and_then(<[u8]>::split_first_chunk::<UDP_HEADER>);
        Ok(sender
            .zip(parts)
            .map(|(sender, (&[a, b, c, d, ..], payload))| Datagram {
                from: SocketAddr::new(sender.ip(), u16::from_be_bytes([a, b])),
                port: u16::from_be_bytes([c, d]),
                payload,
            }))
    }
}

/// Tries the firewall with a real packet, whichever tool wrote the rules.
///
/// A multicast with a hop limit of 0 never leaves the host, but the kernel loops it back
/// through the output and the input rules as if it had arrived on the interface.
pub fn firewall(family: Family, interface: &str, port: u16) -> io::Result<Option<Blocked>> {
    let mut tap = Tap::open(family, interface)?;
    let sender = open(family, Type::DGRAM, interface)?;
    let all_nodes: IpAddr = if family == Family::V4 {
        sender.set_multicast_ttl_v4(0)?;
        Ipv4Addr::new(224, 0, 0, 1).into()
    } else {
        sender.set_multicast_hops_v6(0)?;
        Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1).into()
    };
    match sender.send_to(&[], &SocketAddr::new(all_nodes, port).into()) {
        Err(error) if error.kind() == ErrorKind::PermissionDenied => {
            return Ok(Some(Blocked::Outgoing));
        }
        other => other?,
    };
    let source = sender
        .local_addr()?
        .as_socket()
        .map(|address| address.port());
    let ours = |datagram: Datagram| datagram.port == port && Some(datagram.from.port()) == source;
    Ok((!tap.watch(LOOP_TIME, ours)?).then_some(Blocked::Incoming))
}
