//! One bulk transfer over TCP as Linux does it: CUBIC, SACK, RACK and timestamps.
//!
//! The stacks on crates.io run on a clock and sockets of their own or, as smoltcp, never act on
//! a SACK. How a sender takes loss and reordering is what a multipath router is judged by.

mod cubic;
mod receiver;
mod scoreboard;
mod segment;
mod sender;
#[cfg(test)]
mod tests;

use std::time::Duration;

use mpolsr_wire::Instant;

use self::receiver::Receiver;
pub(crate) use self::segment::Segment;
use self::segment::TIMESTAMP_BYTES;
use self::sender::{Sender, timestamp};

/// RFC 6298, section 2.1.
const SYN_TIMEOUT: Duration = Duration::from_secs(1);

/// An end of the connection.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum End {
    Sender,
    Receiver,
}

/// Both ends of a connection, which meet only through the segments that the caller carries.
pub(crate) struct Connection {
    bytes: u64,
    /// Absent until the handshake is done.
    sender: Option<Sender>,
    receiver: Receiver,
    syn_due: Instant,
    syns: u32,
    /// The timestamp of a SYN that is not answered yet.
    unanswered: Option<u32>,
    /// The largest segment that the receiver and the path take, options included.
    mss: usize,
    echo: u32,
}

impl Connection {
    pub fn new(start: Instant, bytes: u64) -> Self {
        Self {
            bytes,
            sender: None,
            receiver: Receiver::new(),
            syn_due: start,
            syns: 0,
            unanswered: None,
            mss: usize::MAX,
            echo: 0,
        }
    }

    pub fn delivered(&self) -> u64 {
        self.receiver.delivered()
    }

    pub fn retransmissions(&self) -> u64 {
        self.sender
            .as_ref()
            .map_or(0, |sender| sender.retransmissions)
    }

    pub fn mean_round_trip(&self) -> Option<Duration> {
        self.sender.as_ref().map(Sender::mean_round_trip)
    }

    pub fn next_deadline(&self) -> Instant {
        let sender = self
            .sender
            .as_ref()
            .map_or(self.syn_due, Sender::next_deadline);
        sender.min(self.receiver.next_deadline())
    }

    /// An ICMP message says that the path takes no segment above `mss`.
    pub fn too_big(&mut self, mss: usize) {
        if let Some(sender) = self
            .sender
            .as_mut()
            .filter(|_| (TIMESTAMP_BYTES + 1..self.mss).contains(&mss))
        {
            self.mss = mss;
            sender.too_big(mss - TIMESTAMP_BYTES);
        }
    }

    pub fn receive(&mut self, now: Instant, at: End, segment: &Segment) {
        match (at, segment.syn, &mut self.sender) {
            (End::Receiver, Some(_), _) => self.unanswered = Some(segment.timestamp),
            (End::Receiver, None, _) => self.receiver.receive(now, segment),
            (End::Sender, Some(mss), None) => {
                let sent = Instant::from_nanos(u64::from(segment.echo) * 1_000_000);
                self.sender = Some(Sender::new(self.bytes, now - sent));
                (self.mss, self.echo) = (mss.into(), segment.timestamp);
            }
            (End::Sender, None, Some(sender)) => {
                self.echo = segment.timestamp;
                sender.receive(now, segment);
            }
            (End::Sender, ..) => {}
        }
    }

    /// The next segment that an end sends, whose own interface takes up to `mss`.
    pub fn poll(&mut self, now: Instant, from: End, mss: usize) -> Option<Segment> {
        let syn = Segment {
            syn: Some(mss.try_into().unwrap_or(u16::MAX)),
            ..Segment::default()
        };
        let segment = match (from, &mut self.sender) {
            (End::Receiver, _) => match self.unanswered.take() {
                Some(echo) => Segment {
                    ack: Some(1),
                    echo,
                    ..syn
                },
                None => self.receiver.poll(now)?,
            },
            (End::Sender, None) if now >= self.syn_due => {
                self.syn_due = now + SYN_TIMEOUT * (1 << self.syns.min(6));
                self.syns += 1;
                syn
            }
            (End::Sender, sender) => {
                let bytes = sender
                    .as_mut()?
                    .poll(now, self.mss.min(mss) - TIMESTAMP_BYTES)?;
                Segment {
                    sequence: bytes.start as u32,
                    ack: Some(1),
                    length: (bytes.end - bytes.start) as usize,
                    echo: self.echo,
                    ..Segment::default()
                }
            }
        };
        Some(Segment {
            timestamp: timestamp(now),
            ..segment
        })
    }
}
