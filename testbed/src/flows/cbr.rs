//! Numbered UDP packets at a constant rate. Both ends share a clock, so delay is one-way.
//!
//! A packet holds its number, when it was sent, and filler that follows from its number.

use std::net::{SocketAddr, UdpSocket};
use std::sync::OnceLock;
use std::thread;
use std::time::{Duration, Instant};

use nix::sys::socket::{setsockopt, sockopt};
use serde::{Deserialize, Serialize};

use super::Ends;
use crate::error::{Context, Result};
use crate::wait::{interrupted, join, keep_time};

/// How long missing packets are awaited: longer than a link buffer holds them.
const STRAGGLERS: Duration = Duration::from_secs(4);
/// How long duplicates are awaited when nothing is missing.
const DUPLICATES: Duration = Duration::from_millis(200);

/// What became of numbered UDP packets.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct CbrFigures {
    /// Packets that the sender tried to send.
    pub sent: u64,
    /// Those that arrived at least once.
    pub received: u64,
    /// Those that never did.
    pub lost: u64,
    /// Further copies that arrived.
    pub duplicated: u64,
    /// Packets that arrived after a later one.
    pub out_of_order: u64,
    /// Datagrams that arrived changed.
    pub corrupt: u64,
    /// The longest time without a new packet, from the first sent to the last.
    pub longest_gap_ms: f64,
    /// When that gap ended, in seconds since the flow began.
    pub longest_gap_end_s: f64,
    /// The mean one-way delay.
    pub delay_mean_ms: f64,
    /// The longest one-way delay.
    pub delay_max_ms: f64,
    /// The mean difference between the delays of consecutive arrivals.
    pub jitter_ms: f64,
}

pub(super) fn run(
    ends: &Ends,
    size: usize,
    interval: Duration,
    packets: u64,
    dscp: u8,
) -> Result<CbrFigures> {
    let sender = ends.sender.udp((ends.source, 0))?;
    let receiver = ends.receiver.udp((ends.destination, 0))?;
    let target = receiver.local_addr().to("set up the receiver")?;
    prepare(&sender, &receiver, target, dscp).to("set up the sockets")?;
    let start = Instant::now();
    let finished = OnceLock::new();
    thread::scope(|scope| {
        let listener =
            scope.spawn(|| listen(&receiver, Tally::new(size, packets), start, &finished));
        let sending = scope.spawn(|| {
            keep_time();
            let (mut packet, mut sent) = (vec![0; size], 0);
            let mut due = start;
            while sent < packets && !ends.time_left().is_zero() && ends.lab.idle_until(due).is_ok()
            {
                fill(&mut packet, sent, start.elapsed());
                // A packet that finds no route or no room is lost, as it would be to any application.
                let _ = sender.send_to(&packet, target);
                sent += 1;
                due += interval;
            }
            (sent, start.elapsed())
        });
        let (sent, end) = *finished.get_or_init(|| join(sending));
        Ok(join(listener).finish(sent, end))
    })
}

fn prepare(
    sender: &UdpSocket,
    receiver: &UdpSocket,
    target: SocketAddr,
    dscp: u8,
) -> std::io::Result<()> {
    let class = i32::from(dscp) << 2;
    match target {
        SocketAddr::V4(_) => setsockopt(sender, sockopt::Ipv4Tos, &class)?,
        SocketAddr::V6(_) => setsockopt(sender, sockopt::Ipv6TClass, &class)?,
    }
    sender.set_nonblocking(true)?;
    receiver.set_read_timeout(Some(Duration::from_millis(50)))
}

fn listen(
    socket: &UdpSocket,
    mut tally: Tally,
    start: Instant,
    finished: &OnceLock<(u64, Duration)>,
) -> Tally {
    keep_time();
    let mut buffer = vec![0; 65_536];
    while !interrupted() {
        if let Ok(length) = socket.recv(&mut buffer) {
            tally.count(&buffer[..length], start.elapsed());
        }
        if let Some(&(sent, end)) = finished.get() {
            let complete = tally.figures.received == sent;
            if start.elapsed()
                > if complete {
                    tally.last_arrival + DUPLICATES
                } else {
                    end + STRAGGLERS
                }
            {
                break;
            }
        }
    }
    tally
}

fn filler(number: u64) -> impl Iterator<Item = u8> {
    (0..).map(move |index: u64| (number.wrapping_mul(31) + index) as u8)
}

fn fill(packet: &mut [u8], number: u64, now: Duration) {
    packet[..8].copy_from_slice(&number.to_be_bytes());
    packet[8..16].copy_from_slice(&(now.as_nanos() as u64).to_be_bytes());
    packet[16..]
        .iter_mut()
        .zip(filler(number))
        .for_each(|(byte, value)| *byte = value);
}

struct Tally {
    size: usize,
    packets: u64,
    /// One bit for each packet.
    seen: Vec<u64>,
    highest: u64,
    last_arrival: Duration,
    last_delay_ms: Option<f64>,
    /// Holds sums in place of the means until [`Self::finish`].
    figures: CbrFigures,
}

impl Tally {
    fn new(size: usize, packets: u64) -> Self {
        let seen = vec![0; packets.div_ceil(64) as usize];
        Self {
            size,
            packets,
            seen,
            highest: 0,
            last_arrival: Duration::ZERO,
            last_delay_ms: None,
            figures: CbrFigures::default(),
        }
    }

    fn read(&self, packet: &[u8]) -> Option<(u64, Duration)> {
        let (number, rest) = packet.split_first_chunk()?;
        let (sent, rest) = rest.split_first_chunk()?;
        let number = u64::from_be_bytes(*number);
        let intact = packet.len() == self.size
            && number < self.packets
            && rest.iter().copied().eq(filler(number).take(rest.len()));
        intact.then_some((number, Duration::from_nanos(u64::from_be_bytes(*sent))))
    }

    fn count(&mut self, packet: &[u8], now: Duration) {
        let Some((number, sent)) = self.read(packet) else {
            self.figures.corrupt += 1;
            return;
        };
        let (word, bit) = (&mut self.seen[number as usize / 64], 1 << (number % 64));
        if *word & bit != 0 {
            self.figures.duplicated += 1;
            return;
        }
        *word |= bit;
        self.note_gap(now);
        let delay_ms = now.saturating_sub(sent).as_secs_f64() * 1e3;
        let figures = &mut self.figures;
        figures.received += 1;
        figures.out_of_order += u64::from(number < self.highest);
        figures.delay_mean_ms += delay_ms;
        figures.delay_max_ms = figures.delay_max_ms.max(delay_ms);
        figures.jitter_ms += self
            .last_delay_ms
            .replace(delay_ms)
            .map_or(0.0, |last| (delay_ms - last).abs());
        self.highest = self.highest.max(number);
        self.last_arrival = now;
    }

    fn note_gap(&mut self, now: Duration) {
        let gap_ms = now.saturating_sub(self.last_arrival).as_secs_f64() * 1e3;
        if gap_ms > self.figures.longest_gap_ms {
            (self.figures.longest_gap_ms, self.figures.longest_gap_end_s) =
                (gap_ms, now.as_secs_f64());
        }
    }

    /// An outage that lasts until the last packet is sent counts as a gap too.
    fn finish(mut self, sent: u64, end: Duration) -> CbrFigures {
        self.note_gap(end);
        let figures = self.figures;
        CbrFigures {
            sent,
            lost: sent.saturating_sub(figures.received),
            delay_mean_ms: figures.delay_mean_ms / figures.received.max(1) as f64,
            jitter_ms: figures.jitter_ms / (figures.received.max(2) - 1) as f64,
            ..figures
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_of_harm_is_counted_apart() {
        let millis = Duration::from_millis;
        let mut tally = Tally::new(32, 6);
        let mut packet = [0; 32];
        for (number, arrival) in [(0, 2), (2, 22), (1, 24), (2, 25)] {
            fill(&mut packet, number, millis(10 * number));
            tally.count(&packet, millis(arrival));
        }
        fill(&mut packet, 3, millis(30));
        packet[31] ^= 1;
        tally.count(&packet, millis(31));

        let figures = tally.finish(6, millis(50));
        assert_eq!((figures.received, figures.lost), (3, 3));
        assert_eq!(
            (figures.duplicated, figures.out_of_order, figures.corrupt),
            (1, 1, 1)
        );
        let rounded = [
            figures.longest_gap_ms,
            figures.delay_mean_ms,
            figures.delay_max_ms,
        ]
        .map(f64::round);
        assert_eq!(rounded, [26.0, 6.0, 14.0]);
    }
}
