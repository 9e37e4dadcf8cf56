//! Segmentation: one large packet from the host becomes packets that fit the mesh.

use super::checksum::sum;
use super::{CWR, FIN, Layout, PSH, TCP_FLAGS_AT, VnetHeader, get16, get32, put16};

/// Hands each packet that `packet` stands for to `emit`, as a head and a tail that follow
/// each other on the wire. The payload is not copied. `None` if the header does not
/// describe the packet.
pub fn segment(
    header: VnetHeader,
    packet: &mut [u8],
    mut emit: impl FnMut(&[u8], &[u8]),
) -> Option<()> {
    let tcp = match header.gso_type & !VnetHeader::GSO_ECN {
        VnetHeader::GSO_NONE => {
            if header.flags & VnetHeader::NEEDS_CHECKSUM != 0 {
                complete_checksum(header, packet)?;
            }
            emit(packet, &[]);
            return Some(());
        }
        VnetHeader::GSO_TCP4 | VnetHeader::GSO_TCP6 => true,
        VnetHeader::GSO_UDP => false,
        _ => return None,
    };
    let layout = Layout::new(packet, header.checksum_start.into(), tcp)?;
    let size = usize::from(header.segment_size);
    (size > 0 && layout.payload < packet.len()).then(|| split(layout, size, packet, emit))
}

fn complete_checksum(header: VnetHeader, packet: &mut [u8]) -> Option<()> {
    let covered = packet.get_mut(header.checksum_start.into()..)?;
    let at = usize::from(header.checksum_offset);
    (at + 2 <= covered.len()).then(|| put16(covered, at, finish(sum(covered, 0), at != 6)))
}

/// In UDP a checksum of zero means that there is none (RFC 768).
fn finish(sum: u16, zero_allowed: bool) -> u16 {
    if sum == 0xffff && !zero_allowed {
        sum
    } else {
        !sum
    }
}

fn split(layout: Layout, size: usize, packet: &mut [u8], mut emit: impl FnMut(&[u8], &[u8])) {
    let transport = layout.transport;
    // The kernel's partial sum covers the addresses and the whole length. Swapping the
    // length in it, and not summing the addresses anew, stays right with a source route,
    // where the final destination is not the one in the header.
    let whole_length = (packet.len() - transport) as u16;
    let addresses = u32::from(get16(packet, layout.checksum_at())) + u32::from(!whole_length);
    let (head, payload) = packet.split_at_mut(layout.payload);
    let flags = layout.tcp.then(|| head[transport + TCP_FLAGS_AT]);

    for (index, tail) in payload.chunks(size).enumerate() {
        if let Some(flags) = flags {
            let first_only = if index == 0 { 0 } else { CWR };
            let last_only = if (index + 1) * size >= payload.len() {
                0
            } else {
                FIN | PSH
            };
            head[transport + TCP_FLAGS_AT] = flags & !(first_only | last_only);
        }
        let total = head.len() + tail.len();
        layout.set_length(head, total);
        put16(head, layout.checksum_at(), 0);
        let headers = sum(&head[transport..], addresses + (total - transport) as u32);
        put16(
            head,
            layout.checksum_at(),
            finish(sum(tail, headers.into()), layout.tcp),
        );
        emit(head, tail);
        advance(layout, head, size);
    }
}

/// Moves the IPv4 identification and the TCP sequence number on to the next segment.
fn advance(layout: Layout, head: &mut [u8], size: usize) {
    if layout.ipv4 {
        put16(head, 4, get16(head, 4).wrapping_add(1));
    }
    if layout.tcp {
        let at = layout.transport + 4;
        let sequence = get32(head, at).wrapping_add(size as u32);
        head[at..at + 4].copy_from_slice(&sequence.to_be_bytes());
    }
}
