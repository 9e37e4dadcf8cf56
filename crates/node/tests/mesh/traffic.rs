//! Streams of numbered packets, and what became of them.

use std::net::IpAddr;
use std::time::Duration;

use mpolsr_node::host::udp_packet;
use mpolsr_wire::Instant;
use mpolsr_wire::ip::{self, Summary};

use crate::net::{Net, address, ms};

pub struct Stream {
    pub from: usize,
    /// The node whose host receives it, and the address that it is sent to.
    pub to: usize,
    pub address: IpAddr,
    pub port: u16,
    pub size: usize,
    pub interval: Duration,
    pub tos: u8,
    pub sent: Vec<Instant>,
}

#[derive(Debug, Default)]
pub struct Outcome {
    pub lost: usize,
    pub duplicated: usize,
    pub out_of_order: usize,
    pub longest_gap: Duration,
    pub longest_delay: Duration,
    pub lowest_ttl: u8,
}

impl Outcome {
    #[track_caller]
    pub fn assert_flawless(&self, case: impl std::fmt::Debug) {
        assert_eq!(
            (self.lost, self.duplicated, self.out_of_order),
            (0, 0, 0),
            "{case:?}: {self:?}"
        );
    }
}

impl Stream {
    /// 200 packets of 512 bytes a second.
    pub fn new(from: usize, to: usize) -> Self {
        Self {
            from,
            to,
            address: address(to),
            port: 5000,
            size: 512,
            interval: ms(5),
            tos: 0,
            sent: Vec::new(),
        }
    }

    /// Full packets at `rate` bits a second.
    pub fn bulk(from: usize, to: usize, rate: f64) -> Self {
        Self {
            size: 1380,
            interval: Duration::from_secs_f64(1380.0 * 8.0 / rate),
            ..Self::new(from, to)
        }
    }

    pub fn packet(&mut self, now: Instant) -> Vec<u8> {
        let mut payload = vec![0; self.size];
        payload[..4].copy_from_slice(&(self.sent.len() as u32).to_be_bytes());
        self.sent.push(now);
        let mut packet = udp_packet(
            (address(self.from), self.port).into(),
            (self.address, self.port).into(),
            &payload,
        );
        packet[1] = self.tos;
        packet
    }

    pub fn send_one(&mut self, net: &mut Net) {
        net.inject(self.from, &self.packet(net.now));
    }

    pub fn run(&mut self, net: &mut Net, span: Duration) {
        let end = net.now + span;
        while net.now < end {
            self.send_one(net);
            net.run(self.interval);
        }
    }

    /// The time, number and packet of each arrival.
    pub fn arrivals<'a>(&self, net: &'a Net) -> impl Iterator<Item = (Instant, usize, &'a [u8])> {
        net.hosts[self.to]
            .received
            .iter()
            .filter_map(|(at, packet)| {
                let summary = Summary::parse(packet).unwrap();
                let is_ours = summary.protocol == ip::UDP
                    && summary.ports as u16 == self.port
                    && summary.source == address(self.from);
                let number = summary.transport(packet)[8..]
                    .first_chunk()
                    .filter(|_| is_ours)?;
                Some((*at, u32::from_be_bytes(*number) as usize, &packet[..]))
            })
    }

    /// Bits a second that arrived in the last `span`.
    pub fn goodput(&self, net: &Net, span: Duration) -> f64 {
        let recent = self
            .arrivals(net)
            .filter(|&(at, ..)| net.now - at < span)
            .count();
        (recent * self.size * 8) as f64 / span.as_secs_f64()
    }

    /// Waits until nothing can be buffered any more, and counts.
    pub fn finish(&self, net: &mut Net) -> Outcome {
        net.run(ms(4000));
        let mut outcome = Outcome {
            lowest_ttl: u8::MAX,
            ..Outcome::default()
        };
        let (mut seen, mut last) = (vec![false; self.sent.len()], None);
        for (at, number, packet) in self.arrivals(net) {
            outcome.duplicated += usize::from(std::mem::replace(&mut seen[number], true));
            if let Some((earlier_at, earlier)) = last.replace((at, number)) {
                outcome.out_of_order += usize::from(number < earlier);
                outcome.longest_gap = outcome.longest_gap.max(at - earlier_at);
            }
            outcome.longest_delay = outcome.longest_delay.max(at - self.sent[number]);
            outcome.lowest_ttl = outcome.lowest_ttl.min(packet[8]);
        }
        Outcome {
            lost: seen.iter().filter(|&&seen| !seen).count(),
            ..outcome
        }
    }
}
