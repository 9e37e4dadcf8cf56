//! What a user can set. Values are checked where they are parsed; here they are only clamped.

use std::net::IpAddr;
use std::time::Duration;

use ipnet::IpNet;

/// How routes are learnt.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Protocol {
    /// Proactive link state (RFC 3626).
    #[default]
    Olsr,
    /// On demand, with several disjoint routes.
    SmpDsr,
    /// On demand, with one route and replies from caches.
    Dsr,
}

/// Which HELLO and TC messages are spoken. Neighbours must agree.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Dialect {
    /// olsrd's link-quality messages, readable by `etx_ff` and `etx_ffeth` alike.
    #[default]
    Etx,
    /// The messages of RFC 3626; every link costs the same.
    Rfc3626,
}

/// Which neighbours a TC lists: TC_REDUNDANCY of RFC 3626 section 15.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Advertise {
    /// Those that chose this node as relay.
    Selectors,
    /// Those, and the relays that this node chose.
    Mprs,
    /// All symmetric neighbours. [`Dialect::Etx`] always does this.
    #[default]
    All,
}

/// How the first HELLO of a new neighbour is answered.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Handshake {
    /// By the next periodic HELLO.
    Off,
    /// At once, to that neighbour alone (UHS). Needs the marker.
    #[default]
    Unicast,
    /// At once, by an early HELLO (BHS).
    Broadcast,
}

/// Link hysteresis, RFC 3626 section 14.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Hysteresis {
    /// Whether it is in use.
    pub enabled: bool,
    /// The weight of each packet received or lost.
    pub scaling: f64,
    /// A link comes up above this quality.
    pub high: f64,
    /// A link goes down below this quality.
    pub low: f64,
}

impl Default for Hysteresis {
    fn default() -> Self {
        Self {
            enabled: false,
            scaling: 0.5,
            high: 0.8,
            low: 0.3,
        }
    }
}

/// Makes some links dearer. A rule for a neighbour wins over one for an interface.
#[derive(Clone, Debug, PartialEq)]
pub struct LinkCost {
    /// The local interface, or any.
    pub interface: Option<String>,
    /// The neighbour's main or interface address, or any.
    pub neighbor: Option<IpAddr>,
    /// What the cost is multiplied by, 1 to 10: the inverse of olsrd's `LinkQualityMult`.
    pub factor: f64,
}

/// Accepts or refuses announced networks. The first rule that matches decides; with none, accept.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Filter {
    /// Whether a match is accepted.
    pub allow: bool,
    /// The announced network, or any.
    pub prefix: Option<IpNet>,
    /// Whether networks inside `prefix` match too.
    pub or_longer: bool,
    /// The main address of the announcing node, or any.
    pub origin: Option<IpAddr>,
}

impl Filter {
    fn matches(&self, network: IpNet, origin: IpAddr) -> bool {
        let covers =
            |prefix: IpNet| prefix == network || self.or_longer && prefix.contains(&network);
        self.prefix.is_none_or(covers) && self.origin.is_none_or(|wanted| wanted == origin)
    }
}

/// The bounds of the tables. Past one, the newcomer is refused and counted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// Originators in the topology.
    pub nodes: usize,
    /// Links of this node, and neighbours of any one node.
    pub neighbors: usize,
    /// Directed links in the topology.
    pub links: usize,
    /// Announced networks and interface addresses of all nodes together.
    pub announcements: usize,
    /// Messages a second from one neighbour.
    pub message_rate: u32,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            nodes: 16_384,
            neighbors: 512,
            links: 262_144,
            announcements: 65_536,
            message_rate: 20_000,
        }
    }
}

/// Settings of SMP-DSR and DSR.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct OnDemand {
    /// The addresses that discovery looks for; by default the first interface's subnet.
    pub mesh_prefix: Option<IpNet>,
    /// How long an unused route stays cached.
    pub route_lifetime: Duration,
    /// How long a destination gathers requests before it picks the disjoint routes.
    pub reply_wait: Duration,
    /// The wait for a reply to the first request; it doubles twice.
    pub request_timeout: Duration,
    /// Requests for one address before it counts as unreachable.
    pub request_tries: u32,
    /// The longest route that a request records, in hops.
    pub max_hops: u8,
}

impl Default for OnDemand {
    fn default() -> Self {
        Self {
            mesh_prefix: None,
            route_lifetime: Duration::from_secs(30),
            reply_wait: Duration::from_millis(100),
            request_timeout: Duration::from_millis(250),
            request_tries: 5,
            max_hops: 16,
        }
    }
}

/// The settings of a control plane.
#[derive(Clone, Debug, PartialEq)]
pub struct Config {
    /// How routes are learnt. A change needs a new control plane.
    pub protocol: Protocol,
    /// The node's name in the mesh; by default the first interface's address.
    pub main_address: Option<IpAddr>,
    /// Which HELLO and TC messages are spoken.
    pub dialect: Dialect,
    /// Which neighbours a TC lists.
    pub advertise: Advertise,
    /// Willingness to relay, from 0 (never) to 7 (always).
    pub willingness: u8,
    /// By how many relays each two-hop neighbour is covered.
    pub mpr_coverage: u8,
    /// The time between HELLOs.
    pub hello_interval: Duration,
    /// How long a HELLO holds; raised to three intervals if it is less.
    pub hello_validity: Duration,
    /// The time between TC, MID and HNA messages.
    pub tc_interval: Duration,
    /// How long they hold; raised to three intervals if it is less.
    pub tc_validity: Duration,
    /// The longest random wait before a message is forwarded on a quiet channel.
    pub jitter: Duration,
    /// Link hysteresis.
    pub hysteresis: Hysteresis,
    /// Whether to tell the mesh that this node runs mpolsr.
    pub marker: bool,
    /// Whether a link failure that the dataplane reports is flooded at once.
    pub fast_tc: bool,
    /// The least time between TCs that are not periodic.
    pub fast_tc_interval: Duration,
    /// Whether any change of links or relays brings the next HELLO and TC forward.
    pub triggered_updates: bool,
    /// How a new neighbour is answered.
    pub handshake: Handshake,
    /// Whether a silent neighbour is probed, and dropped before its HELLO expires.
    pub neighbor_probing: bool,
    /// Whether neighbours compare topologies and fetch what they lack. Needs the marker.
    pub topology_transfer: bool,
    /// Whether periodic messages slow down while nothing changes and every node runs mpolsr.
    pub slow_down: bool,
    /// The HELLO interval of a quiet mesh.
    pub max_hello_interval: Duration,
    /// The TC interval of a quiet mesh.
    pub max_tc_interval: Duration,
    /// Costs by interface and neighbour.
    pub link_costs: Vec<LinkCost>,
    /// Which announced networks are used.
    pub filters: Vec<Filter>,
    /// The bounds of the tables.
    pub limits: Limits,
    /// Settings of SMP-DSR and DSR.
    pub on_demand: OnDemand,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            dialect: Dialect::Etx,
            advertise: Advertise::All,
            hello_validity: Duration::from_secs(20),
            tc_validity: Duration::from_secs(288),
            jitter: Duration::from_millis(15),
            marker: true,
            fast_tc: true,
            triggered_updates: true,
            handshake: Handshake::Unicast,
            neighbor_probing: true,
            topology_transfer: true,
            slow_down: true,
            ..Self::rfc3626()
        }
    }
}

impl Config {
    /// Plain OLSR, with the constants of RFC 3626 section 18 and no extension.
    pub fn rfc3626() -> Self {
        Self {
            protocol: Protocol::Olsr,
            main_address: None,
            dialect: Dialect::Rfc3626,
            advertise: Advertise::Selectors,
            willingness: 3,
            mpr_coverage: 1,
            hello_interval: Duration::from_secs(2),
            hello_validity: Duration::from_secs(6),
            tc_interval: Duration::from_secs(5),
            tc_validity: Duration::from_secs(15),
            jitter: Duration::from_millis(500),
            hysteresis: Hysteresis::default(),
            marker: false,
            fast_tc: false,
            fast_tc_interval: Duration::from_millis(500),
            triggered_updates: false,
            handshake: Handshake::Off,
            neighbor_probing: false,
            topology_transfer: false,
            slow_down: false,
            max_hello_interval: Duration::from_secs(4),
            max_tc_interval: Duration::from_secs(80),
            link_costs: Vec::new(),
            filters: Vec::new(),
            limits: Limits::default(),
            on_demand: OnDemand::default(),
        }
    }

    /// The control plane of MP-OLSR as published: OLSR whose TCs list every neighbour.
    pub fn mp_olsr() -> Self {
        Self {
            advertise: Advertise::All,
            marker: true,
            ..Self::rfc3626()
        }
    }

    /// Whether TCs list only some neighbours, so that a node which relays for nobody sends none.
    pub fn hides_leaves(&self) -> bool {
        let is_rfc_3626 = self.protocol == Protocol::Olsr && self.dialect == Dialect::Rfc3626;
        is_rfc_3626 && self.advertise != Advertise::All
    }

    pub(crate) fn accepts(&self, network: IpNet, origin: IpAddr) -> bool {
        let rule = self
            .filters
            .iter()
            .find(|rule| rule.matches(network, origin));
        rule.is_none_or(|rule| rule.allow)
    }

    /// The factor for a link on `interface` to a neighbour with these addresses.
    pub(crate) fn cost_factor(&self, interface: &str, neighbor: [IpAddr; 2]) -> f64 {
        self.link_costs
            .iter()
            .filter(|rule| {
                rule.interface
                    .as_deref()
                    .is_none_or(|name| name == interface)
            })
            .filter(|rule| {
                rule.neighbor
                    .is_none_or(|address| neighbor.contains(&address))
            })
            .max_by_key(|rule| (rule.neighbor.is_some(), rule.interface.is_some()))
            .map_or(1.0, |rule| rule.factor.clamp(1.0, 10.0))
    }
}
