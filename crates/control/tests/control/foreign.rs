//! What olsrd and other routers send, written by hand.

use mpolsr_control::Config;
use mpolsr_wire::olsr::{Header, Hna, Mid, Time, kind};

use crate::mesh::{address, address_on, ms, net, secs};
use crate::stranger::{Stranger, header, tc};

/// The chain 0-1-2, whose node 1 has sent ANSN 10 under sequence number 100.
fn chain() -> Stranger {
    let mut stranger = Stranger::new(Config::default());
    stranger.tc(1, 100, 10, &[0, 2]);
    assert!(!stranger.reaches(2), "olsrd needs both ends to list a link");
    stranger.tc(2, 500, 50, &[1]);
    assert!(stranger.reaches(2));
    stranger
}

#[test]
fn a_stale_tc_does_not_revive_a_withdrawn_link() {
    let mut stranger = chain();
    stranger.tc(1, 105, 12, &[0]);
    stranger.run(secs(1));
    for sequence in [101, 102, 106] {
        stranger.tc(1, sequence, 11, &[0, 2]);
        assert!(!stranger.reaches(2));
    }
    assert_eq!(stranger.count("control_stale"), 3);
}

#[test]
fn a_restart_is_followed_and_echoes_of_the_earlier_run_are_not() {
    let mut stranger = chain();
    stranger.tc(1, 40_000, 0, &[0]);
    assert!(!stranger.reaches(2));
    stranger.tc(1, 101, 10, &[0, 2]);
    assert!(!stranger.reaches(2));
    stranger.tc(1, 40_001, 1, &[0, 2]);
    assert!(stranger.reaches(2));
}

#[test]
fn a_restart_just_ahead_of_the_old_numbers_takes_two_tcs() {
    let mut stranger = chain();
    stranger.tc(1, 200, 0, &[0]);
    stranger.tc(1, 201, 0, &[0]);
    assert!(!stranger.reaches(2));
}

#[test]
fn sequence_numbers_and_ansns_wrap() {
    let mut stranger = chain();
    for step in 0..140u16 {
        let listed = step % 2 == 0;
        let (sequence, ansn) = (
            step.wrapping_mul(500).wrapping_add(101),
            step.wrapping_mul(499).wrapping_add(11),
        );
        stranger.tc(1, sequence, ansn, if listed { &[0, 2] } else { &[0] });
        stranger.tc(
            1,
            sequence.wrapping_sub(1),
            ansn.wrapping_sub(1),
            if listed { &[0] } else { &[0, 2] },
        );
        assert_eq!(stranger.reaches(2), listed, "step {step}");
        stranger.run(secs(1));
    }
}

#[test]
fn each_message_is_forwarded_once_however_old_and_new_numbers_interleave() {
    let mut stranger = Stranger::new(Config::default());
    for _ in 0..3 {
        for offset in 0..100 {
            stranger.tc(2, 65_500u16.wrapping_add(offset), 7, &[1]);
            stranger.tc(2, 30_000 + offset, 0, &[1]);
        }
        stranger.run(secs(1));
    }
    assert_eq!(stranger.forwarded(address(2)).len(), 200);
}

#[test]
fn unknown_types_are_forwarded_untouched_for_selectors_while_their_ttl_lasts() {
    let mut stranger = Stranger::new(Config::default());
    stranger.hello(3, &[]);
    let plugin = |sequence, ttl| Header {
        ttl,
        hops: 4,
        ..header(130, 2, sequence)
    };
    stranger.send(plugin(1, 2), b"name");
    stranger.send(plugin(2, 1), b"last");
    stranger.send_from(3, plugin(3, 9), b"none");
    stranger.run(ms(100));
    assert_eq!(
        stranger.forwarded(address(2)),
        [&(
            Header {
                hops: 5,
                ..plugin(1, 1)
            },
            b"name".to_vec()
        )]
    );
}

#[test]
fn a_split_tc_leaves_no_hole_and_still_withdraws() {
    let mut stranger = chain();
    stranger.send(header(kind::LQ_TC, 1, 101), &tc(11, false, [0]));
    assert!(stranger.reaches(2));
    stranger.send(header(kind::LQ_TC, 1, 102), &tc(11, false, [2]));
    stranger.run(secs(3));
    assert!(stranger.reaches(2));
    stranger.send(header(kind::LQ_TC, 1, 103), &tc(12, false, [0]));
    stranger.run(secs(3));
    assert!(!stranger.reaches(2));
}

#[test]
fn absence_from_one_part_of_a_hello_means_nothing() {
    let mut stranger = chain();
    stranger.hello(1, &[5, 6]);
    stranger.hello(1, &[7]);
    let link = &stranger.plane.report(stranger.now).links[0];
    assert!(link.mpr_selector && link.cost.is_some());
    assert_eq!(link.two_hop_neighbors, 3);
}

#[test]
fn what_a_fish_eye_refreshes_seldom_holds_for_its_validity() {
    let mut stranger = chain();
    stranger.run(secs(250));
    stranger.hello(1, &[0]);
    assert!(stranger.reaches(2));
    stranger.run(secs(40));
    assert!(stranger.reaches(1) && !stranger.reaches(2));
}

#[test]
fn an_empty_tc_takes_aliases_and_networks_with_it() {
    let mut stranger = chain();
    let (alias, inside) = (address_on(1, 2), [192, 168, 40, 7].into());
    stranger.send(header(kind::MID, 2, 501), &Mid(vec![alias]).encode(1000)[0]);
    stranger.send(
        header(kind::HNA, 2, 502),
        &Hna(vec![net("192.168.40.0/24")]).encode(1000)[0],
    );
    assert_eq!(
        [alias, inside].map(|wanted| stranger.view().owner(wanted)),
        [Some(address(2)); 2]
    );
    stranger.tc(2, 503, 51, &[]);
    assert_eq!(
        [alias, inside].map(|wanted| stranger.view().owner(wanted)),
        [None; 2]
    );
}

#[test]
fn a_bad_prefix_is_counted_and_costs_the_message_no_other() {
    let mut stranger = chain();
    let networks = [
        "127.0.0.0/8",
        "224.0.0.0/4",
        "172.16.0.1/24",
        "0.0.0.0/0",
        "192.168.1.0/24",
    ]
    .map(net);
    let header = Header {
        validity: Time::at_most(secs(10)),
        ..header(kind::HNA, 2, 501)
    };
    stranger.send(header, &Hna(networks.to_vec()).encode(1000)[0]);
    assert_eq!(stranger.view().nodes()[2].announces, networks[3..]);
    assert_eq!(stranger.count("control_bad_prefix"), 3);
    stranger.run(secs(11));
    assert_eq!(stranger.view().nodes()[2].announces, []);
}

#[test]
fn tcs_stay_frequent_while_a_node_that_cannot_fetch_them_is_in_the_mesh() {
    let mut stranger = chain();
    stranger.run(secs(200));
    let tcs = stranger
        .forwarded(address(0))
        .into_iter()
        .filter(|(header, _)| header.kind == kind::LQ_TC);
    assert!((40..60).contains(&tcs.count()));
}
