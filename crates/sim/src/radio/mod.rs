//! One shared 802.11 channel in ad hoc mode, under the distributed coordination function.
//!
//! A [`station`] contends ([`backoff`]), sends a batch from its [`queue`]s at a rate that
//! [`minstrel`] may choose, and for a unicast waits for the ACK and tries again. Every station that
//! senses the signal defers, and its [`receiver`] decides which frames survived. Hidden and exposed
//! nodes follow from who reaches whom.

mod backoff;
mod minstrel;
mod phy;
mod queue;
mod receiver;
mod station;
#[cfg(test)]
mod tests;

use std::time::Duration;

use fastrand::Rng;
use mpolsr_scenario::{Propagation, Radio, Segment};
use mpolsr_wire::Instant;

use self::phy::{ACK_BYTES, CARRIER_SENSE, SIFS, SLOT};
use self::station::{Burst, Kind, Phase, Station};
use crate::agenda::Agenda;
use crate::medium::{Class, Frame, Loss, Medium, Notice};
use crate::space::{Signal, Space};

pub(crate) struct Channel {
    radio: Radio,
    segment: Segment,
    stations: Vec<Station>,
    agenda: Agenda<(u32, Event)>,
    /// How far into the data on the air each of its frames ends; kept for its capacity.
    boundaries: Vec<Duration>,
    rng: Rng,
}

enum Event {
    /// The backoff would end now, had the medium stayed idle.
    Access,
    /// A SIFS has passed: the station's next burst goes out without contention.
    Answer(Box<Burst>),
    BurstEnd,
    /// The answer to a burst would be complete by now.
    Timeout {
        burst: u64,
    },
}

impl Medium for Channel {
    fn send(&mut self, now: Instant, frame: Frame, _: &mut Space, out: &mut Vec<Notice>) {
        let node = frame.from;
        let station = &mut self.stations[node];
        let dropped = station.queues.push(now, frame);
        out.extend(dropped.map(|frame| Notice::Lost(frame, Loss::MacQueueFull)));
        if station.phase == Phase::Idle {
            station.backoff.wake(now, &mut self.rng);
            self.contend(node);
        }
    }

    fn next_time(&self) -> Instant {
        self.agenda.next_time()
    }

    fn step(&mut self, space: &mut Space, out: &mut Vec<Notice>) {
        let Some((now, (node, event))) = self.agenda.pop() else {
            return;
        };
        let (node, earlier) = (node as usize, out.len());
        match event {
            Event::Access => self.access(now, node, space, out),
            Event::Answer(burst) => self.transmit(now, node, *burst, space, out),
            Event::BurstEnd => self.end_burst(now, node, out),
            Event::Timeout { burst } => self.time_out(now, node, burst, out),
        }
        if !self.radio.is_classic() {
            self.filter(earlier, space, out);
        }
    }
}

impl Channel {
    pub fn new(radio: Radio, segment: Segment, nodes: usize, rng: Rng) -> Self {
        Self {
            radio,
            segment,
            stations: (0..nodes).map(|_| Station::new(radio)).collect(),
            agenda: Agenda::new(),
            boundaries: Vec::new(),
            rng,
        }
    }

    /// The lab's firewall, which drops what the MAC has already acknowledged, and lets ARP pass.
    fn filter(&mut self, earlier: usize, space: &Space, out: &mut Vec<Notice>) {
        for notice in out.split_off(earlier) {
            let (Notice::Received(node, frame) | Notice::Overheard(node, frame)) = &notice else {
                out.push(notice);
                continue;
            };
            let loss = match space.loss(self.segment, frame.from, *node) {
                _ if frame.packet.class == Class::Arp => None,
                None => Some(Loss::LinkCut),
                Some(chance) => {
                    (chance > 0.0 && self.rng.f64() < chance).then_some(Loss::LinkLossy)
                }
            };
            match loss {
                None => out.push(notice),
                Some(loss) if frame.to == Some(*node) => {
                    out.push(Notice::Lost(frame.clone(), loss))
                }
                Some(_) => {}
            }
        }
    }

    fn contend(&mut self, node: usize) {
        let station = &mut self.stations[node];
        station.phase = Phase::Contending;
        self.agenda
            .add(station.backoff.expiry(), (node as u32, Event::Access));
    }

    fn access(&mut self, now: Instant, node: usize, space: &mut Space, out: &mut Vec<Notice>) {
        let station = &mut self.stations[node];
        if !std::mem::take(&mut station.committed) && station.backoff.expiry() > now {
            return self.contend(node);
        }
        station.queues.expire(now, out);
        let Some(burst) = station.open_exchange(now, &self.radio, &mut self.rng) else {
            station.phase = Phase::Idle;
            return;
        };
        station.phase = Phase::Exchanging;
        self.transmit(now, node, burst, space, out);
    }

    fn transmit(
        &mut self,
        now: Instant,
        node: usize,
        burst: Burst,
        space: &mut Space,
        out: &mut Vec<Notice>,
    ) {
        let end = now + burst.airtime;
        let station = &mut self.stations[node];
        if matches!(burst.kind, Kind::Data | Kind::Rts) {
            let airtime = burst.airtime + burst.answer_time(&self.radio);
            station.queues.charge(airtime);
            let bytes = station.queues.batch().map(|frame| frame.bytes as u32).sum();
            let share = |frame: &Frame| airtime * frame.bytes as u32 / bytes;
            out.extend(
                station
                    .queues
                    .batch()
                    .map(|frame| Notice::Aired(frame.packet.class, share(frame))),
            );
        }
        station.on_air = Some(burst);
        station.receiver.abort();
        station.backoff.defer(now, end);
        let mut audience = std::mem::take(&mut station.audience);
        space.signals(now, self.segment, node, &mut audience);
        let has_budget = self.radio.propagation == Propagation::LogDistance;
        for signal in &mut audience {
            if let Some(shape) = self.radio.fading {
                signal.power *= fade(shape, &mut self.rng);
                signal.in_range = signal.power >= space.weakest_signal();
            }
            let other = &mut self.stations[signal.node];
            let listens = other.on_air.is_none();
            let follows = other
                .receiver
                .begin(now, node, signal, burst.modulation, listens);
            if follows || !has_budget || signal.power >= CARRIER_SENSE {
                other.committed |=
                    other.phase == Phase::Contending && other.backoff.is_committed(now);
                other.backoff.defer(now, end);
            }
        }
        self.stations[node].audience = audience;
        self.agenda.add(end, (node as u32, Event::BurstEnd));
    }

    fn end_burst(&mut self, now: Instant, node: usize, out: &mut Vec<Notice>) {
        let station = &mut self.stations[node];
        let Some(burst) = station.on_air.take() else {
            return;
        };
        self.boundaries.clear();
        if burst.modulation.is_ht() {
            let mut bytes = 0;
            self.boundaries.extend(station.queues.batch().map(|frame| {
                bytes += phy::frame_bytes(frame.bytes, burst.modulation);
                phy::airtime(bytes, burst.modulation)
            }));
        }
        let audience = std::mem::take(&mut station.audience);
        // EIFS: leave room for the ACK to a frame that we could not read.
        let unread = now + (SIFS + phy::airtime(ACK_BYTES, self.radio.basic_rate));
        for signal in &audience {
            match self.intact_frames(now, node, signal, burst) {
                None => {}
                Some(0) => self.stations[signal.node].backoff.defer(now, unread),
                Some(intact) => {
                    if burst.kind == Kind::Data {
                        self.hand_up(node, signal.node, burst, intact, out);
                    }
                    self.react(now, node, signal.node, burst, out);
                }
            }
        }
        let station = &mut self.stations[node];
        station.audience = audience;
        match (burst.kind, burst.to) {
            (Kind::Data, None) => self.complete(now, node, out),
            (Kind::Data | Kind::Rts, Some(_)) => {
                let due = now + (burst.answer_time(&self.radio) + SLOT);
                let burst = station.await_answer(burst.kind);
                self.agenda
                    .add(due, (node as u32, Event::Timeout { burst }));
            }
            _ => {}
        }
    }

    /// If the signal's node followed the burst: a bit for each of its frames that it could read.
    fn intact_frames(
        &mut self,
        now: Instant,
        sender: usize,
        signal: &Signal,
        burst: Burst,
    ) -> Option<u64> {
        let reception = self.stations[signal.node]
            .receiver
            .end(now, sender, signal)?;
        let mut survives = |chance: f64, from, until| {
            let chance = reception.survival(chance, from, until);
            chance >= 1.0 || self.rng.f64() < chance
        };
        let start = reception.started;
        if self.boundaries.is_empty() {
            return Some(survives(1.0 - signal.loss, start, now).into());
        }
        let mut from = start + phy::preamble(burst.modulation).0;
        if !survives(1.0, start, from) {
            return Some(0);
        }
        let bits = self.boundaries.iter().enumerate().map(|(bit, &boundary)| {
            let until = start + boundary;
            u64::from(survives(1.0, std::mem::replace(&mut from, until), until)) << bit
        });
        Some(bits.sum())
    }

    fn hand_up(
        &mut self,
        sender: usize,
        node: usize,
        burst: Burst,
        intact: u64,
        out: &mut Vec<Notice>,
    ) {
        let queues = &mut self.stations[sender].queues;
        if burst.to == Some(node) {
            return queues.arrive(intact, out);
        }
        for (_, frame) in queues
            .batch()
            .enumerate()
            .filter(|(bit, _)| intact >> bit & 1 == 1)
        {
            if burst.to.is_none() {
                out.push(Notice::Received(node, frame.clone()));
            } else if frame.packet.class.is_worth_overhearing() {
                out.push(Notice::Overheard(node, frame.clone()));
            }
        }
    }

    /// What the MAC of `node` does about a burst that it has read.
    fn react(
        &mut self,
        now: Instant,
        sender: usize,
        node: usize,
        burst: Burst,
        out: &mut Vec<Notice>,
    ) {
        let station = &mut self.stations[node];
        if burst.to != Some(node) {
            return station.reserve(now, now + burst.reserve);
        }
        let next = match burst.kind {
            Kind::Rts if station.is_reserved(now) => None,
            Kind::Data | Kind::Rts => Some(burst.answer(&self.radio, sender)),
            Kind::Cts if station.take_answer() => station.data,
            Kind::Ack if station.take_answer() => return self.complete(now, node, out),
            Kind::Cts | Kind::Ack => None,
        };
        if let Some(next) = next {
            self.agenda
                .add(now + SIFS, (node as u32, Event::Answer(Box::new(next))));
        }
    }

    fn time_out(&mut self, now: Instant, node: usize, burst: u64, out: &mut Vec<Notice>) {
        if let Some(retry) = self.stations[node].miss_answer(burst, &self.radio, out) {
            self.next_exchange(now, node, retry);
        }
    }

    fn complete(&mut self, now: Instant, node: usize, out: &mut Vec<Notice>) {
        self.stations[node].complete(out);
        self.next_exchange(now, node, false);
    }

    fn next_exchange(&mut self, now: Instant, node: usize, retry: bool) {
        let station = &mut self.stations[node];
        station.backoff.restart(now, retry, &mut self.rng);
        station.phase = Phase::Idle;
        if !station.queues.is_empty() {
            self.contend(node);
        }
    }
}

/// The gain in power under Nakagami fading: the mean of `shape` exponential draws.
fn fade(shape: u32, rng: &mut Rng) -> f64 {
    let product: f64 = (0..shape).map(|_| 1.0 - rng.f64()).product();
    -product.ln() / f64::from(shape)
}
