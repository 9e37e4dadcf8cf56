//! Changing keys on a running mesh.

use mpolsr_secure::Refusal;

use crate::air::{Air, ms, peer};

/// Everyone sends to everyone for `rounds` times 50 ms.
fn chatter(air: &mut Air, rounds: usize) {
    for _ in 0..rounds {
        for from in 0..air.layers.len() {
            air.broadcast(from, b"hello");
            for to in (0..air.layers.len()).filter(|&to| to != from) {
                air.send(from, to, b"data");
            }
        }
        air.run(ms(50));
    }
}

#[test]
fn adding_a_key_everywhere_and_then_removing_the_old_one_loses_nothing() {
    for both in [[1, 2], [2, 1]] {
        let mut air = Air::new(&[&[1], &[1], &[1]], 0);
        air.jitter_ms = 20;
        chatter(&mut air, 20);
        air.received.iter_mut().for_each(Vec::clear);
        for secrets in [&both[..], &[2]] {
            for node in 0..3 {
                air.set_keys(node, secrets);
                chatter(&mut air, 200);
            }
        }
        assert!(
            air.received
                .iter()
                .all(|received| received.len() == 6 * 200 * 4)
        );
    }
}

#[test]
fn a_node_that_keeps_only_a_removed_key_is_shut_out() {
    let mut air = Air::pair();
    air.set_keys(0, &[2]);
    chatter(&mut air, 170);
    air.received.iter_mut().for_each(Vec::clear);
    chatter(&mut air, 100);
    assert!(air.received.iter().all(Vec::is_empty));
    assert_eq!(
        air.layers[0].refused(air.now),
        [(peer(1).address, Refusal::WrongKey)]
    );
}

#[test]
fn strangers_find_the_one_key_that_they_share() {
    let mut air = Air::new(&[&[1, 2], &[1, 3]], 0);
    assert!(air.time_to_reach(0, 1) <= ms(10));
}
