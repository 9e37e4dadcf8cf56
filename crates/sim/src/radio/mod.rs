//! One shared 802.11b channel in ad hoc mode, under the distributed coordination function.
//!
//! A station contends ([`backoff`]), sends, and for a unicast waits for the ACK and tries again.
//! Every station that the signal reaches defers, and its [`receiver`] decides whether the frame
//! survived. Hidden and exposed nodes follow from who reaches whom.

mod backoff;
mod phy;
mod receiver;
mod station;
#[cfg(test)]
mod tests;

use std::time::Duration;

use fastrand::Rng;
use mpolsr_scenario::{Modulation, Radio};
use mpolsr_wire::Instant;

use self::phy::{ACK_BYTES, DATA_OVERHEAD, RTS_BYTES, SIFS, SLOT};
use self::station::{Burst, Kind, Phase, Station};
use crate::agenda::Agenda;
use crate::medium::{Frame, Loss, Medium, Notice};
use crate::space::Space;

pub(crate) struct Channel {
    radio: Radio,
    stations: Vec<Station>,
    agenda: Agenda<(u32, Event)>,
    rng: Rng,
}

enum Event {
    /// The backoff would end now, had the medium stayed idle.
    Access,
    /// A SIFS has passed: an answer goes out without contention.
    Answer {
        kind: Kind,
        to: u32,
        reserve: Duration,
    },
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
        if station.queue_len() >= self.radio.queue {
            return out.push(Notice::Lost(frame, Loss::MacQueueFull));
        }
        station.enqueue(now, frame);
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
        let node = node as usize;
        match event {
            Event::Access => self.access(now, node, space, out),
            Event::Answer { kind, to, reserve } => {
                self.transmit(
                    now,
                    node,
                    Burst {
                        kind,
                        to: Some(to as usize),
                        reserve,
                    },
                    space,
                    out,
                );
            }
            Event::BurstEnd => self.end_burst(now, node, out),
            Event::Timeout { burst } => self.time_out(now, node, burst, out),
        }
    }
}

impl Channel {
    pub fn new(radio: Radio, nodes: usize, rng: Rng) -> Self {
        let stations = (0..nodes).map(|_| Station::new()).collect();
        Self {
            radio,
            stations,
            agenda: Agenda::new(),
            rng,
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
        station.expire(now, self.radio.lifetime, out);
        let Some(frame) = station.head() else {
            station.phase = Phase::Idle;
            return;
        };
        let (to, bytes) = (frame.to, frame.bytes + DATA_OVERHEAD);
        station.phase = Phase::Exchanging;
        let answer = self.answer_time();
        let (kind, reserve) = match to {
            None => (Kind::Data, Duration::ZERO),
            Some(_) if self.radio.rts => (
                Kind::Rts,
                answer * 2 + SIFS + phy::airtime(bytes, self.radio.rate),
            ),
            Some(_) => (Kind::Data, answer),
        };
        self.transmit(now, node, Burst { kind, to, reserve }, space, out);
    }

    /// A SIFS and an ACK or CTS.
    fn answer_time(&self) -> Duration {
        SIFS + phy::airtime(ACK_BYTES, self.radio.basic_rate)
    }

    fn shape(&self, node: usize, burst: Burst) -> (usize, Modulation) {
        let Radio {
            rate, basic_rate, ..
        } = self.radio;
        match (burst.kind, self.stations[node].head()) {
            (Kind::Data, Some(frame)) => (
                frame.bytes + DATA_OVERHEAD,
                frame.to.map_or(basic_rate, |_| rate),
            ),
            (Kind::Rts, _) => (RTS_BYTES, basic_rate),
            _ => (ACK_BYTES, basic_rate),
        }
    }

    fn transmit(
        &mut self,
        now: Instant,
        node: usize,
        burst: Burst,
        space: &mut Space,
        out: &mut Vec<Notice>,
    ) {
        let (bytes, modulation) = self.shape(node, burst);
        let airtime = phy::airtime(bytes, modulation);
        let end = now + airtime;
        let answer = burst.reserve.min(self.answer_time());
        let station = &mut self.stations[node];
        if let (Kind::Data | Kind::Rts, Some(frame)) = (burst.kind, station.head()) {
            out.push(Notice::Aired(frame.packet.class, airtime + answer));
        }
        station.on_air = Some(burst);
        station.receiver.abort();
        station.backoff.defer(now, end);
        let mut audience = std::mem::take(&mut station.audience);
        space.signals(now, node, &mut audience);
        for signal in &audience {
            let other = &mut self.stations[signal.node];
            other
                .receiver
                .begin(now, node, signal, modulation, other.on_air.is_none());
            other.committed |= other.phase == Phase::Contending && other.backoff.is_committed(now);
            other.backoff.defer(now, end);
        }
        self.stations[node].audience = audience;
        self.agenda.add(end, (node as u32, Event::BurstEnd));
    }

    fn end_burst(&mut self, now: Instant, node: usize, out: &mut Vec<Notice>) {
        let Some(burst) = self.stations[node].on_air.take() else {
            return;
        };
        let audience = std::mem::take(&mut self.stations[node].audience);
        let answer = self.answer_time();
        for signal in &audience {
            let other = &mut self.stations[signal.node];
            match other.receiver.end(now, node, signal) {
                Some(chance) if chance >= 1.0 || self.rng.f64() < chance => {
                    self.decode(now, node, signal.node, burst, out);
                }
                // EIFS: leave room for the ACK to a frame that we could not read.
                Some(_) => other.backoff.defer(now, now + answer),
                None => {}
            }
        }
        let station = &mut self.stations[node];
        station.audience = audience;
        match (burst.kind, burst.to) {
            (Kind::Data, None) => self.complete(now, node),
            (Kind::Data | Kind::Rts, Some(_)) => {
                let timeout = Event::Timeout {
                    burst: station.await_answer(),
                };
                self.agenda
                    .add(now + (answer + SLOT), (node as u32, timeout));
            }
            _ => {}
        }
    }

    fn decode(
        &mut self,
        now: Instant,
        sender: usize,
        node: usize,
        burst: Burst,
        out: &mut Vec<Notice>,
    ) {
        if burst.kind == Kind::Data {
            self.hand_up(sender, node, out);
        }
        let answer = self.answer_time();
        let station = &mut self.stations[node];
        if burst.to != Some(node) {
            return station.reserve(now, now + burst.reserve);
        }
        let kind = match burst.kind {
            Kind::Data => Kind::Ack,
            Kind::Rts if station.is_reserved(now) => return,
            Kind::Rts => Kind::Cts,
            Kind::Cts if station.take_answer() => Kind::Data,
            Kind::Ack if station.take_answer() => return self.complete(now, node),
            Kind::Cts | Kind::Ack => return,
        };
        let reserve = if kind == Kind::Data {
            answer
        } else {
            burst.reserve.saturating_sub(answer)
        };
        self.agenda.add(
            now + SIFS,
            (
                node as u32,
                Event::Answer {
                    kind,
                    to: sender as u32,
                    reserve,
                },
            ),
        );
    }

    fn hand_up(&mut self, sender: usize, node: usize, out: &mut Vec<Notice>) {
        let station = &mut self.stations[sender];
        let Some(frame) = station.head() else { return };
        match frame.to {
            None => out.push(Notice::Received(node, frame.clone())),
            // The MAC's sequence number keeps a retry after a lost ACK from arriving twice.
            Some(to) if to == node => out.extend(
                station
                    .first_arrival()
                    .map(|frame| Notice::Received(node, frame)),
            ),
            Some(_) if frame.packet.class.is_worth_overhearing() => {
                out.push(Notice::Overheard(node, frame.clone()))
            }
            Some(_) => {}
        }
    }

    fn time_out(&mut self, now: Instant, node: usize, burst: u64, out: &mut Vec<Notice>) {
        let station = &mut self.stations[node];
        let Some(attempts) = station.miss_answer(burst) else {
            return;
        };
        if attempts < self.radio.attempts {
            station.backoff.restart(now, true, &mut self.rng);
            return self.contend(node);
        }
        station.give_up(self.radio.mac_reports, out);
        self.next_frame(now, node);
    }

    fn complete(&mut self, now: Instant, node: usize) {
        self.stations[node].dequeue();
        self.next_frame(now, node);
    }

    fn next_frame(&mut self, now: Instant, node: usize) {
        let station = &mut self.stations[node];
        station.backoff.restart(now, false, &mut self.rng);
        station.phase = Phase::Idle;
        if station.head().is_some() {
            self.contend(node);
        }
    }
}
