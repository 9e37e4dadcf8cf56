//! What must not get in, and what must go on meanwhile.

use std::collections::BTreeSet;

use mpolsr_secure::Refusal;
use mpolsr_wire::Port;

use crate::air::{Air, Datagram, ms, peer};

#[test]
fn no_key_and_another_key_get_nothing_and_are_named() {
    let mut air = Air::new(&[&[1], &[2]], 0);
    air.broadcast(1, b"hello");
    assert!(!air.send(1, 0, b"data"));
    air.deliver(Datagram {
        from: 2,
        to: 0,
        port: Port::Olsr,
        bytes: vec![0, 4, 0, 1],
    });
    air.run(ms(5000));
    assert!(air.received[0].is_empty() && !air.send(1, 0, b"data"));
    assert!(air.recording.iter().all(|sent| sent.from == 1), "no answer");
    let refused = [
        (peer(1).address, Refusal::WrongKey),
        (peer(2).address, Refusal::NoKey),
    ];
    assert_eq!(air.layers[0].refused(air.now), refused);
    assert_eq!(air.layers[0].refused(air.now + ms(60_000)), []);
}

#[test]
fn a_datagram_is_void_if_a_bit_its_length_its_port_or_an_address_changes() {
    let mut air = Air::new(&[&[1], &[1], &[1]], 0);
    (0..3).for_each(|node| air.broadcast(node, b"hello"));
    air.run(ms(500));
    air.received.iter_mut().for_each(Vec::clear);
    air.deaf = Some(1);
    let start = air.recording.len();
    air.send(0, 1, b"unicast");
    air.broadcast(0, b"broadcast");
    let [unicast, broadcast] = [start, start + 1].map(|at| air.recording[at].clone());

    air.deliver(Datagram {
        to: 2,
        ..unicast.clone()
    });
    air.deliver(Datagram {
        port: Port::Mesh,
        ..broadcast.clone()
    });
    for genuine in [&unicast, &broadcast] {
        air.deliver(Datagram {
            from: 2,
            ..genuine.clone()
        });
        for bit in 0..genuine.bytes.len() * 8 {
            let (mut flipped, mut cut) = (genuine.clone(), genuine.clone());
            flipped.bytes[bit / 8] ^= 1 << (bit % 8);
            cut.bytes.truncate(bit / 8);
            air.deliver(flipped);
            air.deliver(cut);
        }
    }
    assert!(air.received.iter().all(Vec::is_empty));
    air.deliver(unicast);
    air.deliver(broadcast);
    assert_eq!(air.received[1], [&b"unicast"[..], b"broadcast"]);
}

#[test]
fn replayed_handshakes_end_no_session() {
    let mut air = Air::pair();
    for node in [0, 1, 0, 1] {
        air.restart(node);
        air.time_to_reach(node, 1 - node);
        air.broadcast(node, b"hello");
        air.run(ms(200));
    }
    let recording = air.recording.clone();
    air.received.iter_mut().for_each(Vec::clear);
    for _ in 0..300 {
        recording.iter().for_each(|old| air.deliver(old.clone()));
        assert!(air.send(0, 1, b"x") && air.send(1, 0, b"y"));
        air.run(ms(30));
    }
    assert_eq!(air.received, [[b"y"; 300], [b"x"; 300]]);
}

/// Nodes restart within milliseconds of hearing something, and all is replayed at random.
#[test]
fn nothing_is_accepted_twice_whatever_is_replayed_and_whoever_restarts() {
    let mut accepted = 0;
    for seed in 0..40 {
        let mut air = Air::new(&[&[1], &[1], &[1]], seed);
        (air.loss, air.jitter_ms) = (0.1, seed % 3 * 10);
        for step in 0..1500u32 {
            let node = air.random.usize(..3);
            match air.random.u8(..100) {
                0..2 => air.restart(node),
                2..20 => air.broadcast(node, &step.to_be_bytes()),
                20..40 => drop(air.send(
                    node,
                    (node + 1 + step as usize % 2) % 3,
                    &step.to_be_bytes(),
                )),
                40..80 if !air.recording.is_empty() => {
                    let back = air
                        .random
                        .usize(..air.recording.len().min(20 << (step % 8)));
                    air.deliver(air.recording[air.recording.len() - 1 - back].clone());
                }
                _ => air.run(ms(1 << (step % 8))),
            }
        }
        for received in &air.received {
            let distinct: BTreeSet<_> = received.iter().collect();
            assert_eq!(distinct.len(), received.len(), "seed {seed}");
            accepted += received.len();
        }
        air.time_to_reach(0, 1);
    }
    assert!(accepted > 10_000, "only {accepted} got through");
}

fn initiations(air: &Air) -> usize {
    let is_initiation = |sent: &&Datagram| sent.bytes[0] == 0x1a;
    air.recording.iter().filter(is_initiation).count()
}

#[test]
fn a_broadcast_from_before_a_restart_starts_no_handshake_and_the_restart_itself_does() {
    let mut air = Air::pair();
    let old = air.recording[0].clone();
    air.restart(0);
    air.run(ms(1000));
    air.broadcast(0, b"back");
    air.run(ms(20));
    assert_eq!(air.received[1], [b"back"]);

    let before = initiations(&air);
    for _ in 0..100 {
        air.deliver(old.clone());
        air.run(ms(150));
    }
    assert_eq!((initiations(&air), air.received[1].len()), (before, 1));
}

#[test]
fn made_up_addresses_draw_few_answers_after_a_start_and_later_none() {
    let mut air = Air::new(&[&[1]], 0);
    let answers_in_ten_seconds = |air: &mut Air| {
        let before = air.recording.len();
        for from in 1..=1000 {
            air.deliver(Datagram {
                from,
                to: 0,
                port: Port::Mesh,
                bytes: vec![0x1c; 24],
            });
            air.run(ms(10));
        }
        air.recording.len() - before
    };
    assert_eq!(answers_in_ten_seconds(&mut air), 32 + 10);
    air.run(ms(900_000));
    assert_eq!(answers_in_ten_seconds(&mut air), 0);
}
