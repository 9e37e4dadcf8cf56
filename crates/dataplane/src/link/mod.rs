//! One link to a neighbour: its queue, its acknowledgements and its health.
//!
//! Numbering the frames and keeping them until they are acknowledged gives a userspace router
//! what the papers take from the 802.11 MAC: the news that a link failed, and its queue back.

mod echoes;
mod flight;
mod health;
mod pace;
mod receiver;
mod round_trip;
mod table;
mod transmit;

use std::collections::VecDeque;
use std::hash::BuildHasher;
use std::net::IpAddr;
use std::time::Duration;

use mpolsr_wire::frame::{Ack, Flags};
use mpolsr_wire::{Instant, Peer};
use rustc_hash::FxBuildHasher;

use crate::config::Config;
use crate::counters::{Count, Counters, Reason};
use crate::pool::{self, Frame, Patience, Pool};
use crate::queue::FairQueue;
use crate::window::{Delay, Sample, Window};
use echoes::Echoes;
use flight::Flight;
use health::Health;
pub use health::{Policy, State, Step};
pub use pace::Contention;
use pace::Pace;
use receiver::Receiver;
use round_trip::RoundTrip;
pub use table::Links;
pub use transmit::Batch;

/// A frame that is lost this often while others arrive will never get through.
const MAX_LOSSES: u8 = 16;

/// What every link shares.
#[derive(Debug)]
pub struct Shared {
    pub config: Config,
    pub pool: Pool,
    pub counters: Counters,
    pub contention: Contention,
}

impl Shared {
    pub fn discard(&mut self, frame: Frame, reason: Reason) {
        self.counters.dropped(reason);
        self.pool.release(frame);
    }

    /// The frames that one queue may hold: a quarter of the memory.
    pub fn queue_limit(&self) -> usize {
        self.config.buffer_bytes / 4 / pool::CAPACITY
    }
}

#[derive(Debug)]
pub struct Link {
    pub peer: Peer,
    pub node: IpAddr,
    pub health: Health,
    pub receiver: Receiver,
    pub echoes: Echoes,
    pub round_trip: RoundTrip,
    /// When the control plane was last told that the link works.
    pub vouched_at: Instant,
    /// No other path reaches the neighbour, so packets may be waiting for this link anywhere.
    pub is_bridge: bool,
    pub frames_sent: u64,
    pub retransmissions: u64,
    pace: Pace,
    queue: FairQueue,
    /// Lost frames, which go before the queue.
    resend: VecDeque<Frame>,
    flight: Flight,
    window: Window,
    /// Bytes sent since an acknowledgement was last asked for or came.
    unasked: usize,
    /// The socket was full: nothing is tried before this.
    paused_until: Instant,
}

impl Link {
    fn new(now: Instant, peer: Peer, node: IpAddr, first_sequence: u32) -> Self {
        Self {
            peer,
            node,
            health: Health::default(),
            receiver: Receiver::default(),
            echoes: Echoes::default(),
            round_trip: RoundTrip::default(),
            vouched_at: now,
            is_bridge: false,
            frames_sent: 0,
            retransmissions: 0,
            pace: Pace::default(),
            queue: FairQueue::default(),
            resend: VecDeque::new(),
            flight: Flight::starting_at(first_sequence),
            window: Window::new(now),
            unasked: 0,
            paused_until: Instant::ZERO,
        }
    }

    #[inline]
    pub fn is_up(&self) -> bool {
        self.health.state() == State::Up
    }

    /// Whether it has been acknowledged since it was made or given up on.
    pub fn is_proven(&self) -> bool {
        self.round_trip.measured().is_some()
    }

    /// Whether it is too quick to be a radio on which airtime is scarce.
    pub fn is_quick(&self) -> bool {
        self.round_trip
            .measured()
            .is_some_and(|trip| trip < pace::QUICK_TRIP)
    }

    /// Makes a failed link as good as untried: the control plane says whether it exists.
    pub fn forget_failure(&mut self, now: Instant) {
        self.health = Health::default();
        self.round_trip = RoundTrip::default();
        self.window = Window::new(now);
    }

    #[inline]
    pub fn next_sequence(&self) -> u32 {
        self.flight.next_sequence()
    }

    /// Queues a frame whose position is this node's, and moves that on to the neighbour.
    #[inline]
    pub fn enqueue(&mut self, now: Instant, mut frame: Frame, shared: &mut Shared) {
        if self.queue.len() >= shared.queue_limit()
            && let Some(victim) = self.queue.take_from_longest()
        {
            shared.discard(victim, Reason::BufferFull);
        }
        let mut header = frame.header_mut();
        header.set_position(header.position() + 1);
        // A paced path stays in order, or its source would take an overtaker's delay for the
        // path's. That source has already been fair to its flows.
        let flow = match header.has(Flags::PACED) {
            true => FxBuildHasher.hash_one((header.node(0), header.last_node())) as u32,
            false => header.flow(),
        };
        frame.patience = if header.has(Flags::RESTORED) || header.is_notice() {
            Patience::Unlimited
        } else if header.has(Flags::PACED) {
            Patience::Paced
        } else {
            Patience::Normal
        };
        frame.since = now;
        frame.losses = 0;
        self.queue.push(flow, frame);
    }

    /// Takes an acknowledgement. If it is a new one, gives the link's state before it.
    pub fn acknowledge(&mut self, now: Instant, ack: &Ack, shared: &mut Shared) -> Option<State> {
        let progress = self.flight.acknowledge(now, ack, &mut shared.pool)?;
        let round_trip = now - progress.sent_at;
        let held_back = Duration::from_micros(u64::from(ack.delay) * 256);
        if ack.delay != receiver::UNKNOWN_DELAY {
            let excess = self
                .round_trip
                .observe(round_trip.saturating_sub(held_back));
            shared.contention.observe(excess);
        }
        let delay =
            Delay(u32::from(ack.arrival.wrapping_sub(receiver::stamp(progress.sent_at))) * 64);
        let sample = Sample {
            delivered: progress.bytes,
            in_flight: self.flight.bytes() + progress.bytes,
            delay,
            round_trip,
        };
        self.window.observe(now, sample, shared.config.queue_target);
        self.unasked = self.unasked.min(self.flight.bytes());
        let is_pressing = self.pace.asked_after(progress.sent_at);
        let next_due = if is_pressing {
            now
        } else {
            now + receiver::LATE_ACK_DELAY
        };
        Some(
            self.health
                .answered(self.flight.awaits_answer().then_some(next_due)),
        )
    }

    fn collect_lost(&mut self, now: Instant, shared: &mut Shared) {
        while let Some(mut frame) = self.flight.take_lost(now) {
            self.window.lost(frame.len());
            frame.losses += 1;
            if !frame.header().has(Flags::RETURNING) {
                frame.header_mut().set(Flags::RESENT, true);
            }
            if frame.losses < MAX_LOSSES {
                self.retransmissions += 1;
                shared.counters.count(Count::Retransmitted);
                self.resend.push_back(frame);
            } else {
                shared.discard(frame, Reason::RetryLimit);
            }
        }
    }

    /// Empties the link, the oldest frame first. Positions are this node's again.
    pub fn take_back(&mut self) -> Vec<Frame> {
        let mut frames: Vec<_> = self
            .resend
            .drain(..)
            .chain(self.flight.take_all())
            .collect();
        frames.extend(self.queue.take_all());
        for frame in &mut frames {
            let mut header = frame.header_mut();
            header.set_position(header.position() - 1);
        }
        self.window.halve();
        frames
    }

    /// What the link's timer asks for next, and when.
    pub fn next_step(&self, policy: Policy) -> Option<(Instant, Step)> {
        let policy = Policy {
            eager: policy.eager || self.is_bridge,
            ..policy
        };
        self.health
            .next(&self.round_trip, self.patience(policy.contention), policy)
    }

    fn patience(&self, contention: Contention) -> Duration {
        self.pace.patience(self.round_trip.typical(), contention)
    }

    /// When the link next needs attention; `None` if it is idle.
    pub fn deadline(&self, now: Instant, policy: Policy) -> Option<Instant> {
        let health = self.next_step(policy).map(|(at, _)| at);
        let paused = (self.paused_until > now).then_some(self.paused_until);
        [
            health,
            paused,
            self.receiver.due(),
            self.flight.loss_deadline(),
        ]
        .into_iter()
        .flatten()
        .min()
    }
}
