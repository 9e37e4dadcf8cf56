//! Freshness without a wall clock, after RFC 8967.
//!
//! The counter is the sender's monotonic time in nanoseconds. So a node can tell the age of
//! its own stamp when it comes back, and the distance between two stamps of a neighbour.

use std::time::Duration;

use mpolsr_wire::Instant;

/// How long the echo of one of our stamps proves that a message is new.
pub(crate) const FRESH: Duration = Duration::from_secs(5);
/// How long a broadcast may wait for its sender to be challenged.
pub(crate) const HOLD: Duration = Duration::from_secs(1);
/// By how much a neighbour's counter may stray from our clock within [`HOLD`]. NTP slews each clock
/// by up to 500 ppm, and stamps of one instant count on by a nanosecond each.
const SKEW: Duration = Duration::from_millis(1);
/// By how many later ones a broadcast may be overtaken.
const REORDERING: usize = 32;

/// Sets a signed message apart from all others of its sender.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Stamp {
    /// Drawn anew at each start.
    pub index: u64,
    /// Rises with each message.
    pub counter: u64,
}

/// Issues this node's stamps and judges their echoes.
pub(crate) struct Stamper {
    last: Stamp,
    /// We remember every broadcast accepted since this time.
    memory_since: Instant,
}

impl Stamper {
    pub fn new(index: u64, now: Instant) -> Self {
        Self {
            last: Stamp { index, counter: 0 },
            memory_since: now,
        }
    }

    pub fn issue(&mut self, now: Instant) -> Stamp {
        self.last.counter = now.as_nanos().max(self.last.counter.saturating_add(1));
        self.last
    }

    pub fn is_ours(&self, stamp: Stamp) -> bool {
        stamp.index == self.last.index
    }

    /// To be called when a [`Window`] that was in recent use is thrown away.
    pub fn forget(&mut self, now: Instant) {
        self.memory_since = now;
    }

    /// How long it is since the node started, or since it last forgot a neighbour.
    pub fn memory(&self, now: Instant) -> Duration {
        now - self.memory_since
    }

    /// What a signed message with `stamp` proves, if its `echo` is a recent stamp of ours.
    pub fn proof(&self, now: Instant, stamp: Stamp, echo: Stamp) -> Option<Proof> {
        let issued = Instant::from_nanos(echo.counter);
        if !self.is_ours(echo) || issued < self.memory_since || now - issued > FRESH {
            return None;
        }
        // The message was made after `issued`. So whatever its sender stamped up to `reach`
        // earlier was sent after `memory_since`, and no former life of ours has accepted it.
        let reach = (issued - self.memory_since).saturating_sub(SKEW).min(HOLD);
        Some(Proof {
            index: stamp.index,
            floor: stamp.counter.saturating_sub(reach.as_nanos() as u64),
            made_after: issued,
        })
    }
}

/// A neighbour's index is live, and its broadcasts above `floor` are no replays from before.
#[derive(Clone, Copy)]
pub(crate) struct Proof {
    index: u64,
    floor: u64,
    made_after: Instant,
}

/// Which broadcasts of one neighbour are still to come.
#[derive(Default)]
pub(crate) struct Window {
    proof: Option<Proof>,
    /// The counters above the floor that were accepted, ascending.
    seen: Vec<u64>,
}

impl Window {
    pub fn trusts_any(&self) -> bool {
        self.proof.is_some()
    }

    pub fn knows(&self, stamp: Stamp) -> bool {
        self.proof.is_some_and(|proof| proof.index == stamp.index)
    }

    /// Takes another index only on a later proof, so that the last handshake of a neighbour's
    /// former life cannot bring that life back.
    pub fn trust(&mut self, new: Proof) {
        match &mut self.proof {
            Some(old) if old.index == new.index => {
                old.made_after = old.made_after.max(new.made_after);
            }
            Some(old) if old.made_after >= new.made_after => {}
            _ => {
                self.proof = Some(new);
                self.seen.clear();
            }
        }
    }

    /// True once for each stamp of the trusted index.
    pub fn accept(&mut self, stamp: Stamp) -> bool {
        let ahead = |proof: &&mut Proof| proof.index == stamp.index && stamp.counter > proof.floor;
        let Some(proof) = self.proof.as_mut().filter(ahead) else {
            return false;
        };
        let Err(place) = self.seen.binary_search(&stamp.counter) else {
            return false;
        };
        self.seen.insert(place, stamp.counter);
        if self.seen.len() > REORDERING {
            proof.floor = self.seen.remove(0);
        }
        true
    }
}
