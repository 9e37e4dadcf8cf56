//! `recvmmsg` with UDP GRO, into buffers that are made once.
#![allow(unsafe_code)]

use std::io;
use std::mem::zeroed;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::os::fd::{AsFd, AsRawFd};

use nix::errno::Errno;

/// Messages in one call. Only the pages that are written become resident.
const SLOTS: usize = 32;
/// After a GRO batch, so that the bytes are still in the cache when their turn comes.
const SLOTS_FOR_BULK: usize = 2;
const BULK_BYTES: usize = 8 << 10;
/// More than any message; the odd cache line spreads the slots over the cache's sets.
const SLOT_BYTES: usize = (64 << 10) + 64;

#[derive(Clone, Copy)]
struct Slot {
    /// Large enough for a `sockaddr_in` too.
    from: libc::sockaddr_in6,
    control: [u64; 4],
}

/// Buffers for receiving from any number of sockets, one after the other.
pub struct Inbox {
    bytes: Vec<u8>,
    batch: usize,
}

/// What one [`Inbox::receive`] took from a socket.
#[derive(Clone, Copy, Debug, Default)]
pub struct Received {
    /// Datagrams, with GRO batches counted by their parts.
    pub datagrams: usize,
    /// Whether the socket had no more.
    pub drained: bool,
}

impl Default for Inbox {
    fn default() -> Self {
        Self {
            bytes: vec![0; SLOTS * SLOT_BYTES],
            batch: SLOTS_FOR_BULK,
        }
    }
}

impl Inbox {
    /// Reads one batch without blocking, and hands each datagram and its sender to `each`.
    pub fn receive(
        &mut self,
        socket: &impl AsFd,
        mut each: impl FnMut(IpAddr, &mut [u8]),
    ) -> io::Result<Received> {
        // SAFETY: all zeros is valid for these C structures.
        let (mut slots, mut vectors, mut headers): (
            [Slot; SLOTS],
            [libc::iovec; SLOTS],
            [libc::mmsghdr; SLOTS],
        ) = unsafe { zeroed() };
        let buffers = self.bytes.chunks_exact_mut(SLOT_BYTES).take(self.batch);
        for (((buffer, slot), vector), header) in
            buffers.zip(&mut slots).zip(&mut vectors).zip(&mut headers)
        {
            aim(&mut header.msg_hdr, vector, slot, buffer);
        }
        let descriptor = socket.as_fd().as_raw_fd();
        // SAFETY: the first `batch` headers point to distinct, live buffers of the stated sizes.
        let result = Errno::result(unsafe {
            libc::recvmmsg(
                descriptor,
                headers.as_mut_ptr(),
                self.batch as _,
                0,
                std::ptr::null_mut(),
            )
        });
        let count = match result {
            Err(Errno::EAGAIN) => 0,
            result => result? as usize,
        };

        let mut received = Received {
            datagrams: 0,
            drained: count < self.batch,
        };
        let mut bulk = false;
        let buffers = self.bytes.chunks_exact_mut(SLOT_BYTES);
        for ((header, slot), buffer) in headers[..count].iter().zip(&slots).zip(buffers) {
            let message = &mut buffer[..header.msg_len as usize];
            bulk |= message.len() > BULK_BYTES;
            let size = segment_size(&header.msg_hdr).unwrap_or(message.len());
            let from = sender(slot);
            for datagram in message.chunks_mut(size.max(1)) {
                each(from, datagram);
                received.datagrams += 1;
            }
        }
        if bulk {
            self.batch = SLOTS_FOR_BULK;
        } else if !received.drained {
            self.batch = SLOTS.min(self.batch * 2);
        }
        Ok(received)
    }
}

fn aim(header: &mut libc::msghdr, vector: &mut libc::iovec, slot: &mut Slot, buffer: &mut [u8]) {
    vector.iov_base = buffer.as_mut_ptr().cast();
    vector.iov_len = buffer.len();
    header.msg_iov = vector;
    header.msg_iovlen = 1;
    header.msg_name = (&raw mut slot.from).cast();
    header.msg_namelen = size_of_val(&slot.from) as _;
    header.msg_control = slot.control.as_mut_ptr().cast();
    header.msg_controllen = size_of_val(&slot.control) as _;
}

fn sender(slot: &Slot) -> IpAddr {
    if i32::from(slot.from.sin6_family) == libc::AF_INET6 {
        Ipv6Addr::from(slot.from.sin6_addr.s6_addr).into()
    } else {
        // `sin_addr` lies where `sin6_flowinfo` does.
        Ipv4Addr::from(slot.from.sin6_flowinfo.to_ne_bytes()).into()
    }
}

/// The size of the datagrams in a GRO batch: the only ancillary data that we ask for.
fn segment_size(header: &libc::msghdr) -> Option<usize> {
    // SAFETY: the kernel filled the control buffer, and a `UDP_GRO` message holds an `int`.
    unsafe {
        let first = libc::CMSG_FIRSTHDR(header);
        let is_gro = !first.is_null()
            && ((*first).cmsg_level, (*first).cmsg_type) == (libc::SOL_UDP, libc::UDP_GRO);
        is_gro.then(|| {
            libc::CMSG_DATA(first)
                .cast::<libc::c_int>()
                .read_unaligned() as usize
        })
    }
}
