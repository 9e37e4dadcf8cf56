//! What a node says about itself. These types are the JSON that users see: fields are
//! only ever added. Costs are in ETX, where a perfect link costs 1.

use std::collections::BTreeMap;
use std::net::IpAddr;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

/// The node of one address family.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Status {
    /// The main address; absent until an interface has one.
    pub address: Option<IpAddr>,
    /// The host name that it announces.
    #[serde(default)]
    pub name: Option<String>,
    /// `olsr`, `smp-dsr` or `dsr`.
    pub protocol: String,
    /// The default scheduler.
    pub scheduler: String,
    /// Whether a key protects the mesh.
    pub keyed: bool,
    /// Seconds since the node started.
    pub uptime_s: f64,
    /// The interfaces in use.
    pub interfaces: Vec<InterfaceStatus>,
    /// Symmetric neighbours.
    pub neighbors: usize,
    /// Other nodes that a path reaches.
    pub reachable_nodes: usize,
    /// Flows that start or end here.
    pub flows: usize,
    /// Bytes in queues, the link buffer and the resequencer.
    pub buffered_bytes: usize,
    /// Packets, bytes and events, by name.
    pub counters: BTreeMap<String, u64>,
    /// Everything dropped or refused, by reason; reasons that never occurred are 0.
    pub drops: BTreeMap<String, u64>,
    /// Nodes that we hear and cannot mesh with.
    pub problems: Vec<Problem>,
}

/// A mesh interface.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct InterfaceStatus {
    /// Its name.
    pub name: String,
    /// Its address and subnet.
    pub address: IpNet,
    /// Its MTU.
    pub mtu: usize,
}

/// A node that we hear and cannot mesh with.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Problem {
    /// Its address.
    pub address: IpAddr,
    /// `one-way`, `dialect`, `duplicate-address`, `data-port`, `no-key`, `wrong-key` or `needs-key`.
    pub kind: String,
    /// The cause and the remedy, in words.
    pub detail: String,
}

/// One link to a neighbour.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Neighbor {
    /// The neighbour's main address.
    pub address: IpAddr,
    /// The host name that it claims.
    #[serde(default)]
    pub name: Option<String>,
    /// The local interface.
    pub interface: String,
    /// The address of the local interface.
    pub local_address: IpAddr,
    /// The address of the neighbour's interface.
    pub link_address: IpAddr,
    /// `symmetric`, `suspect`, `asymmetric`, `pending` or `lost`.
    pub state: String,
    /// Whether it runs mpolsr.
    pub mpolsr: bool,
    /// Whether we chose it as a multipoint relay.
    pub mpr: bool,
    /// Whether it chose us as a multipoint relay.
    pub mpr_selector: bool,
    /// Its willingness to relay, 0 to 7.
    pub willingness: u8,
    /// The nodes that it reaches in one hop.
    pub two_hop_neighbors: usize,
    /// The share of its packets that we receive.
    pub lq: f64,
    /// The share of our packets that it receives.
    pub nlq: f64,
    /// The link's cost; absent while it is unusable.
    pub cost: Option<f64>,
    /// How long a full frame keeps the link busy; absent if that is unknown or too short to measure.
    #[serde(default)]
    pub airtime_ms: Option<f64>,
    /// The bits a second that follow from that.
    #[serde(default)]
    pub capacity_bps: Option<f64>,
    /// The smoothed round trip of acknowledged frames.
    pub rtt_ms: Option<f64>,
    /// Frames sent to it, retransmissions included.
    pub frames_sent: u64,
    /// Frames sent to it again.
    pub retransmissions: u64,
    /// The recent sending rate in bits a second.
    #[serde(default)]
    pub rate_bps: f64,
    /// Its part of what all links to this neighbour carry; absent while they are idle.
    #[serde(default)]
    pub share: Option<f64>,
    /// The largest IP packet that it carries; absent until it has carried a frame.
    #[serde(default)]
    pub mtu: Option<usize>,
    /// In a keyed mesh, `aes-gcm` or `chacha20-poly1305`.
    #[serde(default)]
    pub cipher: Option<String>,
}

/// The shortest route to a node or an announced network.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Route {
    /// The addresses that it covers.
    pub destination: IpNet,
    /// The node that owns or announces them.
    pub node: IpAddr,
    /// The host name that the node claims.
    #[serde(default)]
    pub name: Option<String>,
    /// Whether it comes from an announcement and is not a node's own address.
    pub announced: bool,
    /// The address of the next hop's interface.
    pub next_hop: IpAddr,
    /// The local interface.
    pub interface: String,
    /// Links on the way.
    pub hops: usize,
    /// The sum of their costs.
    pub cost: f64,
}

/// The mesh as one node knows it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Topology {
    /// Every known node, this one included.
    pub nodes: Vec<TopologyNode>,
    /// Every known link, once for each direction.
    pub links: Vec<TopologyLink>,
}

/// A node of the mesh.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TopologyNode {
    /// Its main address.
    pub address: IpAddr,
    /// The host name that it claims.
    #[serde(default)]
    pub name: Option<String>,
    /// Whether it runs mpolsr.
    pub mpolsr: bool,
    /// The addresses of its other interfaces.
    pub aliases: Vec<IpAddr>,
    /// The networks that it announces.
    pub announces: Vec<IpNet>,
    /// The multicast groups that it has members of.
    #[serde(default)]
    pub groups: Vec<IpAddr>,
}

/// One direction of a link.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TopologyLink {
    /// The node that advertises it.
    pub from: IpAddr,
    /// Its neighbour.
    pub to: IpAddr,
    /// The share of `to`'s packets that `from` receives.
    pub lq: f64,
    /// The share of `from`'s packets that `to` receives.
    pub nlq: f64,
    /// The cost; absent while the link is unusable.
    pub cost: Option<f64>,
    /// How long a full frame keeps the link busy; absent if that is unknown or too short to measure.
    #[serde(default)]
    pub airtime_ms: Option<f64>,
    /// The bits a second that follow from that.
    #[serde(default)]
    pub capacity_bps: Option<f64>,
}

/// The paths to one destination.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Paths {
    /// The address that was asked for.
    pub destination: IpAddr,
    /// The node that owns or announces it.
    pub node: Option<IpAddr>,
    /// `header`, `lsrr`, `plain` or `none`.
    pub carrier: String,
    /// Why that carrier is in use, and why any path is held down.
    pub reason: String,
    /// The paths, the cheapest first.
    pub paths: Vec<Path>,
    /// The host name that the node claims.
    #[serde(default)]
    pub name: Option<String>,
}

/// One path and what it carries.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Path {
    /// Its nodes, from this one to the destination.
    pub nodes: Vec<IpAddr>,
    /// The host name that each of them claims.
    #[serde(default)]
    pub names: Vec<Option<String>>,
    /// The sum of its link costs.
    pub cost: f64,
    /// How long a full frame keeps its links busy; absent if that is unknown or too short to measure.
    #[serde(default)]
    pub airtime_ms: Option<f64>,
    /// The bits a second that follow from that.
    #[serde(default)]
    pub capacity_bps: Option<f64>,
    /// `active`, `standby`, `held-down` or `unproven` (no LSRR probe has come back).
    pub state: String,
    /// Packets sent on it.
    pub packets: u64,
    /// Bytes sent on it.
    pub bytes: u64,
    /// Its recent sending rate in bits a second.
    pub rate_bps: f64,
    /// Its round trip, from the destination's feedback or from probes.
    pub rtt_ms: Option<f64>,
    /// The recent share of its traffic that did not arrive on it.
    pub loss: Option<f64>,
    /// This node's links to the path's second node.
    #[serde(default)]
    pub links: Vec<LinkShare>,
}

/// One of the links to a neighbour.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LinkShare {
    /// The local interface.
    pub interface: String,
    /// The address of the neighbour's interface.
    pub link_address: IpAddr,
    /// Its part of what all links to this neighbour carry; absent while they are idle.
    pub share: Option<f64>,
}

/// A link failure or restoration.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Event {
    /// When, on the scale of [`Status::uptime_s`].
    pub at_s: f64,
    /// `suspected`, `withdrawn`, `restored`, `reported-down` or `reported-up`.
    pub kind: String,
    /// The near end of the link.
    pub from: IpAddr,
    /// The far end of the link.
    pub to: IpAddr,
    /// The local interface, if the link is this node's.
    #[serde(default)]
    pub interface: Option<String>,
    /// Packets that were given another path or put in the link buffer.
    pub packets: usize,
}
