//! `sendmsg` and `sendmmsg` with ancillary data, without allocation.
#![allow(unsafe_code)]

use std::io;
use std::mem::zeroed;
use std::net::{IpAddr, SocketAddr};
use std::os::fd::AsRawFd;

use libc::c_int;
use nix::errno::Errno;
use socket2::{SockAddr, Socket};

/// The most datagrams in one call.
pub const MOST_FRAMES: usize = 64;
const CONTROL_WORDS: usize = 16;
/// From linux/socket.h.
const MSG_PROBE: c_int = 0x10;

/// Where a datagram goes and how.
pub struct Envelope {
    to: SockAddr,
    /// Words, for the alignment of `cmsghdr`.
    control: [u64; CONTROL_WORDS],
    control_length: usize,
    flags: c_int,
}

impl Envelope {
    /// To `to` over the interface `index`, from `source` unless that is unspecified.
    pub fn new(to: SocketAddr, index: u32, source: IpAddr) -> Self {
        let mut envelope = Self {
            to: to.into(),
            control: [0; CONTROL_WORDS],
            control_length: 0,
            flags: 0,
        };
        match source {
            IpAddr::V4(source) => {
                let source = libc::in_addr {
                    s_addr: u32::from_ne_bytes(source.octets()),
                };
                let info = libc::in_pktinfo {
                    ipi_ifindex: index as _,
                    ipi_spec_dst: source,
                    ipi_addr: source,
                };
                envelope.add(libc::IPPROTO_IP, libc::IP_PKTINFO, info);
            }
            IpAddr::V6(source) => {
                let source = libc::in6_addr {
                    s6_addr: source.octets(),
                };
                let info = libc::in6_pktinfo {
                    ipi6_addr: source,
                    ipi6_ifindex: index as _,
                };
                envelope.add(libc::IPPROTO_IPV6, libc::IPV6_PKTINFO, info);
            }
        }
        envelope
    }

    pub fn with_tos(mut self, tos: u8) -> Self {
        if self.to.is_ipv4() {
            self.add(libc::IPPROTO_IP, libc::IP_TOS, c_int::from(tos));
        } else {
            self.add(libc::IPPROTO_IPV6, libc::IPV6_TCLASS, c_int::from(tos));
        }
        self
    }

    /// Sends nothing, and tells the kernel that its hardware address for the neighbour is right.
    pub fn confirm(mut self, socket: &Socket) -> io::Result<()> {
        self.flags = libc::MSG_CONFIRM | MSG_PROBE;
        self.send(socket, &[])
    }

    /// The kernel or the card cuts the data into datagrams of `size` bytes (UDP GSO).
    pub fn with_segment_size(mut self, size: usize) -> Self {
        self.add(libc::SOL_UDP, libc::UDP_SEGMENT, size as u16);
        self
    }

    fn add<T: Copy>(&mut self, level: c_int, kind: c_int, value: T) {
        let size = size_of::<T>() as u32;
        // SAFETY: the assertion keeps header and value inside `control`, and lengths from
        // `CMSG_SPACE` keep each header aligned.
        unsafe {
            let end = self.control_length + libc::CMSG_SPACE(size) as usize;
            assert!(end <= size_of_val(&self.control));
            let header = self
                .control
                .as_mut_ptr()
                .byte_add(self.control_length)
                .cast::<libc::cmsghdr>();
            (*header).cmsg_len = libc::CMSG_LEN(size) as _;
            (*header).cmsg_level = level;
            (*header).cmsg_type = kind;
            libc::CMSG_DATA(header).cast::<T>().write_unaligned(value);
            self.control_length = end;
        }
    }

    /// Points into `self` and `parts`.
    fn header(&self, parts: &[libc::iovec]) -> libc::msghdr {
        // SAFETY: all zeros is a valid `msghdr`.
        let mut header: libc::msghdr = unsafe { zeroed() };
        header.msg_name = self.to.as_ptr().cast_mut().cast();
        header.msg_namelen = self.to.len();
        header.msg_iov = parts.as_ptr().cast_mut().cast();
        header.msg_iovlen = parts.len() as _;
        header.msg_control = self.control.as_ptr().cast_mut().cast();
        header.msg_controllen = self.control_length as _;
        header
    }

    /// Sends at most [`MOST_FRAMES`] frames as one message.
    pub fn send(&self, socket: &Socket, frames: &[&[u8]]) -> io::Result<()> {
        let mut parts = [vector(&[]); MOST_FRAMES];
        let parts = join_adjacent(frames, &mut parts);
        // SAFETY: the header points to memory that outlives the call, which only reads it.
        Errno::result(unsafe {
            libc::sendmsg(socket.as_raw_fd(), &self.header(parts), self.flags)
        })?;
        Ok(())
    }

    /// Sends each of at most [`MOST_FRAMES`] frames as a datagram of its own.
    pub fn send_each(&self, socket: &Socket, frames: &[&[u8]]) -> io::Result<()> {
        let parts: [_; MOST_FRAMES] =
            std::array::from_fn(|at| vector(frames.get(at).copied().unwrap_or_default()));
        // SAFETY: all zeros is a valid `mmsghdr`.
        let mut headers: [libc::mmsghdr; MOST_FRAMES] = unsafe { zeroed() };
        for (header, frame) in headers.iter_mut().zip(parts.chunks(1).take(frames.len())) {
            header.msg_hdr = self.header(frame);
        }
        let mut rest = &mut headers[..frames.len()];
        while !rest.is_empty() {
            // SAFETY: as in `send`; the call also writes each `msg_len` of `rest`.
            let sent = Errno::result(unsafe {
                libc::sendmmsg(
                    socket.as_raw_fd(),
                    rest.as_mut_ptr(),
                    rest.len() as _,
                    self.flags as _,
                )
            })?;
            rest = &mut rest[sent as usize..];
        }
        Ok(())
    }
}

fn vector(bytes: &[u8]) -> libc::iovec {
    libc::iovec {
        iov_base: bytes.as_ptr().cast_mut().cast(),
        iov_len: bytes.len(),
    }
}

/// The kernel copies one long run faster than many short ones.
fn join_adjacent<'a>(
    frames: &[&[u8]],
    parts: &'a mut [libc::iovec; MOST_FRAMES],
) -> &'a [libc::iovec] {
    let mut count = 0;
    for run in frames.chunk_by(|one, next| one.as_ptr_range().end == next.as_ptr()) {
        parts[count] = vector(run[0]);
        parts[count].iov_len = run.iter().map(|frame| frame.len()).sum();
        count += 1;
    }
    &parts[..count]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_frames_that_touch_are_joined() {
        let bytes = [0; 20];
        let frames = [
            &bytes[..4],
            &bytes[4..8],
            &bytes[12..16],
            &bytes[8..10],
            &bytes[10..11],
        ];
        let mut parts = [vector(&[]); MOST_FRAMES];
        let place =
            |part: &libc::iovec| (part.iov_base.addr() - bytes.as_ptr().addr(), part.iov_len);
        let runs: Vec<_> = join_adjacent(&frames, &mut parts)
            .iter()
            .map(place)
            .collect();
        assert_eq!(runs, [(0, 8), (12, 4), (8, 3)]);
    }
}
