//! Broadcasts: signed, accepted once, and held while their sender is unproven.

use mpolsr_wire::{Instant, InterfaceId, Peer, Port};

use super::SessionLayer;
use crate::keys::KeyId;
use crate::link::Need;
use crate::message::{self, Body, Envelope, Signed};
use crate::refusal::Dropped;
use crate::stamp::{HOLD, Stamp};

const MAX_HELD: usize = 256;
const MAX_HELD_PER_PEER: usize = 8;
const MAX_HELD_LENGTH: usize = 2048;

/// A signed broadcast whose index we did not know when it came.
pub(super) struct Held {
    from: Peer,
    port: Port,
    stamp: Stamp,
    payload: Vec<u8>,
    until: Instant,
    /// Found to be new, and waiting for the node to take it.
    released: bool,
}

impl SessionLayer {
    /// Appends `plain` to `out`, signed and at most
    /// [`BROADCAST_OVERHEAD`](crate::BROADCAST_OVERHEAD) bytes longer.
    /// For an unknown interface it appends nothing.
    pub fn seal_broadcast(
        &mut self,
        now: Instant,
        interface: InterfaceId,
        port: Port,
        plain: &[u8],
        out: &mut Vec<u8>,
    ) {
        if let Some(&from) = self.addresses.get(&interface) {
            let envelope = Envelope {
                from,
                to: None,
                port,
            };
            let stamp = self.stamper.issue(now);
            message::sign(&self.keys, envelope, stamp, Body::Broadcast(plain), out);
        }
    }

    /// Whether a datagram from one of our own addresses is a broadcast of another node that has the
    /// key. A recording of an earlier run of this node would pass for one.
    pub fn is_of_twin(&self, from: Peer, port: Port, datagram: &[u8]) -> bool {
        let envelope = Envelope {
            from: from.address,
            to: None,
            port,
        };
        Signed::parse(datagram).is_some_and(|message| {
            !self.stamper.is_ours(message.stamp) && message.verify(&self.keys, envelope).is_some()
        })
    }

    /// The plain text of a broadcast that was held until its sender had proved itself.
    pub fn next_broadcast(&mut self) -> Option<(Peer, Port, Vec<u8>)> {
        let place = self.held.iter().position(|held| held.released)?;
        let held = self.held.remove(place)?;
        Some((held.from, held.port, held.payload))
    }

    /// Whether the payload may be used at once.
    pub(super) fn on_broadcast(
        &mut self,
        now: Instant,
        (from, port): (Peer, Port),
        stamp: Stamp,
        key: KeyId,
        payload: &[u8],
    ) -> Result<bool, Dropped> {
        let link = self.link(from)?;
        let known = link.broadcasts.knows(stamp);
        if known && !link.broadcasts.accept(stamp) {
            return Err(Dropped::Replay);
        }
        // Another index than that of a live session is a restart, or a recording from before one.
        // The session tells which: only a neighbour that has lost it answers with a challenge.
        if !known && link.broadcasts.trusts_any() && !link.wants_session(now) {
            if let Some(question) = link.test_session(now) {
                self.enqueue(from, question);
            }
            return self.hold(now, (from, port), stamp, payload).map(|()| false);
        }
        link.touch(now);
        (link.stamp, link.key) = (stamp, Some(key));
        // A session made now is ready when traffic has to move here in a hurry.
        if !known || link.wants_session(now) {
            link.want_handshake(now, Need::Acquaintance);
        }
        let answers = !link.unanswered;
        self.attend(now, from);
        if !known {
            self.hold(now, (from, port), stamp, payload)?;
        } else if answers {
            self.refused.clear(from.address);
        }
        Ok(known)
    }

    fn hold(
        &mut self,
        now: Instant,
        (from, port): (Peer, Port),
        stamp: Stamp,
        payload: &[u8],
    ) -> Result<(), Dropped> {
        self.drop_overdue(now);
        let theirs = || self.held.iter().filter(|held| held.from == from);
        if theirs().any(|held| held.stamp == stamp) {
            return Err(Dropped::Replay);
        }
        let full = self.held.len() >= MAX_HELD || theirs().count() >= MAX_HELD_PER_PEER;
        if full || payload.len() > MAX_HELD_LENGTH {
            return Err(Dropped::Unproven);
        }
        let until = now + HOLD;
        self.held.push_back(Held {
            from,
            port,
            stamp,
            payload: payload.into(),
            until,
            released: false,
        });
        Ok(())
    }

    /// Judges the held broadcasts of a neighbour that has just proved its index.
    pub(super) fn release(&mut self, now: Instant, from: Peer) {
        self.drop_overdue(now);
        let Some(link) = self.links.get_mut(&from) else {
            return;
        };
        let before = self.held.len();
        self.held.retain_mut(|held| {
            if held.released || held.from != from || !link.broadcasts.knows(held.stamp) {
                return true;
            }
            held.released = link.broadcasts.accept(held.stamp);
            held.released
        });
        self.drops[Dropped::Replay as usize] += (before - self.held.len()) as u64;
    }

    pub(super) fn drop_overdue(&mut self, now: Instant) {
        while self.held.pop_front_if(|held| held.until <= now).is_some() {
            self.count(Dropped::Unproven);
        }
    }
}
