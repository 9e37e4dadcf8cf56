//! Multipath Dijkstra on a large topology, timed in this process.

use std::net::{IpAddr, Ipv4Addr};
use std::time::Instant;

use mpolsr_control::{
    Link, Multipath, PathFinder, PathQuery, Snapshot, SnapshotBuilder, UNIT_COST,
};
use mpolsr_wire::{InterfaceId, Peer};

use super::case::{Case, Contender, figure};
use super::trial::{mean, quantile};

const NODES: usize = 1000;
/// In a unit square this gives a node about ten neighbours.
const RANGE: f64 = 0.06;

pub(super) const CASE: Case = Case {
    name: "speed/paths",
    title: "Up to four paths from a corner to each node of a random mesh of 1,000, about ten links a node",
    contenders: &[Contender::Mpolsr],
    alone: true,
    figures: &[
        figure("median (ms)", 3).at_most(1.0),
        figure("99th percentile (ms)", 3).at_most(1.0),
        figure("paths found, on average", 2),
    ],
    run: |_| Ok(time_queries(&random_mesh())),
};

fn address(node: usize) -> IpAddr {
    Ipv4Addr::from(0x0a00_0001 + node as u32).into()
}

fn random_mesh() -> Snapshot {
    let mut random = fastrand::Rng::with_seed(1);
    let mut places: Vec<_> = (0..NODES).map(|_| (random.f64(), random.f64())).collect();
    places[0] = (RANGE, RANGE);
    let mut builder = SnapshotBuilder::new(address(0));
    for (from, here) in places.iter().enumerate() {
        builder.node(address(from), true, None);
        for (to, there) in places.iter().enumerate() {
            let distance = f64::hypot(here.0 - there.0, here.1 - there.1) / RANGE;
            if from == to || distance > 1.0 {
                continue;
            }
            let (node, cost) = (
                address(to),
                (f64::from(UNIT_COST) * (1.0 + distance * distance)) as u32,
            );
            if from == 0 {
                builder.link(Link {
                    peer: Peer {
                        interface: InterfaceId(0),
                        address: node,
                    },
                    node,
                    cost,
                    mpolsr: true,
                });
            } else {
                builder.edge(address(from), node, cost);
            }
        }
    }
    builder.build()
}

fn time_queries(snapshot: &Snapshot) -> Vec<f64> {
    let mut finder = PathFinder::default();
    let (times, counts): (Vec<_>, Vec<_>) = (1..NODES)
        .map(|to| {
            let query = PathQuery {
                to: address(to),
                multipath: Multipath::default(),
                avoid_nodes: &[],
                avoid_links: &[],
                mpolsr_only: true,
            };
            let start = Instant::now();
            let found = finder.find(snapshot, &query).len();
            (start.elapsed().as_secs_f64() * 1e3, found as f64)
        })
        .unzip();
    vec![
        quantile(times.clone(), 0.5),
        quantile(times, 0.99),
        mean(&counts),
    ]
}
