//! When a station may send (IEEE 802.11-2016, 10.3.4).
//!
//! No event marks a slot. The counter is brought up to date when the medium turns busy, and the
//! time of access follows from it.

use fastrand::Rng;
use mpolsr_wire::Instant;

use super::phy::{CW_MAX, CW_MIN, DETECTION, DIFS, SLOT};

pub(super) struct Backoff {
    window: u32,
    slots: u32,
    /// The medium, real or virtual, is busy until then; slots count from a DIFS later.
    busy_until: Instant,
}

impl Backoff {
    pub fn new() -> Self {
        Self {
            window: CW_MIN,
            slots: 0,
            busy_until: Instant::ZERO,
        }
    }

    /// When the counter reaches zero if the medium stays idle.
    pub fn expiry(&self) -> Instant {
        self.busy_until + (DIFS + SLOT * self.slots)
    }

    /// Whether a transmission that starts `now` comes too late to hold this station back.
    pub fn is_committed(&self, now: Instant) -> bool {
        self.expiry() <= now + DETECTION
    }

    /// Freezes the counter from `now` to `until`.
    pub fn defer(&mut self, now: Instant, until: Instant) {
        if self.slots > 0 {
            let idle = (now + DETECTION) - (self.busy_until + DIFS);
            let counted = idle.as_nanos() as u64 / SLOT.as_nanos() as u64;
            self.slots = u64::from(self.slots).saturating_sub(counted) as u32;
        }
        self.busy_until = self.busy_until.max(until);
    }

    /// A frame enters an empty queue: it goes after a DIFS, unless the medium is busy.
    pub fn wake(&mut self, now: Instant, rng: &mut Rng) {
        if now < self.busy_until {
            if self.slots == 0 {
                self.slots = rng.u32(..=self.window);
            }
        } else if self.slots == 0 || self.expiry() <= now {
            self.slots = 0;
            self.busy_until = now;
        }
    }

    /// Every attempt is followed by a backoff: from a doubled window if the frame is to go again.
    pub fn restart(&mut self, now: Instant, retry: bool, rng: &mut Rng) {
        self.window = if retry {
            (self.window * 2 + 1).min(CW_MAX)
        } else {
            CW_MIN
        };
        self.slots = rng.u32(..=self.window);
        self.busy_until = self.busy_until.max(now);
    }
}
