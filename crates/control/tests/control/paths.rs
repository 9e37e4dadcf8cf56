//! Multipath Dijkstra and address look-up, on snapshots built by hand.

use mpolsr_control::{
    Disjoint, Link, Multipath, Path, PathFinder, PathQuery, Snapshot, SnapshotBuilder,
};

use crate::mesh::{address, net, peer};

type Links = [(usize, usize, u32)];

fn builder(links: &Links) -> SnapshotBuilder {
    let mut builder = SnapshotBuilder::new(address(0));
    for (from, to, cost) in links
        .iter()
        .flat_map(|&(a, b, cost)| [(a, b, cost), (b, a, cost)])
    {
        match from {
            0 => builder.link(Link {
                peer: peer(to),
                node: address(to),
                cost,
                mpolsr: false,
            }),
            _ => builder.edge(address(from), address(to), cost),
        };
    }
    builder
}

fn find(snapshot: &Snapshot, to: usize, multipath: Multipath) -> Vec<Path> {
    PathFinder::default().find(snapshot, &PathQuery::new(address(to), multipath))
}

fn path(nodes: &[usize], cost: u32) -> Path {
    Path {
        nodes: nodes.iter().copied().map(address).collect(),
        cost,
    }
}

const S: usize = 0;
const A: usize = 1;
const B: usize = 2;
const C: usize = 3;
const D: usize = 4;

#[test]
fn rfc_8218_figure_2() {
    let links = [
        (S, A, 1),
        (S, B, 1),
        (A, B, 2),
        (A, C, 1),
        (A, D, 2),
        (B, C, 3),
        (C, D, 2),
    ];
    let snapshot = builder(&links).build();
    let two = Multipath {
        paths: 2,
        cutoff: 2.0,
        ..Multipath::default()
    };
    assert_eq!(
        find(&snapshot, D, two),
        [path(&[S, A, D], 3), path(&[S, B, C, D], 6)]
    );
    assert_eq!(
        find(&snapshot, D, Multipath { cutoff: 1.5, ..two }),
        [path(&[S, A, D], 3)]
    );
}

#[test]
fn rfc_8218_figure_4() {
    let snapshot = builder(&[(S, D, 100), (S, B, 1), (B, D, 1), (B, C, 1), (C, D, 1)]).build();
    let two = Multipath {
        paths: 2,
        ..Multipath::default()
    };
    assert_eq!(
        find(&snapshot, D, two),
        [path(&[S, B, D], 2), path(&[S, B, C, D], 3)]
    );
}

#[test]
fn link_disjoint_paths_may_share_a_relay_and_node_disjoint_ones_avoid_it() {
    let through_a = [
        (S, A, 10),
        (A, D, 10),
        (S, B, 6),
        (B, A, 6),
        (A, C, 6),
        (C, D, 6),
    ];
    let snapshot = builder(&[&through_a[..], &[(S, 5, 14), (5, D, 14)]].concat()).build();
    let second = |disjoint| {
        find(
            &snapshot,
            D,
            Multipath {
                paths: 2,
                disjoint,
                ..Multipath::default()
            },
        )
        .remove(1)
    };
    assert_eq!(second(Disjoint::Link), path(&[S, B, A, C, D], 24));
    assert_eq!(second(Disjoint::Node), path(&[S, 5, D], 28));
}

/// Bellman-Ford.
fn naive_cost(links: &Links, nodes: usize, to: usize) -> Option<u32> {
    let mut best = vec![None; nodes];
    best[0] = Some(0);
    for _ in 0..nodes {
        for (from, to, cost) in links
            .iter()
            .flat_map(|&(a, b, cost)| [(a, b, cost), (b, a, cost)])
        {
            best[to] = best[from]
                .map(|so_far| so_far + cost)
                .into_iter()
                .chain(best[to])
                .min();
        }
    }
    best[to]
}

#[test]
fn paths_in_random_graphs_agree_with_a_naive_solver() {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut finder = PathFinder::default();
    for _ in 0..1000 {
        let nodes = rng.usize(3..25);
        let mut links = crate::mesh::clique(nodes)
            .into_iter()
            .map(|(a, b)| (a, b, rng.u32(1..5000)))
            .collect::<Vec<_>>();
        links.retain(|_| rng.usize(..nodes) < 4);
        let snapshot = builder(&links).build();
        let (to, avoided, cut) = (
            rng.usize(1..nodes),
            rng.usize(1..nodes),
            (rng.usize(..nodes), rng.usize(..nodes)),
        );
        let multipath = Multipath {
            paths: rng.usize(1..6),
            ..Multipath::default()
        };
        let query = PathQuery {
            avoid_nodes: &[address(avoided)],
            avoid_links: &[(address(cut.0), address(cut.1))],
            ..PathQuery::new(address(to), multipath)
        };
        let paths = finder.find(&snapshot, &query);

        let route = snapshot
            .routes()
            .into_iter()
            .find(|route| route.node == address(to));
        assert_eq!(route.map(|route| route.cost), naive_cost(&links, nodes, to));
        links.retain(|&(a, b, _)| a != avoided && b != avoided && (a, b) != cut && (b, a) != cut);
        assert_eq!(
            paths.first().map(|path| path.cost),
            naive_cost(&links, nodes, to)
        );
        assert!(paths.len() <= multipath.paths && paths.is_sorted_by_key(|path| path.cost));
        for (position, path) in paths.iter().enumerate() {
            let joins = |hop: &[_], a, b| {
                hop == [address(a), address(b)] || hop == [address(b), address(a)]
            };
            let cost_of = |hop| {
                links
                    .iter()
                    .find(|link| joins(hop, link.0, link.1))
                    .expect("an allowed link")
                    .2
            };
            assert_eq!(path.nodes.windows(2).map(cost_of).sum::<u32>(), path.cost);
            assert!(2 * path.cost <= 3 * paths[0].cost && !paths[..position].contains(path));
            assert!(!mpolsr_wire::ondemand::has_loop(&path.nodes));
        }
    }
}

#[test]
fn a_query_can_keep_to_mpolsr_nodes() {
    let mut builder = builder(&[(S, A, 1), (A, D, 1), (S, B, 5), (B, D, 5)]);
    builder
        .node(address(B), true, None)
        .node(address(D), true, None);
    let query = PathQuery {
        mpolsr_only: true,
        ..PathQuery::new(address(D), Multipath::default())
    };
    assert_eq!(
        PathFinder::default().find(&builder.build(), &query),
        [path(&[S, B, D], 10)]
    );
}

#[test]
fn the_longest_reachable_prefix_wins_and_then_the_cheapest_gateway() {
    let mut builder = builder(&[(S, A, 5), (S, B, 1), (B, C, 9)]);
    for (node, network) in [
        (A, "0.0.0.0/0"),
        (B, "0.0.0.0/0"),
        (C, "172.16.0.0/12"),
        (D, "172.16.1.0/24"),
    ] {
        builder.network(address(node), net(network));
    }
    let snapshot = builder.build();
    let (outside, inside) = ([198, 51, 100, 1].into(), [172, 16, 1, 1].into());
    assert_eq!(snapshot.owner(outside), Some(address(B)));
    assert_eq!(snapshot.owner(inside), Some(address(C)));
    assert_eq!(snapshot.owner(address(A)), Some(address(A)));
    assert!(
        snapshot.serves(address(A), outside),
        "a flow may stay with a dearer gateway"
    );
    assert!(!snapshot.serves(address(A), inside) && !snapshot.serves(address(D), inside));
}

#[test]
fn a_tree_of_ten_times_the_size_or_depth_is_cut_to_its_limit() {
    let tree = |nodes: usize, parent: fn(usize) -> usize| {
        let mut builder = builder(&Vec::from_iter(
            (1..=nodes).map(|it| (parent(it), it, 1024)),
        ));
        let members = Vec::from_iter((1..=nodes).map(address));
        for &member in &members {
            builder.groups(member, &[]);
        }
        builder.build().tree(&members, &[])
    };
    assert_eq!(tree(10_240, |node| (node - 1) / 2).len(), 1024);
    assert_eq!(tree(1270, |node| node - 1).last().unwrap().depth, 127);
}

#[test]
fn going_depth_first_leaves_out_no_node_of_a_large_grid() {
    let across = (0..900)
        .filter(|it| it % 30 > 0)
        .map(|it| (it - 1, it, 1024));
    let down = (30..900).map(|it| (it - 30, it, 1024));
    let mut builder = builder(&Vec::from_iter(across.chain(down)));
    let members = Vec::from_iter((1..900).map(address));
    for &member in &members {
        builder.groups(member, &[]);
    }
    assert_eq!(builder.build().tree(&members, &[]).len(), 899);
}
