//! What is believed of one link's airtime, and when to measure it again.
//!
//! The interval doubles while a link stays as it was, as in Trickle (RFC 6206).

use std::time::Duration;

use mpolsr_wire::{Airtime, Instant};

use super::RETRY_TIME;
use super::sounding::Finding;

/// The bounds of the interval. In the first a walker goes a few metres; the second keeps an idle
/// node with four cables under 50 bytes a second.
pub const SHORTEST_INTERVAL: Duration = Duration::from_secs(2);
const LONGEST_INTERVAL: Duration = Duration::from_secs(1024);
/// Minstrel starts at the lowest rate and tries another for one frame in ten, so a link seems slow
/// until it has carried this many since it was last measured. From the seeded table.
const TRAINING_FRAMES: usize = 50;
/// One sounding of a fading link errs by half or double, so this many come in quick succession.
const FIRST_SOUNDINGS: u8 = 4;
/// The lead in soundings that settles whether a link is a cable, as in Wald's sequential test. A
/// host's delays can hide a quick radio's airtime. If one sounding in ten errs, this leaves about
/// one link in a thousand misjudged.
const DECISIVE_LEAD: i8 = 3;
/// The gain with which the share of lost frames is smoothed, and the share above which it counts:
/// one loss may be a collision, but two close together are not. In the seeded
/// table's mobile layouts it takes a quarter or more off the 95th percentile of delay.
const LOSS_GAIN: f64 = 1.0 / 16.0;
const TOLERATED_LOSS: f64 = 0.1;

#[derive(Clone, Copy, Debug, Default)]
pub struct Estimate {
    measured: Option<Airtime>,
    /// The soundings that found no airtime, less those that found some. A cable has a lead.
    cable_lead: i8,
    /// What delays or silence have suggested since. It counts if it is more.
    guess: Option<Airtime>,
    /// The smoothed share of data frames that were lost since. Its cost counts likewise.
    loss: f64,
    /// What the topology has for the neighbour.
    hint: Option<Airtime>,
    /// Whether the radio's driver has given its rate since the last sounding.
    is_reported: bool,
    /// The smoothed queueing delay of data.
    delay: Duration,
    sounded_at: Option<Instant>,
    soundings: u8,
    interval: Duration,
    /// Datagrams sent since the last sounding.
    exercise: usize,
}

impl Estimate {
    /// What this node has found.
    pub fn own(&self) -> Option<Airtime> {
        self.corrected(self.measured)
    }

    /// That, or else what the neighbour has. A link is no radio if either end has found so.
    #[inline]
    pub fn airtime(&self) -> Option<Airtime> {
        match self.hint {
            Some(Airtime::NEGLIGIBLE) => self.hint,
            _ => self.corrected(self.measured.or(self.hint)),
        }
    }

    #[inline]
    fn corrected(&self, known: Option<Airtime>) -> Option<Airtime> {
        known.max(self.guess).max(self.cost_of_loss())
    }

    /// As in ETT (Draves et al., MobiCom 2004) a loss costs its time: the radio's retries, and as
    /// long again until it is noticed.
    #[inline]
    fn cost_of_loss(&self) -> Option<Airtime> {
        (self.loss > TOLERATED_LOSS).then(|| Airtime::of(RETRY_TIME.mul_f64(2.0 * self.loss)))
    }

    pub fn frame_time(&self) -> Option<Duration> {
        self.airtime()?.frame_time()
    }

    pub fn take_hint(&mut self, airtime: Option<Airtime>) {
        self.hint = airtime;
    }

    #[inline]
    pub fn count_datagrams(&mut self, count: usize) {
        self.exercise = self.exercise.saturating_add(count);
    }

    pub fn is_trained(&self) -> bool {
        self.exercise >= TRAINING_FRAMES
    }

    /// How many intervals have passed since the last sounding.
    pub fn staleness(&self, now: Instant, is_in_use: bool) -> f64 {
        let interval = match self.airtime() {
            // A shaper that is in use has no burst to spare.
            Some(Airtime::NEGLIGIBLE) if is_in_use => return 0.0,
            Some(_) if is_in_use && self.guess.is_some() => SHORTEST_INTERVAL,
            Some(_) if is_in_use => 4 * SHORTEST_INTERVAL,
            _ => self.interval,
        };
        self.sounded_at
            .map_or(f64::INFINITY, |at| (now - at).div_duration_f64(interval))
    }

    /// Takes the queueing delay that data met, and says whether the airtime has changed by it.
    /// Others' turns at the channel are in that delay, so only a part counts, and `room` says how
    /// many times longer frames can take at all.
    #[inline]
    pub fn observe(&mut self, delay: Duration, room: impl FnOnce() -> f64) -> bool {
        let Some(known) = self.measured.or(self.hint).and_then(Airtime::frame_time) else {
            return false;
        };
        self.delay = (3 * self.delay + delay) / 4;
        let room = if self.delay > known { room() } else { 0.0 };
        let time = (self.delay * 2 / 3).min(known.mul_f64(room.min(64.0)));
        let guess = (time > known).then(|| Airtime::of(time));
        std::mem::replace(&mut self.guess, guess) != guess
    }

    /// Takes the fate of so many data frames, and says whether the airtime has changed by it.
    #[inline]
    pub fn count_fate(&mut self, frames: usize, are_lost: bool) -> bool {
        let (before, gain) = (self.cost_of_loss(), (LOSS_GAIN * frames as f64).min(1.0));
        self.loss += gain * (f64::from(u8::from(are_lost)) - self.loss);
        let after = self.cost_of_loss();
        // Traffic will leave the link, so only a sounding can find that it has recovered.
        if after.is_some() {
            self.interval = SHORTEST_INTERVAL;
        }
        before != after
    }

    /// Takes a silence of the radio: retries did not help.
    pub fn take_silence(&mut self) {
        let time = self.frame_time().filter(|_| self.measured.is_some());
        self.guess = Some(Airtime::of(time.map_or(RETRY_TIME / 2, |time| 2 * time)));
    }

    /// The rate without any guess.
    pub fn measured_rate(&self) -> Option<f64> {
        self.measured.or(self.hint)?.rate()
    }

    /// Takes the bits a second that the radio's driver expects.
    pub fn take_rate(&mut self, rate: f64) {
        let bits = 8.0 * Airtime::FRAME_BYTES as f64;
        (self.is_reported, self.cable_lead) = (true, -DECISIVE_LEAD);
        self.take_airtime(Airtime::of(Duration::from_secs_f64(bits / rate.max(1.0))));
    }

    fn take_airtime(&mut self, airtime: Airtime) {
        let known = self.measured.filter(|_| airtime != Airtime::NEGLIGIBLE);
        self.measured = Some(known.map_or(airtime, |known| known.mean(airtime)));
        (self.guess, self.loss) = (None, 0.0);
    }

    /// Counts what a sounding has found, and takes it unless earlier ones outvote it. Says whether
    /// another is needed to tell a cable from a radio.
    fn take_vote(&mut self, airtime: Airtime) -> bool {
        let is_for_cable = airtime == Airtime::NEGLIGIBLE;
        let lead = self.cable_lead + if is_for_cable { 1 } else { -1 };
        self.cable_lead = lead.clamp(-DECISIVE_LEAD, DECISIVE_LEAD);
        if is_for_cable == (lead > 0) {
            self.take_airtime(airtime);
        }
        (is_for_cable || lead > 0) && lead < DECISIVE_LEAD
    }

    /// Ends a sounding of a link that `is_dear` or not.
    pub fn take(&mut self, now: Instant, finding: Finding, is_dear: bool) {
        let (before, mut is_in_doubt) = (self.own(), false);
        match finding {
            // The driver knows better, and a sounding only gives its rate control something to learn from.
            Finding::Airtime(_) if self.is_reported => {}
            Finding::Airtime(airtime) => is_in_doubt = self.take_vote(airtime),
            // The first silence may be ARP's, and one among answers a stall of the radio.
            Finding::Silence if is_dear && self.soundings > 0 => self.take_silence(),
            Finding::Silence | Finding::Noise => {}
        }
        self.soundings = self.soundings.saturating_add(1);
        let has_changed = before
            .zip(self.own())
            .is_some_and(|(before, after)| before.differs_from(after));
        self.interval = match finding {
            _ if self.cable_lead == DECISIVE_LEAD => LONGEST_INTERVAL,
            _ if is_in_doubt => SHORTEST_INTERVAL / 2,
            _ if has_changed => SHORTEST_INTERVAL,
            Finding::Silence if self.soundings > 1 => 4 * self.interval,
            _ if self.soundings < FIRST_SOUNDINGS => SHORTEST_INTERVAL / 2,
            _ => 2 * self.interval,
        }
        .min(LONGEST_INTERVAL);
        (self.sounded_at, self.exercise, self.is_reported) = (Some(now), 0, false);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const CABLE: Airtime = Airtime::NEGLIGIBLE;

    fn radio() -> Airtime {
        Airtime::of(Duration::from_micros(180))
    }

    /// Sounds an idle link whenever that is due in its first minute, with what `find` gives. Says
    /// whether it then counts as a cable, and how often it was sounded.
    fn survey(estimate: &mut Estimate, mut find: impl FnMut() -> Airtime) -> (bool, usize) {
        let mut soundings = 0;
        for tenth in 0..600 {
            let now = Instant::ZERO + Duration::from_millis(100) * tenth;
            if estimate.staleness(now, false) > 1.0 {
                estimate.take(now, Finding::Airtime(find()), true);
                soundings += 1;
            }
        }
        (estimate.airtime() == Some(CABLE), soundings)
    }

    #[test]
    fn soundings_that_err_now_and_then_tell_a_cable_from_a_radio() {
        let mut random = fastrand::Rng::with_seed(1);
        for (truth, error) in [(radio(), CABLE), (CABLE, radio())] {
            let mut find = || if random.u8(..10) == 0 { error } else { truth };
            let misjudged = (0..1000)
                .filter(|_| survey(&mut Estimate::default(), &mut find).0 != (truth == CABLE))
                .count();
            assert!(misjudged < 10, "{truth:?}: {misjudged}");
        }
    }

    #[test]
    fn a_cable_counts_as_one_at_once_and_is_left_alone_when_that_is_settled() {
        let mut estimate = Estimate::default();
        estimate.take(Instant::ZERO, Finding::Airtime(CABLE), false);
        assert_eq!(estimate.airtime(), Some(CABLE));
        assert_eq!(survey(&mut estimate, || CABLE), (true, 2));
    }

    #[test]
    fn a_radio_too_quick_to_sound_stays_one_while_its_driver_gives_rates() {
        let mut estimate = Estimate::default();
        for _ in 0..10 {
            estimate.take_rate(400e6);
            for _ in 0..2 {
                estimate.take(Instant::ZERO, Finding::Airtime(CABLE), true);
                assert!(estimate.frame_time().is_some());
            }
        }
    }

    #[test]
    fn repeated_losses_make_a_link_dear_until_frames_arrive_or_it_is_sounded() {
        let mut estimate = Estimate::default();
        assert!(!estimate.count_fate(1, true));
        assert!(estimate.count_fate(1, true));
        assert!(estimate.frame_time().unwrap() > RETRY_TIME / 5);

        let mut sounded = estimate;
        let found = Airtime::of(Duration::from_millis(1));
        sounded.take(Instant::ZERO, Finding::Airtime(found), true);
        assert_eq!(sounded.airtime(), Some(found));

        assert!(estimate.count_fate(8, false));
        assert_eq!(estimate.airtime(), None);
    }
}
