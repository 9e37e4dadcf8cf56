//! CoDel (RFC 8289): tells from the time that packets wait whether a queue is standing.

use std::time::Duration;

use mpolsr_wire::Instant;

/// RFC 8289 section 4.2.
const INTERVAL: Duration = Duration::from_millis(100);
/// Not in the RFC, whose drop rate rises too slowly for a sender that ignores it. A choice: so many
/// intervals bound the wait behind such a sender, and fewer would cut into TCP's bursts.
const LONGEST_WAIT: u32 = 4;

/// A wait above the `target` for an `interval` is congestion.
#[derive(Clone, Copy, Debug)]
pub struct CodelParameters {
    pub target: Duration,
    interval: Duration,
}

impl CodelParameters {
    /// The interval is at least the `round_trip`, since a sender cannot react sooner.
    #[inline]
    pub fn new(target: Duration, round_trip: Duration) -> Self {
        let interval = INTERVAL.max(round_trip);
        Self { target, interval }
    }
}

/// What to do with a packet that leaves the queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Send,
    /// Mark it, or drop it if it cannot be marked.
    Congested,
    Drop,
}

#[derive(Debug, Default)]
pub struct Codel {
    /// When the next signal is due, while the wait is above the target.
    signal_at: Option<Instant>,
    signalling: bool,
    count: u32,
    last_signal: Instant,
}

impl Codel {
    /// Judges a packet that `waited`. `excessive` says whether that is above the target.
    #[inline]
    pub fn judge(
        &mut self,
        now: Instant,
        waited: Duration,
        excessive: bool,
        CodelParameters { interval, .. }: CodelParameters,
    ) -> Verdict {
        if !excessive {
            self.signal_at = None;
            self.signalling = false;
            return Verdict::Send;
        }
        let due = *self.signal_at.get_or_insert(now + interval);
        if self.signalling && waited > LONGEST_WAIT * interval {
            return Verdict::Drop;
        }
        if now < due {
            return Verdict::Send;
        }
        self.count = match self.signalling {
            true => self.count.saturating_add(1),
            // The rate that controlled the queue a moment ago is a good start (section 5.5).
            false if now - self.last_signal < 16 * interval => self.count.saturating_sub(2).max(1),
            false => 1,
        };
        let from = if self.signalling { due } else { now };
        self.signal_at = Some(from + interval.div_f64(f64::from(self.count).sqrt()));
        self.signalling = true;
        self.last_signal = now;
        Verdict::Congested
    }
}
