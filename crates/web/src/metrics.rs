//! `/metrics`, in Prometheus's text format.

use std::collections::BTreeMap;
use std::net::IpAddr;

use mpolsr_node::status::{Neighbor, Paths, Status};

use crate::http::Response;
use crate::source::Source;
use crate::{Family, VERSION};

type Labels<'a> = [(&'a str, &'a str)];

/// The metrics of every node, with those of the paths to `destinations`.
pub async fn page(nodes: &[(Source, Status)], mut destinations: Vec<IpAddr>) -> Option<Response> {
    destinations.sort();
    destinations.dedup();
    let mut page = Page::default();
    for (source, status) in nodes {
        page.family = source.family.name();
        page.node(status);
        page.counters(status);
        for neighbor in source.neighbors().await? {
            page.link(&neighbor);
        }
        for &to in destinations
            .iter()
            .filter(|&&to| Family::of(to) == source.family)
        {
            page.paths(&source.paths(to).await?);
        }
    }
    let text: String = page.metrics.into_values().collect();
    Some(Response::ok(
        "text/plain; version=0.0.4; charset=utf-8",
        text,
    ))
}

/// The lines of each metric by its name, since the format wants them together.
#[derive(Default)]
struct Page {
    metrics: BTreeMap<String, String>,
    family: &'static str,
}

impl Page {
    fn node(&mut self, status: &Status) {
        let address = status
            .address
            .map(|address| address.to_string())
            .unwrap_or_default();
        let identity = [
            ("version", VERSION),
            ("address", &address),
            ("protocol", &status.protocol),
            ("scheduler", &status.scheduler),
            ("keyed", if status.keyed { "true" } else { "false" }),
        ];
        self.add(
            "info",
            "The node's identity, in its labels.",
            &identity,
            1.0,
        );
        self.add(
            "uptime_seconds",
            "Time since the node started.",
            &[],
            status.uptime_s,
        );
        for (name, help, value) in [
            (
                "interfaces",
                "Mesh interfaces in use.",
                status.interfaces.len(),
            ),
            ("neighbors", "Symmetric neighbours.", status.neighbors),
            (
                "reachable_nodes",
                "Other nodes that a path reaches.",
                status.reachable_nodes,
            ),
            ("flows", "Flows that start or end here.", status.flows),
            (
                "buffered_bytes",
                "Bytes in queues, the link buffer and the resequencer.",
                status.buffered_bytes,
            ),
            (
                "problems",
                "Nodes that are heard and cannot be meshed with.",
                status.problems.len(),
            ),
        ] {
            self.add(name, help, &[], value as f64);
        }
    }

    fn counters(&mut self, status: &Status) {
        for (name, &count) in &status.counters {
            let name = name.replace(|c: char| !c.is_ascii_alphanumeric(), "_");
            let help = format!("The {name} counter of `mpolsr status`.");
            self.add(&format!("{name}_total"), &help, &[], count as f64);
        }
        for (reason, &count) in &status.drops {
            self.add(
                "drops_total",
                "Everything dropped or refused, by reason.",
                &[("reason", reason)],
                count as f64,
            );
        }
    }

    fn link(&mut self, link: &Neighbor) {
        let (neighbor, address) = (link.address.to_string(), link.link_address.to_string());
        let labels = [
            ("neighbor", &*neighbor),
            ("interface", &link.interface),
            ("link_address", &address),
        ];
        let up = f64::from(link.state == "symmetric");
        self.add_known(
            &labels,
            [
                (
                    "link_up",
                    "1 while the link is symmetric and not suspect.",
                    Some(up),
                ),
                (
                    "link_receive_ratio",
                    "The share of the neighbour's packets that arrive here (LQ).",
                    Some(link.lq),
                ),
                (
                    "link_transmit_ratio",
                    "The share of our packets that reach the neighbour (NLQ).",
                    Some(link.nlq),
                ),
                ("link_cost", "The link's cost in ETX.", link.cost),
                (
                    "link_airtime_seconds",
                    "How long a full frame keeps the link busy.",
                    link.airtime_ms.map(seconds),
                ),
                (
                    "link_capacity_bytes_per_second",
                    "The rate that follows from the link's airtime.",
                    link.capacity_bps.map(|bits| bits / 8.0),
                ),
                (
                    "link_rtt_seconds",
                    "The smoothed round trip of acknowledged frames.",
                    link.rtt_ms.map(seconds),
                ),
                (
                    "link_mtu_bytes",
                    "The largest IP packet that the link carries.",
                    link.mtu.map(|mtu| mtu as f64),
                ),
                (
                    "link_share_ratio",
                    "The link's part of what all links to the neighbour carry.",
                    link.share,
                ),
                (
                    "link_frames_total",
                    "Frames sent, retransmissions included.",
                    Some(link.frames_sent as f64),
                ),
                (
                    "link_retransmissions_total",
                    "Frames sent again.",
                    Some(link.retransmissions as f64),
                ),
            ],
        );
    }

    fn paths(&mut self, paths: &Paths) {
        let destination = paths.destination.to_string();
        let to = ("destination", &*destination);
        self.add(
            "paths",
            "Paths to the destination.",
            &[to],
            paths.paths.len() as f64,
        );
        for path in &paths.paths {
            let nodes: Vec<_> = path.nodes.iter().map(IpAddr::to_string).collect();
            self.add_known(
                &[to, ("path", &nodes.join(" "))],
                [
                    (
                        "path_active",
                        "1 while the path is in use.",
                        Some(f64::from(path.state == "active")),
                    ),
                    ("path_cost", "The path's cost in ETX.", Some(path.cost)),
                    (
                        "path_airtime_seconds",
                        "How long a full frame keeps the path busy.",
                        path.airtime_ms.map(seconds),
                    ),
                    (
                        "path_capacity_bytes_per_second",
                        "The rate that follows from the path's airtime.",
                        path.capacity_bps.map(|bits| bits / 8.0),
                    ),
                    (
                        "path_packets_total",
                        "Packets sent on the path.",
                        Some(path.packets as f64),
                    ),
                    (
                        "path_bytes_total",
                        "Bytes sent on the path.",
                        Some(path.bytes as f64),
                    ),
                    (
                        "path_rtt_seconds",
                        "The path's round trip.",
                        path.rtt_ms.map(seconds),
                    ),
                    (
                        "path_loss_ratio",
                        "The recent share of the path's traffic that did not arrive on it.",
                        path.loss,
                    ),
                ],
            );
        }
    }

    fn add_known<const N: usize>(
        &mut self,
        labels: &Labels,
        samples: [(&str, &str, Option<f64>); N],
    ) {
        for (name, help, value) in samples {
            if let Some(value) = value {
                self.add(name, help, labels, value);
            }
        }
    }

    fn add(&mut self, name: &str, help: &str, labels: &Labels, value: f64) {
        let kind = if name.ends_with("_total") {
            "counter"
        } else {
            "gauge"
        };
        let lines = self.metrics.entry(name.to_owned()).or_insert_with(|| {
            format!("# HELP mpolsr_{name} {help}\n# TYPE mpolsr_{name} {kind}\n")
        });
        let labels: String = labels
            .iter()
            .map(|(key, text)| format!(",{key}=\"{}\"", escape(text)))
            .collect();
        *lines += &format!(
            "mpolsr_{name}{{family=\"{}\"{labels}}} {value}\n",
            self.family
        );
    }
}

fn seconds(milliseconds: f64) -> f64 {
    milliseconds / 1000.0
}

fn escape(text: &str) -> String {
    text.replace('\\', "\\\\")
        .replace('"', "\\\"")
        .replace('\n', "\\n")
}
