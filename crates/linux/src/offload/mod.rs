//! The work of a network card, done for the TUN device: the host hands over and takes back
//! up to 64 kB of one TCP or UDP flow in a single system call, and the mesh sees only
//! ordinary packets with complete checksums.

mod checksum;
mod coalesce;
mod segment;
#[cfg(test)]
mod tests;

pub use coalesce::Coalescer;
use segment::segment;

const TCP: u8 = 6;
const UDP: u8 = 17;
const TCP_FLAGS_AT: usize = 13;
const FIN: u8 = 0x01;
const PSH: u8 = 0x08;
const ACK: u8 = 0x10;
const ECE: u8 = 0x40;
const CWR: u8 = 0x80;
const IPV6_HEADER: usize = 40;
const UDP_HEADER: usize = 8;

/// `struct virtio_net_hdr`, which precedes each packet on the TUN device.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct VnetHeader {
    flags: u8,
    gso_type: u8,
    header_length: u16,
    segment_size: u16,
    checksum_start: u16,
    checksum_offset: u16,
}

impl VnetHeader {
    pub const LENGTH: usize = 10;
    /// The checksum field holds the sum of the pseudo-header only.
    const NEEDS_CHECKSUM: u8 = 1;
    const GSO_NONE: u8 = 0;
    const GSO_TCP4: u8 = 1;
    const GSO_TCP6: u8 = 4;
    const GSO_UDP: u8 = 5;
    const GSO_ECN: u8 = 0x80;

    pub fn parse(bytes: &[u8; Self::LENGTH]) -> Self {
        let word = |at: usize| u16::from_ne_bytes([bytes[at], bytes[at + 1]]);
        Self {
            flags: bytes[0],
            gso_type: bytes[1],
            header_length: word(2),
            segment_size: word(4),
            checksum_start: word(6),
            checksum_offset: word(8),
        }
    }

    pub fn to_bytes(self) -> [u8; Self::LENGTH] {
        let [a, b] = self.header_length.to_ne_bytes();
        let [c, d] = self.segment_size.to_ne_bytes();
        let [e, f] = self.checksum_start.to_ne_bytes();
        let [g, h] = self.checksum_offset.to_ne_bytes();
        [self.flags, self.gso_type, a, b, c, d, e, f, g, h]
    }
}

/// Where the headers of a TCP or UDP packet lie.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Layout {
    ipv4: bool,
    tcp: bool,
    transport: usize,
    payload: usize,
}

impl Layout {
    /// `None` unless `packet` holds both headers whole.
    fn new(packet: &[u8], transport: usize, tcp: bool) -> Option<Self> {
        let ipv4 = packet.first()? >> 4 == 4;
        let header = if tcp {
            Some(usize::from(packet.get(transport + 12)? >> 4) * 4)
                .filter(|length| *length >= 20)?
        } else {
            UDP_HEADER
        };
        let payload = transport + header;
        let shortest_ip = if ipv4 { 20 } else { IPV6_HEADER };
        (transport >= shortest_ip && payload <= packet.len()).then_some(Self {
            ipv4,
            tcp,
            transport,
            payload,
        })
    }

    fn checksum_at(self) -> usize {
        self.transport + if self.tcp { 16 } else { 6 }
    }

    /// Makes the headers at the start of `head` describe a packet of `total` bytes.
    fn set_length(self, head: &mut [u8], total: usize) {
        if self.ipv4 {
            put16(head, 2, total as u16);
            put16(head, 10, 0);
            put16(head, 10, !checksum::sum(&head[..self.transport], 0));
        } else {
            put16(head, 4, (total - IPV6_HEADER) as u16);
        }
        if !self.tcp {
            put16(head, self.transport + 4, (total - self.transport) as u16);
        }
    }
}

fn get16(bytes: &[u8], at: usize) -> u16 {
    u16::from_be_bytes([bytes[at], bytes[at + 1]])
}

fn put16(bytes: &mut [u8], at: usize, value: u16) {
    bytes[at..at + 2].copy_from_slice(&value.to_be_bytes());
}

fn get32(bytes: &[u8], at: usize) -> u32 {
    u32::from(get16(bytes, at)) << 16 | u32::from(get16(bytes, at + 2))
}

/// Hands `emit` the packets of one read of the TUN device. `None` if its header makes no sense.
pub fn segment_read(read: &mut [u8], emit: impl FnMut(&[u8], &[u8])) -> Option<()> {
    let (header, packet) = read.split_first_chunk_mut()?;
    segment(VnetHeader::parse(header), packet, emit)
}

/// What the TUN device is given for `packets`: each write with its header.
#[cfg(feature = "fuzzing")]
pub fn coalesce_all<'a>(packets: impl IntoIterator<Item = &'a [u8]>) -> Vec<Vec<u8>> {
    let (mut coalescer, mut writes) = (Coalescer::new(true, true), Vec::new());
    let mut write =
        |header: VnetHeader, bytes: &[u8]| writes.push([&header.to_bytes(), bytes].concat());
    for packet in packets {
        coalescer.push(packet, &mut write);
    }
    coalescer.flush(&mut write);
    writes
}
