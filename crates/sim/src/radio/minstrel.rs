//! Minstrel, the rate control of Linux's mac80211, for one neighbour.
//!
//! It keeps each rate's chance of success, and gives every frame a chain of four rates: the two
//! with the best throughput, the most reliable, and the slowest. One frame in ten tries another.

use std::time::Duration;

use fastrand::Rng;
use mpolsr_scenario::{Modulation, Standard};
use mpolsr_wire::Instant;

use super::phy::{self, ACK_BYTES, CW_MAX, SIFS, SLOT};

// Minstrel's own parameters, which Linux and ns-3 share.
const UPDATE_INTERVAL: Duration = Duration::from_millis(100);
/// The weight of the past in each update.
const EWMA: f64 = 0.75;
const LOOK_AROUND: u32 = 10;
/// A rate gets as many tries as there are retries that fit in this time, and at least one.
const SEGMENT: Duration = Duration::from_millis(6);
const TYPICAL_BYTES: usize = 1200;
/// A rate that nearly always or nearly never works gets only two tries.
const UNCERTAIN: std::ops::RangeInclusive<f64> = 0.1..=0.95;
/// A slower rate is tried first only when it has gone unused for so many updates.
const STALE_UPDATES: u32 = 20;

pub(super) struct Minstrel {
    rates: Vec<Rate>,
    /// Indices: the best throughput, the next best, and the best chance.
    ranking: [usize; 3],
    /// The current frame's rates and the tries of each.
    chain: [(usize, u32); 4],
    is_sampling: bool,
    frames: u32,
    next_update: Instant,
}

struct Rate {
    modulation: Modulation,
    airtime: Duration,
    most_tries: u32,
    tried: u32,
    delivered: u32,
    /// Unknown until it has worked once.
    chance: Option<f64>,
    unused_updates: u32,
}

impl Rate {
    fn new(modulation: Modulation, least_window: u32) -> Self {
        let airtime = phy::airtime(TYPICAL_BYTES, modulation);
        let exchange = airtime + SIFS + phy::airtime(ACK_BYTES, modulation);
        let mut total = exchange;
        let retries = (1..10).take_while(|retry| {
            total += exchange + SLOT * ((least_window + 1) << retry).min(CW_MAX) / 2;
            total <= SEGMENT
        });
        Self {
            modulation,
            airtime,
            most_tries: retries.count().max(1) as u32,
            tried: 0,
            delivered: 0,
            chance: None,
            unused_updates: 0,
        }
    }

    fn throughput(&self) -> f64 {
        self.chance.unwrap_or(0.0) / self.airtime.as_secs_f64()
    }

    fn tries(&self) -> u32 {
        match self
            .chance
            .is_some_and(|chance| UNCERTAIN.contains(&chance))
        {
            true => self.most_tries,
            false => self.most_tries.min(2),
        }
    }

    fn update(&mut self) {
        self.unused_updates += 1;
        if self.tried > 0 {
            let share = f64::from(self.delivered) / f64::from(self.tried);
            let smoothed = self.chance.map(|old| EWMA * old + (1.0 - EWMA) * share);
            self.chance = smoothed.or((share > 0.0).then_some(share));
            (self.tried, self.delivered, self.unused_updates) = (0, 0, 0);
        }
    }
}

impl Minstrel {
    pub fn new(standard: Standard) -> Self {
        // An 802.11g station also has the rates of b, which reach further.
        let older = (standard == Standard::G).then(|| Standard::B.own_rates());
        let rates = older.into_iter().flatten().chain(standard.own_rates());
        let (_, least_window) = phy::contention(standard);
        Self {
            rates: rates.map(|&rate| Rate::new(rate, least_window)).collect(),
            ranking: [0; 3],
            chain: [(0, 1); 4],
            is_sampling: false,
            frames: 0,
            next_update: Instant::ZERO,
        }
    }

    /// Makes the chain for a new frame.
    pub fn begin(&mut self, now: Instant, rng: &mut Rng) {
        if now >= self.next_update {
            self.next_update = now + UPDATE_INTERVAL;
            self.rank();
        }
        let [best, second, surest] = self.ranking;
        let mut order = [best, second, surest, 0];
        self.frames += 1;
        self.is_sampling = false;
        if self.frames.is_multiple_of(LOOK_AROUND) {
            let sample = rng.usize(..self.rates.len());
            let rate = &self.rates[sample];
            self.is_sampling = sample != best
                && (rate.airtime < self.rates[best].airtime
                    || rate.unused_updates >= STALE_UPDATES);
            order[..2].copy_from_slice(&if self.is_sampling {
                [sample, best]
            } else {
                [best, sample]
            });
        }
        self.chain = order.map(|index| (index, self.rates[index].tries()));
    }

    /// The rate for a frame that has gone unanswered so many times.
    pub fn rate(&self, mut failures: u32) -> Modulation {
        let mut stages = self.chain.iter().skip_while(|(_, tries)| {
            failures
                .checked_sub(*tries)
                .inspect(|left| failures = *left)
                .is_some()
        });
        self.rates[stages.next().map_or(0, |(index, _)| *index)].modulation
    }

    /// Whether that try is a sample, which risks only one frame.
    pub fn is_sample(&self, failures: u32) -> bool {
        self.is_sampling && failures < self.chain[0].1
    }

    /// The tries of the whole chain.
    pub fn attempts(&self) -> u32 {
        self.chain.iter().map(|(_, tries)| tries).sum()
    }

    pub fn record(&mut self, modulation: Modulation, tried: u32, delivered: u32) {
        if let Some(rate) = self
            .rates
            .iter_mut()
            .find(|rate| rate.modulation == modulation)
        {
            rate.tried += tried;
            rate.delivered += delivered;
        }
    }

    fn rank(&mut self) {
        self.rates.iter_mut().for_each(Rate::update);
        let best = self.most(None, Rate::throughput);
        // Among the rates that nearly always work, the fastest is as good as any.
        let surest = self.most(None, |rate| match rate.chance.unwrap_or(0.0) {
            chance if chance > *UNCERTAIN.end() => 1.0 + rate.throughput(),
            chance => chance,
        });
        self.ranking = [best, self.most(Some(best), Rate::throughput), surest];
    }

    /// Of equals, the slowest.
    fn most(&self, except: Option<usize>, merit: impl Fn(&Rate) -> f64) -> usize {
        let others = (0..self.rates.len())
            .rev()
            .filter(|&index| Some(index) != except);
        others
            .max_by(|&a, &b| merit(&self.rates[a]).total_cmp(&merit(&self.rates[b])))
            .unwrap_or(0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The first rate of a chain after two seconds in which rates up to `kbit` work.
    fn settle(minstrel: &mut Minstrel, start: u64, kbit: u64) -> Modulation {
        let mut rng = Rng::with_seed(start);
        for millis in start..start + 2000 {
            minstrel.begin(Instant::ZERO + Duration::from_millis(millis), &mut rng);
            let arrived = (0..minstrel.attempts()).any(|failures| {
                let rate = minstrel.rate(failures);
                let works = rate.kbit_per_second() <= kbit;
                minstrel.record(rate, 1, works.into());
                works
            });
            assert!(arrived, "every chain ends at the slowest rate");
        }
        minstrel.rates[minstrel.ranking[0]].modulation
    }

    #[test]
    fn it_follows_the_fastest_rate_that_works_up_and_down() {
        let mut minstrel = Minstrel::new(Standard::G);
        assert_eq!(settle(&mut minstrel, 0, 36_000), Modulation::Ofdm36);
        assert_eq!(settle(&mut minstrel, 2000, 12_000), Modulation::Ofdm12);
        assert_eq!(settle(&mut minstrel, 4000, 54_000), Modulation::Ofdm54);
    }
}
