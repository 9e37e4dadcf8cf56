//! The fixed limits of docs/limits.md at ten times their size, held as the settable ones are: a flow
//! crosses meanwhile and loses nothing, and memory stays under a cap and stops growing.

use std::net::{IpAddr, SocketAddr};

use mpolsr_node::halves;
use mpolsr_node::host::udp_packet;
use mpolsr_node::settings::Settings;
use mpolsr_wire::frame::{self, Flags, Header, Kind, LinkReport, Notice, Piece, header_len};
use mpolsr_wire::olsr::{Unicast, kind};
use mpolsr_wire::ondemand::{Message, Reply, Request};
use mpolsr_wire::{InterfaceId, Peer, Port};

use crate::allocator::LIVE_BYTES;
use crate::limits::{MIB, hear, hello, invented, pause, send, stranger, tc, withstands};
use crate::net::{Net, address, ms, peer};

/// Node 1 gets a datagram of the data port from a stranger.
pub fn receive(net: &mut Net, from: usize, mut datagram: Vec<u8>) {
    let from = Peer {
        interface: InterfaceId(0),
        address: stranger(from),
    };
    net.drive(1, |router, now, io| {
        router.receive(now, from, Port::Mesh, &mut datagram, io)
    });
}

/// A frame that has come as far as node 1, the third of `nodes`.
fn frame_along(kind: Kind, nodes: &[IpAddr], flags: Flags, payload: &[u8]) -> Vec<u8> {
    let mut bytes = [&vec![0; header_len(nodes.len(), false)], payload].concat();
    let mut header = Header::trusted(&mut bytes[..]);
    header.start(kind);
    header.set_nodes(nodes);
    header.set_position(2);
    header.set(flags, true);
    bytes
}

/// A frame of `source` that the first stranger passes on, for node 1 or else for the one `beyond`.
pub fn data_from(source: IpAddr, beyond: Option<IpAddr>, ttl: u8) -> Vec<u8> {
    let nodes = Vec::from_iter([source, stranger(0), address(1)].into_iter().chain(beyond));
    let [from, to] = [source, nodes[nodes.len() - 1]].map(|end| SocketAddr::new(end, 9));
    let mut packet = udp_packet(from, to, &[0; 8]);
    packet[8] = ttl;
    frame_along(Kind::Data, &nodes, Flags::FEEDBACK, &packet)
}

fn of_round(round: usize, count: usize) -> std::ops::Range<usize> {
    round * count..(round + 1) * count
}

#[test]
fn paths_of_640_nodes() {
    withstands(&[], "packets_sent_plain", 16 * MIB, |net, round| {
        hello(net, 0);
        let node = |at: usize| at.checked_sub(1).map_or(stranger(0), invented);
        for at in 0..=640usize {
            let before = at.checked_sub(1).map_or(address(1), node);
            let body = tc([before, node(at + 1)].into_iter());
            hear(net, 0, (kind::LQ_TC, node(at), 1 + round), &body);
        }
        pause(net);
        for at in [90, 640] {
            send(net, address(0), 9, node(at), 8);
        }
    });
}

#[test]
fn destinations_and_icmp_errors() {
    withstands(
        &["protocol=smp-dsr", "max-flows=100000"],
        "destination_limit",
        64 * MIB,
        |net, round| {
            for host in of_round(round, 4096) {
                send(net, address(0), 9, invented(host), 8);
            }
        },
    );
}

#[test]
fn sources_that_ask_for_feedback_and_frames_to_remember() {
    withstands(&[], "feedback_sent", 24 * MIB, |net, round| {
        hello(net, 0);
        pause(net);
        for source in of_round(round, 4096) {
            receive(net, 0, data_from(invented(source), None, 64));
        }
    });
}

#[test]
fn sources_to_tell_of_a_break() {
    withstands(&[], "packets_forwarded", 16 * MIB, |net, round| {
        hello(net, 0);
        pause(net);
        for source in of_round(round, 256) {
            receive(net, 0, data_from(invented(source), Some(address(9)), 64));
        }
    });
}

#[test]
fn icmp_errors_and_packets_that_the_router_makes() {
    withstands(&[], "ttl_expired", 16 * MIB, |net, round| {
        hello(net, 0);
        pause(net);
        let before = net.count(1, "icmp_errors_sent");
        for source in of_round(round, 1024) {
            receive(net, 0, data_from(invented(source), Some(stranger(0)), 1));
        }
        assert!((1..=51).contains(&(net.count(1, "icmp_errors_sent") - before)));
    });
}

#[test]
fn links_reported_down_their_events_and_their_log_lines() {
    withstands(&[], "packets_delivered", 4 * MIB, |net, round| {
        hello(net, 0);
        pause(net);
        for from in of_round(round, 256).map(invented) {
            let (to, mut body) = (stranger(9), Vec::new());
            let link = LinkReport {
                from,
                to,
                ansn: 1,
                withdrawn: true,
            };
            Notice::LinkDown(link).emit(&mut body);
            let nodes = [from, stranger(0), address(1)];
            receive(
                net,
                0,
                frame_along(Kind::Notice, &nodes, Flags::PACED, &body),
            );
        }
        let now = net.now;
        assert_eq!(net.router(1).events(now).len(), 256);
    });
}

#[test]
fn datagrams_in_pieces_that_never_come_whole() {
    withstands(&[], "packets_delivered", 6 * MIB, |net, round| {
        hello(net, 0);
        pause(net);
        for datagram in of_round(round, 64) {
            for piece in Piece::split(&[0; 65_000], datagram as u32, 1100)
                .unwrap()
                .skip(1)
            {
                let mut bytes = Vec::new();
                piece.emit(&mut bytes);
                receive(net, 0, bytes);
            }
        }
    });
}

#[test]
fn a_bundle_of_640_frames() {
    withstands(&[], "packets_delivered", 8 * MIB, |net, round| {
        hello(net, 0);
        pause(net);
        let frames = of_round(round, 640).map(|source| data_from(invented(source), None, 64));
        let (frames, mut bundle) = (Vec::from_iter(frames), Vec::new());
        frame::bundle(frames.iter().map(Vec::as_slice), &mut bundle);
        let before = net.count(1, "packets_delivered");
        receive(net, 0, bundle);
        assert_eq!(net.count(1, "packets_delivered") - before, 640);
    });
}

#[test]
fn links_with_acknowledgements() {
    withstands(
        &["max-neighbors=1536", "max-nodes=20000", "max-links=100000"],
        "link_limit",
        96 * MIB,
        |net, round| {
            // All come in the first rounds, and the later ones show that nothing more is kept.
            let strangers = of_round(round % 4, 2560);
            strangers.clone().for_each(|from| hello(net, from));
            pause(net);
            strangers.for_each(|from| receive(net, from, frame::probe(1).into()));
        },
    );
}

#[test]
fn frames_for_a_neighbour_that_acknowledges_none() {
    withstands(&[], "buffer_full", 48 * MIB, |net, round| {
        (0..2).for_each(|from| hello(net, from));
        pause(net);
        for source in of_round(round, 8192) {
            receive(net, 0, data_from(invented(source), Some(stranger(1)), 64));
        }
    });
}

#[test]
fn frames_under_way_on_a_long_link() {
    let mut net = Net::build(&[[0, 1]], |_| Settings::default());
    net.link(0, 1, |wire| wire.delay = ms(50));
    let (mut net, start) = (net.converged(), LIVE_BYTES.get());
    let packet = udp_packet((address(0), 9).into(), (address(1), 9).into(), &[]);
    let mut most = 0;
    // The window doubles with each round trip, and then ten times the limit is offered in one.
    for offered in [16_384; 10].into_iter().chain([81_920]) {
        let before = net.wire(0, 1).carried;
        for _ in 0..100 {
            (0..offered / 100).for_each(|_| net.inject(0, &packet));
            net.run(ms(1));
        }
        most = most.max(net.wire(0, 1).carried - before);
        net.hosts[1].received.clear();
        assert!(LIVE_BYTES.get() - start < 64 * MIB);
    }
    // A few datagrams are acknowledgements and HELLOs.
    assert!((8000..8300).contains(&most), "{most} in a round trip");
}

#[test]
fn neighbours_with_a_problem() {
    withstands(&[], "packets_delivered", 8 * MIB, |net, round| {
        let hello = [0, 0, 0, 3];
        for from in of_round(round, 256) {
            hear(net, from, (kind::HELLO, stranger(from), 0), &hello);
        }
        let now = net.now;
        assert_eq!(net.router(1).status(now).problems.len(), 256);
    });
}

#[test]
fn messages_to_forward() {
    const UNKNOWN: u8 = 130;
    withstands(&[], "limit_control_queue", 16 * MIB, |net, round| {
        (0..8).for_each(|from| hello(net, from));
        for message in 0..2 * 1024 {
            hear(
                net,
                message % 8,
                (UNKNOWN, invented(message), round),
                &[0; 1024],
            );
        }
        pause(net);
    });
}

#[test]
fn messages_of_one_originator() {
    withstands(&[], "limit_message_rate", 8 * MIB, |net, round| {
        hello(net, 0);
        for sequence in of_round(round, 2700) {
            hear(net, 0, (130, invented(0), sequence), &[0; 4]);
        }
        pause(net);
    });
}

fn on_demand(net: &mut Net, from: usize, message: &Message) {
    receive(
        net,
        from,
        [&[Kind::Control.byte()], &message.encode()[..]].concat(),
    );
}

#[test]
fn route_requests_of_others() {
    withstands(
        &["protocol=smp-dsr"],
        "limit_discoveries",
        32 * MIB,
        |net, round| {
            for source in of_round(round, 8192) {
                let from = source % 16;
                let request = Request {
                    id: 1,
                    hop_limit: 1,
                    target: address(9),
                    route: vec![invented(source), stranger(from)],
                    broken: Vec::new(),
                };
                on_demand(net, from, &Message::Request(request));
            }
            net.run(ms(100));
        },
    );
}

#[test]
fn routes_that_are_learned_in_passing() {
    withstands(
        &["protocol=smp-dsr"],
        "control_packets_received",
        16 * MIB,
        |net, round| {
            for target in of_round(round, 4096) {
                let from = target % 16;
                let reply = Reply {
                    token: target as u16,
                    sender: 1,
                    route: vec![address(1), stranger(from), invented(target)],
                };
                on_demand(net, from, &Message::Reply(reply));
            }
            pause(net);
        },
    );
}

#[test]
fn topology_transfers() {
    withstands(&[], "limit_control_queue", 16 * MIB, |net, _| {
        (0..160).for_each(|from| hello(net, from));
        pause(net);
        let fetch = [
            &[Kind::Control.byte()],
            &Unicast::Fetch(vec![1]).encode()[..],
        ]
        .concat();
        (0..160).for_each(|from| receive(net, from, fetch.clone()));
    });
}

/// The control half never gets its turn.
#[test]
fn control_datagrams_that_wait_to_be_read() {
    let mut net = Net::up(&[[0, 1]], &[]);
    let (_, mut data) = halves(&Settings::default(), [0; 32], net.now);
    let before = LIVE_BYTES.get();
    net.drive(1, |_, now, io| {
        for _ in 0..20 * 1024 {
            data.receive(now, peer(0), Port::Olsr, &mut [0; 1024], io);
        }
    });
    assert!(LIVE_BYTES.get() - before < 3 * MIB);
    assert_eq!(std::iter::from_fn(|| data.next_message()).count(), 2 * 1024);
}
