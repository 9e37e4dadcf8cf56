//! A recorded keyed conversation, under the release's key file.
//!
//! Each side hears only the recording of the other. It has the seed that the recorded side had,
//! and so draws the same ephemeral keys.

use std::collections::BTreeMap;
use std::time::Duration;

use mpolsr_secure::{Cipher, Keys, SessionLayer};
use mpolsr_wire::{Instant, Interface, InterfaceId, Peer, Port};

use crate::{fixture, from_hex, read};

/// Well after the start, as a node that has just started takes no earlier broadcast.
const NOW: Instant = Instant::from_nanos(10_000_000_000);

fn peer(host: u8) -> Peer {
    Peer {
        interface: InterfaceId(0),
        address: [10, 0, 0, host].into(),
    }
}

fn layer(host: u8) -> SessionLayer {
    let keys = Keys::from_file(fixture("mesh.key")).unwrap();
    let mut layer = SessionLayer::new(keys, [host; 32], Instant::ZERO);
    let interface = Interface {
        id: InterfaceId(0),
        name: "wlan0".into(),
        address: peer(host).address.into(),
        mtu: 1500,
    };
    // The release knows only AES-GCM, and must get that from a node that would rather not.
    layer.ask_for(Cipher::ChaChaPoly);
    layer.set_interfaces(NOW, &[interface]);
    layer
}

/// The plain text of a recorded datagram, if it has one to give now.
fn hear(layer: &mut SessionLayer, name: &str, from: u8, port: Port) -> Option<Vec<u8>> {
    let recording = read("keyed.txt");
    let datagrams: BTreeMap<_, _> = recording
        .lines()
        .filter_map(|line| line.split_once(' '))
        .collect();
    let mut datagram = from_hex(datagrams[name]);
    layer
        .open(NOW, peer(from), port, &mut datagram)
        .map(|plain| plain.to_vec())
}

fn assert_refused_nothing(layer: &SessionLayer) {
    let drops: Vec<_> = layer.drops().filter(|&(_, count)| count > 0).collect();
    assert_eq!(drops, []);
}

#[test]
fn an_initiator_opens_what_the_released_responder_sent() {
    let layer = &mut layer(1);
    assert_eq!(hear(layer, "broadcast", 2, Port::Olsr), None);
    assert!(layer.next_datagram().is_some(), "it starts a handshake");
    assert_eq!(hear(layer, "response", 2, Port::Mesh), None);
    assert_eq!(layer.next_established(), Some(peer(2)));
    assert_eq!(
        layer.next_broadcast(),
        Some((peer(2), Port::Olsr, b"to all".into()))
    );
    assert_eq!(
        hear(layer, "from-responder", 2, Port::Mesh),
        Some(b"pong".into())
    );

    while layer.next_datagram().is_some() {}
    assert_eq!(hear(layer, "challenge", 2, Port::Mesh), None);
    layer.poll(NOW + Duration::from_secs(1));
    assert!(layer.next_datagram().is_some(), "it starts another");
    assert_refused_nothing(layer);
}

#[test]
fn a_responder_opens_what_the_released_initiator_sent() {
    let layer = &mut layer(2);
    // The initiation echoes the stamp of this broadcast.
    layer.seal_broadcast(NOW, InterfaceId(0), Port::Olsr, b"to all", &mut Vec::new());
    assert_eq!(hear(layer, "initiation", 1, Port::Mesh), None);
    assert_eq!(hear(layer, "confirmation", 1, Port::Mesh), None);
    assert_eq!(layer.next_established(), Some(peer(1)));
    assert_eq!(
        hear(layer, "from-initiator", 1, Port::Mesh),
        Some(b"ping".into())
    );
    assert_refused_nothing(layer);
}
