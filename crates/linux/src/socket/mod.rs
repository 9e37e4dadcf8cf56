//! Sockets that reach a neighbour directly, although the routing table sends its address
//! into the TUN device.
//!
//! UDP over IPv4 skips routes over other devices once the sender names one. The others also
//! need a route over that device, which the daemon provides for packets with their mark.

mod errors;
pub mod raw;
pub mod receive;
mod send;
pub mod udp;

use std::io;
use std::os::fd::AsRawFd;

use libc::c_int;
use nix::errno::Errno;
use socket2::{Domain, Protocol, Socket, Type};

use crate::Family;

/// Only a limit, not an allocation. The dataplane keeps a window for each neighbour, and
/// with room for all of them a slow neighbour cannot block the others.
const BUFFER_BYTES: c_int = 16 << 20;

fn open(family: Family, kind: Type, protocol: c_int) -> io::Result<Socket> {
    let domain = Domain::from(c_int::from(family.number()));
    Socket::new(domain, kind.nonblocking(), Some(Protocol::from(protocol)))
}

#[allow(unsafe_code)]
pub(crate) fn set_option(
    socket: &Socket,
    level: c_int,
    name: c_int,
    value: c_int,
) -> io::Result<()> {
    let length = size_of::<c_int>() as libc::socklen_t;
    // SAFETY: the kernel reads `length` bytes of `value`.
    Errno::result(unsafe {
        libc::setsockopt(
            socket.as_raw_fd(),
            level,
            name,
            (&raw const value).cast(),
            length,
        )
    })?;
    Ok(())
}

pub(crate) fn enlarge_buffers(socket: &Socket) -> io::Result<()> {
    for (forced, capped) in [
        (libc::SO_SNDBUFFORCE, libc::SO_SNDBUF),
        (libc::SO_RCVBUFFORCE, libc::SO_RCVBUF),
    ] {
        // A user namespace may not force; it gets `wmem_max` and `rmem_max`.
        set_option(socket, libc::SOL_SOCKET, forced, BUFFER_BYTES)
            .or_else(|_| set_option(socket, libc::SOL_SOCKET, capped, BUFFER_BYTES))?;
    }
    Ok(())
}
