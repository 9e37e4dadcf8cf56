//! Whether a link works, judged from its silence.
//!
//! A few unanswered probes make it suspect. That only moves its traffic, which is harmless if
//! wrong. It is withdrawn from the topology when a probe sent after the link timeout is unanswered
//! too. Each step needs a probe that really left, so a stall of our own proves nothing.

use std::time::Duration;

use mpolsr_wire::Instant;

use super::RETRY_TIME;
use super::round_trip::RoundTrip;

/// The unanswered probes that make a link suspect. A radio has tried each several times, and so
/// needs one fewer. While the neighbour is heard it takes twice as many.
const PROBES_BEFORE_SUSPICION: u8 = 3;
/// A choice: a quick link is suspect after some 30 ms, and with less a busy host would be too.
const SHORTEST_PROBE_GAP: Duration = Duration::from_millis(8);
/// The gap between probes of a dead link while packets wait for it; otherwise it is five times as
/// long. A choice between airtime and the time to notice its return.
pub const EAGER_PROBE_GAP: Duration = Duration::from_millis(100);
/// After this much silence the link is left to the control plane. A choice: until then one
/// acknowledgement restores it, at the price of probes into the void.
const ABANDON_AFTER: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum State {
    #[default]
    Up,
    Suspect,
    Withdrawn,
}

/// What a link's timer asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    Probe,
    Suspect,
    Withdraw,
    Abandon,
}

/// What the timers depend on besides the link itself.
#[derive(Clone, Copy, Debug)]
pub struct Policy {
    pub link_timeout: Duration,
    /// Whether packets wait for some link to come back.
    pub eager: bool,
    /// Whether each frame takes airtime.
    pub is_dear: bool,
    /// What the timers of such a link are multiplied by.
    pub backoff: u32,
    /// Whether the radio reports the frames that it loses.
    pub is_reported: bool,
}

#[derive(Debug, Default)]
pub struct Health {
    state: State,
    /// Since when an answer is owed.
    silent_since: Option<Instant>,
    probes: u8,
    probed_at: Instant,
    /// The neighbour was heard, so a probe is worth sending now.
    prompted: bool,
    unprobed: bool,
    /// Something else came from the neighbour after a probe: it is more likely busy than gone.
    audible: bool,
}

impl Health {
    #[inline]
    pub fn state(&self) -> State {
        self.state
    }

    /// Notes that an answer is owed from `due` on.
    #[inline]
    pub fn sent(&mut self, due: Instant) {
        self.silent_since = Some(self.silent_since.map_or(due, |since| since.min(due)));
    }

    /// Notes an answer and from when the next is owed, and gives the state before it.
    pub fn answered(&mut self, silent_since: Option<Instant>) -> State {
        std::mem::replace(
            self,
            Self {
                silent_since,
                ..Self::default()
            },
        )
        .state
    }

    pub fn probed(&mut self, now: Instant, left: bool) {
        self.probed_at = now;
        self.prompted = false;
        if left {
            self.probes = self.probes.saturating_add(1);
        } else if let Some(since) = &mut self.silent_since {
            // While nothing can leave, the silence is our own.
            *since = (*since + SHORTEST_PROBE_GAP).min(now);
        }
    }

    pub fn prompt(&mut self) {
        self.prompted = self.silent_since.is_some();
    }

    /// Whether a probe is unanswered, and nothing else has shown the neighbour to be there.
    pub fn is_silent(&self) -> bool {
        self.probes > 0 && !self.audible
    }

    pub fn heard(&mut self) {
        self.audible |= self.probes > 0;
    }

    pub fn suspect(&mut self, now: Instant) {
        self.sent(now);
        self.state = State::Suspect;
    }

    /// `probed` says whether the neighbour answers probes.
    pub fn withdraw(&mut self, now: Instant, probed: bool) {
        self.sent(now);
        self.state = State::Withdrawn;
        self.unprobed = !probed;
    }

    #[inline]
    pub fn is_owed_answer(&self) -> bool {
        self.silent_since.is_some()
    }

    /// Whether an answer takes longer than usual. On a radio that is well before the first probe,
    /// which waits for retries and backs off.
    pub fn is_late(&self, now: Instant, round_trip: &RoundTrip) -> bool {
        let is_past = |since| now > since + round_trip.probe_timeout();
        self.probes > 0 || self.silent_since.is_some_and(is_past)
    }

    /// The next step and its time, if an answer is owed.
    pub fn next(&self, round_trip: &RoundTrip, policy: Policy) -> Option<(Instant, Step)> {
        let since = self.silent_since?;
        if self.unprobed {
            // The control plane needs only the time to take it out of the topology.
            return Some((since + 5 * EAGER_PROBE_GAP, Step::Abandon));
        }
        let (timeout, gap) = timeouts(since, round_trip, policy);
        if self.state == State::Up {
            let enough =
                (PROBES_BEFORE_SUSPICION - u8::from(policy.is_dear)) << u8::from(self.audible);
            return Some(match self.probes {
                _ if self.prompted => (self.probed_at + gap, Step::Probe),
                0 => ((since + timeout).max(self.probed_at + gap), Step::Probe),
                probes if probes >= enough => (self.probed_at + gap, Step::Suspect),
                _ => (self.probed_at + gap, Step::Probe),
            });
        }
        let silence = self.probed_at - since;
        let backed_off = match (self.prompted, policy.eager, policy.is_dear) {
            (true, ..) | (_, true, false) => (silence / 2).min(EAGER_PROBE_GAP),
            (_, false, false) => silence.min(5 * EAGER_PROBE_GAP),
            // Each probe into the void blocks the radio for all its retries.
            (_, true, true) => silence,
            // A neighbour that returns will be heard, and that prompts a probe.
            (_, false, true) => ABANDON_AFTER,
        };
        let probe_at = self.probed_at + backed_off.max(gap);
        // A withdrawal floods a TC, which a slow channel can least afford.
        let withdraw_after = policy.link_timeout.max(if policy.is_dear {
            12 * gap
        } else {
            4 * round_trip.typical()
        });
        let withdraw_after = withdraw_after * (1 + u32::from(self.audible));
        Some(match self.state {
            State::Suspect if silence >= withdraw_after => {
                (self.probed_at + 2 * gap, Step::Withdraw)
            }
            State::Suspect => (probe_at.min(since + withdraw_after), Step::Probe),
            _ if probe_at - since >= ABANDON_AFTER => (since + ABANDON_AFTER, Step::Abandon),
            _ => (probe_at, Step::Probe),
        })
    }
}

/// The wait for an acknowledgement before the first probe, and between probes. A radio gets the
/// time for its retries, but one that limps along must not earn ever more, unless it would
/// report a loss itself. A neighbour that has stalled may do so for twice as long before it is
/// suspect, as TCP adapts to a spurious timeout (RFC 4015 section 3.1).
fn timeouts(now: Instant, round_trip: &RoundTrip, policy: Policy) -> (Duration, Duration) {
    let timeout = round_trip.probe_timeout();
    match policy.is_dear {
        true => {
            let longest = match policy.is_reported {
                true => Duration::MAX,
                false => 2 * round_trip.least() + 4 * RETRY_TIME,
            };
            let timeout = timeout.clamp(RETRY_TIME * 5 / 4, longest) * policy.backoff;
            (timeout, timeout)
        }
        false => (
            timeout,
            (round_trip.typical() * 3 / 2)
                .max(round_trip.stall(now) * 2 / PROBES_BEFORE_SUSPICION.into())
                .max(SHORTEST_PROBE_GAP),
        ),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cable_is_probed_soon_and_a_radio_later_the_more_it_has_backed_off() {
        let mut round_trip = RoundTrip::default();
        (0..60).for_each(|_| round_trip.observe(Duration::from_micros(200)));
        let timeout = |is_dear, backoff| {
            let policy = Policy {
                link_timeout: Duration::from_secs(1),
                eager: false,
                is_dear,
                backoff,
                is_reported: false,
            };
            timeouts(Instant::ZERO, &round_trip, policy).0.as_micros()
        };
        assert_eq!([timeout(false, 1), timeout(false, 8)], [6_200; 2]);
        assert_eq!([timeout(true, 1), timeout(true, 8)], [50_000, 400_000]);
    }
}
