//! `recvmmsg` with UDP GRO, into buffers that are made once.
#![allow(unsafe_code)]

use std::mem::zeroed;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};

/// Messages in one call. Only the pages that are written become resident.
const SLOTS: usize = 32;
/// After a GRO batch, so that the bytes are still in the cache when their turn comes.
const SLOTS_FOR_BULK: usize = 8;
const BULK_BYTES: usize = 8 << 10;
/// More than any message; the odd cache line spreads the slots over the cache's sets.
const SLOT_BYTES: usize = (64 << 10) + 64;

#[derive(Clone, Copy)]
struct Slot {
    /// Large enough for a `sockaddr_in` too.
    from: libc::sockaddr_in6,
    control: [u64; 4],
    length: usize,
    segment_size: usize,
}

/// Buffers for receiving from any number of sockets, one after the other.
pub struct Inbox {
    bytes: Vec<u8>,
    slots: [Slot; SLOTS],
    /// The slots that the next call offers.
    offered: usize,
}

/// What one [`Inbox::receive`] took from a socket.
pub struct Batch<'a> {
    bytes: &'a mut [u8],
    slots: &'a [Slot],
    last: bool,
}

impl Default for Inbox {
    fn default() -> Self {
        // SAFETY: all zeros is a valid `Slot`.
        Self {
            bytes: vec![0; SLOTS * SLOT_BYTES],
            slots: unsafe { zeroed() },
            offered: SLOTS_FOR_BULK,
        }
    }
}

impl Inbox {
    /// Reads what waits, without blocking. An error, which reading also clears, is an
    /// empty batch.
    pub fn receive<'a>(&'a mut self, socket: &impl AsFd) -> Batch<'a> {
        let count = self.fill(socket.as_fd());
        let slots = &self.slots[..count];
        let last = count < self.offered;
        if slots.iter().any(|slot| slot.length > BULK_BYTES) {
            self.offered = SLOTS_FOR_BULK;
        } else if !last {
            self.offered = SLOTS.min(self.offered * 2);
        }
        Batch {
            bytes: &mut self.bytes,
            slots,
            last,
        }
    }

    fn fill(&mut self, socket: BorrowedFd<'_>) -> usize {
        // SAFETY: all zeros is valid for these C structures.
        let (mut vectors, mut headers): ([libc::iovec; SLOTS], [libc::mmsghdr; SLOTS]) =
            unsafe { zeroed() };
        let buffers = self.bytes.chunks_exact_mut(SLOT_BYTES).take(self.offered);
        for (((buffer, slot), vector), header) in buffers
            .zip(&mut self.slots)
            .zip(&mut vectors)
            .zip(&mut headers)
        {
            aim(&mut header.msg_hdr, vector, slot, buffer);
        }
        let (offered, no_timeout) = (self.offered as _, std::ptr::null_mut());
        // SAFETY: the offered headers point to distinct, live buffers of the stated sizes.
        let count = unsafe {
            libc::recvmmsg(
                socket.as_raw_fd(),
                headers.as_mut_ptr(),
                offered,
                0,
                no_timeout,
            )
        };
        if count < 0 {
            super::errors::discard(socket);
        }
        let count = usize::try_from(count).unwrap_or(0);
        for (index, header) in headers[..count].iter().enumerate() {
            let length = header.msg_len as usize;
            self.slots[index].segment_size = segment_size(&header.msg_hdr).unwrap_or(length).max(1);
            self.slots[index].length = length;
        }
        count
    }
}

impl Batch<'_> {
    /// Hands each datagram and its sender to `take`, and counts them. None is empty.
    pub fn each(&mut self, mut take: impl FnMut(IpAddr, &mut [u8])) -> usize {
        let mut count = 0;
        for (slot, buffer) in self
            .slots
            .iter()
            .zip(self.bytes.chunks_exact_mut(SLOT_BYTES))
        {
            let from = sender(slot);
            for datagram in buffer[..slot.length].chunks_mut(slot.segment_size) {
                take(from, datagram);
                count += 1;
            }
        }
        count
    }

    /// Whether the socket had no more.
    pub fn is_last(&self) -> bool {
        self.last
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
