//! A link that can be slowed, spoilt and cut.

use std::time::Duration;

use mpolsr_wire::Instant;

/// A wire drops what would wait longer than this.
const LONGEST_QUEUE: Duration = Duration::from_millis(30);
/// The headers of Ethernet, IPv4 and UDP.
const OVERHEAD: usize = 14 + 20 + 8;

/// One direction of a link.
#[derive(Clone, Copy, Debug, Default)]
pub struct Wire {
    /// The least time across.
    pub delay: Duration,
    /// The most that is added to it at random.
    pub jitter: Duration,
    /// The share that is lost.
    pub loss: f64,
    /// Bits a second; unlimited if absent.
    pub rate: Option<f64>,
    /// It loses everything, silently.
    pub cut: bool,
    /// Sending on it fails at once, as under a firewall's OUTPUT rule.
    pub blocked: bool,
    /// Datagrams and IP packets sent on it.
    pub carried: u64,
    busy_until: Instant,
}

impl Wire {
    pub(crate) fn with_delay(delay: Duration) -> Self {
        Self {
            delay,
            ..Self::default()
        }
    }

    /// When `length` bytes that are sent now arrive, if they do.
    pub(crate) fn carry(
        &mut self,
        now: Instant,
        length: usize,
        random: &mut fastrand::Rng,
    ) -> Option<Instant> {
        if self.busy_until - now > LONGEST_QUEUE {
            return None;
        }
        let airtime = self
            .rate
            .map_or(0.0, |rate| (length + OVERHEAD) as f64 * 8.0 / rate);
        self.busy_until = self.busy_until.max(now) + Duration::from_secs_f64(airtime);
        self.carried += 1;
        let arrives = !self.cut && !self.blocked && random.f64() >= self.loss;
        arrives.then(|| self.busy_until + self.delay + self.jitter.mul_f64(random.f64()))
    }
}
