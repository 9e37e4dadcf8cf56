//! One path as its source sees it: what was sent on it, and what the destination reports.

use std::fmt;
use std::hash::BuildHasher;
use std::net::IpAddr;
use std::time::Duration;

use mpolsr_wire::frame::PathReport;
use mpolsr_wire::{Instant, InterfaceId};
use rustc_hash::FxBuildHasher;

use super::dispersion::Dispersion;
use super::hold_down::{Cause, HoldDown};
use crate::congestion::{
    BOTTLENECK_LIFETIME, Bottleneck, Congestion, Delay, Estimator, FRAME, INITIAL_WINDOW, Sample,
    Target,
};
use crate::fading::Fading;
use crate::lsrr::PathValidation;
use crate::meter::Meter;
use crate::world::Path;

/// The longest time between two requests for feedback. A choice between airtime and the age of what
/// is known.
const FEEDBACK_PERIOD: Duration = Duration::from_secs(5);
/// Added to two round trips before feedback is asked for again. A choice, above the delays of the
/// destination's reports. Without asking again, a cut on their way back stalled a flow for 250 ms.
const PROBE_TIMEOUT_MARGIN: Duration = Duration::from_millis(15);
/// The least wait before a window is written off, and the round trip of an unmeasured path. A
/// choice: it gives the repair of a link the first chance.
const SHORTEST_TIMEOUT: Duration = Duration::from_millis(250);

/// What a path may be used for. Every scheduler and the report go by it. While a destination has
/// paths, at least one is active.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    /// It carries a light load.
    Active,
    /// It is slower or dearer, and the adaptive scheduler gives it only what overflows.
    Standby,
    /// It may share a medium with one in use, and the adaptive scheduler keeps it for a failure.
    Reserve,
    /// It gets nothing but probes.
    HeldDown(Cause),
}

/// What a path costs.
#[derive(Clone, Copy, Debug)]
pub struct Price {
    pub etx: u32,
    /// The same with its links' airtime and delay counted in.
    pub weight: u32,
    /// Whether one of its links takes airtime, or may.
    pub takes_airtime: bool,
    /// The interface whose airtime its first link takes.
    pub medium: Option<InterfaceId>,
}

#[derive(Debug)]
pub struct PathState {
    nodes: Vec<IpAddr>,
    price: Price,
    id: u8,
    fingerprint: u64,
    created_at: Instant,

    status: Status,
    hold_down: HoldDown,
    validation: PathValidation,

    meter: Meter,
    congestion: Congestion,
    dispersion: Dispersion,
    round_trip: Option<Duration>,
    loss: Option<f64>,
    differential_delay: Option<Duration>,
    /// How late retransmissions have made its frames. A choice: a longer memory avoids a bad path
    /// more surely, a shorter one uses a recovered one sooner.
    retransmission_delay: Fading<2>,

    /// The offsets at which feedback was last asked for and last given.
    asked: u32,
    reported: u32,
    /// The destination's count of bytes, as last reported.
    received: Option<u32>,
    /// What has arrived since [`Self::take_delivered`].
    delivered: usize,
    asked_at: Option<Instant>,
    progress_at: Instant,
    limited_at: Option<Instant>,
}

/// What it is.
impl PathState {
    pub fn new(now: Instant, path: Path, id: u8, all_mpolsr: bool) -> Self {
        Self {
            fingerprint: FxBuildHasher.hash_one(&path.nodes),
            nodes: path.nodes,
            price: Price {
                etx: path.cost,
                weight: path.cost,
                takes_airtime: false,
                medium: None,
            },
            id,
            created_at: now,
            status: Status::Active,
            hold_down: HoldDown::default(),
            validation: PathValidation::new(all_mpolsr),
            meter: Meter::default(),
            congestion: Congestion::new(now),
            dispersion: Dispersion::default(),
            round_trip: None,
            loss: None,
            differential_delay: None,
            retransmission_delay: Fading::default(),
            asked: 0,
            reported: 0,
            received: None,
            delivered: 0,
            asked_at: None,
            progress_at: now,
            limited_at: None,
        }
    }

    #[inline]
    pub fn nodes(&self) -> &[IpAddr] {
        &self.nodes
    }

    pub fn relays(&self) -> &[IpAddr] {
        match &self.nodes[..] {
            [_, relays @ .., _] => relays,
            _ => &[],
        }
    }

    pub fn has_relays(&self) -> bool {
        !self.relays().is_empty()
    }

    /// What paths are compared by.
    pub fn cost(&self) -> u32 {
        self.price.weight
    }

    pub fn etx(&self) -> u32 {
        self.price.etx
    }

    pub fn medium(&self) -> Option<InterfaceId> {
        self.price.medium
    }

    pub fn set_price(&mut self, price: Price) {
        self.price = price;
    }

    #[inline]
    pub fn takes_airtime(&self) -> bool {
        self.price.takes_airtime
    }

    /// Stands for it in headers and in feedback.
    #[inline]
    pub fn id(&self) -> u8 {
        self.id
    }

    /// Stands for its nodes in LSRR probes and in the choice of a flow's path.
    pub fn fingerprint(&self) -> u64 {
        self.fingerprint
    }
}

/// In the log, as `mpolsr paths` writes it.
impl fmt::Display for PathState {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let nodes: Vec<_> = self.nodes.iter().map(IpAddr::to_string).collect();
        write!(out, "path {}", nodes.join(" > "))
    }
}

/// What it may be used for.
impl PathState {
    pub fn status(&self) -> Status {
        self.status
    }

    pub fn set_status(&mut self, status: Status) {
        self.status = status;
    }

    #[inline]
    pub fn is_active(&self) -> bool {
        self.status == Status::Active
    }

    #[inline]
    pub fn is_held_down(&self) -> bool {
        matches!(self.status, Status::HeldDown(_))
    }

    #[inline]
    pub fn is_available(&self) -> bool {
        matches!(self.status, Status::Active | Status::Standby)
    }

    /// Whether it is held down and is to stay so.
    pub fn stays_held_down(&self, now: Instant) -> bool {
        self.is_held_down() && !self.hold_down.has_run_out(now)
    }

    pub fn hold_down(&mut self) -> &mut HoldDown {
        &mut self.hold_down
    }

    /// Whether a packet with LSRR would get through.
    pub fn takes_lsrr(&self, now: Instant) -> bool {
        !self.has_relays() || self.validation.is_valid(now)
    }

    pub fn validation(&mut self) -> &mut PathValidation {
        &mut self.validation
    }
}

/// What is known of it.
impl PathState {
    pub fn meter(&self) -> &Meter {
        &self.meter
    }

    #[inline]
    pub fn estimate(&self) -> &Estimator {
        self.congestion.estimate()
    }

    pub fn round_trip(&self) -> Option<Duration> {
        self.round_trip
    }

    /// Bytes a second, if its latest frames queued at its bottleneck.
    pub fn capacity(&self) -> Option<f64> {
        self.dispersion.capacity()
    }

    /// The recent share of its bytes that did not arrive on it.
    pub fn loss(&self) -> Option<f64> {
        self.loss.map(|loss| loss.clamp(0.0, 1.0))
    }

    /// How much later a frame arrives on it than on the quickest path, if it has been measured.
    #[inline]
    pub fn differential_delay(&self) -> Option<Duration> {
        self.differential_delay
    }

    /// Takes the base delay of the quickest path to the same node.
    pub fn compare_with(&mut self, quickest: Option<Delay>) {
        let delays = self.estimate().base_delay().zip(quickest);
        self.differential_delay = delays.map(|(own, least)| own.beyond(least));
    }

    /// Whether its window or its bottleneck has been full of late.
    #[inline]
    pub fn is_busy(&self, now: Instant) -> bool {
        self.limited_at
            .is_some_and(|at| now - at < BOTTLENECK_LIFETIME)
            || self.bottleneck(now).is_some()
    }

    #[inline]
    pub fn bottleneck(&self, now: Instant) -> Option<Bottleneck> {
        self.estimate().bottleneck(now)
    }

    /// How long other paths' frames would wait for this one's at the destination, without queues.
    #[inline]
    pub fn head_of_line_delay(&self, now: Instant) -> Duration {
        self.differential_delay.unwrap_or_default() + self.retransmission_delay.at(now)
    }

    /// How long a frame that left now would wait in the path's queues.
    #[inline]
    pub fn queueing_delay(&self, now: Instant) -> Duration {
        self.bottleneck(now).map_or(Duration::ZERO, |bottleneck| {
            Duration::from_secs_f64(self.in_flight() as f64 / bottleneck.rate.max(1.0))
                .saturating_sub(bottleneck.base_trip)
        })
    }

    pub fn observe_round_trip(&mut self, sample: Duration) {
        let smoothed = self.round_trip.map(|smoothed| (3 * smoothed + sample) / 4);
        self.round_trip = smoothed.or(Some(sample));
    }
}

/// Its window, and the feedback that opens it.
impl PathState {
    /// Counts a packet that leaves on it.
    #[inline]
    pub fn count(&mut self, now: Instant, length: usize) {
        self.meter.count(now, length);
    }

    /// The bytes sent so far, as the header carries them.
    #[inline]
    pub fn offset(&self) -> u32 {
        self.meter.bytes() as u32
    }

    #[inline]
    fn in_flight(&self) -> usize {
        self.offset().wrapping_sub(self.reported) as usize
    }

    #[inline]
    fn window(&self) -> usize {
        // Each radio on the way has a few frames in hand. From the seeded table: more only queue.
        let least = if self.takes_airtime() {
            3 * FRAME * self.nodes.len()
        } else {
            0
        };
        self.congestion.window().max(least)
    }

    #[inline]
    pub fn has_room(&self) -> bool {
        self.in_flight() < self.window()
    }

    pub fn in_slow_start(&self) -> bool {
        self.congestion.in_slow_start()
    }

    /// Whether the frame just counted should ask for feedback: six in a window on a busy path, and
    /// two otherwise or where frames are dear. `paced` says if the window binds.
    #[inline]
    pub fn asks_for_feedback(&mut self, now: Instant, paced: bool) -> bool {
        let fills = paced && !self.has_room();
        if fills {
            self.congestion.on_limited();
            self.limited_at = Some(now);
            self.progress_at = now;
        }
        let busy = self.is_busy(now) || self.in_flight() > INITIAL_WINDOW * 2 / 3;
        let spacing =
            (self.window() / if busy && !self.takes_airtime() { 6 } else { 2 }).max(FRAME);
        let asks = fills && (!self.takes_airtime() || self.asked == self.reported)
            || self.asked_at.is_none_or(|at| now - at >= FEEDBACK_PERIOD)
            || paced && self.offset().wrapping_sub(self.asked) as usize >= spacing;
        if asks {
            self.asked = self.offset();
            self.asked_at = Some(now);
        }
        asks
    }

    /// Takes the destination's report. `clock` is this node's, in microseconds, and `target` is
    /// the queueing delay to aim at.
    pub fn take_report(&mut self, now: Instant, clock: u32, report: &PathReport, target: Target) {
        let age = Duration::from_micros(clock.wrapping_sub(report.timestamp).into());
        let advance = report.offset.wrapping_sub(self.reported) as usize;
        // The identifier may have belonged to another path when that frame left.
        if age > now - self.created_at + Duration::from_micros(1) || advance > self.in_flight() {
            return;
        }
        let before = self.received.replace(report.received);
        let arrived = before.map_or(advance, |before| {
            report.received.wrapping_sub(before) as usize
        });
        let sample = Sample {
            delivered: arrived.min(advance + self.congestion.window()),
            in_flight: self.in_flight(),
            delay: Delay(report.delay),
            round_trip: age,
        };
        self.delivered += sample.delivered;
        (self.reported, self.progress_at) = (report.offset, now);
        let duration = |units: u16| Duration::from_micros(u64::from(units) * 64);
        self.observe_loss(advance, sample.delivered);
        self.observe_retransmission_delay(now, duration(report.setback));
        self.observe_round_trip(age.saturating_sub(duration(report.age)));
        let queue = self.congestion.on_sample(now, sample, target);
        let arrived_at = report.timestamp.wrapping_add(report.delay);
        self.dispersion.observe(advance, arrived_at, queue);
    }

    /// The bytes that the destination has reported since the last call.
    pub fn take_delivered(&mut self) -> usize {
        std::mem::take(&mut self.delivered)
    }

    fn observe_loss(&mut self, sent: usize, arrived: usize) {
        if sent > 0 {
            let weight = (sent as f64 / (256 * FRAME) as f64).clamp(0.02, 0.5);
            let missing = 1.0 - arrived as f64 / sent as f64;
            let smoothed = self.loss.map(|loss| loss + weight * (missing - loss));
            self.loss = smoothed.or(Some(missing));
        }
    }

    /// It rises quickly, but one overflowing buffer is soon forgotten.
    fn observe_retransmission_delay(&mut self, now: Instant, sample: Duration) {
        let before = self.retransmission_delay.at(now);
        let after = match sample > before {
            true => (before + sample) / 2,
            false => (15 * before + sample) / 16,
        };
        self.retransmission_delay = Fading::new(now, after);
    }

    /// When a full window's feedback is overdue and should be asked for again.
    pub fn probe_deadline(&self) -> Instant {
        let wait = 2 * self.round_trip.unwrap_or(SHORTEST_TIMEOUT) + PROBE_TIMEOUT_MARGIN;
        self.progress_at.max(self.asked_at.unwrap_or_default()) + wait
    }

    pub fn note_probe(&mut self, now: Instant) {
        self.asked_at = Some(now);
    }

    /// When a full window's feedback counts as lost.
    pub fn feedback_deadline(&self) -> Instant {
        self.progress_at + (4 * self.round_trip.unwrap_or(SHORTEST_TIMEOUT)).max(SHORTEST_TIMEOUT)
    }

    /// Opens a window whose feedback never came.
    pub fn write_off(&mut self) {
        self.reported = self.offset();
        self.received = None;
        self.congestion.on_timeout();
    }
}
