//! SMP-DSR and DSR. The tests stand in for the dataplane by giving its events.

use mpolsr_control::{Config, Event, Protocol};
use mpolsr_wire::Instant;

use crate::mesh::*;

const BOTH: [Protocol; 2] = [Protocol::SmpDsr, Protocol::Dsr];

fn mesh(protocol: Protocol, links: &[(usize, usize)]) -> Mesh {
    Mesh::new(
        &Config {
            protocol,
            ..Config::default()
        },
        links,
    )
}

fn discover(mesh: &mut Mesh, from: usize, to: usize) {
    mesh.tell(from, Event::RouteWanted(address(to)));
    mesh.run(ms(240));
}

fn report_broken(mesh: &mut Mesh, to_node: usize, path: &[usize]) {
    mesh.cut(path[1], path[2]);
    mesh.tell(
        to_node,
        Event::LinkReported {
            from: address(path[1]),
            to: address(path[2]),
        },
    );
}

#[test]
fn an_idle_mesh_sends_nothing_and_sets_no_timer() {
    for protocol in BOTH {
        let mut mesh = mesh(protocol, &dual_chain());
        mesh.run(secs(600));
        assert_eq!(mesh.total("control_packets_sent"), 0);
        discover(&mut mesh, 0, 4);
        assert_eq!(mesh.paths(0, 4).len(), 1);
        let sent = mesh.total("control_packets_sent");
        mesh.run(secs(600));
        assert_eq!(mesh.total("control_packets_sent"), sent);
        assert!(!mesh.reaches(0, 4));
        assert!(
            mesh.nodes
                .iter()
                .all(|node| node.plane.next_deadline() == Instant::NEVER)
        );
    }
}

#[test]
fn a_route_in_use_does_not_expire() {
    let mut mesh = mesh(Protocol::SmpDsr, &chain(4));
    mesh.use_ipv6();
    let target = mesh.nodes[3].interfaces[0].address.addr();
    mesh.tell(0, Event::RouteWanted(target));
    for _ in 0..100 {
        mesh.run(secs(1));
        mesh.tell(0, Event::RouteUsed(target));
        assert_eq!(mesh.paths(0, 3), [[0, 1, 2, 3]]);
    }
}

#[test]
fn a_shortfall_adds_the_disjoint_route_under_smp_dsr_only() {
    for (protocol, routes) in [(Protocol::SmpDsr, 2), (Protocol::Dsr, 1)] {
        let mut mesh = mesh(protocol, &dual_chain());
        discover(&mut mesh, 0, 4);
        mesh.tell(0, Event::Shortfall(address(4)));
        assert_eq!(mesh.paths(0, 4).len(), routes);
    }
}

#[test]
fn a_known_route_replaces_a_broken_one_and_discovery_waits_for_the_last() {
    let mut mesh = mesh(Protocol::SmpDsr, &dual_chain());
    discover(&mut mesh, 0, 4);
    let first = mesh.paths(0, 4).remove(0);
    report_broken(&mut mesh, 0, &first);
    let second = mesh.paths(0, 4).remove(0);
    assert_ne!(first, second);
    assert_eq!(mesh.total("route_requests_sent"), 1);
    report_broken(&mut mesh, 0, &second);
    assert!(!mesh.reaches(0, 4));
    mesh.mend(first[1], first[2]);
    discover(&mut mesh, 0, 4);
    assert_eq!(mesh.paths(0, 4), [first]);
}

#[test]
fn the_target_sends_one_reply_at_once_and_two_more_after_its_wait() {
    let relays: Vec<_> = (1..6).flat_map(|relay| [(0, relay), (relay, 6)]).collect();
    let mut mesh = mesh(Protocol::SmpDsr, &relays);
    mesh.tell(0, Event::RouteWanted(address(6)));
    mesh.run(ms(50));
    assert!(mesh.reaches(0, 6) && mesh.total("route_replies_sent") == 1);
    mesh.run(secs(1));
    assert_eq!(mesh.total("route_replies_sent"), 3);
}

#[test]
fn only_dsr_answers_from_a_cache() {
    for (protocol, cached_replies) in [(Protocol::SmpDsr, 0), (Protocol::Dsr, 1)] {
        let mut mesh = mesh(protocol, &[chain(5), vec![(5, 1)]].concat());
        discover(&mut mesh, 0, 4);
        assert_eq!(
            mesh.paths(2, 4),
            [[2, 3, 4]],
            "a relay learns from the reply"
        );
        discover(&mut mesh, 5, 4);
        assert_eq!(mesh.paths(5, 4), [[5, 1, 2, 3, 4]]);
        assert_eq!(
            counter(&mesh.report(1), "route_replies_sent"),
            cached_replies
        );
    }
}

#[test]
fn a_cache_does_not_offer_the_link_that_just_broke() {
    let mut mesh = mesh(Protocol::Dsr, &dual_chain());
    discover(&mut mesh, 0, 3);
    mesh.cut(2, 3);
    mesh.tell(
        0,
        Event::LinkReported {
            from: address(2),
            to: address(3),
        },
    );
    mesh.tell(0, Event::RouteUsed(address(3)));
    discover(&mut mesh, 0, 3);
    assert_eq!(mesh.paths(0, 3), [[0, 7, 6, 5, 4, 3]]);
}

#[test]
fn a_bystander_learns_by_overhearing_where_the_medium_allows() {
    for promiscuous in [false, true] {
        let mut mesh = mesh(Protocol::SmpDsr, &[chain(4), vec![(2, 4)]].concat());
        mesh.promiscuous = promiscuous;
        discover(&mut mesh, 0, 3);
        assert_eq!(mesh.reaches(4, 3), promiscuous);
    }
}

#[test]
fn an_unreachable_address_is_given_up_after_bounded_tries() {
    let mut mesh = mesh(Protocol::SmpDsr, &chain(3));
    mesh.tell(0, Event::RouteWanted(address(9)));
    mesh.within(secs(4), |mesh| mesh.view(0).gave_up_on(address(9)));
    assert_eq!(mesh.total("route_requests_sent"), 5);
    for _ in 0..600 {
        discover(&mut mesh, 0, 9);
    }
    assert!(
        mesh.total("route_requests_sent") < 80,
        "144 s hold at most 15 rounds"
    );
    mesh.within(secs(15), |mesh| !mesh.view(0).gave_up_on(address(9)));
}

#[test]
fn a_flood_is_bounded_in_a_dense_mesh() {
    let layers = |node: usize| node.div_ceil(10);
    let links: Vec<_> = clique(42)
        .into_iter()
        .filter(|&(a, b)| layers(a) - layers(b) <= 1)
        .collect();
    let mut mesh = mesh(Protocol::SmpDsr, &links);
    discover(&mut mesh, 0, 41);
    assert!(mesh.reaches(0, 41));
    assert!((41..=3 * 40).contains(&mesh.total("messages_forwarded")));
}

#[test]
fn a_scan_of_the_subnet_is_bounded_and_does_not_hold_up_a_flow() {
    let mut mesh = mesh(Protocol::SmpDsr, &chain(4));
    discover(&mut mesh, 0, 3);
    for host in 10..10_000 {
        mesh.tell(0, Event::RouteWanted(address(host)));
        mesh.run(ms(1));
    }
    assert!(mesh.total("route_requests_sent") < 130 && mesh.total("limit_discoveries") > 9000);
    mesh.tell(
        0,
        Event::LinkReported {
            from: address(1),
            to: address(2),
        },
    );
    discover(&mut mesh, 0, 3);
    assert!(mesh.reaches(0, 3));
}

#[test]
fn a_short_cut_that_works_one_way_is_found_out() {
    for protocol in BOTH {
        let mut mesh = mesh(protocol, &[chain(5), vec![(0, 3)]].concat());
        mesh.block(3, 0);
        mesh.tell(0, Event::RouteWanted(address(4)));
        mesh.within(secs(3), |mesh| mesh.paths(0, 4) == [[0, 1, 2, 3, 4]]);
    }
}

#[test]
fn discovery_crosses_lossy_links_and_second_interfaces() {
    for seed in 0..20 {
        let mut mesh = Mesh::seeded(
            &Config {
                protocol: Protocol::SmpDsr,
                ..Config::default()
            },
            &[(0, 1), (2, 3)],
            seed,
        );
        mesh.join_on(1, 1, 2);
        [(0, 1), (2, 3)]
            .into_iter()
            .for_each(|(a, b)| mesh.set_loss(a, b, 0.1));
        mesh.tell(0, Event::RouteWanted(address(3)));
        mesh.within(secs(3), |mesh| mesh.reaches(0, 3));
        assert_eq!(
            mesh.view(1).link_to(address(2)).unwrap().peer.address,
            address_on(1, 2)
        );
    }
}

#[test]
fn a_neighbor_of_the_other_protocol_is_named() {
    let mut mesh = mesh(Protocol::SmpDsr, &chain(2));
    mesh.nodes[1].config = Config::default();
    mesh.restart(1);
    discover(&mut mesh, 0, 1);
    assert_eq!(
        (mesh.problems(0), mesh.problems(1)),
        (vec![("dialect", address(1))], vec![("dialect", address(0))])
    );
}
