//! CoDel (RFC 8289): tells from the time that packets wait whether a queue is standing.

use std::time::Duration;

use mpolsr_wire::Instant;

/// RFC 8289 section 4.2.
const INTERVAL: Duration = Duration::from_millis(100);
/// Not in the RFC, whose drop rate rises too slowly for a sender that ignores it. A choice: it
/// bounds the wait behind such a sender, and a shorter one would cut into TCP's bursts.
const LONGEST_WAIT: Duration = Duration::from_millis(400);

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
    pub fn judge(&mut self, now: Instant, waited: Duration, excessive: bool) -> Verdict {
        if !excessive {
            self.signal_at = None;
            self.signalling = false;
            return Verdict::Send;
        }
        let due = *self.signal_at.get_or_insert(now + INTERVAL);
        if self.signalling && waited > LONGEST_WAIT {
            return Verdict::Drop;
        }
        if now < due {
            return Verdict::Send;
        }
        self.count = match self.signalling {
            true => self.count.saturating_add(1),
            // The rate that controlled the queue a moment ago is a good start (section 5.5).
            false if now - self.last_signal < 16 * INTERVAL => self.count.saturating_sub(2).max(1),
            false => 1,
        };
        let from = if self.signalling { due } else { now };
        self.signal_at = Some(from + INTERVAL.div_f64(f64::from(self.count).sqrt()));
        self.signalling = true;
        self.last_signal = now;
        Verdict::Congested
    }
}
