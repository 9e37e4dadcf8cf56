//! Tells a restart from two nodes that share an address.

use std::time::Duration;

use mpolsr_wire::Instant;

/// How long after a restart the messages of the earlier run may still be under way. Chosen.
pub(super) const ECHO_TIME: Duration = Duration::from_secs(3);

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
}

impl Boots {
    pub fn see(&mut self, now: Instant, boot: u16) -> Sighting {
        if self.former == Some(boot) {
            return if now - self.restarted_at > ECHO_TIME {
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
