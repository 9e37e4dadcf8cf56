//! The routes and rules that a node needs in the kernel.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use ipnet::IpNet;
use mpolsr_control::Protocol;
use mpolsr_linux::{Action, Family, MAIN_TABLE, Route, RouteKind, Rule, Selector};
use mpolsr_node::settings::{Cleartext, Settings};
use mpolsr_wire::multicast;

use super::needs::Needs;
use super::numbers::{self, ON_LINK_TABLE, PLAIN_TABLE, TUN_TABLE};
use super::view::{View, is_link_local};

/// Of the rules that go by marks, and the first of those that go by interfaces.
const PRIORITY: u32 = 698;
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
        // In another table it is for the user's policy rules to say which default route counts.
        let yields_default = !settings.override_host_routes
            && settings.default_route_table == MAIN_TABLE
            && view.has_route_to(needs.family.everything());
        self.add_destinations(needs, settings, view, yields_default);
        self.add_captured(needs, settings, view);
        // Without any route, a program that names no interface can neither send to a group nor join it.
        let groups = multicast::ALL[Family::V4 as usize];
        if needs.family == Family::V4
            && super::carries_multicast(settings)
            && !view.has_route_to(needs.family.everything())
        {
            let route = into_tun(needs, settings, view, groups, ANNOUNCED_METRIC);
            self.routes.insert(Route {
                table: settings.route_table,
                cubic: false,
                ..route
            });
        }
        // wg-quick puts its rules before all others, and they would lead our packets into the TUN.
        let first = view.first_rules[needs.family as usize].map_or(PRIORITY, |first| first - 1);
        let first = first.clamp(2, PRIORITY);
        self.add_on_link(needs, settings, first);
        if settings.key_file.is_some() {
            // It guards while a flush of the ruleset has taken the allow-list away.
            self.rule_for_arrivals(needs, settings, PRIORITY, Action::Blackhole);
            return;
        }
        self.routes
            .insert(direct(TUN_TABLE, needs.family, needs.tun, 0));
        if needs.family == Family::V4 {
            let options = Selector::Bits(numbers::OPTIONS);
            self.rule(needs, first, options, Action::Lookup(TUN_TABLE));
        }
        if settings.control.protocol == Protocol::Olsr {
            self.add_plain(needs, settings, first);
        }
        // The host's uplink is its own unless it is announced: what neighbours send toward
        // the mesh's gateway must not leave by it.
        let offers_uplink = needs.announced.iter().any(is_wide);
        if yields_default && !offers_uplink && needs.destinations.keys().any(is_wide) {
            if settings.route_table != MAIN_TABLE {
                let ours = Action::WithoutDefault(settings.route_table);
                self.rule_for_arrivals(needs, settings, PRIORITY, ours);
            }
            self.rule_for_arrivals(needs, settings, PRIORITY + 1, Action::MainWithoutDefault);
            self.rule_for_arrivals(needs, settings, PRIORITY + 2, Action::Lookup(TUN_TABLE));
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
        let keeps_default =
            !settings.override_host_routes && view.has_route_to(needs.family.everything());
        for (network, destination) in needs.destinations {
            // A true default route waits behind the host's, and takes over when that goes.
            let waits = yields_default && network.prefix_len() == 0;
            let displaces = (keeps_default && is_wide(network) && network.prefix_len() > 0)
                || hosts_own.iter().any(|own| own.contains(network))
                || !settings.override_host_routes && view.routes_around(*network, needs.source);
            if displaces || !is_routable(network) {
                self.ignored.insert(*network);
                continue;
            }
            let metric = match destination.announced && !settings.override_host_routes {
                true => ANNOUNCED_METRIC,
                false => best_metric(needs.family),
            };
            let endpoints = view.endpoints.as_deref().filter(|_| !waits);
            let parts = without(*network, endpoints.unwrap_or_default());
            self.routes.extend(
                parts
                    .into_iter()
                    .map(|part| into_tun(needs, settings, view, part, metric)),
            );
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
        // What the user lets pass in clear must be able to reach the link.
        let is_spared = |subnet: &IpNet| {
            settings.allow_clear.iter().any(|traffic| match traffic {
                Cleartext::Network(named) => named.contains(subnet) || subnet.contains(named),
                _ => true,
            })
        };
        let subnets = subnets.filter(|subnet| !is_spared(subnet));
        for network in subnets.chain(needs.mesh_prefix) {
            let only_ourselves =
                network.prefix_len() == network.max_prefix_len() && view.is_local(network.addr());
            if Family::of(network.addr()) == needs.family
                && is_routable(&network)
                && !only_ourselves
            {
                let metric = best_metric(needs.family);
                self.routes
                    .insert(into_tun(needs, settings, view, network, metric));
            }
        }
    }

    /// Lets our sockets reach a neighbour that no connected route covers, and a firewall find that
    /// each mesh interface is the way back.
    fn add_on_link(&mut self, needs: &Needs<'_>, settings: &Settings, priority: u32) {
        let resent = Selector::Bits(numbers::RESENT);
        self.rule(needs, priority, resent, Action::Lookup(ON_LINK_TABLE));
        for (nth, name) in settings.interfaces.iter().enumerate() {
            let (mark, table) = numbers::arrival(nth);
            self.rule(needs, priority, Selector::Bits(mark), Action::Lookup(table));
            if let Some(link) = needs.attachments.iter().find(|link| link.name == *name) {
                let route = |table| direct(table, needs.family, link.index, nth);
                self.routes.extend([ON_LINK_TABLE, table].map(route));
            }
        }
    }

    /// When another program changes the mark of a packet that we send on, the kernel forgets our
    /// next hop and routes it by its destination. A program that is bound to a mesh interface has
    /// no use for the routes into the TUN device either.
    fn add_plain(&mut self, needs: &Needs<'_>, settings: &Settings, priority: u32) {
        let resent = Selector::Bits(numbers::RESENT);
        self.rule(needs, priority - 1, resent, Action::Lookup(PLAIN_TABLE));
        for name in &settings.interfaces {
            let bound = Selector::Bound(name.clone());
            self.rule(
                needs,
                PRIORITY + 1,
                bound,
                Action::WithoutDefault(PLAIN_TABLE),
            );
        }
        let mut ways = BTreeMap::new();
        for (network, destination) in needs.destinations {
            if let Some((link, neighbor)) = destination.next_hop
                && !self.ignored.contains(network)
            {
                ways.insert(*network, RouteKind::Via(link, neighbor));
            }
        }
        let neighbors = needs.destinations.values().filter_map(|it| it.next_hop);
        let neighbors =
            neighbors.filter(|(_, neighbor)| neighbor.is_ipv4() || !is_link_local(*neighbor));
        ways.extend(neighbors.map(|(link, neighbor)| (neighbor.into(), RouteKind::Link(link))));
        self.routes
            .extend(ways.into_iter().map(|(destination, kind)| Route {
                destination,
                kind,
                ..direct(PLAIN_TABLE, needs.family, 0, 0)
            }));
    }

    fn rule(&mut self, needs: &Needs<'_>, priority: u32, selector: Selector, action: Action) {
        self.rules.insert(Rule {
            family: needs.family,
            priority,
            selector,
            action,
        });
    }

    fn rule_for_arrivals(
        &mut self,
        needs: &Needs<'_>,
        settings: &Settings,
        priority: u32,
        action: Action,
    ) {
        for name in &settings.interfaces {
            self.rule(needs, priority, Selector::Arrival(name.clone()), action);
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

fn into_tun(
    needs: &Needs<'_>,
    settings: &Settings,
    view: &View,
    destination: IpNet,
    metric: u32,
) -> Route {
    Route {
        table: match destination.prefix_len() {
            0 => settings.default_route_table,
            _ => settings.route_table,
        },
        destination,
        metric,
        kind: RouteKind::Link(needs.tun),
        source: needs.source,
        cubic: wants_cubic(settings, view),
    }
}

/// `network` without the `endpoints` of tunnels, which must keep their own way.
fn without(network: IpNet, endpoints: &[IpAddr]) -> Vec<IpNet> {
    if !endpoints.iter().any(|end| network.contains(end)) {
        return vec![network];
    }
    let halves = network
        .subnets(network.prefix_len() + 1)
        .into_iter()
        .flatten();
    halves.flat_map(|half| without(half, endpoints)).collect()
}

/// A default route, the `nth` of its table.
fn direct(table: u32, family: Family, link: u32, nth: usize) -> Route {
    Route {
        table,
        destination: family.everything(),
        metric: 1 + nth as u32,
        kind: RouteKind::Link(link),
        source: None,
        cubic: false,
    }
}

pub fn is_wide(network: &IpNet) -> bool {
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
    use super::super::needs::Destination;
    use super::*;

    /// The routes that a laptop with a LAN and a default route installs for `announced`.
    fn installed(announced: &[&str], override_host_routes: bool) -> Vec<(String, u32)> {
        installed_beside(None, announced, override_host_routes)
    }

    /// The same on one whose mesh interface may be a tunnel to `endpoint`.
    fn installed_beside(
        endpoint: Option<IpAddr>,
        announced: &[&str],
        override_host_routes: bool,
    ) -> Vec<(String, u32)> {
        let mut view = View::of(&[("wlan0", &["10.0.0.1/16"]), ("eth0", &["192.168.1.7/24"])]);
        view.routes.push(direct(MAIN_TABLE, Family::V4, 2, 0));
        view.specific_routes = ["10.0.0.0/8", "172.20.0.0/16"]
            .map(|it| it.parse().unwrap())
            .into();
        view.endpoints = endpoint.map(|end| vec![end]);
        let destination = Destination {
            announced: true,
            next_hop: None,
            expires: None,
        };
        let destinations: BTreeMap<_, _> = announced
            .iter()
            .map(|text| (text.parse().unwrap(), destination))
            .collect();
        let needs = Needs {
            family: Family::V4,
            tun: 9,
            source: Some([10, 0, 0, 1].into()),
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
        let forced = ["10.0.5.0/24", "172.20.1.0/24", "192.168.1.0/25"];
        assert_eq!(installed(&forced[1..], false), []);
        assert_eq!(
            installed(&forced, true),
            forced.map(|text| (text.to_owned(), 0))
        );
    }

    #[test]
    fn no_route_covers_a_tunnels_endpoint_even_on_request() {
        let endpoint = Some([198, 51, 100, 3].into());
        let parts = ["198.51.100.0/31", "198.51.100.2/32", "198.51.100.4/30"];
        assert_eq!(
            installed_beside(endpoint, &["198.51.100.0/29", "198.51.100.3/32"], true),
            parts.map(|text| (text.to_owned(), 0))
        );
        assert_eq!(installed_beside(endpoint, &["0.0.0.0/0"], true).len(), 32);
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
