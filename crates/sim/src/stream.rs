//! A flow over TCP, and what its receiver has got.

use std::net::{IpAddr, SocketAddr};
use std::ops::Range;
use std::time::Duration;

use mpolsr_scenario::Traffic;
use mpolsr_wire::Instant;

use crate::report::TcpFigures;
use crate::tcp::{Connection, End, Segment};

/// iperf3's port.
const PORT: u16 = 5201;
/// A stream is told by its sender's port.
const SENDER_PORTS: Range<u16> = 10_000..60_000;
/// A transfer is given up after so long without progress: Linux's `tcp_retries2`.
const ABORT_AFTER: Duration = Duration::from_secs(924);
/// A day's worth, so that a very long run keeps a bounded record.
const MAX_SECONDS_KEPT: usize = 86_400;

pub(crate) struct Stream {
    /// Its index in the scenario.
    pub flow: usize,
    /// The sender's node and socket, and the receiver's.
    ends: [(usize, SocketAddr); 2],
    /// From the end of the warm-up: when it starts, and what of it is measured.
    start: Duration,
    measured: Range<Duration>,
    size: u64,
    connection: Option<Connection>,
    origin: Instant,
    /// The earliest wake-up on the agenda.
    pub wake: Instant,
    pub segments_sent: u64,
    pub segments_received: u64,
    bytes: u64,
    each_second: Vec<u64>,
    last_progress: Duration,
    longest_gap: Duration,
}

/// What of iperf3's arguments the simulator can follow.
#[derive(Default)]
struct Arguments {
    omit: Duration,
    reverse: bool,
}

impl Arguments {
    fn parse(words: &[String], ignored: &mut Vec<String>) -> Self {
        let (mut known, mut words) = (Self::default(), words.iter().peekable());
        while let Some(word) = words.next() {
            let seconds = words.peek().and_then(|value| value.parse::<u16>().ok());
            match (word.as_str(), seconds) {
                ("-R" | "--reverse", _) => known.reverse = true,
                ("-O" | "--omit", Some(seconds)) => {
                    known.omit = Duration::from_secs(seconds.into());
                    words.next();
                }
                ("-C" | "--congestion", _) if words.next_if(|name| *name == "cubic").is_some() => {}
                _ => ignored.push(word.clone()),
            }
        }
        known
    }
}

impl Stream {
    pub const MOST: usize = (SENDER_PORTS.end - SENDER_PORTS.start) as usize;

    /// Stream number `index`, if the flow is one. Arguments that it cannot follow go to `ignored`.
    pub fn new(
        index: usize,
        (number, flow): (usize, &mpolsr_scenario::Flow),
        source: IpAddr,
        ignored: &mut Vec<String>,
    ) -> Option<Self> {
        let mut ends = [(flow.from, source), (flow.to, flow.address)];
        let (size, measured) = match &flow.traffic {
            &Traffic::Tcp { size } => (size, flow.start..Duration::MAX),
            Traffic::Iperf3 { duration, args } => {
                let Arguments { omit, reverse } = Arguments::parse(args, ignored);
                if reverse {
                    ends.reverse();
                }
                let from = flow.start.saturating_add(omit);
                let seconds = Duration::from_secs(duration.as_secs_f64().ceil().max(1.0) as u64);
                (u64::MAX, from..from.saturating_add(seconds))
            }
            _ => return None,
        };
        let [(sender, from), (receiver, to)] = ends;
        let port = SENDER_PORTS.start + (index % Self::MOST) as u16;
        Some(Self {
            flow: number,
            ends: [(sender, (from, port).into()), (receiver, (to, PORT).into())],
            start: flow.start,
            last_progress: measured.start,
            measured,
            size,
            connection: None,
            origin: Instant::NEVER,
            wake: Instant::NEVER,
            segments_sent: 0,
            segments_received: 0,
            bytes: 0,
            each_second: Vec::new(),
            longest_gap: Duration::ZERO,
        })
    }

    /// The stream that a segment with these ports belongs to, and the end that it is for.
    pub fn addressed([source, destination]: [u16; 2]) -> Option<(usize, End)> {
        let (port, end) = match destination {
            PORT => (source, End::Receiver),
            _ => (destination, End::Sender),
        };
        Some((port.checked_sub(SENDER_PORTS.start)?.into(), end))
    }

    pub fn node(&self, end: End) -> usize {
        self.ends[end as usize].0
    }

    /// The scenario's time zero has come.
    pub fn begin(&mut self, origin: Instant) {
        self.origin = origin;
        self.connection = Some(Connection::new(origin + self.start, self.size));
    }

    /// When it ends, as far as that is known beforehand.
    pub fn planned_end(&self) -> Duration {
        if self.size == u64::MAX {
            self.measured.end
        } else {
            self.start
        }
    }

    pub fn is_over(&self, now: Instant) -> bool {
        let time = now - self.origin;
        self.bytes >= self.size
            || time >= self.measured.end
            || time.saturating_sub(self.last_progress) > ABORT_AFTER
    }

    pub fn next_deadline(&self, now: Instant) -> Instant {
        let running = self.connection.as_ref().filter(|_| !self.is_over(now));
        running.map_or(Instant::NEVER, Connection::next_deadline)
    }

    fn mss(&self, mtu: usize) -> usize {
        mtu.saturating_sub(if self.ends[0].1.is_ipv6() { 60 } else { 40 })
    }

    pub fn too_big(&mut self, mtu: usize) {
        let mss = self.mss(mtu);
        self.connection
            .iter_mut()
            .for_each(|connection| connection.too_big(mss));
    }

    /// The next packet that an end sends, on an interface of this MTU.
    pub fn poll(&mut self, now: Instant, end: End, mtu: usize) -> Option<Vec<u8>> {
        let (mss, is_over) = (self.mss(mtu), self.is_over(now));
        let segment = self
            .connection
            .as_mut()
            .filter(|_| !is_over)?
            .poll(now, end, mss)?;
        self.segments_sent += u64::from(segment.length > 0);
        Some(segment.to_packet(self.ends[end as usize].1, self.ends[1 - end as usize].1))
    }

    pub fn receive(&mut self, now: Instant, end: End, segment: &Segment) {
        let Some(connection) = &mut self.connection else {
            return;
        };
        let before = connection.delivered();
        connection.receive(now, end, segment);
        self.segments_received += u64::from(segment.length > 0);
        let (bytes, time) = (connection.delivered() - before, now - self.origin);
        if bytes > 0 && self.measured.contains(&time) {
            self.bytes += bytes;
            self.longest_gap = self.longest_gap.max(time - self.last_progress);
            self.last_progress = time;
            let second = (time - self.measured.start).as_secs() as usize;
            if second < MAX_SECONDS_KEPT {
                self.each_second.resize(second + 1, 0);
                self.each_second[second] += bytes;
            }
        }
    }

    /// When the measuring ended, if the run ends `now`.
    fn measured_until(&self, now: Instant) -> Duration {
        match self.bytes >= self.size {
            true => self.last_progress,
            false => self.measured.end.min(now - self.origin),
        }
    }

    /// The longest that the receiver waited for its next byte.
    pub fn longest_gap(&self, now: Instant) -> Duration {
        self.longest_gap
            .max(self.measured_until(now).saturating_sub(self.last_progress))
    }

    pub fn figures(&self, now: Instant) -> TcpFigures {
        let seconds = self
            .measured_until(now)
            .saturating_sub(self.measured.start)
            .as_secs_f64();
        let whole =
            (0..MAX_SECONDS_KEPT.min(seconds as usize)).map(|second| self.each_second.get(second));
        let connection = self.connection.as_ref();
        TcpFigures {
            goodput_bps: if seconds > 0.0 {
                self.bytes as f64 * 8.0 / seconds
            } else {
                0.0
            },
            each_second_bps: whole
                .map(|bytes| bytes.map_or(0.0, |&bytes| bytes as f64 * 8.0))
                .collect(),
            retransmissions: connection.map_or(0, Connection::retransmissions),
            bytes: self.bytes,
            seconds,
            round_trip_ms: connection
                .and_then(Connection::mean_round_trip)
                .map(|span| span.as_secs_f64() * 1e3),
        }
    }
}
