//! `max-buffer` holds, whatever fills it.

use std::net::SocketAddr;

use mpolsr_node::SendError;
use mpolsr_node::host::udp_packet;
use mpolsr_wire::frame::Header;

use crate::fixed_limits::{data_from, receive};
use crate::limits::{hello, invented, pause};
use crate::net::{Net, address};

const LIMIT: usize = 128 << 10;

fn ring(scheduler: &str) -> Net {
    Net::up(&[[0, 1, 2, 3, 0]], &["max-buffer=128KiB", scheduler])
}

fn send(net: &mut Net, to: usize, size: usize) {
    let [from, to] = [0, to].map(|node| SocketAddr::new(address(node), 9));
    net.inject(0, &udp_packet(from, to, &vec![0; size]));
}

#[track_caller]
fn assert_within_limit(net: &mut Net, node: usize) {
    let now = net.now;
    let bytes = net.router(node).status(now).buffered_bytes;
    assert!(bytes <= LIMIT, "{bytes} bytes");
}

#[test]
fn large_packets_that_displace_small_ones_and_redundant_copies_stay_within_it() {
    for scheduler in ["scheduler=adaptive", "scheduler=redundant"] {
        let mut net = ring(scheduler);
        net.hosts[0].send_error = Some(SendError::Busy);
        for size in [100, 2000, 9000] {
            for count in 0..200 {
                send(&mut net, 1 + count % 7, size);
            }
            assert_within_limit(&mut net, 0);
        }
        assert!(net.count(0, "buffer_full") > 0);
    }
}

#[test]
fn a_packet_far_ahead_of_its_flow_makes_no_room_for_the_gap_past_it() {
    let mut net = ring("scheduler=adaptive");
    hello(&mut net, 0);
    pause(&mut net);
    for number in [0, 30_000] {
        let mut frame = data_from(invented(0), None, 64);
        Header::trusted(&mut frame[..]).set_flow(7, number);
        receive(&mut net, 0, frame);
    }
    assert_within_limit(&mut net, 1);
    assert_eq!(net.hosts[1].received.len(), 2);
}
