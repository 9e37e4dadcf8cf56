//! One radio's MAC: what it sends next, at which rate, and what it waits for.

use std::collections::BTreeMap;
use std::time::Duration;

use fastrand::Rng;
use mpolsr_scenario::{Modulation, Propagation, Radio};
use mpolsr_wire::Instant;

use super::backoff::Backoff;
use super::minstrel::Minstrel;
use super::phy;
use super::queue::Queues;
use super::receiver::Receiver;
use crate::medium::Notice;
use crate::space::{NOISE, Signal};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Phase {
    Idle,
    /// Exactly one access event is pending.
    Contending,
    /// A batch is on the air or awaits its answer.
    Exchanging,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Rts,
    Cts,
    Data,
    Ack,
}

/// One transmission. That of data carries its sender's batch.
#[derive(Clone, Copy)]
pub(super) struct Burst {
    pub kind: Kind,
    pub to: Option<usize>,
    pub modulation: Modulation,
    pub airtime: Duration,
    /// The duration field: how long others keep quiet afterwards.
    pub reserve: Duration,
}

impl Burst {
    fn new(kind: Kind, to: Option<usize>, bytes: usize, modulation: Modulation) -> Self {
        Self {
            kind,
            to,
            modulation,
            airtime: phy::airtime(bytes, modulation),
            reserve: Duration::ZERO,
        }
    }

    /// The CTS or ACK with which its addressee answers `sender`.
    pub fn answer(&self, radio: &Radio, sender: usize) -> Self {
        let (kind, bytes) = match self.kind {
            Kind::Rts => (Kind::Cts, phy::ACK_BYTES),
            _ if self.modulation.is_ht() => (Kind::Ack, phy::BLOCK_ACK_BYTES),
            _ => (Kind::Ack, phy::ACK_BYTES),
        };
        let answer = Self::new(
            kind,
            Some(sender),
            bytes,
            phy::answer_rate(radio, self.modulation),
        );
        Self {
            reserve: self.reserve.saturating_sub(phy::SIFS + answer.airtime),
            ..answer
        }
    }

    /// A SIFS and the answer, if it gets one.
    pub fn answer_time(&self, radio: &Radio) -> Duration {
        self.to.map_or(Duration::ZERO, |to| {
            phy::SIFS + self.answer(radio, to).airtime
        })
    }

    /// Reserves the medium for its answer and what follows that.
    fn reserving(self, radio: &Radio, after: Duration) -> Self {
        Self {
            reserve: self.answer_time(radio) + after,
            ..self
        }
    }
}

pub(super) struct Station {
    pub phase: Phase,
    pub backoff: Backoff,
    /// Its backoff ended too soon after another's to notice: it sends regardless.
    pub committed: bool,
    pub receiver: Receiver,
    pub on_air: Option<Burst>,
    /// Whom the burst on the air reaches.
    pub audience: Vec<Signal>,
    pub queues: Queues,
    /// The data of the present exchange.
    pub data: Option<Burst>,
    rates: BTreeMap<usize, Minstrel>,
    /// The network allocation vector.
    reserved_until: Instant,
    bursts: u64,
    awaiting: Option<(u64, Kind)>,
}

impl Station {
    pub fn new(radio: Radio) -> Self {
        let has_noise = radio.propagation == Propagation::LogDistance;
        Self {
            phase: Phase::Idle,
            backoff: Backoff::new(radio.standard),
            committed: false,
            receiver: Receiver::new(if has_noise { NOISE } else { 0.0 }),
            on_air: None,
            audience: Vec::new(),
            queues: Queues::new(radio),
            data: None,
            rates: BTreeMap::new(),
            reserved_until: Instant::ZERO,
            bursts: 0,
            awaiting: None,
        }
    }

    /// Gathers the next batch, and gives the burst that opens its exchange.
    pub fn open_exchange(&mut self, now: Instant, radio: &Radio, rng: &mut Rng) -> Option<Burst> {
        let (to, failures) = self.queues.select()?;
        let (modulation, alone) = match to {
            None => (radio.basic_rate, true),
            Some(to) if radio.rate_control => {
                let minstrel = self
                    .rates
                    .entry(to)
                    .or_insert_with(|| Minstrel::new(radio.standard));
                if failures == 0 {
                    minstrel.begin(now, rng);
                }
                (minstrel.rate(failures), minstrel.is_sample(failures))
            }
            Some(_) => (radio.rate, false),
        };
        let limit = if alone {
            0
        } else {
            phy::aggregate_limit(modulation)
        };
        let bytes = self.queues.gather(modulation, limit);
        let data = Burst::new(Kind::Data, to, bytes, modulation).reserving(radio, Duration::ZERO);
        self.data = Some(data);
        Some(match to {
            Some(_) if radio.rts => Burst::new(Kind::Rts, to, phy::RTS_BYTES, radio.basic_rate)
                .reserving(radio, phy::SIFS + data.airtime + data.reserve),
            _ => data,
        })
    }

    pub fn reserve(&mut self, now: Instant, until: Instant) {
        self.reserved_until = self.reserved_until.max(until);
        self.backoff.defer(now, until);
    }

    pub fn is_reserved(&self, now: Instant) -> bool {
        now < self.reserved_until
    }

    /// Starts to wait for the answer to a burst, and names the wait for its timeout.
    pub fn await_answer(&mut self, kind: Kind) -> u64 {
        self.bursts += 1;
        self.awaiting = Some((self.bursts, kind));
        self.bursts
    }

    pub fn take_answer(&mut self) -> bool {
        self.awaiting.take().is_some()
    }

    /// The batch was acknowledged, in whole or in part, or was a broadcast.
    pub fn complete(&mut self, out: &mut Vec<Notice>) {
        let tried = self.queues.batch().len() as u32;
        let delivered = self.queues.acknowledge(out);
        if let Some((minstrel, modulation)) = self.rate_control() {
            minstrel.record(modulation, tried, delivered);
        }
    }

    /// If `burst` is still unanswered: whether the batch goes again.
    pub fn miss_answer(
        &mut self,
        burst: u64,
        radio: &Radio,
        out: &mut Vec<Notice>,
    ) -> Option<bool> {
        let (_, kind) = self.awaiting.take_if(|(awaited, _)| *awaited == burst)?;
        let tried = if kind == Kind::Data {
            self.queues.batch().len() as u32
        } else {
            0
        };
        let attempts = self
            .rate_control()
            .map_or(radio.attempts, |(minstrel, modulation)| {
                minstrel.record(modulation, tried, 0);
                minstrel.attempts()
            });
        Some(self.queues.fail(attempts, out))
    }

    fn rate_control(&mut self) -> Option<(&mut Minstrel, Modulation)> {
        let data = self.data?;
        Some((self.rates.get_mut(&data.to?)?, data.modulation))
    }
}
