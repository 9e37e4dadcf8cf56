//! What the dataplane says about itself.

use std::net::IpAddr;
use std::time::Duration;

use mpolsr_wire::{Airtime, Instant, InterfaceId, Peer};

/// Counters, links and recent changes.
#[derive(Clone, Debug, Default)]
pub struct Report {
    /// Packets, bytes and events, by name.
    pub counters: Vec<(&'static str, u64)>,
    /// Drops by reason, zeros included.
    pub drops: Vec<(&'static str, u64)>,
    /// Flows that start or end here.
    pub flows: usize,
    /// The memory of queued, unacknowledged, held and resequenced packets.
    pub buffered_bytes: usize,
    /// The links that have carried frames.
    pub links: Vec<LinkReport>,
    /// The latest changes, the oldest first.
    pub changes: Vec<Change>,
}

/// One link.
#[derive(Clone, Copy, Debug)]
pub struct LinkReport {
    /// Its far end.
    pub peer: Peer,
    /// The neighbour.
    pub node: IpAddr,
    /// The largest IP packet that it is taken to carry.
    pub mtu: usize,
    /// Bytes sent a second, of late.
    pub rate: f64,
    /// Whether it has fallen silent and is not withdrawn yet.
    pub suspect: bool,
    /// Whether it was withdrawn and has acknowledged nothing since.
    pub withdrawn: bool,
    /// The smoothed round trip.
    pub round_trip: Option<Duration>,
    /// What a full frame takes, if that has been measured.
    pub airtime: Option<Airtime>,
    /// Frames sent, retransmissions included.
    pub frames_sent: u64,
    /// Frames sent again.
    pub retransmissions: u64,
}

/// A link failed or came back.
#[derive(Clone, Copy, Debug)]
pub struct Change {
    /// When.
    pub at: Instant,
    /// What happened.
    pub kind: ChangeKind,
    /// The near and the far end.
    pub link: (IpAddr, IpAddr),
    /// Its interface, if it is one of ours.
    pub interface: Option<InterfaceId>,
    /// The packets that were taken back from it.
    pub packets: usize,
}

/// What happened to a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ChangeKind {
    /// One of ours fell silent, and its traffic was moved.
    Suspected,
    /// One of ours was taken out of the topology.
    Withdrawn,
    /// One of ours is in use again.
    Restored,
    /// Another node cannot use one of its own.
    ReportedDown,
    /// That link is in use again.
    ReportedUp,
}

/// How packets to one address travel.
#[derive(Clone, Debug)]
pub struct PathsReport {
    /// The node that has or announces it.
    pub node: Option<IpAddr>,
    /// `header`, `lsrr`, `plain` or `none`.
    pub carrier: &'static str,
    /// Why, in words.
    pub reason: &'static str,
    /// The cheapest first.
    pub paths: Vec<PathReport>,
}

/// One path and what it carries.
#[derive(Clone, Debug)]
pub struct PathReport {
    /// From this node to the destination.
    pub nodes: Vec<IpAddr>,
    /// The sum of its link costs.
    pub cost: u32,
    /// How long a full frame keeps its links busy, if that is measurable on any.
    pub airtime: Option<Duration>,
    /// `active`, `standby`, `held-down` or `unproven`.
    pub state: &'static str,
    /// Why it is held down, in words.
    pub reason: Option<&'static str>,
    /// Packets sent on it.
    pub packets: u64,
    /// Bytes sent on it.
    pub bytes: u64,
    /// Bytes a second of late.
    pub rate: f64,
    /// From feedback or probes.
    pub round_trip: Option<Duration>,
    /// The recent share of its bytes that did not arrive on it.
    pub loss: Option<f64>,
}
