//! The limit on link-local multicast, whose senders take the mesh for one cable.

use std::time::Duration;

use mpolsr_wire::Instant;

/// For how long a rate may be spent ahead. An mDNS host that starts probes for its names and announces
/// them within about this time (RFC 6762 section 8).
const BURST: Duration = Duration::from_secs(8);

/// A token bucket of bytes.
#[derive(Debug, Default)]
pub struct Allowance {
    /// When all that was allowed so far is paid for.
    paid_until: Instant,
}

impl Allowance {
    /// Says whether `bytes` more may go at a `rate` in bytes a second, and counts them if so.
    pub fn take(&mut self, now: Instant, bytes: usize, rate: usize) -> bool {
        let allowed = self.paid_until - now <= BURST;
        if allowed {
            let cost = Duration::from_secs_f64(bytes as f64 / rate.max(1) as f64);
            self.paid_until = self.paid_until.max(now) + cost;
        }
        allowed
    }
}
