//! Times the path search in random geometric graphs: `cargo bench -p mpolsr-control`.

#![expect(clippy::disallowed_methods, reason = "a benchmark reads the clock")]

use std::net::{IpAddr, Ipv4Addr};
use std::time::Instant;

use mpolsr_control::{Multipath, PathFinder, PathQuery, Snapshot, SnapshotBuilder, UNIT_COST};

const QUERIES: usize = 1000;

fn address(node: usize) -> IpAddr {
    Ipv4Addr::from_bits(0x0A00_0001 + node as u32).into()
}

/// Nodes in a unit square, the first in a corner so that its paths are long.
fn mesh(nodes: usize, degree: f64) -> Snapshot {
    let mut rng = fastrand::Rng::with_seed(1);
    let range = (degree / nodes as f64 / std::f64::consts::PI).sqrt();
    let mut places: Vec<_> = (0..nodes).map(|_| (rng.f64(), rng.f64())).collect();
    places[0] = (range, range);
    let mut builder = SnapshotBuilder::new(address(0));
    for (from, here) in places.iter().enumerate() {
        for (to, there) in places.iter().enumerate() {
            if from != to && (here.0 - there.0).hypot(here.1 - there.1) < range {
                builder.edge(
                    address(from),
                    address(to),
                    rng.u32(UNIT_COST..2 * UNIT_COST),
                );
            }
        }
    }
    builder.build()
}

fn main() {
    println!("nodes  degree  reachable  median  99th percentile");
    for (nodes, degree) in [(100, 10.0), (1000, 10.0), (1000, 20.0), (10_000, 10.0)] {
        let snapshot = mesh(nodes, degree);
        let mut finder = PathFinder::default();
        let mut times: Vec<_> = (0..QUERIES)
            .map(|query| {
                let query = PathQuery::new(address(1 + query % (nodes - 1)), Multipath::default());
                let start = Instant::now();
                std::hint::black_box(finder.find(&snapshot, &query));
                start.elapsed()
            })
            .collect();
        times.sort_unstable();
        let (median, slow) = (times[QUERIES / 2], times[QUERIES * 99 / 100]);
        println!(
            "{nodes:5}  {degree:6}  {:9}  {median:6.0?}  {slow:.0?}",
            snapshot.reachable()
        );
    }
}
