//! Tells a restart from two nodes that share an address.

use std::time::Duration;

use mpolsr_wire::Instant;

/// How long after a restart the messages of the earlier run may still be under way. Chosen.
pub(super) const ECHO_TIME: Duration = Duration::from_secs(3);
/// How long a sign of a twin counts: some rounds of TCs from each.
const DOUBT_TIME: Duration = Duration::from_secs(20);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Sighting {
    Same,
    Restart,
    /// A run that had ended is still sending.
    Twin,
}

/// The last two boot numbers seen from one address.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Boots {
    current: Option<u16>,
    former: Option<u16>,
    restarted_at: Instant,
    twin_until: Instant,
}

impl Boots {
    /// Whether two nodes have the address. A keyed node hears only one `neighbor` of an address, so to
    /// it a twin looks like a restart.
    pub fn may_be_two(&self, now: Instant, neighbor: bool) -> bool {
        let has_restarted = self.former.is_some() && now - self.restarted_at < DOUBT_TIME;
        now < self.twin_until || neighbor && has_restarted
    }

    pub fn see(&mut self, now: Instant, boot: u16) -> Sighting {
        if self.former == Some(boot) {
            return if now - self.restarted_at > ECHO_TIME {
                self.twin_until = now + DOUBT_TIME;
                Sighting::Twin
            } else {
                Sighting::Same
            };
        }
        match self.current.replace(boot) {
            Some(current) if current != boot => {
                (self.former, self.restarted_at) = (Some(current), now);
                Sighting::Restart
            }
            _ => Sighting::Same,
        }
    }
}
