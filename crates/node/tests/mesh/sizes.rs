//! What the header takes of a link.

use mpolsr_testnet::Packet;
use mpolsr_wire::frame::Kind;

use crate::net::{Net, ms};
use crate::traffic::Stream;

#[test]
fn the_mtu_leaves_room_for_the_paths_that_the_mesh_can_have() {
    let mtu = |nodes: usize| {
        let mut net = Net::up(&[Vec::from_iter(0..nodes)], &[]);
        Stream::new(0, nodes - 1).run(&mut net, ms(100));
        net.router(0).tun_mtu()
    };
    assert_eq!([2, 4, 7, 9].map(mtu), [1428, 1420, 1408, 1408]);
}

#[test]
fn data_crosses_each_link_in_compact_frames() {
    let (mut net, mut stream) = (Net::up(&[[0, 1, 2]], &[]), Stream::new(0, 2));
    stream.run(&mut net, ms(3000));
    net.capture = Some(Vec::new());
    stream.run(&mut net, ms(1000));
    assert_eq!(stream.finish(&mut net).lost, 0);
    let kind = |(.., packet): &mut (_, _, Packet)| Kind::of(packet.bytes()).ok();
    let kinds: Vec<_> = net.capture.iter_mut().flatten().filter_map(kind).collect();
    assert!(kinds.iter().filter(|kind| kind.is_data()).count() >= 400);
    assert!(!kinds.contains(&Kind::Data));
}
