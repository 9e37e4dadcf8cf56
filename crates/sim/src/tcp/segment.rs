//! A TCP segment as a value and as an IP packet. Its payload is zeros.

use std::net::{IpAddr, SocketAddr};

use etherparse::{PacketBuilder, TcpHeader, TcpOptionElement, TcpSlice};

const TTL: u8 = 64;
/// What the timestamp option takes of every segment.
pub const TIMESTAMP_BYTES: usize = 12;
const WINDOW_SCALE: u8 = 7;
/// With timestamps, the options have room for no more.
pub const SACK_BLOCKS: usize = 3;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Segment {
    pub sequence: u32,
    /// Absent only in the first SYN.
    pub ack: Option<u32>,
    pub length: usize,
    /// The maximum segment size, which a SYN and nothing else carries.
    pub syn: Option<u16>,
    /// Milliseconds on the sender's clock, and those that it echoes.
    pub timestamp: u32,
    pub echo: u32,
    pub sacks: [Option<(u32, u32)>; SACK_BLOCKS],
}

/// The position in the stream that is nearest to `near` and has this sequence number.
pub fn position(sequence: u32, near: u64) -> u64 {
    near.saturating_add_signed((sequence.wrapping_sub(near as u32) as i32).into())
}

impl Segment {
    /// Empty if the addresses are of two families.
    pub fn to_packet(self, from: SocketAddr, to: SocketAddr) -> Vec<u8> {
        let builder = match (from.ip(), to.ip()) {
            (IpAddr::V4(from), IpAddr::V4(to)) => {
                PacketBuilder::ipv4(from.octets(), to.octets(), TTL)
            }
            (IpAddr::V6(from), IpAddr::V6(to)) => {
                PacketBuilder::ipv6(from.octets(), to.octets(), TTL)
            }
            _ => return Vec::new(),
        };
        let mut header = TcpHeader::new(from.port(), to.port(), self.sequence, u16::MAX);
        header.syn = self.syn.is_some();
        header.ack = self.ack.is_some();
        header.acknowledgment_number = self.ack.unwrap_or(0);
        let mut options = vec![TcpOptionElement::Timestamp(self.timestamp, self.echo)];
        if let Some(mss) = self.syn {
            options.extend([
                TcpOptionElement::MaximumSegmentSize(mss),
                TcpOptionElement::SelectiveAcknowledgementPermitted,
                TcpOptionElement::WindowScale(WINDOW_SCALE),
            ]);
        }
        if let [Some(first), second, third] = self.sacks {
            options.push(TcpOptionElement::SelectiveAcknowledgement(
                first,
                [second, third, None],
            ));
        }
        header.set_options(&options).expect("they fit in 40 bytes");
        let mut packet = Vec::with_capacity(100 + self.length);
        let written = builder
            .tcp_header(header)
            .write(&mut packet, &vec![0; self.length]);
        written.map_or(Vec::new(), |()| packet)
    }

    /// The segment in an IP packet's payload, with its source and destination ports.
    pub fn parse(transport: &[u8]) -> Option<(Self, [u16; 2])> {
        let tcp = TcpSlice::from_slice(transport).ok()?;
        let mut segment = Self {
            sequence: tcp.sequence_number(),
            ack: tcp.ack().then(|| tcp.acknowledgment_number()),
            length: tcp.payload().len(),
            ..Self::default()
        };
        for option in tcp.options_iterator() {
            match option.ok()? {
                TcpOptionElement::MaximumSegmentSize(mss) => segment.syn = Some(mss),
                TcpOptionElement::Timestamp(own, echo) => {
                    (segment.timestamp, segment.echo) = (own, echo)
                }
                TcpOptionElement::SelectiveAcknowledgement(first, [second, third, _]) => {
                    segment.sacks = [Some(first), second, third];
                }
                _ => {}
            }
        }
        Some((segment, [tcp.source_port(), tcp.destination_port()]))
    }
}
