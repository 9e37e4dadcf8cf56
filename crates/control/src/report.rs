//! What a control plane says about itself.

use std::net::IpAddr;

use mpolsr_wire::Peer;

/// Links, problems and counters at one moment.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Report {
    /// Every link of the link set, by interface and address.
    pub links: Vec<LinkReport>,
    /// Nodes that we hear and cannot mesh with.
    pub problems: Vec<Problem>,
    /// Packets, bytes and events, by name.
    pub counters: Vec<(&'static str, u64)>,
    /// Everything dropped or refused, by reason, zeros included.
    pub drops: Vec<(&'static str, u64)>,
}

/// One link to a neighbour.
#[derive(Clone, Debug, PartialEq)]
pub struct LinkReport {
    /// Its far end.
    pub peer: Peer,
    /// The neighbour's main address.
    pub node: IpAddr,
    /// Whether it can be used.
    pub state: LinkState,
    /// Whether the neighbour runs mpolsr.
    pub mpolsr: bool,
    /// Whether we chose it as a multipoint relay.
    pub mpr: bool,
    /// Whether it chose us as a multipoint relay.
    pub mpr_selector: bool,
    /// Its willingness to relay, 0 to 7.
    pub willingness: u8,
    /// The other nodes that it reaches in one hop.
    pub two_hop_neighbors: usize,
    /// The share of its packets that we receive.
    pub lq: f64,
    /// The share of our packets that it receives.
    pub nlq: f64,
    /// The cost in [`UNIT_COST`](crate::UNIT_COST); absent while the link is unusable.
    pub cost: Option<u32>,
}

/// What is known of a link's two directions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LinkState {
    /// Both work.
    Symmetric,
    /// We hear the neighbour, and it has not said that it hears us.
    Asymmetric,
    /// Hysteresis does not trust it yet.
    Pending,
    /// It fell silent or was withdrawn.
    Lost,
}

impl LinkState {
    /// Its name in status.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Symmetric => "symmetric",
            Self::Asymmetric => "asymmetric",
            Self::Pending => "pending",
            Self::Lost => "lost",
        }
    }
}

/// A node that we hear and cannot mesh with.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Problem {
    /// Its address.
    pub address: IpAddr,
    /// `one-way`, `dialect`, `duplicate-address` or `data-port`.
    pub kind: &'static str,
    /// The cause and the remedy, in words.
    pub detail: String,
}
