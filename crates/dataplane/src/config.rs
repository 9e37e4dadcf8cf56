//! What can be set in the dataplane. Each mechanism of the papers has a switch of its own.

use std::time::Duration;

use mpolsr_wire::ip;
use mpolsr_wire::multicast::Scope;

use crate::pool::Frame;

/// How packets are spread over the paths to a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scheduler {
    /// Round-robin among the paths that have room, by the destination's feedback.
    Adaptive,
    /// Each path in turn, as MP-OLSR was published.
    RoundRobin,
    /// One path for each flow (RFC 8218 section 8.4).
    PerFlow,
    /// The cheapest path; the others stand by.
    Backup,
    /// Every packet on two paths.
    Redundant,
}

/// How a packet carries its path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encap {
    /// The header where every node runs mpolsr, else LSRR where probes return, else plain.
    Auto,
    /// The header where every node runs mpolsr, else plain.
    Header,
    /// The IPv4 loose source route option where probes return, else plain.
    Lsrr,
    /// No path at all: each hop decides, as in OLSR.
    Plain,
}

/// What to do when a path has more hops than the LSRR option holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LongPath {
    /// Name evenly spread hops.
    KeyHops,
    /// Send the packet plain and let the next hop decide.
    HandOver,
}

/// What becomes of the packets of a link that dies. Each variant includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum LinkBuffer {
    /// The failed packet is lost; those behind it are still tried on the dead link.
    Off,
    /// Packets queued for the link are dropped.
    Clearance,
    /// New packets wait while their route is invalid.
    Buffering,
    /// The packet that failed is sent again on another route.
    SimpleRestoration,
    /// Every packet that was queued for the link is sent again.
    FullRestoration,
}

/// The dataplane's settings. The default is the best combination.
#[derive(Clone, Debug, PartialEq)]
pub struct Config {
    /// The scheduler of packets whose DSCP has none of its own.
    pub scheduler: Scheduler,
    /// Schedulers by DSCP value (0 to 63).
    pub dscp_schedulers: Vec<(u8, Scheduler)>,
    /// How a packet carries its path.
    pub encap: Encap,
    /// The answer to paths that the LSRR option cannot hold.
    pub long_path: LongPath,
    /// Use LSRR across plain OLSR nodes only where a probe has come back. Otherwise it is trusted.
    pub lsrr_probes: bool,
    /// A relay whose next hop is gone computes a new path.
    pub route_recovery: bool,
    /// A repaired path never goes through a node that the packet has passed.
    pub loop_detection: bool,
    /// Number the frames to each neighbour and keep them until they are acknowledged.
    pub link_acks: bool,
    /// The silence after which a suspect link is withdrawn from the topology.
    pub link_timeout: Duration,
    /// What becomes of the packets of a link that dies.
    pub link_buffer: LinkBuffer,
    /// How long a packet waits for a route.
    pub buffering_time: Duration,
    /// The bytes that all queues and the link buffer may hold together. The resequencer
    /// may hold as many again.
    pub buffer_bytes: usize,
    /// Tell a packet's source when its path breaks.
    pub route_error: bool,
    /// Return a packet that cannot be repaired along its reverse path.
    pub data_reemission: bool,
    /// Restore each flow's order at the destination. Duplicates are dropped regardless.
    pub resequence: bool,
    /// How long packets wait for an earlier one.
    pub resequence_deadline: Duration,
    /// The standing queue beyond which packets are marked or dropped.
    pub queue_target: Duration,
    /// The flows tracked in each direction; further ones share one sequence.
    pub max_flows: usize,
    /// A destination tells the source when packets went missing (SMP-DSR).
    pub delivery_control: bool,
    /// Carry multicast to its members across the mesh.
    pub multicast: bool,
    /// Also that of link-local groups, such as mDNS.
    pub link_local_multicast: bool,
    /// The bytes a second that those of all nodes together may put on a link.
    pub link_local_rate: usize,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            scheduler: Scheduler::Adaptive,
            dscp_schedulers: Vec::new(),
            encap: Encap::Auto,
            long_path: LongPath::KeyHops,
            lsrr_probes: true,
            route_recovery: true,
            loop_detection: true,
            link_acks: true,
            link_timeout: Duration::from_millis(600),
            link_buffer: LinkBuffer::FullRestoration,
            buffering_time: Duration::from_secs(3),
            buffer_bytes: 32 << 20,
            route_error: true,
            data_reemission: true,
            resequence: true,
            resequence_deadline: Duration::from_millis(300),
            queue_target: Duration::from_millis(5),
            max_flows: 16_384,
            delivery_control: true,
            multicast: true,
            link_local_multicast: false,
            link_local_rate: 32 << 10,
        }
    }
}

impl Config {
    /// The scheduler of a packet with this traffic class.
    #[inline]
    pub(crate) fn scheduler_for(&self, tos: u8) -> Scheduler {
        let mut by_dscp = self.dscp_schedulers.iter();
        let chosen = by_dscp.find(|(dscp, _)| *dscp == tos >> 2);
        chosen.map_or(self.scheduler, |&(_, scheduler)| scheduler)
    }

    /// The scheduler of a packet that enters here.
    #[inline]
    pub(crate) fn scheduler_of(&self, frame: &Frame) -> Scheduler {
        match frame.is_of_tree {
            true => Scheduler::Backup,
            false => self.scheduler_for(ip::tos(frame.bytes())),
        }
    }

    /// Whether this node's programs send to and hear groups of a scope across the mesh.
    pub fn carries(&self, scope: Scope) -> bool {
        self.multicast && (scope == Scope::Routable || self.link_local_multicast)
    }

    fn schedulers(&self) -> impl Iterator<Item = Scheduler> {
        let by_dscp = self.dscp_schedulers.iter().map(|&(_, scheduler)| scheduler);
        by_dscp.chain([self.scheduler])
    }

    /// Whether any packet can get the adaptive scheduler.
    pub(crate) fn has_adaptive_scheduler(&self) -> bool {
        self.schedulers()
            .any(|scheduler| scheduler == Scheduler::Adaptive)
    }

    /// Whether a long path would get only what overflows: no scheduler spreads packets blindly.
    pub(crate) fn has_overflow(&self) -> bool {
        self.has_adaptive_scheduler()
            && self
                .schedulers()
                .all(|scheduler| !matches!(scheduler, Scheduler::RoundRobin | Scheduler::PerFlow))
    }

    /// How much later than the others a path or link may deliver. The destination must be willing to
    /// wait for it, and for its queue.
    #[inline]
    pub(crate) fn longest_head_of_line_delay(&self) -> Duration {
        self.resequence_deadline * 2 / 3
    }

    /// Whether packets wait while their route is invalid.
    pub(crate) fn buffers(&self) -> bool {
        self.link_buffer >= LinkBuffer::Buffering
    }

    /// MP-OLSR as published: round-robin source routes, route recovery and loop detection.
    pub fn mp_olsr() -> Self {
        Self {
            scheduler: Scheduler::RoundRobin,
            link_acks: false,
            link_buffer: LinkBuffer::Off,
            route_error: false,
            data_reemission: false,
            resequence: false,
            delivery_control: false,
            ..Self::default()
        }
    }

    /// Hop-by-hop forwarding with no extras, as RFC 3626 has it.
    pub fn rfc3626() -> Self {
        Self {
            scheduler: Scheduler::Backup,
            encap: Encap::Plain,
            route_recovery: false,
            loop_detection: false,
            ..Self::mp_olsr()
        }
    }
}
