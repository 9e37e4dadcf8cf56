//! A flow of numbered UDP packets, and what its receiver makes of them.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use etherparse::Ipv4Header;
use mpolsr_node::host::udp_packet;
use mpolsr_scenario::Traffic;
use mpolsr_wire::Instant;

/// The discard service, so that no reader of a capture takes the payload for something else.
const PORT: u16 = 9;
/// The payload of one of UFTP's packets, with its headers.
const UFTP_BLOCK: u64 = 1300;
const UFTP_HEADERS: usize = 24;

/// The start of every payload.
pub(crate) struct Stamp {
    pub flow: usize,
    pub number: u32,
    pub had_path: bool,
}

impl Stamp {
    const BYTES: usize = 9;

    fn write(&self, payload: &mut [u8]) {
        payload[..4].copy_from_slice(&(self.flow as u32).to_be_bytes());
        payload[4..8].copy_from_slice(&self.number.to_be_bytes());
        payload[8] = self.had_path.into();
    }

    pub fn read(payload: &[u8]) -> Option<Self> {
        let &[a, b, c, d, e, f, g, h, had_path]: &[u8; Self::BYTES] = payload.first_chunk()?;
        Some(Self {
            flow: u32::from_be_bytes([a, b, c, d]) as usize,
            number: u32::from_be_bytes([e, f, g, h]),
            had_path: had_path == 1,
        })
    }
}

pub(crate) struct Flow {
    /// Its index in the scenario.
    pub number: usize,
    pub from: usize,
    pub to: usize,
    source: SocketAddr,
    destination: SocketAddr,
    size: usize,
    tos: u8,
    /// From the end of the warm-up.
    start: Duration,
    interval: Duration,
    packets: u32,
    pub tally: Tally,
    /// A bit for each packet sent: whether it has arrived.
    arrived: Vec<u64>,
    highest: u32,
    last_delay: Option<Duration>,
    last_arrival: Option<Duration>,
}

/// Sums over a flow's packets. Duplicates count only as such.
#[derive(Clone, Copy, Default)]
pub(crate) struct Tally {
    pub sent: u64,
    pub had_path: u64,
    pub delivered: u64,
    pub delivered_with_path: u64,
    pub duplicated: u64,
    pub reordered: u64,
    pub delay: Duration,
    /// The differences between the delays of consecutive arrivals.
    pub variation: Duration,
    pub longest_gap: Duration,
}

impl Flow {
    /// UDP flow number `index`, if the scenario's flow is one.
    pub fn new(
        index: usize,
        (number, flow): (usize, &mpolsr_scenario::Flow),
        source: IpAddr,
    ) -> Option<Self> {
        let (size, interval, packets, dscp) = match flow.traffic {
            Traffic::Cbr {
                size,
                interval,
                packets,
                dscp,
            } => (size, interval, packets, dscp),
            Traffic::Uftp { size, rate } => {
                let interval = Duration::from_nanos((UFTP_BLOCK * 8_000_000_000 / rate).max(1000));
                (
                    UFTP_BLOCK as usize + UFTP_HEADERS,
                    interval,
                    size.div_ceil(UFTP_BLOCK),
                    0,
                )
            }
            _ => return None,
        };
        Some(Self {
            number,
            from: flow.from,
            to: flow.to,
            source: SocketAddr::new(source, 10_000 + (index % 50_000) as u16),
            destination: SocketAddr::new(flow.address, PORT),
            size,
            tos: dscp << 2,
            start: flow.start,
            interval,
            packets: packets.try_into().unwrap_or(u32::MAX),
            tally: Tally::default(),
            arrived: Vec::new(),
            highest: 0,
            last_delay: None,
            last_arrival: None,
        })
    }

    /// A packet's length from its IP header on.
    pub fn packet_bytes(&self) -> usize {
        self.size + if self.source.is_ipv6() { 48 } else { 28 }
    }

    fn due(&self, number: u32) -> Duration {
        self.start
            .saturating_add(self.interval.saturating_mul(number))
    }

    /// When its last packet is sent.
    pub fn end(&self) -> Duration {
        self.due(self.packets.saturating_sub(1))
    }

    pub fn next_due(&self, origin: Instant) -> Option<Instant> {
        (self.tally.sent < self.packets.into()).then(|| origin + self.due(self.tally.sent as u32))
    }

    /// Counts the next packet as sent, and makes it. `index` is this flow's.
    pub fn send(&mut self, index: usize, had_path: bool) -> Vec<u8> {
        let number = self.tally.sent as u32;
        self.tally.sent += 1;
        self.tally.had_path += u64::from(had_path);
        self.arrived.resize(number as usize / 64 + 1, 0);
        let mut payload = vec![0; self.size];
        Stamp {
            flow: index,
            number,
            had_path,
        }
        .write(&mut payload);
        let mut packet = udp_packet(self.source, self.destination, &payload);
        set_tos(&mut packet, self.tos);
        packet
    }

    /// Counts an arrival at `time` after the warm-up. If it is the packet's first: its delay.
    pub fn receive(&mut self, time: Duration, stamp: &Stamp) -> Option<Duration> {
        let (word, bit) = (
            self.arrived.get_mut(stamp.number as usize / 64)?,
            1 << (stamp.number % 64),
        );
        if *word & bit != 0 {
            self.tally.duplicated += 1;
            return None;
        }
        *word |= bit;
        let delay = time.saturating_sub(self.due(stamp.number));
        let tally = &mut self.tally;
        tally.delivered += 1;
        tally.delivered_with_path += u64::from(stamp.had_path);
        tally.reordered += u64::from(stamp.number < self.highest);
        tally.delay += delay;
        tally.variation += self
            .last_delay
            .replace(delay)
            .map_or(Duration::ZERO, |last| last.abs_diff(delay));
        let gap = time.saturating_sub(self.last_arrival.replace(time).unwrap_or(self.start));
        tally.longest_gap = tally.longest_gap.max(gap);
        self.highest = self.highest.max(stamp.number);
        Some(delay)
    }

    /// The longest wait for a packet, counting a silence that lasts to the last one sent.
    pub fn longest_gap(&self) -> Duration {
        let last_sent = self.due((self.tally.sent as u32).saturating_sub(1));
        self.tally
            .longest_gap
            .max(last_sent.saturating_sub(self.last_arrival.unwrap_or(self.start)))
    }

    /// Payload bits a second, from the first packet sent to the last received.
    pub fn throughput(&self) -> f64 {
        let bits = (self.tally.delivered * self.size as u64 * 8) as f64;
        self.last_arrival.map_or(0.0, |last| {
            bits / last
                .saturating_sub(self.start)
                .max(self.interval)
                .as_secs_f64()
        })
    }
}

/// Marks a packet whose TOS or traffic class is still zero.
fn set_tos(packet: &mut [u8], tos: u8) {
    if packet[0] >> 4 == 6 {
        packet[0] |= tos >> 4;
        packet[1] |= tos << 4;
    } else {
        packet[1] = tos;
        if let Ok((header, _)) = Ipv4Header::from_slice(packet) {
            packet[10..12].copy_from_slice(&header.calc_header_checksum().to_be_bytes());
        }
    }
}
