//! A socket's error queue.
//!
//! Only a socket that asks for errors hears that the interface's queue dropped a datagram, which
//! saves the dataplane a round trip. It then also gets every ICMP error, as the failure of its
//! next call, whatever neighbour that is for. Those are thrown away here.

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};

use nix::sys::socket::{MsgFlags, recv};
use socket2::Socket;

use super::set_option;
use crate::Family;

/// Enough for the errors of one round; a flood cannot hold the thread here.
const MOST_AT_ONCE: usize = 256;

pub fn enable(socket: &Socket, family: Family) -> io::Result<()> {
    match family {
        Family::V4 => set_option(socket, libc::IPPROTO_IP, libc::IP_RECVERR, 1),
        Family::V6 => set_option(socket, libc::IPPROTO_IPV6, libc::IPV6_RECVERR, 1),
    }
}

/// Empties the queue, and says whether it held anything.
pub fn discard(socket: BorrowedFd<'_>) -> bool {
    let flags = MsgFlags::MSG_ERRQUEUE | MsgFlags::MSG_DONTWAIT;
    let taken = (0..MOST_AT_ONCE).take_while(|_| recv(socket.as_raw_fd(), &mut [], flags).is_ok());
    taken.count() > 0
}
