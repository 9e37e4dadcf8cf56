//! A pcap file of what the hosts hand to their interfaces.

use std::io::{self, Write};

use mpolsr_wire::Instant;

const MAGIC_NANOSECONDS: u32 = 0xa1b2_3c4d;
const VERSION_2_4: u32 = 4 << 16 | 2;
const SNAP_LENGTH: u32 = 262_144;
const LINK_TYPE_ETHERNET: u32 = 1;

/// Packets go behind Ethernet headers, whose addresses show each hop's two ends.
pub(crate) struct Capture {
    file: Box<dyn Write>,
    /// The first failure to write, after which nothing more is tried.
    pub result: io::Result<()>,
}

impl Capture {
    pub fn new(mut file: Box<dyn Write>) -> Self {
        let header = [
            MAGIC_NANOSECONDS,
            VERSION_2_4,
            0,
            0,
            SNAP_LENGTH,
            LINK_TYPE_ETHERNET,
        ];
        let result = file.write_all(header.map(u32::to_le_bytes).as_flattened());
        Self { file, result }
    }

    pub fn record(&mut self, now: Instant, from: usize, to: Option<usize>, packet: &[u8]) {
        let (nanos, length) = (now.as_nanos(), 14 + packet.len() as u32);
        let header = [
            (nanos / 1_000_000_000) as u32,
            (nanos % 1_000_000_000) as u32,
            length,
            length,
        ];
        let ether_type = if packet.first().is_some_and(|byte| byte >> 4 == 6) {
            [0x86, 0xdd]
        } else {
            [8, 0]
        };
        let header = header.map(u32::to_le_bytes);
        let parts = [
            header.as_flattened(),
            &to.map_or([0xff; 6], mac),
            &mac(from),
            &ether_type,
            packet,
        ];
        if self.result.is_ok() {
            self.result = parts.iter().try_for_each(|part| self.file.write_all(part));
        }
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.result?;
        self.file.flush()
    }
}

/// A locally administered address that ends in the node's number.
fn mac(node: usize) -> [u8; 6] {
    let [a, b, c, d] = (node as u32).to_be_bytes();
    [2, 0, a, b, c, d]
}
