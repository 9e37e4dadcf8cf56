//! Reading the host's network from the kernel.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::io;
use std::net::IpAddr;

use mpolsr_linux::{Address, Family, MAIN_TABLE, Netlink, Route, RouteKind, sysctl};
use mpolsr_node::settings::Settings;

use super::routing::is_wide;
use super::view::View;

/// A full table of the Internet, in 18 MB. Further routes are not guarded from announcements.
const MOST_SPECIFIC_ROUTES: usize = 1 << 20;

/// The view, and the routes that are ours or an earlier daemon's. Of our `copies` of addresses, each with
/// the index of its TUN device, it keeps those that are still there.
pub fn look(
    netlink: &mut Netlink,
    settings: &Settings,
    copies: &mut BTreeSet<(u32, IpAddr)>,
) -> io::Result<(View, Vec<Route>)> {
    let mut view = View {
        links: netlink.links()?,
        groups: netlink.groups()?.into_iter().collect(),
        bbr: sysctl::has_cubic_and_prefers_bbr(),
        ..View::default()
    };
    view.addresses = netlink.addresses()?;
    let place = |address: &Address| (address.link, address.net.addr());
    let found = view
        .addresses
        .extract_if(.., |it| copies.contains(&place(it)));
    *copies = found.map(|address| place(&address)).collect();
    let priorities = netlink.foreign_priorities()?;
    view.first_rules = Family::BOTH.map(|family| {
        let rules = priorities
            .iter()
            .filter(|rule| rule.0 == family && rule.1 > 0);
        rules.map(|rule| rule.1).min()
    });
    view.endpoints = endpoints(netlink, settings, &view);
    let ours = read_routes(netlink, settings, &mut view)?;
    Ok((view, ours))
}

/// Notes the host's routes in `view`, and gives ours.
fn read_routes(
    netlink: &mut Netlink,
    settings: &Settings,
    view: &mut View,
) -> io::Result<Vec<Route>> {
    let mesh = settings
        .interfaces
        .iter()
        .filter_map(|name| view.link(name));
    let on_mesh_link: Vec<_> = mesh.map(|link| RouteKind::Link(link.index)).collect();
    let specific = RefCell::new(Vec::new());
    let (ours, routes) = netlink.routes(|route| {
        let (to, mut specific) = (route.destination, specific.borrow_mut());
        if route.table != MAIN_TABLE {
            return false;
        }
        if !is_wide(&to)
            && !on_mesh_link.contains(&route.kind)
            && specific.len() < MOST_SPECIFIC_ROUTES
        {
            specific.push(to);
        }
        to.prefix_len() == 0 || settings.announce_if_routed.iter().any(|it| to.contains(it))
    })?;
    (view.routes, view.specific_routes) = (routes, specific.into_inner());
    view.specific_routes.sort_unstable();
    Ok(ours)
}

/// The far ends of the mesh interfaces that are tunnels; `None` if none is one.
pub fn endpoints(netlink: &mut Netlink, settings: &Settings, view: &View) -> Option<Vec<IpAddr>> {
    let mesh = settings
        .interfaces
        .iter()
        .filter_map(|name| view.link(name));
    // A link that cannot be read has just gone.
    let tunnels = mesh.filter_map(|link| netlink.tunnel_endpoints(link.index).ok()?);
    let mut ends = tunnels.reduce(|all, more| [all, more].concat())?;
    ends.retain(|end| !end.is_unspecified());
    Some(ends)
}
