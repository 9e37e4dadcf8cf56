//! A link that can be slowed, spoilt and cut.

use std::time::Duration;

use mpolsr_wire::Instant;

/// A wire drops what would wait longer than this.
const LONGEST_QUEUE: Duration = Duration::from_millis(30);
/// The headers of IPv4 and UDP, and those with Ethernet's.
const IP_AND_UDP: usize = 20 + 8;
const OVERHEAD: usize = 14 + IP_AND_UDP;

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
    /// It silently loses IP packets of more bytes.
    pub mtu: Option<usize>,
    /// It loses broadcasts.
    pub unicast_only: bool,
    /// It loses what is sent to the data port, as a firewall at its end would.
    pub data_port_closed: bool,
    /// Nothing arrives before this, as at a host that gets no CPU.
    pub stalled_until: Instant,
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
        let fits = self.mtu.is_none_or(|mtu| length + IP_AND_UDP <= mtu);
        let arrives = !self.cut && !self.blocked && fits && random.f64() >= self.loss;
        let arrival = || self.busy_until + self.delay + self.jitter.mul_f64(random.f64());
        arrives.then(arrival).map(|at| at.max(self.stalled_until))
    }
}
