//! The TUN device, through which the host's packets enter and leave the mesh.

use std::fs::{File, OpenOptions};
use std::io::{self, IoSlice, Read, Write};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::os::unix::fs::OpenOptionsExt;

use nix::errno::Errno;

use crate::offload::{Coalescer, VnetHeader, segment};

const TCP_OFFLOADS: u32 =
    libc::TUN_F_CSUM | libc::TUN_F_TSO4 | libc::TUN_F_TSO6 | libc::TUN_F_TSO_ECN;
/// Linux 6.2 and later.
const UDP_OFFLOADS: u32 = libc::TUN_F_USO4 | libc::TUN_F_USO6;
/// The largest IPv6 packet.
const LARGEST_READ: usize = VnetHeader::LENGTH + 40 + 65_535;

/// An open `/dev/net/tun` that has no device yet. Opening may need root; creating the
/// device later needs only `CAP_NET_ADMIN`.
pub struct Tun(File);

impl Tun {
    /// Where the kernel offers TUN devices.
    pub const PATH: &str = "/dev/net/tun";

    /// Opens [`Tun::PATH`].
    pub fn open() -> io::Result<Self> {
        let mut options = OpenOptions::new();
        options
            .read(true)
            .write(true)
            .custom_flags(libc::O_NONBLOCK);
        options.open(Self::PATH).map(Self)
    }

    /// Creates the device, with whatever offloads the kernel has if `offload` is set. It
    /// vanishes, and its routes with it, when both halves are closed.
    pub fn create(self, name: &str, offload: bool) -> io::Result<(TunReader, TunWriter)> {
        self.attach(name)?;
        let udp = offload && self.set_offloads(TCP_OFFLOADS | UDP_OFFLOADS);
        let tcp = udp || (offload && self.set_offloads(TCP_OFFLOADS));
        tracing::debug!("{name}: TCP offload {tcp}, UDP offload {udp}");
        let writer = TunWriter {
            device: Sink {
                file: self.0.try_clone()?,
                refused: 0,
            },
            coalescer: Coalescer::new(tcp, udp),
        };
        let reader = TunReader {
            file: self.0,
            buffer: vec![0; LARGEST_READ],
            malformed: 0,
        };
        Ok((reader, writer))
    }

    #[allow(unsafe_code)]
    fn attach(&self, name: &str) -> io::Result<()> {
        // SAFETY: all zeros is a valid `ifreq`.
        let mut request: libc::ifreq = unsafe { std::mem::zeroed() };
        for (to, from) in request.ifr_name[..libc::IFNAMSIZ - 1]
            .iter_mut()
            .zip(name.bytes())
        {
            *to = from as libc::c_char;
        }
        let flags = libc::IFF_TUN | libc::IFF_NO_PI | libc::IFF_VNET_HDR | libc::IFF_TUN_EXCL;
        request.ifr_ifru.ifru_flags = flags as libc::c_short;
        // SAFETY: TUNSETIFF reads and writes one `ifreq`.
        Errno::result(unsafe {
            libc::ioctl(self.0.as_raw_fd(), libc::TUNSETIFF, &raw mut request)
        })?;
        Ok(())
    }

    #[allow(unsafe_code)]
    fn set_offloads(&self, offloads: u32) -> bool {
        let offloads = libc::c_ulong::from(offloads);
        // SAFETY: TUNSETOFFLOAD takes its argument by value.
        unsafe { libc::ioctl(self.0.as_raw_fd(), libc::TUNSETOFFLOAD, offloads) == 0 }
    }
}

/// Packets from the host.
pub struct TunReader {
    file: File,
    buffer: Vec<u8>,
    malformed: u64,
}

impl TunReader {
    /// Reads once and hands each resulting IP packet to `emit` as head and tail. Returns
    /// the bytes read: 0 when nothing waits.
    pub fn read(&mut self, emit: impl FnMut(&[u8], &[u8])) -> io::Result<usize> {
        let length = match self.file.read(&mut self.buffer) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Ok(0),
            result => result?,
        };
        let done = (self.buffer.get_mut(..length))
            .and_then(<[u8]>::split_first_chunk_mut)
            .and_then(|(header, packet)| segment(VnetHeader::parse(header), packet, emit));
        self.malformed += u64::from(done.is_none());
        Ok(length)
    }

    /// Reads that were dropped because their offload header made no sense.
    pub fn malformed(&self) -> u64 {
        self.malformed
    }
}

impl AsFd for TunReader {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.file.as_fd()
    }
}

/// Packets to the host.
pub struct TunWriter {
    device: Sink,
    coalescer: Coalescer,
}

struct Sink {
    file: File,
    refused: u64,
}

impl Sink {
    fn write(&mut self, header: VnetHeader, packet: &[u8]) {
        let header = header.to_bytes();
        let written = self
            .file
            .write_vectored(&[IoSlice::new(&header), IoSlice::new(packet)]);
        self.refused += u64::from(written.is_err());
    }
}

impl TunWriter {
    /// Hands an IP packet to the host, at the latest on [`TunWriter::flush`].
    pub fn push(&mut self, packet: &[u8]) {
        self.coalescer.push(packet, &mut |header, bytes| {
            self.device.write(header, bytes)
        });
    }

    /// Writes all that is held.
    pub fn flush(&mut self) {
        self.coalescer
            .flush(&mut |header, bytes| self.device.write(header, bytes));
    }

    /// Writes that the kernel refused.
    pub fn refused(&self) -> u64 {
        self.device.refused
    }
}
