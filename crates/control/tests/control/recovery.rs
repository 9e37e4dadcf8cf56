//! What mpolsr adds to OLSR: handshakes, Fast TC, probes, topology transfer and slowing down.

use mpolsr_control::{Config, Event, Handshake, LinkState};
use mpolsr_wire::Airtime;

use crate::mesh::*;

/// A mesh that has been quiet long enough for its TCs to be over a minute apart.
fn quiet(links: &[(usize, usize)]) -> Mesh {
    let mut mesh = Mesh::new(&Config::default(), links);
    mesh.run(secs(200));
    mesh
}

fn is_symmetric(mesh: &Mesh, node: usize, other: usize) -> bool {
    mesh.report(node)
        .links
        .iter()
        .any(|link| link.node == address(other) && link.state == LinkState::Symmetric)
}

#[test]
fn a_grid_converges_in_a_second_and_then_falls_quiet() {
    for seed in 0..5 {
        let mut mesh = Mesh::seeded(&Config::default(), &grid(5), seed);
        mesh.within(secs(1), Mesh::is_converged);
        assert!(mesh.view(0).runs_mpolsr(address(24)));
        mesh.run(secs(29));
        mesh.nodes.iter_mut().for_each(|node| node.bytes_sent = 0);
        mesh.run(secs(10));
        let busiest = mesh
            .nodes
            .iter()
            .map(|node| node.bytes_sent / 10)
            .max()
            .unwrap();
        assert!(busiest < 285, "{busiest} bytes a second");
        mesh.throughout(secs(300), |mesh| mesh.view(0).reachable() == 24);
    }
}

#[test]
fn a_handshake_makes_a_link_symmetric_on_the_first_hello() {
    for (handshake, quick) in [
        (Handshake::Unicast, true),
        (Handshake::Broadcast, true),
        (Handshake::Off, false),
    ] {
        let mut mesh = Mesh::new(
            &Config {
                handshake,
                ..Config::mp_olsr()
            },
            &chain(2),
        );
        mesh.within(secs(2), |mesh| mesh.total("hellos_sent") > 0);
        mesh.run(ms(150));
        assert_eq!(
            is_symmetric(&mesh, 0, 1) && is_symmetric(&mesh, 1, 0),
            quick,
            "{handshake:?}"
        );
        assert_eq!(
            mesh.total("greetings_sent") > 0,
            handshake == Handshake::Unicast
        );
    }
}

#[test]
fn a_fast_tc_tells_the_source_at_once_and_a_returned_link_is_used_at_once() {
    let mut mesh = quiet(&dual_chain());
    assert_eq!(mesh.paths(0, 4).len(), 2);
    mesh.cut(2, 3);
    mesh.tell(2, Event::LinkDown(peer(3)));
    mesh.within(ms(25), |mesh| mesh.paths(0, 4) == [[0, 7, 6, 5, 4]]);
    mesh.throughout(secs(10), |mesh| mesh.paths(0, 4).len() == 1);
    mesh.mend(2, 3);
    mesh.tell(2, Event::LinkUp(peer(3)));
    assert_eq!(mesh.paths(2, 4), [[2, 3, 4]]);
    mesh.within(ms(200), |mesh| mesh.paths(0, 4).len() == 2);
}

#[test]
fn a_lossy_short_cut_on_a_radio_goes_without_greetings() {
    let greetings = |links: &[(usize, usize)], loss, airtime| {
        let mut mesh = Mesh::new(&Config::default(), links);
        mesh.set_loss(0, 1, loss);
        mesh.run(secs(300));
        mesh.within(secs(60), |mesh| {
            is_symmetric(mesh, 0, 1) && is_symmetric(mesh, 1, 0)
        });
        mesh.tell(0, Event::LinkAirtime(peer(1), airtime));
        mesh.cut(0, 1);
        let before = counter(&mesh.report(0), "greetings_sent");
        mesh.within(secs(60), |mesh| !is_symmetric(mesh, 0, 1));
        counter(&mesh.report(0), "greetings_sent") - before
    };
    let radio = Airtime::of(ms(1));
    assert_eq!(greetings(&clique(3), 0.3, radio), 0);
    assert!(greetings(&clique(3), 0.0, radio) > 0);
    assert!(greetings(&clique(3), 0.3, Airtime::NEGLIGIBLE) > 0);
    assert!(greetings(&chain(3), 0.3, radio) > 0);
}

#[test]
fn fast_tcs_keep_their_distance() {
    let mut mesh = Mesh::new(
        &Config {
            fast_tc: true,
            ..Config::mp_olsr()
        },
        &clique(4),
    );
    mesh.run(secs(20));
    for (other, sent) in [(1, 1), (2, 1)] {
        mesh.cut(0, other);
        mesh.tell(0, Event::LinkDown(peer(other)));
        mesh.run(ms(200));
        assert_eq!(mesh.total("fast_tcs_sent"), sent);
    }
    mesh.run(ms(100));
    assert_eq!(mesh.total("fast_tcs_sent"), 2);
}

#[test]
fn hellos_do_not_revive_a_link_that_works_one_way() {
    for config in [Config::default(), Config::rfc3626()] {
        let mut mesh = Mesh::new(&config, &chain(2));
        mesh.run(secs(20));
        for outage in [secs(1), secs(5), secs(40)] {
            mesh.block(0, 1);
            mesh.tell(0, Event::LinkDown(peer(1)));
            assert_eq!(mesh.view(0).accepts(peer(1)), Some(address(1)));
            mesh.throughout(outage, |mesh| !is_symmetric(mesh, 0, 1));
            mesh.mend(0, 1);
            mesh.within(secs(7), |mesh| {
                is_symmetric(mesh, 0, 1) && is_symmetric(mesh, 1, 0)
            });
            mesh.run(secs(5));
        }
    }
}

#[test]
fn an_idle_link_that_dies_is_found_by_probing_unless_acknowledgements_flow() {
    let mut mesh = quiet(&dual_chain());
    mesh.cut(2, 3);
    for _ in 0..30 {
        mesh.tell(2, Event::LinkAlive(peer(3)));
        mesh.run(secs(1));
        assert!(is_symmetric(&mesh, 2, 3));
    }
    assert!(!is_symmetric(&mesh, 3, 2));
    mesh.within(secs(7), |mesh| !is_symmetric(mesh, 2, 3));
}

#[test]
fn a_restarted_relay_is_of_use_within_half_a_second() {
    for downtime in [0, 1, 30] {
        let mut mesh = quiet(&chain(7));
        mesh.announce(6, &[net("192.168.0.0/24")]);
        mesh.run(secs(100));
        mesh.set_interfaces(3, Vec::new());
        mesh.run(secs(downtime));
        mesh.nodes[3].interfaces = vec![interface(0, address(3))];
        mesh.restart(3);
        mesh.within(ms(500), |mesh| {
            mesh.is_converged() && mesh.view(3).routes().len() == 7
        });
        mesh.run(secs(1));
        mesh.throughout(secs(20), |mesh| {
            mesh.is_converged() && (0..7).all(|node| mesh.problems(node).is_empty())
        });
    }
}

#[test]
fn quiet_partitions_learn_each_other_when_they_meet() {
    let mut mesh = quiet(&[chain(6), (6..11).map(|node| (node, node + 1)).collect()].concat());
    mesh.mend(5, 6);
    mesh.within(secs(4), |mesh| is_symmetric(mesh, 5, 6));
    mesh.within(secs(1), Mesh::is_converged);
}

#[test]
fn a_node_that_cannot_fetch_does_not_wait_for_slowed_tcs() {
    let mut mesh = quiet(&chain(6));
    let newcomer = mesh.add(&Config {
        marker: false,
        ..Config::default()
    });
    mesh.mend(5, newcomer);
    mesh.within(secs(2), Mesh::is_converged);
    assert!(!mesh.view(0).runs_mpolsr(address(newcomer)));
}

#[test]
fn a_node_replaced_by_a_plain_one_loses_its_marker() {
    let mut mesh = quiet(&chain(4));
    mesh.nodes[3].config.marker = false;
    mesh.restart(3);
    mesh.within(secs(3), |mesh| {
        (0..3).all(|node| !mesh.view(node).runs_mpolsr(address(3)))
    });
}

#[test]
fn lossy_links_stay_up_and_equal_paths_stay_within_the_cutoff() {
    for seed in 0..5 {
        let mut mesh = Mesh::seeded(&Config::default(), &dual_chain(), seed);
        dual_chain()
            .into_iter()
            .for_each(|(a, b)| mesh.set_loss(a, b, 0.1));
        mesh.run(secs(4));
        mesh.throughout(secs(600), |mesh| mesh.paths(0, 4).len() == 2);
    }
}

#[test]
fn a_bad_link_comes_to_cost_more_than_two_good_ones() {
    let mut mesh = Mesh::new(&Config::default(), &clique(3));
    mesh.set_loss(0, 1, 0.5);
    mesh.run(secs(120));
    mesh.throughout(secs(60), |mesh| {
        mesh.view(0).next_hop(address(1)).unwrap().node == address(2)
    });
}

#[test]
fn a_node_that_slept_forgets_and_greets() {
    let mut mesh = quiet(&chain(4));
    let sleeper = std::mem::replace(
        &mut mesh.nodes[0].plane,
        mpolsr_control::new(Config::default(), 0, mesh.now),
    );
    mesh.run(secs(3600));
    mesh.nodes[0].plane = sleeper;
    mesh.tell(0, Event::Greet);
    mesh.run(ms(0));
    assert!(!mesh.reaches(0, 3));
    mesh.within(ms(500), Mesh::is_converged);
}

/// Whatever happened, every node ends up with exactly the links that exist.
#[test]
fn views_become_exact_after_random_cuts_loss_and_restarts() {
    for seed in 0..20 {
        let (links, mut rng) = (grid(4), fastrand::Rng::with_seed(seed));
        let mut mesh = Mesh::seeded(&Config::default(), &links, seed);
        for _ in 0..60 {
            let (a, b) = links[rng.usize(..links.len())];
            match rng.u8(..5) {
                0 => mesh.restart(a),
                1 => mesh.block(a, b),
                2 => mesh.tell(a, Event::LinkDown(peer(b))),
                3 => mesh.cut(a, b),
                _ => mesh.set_loss(a, b, 0.2),
            }
            mesh.run(ms(rng.u64(..2000)));
        }
        links.iter().for_each(|&(a, b)| mesh.mend(a, b));
        mesh.within(secs(3), Mesh::is_converged);
        mesh.cut(5, 6);
        mesh.run(secs(10));
        for node in 0..16 {
            let usable = mesh
                .view(node)
                .edges()
                .iter()
                .filter(|edge| edge.cost.is_some())
                .count();
            assert_eq!(usable, 2 * (links.len() - 1), "seed {seed}, node {node}");
        }
    }
}
