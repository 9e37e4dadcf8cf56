//! Plain IP takes the next hop and the gateway that olsrd would, and floods take the relays.

use std::collections::BTreeMap;

use mpolsr_control::Config;
use mpolsr_wire::olsr::{
    Header, Hello, HelloEntry, Hna, LinkType, Marker, Message, NeighborType, Quality, Tc, Time,
    kind,
};

use crate::mesh::{self, Mesh, address, ms, net, secs};
use crate::stranger::{Stranger, header};

/// The neighbours that each node lists, and how well.
type Listings = BTreeMap<usize, BTreeMap<usize, Quality>>;

/// Nodes, each with an LQ.
type Heard<'a> = &'a [(usize, u8)];

/// A HELLO of an mpolsr or plain `node` that hears node 0 and these others.
fn hello(
    stranger: &mut Stranger,
    node: usize,
    willingness: u8,
    heard: &BTreeMap<usize, Quality>,
    is_marked: bool,
) {
    let entry = |(&other, &quality)| HelloEntry {
        address: address(other),
        link: LinkType::Symmetric,
        neighbor: NeighborType::Symmetric,
        quality,
    };
    let hello = Hello {
        interval: Time::at_most(secs(60)),
        willingness,
        entries: heard.iter().map(entry).collect(),
    };
    let beacon = mpolsr_wire::olsr::Beacon {
        boot: 1,
        digest: None,
        news: false,
    };
    let (beacon, hello) = (
        beacon.encode(),
        hello.encode(kind::LQ_HELLO, 60_000).remove(0),
    );
    let message = |kind, body| Message {
        header: Header {
            ttl: 1,
            ..header(kind, node, 0)
        },
        body,
    };
    let messages = [
        message(kind::BEACON, &beacon),
        message(kind::LQ_HELLO, &hello),
    ];
    stranger.send_all(node, &messages[usize::from(!is_marked)..]);
}

fn marker(relays: bool, revision: u8) -> Vec<u8> {
    Marker {
        lists_all: true,
        transfers: false,
        relays,
        revision,
        boot: 1,
    }
    .encode()
}

/// The cost, hops and first neighbour of olsrd's way from node 0 to each node, by the rules of its
/// olsr_spf.c.
fn olsrds_ways(listings: &Listings) -> BTreeMap<usize, (u32, usize, usize)> {
    let (mut ways, mut candidates) = (BTreeMap::from([(0, (0, 0, 0))]), vec![0]);
    while let Some(place) = (0..candidates.len()).min_by_key(|&place| ways[&candidates[place]].0) {
        let from = candidates.remove(place);
        let (so_far, hops, first) = ways[&from];
        for (&to, quality) in &listings[&from] {
            if let Some(cost) = quality.cost().filter(|_| listings[&to].contains_key(&from))
                && ways.get(&to).is_none_or(|known| so_far + cost < known.0)
            {
                ways.insert(
                    to,
                    (so_far + cost, hops + 1, if from == 0 { to } else { first }),
                );
                candidates.retain(|&other| other != to);
                candidates.push(to);
            }
        }
    }
    ways
}

/// Mostly perfect links, so that there are many ties. One end in ten keeps silent about its link.
fn random_listings(nodes: usize, random: &mut fastrand::Rng) -> Listings {
    let mut listings: Listings = (0..nodes).map(|node| (node, BTreeMap::new())).collect();
    let mut links: Vec<_> = (1..nodes)
        .map(|node| (node, random.usize(..node)))
        .collect();
    links.extend((0..nodes).map(|node| (node, (node + random.usize(1..nodes)) % nodes)));
    for (from, to) in links.into_iter().flat_map(|(a, b)| [(a, b), (b, a)]) {
        let lq = random
            .choice([255, 255, 255, 255, 200, 128, 64, 10])
            .unwrap();
        if from == 0 || random.u8(..10) > 0 {
            listings
                .get_mut(&from)
                .unwrap()
                .insert(to, Quality::new(lq, 255));
        }
    }
    listings
}

#[test]
fn in_random_meshes_next_hops_and_gateways_are_olsrds_whatever_else_is_known() {
    let (internet, mut compared) = (net("0.0.0.0/0"), 0);
    for seed in 0..300 {
        let mut random = fastrand::Rng::with_seed(seed);
        let nodes = random.usize(6..=15);
        let mut listings = random_listings(nodes, &mut random);
        listings.get_mut(&0).unwrap().insert(1, Quality::PERFECT);
        let kinds: Vec<_> = (0..nodes)
            .map(|node| {
                (
                    node > 1 && random.bool(),
                    random.choice([0, 3, 3, 7]).unwrap(),
                )
            })
            .collect();
        let gateways: Vec<_> = (1..nodes).filter(|_| random.u8(..3) == 0).collect();
        let mut stranger = Stranger::new(Config::default());
        for node in 1..nodes {
            let (is_marked, willingness) = kinds[node];
            if gateways.contains(&node) {
                stranger.send(
                    header(kind::HNA, node, 1),
                    &Hna(vec![internet]).encode(1000)[0],
                );
            }
            if is_marked {
                stranger.send(header(kind::MARKER, node, 2), &marker(willingness > 0, 0));
            }
            let neighbors = listings[&node]
                .iter()
                .map(|(&to, &it)| (address(to), it))
                .collect();
            let tc = Tc {
                ansn: 1,
                complete: true,
                neighbors,
            };
            stranger.send(
                header(kind::LQ_TC, node, 3),
                &tc.encode(kind::LQ_TC, 60_000)[0],
            );
        }
        stranger.run(ms(100));
        // Newer HELLOs tell of other costs, as those of a node's second interface do.
        for (&node, ours) in &listings[&0] {
            let any = |&to: &usize| (to, Quality::new(random.u8(100..), 255));
            let mut heard: BTreeMap<_, _> = listings[&node].keys().map(any).collect();
            heard.insert(0, *ours);
            hello(&mut stranger, node, kinds[node].1, &heard, kinds[node].0);
        }

        let (ways, routes) = (olsrds_ways(&listings), stranger.view().routes());
        let rank = |&node: &usize| Some((ways.get(&node)?.0, ways[&node].1, node));
        let gateway = gateways
            .iter()
            .filter_map(rank)
            .min()
            .map(|best| (internet, best.2));
        let hosts = ways
            .keys()
            .skip(1)
            .map(|&node| (address(node).into(), node));
        for (destination, node) in hosts.chain(gateway) {
            let route = routes.iter().find(|route| route.destination == destination);
            let ours = route.map(|it| (it.node, it.cost, it.hops, it.next_hop.address));
            let (cost, hops, first) = ways[&node];
            assert_eq!(
                ours,
                Some((address(node), cost, hops, address(first))),
                "seed {seed}"
            );
            compared += 1;
        }
    }
    assert!(compared > 2000, "{compared}");
}

/// Node 0's relays, when each neighbour has this willingness and lists these nodes with this LQ.
fn relays(neighbors: &[(usize, u8, Heard)]) -> Vec<usize> {
    let mut stranger = Stranger::new(Config::default());
    for &(node, willingness, heard) in neighbors {
        let heard = heard
            .iter()
            .map(|&(other, lq)| (other, Quality::new(lq, 255)));
        hello(&mut stranger, node, willingness, &heard.collect(), false);
    }
    stranger.run(secs(3));
    let links = stranger.plane.report(stranger.now).links;
    let is_relay = |node: &usize| {
        links
            .iter()
            .any(|link| link.node == address(*node) && link.mpr)
    };
    (1..9).filter(is_relay).collect()
}

#[test]
fn a_lossy_link_covers_no_node_that_a_better_one_reaches() {
    let both = |lq| [(0, 255), (8, 255), (9, lq)];
    assert_eq!(
        relays(&[(1, 3, &both(255)), (2, 3, &[(0, 255), (9, 255)])]),
        [1]
    );
    assert_eq!(
        relays(&[(1, 3, &both(80)), (2, 3, &[(0, 255), (9, 255)])]),
        [1, 2]
    );
    // Two good hops are better than our own poor link.
    assert_eq!(
        relays(&[(1, 3, &[(0, 255), (2, 255)]), (2, 3, &[(0, 80), (1, 255)])]),
        [1]
    );
}

#[test]
fn an_unwilling_neighbour_is_no_relay_however_good_its_links() {
    let unwilling = (1, 0, &[(0, 255), (9, 255)][..]);
    assert_eq!(relays(&[unwilling]), [0; 0]);
    assert_eq!(relays(&[unwilling, (2, 3, &[(0, 255), (9, 128)])]), [2]);
}

/// Node 2 announces two networks, and in its next round one. olsrd forwards that round in parts.
fn networks_after_a_slow_round(all_run_mpolsr: bool) -> usize {
    let mut stranger = Stranger::new(Config::default());
    if all_run_mpolsr {
        stranger.send(header(kind::MARKER, 1, 9), &marker(true, 0));
    }
    stranger.tc(1, 10, 1, &[0, 2]);
    let networks = [net("192.0.2.0/24"), net("198.51.100.0/24")];
    for round in 0..2 {
        let (first, announced) = (10 * round as u16, networks[round..].to_vec());
        stranger.send(header(kind::HNA, 2, first), &Hna(announced).encode(1000)[0]);
        stranger.run(secs(2));
        stranger.send(
            header(kind::MARKER, 2, first + 1),
            &marker(true, round as u8),
        );
        stranger.run(secs(2));
        stranger.tc(2, first + 2, first + 1, &[1]);
        assert!(stranger.view().runs_mpolsr(address(2)));
        assert_eq!(stranger.view().owner(networks[1].addr()), Some(address(2)));
    }
    stranger
        .view()
        .routes()
        .iter()
        .filter(|route| route.announced)
        .count()
}

#[test]
fn a_round_in_slow_parts_loses_nothing_and_withdraws_no_more_than_olsrd_would() {
    assert_eq!([true, false].map(networks_after_a_slow_round), [1, 2]);
}

#[test]
fn no_transfer_passes_an_unwilling_node_as_no_flood_would() {
    let mut mesh = Mesh::new(&Config::default(), &mesh::chain(4));
    mesh.configure(1, |config| config.willingness = 0);
    mesh.run(secs(60));
    assert_eq!(
        [0, 1].map(|node| mesh.view(node).ansn(address(3)).is_some()),
        [false, true]
    );
}
