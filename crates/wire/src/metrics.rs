//! What one end of a link says of it, besides the loss that OLSR carries.

use std::time::Duration;

use crate::Airtime;

/// A link as its near end has found it. Several links to one neighbour count as one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LinkMetrics {
    /// Absent while it is not measured.
    pub airtime: Option<Airtime>,
    /// Its round trip.
    pub delay: LinkDelay,
    /// Nothing sent to the neighbour's port 6698 is answered, so only plain IP crosses.
    pub is_closed: bool,
    /// A bit for each of the node's radios that reaches the neighbour; 0 on a node with one.
    pub radios: u8,
}

/// A link's round trip without queues, in the steps in which it is flooded.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct LinkDelay(u8);

impl LinkDelay {
    /// Part of the wire format. One radio hop is quicker than this, and so has no delay.
    const STEP: Duration = Duration::from_millis(10);
    const LONGEST: u8 = 0x7f;

    /// That of a link whose least round trip is `time`.
    pub fn of(time: Duration) -> Self {
        Self((time.div_duration_f64(Self::STEP) as u8).min(Self::LONGEST))
    }

    /// The round trip, rounded down.
    pub fn round_trip(self) -> Duration {
        Self::STEP * self.0.into()
    }

    /// Whether they differ by more than one link does that lies between two steps.
    pub fn differs_from(self, other: Self) -> bool {
        self.0.abs_diff(other.0) > 1 + self.0.min(other.0) / 4
    }
}

impl LinkMetrics {
    const CLOSED: u8 = 0x80;

    /// All but the airtime.
    pub(crate) fn details(&self) -> [u8; 2] {
        let closed = u8::from(self.is_closed) * Self::CLOSED;
        [closed | self.delay.0, self.radios]
    }

    pub(crate) fn from_bytes(airtime: u8, [delay, radios]: [u8; 2]) -> Self {
        Self {
            airtime: Airtime::from_byte(airtime),
            delay: LinkDelay(delay & LinkDelay::LONGEST),
            is_closed: delay & Self::CLOSED != 0,
            radios,
        }
    }
}
