//! What one run measured. These types are the JSON that users see.

use std::collections::BTreeMap;

use serde::Serialize;

/// The result of one run. Everything but `converged_s` is from the end of the warm-up on.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Report {
    /// The scenario's name.
    pub scenario: String,
    /// The seed.
    pub seed: u64,
    /// How many nodes took part.
    pub nodes: usize,
    /// The figures of [`METRICS`]; `None` where this run does not define one.
    #[serde(flatten)]
    pub metrics: BTreeMap<&'static str, Option<f64>>,
    /// Data frames that were dropped, and whatever the routers dropped, by reason.
    pub drops: BTreeMap<String, u64>,
    /// What was handed to the interfaces, by kind.
    pub load: BTreeMap<&'static str, Load>,
    /// The routers' own counters, summed.
    pub counters: BTreeMap<String, u64>,
    /// Each flow on its own, in the scenario's order.
    pub flows: Vec<FlowReport>,
    /// What the simulator left out or changed.
    pub notes: Vec<String>,
}

/// One kind of packet, counted on every hop.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Load {
    /// IP packets and fragments sent. The MAC's retries are not counted.
    pub packets: u64,
    /// Their bytes from the IP header on.
    pub bytes: u64,
    /// Arrivals; a broadcast has one for each receiver.
    pub received: u64,
    /// Their bytes.
    pub received_bytes: u64,
    /// Unicasts that did not arrive, and broadcasts that never left.
    pub lost: u64,
    /// Seconds on the radio, with retries and the MAC's ACKs.
    pub airtime_s: f64,
}

/// One flow's packets.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct FlowReport {
    /// Its label.
    pub name: String,
    /// `cbr`, `uftp`, `iperf3` or `tcp`.
    pub kind: &'static str,
    /// Packets sent; of TCP, segments with data.
    pub sent: u64,
    /// Those sent while a path existed; 0 for TCP.
    pub had_path: u64,
    /// Those that arrived.
    pub delivered: u64,
    /// Their mean delay.
    pub delay_ms: Option<f64>,
    /// The longest wait for a packet.
    pub longest_gap_ms: f64,
    /// What only a flow over TCP has.
    #[serde(flatten)]
    pub tcp: Option<TcpFigures>,
}

/// A flow over TCP, under the names that the lab uses.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct TcpFigures {
    /// What the receiver got, in bits a second.
    pub goodput_bps: f64,
    /// The same, second by second.
    pub each_second_bps: Vec<f64>,
    /// Segments sent again.
    pub retransmissions: u64,
    /// The bytes that arrived.
    pub bytes: u64,
    /// How long they took.
    pub seconds: f64,
    /// The mean round trip that the sender measured.
    pub round_trip_ms: Option<f64>,
}

/// A figure that every run reports.
#[derive(Clone, Copy, Debug)]
pub struct Metric {
    /// Its name in JSON, CSV and `[sweep]`.
    pub name: &'static str,
    /// Its name for people, with the unit.
    pub label: &'static str,
    /// The decimals worth showing.
    pub decimals: usize,
}

impl Metric {
    /// The metric of this name.
    pub fn named(name: &str) -> Option<Self> {
        METRICS.iter().copied().find(|metric| metric.name == name)
    }
}

const fn metric(name: &'static str, label: &'static str, decimals: usize) -> Metric {
    Metric {
        name,
        label,
        decimals,
    }
}

/// Every metric, in the order of tables. docs/simulator.md defines them.
pub const METRICS: &[Metric] = &[
    metric("sent", "Packets sent", 0),
    metric("delivered", "Packets delivered", 0),
    metric("delivery_ratio", "Delivery ratio", 3),
    metric("path_ratio", "Share with a path", 3),
    metric("deliverable_ratio", "Delivered of those with a path", 3),
    metric("loss_percent", "Loss (%)", 2),
    metric("duplicated", "Packets duplicated", 0),
    metric("reordered", "Packets out of order", 0),
    metric("ttl_drops", "TTL drops", 0),
    metric("delay_ms", "Mean delay (ms)", 1),
    metric("delay_median_ms", "Median delay (ms)", 1),
    metric("delay_p95_ms", "95th percentile of delay (ms)", 1),
    metric("jitter_ms", "Jitter (ms)", 1),
    metric("longest_gap_ms", "Longest gap (ms)", 0),
    metric("recovery_latency_s", "Recovery latency (s)", 2),
    metric("throughput_kbps", "Throughput of a flow (kbit/s)", 1),
    metric(
        "transmissions_per_packet",
        "Data frames per delivered packet",
        2,
    ),
    metric("routing_load", "Routing load (sent)", 3),
    metric("routing_load_received", "Routing load (received)", 3),
    metric(
        "control_bytes_per_node_s",
        "Control sent by a node (bytes/s)",
        0,
    ),
    metric("control_received_mb", "Control received (MB)", 2),
    metric("airtime_percent", "Airtime of a node (%)", 2),
    metric("converged_s", "Convergence (s)", 2),
    metric("routable_ratio", "Connected pairs with a route", 3),
    metric("goodput_bps", "Goodput of a TCP flow (bit/s)", 0),
];

impl Report {
    /// The value of a metric, if this run defines it.
    pub fn metric(&self, name: &str) -> Option<f64> {
        self.metrics.get(name).copied().flatten()
    }
}
