//! Every setting: its name, its field, the values that it takes and its help.

use mpolsr_control::{Advertise, Dialect, Disjoint, Handshake, Multipath, Protocol};
use mpolsr_dataplane::{Encap, LinkBuffer, LongPath};
use toml::Value;
use tracing::Level;

use super::kinds::{Bytes, Choice, Count, Fault, Kind, List, Number, Optional, Switch, Time};
use super::network::{
    Address, File, HOST, INTERFACE, Listen, NodeName, Prefix, TUN, Traffic, USER,
};
use super::rules::{BroadcastRule, CostRule, DscpRule, FilterRule, SCHEDULER};
use super::{Cipher, Family, MAIN_TABLE, Settings};

/// One row of the table.
pub struct Setting {
    /// Its name in the file, in `--set` and in scenarios.
    pub name: &'static str,
    /// What it does.
    pub help: &'static str,
    pub(super) read: fn(&mut Settings, &Value) -> Result<(), Fault>,
    write: fn(&Settings) -> Value,
    describe: fn(&Settings) -> String,
}

impl Setting {
    /// All settings, in the order of the manual.
    pub fn all() -> impl Iterator<Item = &'static Self> {
        GROUPS.iter().flat_map(|group| group.settings)
    }

    /// Its value in `settings`, as the file would have it.
    pub fn value(&self, settings: &Settings) -> Value {
        (self.write)(settings)
    }

    /// The values that it takes, in words.
    pub fn takes(&self) -> String {
        (self.describe)(&Settings::default())
    }
}

/// The settings of one topic.
pub struct Group {
    /// The topic.
    pub title: &'static str,
    /// Its settings.
    pub settings: &'static [Setting],
}

/// The field only tells which of a kind's types is meant.
fn describe<T>(kind: &impl Kind<T>, _field: &T) -> String {
    kind.describe()
}

macro_rules! groups {
    ($($title:literal { $($name:literal $($field:ident).+ : $kind:expr, $help:literal;)* })*) => {
        &[$(Group {
            title: $title,
            settings: &[$(Setting {
                name: $name,
                help: $help,
                read: |settings, value| $kind.read(value).map(|value| settings.$($field).+ = value),
                write: |settings| $kind.write(&settings.$($field).+),
                describe: |settings| describe(&$kind, &settings.$($field).+),
            }),*],
        }),*]
    };
}

const SECOND: u64 = 1000;
/// OLSR's time byte holds 62.5 ms to 3968 s, and a validity is at least three intervals.
const INTERVAL: Time = Time(63, 1200 * SECOND);
const VALIDITY: Time = Time(63, 3968 * SECOND);
const SHARE: Number = Number(0.0, 1.0);
const PENALTY: Number = Number(1.0, 1000.0);
const TABLE: Count = Count(1, MAIN_TABLE as i64);
const NETWORKS: List<Prefix> = List(Prefix, 65_536);

const FAMILY: Choice<Family> = Choice(&[
    ("auto", Family::Auto),
    ("ipv4", Family::Ipv4),
    ("ipv6", Family::Ipv6),
    ("both", Family::Both),
]);
const CIPHER: Choice<Option<Cipher>> = Choice(&[
    ("auto", None),
    (Cipher::AesGcm.name(), Some(Cipher::AesGcm)),
    (Cipher::ChaChaPoly.name(), Some(Cipher::ChaChaPoly)),
]);
const PROTOCOL: Choice<Protocol> = Choice(&[
    ("olsr", Protocol::Olsr),
    ("smp-dsr", Protocol::SmpDsr),
    ("dsr", Protocol::Dsr),
]);
const LOG_LEVEL: Choice<Level> = Choice(&[
    ("error", Level::ERROR),
    ("warn", Level::WARN),
    ("info", Level::INFO),
    ("debug", Level::DEBUG),
    ("trace", Level::TRACE),
]);
const DISJOINT: Choice<Disjoint> = Choice(&[("node", Disjoint::Node), ("link", Disjoint::Link)]);
const ENCAP: Choice<Encap> = Choice(&[
    ("auto", Encap::Auto),
    ("header", Encap::Header),
    ("lsrr", Encap::Lsrr),
    ("plain", Encap::Plain),
]);
const LONG_PATH: Choice<LongPath> = Choice(&[
    ("key-hops", LongPath::KeyHops),
    ("hand-over", LongPath::HandOver),
]);
const LINK_BUFFER: Choice<LinkBuffer> = Choice(&[
    ("off", LinkBuffer::Off),
    ("clearance", LinkBuffer::Clearance),
    ("buffering", LinkBuffer::Buffering),
    ("simple-restoration", LinkBuffer::SimpleRestoration),
    ("full-restoration", LinkBuffer::FullRestoration),
]);
const HANDSHAKE: Choice<Handshake> = Choice(&[
    ("off", Handshake::Off),
    ("unicast", Handshake::Unicast),
    ("broadcast", Handshake::Broadcast),
]);
const DIALECT: Choice<Dialect> = Choice(&[("etx", Dialect::Etx), ("rfc3626", Dialect::Rfc3626)]);
const TC_NEIGHBORS: Choice<Advertise> = Choice(&[
    ("selectors", Advertise::Selectors),
    ("mprs", Advertise::Mprs),
    ("all", Advertise::All),
]);

impl Settings {
    /// The protocol's name, as the `protocol` setting has it.
    pub fn protocol_name(&self) -> &'static str {
        PROTOCOL.name(self.control.protocol)
    }

    /// The default scheduler's name, as the `scheduler` setting has it.
    pub fn scheduler_name(&self) -> &'static str {
        SCHEDULER.name(self.dataplane.scheduler)
    }
}

/// The table of settings.
pub static GROUPS: &[Group] = groups! {
    "Node" {
        "interfaces" interfaces: List(INTERFACE, 256),
            "The mesh interfaces. One that is missing is adopted when it appears.";
        "protocol" control.protocol: PROTOCOL,
            "How routes are learnt: all the time (olsr) or on demand.";
        "family" family: FAMILY,
            "auto routes each family in which an interface has an address, link-local ones aside.";
        "main-address" control.main_address: Optional(Address, "auto"),
            "The address by which the mesh knows this node. auto is the first interface's address.";
        "name" name: NodeName,
            "The host name that this node announces. auto is the host's own, without its domain.";
        "key-file" key_file: Optional(File, "none"),
            "Mesh only with nodes that have a key of this file, and encrypt all data.";
        "allow-clear" allow_clear: List(Traffic, 256),
            "With a key, what else may pass the mesh interfaces, unencrypted.";
        "cipher" cipher: CIPHER,
            "With a key, the cipher that this node asks for. auto is AES where the processor has instructions for it.";
    }
    "Gateways" {
        "announce" announce: NETWORKS,
            "Networks that the mesh reaches through this node.";
        "announce-if-routed" announce_if_routed: NETWORKS,
            "The same, but only while the host has a route of its own to each.";
        "needs-exact-route" needs_exact_route: Switch,
            "For announce-if-routed a wider route, such as a default route, does not count.";
        "announcement-filters" control.filters: List(FilterRule, 4096),
            "Which networks of other nodes are used. The first match decides; with none, allow.";
        "override-host-routes" override_host_routes: Switch,
            "Let announcements displace the host's own routes.";
        "forward-unannounced" forward_unannounced: Switch,
            "Let the mesh reach every network that the host routes to, announced or not.";
    }
    "Multicast" {
        "multicast" dataplane.multicast: Switch,
            "Carry what programs send to a group on a mesh interface to its members on all nodes.";
        "link-local-multicast" dataplane.link_local_multicast: Switch,
            "Also for groups that are meant for one link, such as those of mDNS and SSDP.";
        "link-local-rate" dataplane.link_local_rate: Bytes(1 << 10, 1 << 30),
            "The bytes a second that such groups may put on a link, from all nodes together.";
    }
    "Daemon" {
        "http" http: Optional(Listen, "off"),
            "Serve the live map, /metrics and NetJSON.";
        "http-hosts" http_hosts: List(HOST, 256),
            "Names that the web servers answer to, besides addresses and localhost.";
        "jsoninfo" jsoninfo: Optional(Listen, "off"),
            "Answer as olsrd's jsoninfo plugin does.";
        "txtinfo" txtinfo: Optional(Listen, "off"),
            "Answer as olsrd's txtinfo plugin does.";
        "route-table" route_table: TABLE,
            "The kernel's table for the mesh's routes. Any but the main one, 254, needs a policy rule of yours.";
        "default-route-table" default_route_table: TABLE,
            "The same for a default route.";
        "manage-sysctls" sysctl: Switch,
            "Set the sysctls that routing needs, and restore them on exit.";
        "deliver-on" deliver_on: Optional(INTERFACE, "none"),
            "Have packets from the mesh arrive by this mesh interface, for programs that are bound to it.";
        "user" user: Optional(USER, "none"),
            "Become this user when started as root.";
        "tun-name" tun_name: TUN,
            "The name of the TUN device. That of IPv6 has v6 added.";
        "offload" offload: Switch,
            "Use TUN offloads and UDP GSO and GRO where the kernel has them.";
        "avoid-bbr" avoid_bbr: Switch,
            "If the host's TCP uses BBR, which cannot fill paths of unequal delay, use CUBIC in the mesh.";
        "log-level" log_level: LOG_LEVEL,
            "The least important messages that are logged.";
    }
    "Paths" {
        "paths" multipath.paths: Count(1, Multipath::MAX_PATHS as i64),
            "The most paths to one destination.";
        "disjoint" multipath.disjoint: DISJOINT,
            "What the paths try not to share.";
        "fp" multipath.fp: PENALTY,
            "Multiplies the cost of a link on an earlier path (RFC 8218).";
        "fe" multipath.fe: PENALTY,
            "Multiplies the cost of a link that leads to an earlier path's relay.";
        "cutoff" multipath.cutoff: PENALTY,
            "Drop a path that costs more than this many times the cheapest.";
        "link-costs" control.link_costs: List(CostRule, 4096),
            "Multiply the cost of links by 1 to 10. The most specific rule counts.";
        "scheduler" dataplane.scheduler: SCHEDULER,
            "How packets are spread over the paths.";
        "dscp-schedulers" dataplane.dscp_schedulers: List(DscpRule, 64),
            "Other schedulers for some traffic classes.";
        "encap" dataplane.encap: ENCAP,
            "How a packet carries its path. auto takes the header, else LSRR, else none.";
        "long-path" dataplane.long_path: LONG_PATH,
            "When LSRR cannot hold a path: name evenly spread hops, or let the next hop decide.";
        "lsrr-probes" dataplane.lsrr_probes: Switch,
            "Probe a path before trusting it with LSRR. Turn off only if every node accepts source routes.";
        "resequence" dataplane.resequence: Switch,
            "Restore each flow's order at the destination.";
        "resequence-deadline" dataplane.resequence_deadline: Time(1, 60 * SECOND),
            "The longest that packets wait for an earlier one.";
        "queue-target" dataplane.queue_target: Time(1, 10 * SECOND),
            "The standing queue beyond which packets are marked or dropped.";
    }
    "Recovery" {
        "route-recovery" dataplane.route_recovery: Switch,
            "A relay whose next hop is gone computes a new path.";
        "loop-detection" dataplane.loop_detection: Switch,
            "A repaired path avoids the nodes that the packet has passed.";
        "link-acks" dataplane.link_acks: Switch,
            "Keep each frame until the next hop acknowledges it, and send it again if need be.";
        "link-timeout" dataplane.link_timeout: Time(10, 60 * SECOND),
            "The silence after which a suspect link is withdrawn from the topology.";
        "link-buffer" dataplane.link_buffer: LINK_BUFFER,
            "What becomes of the packets of a link that dies. Each includes those before it.";
        "buffering-time" dataplane.buffering_time: Time(0, 600 * SECOND),
            "How long a packet waits for a route.";
        "route-error" dataplane.route_error: Switch,
            "Tell a packet's source when its path breaks.";
        "data-reemission" dataplane.data_reemission: Switch,
            "Return a packet that cannot be repaired along its reverse path.";
        "fast-tc" control.fast_tc: Switch,
            "Flood a link failure at once.";
        "fast-tc-interval" control.fast_tc_interval: Time(10, 60 * SECOND),
            "The least time between TCs that are not periodic.";
        "triggered-updates" control.triggered_updates: Switch,
            "Any change of links or relays brings the next HELLO and TC forward.";
        "handshake" control.handshake: HANDSHAKE,
            "Answer a new neighbour at once: to it alone (UHS) or with an early HELLO (BHS).";
        "neighbor-probing" control.neighbor_probing: Switch,
            "Probe a silent neighbour, and drop it before its HELLO expires.";
        "topology-transfer" control.topology_transfer: Switch,
            "Fetch from a neighbour what this node lacks of the topology.";
    }
    "OLSR" {
        "dialect" control.dialect: DIALECT,
            "olsrd's link-quality messages, or those of RFC 3626. Neighbours must agree.";
        "olsr-port" olsr_port: Count(1, 65_535),
            "The UDP port of OLSR. Neighbours must agree.";
        "broadcast-addresses" broadcasts: List(BroadcastRule, 512),
            "Where OLSR goes, in place of the interface's broadcast address or ff02::6d.";
        "marker" control.marker: Switch,
            "Tell the mesh that this node runs mpolsr, in a message that olsrd passes on.";
        "tc-neighbors" control.advertise: TC_NEIGHBORS,
            "Which neighbours a TC lists (TC_REDUNDANCY). The etx dialect always lists all.";
        "willingness" control.willingness: Count(0, 7),
            "To relay for others: 0 is never, 7 is always. Plain IP passes even 0 where olsrd sends it that way.";
        "mpr-coverage" control.mpr_coverage: Count(1, 20),
            "By how many relays each two-hop neighbour is covered.";
        "hello-interval" control.hello_interval: INTERVAL,
            "The time between HELLOs.";
        "hello-validity" control.hello_validity: VALIDITY,
            "How long a HELLO holds; raised to three intervals if it is less.";
        "tc-interval" control.tc_interval: INTERVAL,
            "The time between TC, MID and HNA messages.";
        "tc-validity" control.tc_validity: VALIDITY,
            "How long they hold; raised to three intervals if it is less.";
        "slow-down" control.slow_down: Switch,
            "Lengthen both intervals while nothing changes and every node runs mpolsr.";
        "max-hello-interval" control.max_hello_interval: INTERVAL,
            "The HELLO interval of a quiet mesh.";
        "max-tc-interval" control.max_tc_interval: INTERVAL,
            "The TC interval of a quiet mesh.";
        "jitter" control.jitter: Time(0, 10 * SECOND),
            "The longest random wait before a message is forwarded on a quiet channel.";
        "hysteresis" control.hysteresis.enabled: Switch,
            "Link hysteresis (RFC 3626 section 14).";
        "hysteresis-scaling" control.hysteresis.scaling: Number(0.01, 1.0),
            "The weight of each packet received or lost.";
        "hysteresis-high" control.hysteresis.high: SHARE,
            "A link comes up above this quality.";
        "hysteresis-low" control.hysteresis.low: SHARE,
            "A link goes down below this quality.";
    }
    "On demand" {
        "mesh-prefix" control.on_demand.mesh_prefix: Optional(Prefix, "auto"),
            "The addresses that discovery looks for. auto is the first interface's subnet.";
        "route-lifetime" control.on_demand.route_lifetime: Time(SECOND, 86_400 * SECOND),
            "How long an unused route stays cached.";
        "reply-wait" control.on_demand.reply_wait: Time(0, 10 * SECOND),
            "How long a destination gathers requests before it picks the disjoint routes.";
        "request-timeout" control.on_demand.request_timeout: Time(10, 60 * SECOND),
            "The wait for a reply to the first request; it doubles twice, then stays.";
        "request-tries" control.on_demand.request_tries: Count(1, 16),
            "Requests for one address before it counts as unreachable.";
        "max-hops" control.on_demand.max_hops: Count(1, 63),
            "The longest route that a request records.";
        "delivery-control" dataplane.delivery_control: Switch,
            "A destination that misses packets has the source add a route.";
    }
    "Limits" {
        "max-nodes" control.limits.nodes: Count(2, 1 << 20),
            "Nodes in the topology.";
        "max-neighbors" control.limits.neighbors: Count(1, 4096),
            "Links of this node, and neighbours of any one node.";
        "max-links" control.limits.links: Count(2, 1 << 24),
            "Links in the topology, each direction counted.";
        "max-announcements" control.limits.announcements: Count(0, 1 << 22),
            "Announced networks and interface addresses of all other nodes together.";
        "max-message-rate" control.limits.message_rate: Count(10, 10_000_000),
            "Control messages a second from one neighbour.";
        "max-flows" dataplane.max_flows: Count(1, 1 << 20),
            "Flows tracked in each direction; further ones share one sequence.";
        "max-buffer" dataplane.buffer_bytes: Bytes(128 << 10, 1 << 30),
            "Bytes in all queues and the link buffer. The resequencer may hold as many again.";
    }
};
