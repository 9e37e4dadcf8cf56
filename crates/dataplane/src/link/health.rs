//! Whether a link works, judged from its silence.
//!
//! A few unanswered probes make it suspect. That only moves its traffic, which is harmless if
//! wrong. It is withdrawn from the topology when a probe sent after the link timeout is unanswered
//! too. Each step needs a probe that really left, so a stall of our own proves nothing.

use std::time::Duration;

use mpolsr_wire::Instant;

use super::ack_frequency::is_airtime_scarce;
use super::round_trip::RoundTrip;

/// The unanswered probes that make a link suspect: usually, where airtime is scarce, and while the
/// neighbour is heard. Choices: fewer move traffic sooner, and more often for a chance loss.
const PROBES_BEFORE_SUSPICION: u8 = 3;
const PROBES_ON_SCARCE_AIRTIME: u8 = 2;
const PROBES_WHILE_AUDIBLE: u8 = 5;
/// A link is silent for at least this many of its timeouts before it is withdrawn. A choice: a
/// withdrawal floods a TC, which a congested channel can least afford.
const TIMEOUTS_BEFORE_WITHDRAWAL: u32 = 12;
/// A choice: a quick link is suspect after some 30 ms, and with less a busy host would be too.
const SHORTEST_PROBE_GAP: Duration = Duration::from_millis(8);
/// The gap between probes of a dead link while packets wait for it, and otherwise. Choices between
/// airtime and the time to notice its return.
const EAGER_PROBE_GAP: Duration = Duration::from_millis(100);
const LAZY_PROBE_GAP: Duration = Duration::from_millis(500);
/// After this much silence the link is left to the control plane. A choice: until then one
/// acknowledgement restores it, at the price of probes into the void.
const ABANDON_AFTER: Duration = Duration::from_secs(30);
/// How long a failed link that cannot be probed is avoided. A choice: the control plane needs only
/// the time to take it out of the topology.
const UNPROBED_PAUSE: Duration = Duration::from_millis(500);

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

    /// Whether an answer is so late that it has been asked for again.
    pub fn is_overdue(&self) -> bool {
        self.probes > 0
    }

    /// The next step and its time, if an answer is owed.
    pub fn next(
        &self,
        round_trip: &RoundTrip,
        least_timeout: Duration,
        policy: Policy,
    ) -> Option<(Instant, Step)> {
        let since = self.silent_since?;
        if self.unprobed {
            return Some((since + UNPROBED_PAUSE, Step::Abandon));
        }
        let gap = (round_trip.typical() * 3 / 2)
            .max(SHORTEST_PROBE_GAP)
            .max(least_timeout);
        let scarce = is_airtime_scarce(least_timeout);
        if self.state == State::Up {
            let enough = match (self.audible, scarce) {
                (true, _) => PROBES_WHILE_AUDIBLE,
                (false, true) => PROBES_ON_SCARCE_AIRTIME,
                (false, false) => PROBES_BEFORE_SUSPICION,
            };
            let overdue = since + round_trip.probe_timeout().max(least_timeout);
            return Some(match self.probes {
                _ if self.prompted => (self.probed_at + gap, Step::Probe),
                0 => (overdue.max(self.probed_at + gap), Step::Probe),
                probes if probes >= enough => (self.probed_at + gap, Step::Suspect),
                _ => (self.probed_at + gap, Step::Probe),
            });
        }
        let silence = self.probed_at - since;
        let backed_off = match (self.prompted, policy.eager, scarce) {
            (true, ..) | (_, true, false) => (silence / 2).min(EAGER_PROBE_GAP),
            (_, false, false) => silence.min(LAZY_PROBE_GAP),
            (_, true, true) => (silence / 2).min(LAZY_PROBE_GAP),
            // A neighbour that returns will be heard, and that prompts a probe.
            (_, false, true) => ABANDON_AFTER,
        };
        let probe_at = self.probed_at + backed_off.max(gap);
        let withdraw_after = policy
            .link_timeout
            .max(4 * round_trip.typical())
            .max(TIMEOUTS_BEFORE_WITHDRAWAL * least_timeout);
        let withdraw_after = if self.audible {
            2 * withdraw_after
        } else {
            withdraw_after
        };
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
