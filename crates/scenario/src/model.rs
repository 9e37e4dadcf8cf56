//! A scenario with its shorthands expanded and its names resolved.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;
use std::{fmt, str::FromStr};

use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use mpolsr_node::settings::{self, Settings};
use serde::{Deserialize, Serialize};

use crate::NodeId;
use crate::action::{Action, Event, LinkChange, LinkEvent};
use crate::error::{Error, suggestion};
use crate::interface::{Interface, Segment};
use crate::movement::Movement;
use crate::radio::Radio;
use crate::shape::Shape;
use crate::sweep::Sweep;

/// An experiment. Times count from the end of the warm-up.
#[derive(Clone, Debug)]
pub struct Scenario {
    /// The file's name without its extension, or the shipped name.
    pub name: String,
    /// One line on what it shows.
    pub description: String,
    /// The seed of every random choice.
    pub seed: u64,
    /// How long the routers run before time zero; if absent, until they have converged.
    pub warmup: Option<Duration>,
    /// When the run ends; if absent, when its flows have, or without flows its events.
    pub duration: Option<Duration>,
    /// The MTU of every interface.
    pub mtu: usize,
    /// The nodes.
    pub nodes: Vec<Node>,
    /// Who hears whom on the channels: one entry for each direction, sorted by sender and receiver.
    pub links: Vec<Link>,
    /// Links of their own, each between two interfaces.
    pub cables: Vec<Cable>,
    /// The static routes of nodes that have no router.
    pub routes: Vec<StaticRoute>,
    /// What happens, in order of time, with churn and `for` expanded.
    pub events: Vec<Event>,
    /// The traffic.
    pub flows: Vec<Flow>,
    /// Where the nodes are, if distance decides who hears whom. `links` then only filter.
    pub movement: Option<Movement>,
    /// What the channels are, in place of ideal links. Movement always has one.
    pub radio: Option<Radio>,
    /// What the simulator varies.
    pub sweep: Option<Sweep>,
}

impl Scenario {
    /// The node of this name.
    pub fn node(&self, name: &str) -> Result<NodeId, Error> {
        let names = || self.nodes.iter().map(|node| node.name.as_str());
        names().position(|known| known == name).ok_or_else(|| {
            let hint = suggestion(name, names());
            Error(format!("{} has no node {name:?}{hint}", self.name))
        })
    }

    /// An action in words, such as `cut 2 - 3`.
    pub fn describe(&self, action: &Action) -> String {
        let name = |node: &NodeId| &self.nodes[*node].name;
        match action {
            Action::Cut { .. }
            | Action::Mend { .. }
            | Action::ChangeLink { .. }
            | Action::Link(_) => action
                .link_event()
                .map(|event| self.describe_link(event))
                .unwrap_or_default(),
            Action::ChangeRate { node, .. } => format!("change {}", name(node)),
            Action::Move {
                node, to: [x, y], ..
            } => format!("move {} to {x}, {y}", name(node)),
            Action::Route(index) => {
                let path = self.routes[*index].path.iter();
                let names: Vec<_> = path.map(|node| name(node).as_str()).collect();
                format!("route {}", names.join(" - "))
            }
            Action::Kill(node) => format!("kill {}", name(node)),
            Action::Stop(node) => format!("stop {}", name(node)),
            Action::Restart(node) => format!("restart {}", name(node)),
            Action::Pause(node) => format!("pause {}", name(node)),
            Action::Resume(node) => format!("resume {}", name(node)),
        }
    }

    fn describe_link(&self, event: LinkEvent) -> String {
        let verb = match event.change {
            LinkChange::Cut => "cut",
            LinkChange::Mend => "mend",
            LinkChange::Shape(_) => "change",
        };
        let (from, to) = (&self.nodes[event.from], &self.nodes[event.to]);
        let on = from
            .interfaces
            .iter()
            .find(|own| Some(own.segment) == event.on);
        let on = on
            .map(|own| format!(" on {}", own.name))
            .unwrap_or_default();
        let way = if event.one_way { ">" } else { "-" };
        format!("{verb} {} {way} {}{on}", from.name, to.name)
    }
}

/// What the command line changes in a scenario.
#[derive(Clone, Debug, Default)]
pub struct Overrides {
    /// Replaces the top-level `router`; a node's own stays.
    pub router: Option<Router>,
    /// Replaces the top-level `preset`; a node's own stays.
    pub preset: Option<String>,
    /// Replaces `seed`.
    pub seed: Option<u64>,
    /// Settings as `--set` takes them, applied last on every node.
    pub settings: Vec<(String, String)>,
}

/// A host.
#[derive(Clone, Debug)]
pub struct Node {
    /// Letters, digits, `-` and `_`.
    pub name: String,
    /// The program that routes on it.
    pub router: Router,
    /// mpolsr's preset.
    pub preset: String,
    /// mpolsr's settings: the scenario's with the node's own on top.
    pub settings: toml::Table,
    /// Settings from the command line, applied after [`Self::settings`].
    pub overrides: Vec<(String, String)>,
    /// Lines added to the configuration of olsrd or babeld.
    pub config: Vec<String>,
    /// Its radios and then its cables; at least one.
    pub interfaces: Vec<Interface>,
    /// The IPv4 address and subnet of its first interface.
    pub ipv4: Option<Ipv4Net>,
    /// The IPv6 address and subnet of its first interface.
    pub ipv6: Option<Ipv6Net>,
    /// The networks that it announces.
    pub announce: Vec<IpNet>,
    /// Kernel settings under `net.`, by dotted name.
    pub sysctls: BTreeMap<String, String>,
    /// The limit on all that it sends on each interface, in bits a second.
    pub rate: Option<u64>,
    /// Where it stands, in metres.
    pub position: Option<[f64; 2]>,
}

impl Node {
    /// The preset with the scenario's and the command line's settings applied.
    pub fn load_settings(&self) -> Result<Settings, settings::Error> {
        let mut settings = Settings::preset(&self.preset)?;
        settings.apply_table(&self.settings)?;
        for (name, text) in &self.overrides {
            settings.set(name, text)?;
        }
        settings.announce.extend(&self.announce);
        settings.check().map(|()| settings)
    }

    /// Whether its router finds routes only when there is traffic.
    pub fn is_on_demand(&self) -> bool {
        self.router == Router::Mpolsr
            && self
                .load_settings()
                .is_ok_and(|settings| settings.protocol_name() != "olsr")
    }

    /// The number of its interface on a segment.
    pub fn interface_on(&self, segment: Segment) -> Option<usize> {
        self.interfaces
            .iter()
            .position(|interface| interface.segment == segment)
    }

    /// The addresses by which other nodes know it, IPv4 first.
    pub fn addresses(&self) -> impl Iterator<Item = IpNet> + use<> {
        self.ipv4
            .map(IpNet::V4)
            .into_iter()
            .chain(self.ipv6.map(IpNet::V6))
    }

    /// Its IPv4 address, or its IPv6 address if it has no other.
    pub fn address(&self) -> IpAddr {
        self.addresses()
            .next()
            .expect("every family gives a node an address")
            .addr()
    }
}

/// A routing program.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Router {
    /// This router.
    #[default]
    Mpolsr,
    /// olsrd (OLSRv1).
    Olsrd,
    /// babeld.
    Babeld,
    /// Nothing: a plain host.
    None,
}

impl fmt::Display for Router {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(match self {
            Self::Mpolsr => "mpolsr",
            Self::Olsrd => "olsrd",
            Self::Babeld => "babeld",
            Self::None => "none",
        })
    }
}

impl FromStr for Router {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        [Self::Mpolsr, Self::Olsrd, Self::Babeld, Self::None]
            .into_iter()
            .find(|router| router.to_string() == name)
            .ok_or_else(|| Error("the routers are mpolsr, olsrd, babeld and none".into()))
    }
}

/// The address families in use.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Family {
    /// IPv4 alone.
    #[default]
    Ipv4,
    /// IPv6 alone.
    Ipv6,
    /// IPv4 and IPv6.
    Both,
}

/// One direction of a link: `to` hears `from`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Link {
    /// The sender.
    pub from: NodeId,
    /// The receiver.
    pub to: NodeId,
    /// What it does to packets.
    pub shape: Shape,
}

/// A link that joins two interfaces and nothing else.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Cable {
    /// The nodes that it joins.
    pub ends: [NodeId; 2],
    /// What it does to packets, in each direction.
    pub shape: Shape,
}

/// Routes between the two ends of a path, in both directions.
#[derive(Clone, Debug, PartialEq)]
pub struct StaticRoute {
    /// Its nodes, both ends included.
    pub path: Vec<NodeId>,
    /// What each hop crosses.
    pub segments: Vec<Segment>,
    /// Whether it stands from the start, and not only after its [`Action::Route`].
    pub is_initial: bool,
}

/// Traffic from one node to another.
#[derive(Clone, Debug, PartialEq)]
pub struct Flow {
    /// Its label in results.
    pub name: String,
    /// The sender.
    pub from: NodeId,
    /// The receiver.
    pub to: NodeId,
    /// The address that it is sent to: the receiver's own, or one that it announces.
    pub address: IpAddr,
    /// When it begins.
    pub start: Duration,
    /// What is sent.
    pub traffic: Traffic,
}

/// The kinds of traffic.
#[derive(Clone, Debug, PartialEq)]
#[allow(missing_docs)]
pub enum Traffic {
    /// `packets` numbered UDP datagrams with `size` bytes of payload, `interval` apart.
    Cbr {
        size: usize,
        interval: Duration,
        packets: u64,
        dscp: u8,
    },
    /// iperf3 over TCP, with more arguments for its client.
    Iperf3 {
        duration: Duration,
        args: Vec<String>,
    },
    /// A file of `size` random bytes sent by UFTP at `rate` bits a second, and compared.
    Uftp { size: u64, rate: u64 },
    /// `size` random bytes sent over one TCP connection, and compared.
    Tcp { size: u64 },
    /// A shell command on the sender, and perhaps one on the receiver that runs meanwhile.
    Command {
        command: String,
        server: Option<String>,
    },
}

impl Traffic {
    /// The value of `kind` that selects it.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Cbr { .. } => "cbr",
            Self::Iperf3 { .. } => "iperf3",
            Self::Uftp { .. } => "uftp",
            Self::Tcp { .. } => "tcp",
            Self::Command { .. } => "command",
        }
    }
}
