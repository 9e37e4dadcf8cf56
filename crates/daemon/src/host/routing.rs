//! The routes and rules that a node needs in the kernel.

use std::collections::BTreeSet;
use std::net::IpAddr;

use ipnet::IpNet;
use mpolsr_linux::{Action, Family, MAIN_TABLE, Route, RouteKind, Rule, Selector};
use mpolsr_node::settings::Settings;

use super::needs::Needs;
use super::view::{View, is_link_local};

/// On our IPv6 UDP packets.
pub const UDP_MARK: u32 = 698;
/// On packets that we send on as they are.
pub const RAW_MARK: u32 = 699;
/// On arriving packets with IPv4 options, which may hold a source route.
pub const OPTIONS_MARK: u32 = 700;

/// Sends everything into the TUN device.
const TUN_TABLE: u32 = 698;
/// Has every address on every mesh link.
const ON_LINK_TABLE: u32 = 699;
const FIRST_PRIORITY: u32 = 698;
/// Above what DHCP clients and NetworkManager use, so the host's routes win.
const ANNOUNCED_METRIC: u32 = 32_768;
/// Shorter prefixes, such as two /1 or 2000::/3, are default routes by another name.
const SHORTEST_ORDINARY_PREFIX: u8 = 7;

#[derive(Debug, Default)]
pub struct Plan {
    pub routes: BTreeSet<Route>,
    pub rules: BTreeSet<Rule>,
    /// Destinations that get no route, because they are invalid or the host's own.
    pub ignored: BTreeSet<IpNet>,
}

impl Plan {
    pub fn add(&mut self, needs: &Needs<'_>, settings: &Settings, view: &View) {
        let yields_default =
            !settings.override_host_routes && view.has_route_to(needs.family.everything());
        self.add_destinations(needs, settings, view, yields_default);
        self.add_captured(needs, settings, view);
        self.add_on_link(needs);
        if settings.key_file.is_some() {
            self.rule_for_arrivals(needs, settings, 0, Action::Blackhole);
            return;
        }
        self.routes
            .insert(direct(TUN_TABLE, needs.family, needs.tun));
        if needs.family == Family::V4 {
            self.rule(
                needs,
                0,
                Selector::Mark(OPTIONS_MARK),
                Action::Lookup(TUN_TABLE),
            );
        }
        // The host's uplink is its own unless it is announced: what neighbours send toward
        // the mesh's gateway must not leave by it.
        let offers_uplink = needs.announced.iter().any(is_wide);
        if yields_default && !offers_uplink && needs.destinations.keys().any(is_wide) {
            self.rule_for_arrivals(needs, settings, 1, Action::MainWithoutDefault);
            self.rule_for_arrivals(needs, settings, 2, Action::Lookup(TUN_TABLE));
        }
    }

    fn add_destinations(
        &mut self,
        needs: &Needs<'_>,
        settings: &Settings,
        view: &View,
        yields_default: bool,
    ) {
        let hosts_own = match settings.override_host_routes {
            true => Vec::new(),
            false => view.other_networks(&settings.interfaces),
        };
        let cubic = wants_cubic(settings, view);
        for (network, destination) in needs.destinations {
            // A true default route waits behind the host's, and takes over when that goes.
            let displaces = (yields_default && is_wide(network) && network.prefix_len() > 0)
                || hosts_own.iter().any(|own| own.contains(network));
            if displaces || !is_routable(network) {
                self.ignored.insert(*network);
            } else if destination.announced && !settings.override_host_routes {
                self.routes
                    .insert(into_tun(needs, cubic, *network, ANNOUNCED_METRIC));
            } else {
                self.routes
                    .insert(into_tun(needs, cubic, *network, best_metric(needs.family)));
            }
        }
    }

    /// Prefixes that belong to the mesh even where no node is known: on demand, so that a
    /// first packet starts a search, and with a key, so that none leaves in clear.
    fn add_captured(&mut self, needs: &Needs<'_>, settings: &Settings, view: &View) {
        // Also without a carrier: packets that wait for ARP would leave when it returns.
        let keyed_links = settings
            .interfaces
            .iter()
            .filter(|_| settings.key_file.is_some());
        let addresses = keyed_links.flat_map(|name| view.candidates(name, needs.family));
        let subnets = addresses.map(|own| own.peer.map_or(own.net.trunc(), IpNet::from));
        let cubic = wants_cubic(settings, view);
        for network in subnets.chain(needs.mesh_prefix) {
            let only_ourselves =
                network.prefix_len() == network.max_prefix_len() && view.is_local(network.addr());
            if Family::of(network.addr()) == needs.family
                && is_routable(&network)
                && !only_ourselves
            {
                self.routes
                    .insert(into_tun(needs, cubic, network, best_metric(needs.family)));
            }
        }
    }

    /// Lets our sockets reach a neighbour that no connected route covers. Only UDP over IPv4
    /// can do without.
    fn add_on_link(&mut self, needs: &Needs<'_>) {
        let udp = (needs.family == Family::V6).then_some(UDP_MARK);
        for mark in udp.into_iter().chain([RAW_MARK]) {
            self.rule(
                needs,
                0,
                Selector::Mark(mark),
                Action::Lookup(ON_LINK_TABLE),
            );
        }
        let links = needs.attachments.iter();
        self.routes
            .extend(links.map(|link| direct(ON_LINK_TABLE, needs.family, link.index)));
    }

    fn rule(&mut self, needs: &Needs<'_>, order: u32, selector: Selector, action: Action) {
        self.rules.insert(Rule {
            family: needs.family,
            priority: FIRST_PRIORITY + order,
            selector,
            action,
        });
    }

    fn rule_for_arrivals(
        &mut self,
        needs: &Needs<'_>,
        settings: &Settings,
        order: u32,
        action: Action,
    ) {
        for name in &settings.interfaces {
            self.rule(needs, order, Selector::Arrival(name.clone()), action);
        }
    }
}

/// It beats a connected route to the same prefix. IPv6 reads 0 as 1024.
fn best_metric(family: Family) -> u32 {
    u32::from(family == Family::V6)
}

/// BBR sizes its window by the quickest round trip that it has seen, so it cannot fill a slower
/// path beside a quick one.
fn wants_cubic(settings: &Settings, view: &View) -> bool {
    settings.avoid_bbr && view.bbr && settings.multipath.paths > 1
}

fn into_tun(needs: &Needs<'_>, cubic: bool, destination: IpNet, metric: u32) -> Route {
    Route {
        table: MAIN_TABLE,
        destination,
        metric,
        kind: RouteKind::Link(needs.tun),
        source: needs.source,
        cubic,
    }
}

fn direct(table: u32, family: Family, link: u32) -> Route {
    Route {
        table,
        destination: family.everything(),
        metric: 1,
        kind: RouteKind::Link(link),
        source: None,
        cubic: false,
    }
}

fn is_wide(network: &IpNet) -> bool {
    network.prefix_len() < SHORTEST_ORDINARY_PREFIX
}

fn is_routable(network: &IpNet) -> bool {
    let special = match network.addr() {
        IpAddr::V4(address) => matches!(address.octets()[0], 0 | 127 | 224..),
        address => {
            address.is_multicast()
                || address.is_loopback()
                || address.is_unspecified()
                || is_link_local(address)
        }
    };
    *network == network.trunc() && (is_wide(network) || !special)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::super::needs::Destination;
    use super::*;

    /// The routes that a laptop with a LAN and a default route installs for `announced`.
    fn installed(announced: &[&str], override_host_routes: bool) -> Vec<(String, u32)> {
        let mut view = View::of(&[("wlan0", &["10.0.0.1/16"]), ("eth0", &["192.168.1.7/24"])]);
        view.routes.push(direct(MAIN_TABLE, Family::V4, 2));
        let destination = Destination {
            announced: true,
            expires: None,
        };
        let destinations: BTreeMap<_, _> = announced
            .iter()
            .map(|text| (text.parse().unwrap(), destination))
            .collect();
        let needs = Needs {
            family: Family::V4,
            tun: 9,
            source: None,
            attachments: &[],
            destinations: &destinations,
            mesh_prefix: None,
            announced: &[],
        };
        let settings = Settings {
            interfaces: vec!["wlan0".into()],
            override_host_routes,
            ..Settings::default()
        };
        let mut plan = Plan::default();
        plan.add(&needs, &settings, &view);
        let main = plan.routes.iter().filter(|route| route.table == MAIN_TABLE);
        main.map(|route| (route.destination.to_string(), route.metric))
            .collect()
    }

    #[test]
    fn announcements_displace_the_hosts_routes_only_on_request() {
        let announced = ["0.0.0.0/0", "10.0.5.0/24", "128.0.0.0/1", "192.168.1.0/25"];
        let behind = |text: &str| (text.to_owned(), ANNOUNCED_METRIC);
        assert_eq!(
            installed(&announced, false),
            [behind("0.0.0.0/0"), behind("10.0.5.0/24")]
        );
        assert_eq!(
            installed(&announced, true),
            announced.map(|text| (text.to_owned(), 0))
        );
    }

    #[test]
    fn invalid_prefixes_never_reach_the_kernel() {
        let bad = [
            "127.0.0.0/8",
            "224.0.0.0/24",
            "255.255.255.255/32",
            "0.0.0.0/32",
            "10.9.0.1/16",
        ];
        assert_eq!(installed(&bad, true), []);
    }
}
