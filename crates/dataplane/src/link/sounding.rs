//! One measurement of a link's airtime: a few small probes, and then trains of large ones.
//!
//! A train arrives later than a small probe by the time that its frames take, whatever the link's
//! delay. That is pathchar's method (Jacobson, 1997). Unlike a packet pair it survives A-MPDU, and
//! any neighbour that acknowledges probes takes part.

use std::time::Duration;

use mpolsr_wire::{Airtime, Instant};

use super::{NEAR, RETRY_TIME};
use crate::congestion::Delay;

/// With the session layer's bytes it fits the smallest MTU of IPv6.
pub const LARGE_PROBE: usize = 1200;
/// As many as stay within a traffic shaper's burst of 16 KiB, since its rate is no airtime.
pub const LONGEST_TRAIN: usize = 10;
/// A host's own delays vary by this much, so a train that takes less takes no time to speak of. It
/// is what the longest takes at 160 Mbit/s, and about what a small frame takes on a radio.
const RESOLUTION: Duration = Duration::from_micros(600);
/// The pause after each probe or train. Rate control learns little from frames that leave together.
const GAP: Duration = Duration::from_millis(5);
/// The most that training may take, and half of that for the trains. From the seeded table: longer
/// soundings disturb each other more than they gain.
const MOST_AIRTIME: Duration = Duration::from_millis(160);

/// What a sounding has found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Finding {
    Airtime(Airtime),
    /// Probes are lost.
    Silence,
    /// They meet a queue or jitter, which says nothing about the link.
    Noise,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    Wait,
    /// A small probe that wants no answer of its own.
    Exercise,
    /// A train of so many large probes, or with 0 a small one.
    Send(usize),
    End(Finding),
}

#[derive(Debug, Default)]
pub struct Sounding {
    /// The number of the last probe that is under way, and the length of its train.
    awaited: Option<(u32, usize)>,
    deadline: Instant,
    /// One-way delays.
    small: Vec<Delay>,
    trains: Vec<(Delay, usize)>,
    least_trip: Option<Duration>,
    is_training: bool,
    is_crowded: bool,
    /// Probes sent for exercise since the last answer.
    unanswered: usize,
    losses: u8,
    spent: Duration,
}

impl Sounding {
    pub fn new(start: Instant) -> Self {
        Self {
            deadline: start,
            ..Self::default()
        }
    }

    pub fn deadline(&self) -> Instant {
        self.deadline
    }

    /// About this much airtime has gone into it.
    pub fn spent(&self) -> Duration {
        self.spent
    }

    pub fn awaited(&self) -> Option<(u32, usize)> {
        self.awaited
    }

    pub fn sent(&mut self, sequence: u32, train: usize, overdue_at: Instant) {
        (self.awaited, self.deadline) = (Some((sequence, train)), overdue_at);
    }

    /// Takes the answer to the awaited probe. One that a later frame shares has no `delay`.
    pub fn answered(&mut self, now: Instant, delay: Option<Delay>, round_trip: Duration) {
        self.deadline = now + GAP;
        self.least_trip = Some(round_trip.min(self.least_trip.unwrap_or(round_trip)));
        self.spent += round_trip + RESOLUTION * std::mem::take(&mut self.unanswered) as u32;
        match (self.awaited.take(), delay) {
            _ if self.is_training => {}
            (Some((_, 0)), Some(delay)) => self.small.push(delay),
            (Some((_, train)), Some(delay)) => self.trains.push((delay, train)),
            // Data keeps getting in the way, and must not prolong this for ever.
            _ => self.is_crowded = self.spent > MOST_AIRTIME,
        }
    }

    /// What to do now, on a link whose rate control `is_trained` or not, and on which a frame was
    /// `known` to take so long.
    pub fn step(&mut self, now: Instant, is_trained: bool, known: Option<Duration>) -> Step {
        if now < self.deadline {
            return Step::Wait;
        }
        if self.awaited.take().is_some() {
            self.losses += 1;
            self.spent += RETRY_TIME;
        }
        // A radio has tried each of them several times.
        if self.losses > 2 {
            return Step::End(Finding::Silence);
        }
        let is_trained = is_trained || self.spent > MOST_AIRTIME;
        self.is_training &= !is_trained;
        if self.is_training && self.unanswered < LONGEST_TRAIN {
            (self.unanswered, self.deadline) = (self.unanswered + 1, now + GAP);
            return Step::Exercise;
        }
        if self.is_training || self.small.len() < 5 && !self.is_crowded {
            return Step::Send(0);
        }
        // A poor radio link delays small probes too, but by less than a large one takes.
        let is_near = self.least_trip.is_some_and(|trip| trip < NEAR);
        let explained = Some(known.unwrap_or(GAP)).filter(|_| is_near);
        if self.is_crowded || self.noise() > explained.unwrap_or_default().max(RESOLUTION) {
            return Step::End(Finding::Noise);
        }
        match self.probe_time() {
            None => Step::Send(1),
            Some(time) if time > RESOLUTION && !is_trained => {
                (self.small, self.trains, self.is_training) = (Vec::new(), Vec::new(), true);
                Step::Exercise
            }
            Some(time) => self.next_train(time),
        }
    }

    /// Goes on or ends, now that a large probe seems to take `time`.
    fn next_train(&self, time: Duration) -> Step {
        let (noise, base) = (self.noise(), self.base());
        let longest = || self.trains.iter().filter(|it| it.1 == LONGEST_TRAIN);
        let instant = longest().filter(|(delay, _)| delay.beyond(base) + noise < RESOLUTION);
        // A host's delays can hide a train's time too, so half of them have to agree.
        if 2 * instant.count() >= longest().count().max(1) {
            return Step::End(Finding::Airtime(Airtime::NEGLIGIBLE));
        }
        // No train holds other traffic up for much longer than the pause after it.
        let fitting = ((1.5 * GAP.div_duration_f64(time)) as usize).clamp(1, LONGEST_TRAIN);
        let is_enough =
            self.frames() >= 4 * LONGEST_TRAIN || time * self.frames() as u32 > MOST_AIRTIME / 2;
        if !is_enough || self.trains.len() < 3 {
            Step::Send(fitting)
        } else if time * (fitting as u32) < 2 * noise {
            Step::End(Finding::Noise)
        } else {
            let scale = Airtime::FRAME_BYTES as f64 / LARGE_PROBE as f64;
            Step::End(Finding::Airtime(Airtime::of(time.mul_f64(scale))))
        }
    }

    fn base(&self) -> Delay {
        let least = self.small.iter().copied().reduce(Delay::min);
        least.unwrap_or(Delay(0))
    }

    /// By how much the usual small probe is later than the quickest.
    fn noise(&self) -> Duration {
        let base = self.base();
        let mut delays: Vec<_> = self.small.iter().map(|delay| delay.beyond(base)).collect();
        delays.sort_unstable();
        delays[delays.len() / 2]
    }

    fn frames(&self) -> usize {
        self.trains.iter().map(|&(_, train)| train).sum()
    }

    /// What a large probe takes. Retries make most of a poor link's time, so it is the mean.
    fn probe_time(&self) -> Option<Duration> {
        let base = self.base();
        let times = self.trains.iter().map(|&(delay, _)| delay.beyond(base));
        times.sum::<Duration>().checked_div(self.frames() as u32)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Runs a sounding over a link on which a train of so many probes, as the nth thing sent, is so
    /// many microseconds late. Gives the finding and the large probes sent.
    fn sound(late: impl Fn(usize, usize) -> Option<u32>) -> (Finding, usize) {
        let (mut sounding, mut large) = (Sounding::new(Instant::ZERO), 0);
        for nth in 0..1000 {
            let now = sounding.deadline();
            match sounding.step(now, nth > 50, None) {
                Step::End(finding) => return (finding, large),
                Step::Send(train) => {
                    large += train;
                    sounding.sent(0, train, now + RETRY_TIME);
                    if let Some(micros) = late(train, nth) {
                        let trip = Duration::from_micros(micros.into());
                        sounding.answered(now + trip, Some(Delay(4_000_000 + micros)), trip);
                    }
                }
                Step::Wait | Step::Exercise => {}
            }
        }
        panic!("it never ends");
    }

    fn rate(finding: Finding) -> f64 {
        match finding {
            Finding::Airtime(airtime) => airtime.rate().unwrap(),
            other => panic!("{other:?}"),
        }
    }

    #[test]
    fn a_links_rate_is_found_whatever_its_delay() {
        for (mbit, delay) in [(1, 100), (6, 100), (54, 100), (54, 100_000), (100, 20_000)] {
            let (finding, _) = sound(|train, _| Some(delay + train as u32 * 9600 / mbit));
            let error = rate(finding) / f64::from(mbit * 1_000_000);
            assert!((0.94..1.06).contains(&error), "{mbit}, {delay}: {error}");
        }
    }

    #[test]
    fn a_radio_is_judged_by_the_rate_that_it_reaches_with_training() {
        let (finding, _) =
            sound(|train, nth| Some(train as u32 * if nth < 40 { 9600 } else { 400 }));
        assert!(rate(finding) > 20e6);
    }

    #[test]
    fn a_cable_takes_one_train_and_a_hiccup_one_more() {
        let cable = |hiccup_at| {
            sound(|train, nth| Some(50 + 10 * train as u32 + 3000 * u32::from(nth == hiccup_at)))
        };
        assert_eq!(cable(0), (Finding::Airtime(Airtime::NEGLIGIBLE), 11));
        assert_eq!(cable(6), (Finding::Airtime(Airtime::NEGLIGIBLE), 21));
    }

    #[test]
    fn one_train_that_seems_instant_among_slow_ones_makes_no_cable() {
        let (finding, _) = sound(|train, nth| Some(train as u32 * if nth == 8 { 10 } else { 150 }));
        assert!((60e6..90e6).contains(&rate(finding)));
    }

    #[test]
    fn jitter_and_loss_give_no_rate() {
        assert_eq!(
            sound(|_, nth| Some(nth as u32 * 7919 % 20_000)),
            (Finding::Noise, 0)
        );
        assert_eq!(
            sound(|train, _| (train == 0).then_some(100)).0,
            Finding::Silence
        );
    }
}
