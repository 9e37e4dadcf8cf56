//! How a destination's packets travel and why, for `mpolsr paths`.

use std::net::IpAddr;
use std::time::Duration;

use mpolsr_wire::Instant;

use super::destination::Destination;
use super::path::{PathState, Status};
use super::scheduler::is_first_choice;
use crate::config::Encap;
use crate::context::Context;
use crate::lsrr;
use crate::report::{PathReport, PathsReport};
use crate::routing::Carrier;
use crate::world::{Query, Topology};

impl Destination {
    /// How packets to `address`, which this node has or announces, travel or would.
    pub fn describe(
        &mut self,
        now: Instant,
        address: IpAddr,
        cx: &mut Context<impl Topology>,
    ) -> PathsReport {
        if self.route.epoch() != cx.routing.epoch() {
            self.compute(now, cx);
        }
        let (carrier, mut reason) = self.explain(now, address, cx);
        let paths = self.describe_paths(now, cx);
        if carrier != "header"
            && paths
                .first()
                .is_some_and(|path| cx.topology().is_closed(&path.nodes))
        {
            reason = "a node on the way does not answer on UDP port 6698";
        }
        PathsReport {
            node: Some(self.node),
            carrier,
            reason,
            paths,
        }
    }

    fn describe_paths(&self, now: Instant, cx: &mut Context<impl Topology>) -> Vec<PathReport> {
        let Some(carrier) = self.route.carrier().filter(|_| !self.route.is_lost()) else {
            return Vec::new();
        };
        // Plain packets take the shortest path, if the other nodes see the mesh as this one does.
        let shortest = match self.paths.is_empty() {
            true => cx.find_paths(Query::shortest(self.node)).pop(),
            false => None,
        };
        let shortest = shortest.map(|path| PathState::new(now, path, 0, true));
        let all = if self.paths.is_empty() {
            shortest.as_slice()
        } else {
            &self.paths
        };
        let describe = |(index, path): (usize, &PathState)| {
            let is_chosen = is_first_choice(cx.shared.config.scheduler, all, index);
            describe_path(
                now,
                path,
                carrier,
                is_chosen,
                cx.routing.airtime(path.nodes()),
            )
        };
        let mut paths: Vec<_> = all.iter().enumerate().map(describe).collect();
        if let Some(first) = paths.first_mut().filter(|_| carrier != Carrier::Header) {
            let plain = self.ip.plain();
            first.packets += plain.packets();
            first.bytes += plain.bytes();
            first.rate += plain.rate(now);
        }
        paths
    }

    /// The carrier's name, and the reason for it.
    fn explain(
        &self,
        now: Instant,
        address: IpAddr,
        cx: &Context<impl Topology>,
    ) -> (&'static str, &'static str) {
        match self.route.carrier() {
            None if cx.topology().on_demand() => (
                "none",
                "no route is known; one is looked for when there is a packet",
            ),
            None => ("none", "no path reaches the node"),
            _ if self.route.is_lost() => (
                "none",
                "no path reaches the node; for a few seconds packets go up to the break and wait there",
            ),
            Some(Carrier::Header) if cx.links.interfaces().is_sealed() => {
                ("header", "a keyed mesh uses no other carrier")
            }
            Some(Carrier::Header) => ("header", "every node on these paths runs mpolsr"),
            Some(Carrier::Ip(_)) => match self.why_plain(now, address, cx) {
                Some(reason) => ("plain", reason),
                None if cx.shared.config.encap == Encap::Lsrr => {
                    ("lsrr", "the encap setting asks for LSRR")
                }
                None => (
                    "lsrr",
                    "a node on the way does not run mpolsr, and LSRR probes come back",
                ),
            },
        }
    }

    /// Why IP packets go without LSRR, if they do.
    fn why_plain(
        &self,
        now: Instant,
        address: IpAddr,
        cx: &Context<impl Topology>,
    ) -> Option<&'static str> {
        let is_too_long = |path: &PathState| {
            path.has_relays() && lsrr::source_route(&[], path.nodes(), address, cx).is_none()
        };
        let is_idle = |at| now - at > Duration::from_secs(2);
        Some(if cx.shared.config.encap == Encap::Plain {
            "the encap setting asks for plain forwarding"
        } else if self.paths.is_empty() && address.is_ipv6() {
            "a node on the way does not run mpolsr, and IPv6 has no LSRR"
        } else if self.paths.is_empty() {
            "a node on the way does not run mpolsr, and the encap setting rules out LSRR"
        } else if !lsrr::stays_in_mesh(address, self.node, cx.topology()) {
            "the gateway does not run mpolsr, and would let the source route out of the mesh"
        } else if self.paths.iter().all(is_too_long) {
            "the path is longer than LSRR holds, so the next hop decides"
        } else if self
            .paths
            .iter()
            .any(|path| path.has_relays() && path.takes_lsrr(now))
        {
            return None;
        } else if !self.paths[0].has_relays() {
            "the node is a neighbour, which needs no source route"
        } else if self.route.reached_at().is_none_or(is_idle) {
            "a node on the way does not run mpolsr; LSRR is probed while there is traffic"
        } else {
            "no LSRR probe comes back: a node on the way needs net.ipv4.conf.all.accept_source_route=1"
        })
    }
}

/// A path that stands by is called active while it takes what overflows.
fn describe_path(
    now: Instant,
    path: &PathState,
    carrier: Carrier,
    is_chosen: bool,
    airtime: Option<Duration>,
) -> PathReport {
    let rate = path.meter().rate(now);
    let (state, reason) = match path.status() {
        Status::HeldDown(cause) => ("held-down", Some(cause.in_words())),
        _ if carrier != Carrier::Header && !path.takes_lsrr(now) => ("unproven", None),
        Status::Reserve if !is_chosen && carrier == Carrier::Header => ("standby", None),
        _ if is_chosen || rate > 0.0 => ("active", None),
        _ => ("standby", None),
    };
    PathReport {
        nodes: path.nodes().to_vec(),
        cost: path.etx(),
        airtime,
        state,
        reason,
        packets: path.meter().packets(),
        bytes: path.meter().bytes(),
        rate,
        round_trip: path.round_trip(),
        loss: path.loss(),
    }
}
