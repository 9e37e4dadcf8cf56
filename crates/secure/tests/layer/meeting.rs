//! Making, keeping and regaining sessions.

use mpolsr_secure::{BROADCAST_OVERHEAD, OVERHEAD, Refusal, is_sealed};
use mpolsr_wire::Instant;

use crate::air::{Air, interface, ms, peer};

#[test]
fn a_first_broadcast_is_held_and_not_lost_and_can_be_answered_at_once() {
    let mut air = Air::new(&[&[1], &[1], &[1]], 0);
    air.broadcast(0, b"who has 10.0.0.3");
    air.run(ms(3));
    for node in [1, 2] {
        assert_eq!(air.received[node], [b"who has 10.0.0.3"]);
        assert_eq!(air.layers[node].next_established(), Some(peer(0)));
        assert!(air.send(node, 0, b"here"));
    }
    air.run(ms(1));
    assert_eq!(air.received[0], [b"here", b"here"]);
}

#[test]
fn unicasts_are_encrypted_and_overheads_are_as_stated() {
    let mut air = Air::new(&[&[1, 2, 3, 4], &[1]], 0);
    air.time_to_reach(0, 1);
    air.send(0, 1, b"a secret");
    air.broadcast(0, b"a notice");
    let [.., unicast, broadcast] = &air.recording[..] else {
        panic!()
    };
    assert_eq!(unicast.bytes.len(), 8 + OVERHEAD);
    assert_eq!(broadcast.bytes.len(), 8 + BROADCAST_OVERHEAD);
    assert!(!unicast.bytes.windows(6).any(|part| part == b"secret"));
    assert!(
        air.recording
            .iter()
            .all(|sent| is_sealed(sent.port, &sent.bytes))
    );
}

#[test]
fn an_idle_mesh_is_silent_and_in_the_end_keeps_nothing() {
    let mut air = Air::pair();
    let sent = air.recording.len();
    air.run(ms(3_600_000));
    assert_eq!(air.recording.len(), sent);
    assert!(
        air.layers
            .iter()
            .all(|layer| layer.next_deadline() == Instant::NEVER)
    );
    air.broadcast(1, b"awake");
    air.run(ms(5));
    assert_eq!(air.received[0], [b"awake"]);
}

#[test]
fn both_may_open_at_once_over_a_link_that_loses_and_reorders() {
    for seed in 0..100 {
        let mut air = Air::new(&[&[1], &[1]], seed);
        (air.loss, air.jitter_ms) = (0.3, seed % 4 * 20);
        air.send(1, 0, b"x");
        air.time_to_reach(0, 1);
        air.time_to_reach(1, 0);
        air.loss = 0.0;
        air.run(ms(1000));
        air.received.iter_mut().for_each(Vec::clear);
        assert!(air.send(0, 1, b"x") && air.send(1, 0, b"y"), "seed {seed}");
        air.run(ms(100));
        assert_eq!(air.received, [[b"y"], [b"x"]], "seed {seed}");
    }
}

#[test]
fn a_link_is_back_within_a_few_round_trips_of_either_end_restarting() {
    for (restarted, sender) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
        let mut air = Air::pair();
        air.restart(restarted);
        assert!(air.time_to_reach(sender, 1 - sender) <= ms(15));
        assert!(air.time_to_reach(1 - sender, sender) <= ms(5));
    }
}

#[test]
fn a_link_is_back_after_one_end_loses_its_interface() {
    let mut air = Air::pair();
    air.layers[1].set_interfaces(air.now, &[]);
    air.layers[1].set_interfaces(air.now, &[interface(1)]);
    assert!(air.time_to_reach(0, 1) <= ms(15));
}

#[test]
fn sessions_are_renewed_without_losing_a_datagram() {
    let mut air = Air::pair();
    air.jitter_ms = 30;
    for _ in 0..7200 {
        assert!(air.send(0, 1, b"x") && air.send(1, 0, b"y"));
        air.run(ms(500));
    }
    assert_eq!([air.received[0].len(), air.received[1].len()], [7200; 2]);
    let responses = air.recording.iter().filter(|sent| sent.bytes[0] == 0x1b);
    assert!(responses.count() >= 6, "a handshake every ten minutes");
}

#[test]
fn a_one_way_link_is_named_and_costs_little() {
    let mut air = Air::new(&[&[1], &[1]], 0);
    air.deaf = Some(0);
    for _ in 0..100 {
        air.broadcast(0, b"hello");
        air.run(ms(2000));
    }
    assert!(air.received[1].is_empty());
    assert_eq!(
        air.layers[1].refused(air.now),
        [(peer(0).address, Refusal::NoAnswer)]
    );
    assert!(air.recording.iter().filter(|sent| sent.from == 1).count() < 100);

    air.deaf = None;
    air.broadcast(0, b"hello");
    air.run(ms(10));
    assert_eq!(air.received[1], [b"hello"]);
    assert_eq!(air.layers[1].refused(air.now), []);
}

#[test]
fn chacha_is_used_if_either_end_asks_for_it() {
    use mpolsr_secure::Cipher::{AesGcm, ChaChaPoly};
    for (asked, agreed) in [
        ([AesGcm, AesGcm], AesGcm),
        ([AesGcm, ChaChaPoly], ChaChaPoly),
        ([ChaChaPoly, AesGcm], ChaChaPoly),
    ] {
        let mut air = Air::new(&[&[1], &[1]], 0);
        (0..2).for_each(|node| air.layers[node].ask_for(asked[node]));
        air.time_to_reach(0, 1);
        air.time_to_reach(1, 0);
        for layer in &air.layers {
            assert_eq!(Vec::from_iter(layer.ciphers().map(|it| it.1)), [agreed]);
        }
    }
}
