//! The limits of docs/limits.md at ten times their size.

use mpolsr_wire::{InterfaceId, Port};

use crate::air::{Air, Datagram, ms, peer};

#[test]
fn ten_times_too_many_senders_do_not_disturb_a_neighbour() {
    let mut air = Air::pair();
    for from in 2..10_242 {
        let (mut bytes, port) = (Vec::new(), Port::Mesh);
        air.layer(from, &[1])
            .seal_broadcast(air.now, InterfaceId(0), port, b"hello", &mut bytes);
        air.layers[0].open(air.now, peer(from), port, &mut bytes);
        air.layers[0].open(air.now, peer(from), port, &mut [0x1c; 24]);
        air.layers[0].open(air.now, peer(from), port, &mut [0x10; 24]);
    }
    assert_eq!(air.drops(0, "sealed_peer_limit"), 10_240 - 1023);
    assert_eq!(air.layers[0].refused(air.now).len(), 64);
    let answers = std::iter::from_fn(|| air.layers[0].next_datagram()).count();
    assert!(answers <= 200 + 64, "{answers} answers at once");
    assert!(air.time_to_reach(0, 1) <= ms(5) && air.time_to_reach(1, 0) <= ms(5));

    air.run(ms(15_000));
    let newcomer = air.layer(2, &[1]);
    air.layers.push(newcomer);
    air.received.push(Vec::new());
    air.time_to_reach(2, 0);
}

#[test]
fn of_too_many_or_too_long_first_broadcasts_some_are_held() {
    for (senders, each, length, held) in [(1, 80, 2048, 8), (1, 1, 20_480, 0), (320, 8, 9, 256)] {
        let mut air = Air::new(&[&[1]], 0);
        for from in 1..=senders {
            let mut layer = air.layer(from, &[1]);
            for _ in 0..each {
                let (mut bytes, port, plain) = (Vec::new(), Port::Olsr, vec![0; length]);
                layer.seal_broadcast(air.now, InterfaceId(0), port, &plain, &mut bytes);
                air.layers[0].open(air.now, peer(from), port, &mut bytes);
            }
        }
        assert_eq!(
            air.drops(0, "sealed_unproven"),
            senders as u64 * each - held
        );
    }
}

#[test]
fn a_neighbour_that_restarts_two_thousand_times_a_second_gets_few_key_agreements() {
    let mut air = Air::pair();
    let meet = |air: &mut Air| {
        air.restart(1);
        let mut bytes = Vec::new();
        air.layers[0].seal_broadcast(air.now, InterfaceId(0), Port::Olsr, b"hello", &mut bytes);
        air.layers[1].open(air.now, peer(0), Port::Olsr, &mut bytes);
        // It initiates at once for traffic. The responses are lost, so no session is confirmed.
        air.layers[1].seal(air.now, peer(0), b"data", &mut Vec::new());
        let (_, mut initiation) = air.layers[1].next_datagram().unwrap();
        air.layers[0].open(air.now, peer(1), Port::Mesh, &mut initiation);
        std::iter::from_fn(|| air.layers[0].next_datagram()).count()
    };
    let mut responses = 0;
    for _ in 0..1000 {
        responses += meet(&mut air) + meet(&mut air);
        air.now += ms(1);
    }
    assert!((390..=400).contains(&responses), "{responses}");
    assert_eq!(
        air.drops(0, "sealed_handshake_limit"),
        2000 - responses as u64
    );
    // The session in use has outlasted all those: the node still seals on it.
    assert!(air.send(0, 1, b"data"));
    air.time_to_reach(0, 1);
}

#[test]
fn a_neighbours_unknown_sessions_draw_fifty_challenges_a_second() {
    let mut air = Air::pair();
    let before = air.recording.len();
    for _ in 0..500 {
        air.deliver(Datagram {
            from: 1,
            to: 0,
            port: Port::Mesh,
            bytes: vec![0x1c; 24],
        });
        air.run(ms(2));
    }
    assert_eq!(air.recording.len() - before, 50);
}
