//! When a station may send (IEEE 802.11-2016, 10.3.4).
//!
//! No event marks a slot. The counter is brought up to date when the medium turns busy, and the
//! time of access follows from it.

use std::time::Duration;

use fastrand::Rng;
use mpolsr_scenario::Standard;
use mpolsr_wire::Instant;

use super::phy::{self, CW_MAX, DETECTION, SLOT};

pub(super) struct Backoff {
    difs: Duration,
    least_window: u32,
    window: u32,
    slots: u32,
    /// The medium, real or virtual, is busy until then; slots count from a DIFS later.
    busy_until: Instant,
}

impl Backoff {
    pub fn new(standard: Standard) -> Self {
        let (difs, least_window) = phy::contention(standard);
        Self {
            difs,
            least_window,
            window: least_window,
            slots: 0,
            busy_until: Instant::ZERO,
        }
    }

    /// When the counter reaches zero if the medium stays idle.
    pub fn expiry(&self) -> Instant {
        self.busy_until + (self.difs + SLOT * self.slots)
    }

    /// Whether a transmission that starts `now` comes too late to hold this station back.
    pub fn is_committed(&self, now: Instant) -> bool {
        self.expiry() <= now + DETECTION
    }

    /// Freezes the counter from `now` to `until`.
    pub fn defer(&mut self, now: Instant, until: Instant) {
        if self.slots > 0 {
            let idle = (now + DETECTION) - (self.busy_until + self.difs);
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
            self.least_window
        };
        self.slots = rng.u32(..=self.window);
        self.busy_until = self.busy_until.max(now);
    }
}
