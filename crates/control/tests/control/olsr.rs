//! OLSR as RFC 3626 has it, and the settings of a router.

use mpolsr_control::{Config, Dialect, Event, Filter, Hysteresis, LinkCost, LinkState, UNIT_COST};
use mpolsr_wire::InterfaceId;

use crate::mesh::*;

fn converged(config: &Config, links: &[(usize, usize)]) -> Mesh {
    let mut mesh = Mesh::new(config, links);
    mesh.run(secs(20));
    assert!(mesh.is_converged());
    mesh
}

#[test]
fn every_preset_finds_shortest_routes_in_both_families() {
    let rfc_messages = Config {
        dialect: Dialect::Rfc3626,
        ..Config::default()
    };
    for config in [
        Config::default(),
        Config::rfc3626(),
        Config::mp_olsr(),
        rfc_messages,
    ] {
        for ipv6 in [false, true] {
            let mut mesh = Mesh::new(&config, &grid(4));
            if ipv6 {
                mesh.use_ipv6();
            }
            mesh.run(secs(25));
            for (position, route) in mesh.view(0).routes().iter().enumerate() {
                assert_eq!(route.hops, (position + 1) / 4 + (position + 1) % 4);
            }
            mesh.throughout(secs(30), Mesh::is_converged);
            assert_eq!(mesh.total("control_malformed"), 0);
            assert!((0..16).all(|node| mesh.problems(node).is_empty()));
        }
    }
}

#[test]
fn only_chosen_relays_forward_and_only_they_send_tcs() {
    let mesh = converged(&Config::rfc3626(), &[clique(5), vec![(0, 5)]].concat());
    let report = mesh.report(0);
    assert!(
        report
            .links
            .iter()
            .all(|link| link.mpr_selector && !link.mpr)
    );
    assert_eq!(mesh.total("tcs_sent"), counter(&report, "tcs_sent"));
    let mesh = converged(&Config::mp_olsr(), &[clique(5), vec![(0, 5)]].concat());
    assert_eq!(
        mesh.total("messages_forwarded"),
        counter(&mesh.report(0), "messages_forwarded")
    );
}

#[test]
fn plain_olsr_waits_for_a_dead_link_to_expire() {
    let mut mesh = converged(&Config::rfc3626(), &dual_chain());
    mesh.cut(0, 1);
    mesh.throughout(secs(3), |mesh| mesh.paths(0, 1) == [[0, 1]]);
    mesh.within(secs(20), |mesh| {
        mesh.paths(0, 1) == [[0, 7, 6, 5, 4, 3, 2, 1]]
    });
}

#[test]
fn an_unwilling_node_is_reached_but_relays_nothing() {
    let mut mesh = Mesh::new(&Config::default(), &dual_chain());
    mesh.configure(2, |config| config.willingness = 0);
    mesh.run(secs(10));
    assert_eq!(mesh.paths(0, 3), [[0, 7, 6, 5, 4, 3]]);
    assert_eq!(mesh.paths(0, 2), [[0, 1, 2]]);
    assert_eq!(counter(&mesh.report(2), "messages_forwarded"), 0);
}

#[test]
fn hysteresis_admits_a_link_late_and_drops_it_early() {
    let hysteresis = Hysteresis {
        enabled: true,
        ..Hysteresis::default()
    };
    let mut mesh = Mesh::new(
        &Config {
            hysteresis,
            hello_validity: secs(60),
            ..Config::rfc3626()
        },
        &chain(2),
    );
    mesh.within(secs(3), |mesh| !mesh.report(0).links.is_empty());
    mesh.throughout(ms(2500), |mesh| {
        mesh.report(0).links[0].state == LinkState::Pending
    });
    mesh.within(secs(10), Mesh::is_converged);
    mesh.run(secs(10));
    mesh.cut(0, 1);
    mesh.within(secs(6), |mesh| !mesh.reaches(0, 1));
}

#[test]
fn several_interfaces_make_one_node() {
    for config in [Config::default(), Config::rfc3626()] {
        let mut mesh = Mesh::new(&config, &[(0, 1), (2, 3)]);
        mesh.join_on(1, 1, 2);
        mesh.run(secs(20));
        assert_eq!(mesh.paths(0, 3), [[0, 1, 2, 3]]);
        assert_eq!(mesh.view(0).owner(address_on(1, 2)), Some(address(2)));
        assert_eq!(mesh.view(0).size(), 4);
        assert_eq!(
            mesh.view(1).next_hop(address(3)).unwrap().peer.address,
            address_on(1, 2)
        );
    }
}

#[test]
fn the_same_address_on_two_interfaces_is_two_neighbors() {
    let mut mesh = Mesh::new(&Config::default(), &[(0, 1)]);
    mesh.add(&Config::default());
    mesh.join_on(1, 0, 2);
    let shared = [169, 254, 0, 1].into();
    for (node, channel) in [(1, 0), (2, 1)] {
        mesh.configure(node, |config| config.main_address = Some(address(node)));
        mesh.set_interfaces(node, vec![interface(channel, shared)]);
    }
    mesh.run(secs(5));
    let links: Vec<_> = mesh
        .view(0)
        .links()
        .iter()
        .map(|link| (link.node, link.peer.interface.0))
        .collect();
    assert_eq!(links, [(address(1), 0), (address(2), 1)]);
    assert!(mesh.is_converged());
}

#[test]
fn costs_by_interface_and_neighbor_steer_both_directions() {
    let mut mesh = Mesh::new(&Config::default(), &chain(3));
    mesh.join_on(1, 0, 2);
    let tunnel = LinkCost {
        interface: Some("mesh1".into()),
        neighbor: None,
        factor: 5.0,
    };
    mesh.configure(0, |config| config.link_costs.push(tunnel));
    mesh.run(secs(10));
    assert_eq!(
        (mesh.paths(0, 2), mesh.paths(2, 0)),
        (vec![vec![0, 1, 2]], vec![vec![2, 1, 0]])
    );
    assert_eq!(
        mesh.view(2).link_to(address(0)).unwrap().cost,
        5 * UNIT_COST
    );
    let exception = LinkCost {
        interface: None,
        neighbor: Some(address(2)),
        factor: 1.0,
    };
    mesh.configure(0, |config| config.link_costs.push(exception));
    mesh.within(secs(1), |mesh| {
        mesh.view(2).next_hop(address(0)).unwrap().peer.interface == InterfaceId(1)
    });
}

#[test]
fn gateways_are_filtered_and_fail_over_when_withdrawn() {
    for (config, limit) in [(Config::default(), secs(1)), (Config::rfc3626(), secs(7))] {
        let mut mesh = Mesh::new(&config, &chain(5));
        (2..5).for_each(|node| mesh.announce(node, &[net("0.0.0.0/0")]));
        mesh.run(secs(100));
        let gateway = |mesh: &mut Mesh| mesh.view(0).owner([198, 51, 100, 1].into());
        assert_eq!(gateway(&mut mesh), Some(address(2)));
        let rule = Filter {
            allow: false,
            prefix: Some(net("0.0.0.0/0")),
            or_longer: false,
            origin: Some(address(2)),
        };
        mesh.configure(0, |config| config.filters.push(rule));
        assert_eq!(gateway(&mut mesh), Some(address(3)));
        mesh.announce(3, &[]);
        mesh.within(limit, |mesh| gateway(mesh) == Some(address(4)));
    }
}

#[test]
fn hellos_tcs_and_announcements_are_split_to_fit() {
    let star: Vec<_> = (1..40).map(|leaf| (0, leaf)).collect();
    let mut mesh = Mesh::new(&Config::default(), &star);
    mesh.use_ipv6();
    for node in 0..40 {
        let mut interfaces = mesh.nodes[node].interfaces.clone();
        interfaces[0].mtu = 576;
        mesh.set_interfaces(node, interfaces);
    }
    let networks: Vec<_> = (0..200)
        .map(|index| net(&format!("fd99:{index:x}::/48")))
        .collect();
    mesh.announce(1, &networks);
    mesh.run(secs(10));
    mesh.throughout(secs(10), |mesh| mesh.view(2).routes().len() == 39 + 200);
}

#[test]
fn a_long_list_of_networks_stays_whole_and_is_not_repeated_with_each_triggered_tc() {
    let mut mesh = converged(&Config::default(), &chain(3));
    let networks: Vec<_> = (0..2000)
        .map(|index| net(&format!("172.{}.{}.0/24", 16 + index / 256, index % 256)))
        .collect();
    mesh.announce(1, &networks);
    mesh.run(secs(5));
    mesh.nodes[1].bytes_sent = 0;
    for _ in 0..20 {
        mesh.tell(1, Event::LinkDown(peer(2)));
        mesh.run(ms(500));
        assert!(mesh.view(0).routes().len() > networks.len());
    }
    assert!(
        mesh.nodes[1].bytes_sent < 8 * 8 * networks.len(),
        "20 rounds cost less than 8 lists"
    );
}

#[test]
fn a_new_address_is_followed_unless_the_main_one_is_pinned() {
    for pinned in [false, true] {
        let mut mesh = converged(&Config::default(), &chain(4));
        mesh.configure(3, |config| {
            config.main_address = pinned.then_some(address(3))
        });
        mesh.run(secs(1));
        mesh.set_interfaces(3, vec![interface(0, address(9))]);
        let name = address(if pinned { 3 } else { 9 });
        mesh.within(secs(2), |mesh| {
            let routes = mesh.view(0).routes();
            routes
                .iter()
                .any(|route| route.destination == address(9).into() && route.node == name)
        });
        mesh.within(secs(8), |mesh| {
            mesh.view(0).next_hop(address(3)).is_some() == pinned
        });
    }
}

#[test]
fn a_farewell_removes_a_node_at_once() {
    let mut mesh = converged(&Config::default(), &chain(5));
    mesh.stop(4);
    mesh.within(ms(200), |mesh| !mesh.reaches(0, 4));
}

#[test]
fn neighbors_that_cannot_mesh_are_named_with_the_remedy() {
    let mut mesh = Mesh::new(&Config::default(), &[(0, 1), (0, 2)]);
    mesh.configure(1, |config| config.dialect = Dialect::Rfc3626);
    mesh.block(0, 2);
    mesh.run(secs(15));
    assert_eq!(
        mesh.problems(0),
        [("dialect", address(1)), ("one-way", address(2))]
    );
    assert!(
        mesh.report(0).problems[0]
            .detail
            .contains("dialect=rfc3626")
    );
    assert!(mesh.view(0).links().is_empty());
    mesh.configure(1, |config| config.dialect = Dialect::Etx);
    mesh.mend(0, 2);
    mesh.within(secs(3), |mesh| {
        mesh.is_converged() && mesh.problems(0).is_empty()
    });
}

#[test]
fn a_duplicate_address_is_reported_near_and_far() {
    for (nodes, witnesses) in [(3, &[1][..]), (6, &[0, 2, 5])] {
        let mut mesh = Mesh::new(&Config::default(), &chain(nodes));
        mesh.set_interfaces(nodes - 1, vec![interface(0, address(0))]);
        let sees = |mesh: &Mesh, node| {
            mesh.problems(node)
                .contains(&("duplicate-address", address(0)))
        };
        mesh.within(secs(15), |mesh| {
            witnesses.iter().all(|&node| sees(mesh, node))
        });
    }
}

#[test]
fn a_week_passes_every_wrap_without_a_lost_route() {
    let mut mesh = converged(&Config::default(), &chain(3));
    for _ in 0..7 * 24 * 60 {
        mesh.run(secs(60));
        assert!(mesh.is_converged());
    }
    assert!(counter(&mesh.report(0), "control_packets_sent") > 2 * 65_536);
    assert_eq!(
        mesh.total("control_stale") + mesh.total("limit_message_rate"),
        0
    );
    assert!(mesh.problems(0).is_empty() && mesh.view(0).routes()[1].cost == 2 * UNIT_COST);
}

#[test]
fn one_seed_gives_one_run() {
    let run = |seed| {
        let mut mesh = Mesh::seeded(&Config::default(), &grid(3), seed);
        mesh.set_loss(0, 1, 0.3);
        mesh.run(secs(60));
        (mesh.report(0), mesh.view(0).routes())
    };
    assert_eq!(run(1), run(1));
    assert_ne!(run(1), run(2));
}
