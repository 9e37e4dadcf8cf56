//! The link layer: a reliable, congestion-controlled hop to each neighbour.
//!
//! Numbering the frames and keeping them until they are acknowledged gives a userspace router
//! what the papers take from the 802.11 MAC: the news that a link failed, and its queue back.
//!
//! [`LinkLayer`] owns every [`Link`], and no other part of the dataplane sees one.

mod ack_frequency;
mod backoff;
mod bond;
mod duplicates;
mod estimate;
mod health;
mod interfaces;
mod layer;
mod measure;
mod mtu;
mod port;
mod probes;
mod reassembly;
mod received;
mod round_trip;
mod sent;
mod sounding;
mod survey;
mod table;
mod transmit;

use std::collections::VecDeque;
use std::hash::BuildHasher;
use std::time::Duration;

use mpolsr_wire::frame::{Ack, AckPolicy, Flags};
use mpolsr_wire::{Airtime, Instant, LinkDelay, ip};
use rustc_hash::FxBuildHasher;

use crate::congestion::{Congestion, Delay, FRAME, Pacer, Sample, Target};
use crate::counters::{Count, Reason};
use crate::meter::Meter;
use crate::pool::{DelayLimit, Frame};
use crate::queue::FairQueue;
use crate::report::LinkReport;
use crate::shared::Shared;
use crate::world::Hop;
use ack_frequency::AckFrequency;
use duplicates::DuplicateFilter;
use estimate::Estimate;
use health::{Health, Policy, State, Step};
use interfaces::Interfaces;
pub use layer::{Failure, LinkLayer, Timeout};
use mtu::Mtu;
use port::Port;
pub use reassembly::Reassembly;
use received::ReceivedFrames;
use round_trip::RoundTrip;
use sent::SentFrames;
use sounding::Sounding;
pub use table::LinkId;

/// A frame that is lost this often while others arrive will never get through here. A choice: at 50%
/// loss, chance alone does that to one frame in 65,536.
const MAX_LOSSES: u8 = 16;
/// The least window on a radio, where an acknowledgement comes with every fifth frame or so. From
/// the seeded table.
const RADIO_WINDOW: usize = 16 * FRAME;
/// About how long 802.11 retries a frame to a neighbour that has left.
const RETRY_TIME: Duration = Duration::from_millis(40);
/// Over one radio hop a small frame's least round trip is under this, even at 1 Mbit/s.
const NEAR: Duration = Duration::from_millis(10);

/// What a link's fair queue tells frames apart by. A paced path stays in order, or its source would
/// take an overtaker's delay for the path's. That source has already been fair to its flows.
#[inline]
fn queue_key(frame: &Frame) -> u32 {
    let header = frame.header();
    match header.has(Flags::PACED) {
        true => FxBuildHasher.hash_one((header.node(0), header.last_node())) as u32,
        false => header.flow(),
    }
}

/// Makes the position of a frame that was queued this node's again.
fn retract(frame: &mut Frame) {
    let mut header = frame.header_mut();
    header.set_position(header.position() - 1);
}

/// What an acknowledgement has shown.
struct Acknowledged {
    before: State,
    /// The queueing delay of any data in it.
    delay: Option<Duration>,
    has_ended_mtu_search: bool,
}

/// One link to a neighbour: its queue, its acknowledgements and its health.
#[derive(Debug)]
struct Link {
    hop: Hop,
    health: Health,
    port: Port,
    mtu: Mtu,
    /// No other path reaches the neighbour, so packets may be waiting for this link anywhere.
    is_bridge: bool,
    /// When the control plane was last told that the link works.
    vouched_at: Instant,
    /// When the host last began to refuse plain packets for it.
    refused_at: Option<Instant>,
    told_delay: LinkDelay,
    /// Whether the neighbour knows the link extensions.
    is_extended: bool,
    /// Whether it has ever asked for an acknowledgement, and so numbers all its frames.
    wants_acks: bool,
    /// Whether its interface is known to lead to a radio.
    is_on_radio: bool,
    estimate: Estimate,
    /// How much later its frames arrive than those of the quickest link to the same neighbour, and
    /// how much sooner than those of the slowest.
    lag: Duration,
    head_start: Duration,
    /// In a bond, the bytes that had probably arrived unacknowledged at some time.
    presumed: (f64, Instant),
    /// Until when the radio is trusted to report a frame that it loses.
    reported_until: Instant,
    /// The frames of both directions.
    traffic: Meter,
    outgoing: Meter,

    received: ReceivedFrames,
    duplicates: DuplicateFilter,

    queue: FairQueue,
    /// Lost frames, which go before the queue.
    resend: VecDeque<Frame>,
    /// Frames that it cannot get across, until they are given another way.
    refused: Vec<Frame>,
    sent: SentFrames,
    /// Numbers the datagrams that leave in pieces.
    last_split: u32,
    round_trip: RoundTrip,
    congestion: Congestion,
    pacer: Pacer,
    /// The pacer or a full socket lets nothing go before this.
    paused_until: Instant,
    ack_frequency: AckFrequency,

    frames_sent: u64,
    retransmissions: u64,
}

impl Link {
    fn new(now: Instant, hop: Hop, first_sequence: u32) -> Self {
        Self {
            hop,
            health: Health::default(),
            port: Port::default(),
            mtu: Mtu::default(),
            told_delay: LinkDelay::default(),
            outgoing: Meter::default(),
            refused: Vec::new(),
            last_split: first_sequence,
            is_bridge: false,
            vouched_at: now,
            refused_at: None,
            is_extended: false,
            wants_acks: false,
            is_on_radio: false,
            estimate: Estimate::default(),
            lag: Duration::ZERO,
            head_start: Duration::ZERO,
            presumed: (0.0, now),
            reported_until: Instant::ZERO,
            traffic: Meter::default(),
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

    /// Whether its frames take so long that each one counts. Until that is measured the round trip
    /// tells: a cable's is far under a millisecond, and a tunnel's is never as short as a radio's.
    #[inline]
    fn is_dear(&self) -> bool {
        match self.estimate.airtime() {
            Some(airtime) => airtime != Airtime::NEGLIGIBLE,
            None => {
                self.is_on_radio
                    || self.round_trip.typical() > Duration::from_millis(1)
                        && self.round_trip.least() < NEAR
            }
        }
    }

    /// Whether the radio reports on the frames that it sends here.
    fn is_reported(&self) -> bool {
        self.reported_until != Instant::ZERO
    }

    #[inline]
    fn window(&self) -> usize {
        let least = if self.is_dear() { RADIO_WINDOW } else { 0 };
        self.congestion.window().max(least)
    }

    /// How late an acknowledgement may be that is not asked for. Where the radio reports losses it
    /// only has to show that the router behind that radio works.
    #[inline]
    fn lazy_policy(&self, now: Instant) -> AckPolicy {
        match self.is_extended && now < self.reported_until {
            true => AckPolicy::None,
            false => AckPolicy::Late,
        }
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
        // A cable may have waited long for its first data, and the base delay of its probes is old.
        if self.frames_sent == 0 && self.estimate.own() == Some(Airtime::NEGLIGIBLE) {
            self.congestion = Congestion::new(now);
        }
        let is_dear = self.is_dear();
        let flow = queue_key(&frame);
        let mut header = frame.header_mut();
        header.set_position(header.position() + 1);
        frame.delay_limit = if header.has(Flags::RESTORED) || header.is_notice() {
            DelayLimit::Unlimited
        } else if is_dear && !ip::heeds_congestion(header.payload()) {
            DelayLimit::Patient
        } else if header.has(Flags::PACED) {
            DelayLimit::Paced
        } else {
            DelayLimit::Normal
        };
        frame.since = now;
        frame.losses = 0;
        self.traffic.count(now, frame.len());
        self.queue.push(flow, frame);
    }

    /// Takes an acknowledgement, and says what it shows if it is a new one.
    fn acknowledge(
        &mut self,
        now: Instant,
        ack: &Ack,
        sounding: Option<&mut Sounding>,
        shared: &mut Shared,
    ) -> Option<Acknowledged> {
        let progress = self.sent.acknowledge(now, ack, &mut shared.pool)?;
        self.presumed = (0.0, now);
        self.observe_arrivals(progress.frames, shared);
        let round_trip = now - progress.sent_at;
        let one_way = ack.arrival.wrapping_sub(received::stamp(progress.sent_at));
        let delay = Delay(u32::from(one_way) * 64);
        let mut is_timed = ack.delay != received::UNKNOWN_DELAY;
        let is_sounded = sounding.is_some();
        if let Some(sounding) = sounding
            && let Some((sequence, train)) = sounding.awaited()
        {
            if ack.covers(sequence) {
                sounding.answered(now, (ack.largest == sequence).then_some(delay), round_trip);
            }
            // A train's time would pass for a queue.
            is_timed &= train == 0;
        }
        if is_timed {
            let ack_delay = Duration::from_micros(u64::from(ack.delay) * 256);
            let sample = round_trip.saturating_sub(ack_delay);
            self.round_trip.observe(sample);
            if self.sent.bytes() + progress.bytes <= 2 * FRAME && !self.is_dear() {
                self.round_trip.observe_unloaded(sample);
            }
        }
        // A longer silence is an outage, and on a radio the acknowledgements are late on purpose.
        if progress.silence < shared.config.link_timeout && !self.is_dear() {
            self.round_trip.observe_silence(now, progress.silence);
        }
        let sample = Sample {
            delivered: progress.bytes,
            in_flight: self.sent.bytes() + progress.bytes,
            delay,
            round_trip,
        };
        let target = Target::of(&shared.config, self.estimate.frame_time().is_some());
        let queue = self.congestion.on_sample(now, sample, target);
        self.ack_frequency.on_ack(now, self.sent.bytes());
        let next_due = now + self.ack_frequency.longest_wait_after(progress.sent_at);
        let before = self
            .health
            .answered(self.sent.awaits_ack().then_some(next_due));
        // Behind much of our own, be it data or a train, the delay says nothing of the link.
        let is_telling = progress.bytes > 0 && sample.in_flight < RADIO_WINDOW / 2 && !is_sounded;
        Some(Acknowledged {
            before,
            delay: is_telling.then_some(queue),
            has_ended_mtu_search: self.mtu.on_ack(now, ack, progress.longest),
        })
    }

    fn collect_lost(&mut self, now: Instant, shared: &mut Shared) {
        while let Some(mut frame) = self.sent.take_lost(now) {
            self.congestion.on_loss(frame.len());
            self.observe_loss(now, shared);
            frame.losses += 1;
            if !frame.header().has(Flags::RETURNING) {
                frame.header_mut().set(Flags::RESENT, true);
            }
            if frame.losses % mtu::MAX_PROBES == 0 {
                self.mtu.suspect(frame.datagram_len.into());
            }
            if frame.losses < MAX_LOSSES {
                self.retransmissions += 1;
                shared.counters.count(Count::Retransmitted);
                self.resend.push_back(frame);
            } else {
                self.refused.push(frame);
            }
        }
    }

    /// Empties the link, the oldest frame first. Positions are this node's again.
    fn take_back(&mut self) -> Vec<Frame> {
        let mut frames: Vec<_> = self.resend.drain(..).chain(self.sent.take_all()).collect();
        frames.extend(self.queue.take_all());
        frames.iter_mut().for_each(retract);
        self.congestion.on_timeout();
        frames
    }

    /// What the link's timer asks for next, and when.
    #[inline]
    fn next_step(&self, policy: Policy) -> Option<(Instant, Step)> {
        if !self.health.is_owed_answer() {
            return None;
        }
        let policy = Policy {
            eager: policy.eager || self.is_bridge,
            is_dear: self.is_dear(),
            is_reported: self.is_reported(),
            ..policy
        };
        self.health.next(&self.round_trip, policy)
    }

    /// When the link next needs attention; `None` if it is idle.
    fn deadline(&self, now: Instant, policy: Policy) -> Option<Instant> {
        let timers = [
            self.next_step(policy).map(|(at, _)| at),
            (self.paused_until > now).then_some(self.paused_until),
            self.received.due(),
            self.sent.loss_deadline(),
        ];
        timers.into_iter().flatten().min()
    }

    fn report(&self, now: Instant, interfaces: &Interfaces) -> LinkReport {
        let interface = interfaces.datagram_room_on(self.hop.peer.interface);
        LinkReport {
            peer: self.hop.peer,
            node: self.hop.node,
            mtu: self.mtu.room(interface) + interfaces.overhead(),
            rate: self.outgoing.rate(now),
            suspect: self.is_suspect(),
            withdrawn: self.health.state() == State::Withdrawn,
            round_trip: self.round_trip.measured(),
            airtime: self.estimate.airtime(),
            frames_sent: self.frames_sent,
            retransmissions: self.retransmissions,
        }
    }
}
