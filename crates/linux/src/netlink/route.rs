//! Routes.

use std::io;
use std::net::IpAddr;

use ipnet::IpNet;

use super::message::{Attributes, Request, u32_at};
use super::{Netlink, OUR_PROTOCOL};
use crate::Family;

/// The table that `ip route` shows.
pub const MAIN_TABLE: u32 = libc::RT_TABLE_MAIN as u32;
const RTNH_F_DEAD: u32 = 1;
const RTNH_F_ONLINK: u32 = 4;
const RTNH_F_LINKDOWN: u32 = 16;
const RTA_VIA: u16 = 18;
const RTAX_CC_ALGO: u16 = 16;

/// A route in the kernel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Route {
    /// Its table.
    pub table: u32,
    /// The addresses that it covers.
    pub destination: IpNet,
    /// Among routes to one destination the lowest metric wins.
    pub metric: u32,
    /// Where it leads.
    pub kind: RouteKind,
    /// The source address of the host's own packets.
    pub source: Option<IpAddr>,
    /// Whether the host's TCP uses CUBIC on it, unless a program chooses otherwise.
    pub cubic: bool,
}

/// Where a [`Route`] leads.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum RouteKind {
    /// Straight out of the link with this index.
    Link(u32),
    /// To this neighbour on the link with this index. Only our own routes are read as such.
    Via(u32, IpAddr),
    /// To one or more routers. Only read, never written.
    Gateway,
    /// Nowhere: the search goes on in the next table.
    Throw,
}

impl Netlink {
    /// Our routes, and those of the host's that carry traffic and that `keep` wants. A host
    /// may have a million, so they are sifted as they arrive.
    pub fn routes(
        &mut self,
        keep: impl Fn(&Route) -> bool,
    ) -> io::Result<(Vec<Route>, Vec<Route>)> {
        let found = self.0.dump(libc::RTM_GETROUTE, &[0; 12], |body| {
            parse(body).filter(|(route, ours)| *ours || keep(route))
        })?;
        let part = |wanted| {
            found
                .iter()
                .filter(|(_, ours)| *ours == wanted)
                .map(|(route, _)| *route)
                .collect()
        };
        Ok((part(true), part(false)))
    }

    /// Adds a route of ours. In IPv4 it goes before others of the same metric, and it
    /// never replaces one.
    pub fn add_route(&mut self, route: &Route) -> io::Result<()> {
        self.0
            .command(request(libc::RTM_NEWROUTE, libc::NLM_F_CREATE, route))
    }

    /// Puts a route in the place of the first with its table, destination and metric, at a stroke.
    pub fn replace_route(&mut self, route: &Route) -> io::Result<()> {
        let flags = libc::NLM_F_CREATE | libc::NLM_F_REPLACE;
        self.0.command(request(libc::RTM_NEWROUTE, flags, route))
    }

    /// Removes a route of ours.
    pub fn remove_route(&mut self, route: &Route) -> io::Result<()> {
        self.0.command(request(libc::RTM_DELROUTE, 0, route))
    }
}

fn request(kind: u16, flags: i32, route: &Route) -> Request {
    let destination = route.destination;
    let (scope, route_type) = match route.kind {
        RouteKind::Throw => (libc::RT_SCOPE_UNIVERSE, libc::RTN_THROW),
        RouteKind::Via(..) => (libc::RT_SCOPE_UNIVERSE, libc::RTN_UNICAST),
        _ => (libc::RT_SCOPE_LINK, libc::RTN_UNICAST),
    };
    let (family, length) = (
        Family::of(destination.addr()).number(),
        destination.prefix_len(),
    );
    // IPv6 refuses the flag if the main table leads elsewhere. It needs a route to the neighbour
    // in the route's own table.
    let next_hop_flags = match route.kind {
        RouteKind::Via(_, IpAddr::V4(_)) => RTNH_F_ONLINK,
        _ => 0,
    };
    let fixed = [
        [family, length, 0, 0],
        [0, OUR_PROTOCOL, scope, route_type],
        next_hop_flags.to_ne_bytes(),
    ];
    let mut request = Request::new(kind, flags | libc::NLM_F_ACK, fixed.as_flattened())
        .u32(libc::RTA_TABLE, route.table)
        .address(libc::RTA_DST, destination.addr())
        .u32(libc::RTA_PRIORITY, route.metric);
    if let RouteKind::Link(index) | RouteKind::Via(index, _) = route.kind {
        request = request.u32(libc::RTA_OIF, index);
    }
    if let RouteKind::Via(_, neighbor) = route.kind {
        request = request.address(libc::RTA_GATEWAY, neighbor);
    }
    if route.cubic && kind == libc::RTM_NEWROUTE {
        request = request.nested(libc::RTA_METRICS, |metrics| {
            metrics.text(RTAX_CC_ALGO, "cubic")
        });
    }
    match route.source {
        Some(source) => request.address(libc::RTA_PREFSRC, source),
        None => request,
    }
}

/// The route and whether it is ours.
pub(super) fn parse(body: &[u8]) -> Option<(Route, bool)> {
    let (fixed, attributes) = Attributes::after::<12>(body)?;
    let &[family, length, _, _, _, protocol, _, route_type, ..] = fixed;
    let (flags, ours) = (u32_at(fixed, 8)?, protocol == OUR_PROTOCOL);
    let dead = flags & (RTNH_F_DEAD | RTNH_F_LINKDOWN) != 0;
    if flags & libc::RTM_F_CLONED != 0 || (dead && !ours) {
        return None;
    }
    let has_router = [libc::RTA_GATEWAY, RTA_VIA]
        .iter()
        .any(|kind| attributes.bytes(*kind).is_some());
    let kind = match (route_type, attributes.u32(libc::RTA_OIF)) {
        (libc::RTN_UNICAST, Some(index)) if !has_router => RouteKind::Link(index),
        (libc::RTN_UNICAST, Some(index)) if ours => {
            RouteKind::Via(index, attributes.address(libc::RTA_GATEWAY)?)
        }
        (libc::RTN_UNICAST, _) => RouteKind::Gateway,
        (libc::RTN_THROW, _) if ours => RouteKind::Throw,
        _ => return None,
    };
    let everything = Family::from_number(family)?.unspecified();
    let metrics = attributes
        .bytes(libc::RTA_METRICS)
        .and_then(Attributes::after::<0>);
    let route = Route {
        table: attributes.u32(libc::RTA_TABLE)?,
        destination: IpNet::new(
            attributes.address(libc::RTA_DST).unwrap_or(everything),
            length,
        )
        .ok()?,
        metric: attributes.u32(libc::RTA_PRIORITY).unwrap_or(0),
        kind,
        source: attributes.address(libc::RTA_PREFSRC),
        cubic: metrics.is_some_and(|([], metrics)| metrics.bytes(RTAX_CC_ALGO).is_some()),
    };
    Some((route, ours))
}
