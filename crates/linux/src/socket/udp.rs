//! One UDP port on one mesh interface.

use std::io;
use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};

use socket2::{SockFilter, Socket, Type};

use super::send::{Envelope, MOST_FRAMES};
use super::{enlarge_buffers, errors, open, set_option};
use crate::Family;

/// After a send that failed with an earlier datagram's ICMP error.
const RETRIES: usize = 3;

/// Sends to neighbours on one interface, and receives their unicasts and broadcasts.
pub struct MeshSocket {
    socket: Socket,
    index: u32,
    port: u16,
    /// Frames of this size and above are sent one by one.
    gso_limit: usize,
    /// Whether `SO_WIFI_STATUS` is on.
    wants_reports: bool,
}

impl MeshSocket {
    /// LL-MANET-Routers (RFC 5498), which stands in for broadcast in IPv6.
    pub const GROUP: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 0x6d);

    /// Binds `port` on the interface `index` alone. Its packets carry `mark`.
    pub fn bind(
        family: Family,
        index: u32,
        port: u16,
        mark: u32,
        offload: bool,
    ) -> io::Result<Self> {
        let socket = open(family, Type::DGRAM, libc::IPPROTO_UDP)?;
        set_option(
            &socket,
            libc::SOL_SOCKET,
            libc::SO_BINDTOIFINDEX,
            index as _,
        )?;
        enlarge_buffers(&socket)?;
        socket.set_mark(mark)?;
        errors::enable(&socket, family)?;
        // OMIT fragments at the interface's MTU, without don't-fragment, and ignores ICMP.
        match family {
            Family::V4 => {
                set_option(
                    &socket,
                    libc::IPPROTO_IP,
                    libc::IP_MTU_DISCOVER,
                    libc::IP_PMTUDISC_OMIT,
                )?;
                set_option(&socket, libc::SOL_SOCKET, libc::SO_DONTROUTE, 1)?;
                socket.set_broadcast(true)?;
                socket.attach_filter(&without_own_broadcasts())?;
            }
            Family::V6 => {
                set_option(
                    &socket,
                    libc::IPPROTO_IPV6,
                    libc::IPV6_MTU_DISCOVER,
                    libc::IPV6_PMTUDISC_OMIT,
                )?;
                socket.set_only_v6(true)?;
                socket.set_multicast_loop_v6(false)?;
                socket.join_multicast_v6(&Self::GROUP, index)?;
            }
        }
        socket.bind(&SocketAddr::new(family.unspecified(), port).into())?;
        // GSO is older than GRO, so a kernel that has one has both.
        let offload = offload && set_option(&socket, libc::SOL_UDP, libc::UDP_GRO, 1).is_ok();
        let gso_limit = if offload { usize::MAX } else { 0 };
        Ok(Self {
            socket,
            index,
            port,
            gso_limit,
            wants_reports: false,
        })
    }

    /// Also takes what is sent to `address`, if that is a group.
    pub fn join(&self, address: IpAddr) -> io::Result<()> {
        match address {
            IpAddr::V4(group) if group.is_multicast() => {
                let link = socket2::InterfaceIndexOrAddress::Index(self.index);
                self.socket.set_multicast_loop_v4(false)?;
                self.socket.join_multicast_v4_n(&group, &link)
            }
            IpAddr::V6(group) if group.is_multicast() && group != Self::GROUP => {
                self.socket.join_multicast_v6(&group, self.index)
            }
            _ => Ok(()),
        }
    }

    /// Sends up to 64 datagrams of one length, of which the last may be shorter.
    pub fn send(&mut self, from: IpAddr, to: IpAddr, tos: u8, frames: &[&[u8]]) -> io::Result<()> {
        self.want_reports(false);
        self.send_despite_icmp(from, to, tos, frames)
    }

    fn send_despite_icmp(
        &mut self,
        from: IpAddr,
        to: IpAddr,
        tos: u8,
        frames: &[&[u8]],
    ) -> io::Result<()> {
        let mut result = self.try_send(from, to, tos, frames);
        for _ in 0..RETRIES {
            let is_busy = |error: &io::Error| {
                matches!(error.raw_os_error(), Some(libc::ENOBUFS | libc::EAGAIN))
            };
            if !result
                .as_ref()
                .is_err_and(|error| !is_busy(error) && errors::discard(self.as_fd()))
            {
                break;
            }
            result = self.try_send(from, to, tos, frames);
        }
        result
    }

    /// Sends one datagram, and has a Wi-Fi driver that can do so report its fate. Reports on every
    /// datagram would cost a system call each, and the segmented sends of some kernels.
    pub fn send_reported(
        &mut self,
        from: IpAddr,
        to: IpAddr,
        tos: u8,
        frame: &[u8],
    ) -> io::Result<()> {
        self.want_reports(true);
        self.send_despite_icmp(from, to, tos, &[frame])
    }

    /// Gives `each` the destination of every such datagram, and whether its radio acknowledged it.
    pub fn take_reports(&mut self, each: impl FnMut(IpAddr, bool)) {
        // Without the option the kernel returns the frame, but not its fate.
        self.want_reports(true);
        errors::take_reports(self.as_fd(), each);
    }

    /// Renews the ARP or NDP entry of a neighbour, if it has one. No packet leaves.
    pub fn confirm(&self, from: IpAddr, to: IpAddr) -> io::Result<()> {
        Envelope::new(SocketAddr::new(to, self.port), self.index, from).confirm(&self.socket)
    }

    fn want_reports(&mut self, wanted: bool) {
        if self.wants_reports != wanted
            && set_option(
                &self.socket,
                libc::SOL_SOCKET,
                errors::SO_WIFI_STATUS,
                wanted.into(),
            )
            .is_ok()
        {
            self.wants_reports = wanted;
        }
    }

    fn try_send(&mut self, from: IpAddr, to: IpAddr, tos: u8, frames: &[&[u8]]) -> io::Result<()> {
        let to = SocketAddr::new(to, self.port);
        let envelope = || Envelope::new(to, self.index, from).with_tos(tos);
        let size = match frames {
            [] => return Ok(()),
            [_] => return envelope().send(&self.socket, frames),
            _ if frames.len() > MOST_FRAMES => return Err(io::ErrorKind::InvalidInput.into()),
            [first, ..] => first.len(),
        };
        if size >= self.gso_limit {
            return envelope().send_each(&self.socket, frames);
        }
        let result = envelope()
            .with_segment_size(size)
            .send(&self.socket, frames);
        let limit = match result.as_ref().map_err(io::Error::raw_os_error) {
            // The device cannot checksum, or IPsec is in the way.
            Err(Some(libc::EIO)) => 0,
            // The frames need fragmenting.
            Err(Some(libc::EINVAL | libc::EMSGSIZE)) => size,
            _ => return result,
        };
        errors::discard(self.as_fd());
        envelope().send_each(&self.socket, frames)?;
        self.gso_limit = limit;
        Ok(())
    }

    /// Datagrams that the kernel dropped because they were not read in time.
    #[allow(unsafe_code)]
    pub fn overflows(&self) -> u64 {
        const DROPS: usize = libc::SK_MEMINFO_DROPS as usize;
        let mut info = [0u32; DROPS + 1];
        let mut length = size_of_val(&info) as libc::socklen_t;
        let (descriptor, out) = (self.socket.as_raw_fd(), info.as_mut_ptr().cast());
        // SAFETY: the kernel writes at most `length` bytes. On failure the count stays 0.
        unsafe {
            libc::getsockopt(
                descriptor,
                libc::SOL_SOCKET,
                libc::SO_MEMINFO,
                out,
                &mut length,
            )
        };
        info[DROPS].into()
    }
}

/// The kernel loops each IPv4 broadcast back. Telling those by their source address would
/// also hide a neighbour that has taken our address. They are emptied, because dropping
/// them would count as an overflow.
fn without_own_broadcasts() -> [SockFilter; 4] {
    const UDP_HEADER: u32 = 8;
    let packet_type = (libc::SKF_AD_OFF + libc::SKF_AD_PKTTYPE) as u32;
    let step = |code: u32, if_false, value| SockFilter::new(code as u16, 0, if_false, value);
    [
        step(libc::BPF_LD | libc::BPF_W | libc::BPF_ABS, 0, packet_type),
        step(
            libc::BPF_JMP | libc::BPF_JEQ,
            1,
            libc::PACKET_LOOPBACK.into(),
        ),
        step(libc::BPF_RET, 0, UDP_HEADER),
        step(libc::BPF_RET, 0, u32::MAX),
    ]
}

impl AsFd for MeshSocket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}
