//! A scenario with its shorthands expanded and its names resolved.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;
use std::{fmt, str::FromStr};

use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use mpolsr_node::settings::{self, Settings};
use mpolsr_text::{Rate, Ratio, Span};
use serde::{Deserialize, Serialize};

use crate::error::{Error, suggestion};
use crate::{Movement, Radio, Sweep};

/// An index into [`Scenario::nodes`].
pub type NodeId = usize;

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
    /// Who hears whom: one entry for each direction, sorted by sender and receiver.
    pub links: Vec<Link>,
    /// What happens, in order of time, with churn and `for` expanded.
    pub events: Vec<Event>,
    /// The traffic.
    pub flows: Vec<Flow>,
    /// Where the nodes are, if distance and not `links` decides who hears whom.
    pub movement: Option<Movement>,
    /// The simulator's shared channel, in place of ideal links. Movement always has one.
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

    /// Fails unless `to` hears `from` or, if not `one_way`, the reverse.
    pub fn check_link(&self, from: NodeId, to: NodeId, one_way: bool) -> Result<(), Error> {
        let hears = |pair| {
            self.links
                .binary_search_by_key(&pair, |link| (link.from, link.to))
                .is_ok()
        };
        if hears((from, to)) || (!one_way && hears((to, from))) {
            return Ok(());
        }
        let (from, to) = (&self.nodes[from].name, &self.nodes[to].name);
        Err(Error(format!("there is no link from {from} to {to}")))
    }

    /// An action in words, such as `cut 2 - 3`.
    pub fn describe(&self, action: &Action) -> String {
        let name = |node: &NodeId| &self.nodes[*node].name;
        let link = |from, to, one_way: &bool| {
            format!(
                "{} {} {}",
                name(from),
                if *one_way { ">" } else { "-" },
                name(to)
            )
        };
        match action {
            Action::Cut { from, to, one_way } => format!("cut {}", link(from, to, one_way)),
            Action::Mend { from, to, one_way } => format!("mend {}", link(from, to, one_way)),
            Action::ChangeLink {
                from, to, one_way, ..
            } => {
                format!("change {}", link(from, to, one_way))
            }
            Action::ChangeRate { node, .. } => format!("change {}", name(node)),
            Action::Kill(node) => format!("kill {}", name(node)),
            Action::Stop(node) => format!("stop {}", name(node)),
            Action::Restart(node) => format!("restart {}", name(node)),
            Action::Pause(node) => format!("pause {}", name(node)),
            Action::Resume(node) => format!("resume {}", name(node)),
        }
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

/// A host with one mesh interface.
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
    /// Its IPv4 address and subnet.
    pub ipv4: Option<Ipv4Net>,
    /// Its IPv6 address and subnet.
    pub ipv6: Option<Ipv6Net>,
    /// The networks that it announces.
    pub announce: Vec<IpNet>,
    /// Kernel settings under `net.`, by dotted name.
    pub sysctls: BTreeMap<String, String>,
    /// The limit on all that it sends, in bits a second.
    pub rate: Option<u64>,
    /// Where it stands, in metres, for the simulator's radio.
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

    /// Its addresses, IPv4 first.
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

/// What one direction of a link does to packets. The default is a perfect link.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Shape {
    /// The chance that a packet is lost, 0 to 1.
    pub loss: f64,
    /// Its limit in bits a second.
    pub rate: Option<u64>,
    /// The one-way delay.
    pub delay: Duration,
    /// The delay varies evenly by this much either way; packets keep their order.
    pub jitter: Duration,
}

/// New values for some of a link's properties.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ShapeChange {
    /// See [`Shape::loss`].
    pub loss: Option<f64>,
    /// See [`Shape::rate`].
    pub rate: Option<u64>,
    /// See [`Shape::delay`].
    pub delay: Option<Duration>,
    /// See [`Shape::jitter`].
    pub jitter: Option<Duration>,
}

impl ShapeChange {
    pub(crate) fn written(
        loss: Option<Ratio>,
        rate: Option<Rate>,
        delay: Option<Span>,
        jitter: Option<Span>,
    ) -> Self {
        Self {
            loss: loss.map(|ratio| ratio.0),
            rate: rate.map(|rate| rate.0),
            delay: delay.map(|span| span.0),
            jitter: jitter.map(|span| span.0),
        }
    }
}

impl Shape {
    /// Takes over the values that `change` has.
    pub fn apply(&mut self, change: &ShapeChange) {
        self.loss = change.loss.unwrap_or(self.loss);
        self.rate = change.rate.or(self.rate);
        self.delay = change.delay.unwrap_or(self.delay);
        self.jitter = change.jitter.unwrap_or(self.jitter);
    }
}

/// Something that happens at a time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Event {
    /// When.
    pub at: Duration,
    /// What.
    pub action: Action,
}

/// A change to the network. With `one_way`, only what `from` sends to `to` is affected.
#[derive(Clone, Copy, Debug, PartialEq)]
#[allow(missing_docs)]
pub enum Action {
    /// The link goes silent.
    Cut {
        from: NodeId,
        to: NodeId,
        one_way: bool,
    },
    /// The link returns.
    Mend {
        from: NodeId,
        to: NodeId,
        one_way: bool,
    },
    /// The link's loss, rate, delay or jitter changes.
    ChangeLink {
        from: NodeId,
        to: NodeId,
        one_way: bool,
        change: ShapeChange,
    },
    /// The limit on all that a node sends changes, in bits a second.
    ChangeRate { node: NodeId, rate: u64 },
    /// The router dies without a word (SIGKILL).
    Kill(NodeId),
    /// The router shuts down in good order (SIGTERM).
    Stop(NodeId),
    /// A new router starts; one that still runs is killed first.
    Restart(NodeId),
    /// The router freezes with its state (SIGSTOP).
    Pause(NodeId),
    /// A frozen router goes on (SIGCONT).
    Resume(NodeId),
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
