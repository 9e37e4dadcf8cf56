//! Orders the TCs of one originator across reordering, wrapping counters and restarts.

use std::time::Duration;

use mpolsr_wire::Instant;

use super::duplicates::HOLD;
use crate::olsr::boot::ECHO_TIME;

/// The windows are olsrd's, so that both judge a TC alike.
const SEQUENCE_BEHIND: i16 = -1024;
const SEQUENCE_AHEAD: i16 = 8192;
const ANSN_BEHIND: i16 = -256;
const ANSN_AHEAD: i16 = 1024;
/// How far the ages that two nodes give one TC may differ. Chosen.
const AGE_ERROR: Duration = Duration::from_secs(1);
/// Sequence numbers this near the last of an earlier run are taken for its echoes. Chosen.
const ECHO_WINDOW: u16 = 64;

/// How a message came to us.
#[derive(Clone, Copy, Debug)]
pub struct Arrival {
    pub now: Instant,
    pub until: Instant,
    /// `None` for a flooded message; for a transferred one, how long ago it was flooded.
    pub age: Option<Duration>,
    /// How many more entries the tables take.
    pub room: usize,
}

/// How a TC relates to the latest one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    Stale,
    /// A repeat, or another part.
    Same,
    Newer,
    /// The first one seen, or the first after a restart.
    Unrelated,
}

#[derive(Clone, Copy, Debug)]
pub struct Version {
    pub sequence: u16,
    pub ansn: u16,
    /// When the latest TC was flooded.
    pub flooded_at: Instant,
    /// When we learnt this ANSN.
    pub changed_at: Instant,
    pub until: Instant,
    /// The last sequence number before a restart, and until when numbers near it are echoes.
    former: Option<(u16, Instant)>,
    /// A TC with a newer sequence number and an older ANSN came once; twice means a restart.
    contradicted: bool,
}

/// How far `new` is ahead of `old` on the circle of 16-bit numbers (RFC 3626 section 19).
fn lead(new: u16, old: u16) -> i16 {
    new.wrapping_sub(old) as i16
}

impl Version {
    /// Judges a TC and, unless it is stale, makes it the latest. `marked` originators start with
    /// a random ANSN, so a TC just behind theirs is never from a restart.
    pub fn admit(
        latest: &mut Option<Self>,
        arrival: Arrival,
        sequence: u16,
        ansn: u16,
        marked: bool,
    ) -> Order {
        let now = arrival.now;
        let age = arrival.age.unwrap_or_default().as_nanos() as u64;
        let incoming = Self {
            sequence,
            ansn,
            flooded_at: Instant::from_nanos(now.as_nanos().saturating_sub(age)),
            changed_at: now,
            until: arrival.until,
            former: None,
            contradicted: false,
        };
        let Some(known) = latest else {
            *latest = Some(incoming);
            return Order::Unrelated;
        };
        let order = known.judge(&incoming, arrival.age.is_some(), marked);
        match order {
            Order::Stale => {}
            Order::Same if lead(sequence, known.sequence) <= 0 => {
                known.until = known.until.max(incoming.until)
            }
            Order::Same => {
                *known = Self {
                    former: known.former,
                    changed_at: known.changed_at,
                    ..incoming
                }
            }
            Order::Newer => {
                *known = Self {
                    former: known.former,
                    ..incoming
                }
            }
            Order::Unrelated => {
                *known = Self {
                    former: Some((known.sequence, now + ECHO_TIME)),
                    ..incoming
                }
            }
        }
        order
    }

    fn judge(&mut self, incoming: &Self, transferred: bool, marked: bool) -> Order {
        let now = incoming.changed_at;
        let is_echo = |(former, until)| {
            now < until && lead(incoming.sequence, former).unsigned_abs() < ECHO_WINDOW
        };
        let recent = marked || now - self.flooded_at < HOLD;
        match (
            lead(incoming.sequence, self.sequence),
            lead(incoming.ansn, self.ansn),
        ) {
            (SEQUENCE_BEHIND..=SEQUENCE_AHEAD, 0) => Order::Same,
            (1..=SEQUENCE_AHEAD, 1..ANSN_AHEAD) => Order::Newer,
            _ if transferred && incoming.flooded_at - self.flooded_at < AGE_ERROR => Order::Stale,
            (SEQUENCE_BEHIND..=0, ANSN_BEHIND..0) if recent => Order::Stale,
            (1..=SEQUENCE_AHEAD, ANSN_BEHIND..0) if !self.contradicted => {
                self.contradicted = true;
                Order::Stale
            }
            _ if self.former.is_some_and(is_echo) => Order::Stale,
            _ => Order::Unrelated,
        }
    }
}
