//! One radio's receiver: it locks on to a preamble and follows the interference to the frame's end.

use mpolsr_scenario::Modulation;
use mpolsr_wire::Instant;

use super::phy::{self, DETECTION};
use crate::space::{DETECTION_RATIO, Signal};

pub(super) struct Receiver {
    noise: f64,
    /// Transmissions on the air here, and the sum of their powers.
    signals: u32,
    power: f64,
    lock: Option<Lock>,
    /// What disturbed the frame last locked on to.
    stretches: Vec<Stretch>,
}

struct Lock {
    sender: usize,
    power: f64,
    modulation: Modulation,
    started: Instant,
    /// The stretches cover the frame up to here.
    judged_until: Instant,
}

/// A part of a frame during which the interference stayed the same.
struct Stretch {
    from: Instant,
    until: Instant,
    sinr: f64,
}

/// A transmission that was followed to its end.
pub(super) struct Reception<'a> {
    modulation: Modulation,
    pub started: Instant,
    stretches: &'a [Stretch],
}

impl Receiver {
    pub fn new(noise: f64) -> Self {
        Self {
            noise,
            signals: 0,
            power: 0.0,
            lock: None,
            stretches: Vec::new(),
        }
    }

    /// A transmission reaches the antenna; says whether we follow it. A radio that is itself
    /// sending cannot `listen`.
    pub fn begin(
        &mut self,
        now: Instant,
        sender: usize,
        signal: &Signal,
        modulation: Modulation,
        listen: bool,
    ) -> bool {
        self.judge(now);
        let others = self.power + self.noise;
        self.signals += 1;
        self.power += signal.power;
        let total = self.power + self.noise;
        self.lock.take_if(|lock| {
            now <= lock.started + DETECTION && lock.power < DETECTION_RATIO * (total - lock.power)
        });
        let locks = listen
            && self.lock.is_none()
            && signal.in_range
            && signal.power >= DETECTION_RATIO * others;
        if locks {
            self.stretches.clear();
            self.lock = Some(Lock {
                sender,
                power: signal.power,
                modulation,
                started: now,
                judged_until: now,
            });
        }
        locks
    }

    /// The transmission is over.
    pub fn end(&mut self, now: Instant, sender: usize, signal: &Signal) -> Option<Reception<'_>> {
        self.judge(now);
        self.signals -= 1;
        // Rounding errors must not pile up into a phantom interferer.
        self.power = if self.signals == 0 {
            0.0
        } else {
            self.power - signal.power
        };
        let lock = self.lock.take_if(|lock| lock.sender == sender)?;
        Some(Reception {
            modulation: lock.modulation,
            started: lock.started,
            stretches: &self.stretches,
        })
    }

    /// The radio turns to sending.
    pub fn abort(&mut self) {
        self.lock = None;
    }

    /// Accounts for the stretch since the interference last changed.
    fn judge(&mut self, now: Instant) {
        let Some(lock) = &mut self.lock else { return };
        let from = std::mem::replace(&mut lock.judged_until, now);
        if self.signals > 1 || self.noise > 0.0 {
            let interference = (self.power - lock.power).max(f64::MIN_POSITIVE);
            self.stretches.push(Stretch {
                from,
                until: now,
                sinr: lock.power / (interference + self.noise),
            });
        }
    }
}

impl Reception<'_> {
    /// `chance`, times the chance that what was sent between two times is intact.
    pub fn survival(&self, chance: f64, from: Instant, until: Instant) -> f64 {
        let (preamble, preamble_rate) = phy::preamble(self.modulation);
        self.stretches.iter().fold(chance, |chance, stretch| {
            let (from, until) = (stretch.from.max(from), stretch.until.min(until));
            if from >= until {
                return chance;
            }
            let body = (self.started + preamble).clamp(from, until);
            chance
                * (phy::survival(preamble_rate, stretch.sinr, body - from)
                    * phy::survival(self.modulation, stretch.sinr, until - body))
        })
    }
}
