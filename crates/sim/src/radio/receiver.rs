//! One radio's receiver: it locks on to a preamble and follows the interference to the frame's end.

use mpolsr_scenario::Modulation;
use mpolsr_wire::Instant;

use super::phy::{self, DETECTION, DETECTION_RATIO, PREAMBLE};
use crate::space::Signal;

#[derive(Default)]
pub(super) struct Receiver {
    /// Transmissions on the air here, and the sum of their powers.
    signals: u32,
    power: f64,
    lock: Option<Lock>,
}

struct Lock {
    sender: usize,
    power: f64,
    modulation: Modulation,
    started: Instant,
    /// `survival` covers the frame up to here.
    judged_until: Instant,
    survival: f64,
}

impl Receiver {
    /// A transmission reaches the antenna. A radio that is itself sending cannot `listen`.
    pub fn begin(
        &mut self,
        now: Instant,
        sender: usize,
        signal: &Signal,
        modulation: Modulation,
        listen: bool,
    ) {
        self.judge(now);
        let others = self.power;
        self.signals += 1;
        self.power += signal.power;
        let total = self.power;
        self.lock.take_if(|lock| {
            now <= lock.started + DETECTION && lock.power < DETECTION_RATIO * (total - lock.power)
        });
        if listen
            && self.lock.is_none()
            && signal.in_range
            && signal.power >= DETECTION_RATIO * others
        {
            self.lock = Some(Lock {
                sender,
                power: signal.power,
                modulation,
                started: now,
                judged_until: now,
                survival: 1.0 - signal.loss,
            });
        }
    }

    /// The transmission is over. If we followed it: the chance that it is intact.
    pub fn end(&mut self, now: Instant, sender: usize, signal: &Signal) -> Option<f64> {
        self.judge(now);
        self.signals -= 1;
        // Rounding errors must not pile up into a phantom interferer.
        self.power = if self.signals == 0 {
            0.0
        } else {
            self.power - signal.power
        };
        self.lock
            .take_if(|lock| lock.sender == sender)
            .map(|lock| lock.survival)
    }

    /// The radio turns to sending.
    pub fn abort(&mut self) {
        self.lock = None;
    }

    /// Accounts for the stretch since the interference last changed.
    fn judge(&mut self, now: Instant) {
        let Some(lock) = &mut self.lock else { return };
        let since = std::mem::replace(&mut lock.judged_until, now);
        if self.signals > 1 {
            let sir = lock.power / (self.power - lock.power).max(f64::MIN_POSITIVE);
            let payload = (lock.started + PREAMBLE).clamp(since, now);
            lock.survival *= phy::survival(Modulation::Dbpsk1, sir, payload - since)
                * phy::survival(lock.modulation, sir, now - payload);
        }
    }
}
