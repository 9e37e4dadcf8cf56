//! The link layer: a reliable, congestion-controlled hop to each neighbour.
//!
//! Numbering the frames and keeping them until they are acknowledged gives a userspace router
//! what the papers take from the 802.11 MAC: the news that a link failed, and its queue back.
//!
//! [`LinkLayer`] owns every [`Link`], and no other part of the dataplane sees one.

mod ack_frequency;
mod duplicates;
mod health;
mod interfaces;
mod layer;
mod received;
mod round_trip;
mod sent;
mod table;
mod transmit;

use std::collections::VecDeque;
use std::hash::BuildHasher;
use std::time::Duration;

use mpolsr_wire::Instant;
use mpolsr_wire::frame::{Ack, Flags};
use rustc_hash::FxBuildHasher;

use crate::congestion::{Congestion, Delay, Pacer, Sample};
use crate::counters::{Count, Reason};
use crate::pool::{DelayLimit, Frame};
use crate::queue::FairQueue;
use crate::report::LinkReport;
use crate::shared::Shared;
use crate::world::Hop;
use ack_frequency::{AckFrequency, Contention};
use duplicates::DuplicateFilter;
use health::{Health, Policy, State, Step};
pub use layer::{Failure, LinkLayer, Timeout};
use received::ReceivedFrames;
use round_trip::RoundTrip;
use sent::SentFrames;
pub use table::LinkId;

/// A frame that is lost this often while others arrive will never get through. A choice: at 50%
/// loss, chance alone does that to one frame in 65,536.
const MAX_LOSSES: u8 = 16;

/// One link to a neighbour: its queue, its acknowledgements and its health.
#[derive(Debug)]
struct Link {
    hop: Hop,
    health: Health,
    /// No other path reaches the neighbour, so packets may be waiting for this link anywhere.
    is_bridge: bool,
    /// When the control plane was last told that the link works.
    vouched_at: Instant,

    received: ReceivedFrames,
    duplicates: DuplicateFilter,

    queue: FairQueue,
    /// Lost frames, which go before the queue.
    resend: VecDeque<Frame>,
    sent: SentFrames,
    round_trip: RoundTrip,
    congestion: Congestion,
    pacer: Pacer,
    /// The pacer or a full socket lets nothing go before this.
    paused_until: Instant,
    ack_frequency: AckFrequency,
    /// Bytes sent since an acknowledgement was last asked for or came.
    unasked: usize,

    frames_sent: u64,
    retransmissions: u64,
}

impl Link {
    fn new(now: Instant, hop: Hop, first_sequence: u32) -> Self {
        Self {
            hop,
            health: Health::default(),
            is_bridge: false,
            vouched_at: now,
            received: ReceivedFrames::default(),
            duplicates: DuplicateFilter::default(),
            queue: FairQueue::default(),
            resend: VecDeque::new(),
            sent: SentFrames::starting_at(first_sequence),
            round_trip: RoundTrip::default(),
            congestion: Congestion::new(now),
            pacer: Pacer::default(),
            paused_until: Instant::ZERO,
            ack_frequency: AckFrequency::default(),
            unasked: 0,
            frames_sent: 0,
            retransmissions: 0,
        }
    }

    #[inline]
    fn is_up(&self) -> bool {
        self.health.state() == State::Up
    }

    fn is_suspect(&self) -> bool {
        self.health.state() == State::Suspect
    }

    /// Whether it is too quick to be a radio on which airtime is scarce.
    fn is_quick(&self) -> bool {
        let measured = self.round_trip.measured();
        measured.is_some_and(|trip| trip < ack_frequency::QUICK_TRIP)
    }

    /// Makes a failed link as good as untried: the control plane says whether it exists.
    fn forget_failure(&mut self, now: Instant) {
        self.health = Health::default();
        self.round_trip = RoundTrip::default();
        self.congestion = Congestion::new(now);
        self.pacer = Pacer::default();
    }

    /// Queues a frame whose position is this node's, and moves that on to the neighbour.
    #[inline]
    fn enqueue(&mut self, now: Instant, mut frame: Frame, shared: &mut Shared) {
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
        frame.delay_limit = if header.has(Flags::RESTORED) || header.is_notice() {
            DelayLimit::Unlimited
        } else if header.has(Flags::PACED) {
            DelayLimit::Paced
        } else {
            DelayLimit::Normal
        };
        frame.since = now;
        frame.losses = 0;
        self.queue.push(flow, frame);
    }

    /// Takes an acknowledgement. If it is a new one, gives the link's state before it.
    fn acknowledge(
        &mut self,
        now: Instant,
        ack: &Ack,
        contention: &mut Contention,
        shared: &mut Shared,
    ) -> Option<State> {
        let progress = self.sent.acknowledge(now, ack, &mut shared.pool)?;
        let round_trip = now - progress.sent_at;
        if ack.delay != received::UNKNOWN_DELAY {
            let ack_delay = Duration::from_micros(u64::from(ack.delay) * 256);
            contention.observe(
                self.round_trip
                    .observe(round_trip.saturating_sub(ack_delay)),
            );
        }
        let one_way = ack.arrival.wrapping_sub(received::stamp(progress.sent_at));
        let sample = Sample {
            delivered: progress.bytes,
            in_flight: self.sent.bytes() + progress.bytes,
            delay: Delay(u32::from(one_way) * 64),
            round_trip,
        };
        self.congestion
            .on_sample(now, sample, shared.config.queue_target);
        self.unasked = self.unasked.min(self.sent.bytes());
        let next_due = match self.ack_frequency.asked_after(progress.sent_at) {
            true => now,
            false => now + received::LATE_ACK_DELAY,
        };
        let owed_from = self.sent.awaits_ack().then_some(next_due);
        Some(self.health.answered(owed_from))
    }

    fn collect_lost(&mut self, now: Instant, shared: &mut Shared) {
        while let Some(mut frame) = self.sent.take_lost(now) {
            self.congestion.on_loss(frame.len());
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
    fn take_back(&mut self) -> Vec<Frame> {
        let mut frames: Vec<_> = self.resend.drain(..).chain(self.sent.take_all()).collect();
        frames.extend(self.queue.take_all());
        for frame in &mut frames {
            let mut header = frame.header_mut();
            header.set_position(header.position() - 1);
        }
        self.congestion.on_timeout();
        frames
    }

    /// What the link's timer asks for next, and when.
    #[inline]
    fn next_step(&self, policy: Policy, contention: Contention) -> Option<(Instant, Step)> {
        if !self.health.is_owed_answer() {
            return None;
        }
        let policy = Policy {
            eager: policy.eager || self.is_bridge,
            ..policy
        };
        self.health
            .next(&self.round_trip, self.least_timeout(contention), policy)
    }

    fn least_timeout(&self, contention: Contention) -> Duration {
        self.ack_frequency
            .least_timeout(self.round_trip.typical(), contention)
    }

    /// When the link next needs attention; `None` if it is idle.
    fn deadline(&self, now: Instant, policy: Policy, contention: Contention) -> Option<Instant> {
        let timers = [
            self.next_step(policy, contention).map(|(at, _)| at),
            (self.paused_until > now).then_some(self.paused_until),
            self.received.due(),
            self.sent.loss_deadline(),
        ];
        timers.into_iter().flatten().min()
    }

    fn report(&self) -> LinkReport {
        LinkReport {
            peer: self.hop.peer,
            suspect: self.is_suspect(),
            round_trip: self.round_trip.measured(),
            frames_sent: self.frames_sent,
            retransmissions: self.retransmissions,
        }
    }
}
