//! The host's network at one moment, and what follows from it for the mesh.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};

use ipnet::IpNet;
use mpolsr_linux::{Address, Family, Link, MeshSocket, Route};
use mpolsr_node::settings::Settings;

use super::numbers::TUN_GROUP;

#[derive(Debug, Default)]
pub struct View {
    pub links: Vec<Link>,
    /// The group of each link, by its index.
    pub groups: BTreeMap<u32, u32>,
    /// Without the copies that we have given our TUN devices.
    pub addresses: Vec<Address>,
    /// The host's own default routes, and those that cover a conditional announcement.
    pub routes: Vec<Route>,
    /// The destinations of all its other routes that are not simply on a mesh link, sorted.
    pub specific_routes: Vec<IpNet>,
    /// The far ends of the mesh interfaces that are tunnels; `None` if none is one.
    pub endpoints: Option<Vec<IpAddr>>,
    /// The priority of the host's first policy rule in each family.
    pub first_rules: [Option<u32>; 2],
    /// Whether the host's TCP uses BBR, and could use CUBIC.
    pub bbr: bool,
}

/// A mesh interface that is fit for use in one family.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Attachment {
    pub name: String,
    pub index: u32,
    pub address: IpNet,
    /// The address that reaches every neighbour.
    pub everyone: IpAddr,
    pub mtu: usize,
}

/// Why a mesh interface is not fit for use.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Lack {
    #[error("does not exist")]
    Missing,
    #[error("is down")]
    Down,
    #[error("has no carrier")]
    NoCarrier,
    #[error("has no usable address")]
    NoAddress,
}

impl View {
    pub fn link(&self, name: &str) -> Option<&Link> {
        self.links.iter().find(|link| link.name == name)
    }

    /// The first few links that could be mesh interfaces, for a user who may have mistyped one.
    pub fn link_names(&self) -> String {
        let is_candidate = |link: &&Link| link.name != "lo" && self.group(link.index) != TUN_GROUP;
        let links = self.links.iter().filter(is_candidate).take(12);
        match Vec::from_iter(links.map(|link| &*link.name)).join(", ") {
            names if names.is_empty() => "none but lo".into(),
            names => mpolsr_text::printable(&names),
        }
    }

    pub fn group(&self, link: u32) -> u32 {
        self.groups.get(&link).copied().unwrap_or(0)
    }

    /// The links that are up and may lead out of the mesh.
    pub fn other_links(&self, mesh_interfaces: &[String]) -> impl Iterator<Item = &Link> {
        self.links.iter().filter(|link| {
            link.up
                && link.name != "lo"
                && self.group(link.index) != TUN_GROUP
                && !mesh_interfaces.contains(&link.name)
        })
    }

    pub fn addresses_of(&self, name: &str) -> impl Iterator<Item = &Address> {
        let index = self.link(name).map(|link| link.index);
        self.addresses
            .iter()
            .filter(move |own| Some(own.link) == index)
    }

    /// Those by which a node of `family` could go on the interface.
    pub fn candidates(&self, name: &str, family: Family) -> impl Iterator<Item = &Address> {
        self.addresses_of(name).filter(move |own| {
            Family::of(own.net.addr()) == family && !is_ipv6_link_local(own.net.addr())
        })
    }

    /// The IPv6 address by which a node goes that has only link-local ones on its mesh interfaces:
    /// the pinned one, or else one on the loopback interface.
    pub fn ipv6_name(&self, settings: &Settings) -> Option<IpAddr> {
        let on_loopback = self.candidates("lo", Family::V6).map(|own| own.net.addr());
        let pinned = settings.control.main_address.filter(IpAddr::is_ipv6);
        pinned.or(on_loopback.filter(|it| !it.is_loopback()).min())
    }

    /// Whether the mesh interfaces call for a node of `family`. A name on the loopback interface may
    /// be there for another purpose, so it starts no IPv6 mesh beside an IPv4 one unless it is pinned.
    pub fn suggests(&self, settings: &Settings, family: Family) -> bool {
        let has = |family| {
            let mut names = settings.interfaces.iter();
            names.any(|name| self.candidates(name, family).next().is_some())
        };
        let name = self.ipv6_name(settings).filter(|_| family == Family::V6);
        has(family) || name.is_some() && (name == settings.control.main_address || !has(Family::V4))
    }

    pub fn is_local(&self, address: IpAddr) -> bool {
        self.addresses
            .iter()
            .any(|own| own.ready && own.net.addr() == address)
    }

    /// Of several addresses it takes the first that `favourites` lists, else the first that
    /// is a good name for the host. An IPv6 link-local one will do if the node `is_named` otherwise.
    pub fn attachment(
        &self,
        name: &str,
        family: Family,
        favourites: &[IpAddr],
        is_named: bool,
    ) -> Result<Attachment, Lack> {
        let link = self.link(name).ok_or(Lack::Missing)?;
        match (link.up, link.carrier) {
            (false, _) => return Err(Lack::Down),
            (_, false) => return Err(Lack::NoCarrier),
            _ => {}
        }
        let rank = |own: &&Address| {
            let address = own.net.addr();
            let favourite = favourites
                .iter()
                .position(|favourite| *favourite == address);
            (
                is_ipv6_link_local(address),
                favourite.unwrap_or(usize::MAX),
                own.minor,
                is_link_local(address),
            )
        };
        let own = self
            .addresses_of(name)
            .filter(|own| own.ready && Family::of(own.net.addr()) == family)
            .filter(|own| is_named || !is_ipv6_link_local(own.net.addr()))
            .min_by_key(rank)
            .ok_or(Lack::NoAddress)?;
        let everyone = match (own.peer, family) {
            // WireGuard passes only what its allowed addresses cover.
            (Some(peer), _) if link.point_to_point => peer,
            (_, Family::V4) => own.broadcast.unwrap_or(Ipv4Addr::BROADCAST.into()),
            (_, Family::V6) => MeshSocket::GROUP.into(),
        };
        Ok(Attachment {
            name: name.into(),
            index: link.index,
            address: own.net,
            everyone,
            mtu: link.mtu,
        })
    }

    pub fn has_route_to(&self, network: IpNet) -> bool {
        self.routes
            .iter()
            .any(|route| route.destination.contains(&network))
    }

    /// What the node of `family` should announce now.
    pub fn announcements(&self, settings: &Settings, family: Family) -> Vec<IpNet> {
        let is_routed = |network: &&IpNet| match settings.needs_exact_route {
            true => self.routes.iter().any(|it| it.destination == **network),
            false => self.has_route_to(**network),
        };
        let routed = settings.announce_if_routed.iter().filter(is_routed);
        let all = settings.announce.iter().chain(routed).copied();
        all.filter(|network| Family::of(network.addr()) == family)
            .collect()
    }

    /// Whether a route to `network` would take a part of one of the host's specific routes. One
    /// that covers the node's own address is a route to the mesh.
    pub fn routes_around(&self, network: IpNet, own: Option<IpAddr>) -> bool {
        let mut wider = std::iter::successors(network.supernet(), IpNet::supernet);
        wider.any(|route| {
            self.specific_routes.binary_search(&route).is_ok()
                && own.is_none_or(|own| !route.contains(&own))
        })
    }

    /// The host's connected networks, without those in which it has a mesh address.
    pub fn other_networks(&self, mesh_interfaces: &[String]) -> Vec<IpNet> {
        let inside: Vec<_> = mesh_interfaces
            .iter()
            .flat_map(|name| self.addresses_of(name))
            .collect();
        let outside = self.addresses.iter().filter(|own| !inside.contains(own));
        let networks = outside
            .flat_map(|own| [Some(own.net.trunc()), own.peer.map(IpNet::from)])
            .flatten();
        networks
            .filter(|network| !inside.iter().any(|own| network.contains(&own.net.addr())))
            .collect()
    }
}

fn is_ipv6_link_local(address: IpAddr) -> bool {
    address.is_ipv6() && is_link_local(address)
}

pub fn is_link_local(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(address) => address.is_link_local(),
        IpAddr::V6(address) => address.is_unicast_link_local(),
    }
}

#[cfg(test)]
impl View {
    /// Links that are up, numbered from 1, with their addresses.
    pub fn of(links: &[(&str, &[&str])]) -> Self {
        let mut view = Self::default();
        for (index, (name, addresses)) in (1..).zip(links) {
            let name = (*name).into();
            view.links.push(Link {
                index,
                name,
                mtu: 1500,
                up: true,
                carrier: true,
                ..Link::default()
            });
            view.addresses.extend(addresses.iter().map(|net| Address {
                link: index,
                net: net.parse().unwrap(),
                peer: None,
                broadcast: None,
                ready: true,
                minor: false,
            }));
        }
        view
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_default_route_satisfies_a_conditional_announcement_unless_it_needs_an_exact_one() {
        let [everything, office]: [IpNet; 2] =
            ["0.0.0.0/0", "192.0.2.0/24"].map(|it| it.parse().unwrap());
        let announced = |destination, needs_exact_route| {
            let route = Route {
                table: 254,
                destination,
                metric: 0,
                kind: mpolsr_linux::RouteKind::Link(1),
                source: None,
                cubic: false,
            };
            let settings = Settings {
                announce_if_routed: vec![office],
                needs_exact_route,
                ..Settings::default()
            };
            let view = View {
                routes: vec![route],
                ..View::default()
            };
            view.announcements(&settings, Family::V4) == [office]
        };
        assert!(announced(everything, false) && announced(office, true));
        assert!(!announced(everything, true));
    }

    #[test]
    fn the_address_in_use_stays_and_poor_names_come_last() {
        let addresses = [
            "169.254.0.1/16",
            "10.0.0.1/8",
            "fe80::1/64",
            "fd00::9/64",
            "fd00::1/64",
        ];
        let mut view = View::of(&[("wlan0", &addresses), ("wlan1", &["fe80::2/64"])]);
        view.addresses[3].minor = true;
        let chosen = |name, family, favourites: &[IpAddr]| {
            view.attachment(name, family, favourites, false)
                .map(|found| found.address.to_string())
        };
        assert_eq!(chosen("wlan0", Family::V4, &[]).unwrap(), "10.0.0.1/8");
        assert_eq!(chosen("wlan0", Family::V6, &[]).unwrap(), "fd00::1/64");
        assert_eq!(
            chosen("wlan0", Family::V6, &["fd00::9".parse().unwrap()]).unwrap(),
            "fd00::9/64"
        );
        assert_eq!(chosen("wlan1", Family::V6, &[]), Err(Lack::NoAddress));
        assert_eq!(chosen("wlan2", Family::V4, &[]), Err(Lack::Missing));
    }
}
