//! Whether and how a destination is reached, in one epoch of the view of the mesh.

use std::net::IpAddr;
use std::time::Duration;

use mpolsr_wire::Instant;

use crate::context::Context;
use crate::routing::{Avoid, Carrier, Routing};
use crate::world::{Path, Topology};

/// How long packets keep to the last known path: longer than the 5 s between two periodic TCs
/// (RFC 3626 section 18.2).
const PATH_MEMORY: Duration = Duration::from_secs(7);

#[derive(Debug, Default)]
pub struct Route {
    /// Absent while the route is invalid.
    carrier: Option<Carrier>,
    /// The epoch in which it was computed; 0 before the first time.
    epoch: u64,
    last_resort: bool,
    /// Since when the topology has had no path.
    lost_at: Option<Instant>,
    /// When it was last used while the topology had a path.
    reached_at: Option<Instant>,
}

impl Route {
    #[inline]
    pub fn carrier(&self) -> Option<Carrier> {
        self.carrier
    }

    #[inline]
    pub fn epoch(&self) -> u64 {
        self.epoch
    }

    /// Whether its paths cross a link that seems to have failed, for want of others.
    #[inline]
    pub fn is_last_resort(&self) -> bool {
        self.last_resort
    }

    /// Whether the topology has no path, even if packets still follow the last one.
    pub fn is_lost(&self) -> bool {
        self.lost_at.is_some()
    }

    pub fn reached_at(&self) -> Option<Instant> {
        self.reached_at
    }

    #[inline]
    pub fn note_use(&mut self, now: Instant) {
        self.reached_at = Some(self.lost_at.unwrap_or(now));
    }

    #[inline]
    pub fn is_stale(&self, now: Instant, node: IpAddr, routing: &Routing<impl Topology>) -> bool {
        self.epoch != routing.epoch() || self.is_long_lost(now) && routing.remembers(node)
    }

    #[inline]
    fn is_long_lost(&self, now: Instant) -> bool {
        self.lost_at.is_some_and(|at| now - at >= PATH_MEMORY)
    }

    /// Chooses the carrier to `node` anew, and gives its paths.
    pub fn compute(
        &mut self,
        now: Instant,
        node: IpAddr,
        cx: &mut Context<impl Topology>,
    ) -> Vec<Path> {
        let (routing, links, config) = (&mut cx.routing, &cx.links, &cx.shared.config);
        let mut found = routing.choose_carrier(node, config, Avoid::All, links);
        self.last_resort = found.is_none();
        // A report can be wrong or out of date, and the relay that made it can hold the packets.
        if found.is_none() && routing.avoids_reported_links() {
            found = routing.choose_carrier(node, config, Avoid::Own, links);
        }
        if let Some((carrier, paths)) = &found {
            routing.remember(node, paths.first().filter(|_| *carrier == Carrier::Header));
            self.lost_at = None;
        } else {
            found = self
                .last_known(now, node, cx)
                .map(|path| (Carrier::Header, vec![path]));
        }
        let (carrier, paths) = found.unzip();
        (self.carrier, self.epoch) = (carrier, cx.routing.epoch());
        paths.unwrap_or_default()
    }

    /// The TC that tells of a link's return can be lost, but the relay at the break knows at once.
    /// So packets go on along the last known path for a while, and wait there.
    fn last_known(
        &mut self,
        now: Instant,
        node: IpAddr,
        cx: &mut Context<impl Topology>,
    ) -> Option<Path> {
        self.lost_at.get_or_insert(now);
        if self.is_long_lost(now) || !cx.shared.config.buffers() || cx.topology().on_demand() {
            cx.routing.remember(node, None);
        }
        cx.routing.last_known(node, &cx.links).cloned()
    }
}
