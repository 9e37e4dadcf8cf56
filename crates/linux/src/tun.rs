//! The TUN device, through which the host's packets enter and leave the mesh.

use std::fs::{File, Metadata};
use std::io::{self, IoSlice, Read, Write};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, IntoRawFd};
use std::os::unix::fs::MetadataExt;

use nix::net::if_::if_nametoindex;

use crate::offload::{Coalescer, VnetHeader, segment_read};

const TCP_OFFLOADS: u32 =
    libc::TUN_F_CSUM | libc::TUN_F_TSO4 | libc::TUN_F_TSO6 | libc::TUN_F_TSO_ECN;
/// Linux 6.2 and later.
const UDP_OFFLOADS: u32 = libc::TUN_F_USO4 | libc::TUN_F_USO6;
/// The largest IPv6 packet.
const LARGEST_READ: usize = VnetHeader::LENGTH + 40 + 65_535;

/// The TUN driver, which this process has been able to open.
pub struct Tun(Metadata);

impl Tun {
    /// Where the kernel offers TUN devices.
    pub const PATH: &str = "/dev/net/tun";

    /// Tries to open [`Tun::PATH`].
    pub fn open() -> io::Result<Self> {
        let driver = File::options().read(true).write(true).open(Self::PATH)?;
        driver.metadata().map(Self)
    }

    /// Whether `user` can open the driver with no group and no capability to help.
    pub fn is_open_to(&self, user: u32) -> bool {
        let needed = match self.0.uid() == user {
            true => libc::S_IRUSR | libc::S_IWUSR,
            false => libc::S_IROTH | libc::S_IWOTH,
        };
        self.0.mode() & needed == needed
    }

    /// Creates the device, with whatever offloads the kernel has if `offload` is set. It
    /// vanishes, and its routes with it, when both halves are closed.
    ///
    /// This opens the driver anew, and needs `CAP_NET_ADMIN`. A name that is taken gives
    /// [`io::ErrorKind::AlreadyExists`].
    pub fn create(&self, name: &str, offload: bool) -> io::Result<(TunReader, TunWriter)> {
        // `tun` does not set IFF_TUN_EXCL, and would take over a persistent device.
        if if_nametoindex(name).is_ok() {
            return Err(io::ErrorKind::AlreadyExists.into());
        }
        let mut configuration = tun::Configuration::default();
        configuration
            .tun_name(name)
            .layer(tun::Layer::L3)
            .platform_config(|linux| {
                linux.vnet_hdr(true);
            });
        let device = tun::create(&configuration)?;
        device.set_nonblock()?;
        let file = into_file(device);
        let udp = offload && set_offloads(&file, TCP_OFFLOADS | UDP_OFFLOADS);
        let tcp = udp || (offload && set_offloads(&file, TCP_OFFLOADS));
        tracing::debug!("{name}: TCP offload {tcp}, UDP offload {udp}");
        let writer = TunWriter {
            device: Sink {
                file: file.try_clone()?,
                refused: 0,
            },
            coalescer: Coalescer::new(tcp, udp),
        };
        let reader = TunReader {
            file,
            buffer: vec![0; LARGEST_READ],
            malformed: 0,
        };
        Ok((reader, writer))
    }
}

/// The writer of `tun` has no `writev`, which puts the offload header in front without a copy.
#[allow(unsafe_code)]
fn into_file(device: tun::Device) -> File {
    // SAFETY: `into_raw_fd` gives up an open descriptor that nothing else owns.
    unsafe { File::from_raw_fd(device.into_raw_fd()) }
}

#[allow(unsafe_code)]
fn set_offloads(device: &File, offloads: u32) -> bool {
    let offloads = libc::c_ulong::from(offloads);
    // SAFETY: TUNSETOFFLOAD takes its argument by value.
    unsafe { libc::ioctl(device.as_raw_fd(), libc::TUNSETOFFLOAD, offloads) == 0 }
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
        let done = (self.buffer.get_mut(..length)).and_then(|read| segment_read(read, emit));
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
