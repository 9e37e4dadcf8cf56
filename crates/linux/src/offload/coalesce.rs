//! Coalescing: consecutive packets of one flow go to the host as one large packet.
//!
//! The kernel does not check the checksum of such a packet, so each part is checked here,
//! and a bad one goes to the host alone and unchanged.

use super::checksum::sum;
use super::{
    ACK, ECE, IPV6_HEADER, Layout, PSH, TCP, TCP_FLAGS_AT, UDP, VnetHeader, get16, get32, put16,
};

/// Flows that are gathered at the same time.
const BUNDLES: usize = 8;
const LARGEST_PACKET: usize = 65_535;
/// The kernel's limit for UDP (`UDP_MAX_SEGMENTS`).
const MOST_SEGMENTS: usize = 64;
const DONT_FRAGMENT: u16 = 0x4000;

/// Gathers packets until [`Coalescer::flush`]. The order within each flow is kept.
pub struct Coalescer {
    tcp: bool,
    udp: bool,
    bundles: [Bundle; BUNDLES],
    next_to_evict: usize,
}

/// The first packet of a run, followed by the payloads of the others.
#[derive(Default)]
struct Bundle {
    bytes: Vec<u8>,
    layout: Layout,
    segment_size: usize,
    segments: usize,
}

impl Coalescer {
    /// Coalesces only the protocols that the kernel can take apart again.
    pub fn new(tcp: bool, udp: bool) -> Self {
        Self {
            tcp,
            udp,
            bundles: Default::default(),
            next_to_evict: 0,
        }
    }

    /// Takes `packet`, and hands to `write` whatever cannot wait.
    pub fn push(&mut self, packet: &[u8], write: &mut impl FnMut(VnetHeader, &[u8])) {
        let Some(layout) = self.layout_of(packet) else {
            // A fragment or a packet with options may belong to any flow.
            self.flush(write);
            return write(VnetHeader::default(), packet);
        };
        let own = self
            .bundles
            .iter()
            .position(|bundle| bundle.has_flow(layout, packet));
        if !may_merge(layout, packet) {
            if let Some(index) = own {
                self.bundles[index].flush(write);
            }
            return write(VnetHeader::default(), packet);
        }
        let index = own.unwrap_or_else(|| self.vacancy());
        let bundle = &mut self.bundles[index];
        if own.is_some() && bundle.continues_with(layout, packet) {
            bundle.append(packet);
        } else {
            bundle.flush(write);
            bundle.start(layout, packet);
        }
        if bundle.is_complete() {
            bundle.flush(write);
        }
    }

    /// Hands everything that is held to `write`.
    pub fn flush(&mut self, write: &mut impl FnMut(VnetHeader, &[u8])) {
        self.bundles
            .iter_mut()
            .for_each(|bundle| bundle.flush(write));
    }

    /// For a whole packet without IP options, of a protocol that we coalesce.
    fn layout_of(&self, packet: &[u8]) -> Option<Layout> {
        let ip = packet.first_chunk::<20>()?;
        let (transport, protocol, length) = match ip[0] {
            0x45 if get16(ip, 6) & !DONT_FRAGMENT == 0 => (20, ip[9], usize::from(get16(ip, 2))),
            0x60..=0x6f => (IPV6_HEADER, ip[6], IPV6_HEADER + usize::from(get16(ip, 4))),
            _ => return None,
        };
        let wanted = (protocol == TCP && self.tcp) || (protocol == UDP && self.udp);
        Layout::new(packet, transport, protocol == TCP).filter(|_| wanted && length == packet.len())
    }

    fn vacancy(&mut self) -> usize {
        let empty = self.bundles.iter().position(|bundle| bundle.segments == 0);
        empty.unwrap_or_else(|| {
            self.next_to_evict = (self.next_to_evict + 1) % BUNDLES;
            self.next_to_evict
        })
    }
}

/// Whether `packet` is intact and carries nothing but data.
fn may_merge(layout: Layout, packet: &[u8]) -> bool {
    let transport = &packet[layout.transport..];
    let plain = if layout.tcp {
        transport[TCP_FLAGS_AT] & !(PSH | ECE) == ACK
    } else {
        usize::from(get16(transport, 4)) == transport.len() && get16(transport, 6) != 0
    };
    plain
        && layout.payload < packet.len()
        && (!layout.ipv4 || sum(&packet[..layout.transport], 0) == 0xffff)
        && sum(transport, pseudo_header_sum(layout, packet).into()) == 0xffff
}

fn pseudo_header_sum(layout: Layout, packet: &[u8]) -> u16 {
    let protocol = if layout.tcp { TCP } else { UDP };
    let length = (packet.len() - layout.transport) as u32;
    sum(
        &packet[addresses_at(layout)..layout.transport],
        length + u32::from(protocol),
    )
}

fn addresses_at(layout: Layout) -> usize {
    if layout.ipv4 { 12 } else { 8 }
}

impl Bundle {
    fn has_flow(&self, layout: Layout, packet: &[u8]) -> bool {
        let addresses_and_ports = addresses_at(layout)..layout.transport + 4;
        self.segments > 0
            && (self.layout.ipv4, self.layout.tcp) == (layout.ipv4, layout.tcp)
            && self.bytes[addresses_and_ports.clone()] == packet[addresses_and_ports]
    }

    /// Whether segmenting the bundle again would give `packet` back.
    fn continues_with(&self, layout: Layout, packet: &[u8]) -> bool {
        self.layout == layout
            && packet.len() - layout.payload <= self.segment_size
            && self.ip_continues(packet)
            && (!layout.tcp || self.tcp_continues(packet))
    }

    fn ip_continues(&self, packet: &[u8]) -> bool {
        let first = &self.bytes;
        if !self.layout.ipv4 {
            return first[..4] == packet[..4] && first[7] == packet[7];
        }
        // With don't-fragment the identification has no meaning (RFC 6864).
        let identification_fits = get16(packet, 6) == DONT_FRAGMENT
            || get16(packet, 4) == get16(first, 4).wrapping_add(self.segments as u16);
        first[1] == packet[1] && first[6..9] == packet[6..9] && identification_fits
    }

    fn tcp_continues(&self, packet: &[u8]) -> bool {
        let header = self.layout.transport..self.layout.payload;
        let (first, next) = (&self.bytes[header.clone()], &packet[header]);
        let held = (self.bytes.len() - self.layout.payload) as u32;
        get32(next, 4) == get32(first, 4).wrapping_add(held)
            && first[8..TCP_FLAGS_AT] == next[8..TCP_FLAGS_AT]
            && first[TCP_FLAGS_AT] == next[TCP_FLAGS_AT] & !PSH
            && first[14..16] == next[14..16]
            && first[18..] == next[18..]
    }

    fn start(&mut self, layout: Layout, packet: &[u8]) {
        self.bytes.reserve_exact(LARGEST_PACKET);
        self.bytes.extend_from_slice(packet);
        self.layout = layout;
        self.segment_size = packet.len() - layout.payload;
        self.segments = 1;
    }

    fn append(&mut self, packet: &[u8]) {
        self.bytes.extend_from_slice(&packet[self.layout.payload..]);
        self.segments += 1;
        if self.layout.tcp {
            let flags = self.layout.transport + TCP_FLAGS_AT;
            self.bytes[flags] = packet[flags];
        }
    }

    /// Full, or ended by a short segment or a push.
    fn is_complete(&self) -> bool {
        self.segments == MOST_SEGMENTS
            || self.bytes.len() + self.segment_size > LARGEST_PACKET
            || self.bytes.len() - self.layout.payload < self.segments * self.segment_size
            || (self.layout.tcp && self.bytes[self.layout.transport + TCP_FLAGS_AT] & PSH != 0)
    }

    fn flush(&mut self, write: &mut impl FnMut(VnetHeader, &[u8])) {
        match self.segments {
            0 => return,
            1 => write(VnetHeader::default(), &self.bytes),
            _ => write(self.seal(), &self.bytes),
        }
        self.bytes.clear();
        self.segments = 0;
    }

    /// Makes the first packet's headers those of the whole.
    fn seal(&mut self) -> VnetHeader {
        let (layout, total) = (self.layout, self.bytes.len());
        layout.set_length(&mut self.bytes, total);
        let partial = pseudo_header_sum(layout, &self.bytes);
        put16(&mut self.bytes, layout.checksum_at(), partial);
        VnetHeader {
            flags: VnetHeader::NEEDS_CHECKSUM,
            gso_type: match (layout.tcp, layout.ipv4) {
                (true, true) => VnetHeader::GSO_TCP4,
                (true, false) => VnetHeader::GSO_TCP6,
                (false, _) => VnetHeader::GSO_UDP,
            },
            header_length: layout.payload as u16,
            segment_size: self.segment_size as u16,
            checksum_start: layout.transport as u16,
            checksum_offset: (layout.checksum_at() - layout.transport) as u16,
        }
    }
}
