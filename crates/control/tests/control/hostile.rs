//! Limits and malformed input.

use std::net::Ipv4Addr;

use ipnet::IpNet;
use mpolsr_control::{Config, Event, Limits, Multipath, Outgoing, PathFinder, PathQuery, Protocol};
use mpolsr_wire::Port;
use mpolsr_wire::olsr::{Hna, kind};

use crate::mesh::{Mesh, address, clique, ms, net, peer, secs};
use crate::stranger::{Stranger, header, tc};

const LIMITS: Limits = Limits {
    nodes: 100,
    neighbors: 20,
    links: 500,
    announcements: 50,
    message_rate: 5000,
};

/// Runs `flood` against a node that reaches node 2, and checks that it still follows that node.
fn survives(reason: &str, flood: impl FnOnce(&mut Stranger)) -> Stranger {
    let mut stranger = Stranger::new(Config {
        limits: LIMITS,
        ..Config::default()
    });
    stranger.tc(1, 1, 1, &[0, 2]);
    stranger.tc(2, 1, 1, &[1]);
    flood(&mut stranger);
    assert!(stranger.count(reason) > 0);
    stranger.run(secs(1));
    stranger.tc(2, 5000, 2, &[1]);
    assert_eq!(stranger.view().ansn(address(2)), Some(2));
    assert!(stranger.reaches(2));
    stranger
}

#[test]
fn ten_times_too_many_nodes() {
    let mut stranger = survives("limit_nodes", |stranger| {
        (10..1010).for_each(|node| stranger.tc(node, 1, 1, &[1]))
    });
    assert!(stranger.view().size() <= LIMITS.nodes + 1);
}

#[test]
fn ten_times_too_many_neighbors() {
    let mut stranger = survives("limit_neighbors", |stranger| {
        (10..210).for_each(|node| stranger.hello(node, &[0]))
    });
    assert_eq!(stranger.view().links().len(), LIMITS.neighbors);
}

#[test]
fn ten_times_too_many_links() {
    let mut stranger = survives("limit_links", |stranger| {
        (10..90).for_each(|node| stranger.send(header(kind::LQ_TC, node, 1), &tc(1, true, 10..90)));
    });
    assert!(stranger.view().edges().len() <= LIMITS.links + 2);
}

#[test]
fn ten_times_too_many_announcements() {
    let networks =
        (0..500).map(|host| IpNet::new_assert(Ipv4Addr::from_bits(0xAC10_0000 + host).into(), 32));
    let body = Hna(networks.collect()).encode(60_000).remove(0);
    let mut stranger = survives("limit_announcements", |stranger| {
        stranger.send(header(kind::HNA, 2, 2), &body)
    });
    assert_eq!(
        stranger.view().nodes()[2].announces.len(),
        LIMITS.announcements
    );
}

#[test]
fn ten_times_too_many_messages() {
    let stranger = survives("limit_message_rate", |stranger| {
        stranger.hello(3, &[0]);
        (0..50_000).for_each(|count| {
            stranger.send_from(3, header(130, 10 + count % 50, count as u16), b"")
        });
    });
    assert!(stranger.count("messages_forwarded") <= u64::from(LIMITS.message_rate) + 3);
}

/// Takes real traffic of node 1, damages it, and feeds it to node 0 between the real packets.
#[test]
fn damaged_packets_never_panic_or_stall_a_node() {
    let protocols = [Protocol::SmpDsr, Protocol::Dsr].map(|protocol| Config {
        protocol,
        ..Config::default()
    });
    for config in [Config::default(), Config::mp_olsr()]
        .iter()
        .chain(&protocols)
    {
        let mut rng = fastrand::Rng::with_seed(7);
        let mut mesh = Mesh::new(config, &clique(3));
        mesh.announce(1, &[net("192.168.0.0/24")]);
        for round in 0..3000 {
            mesh.tell(rng.usize(..3), Event::RouteWanted(address(rng.usize(..4))));
            if round % 100 == 0 {
                mesh.restart(rng.usize(1..3));
            }
            let mut out = Vec::new();
            mesh.now += ms(rng.u64(..200));
            mesh.nodes[1].plane.poll(mesh.now, &mut out);
            for datagram in out {
                let (port, payload) = match datagram {
                    Outgoing::Broadcast { port, payload, .. } => (port, payload),
                    Outgoing::Unicast { payload, .. } => (Port::Mesh, payload),
                };
                for damage in [0, 1, 1, 1, 2, 4] {
                    let mut payload = payload.clone();
                    let size = payload.len();
                    (0..damage).for_each(|_| {
                        payload[rng.usize(..size)] = [0, 1, 255, rng.u8(..)][rng.usize(..4)]
                    });
                    mesh.nodes[0]
                        .plane
                        .receive(mesh.now, peer(1), port, &payload);
                }
            }
            mesh.run(ms(2));
            let view = mesh.view(0);
            PathFinder::default().find(&view, &PathQuery::new(address(2), Multipath::default()));
            assert!(view.routes().iter().all(|route| route.node != address(0)));
        }
        assert!(mesh.total("control_malformed") > 0);
    }
}
