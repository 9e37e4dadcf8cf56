//! A socket's error queue.
//!
//! Only a socket that asks for errors hears that the interface's queue dropped a datagram, which
//! saves the dataplane a round trip. It then also gets every ICMP error, as the failure of its
//! next call, whatever neighbour that is for. Those are thrown away here.
//!
//! A Wi-Fi driver's reports on single frames come by the same queue.

use std::io;
use std::net::IpAddr;
use std::os::fd::{AsRawFd, BorrowedFd};

use nix::sys::socket::{MsgFlags, recv};
use socket2::Socket;

use super::set_option;
use crate::Family;

/// Enough for the errors of one round; a flood cannot hold the thread here.
const MOST_AT_ONCE: usize = 256;
/// From asm-generic/socket.h. It names both the option and its control message.
pub const SO_WIFI_STATUS: libc::c_int = 41;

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

/// Empties the queue. For each report of a driver, `each` gets the frame's destination and whether
/// that acknowledged it.
#[allow(unsafe_code)]
pub fn take_reports(socket: BorrowedFd<'_>, mut each: impl FnMut(IpAddr, bool)) {
    for _ in 0..MOST_AT_ONCE {
        let (mut frame, mut control) = ([0u8; 64], [0u64; 32]);
        let mut vector = libc::iovec {
            iov_base: frame.as_mut_ptr().cast(),
            iov_len: frame.len(),
        };
        // SAFETY: all zeros is a valid `msghdr`.
        let mut header: libc::msghdr = unsafe { std::mem::zeroed() };
        (header.msg_iov, header.msg_iovlen) = (&raw mut vector, 1);
        header.msg_control = control.as_mut_ptr().cast();
        header.msg_controllen = size_of_val(&control) as _;
        let flags = libc::MSG_ERRQUEUE | libc::MSG_DONTWAIT;
        // SAFETY: the header points to live buffers of the stated sizes.
        if unsafe { libc::recvmsg(socket.as_raw_fd(), &raw mut header, flags) } < 0 {
            return;
        }
        if let Some((to, acknowledged)) = destination(&frame).zip(wifi_status(&header)) {
            each(to, acknowledged);
        }
    }
}

#[allow(unsafe_code)]
fn wifi_status(header: &libc::msghdr) -> Option<bool> {
    // SAFETY: the kernel filled the control buffer, and this message holds an `int`.
    unsafe {
        let mut message = libc::CMSG_FIRSTHDR(header).as_ref()?;
        while (message.cmsg_level, message.cmsg_type) != (libc::SOL_SOCKET, SO_WIFI_STATUS) {
            message = libc::CMSG_NXTHDR(header, message).as_ref()?;
        }
        Some(
            libc::CMSG_DATA(message)
                .cast::<libc::c_int>()
                .read_unaligned()
                != 0,
        )
    }
}

/// The IP destination of an Ethernet frame, as which a report returns what was sent.
fn destination(frame: &[u8; 64]) -> Option<IpAddr> {
    match frame[12..14] {
        [0x08, 0x00] => frame[30..].first_chunk::<4>().copied().map(IpAddr::from),
        [0x86, 0xdd] => frame[38..].first_chunk::<16>().copied().map(IpAddr::from),
        _ => None,
    }
}
