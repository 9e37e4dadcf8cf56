//! The sending end: timers (RFC 6298 and 8985), proportional rate reduction (RFC 6937), and
//! undoing a needless reduction (RFC 3522 and 3708).

use std::ops::Range;
use std::time::Duration;

use mpolsr_wire::Instant;

use super::cubic::Cubic;
use super::scoreboard::Scoreboard;
use super::segment::{Segment, position};

// Linux's defaults: the bounds of the timeout, the slack of a probe, and the largest buffer.
const LEAST_TIMEOUT: Duration = Duration::from_millis(200);
const MOST_TIMEOUT: Duration = Duration::from_secs(120);
const PROBE_SLACK: Duration = Duration::from_millis(2);
const SEND_BUFFER: u64 = 4 << 20;
/// A host sends at 1 Gbit/s in bursts of 64 kB, or a link without a limit would stop time.
const NANOS_PER_BYTE: u64 = 8;
const BURST: Duration = Duration::from_nanos(64_000 * NANOS_PER_BYTE);

pub struct Sender {
    /// The first position that is not acknowledged, the first not sent, and the end of the data.
    acknowledged: u64,
    next: u64,
    end: u64,
    scoreboard: Scoreboard,
    cubic: Cubic,
    is_window_limited: bool,
    round_ends: u64,
    has_widened: bool,
    recovery: Option<Recovery>,
    undo: Option<Undo>,
    round_trip: RoundTrip,
    backoff: u32,
    timeout_at: Instant,
    probe_at: Instant,
    reorder_at: Instant,
    /// Until then the host is busy with what has been sent.
    busy_until: Instant,
    is_waiting_for_host: bool,
    pub retransmissions: u64,
}

struct Recovery {
    until: u64,
    /// Absent after a timeout, when the window grows from one segment.
    reduction: Option<Reduction>,
}

/// The segments delivered and sent since the loss, and the window then.
struct Reduction {
    delivered: f64,
    sent: f64,
    window: f64,
}

struct Undo {
    cubic: Cubic,
    first_repeat: Option<u32>,
    /// Retransmissions that no D-SACK has shown to be needless.
    unrefuted: u32,
}

struct RoundTrip {
    smoothed: Duration,
    variation: Duration,
    least: Duration,
    sum: Duration,
    samples: u32,
}

impl RoundTrip {
    fn add(&mut self, sample: Duration) {
        self.variation = (self.variation * 3 + self.smoothed.abs_diff(sample)) / 4;
        self.smoothed = (self.smoothed * 7 + sample) / 8;
        self.least = self.least.min(sample);
        self.sum += sample;
        self.samples += 1;
    }
}

pub fn timestamp(now: Instant) -> u32 {
    (now.as_nanos() / 1_000_000) as u32
}

impl Sender {
    /// After a handshake that took `round_trip`.
    pub fn new(bytes: u64, round_trip: Duration) -> Self {
        Self {
            acknowledged: 1,
            next: 1,
            end: bytes.saturating_add(1),
            scoreboard: Scoreboard::default(),
            cubic: Cubic::new(),
            is_window_limited: false,
            round_ends: 0,
            has_widened: false,
            recovery: None,
            undo: None,
            round_trip: RoundTrip {
                smoothed: round_trip,
                variation: round_trip / 2,
                least: round_trip,
                sum: round_trip,
                samples: 1,
            },
            backoff: 0,
            timeout_at: Instant::NEVER,
            probe_at: Instant::NEVER,
            reorder_at: Instant::NEVER,
            busy_until: Instant::ZERO,
            is_waiting_for_host: false,
            retransmissions: 0,
        }
    }

    pub fn mean_round_trip(&self) -> Duration {
        self.round_trip.sum / self.round_trip.samples
    }

    pub fn next_deadline(&self) -> Instant {
        let host = if self.is_waiting_for_host {
            self.busy_until
        } else {
            Instant::NEVER
        };
        host.min(self.timeout_at)
            .min(self.probe_at)
            .min(self.reorder_at)
    }

    /// Segments of over `bytes` do not pass. That is no sign of congestion (RFC 1191).
    pub fn too_big(&mut self, bytes: usize) {
        self.scoreboard.lose_longer_than(bytes as u64);
        self.recovery.get_or_insert(Recovery {
            until: self.next,
            reduction: None,
        });
    }

    pub fn receive(&mut self, now: Instant, segment: &Segment) {
        let place = |sequence| position(sequence, self.next);
        let Some(ack) = segment.ack.map(place) else {
            return;
        };
        let blocks = segment
            .sacks
            .map(|block| block.map(|(start, end)| place(start)..place(end)));
        let is_duplicate = match &blocks {
            [Some(first), Some(second), _]
                if second.start <= first.start && first.end <= second.end =>
            {
                true
            }
            [first, ..] => first.as_ref().is_some_and(|first| first.end <= ack),
        };
        let least = self.round_trip.least;
        let delivery = self
            .scoreboard
            .acknowledge(now, ack, blocks.into_iter().flatten(), least);
        let advanced = ack > self.acknowledged;
        self.acknowledged = self.acknowledged.max(ack);
        if ack > self.round_ends {
            (self.round_ends, self.has_widened) = (self.next, false);
            self.cubic.begin_round(now);
        }
        if let Some(sample) = delivery.round_trip {
            self.round_trip.add(sample);
            self.cubic.sample(now, sample, self.round_trip.least);
            self.backoff = 0;
        }
        if is_duplicate && !std::mem::replace(&mut self.has_widened, true) {
            self.scoreboard.widen();
        }
        self.undo_if_needless(is_duplicate, advanced.then_some(segment.echo));
        if let Some(over) = self.recovery.take_if(|recovery| ack >= recovery.until) {
            self.scoreboard.end_recovery();
            if over.reduction.is_some() {
                self.cubic.window = self.cubic.threshold;
            }
        }
        self.detect_losses(now);
        if !self.reduce(delivery.segments) && self.is_window_limited {
            self.cubic
                .grow(now, delivery.segments, self.round_trip.least);
        }
        if advanced {
            self.restart_timers(now);
        }
    }

    /// Every retransmission came back as a D-SACK, or the first hole was filled by an original.
    fn undo_if_needless(&mut self, is_duplicate: bool, echo: Option<u32>) {
        let Some(undo) = &mut self.undo else { return };
        let was_original =
            echo.is_some_and(|echo| undo.first_repeat.take().is_some_and(|first| echo < first));
        let was_last = is_duplicate && undo.unrefuted == 1;
        undo.unrefuted = undo.unrefuted.saturating_sub(is_duplicate.into());
        if was_original || was_last {
            self.cubic = undo.cubic;
            self.scoreboard.acquit();
            (self.undo, self.recovery) = (None, None);
        }
    }

    fn detect_losses(&mut self, now: Instant) {
        let RoundTrip {
            least, smoothed, ..
        } = self.round_trip;
        self.reorder_at =
            self.scoreboard
                .detect_losses(now, self.recovery.is_some(), least, smoothed);
        if self.scoreboard.has_losses() && self.recovery.is_none() {
            let window = self.cubic.window;
            self.begin_recovery(Some(Reduction {
                delivered: 0.0,
                sent: 0.0,
                window,
            }));
            self.reduce(0);
        }
    }

    fn begin_recovery(&mut self, reduction: Option<Reduction>) {
        if self.recovery.is_none() {
            self.undo = Some(Undo {
                cubic: self.cubic,
                first_repeat: None,
                unrefuted: self.scoreboard.repeats_in_flight(),
            });
            self.cubic.congested();
        }
        self.recovery = Some(Recovery {
            until: self.next,
            reduction,
        });
        self.probe_at = Instant::NEVER;
    }

    /// Brings the window to the threshold in step with deliveries; false outside such a recovery.
    fn reduce(&mut self, delivered: u32) -> bool {
        let Some(Recovery {
            reduction: Some(reduction),
            ..
        }) = &mut self.recovery
        else {
            return false;
        };
        reduction.delivered += f64::from(delivered);
        let (in_flight, threshold) = (self.scoreboard.in_flight() as f64, self.cubic.threshold);
        let allowance = if in_flight > threshold {
            (reduction.delivered * threshold / reduction.window).ceil() - reduction.sent
        } else {
            ((reduction.delivered - reduction.sent).max(delivered.into()) + 1.0)
                .min(threshold - in_flight)
        };
        self.cubic.window =
            in_flight + allowance.max(if reduction.sent == 0.0 { 1.0 } else { 0.0 });
        true
    }

    fn restart_timers(&mut self, now: Instant) {
        (self.timeout_at, self.probe_at) = (Instant::NEVER, Instant::NEVER);
        if self.scoreboard.is_empty() {
            return;
        }
        let RoundTrip {
            smoothed,
            variation,
            ..
        } = self.round_trip;
        let timeout = smoothed + (variation * 4).max(LEAST_TIMEOUT);
        self.timeout_at = now + (timeout * (1 << self.backoff.min(10))).min(MOST_TIMEOUT);
        if self.recovery.is_none() && !self.scoreboard.has_gaps() {
            // The ACK of a lone segment may be delayed.
            let slack = if self.scoreboard.in_flight() == 1 {
                LEAST_TIMEOUT
            } else {
                PROBE_SLACK
            };
            self.probe_at = self.timeout_at.min(now + (smoothed * 2 + slack));
        }
    }

    /// The next bytes to send, in a segment of at most `most`.
    pub fn poll(&mut self, now: Instant, most: usize) -> Option<Range<u64>> {
        if now >= self.reorder_at {
            self.detect_losses(now);
        }
        if now >= self.probe_at {
            self.restart_timers(now);
            self.probe_at = Instant::NEVER;
            return self.new_data(now, most).or_else(|| {
                self.retransmissions += 1;
                self.scoreboard.repeat_last(now)
            });
        }
        if now >= self.timeout_at {
            self.begin_recovery(None);
            self.scoreboard.lose_longer_than(0);
            self.cubic.window = 1.0;
            self.backoff += 1;
            self.restart_timers(now);
        }
        self.is_window_limited = self.scoreboard.in_flight() as f64 + 1.0 > self.cubic.window;
        self.is_waiting_for_host = !self.is_window_limited && self.busy_until > now + BURST;
        if self.is_window_limited || self.is_waiting_for_host {
            return None;
        }
        let bytes = self
            .lost_data(now, most)
            .or_else(|| self.new_data(now, most))?;
        if let Some(Recovery {
            reduction: Some(reduction),
            ..
        }) = &mut self.recovery
        {
            reduction.sent += 1.0;
        }
        self.busy_until = self.busy_until.max(now)
            + Duration::from_nanos((bytes.end - bytes.start) * NANOS_PER_BYTE);
        if self.timeout_at == Instant::NEVER {
            self.restart_timers(now);
        }
        Some(bytes)
    }

    fn lost_data(&mut self, now: Instant, most: usize) -> Option<Range<u64>> {
        let bytes = self.scoreboard.repeat_lost(now, most as u64)?;
        self.retransmissions += 1;
        // As in Linux, the first hole's repeat gets a whole timeout.
        if bytes.start <= self.acknowledged {
            self.restart_timers(now);
        }
        if let Some(undo) = &mut self.undo {
            if undo.unrefuted == 0 {
                undo.first_repeat = Some(timestamp(now));
            }
            undo.unrefuted += 1;
        }
        Some(bytes)
    }

    fn new_data(&mut self, now: Instant, most: usize) -> Option<Range<u64>> {
        let bytes = self.next..self.end.min(self.next + most as u64);
        if bytes.is_empty() || bytes.end - self.acknowledged > SEND_BUFFER {
            return None;
        }
        self.next = bytes.end;
        self.scoreboard.send(now, bytes.clone());
        Some(bytes)
    }
}
