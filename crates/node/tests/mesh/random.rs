//! Random meshes with loss, delay, reordering and cuts.

use crate::net::{Net, ms, settings};
use crate::traffic::Stream;

/// A random tree with some more links, on which each link has its own faults.
fn random_net(random: &mut fastrand::Rng) -> Net {
    let nodes = random.usize(4..13);
    let mut links: Vec<_> = (1..nodes)
        .map(|node| [random.usize(..node), node])
        .collect();
    links
        .extend((0..random.usize(..nodes)).map(|_| [random.usize(..nodes), random.usize(..nodes)]));
    links.retain(|[a, b]| a != b);
    let scheduler = ["adaptive", "round-robin", "redundant", "per-flow"][random.usize(..4)];
    let mut net = Net::build(&links, |_| {
        settings("default", &[&format!("scheduler={scheduler}")])
    });
    net.random.seed(random.u64(..));
    let mut net = net.converged();
    for [a, b] in links {
        let (delay, jitter, loss) = (random.u64(..15), random.u64(..6), random.f64() * 0.1);
        net.link(a, b, |wire| {
            (wire.delay, wire.jitter, wire.loss) = (ms(delay), ms(jitter), loss)
        });
    }
    net
}

#[test]
fn all_arrives_once_and_nothing_loops_when_paths_return_in_time() {
    let seeds = std::env::var("MPOLSR_SEEDS").map_or(60, |seeds| seeds.parse().unwrap());
    let mut failures = Vec::new();
    for seed in 0..seeds {
        let random = &mut fastrand::Rng::with_seed(seed);
        let mut net = random_net(random);
        let nodes = net.hosts.len();
        let mut stream = Stream {
            interval: ms(20),
            ..Stream::new(0, nodes - 1)
        };
        let links: Vec<_> = net.wires.keys().copied().collect();
        for _ in 0..3 {
            stream.run(&mut net, ms(1500));
            for _ in 0..random.usize(1..4) {
                let (a, b) = links[random.usize(..links.len())];
                net.wire(a, b).cut = true;
                net.wire(b, a).cut |= random.bool();
            }
            stream.run(&mut net, ms(random.u64(20..1800)));
            net.wires.values_mut().for_each(|wire| wire.cut = false);
        }
        let outcome = stream.finish(&mut net);
        // A packet may be returned and set out again, but a few times at most.
        let wandered = usize::from(64 - outcome.lowest_ttl) > 3 * nodes;
        if outcome.lost + outcome.duplicated > 0 || wandered || net.total("ttl_expired") > 0 {
            failures.push((seed, outcome));
        }
    }
    assert!(failures.is_empty(), "{failures:#?}");
}
