//! Links that pass unicasts and no broadcasts.
//!
//! Acknowledgements and greetings keep such a link up, but the HELLOs and floods behind it would
//! expire. So its deaf end asks for copies of them, for as long as it hears none.

use mpolsr_wire::{Instant, InterfaceId, Peer};

use super::{Change, Neighborhood};
use crate::olsr::local::Context;

impl Neighborhood {
    pub(super) fn ask_for_copies(&mut self, cx: &Context, peer: Peer) {
        let link = self.links.get_mut(&peer);
        if let Some(link) = link.filter(|link| cx.now >= link.ask_at(cx.config)) {
            link.asked_at = cx.now;
            let call = self.call(cx.now, peer, false);
            self.changes.extend(call.map(Change::AskForCopies));
        }
    }

    /// A request comes once in our HELLO interval, and holds for three (RFC 3626 section 18.3).
    pub fn copies_wanted(&mut self, cx: &Context, peer: Peer) {
        if let Some(link) = self.links.get_mut(&peer) {
            let interval = cx.config.hello_interval.max(cx.config.max_hello_interval);
            link.mirrored_until = cx.now + interval.saturating_mul(3);
        }
    }

    /// The neighbours that get a copy of each broadcast on an interface.
    pub fn mirrored(&self, now: Instant, interface: InterfaceId) -> impl Iterator<Item = Peer> {
        self.links().filter_map(move |(peer, link)| {
            let wants = now < link.mirrored_until && link.status.is_symmetric();
            (wants && peer.interface == interface).then_some(peer)
        })
    }
}
