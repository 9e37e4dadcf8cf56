use mpolsr_wire::Peer;

use super::*;
use crate::config::Config;
use crate::world::SendError;

/// The numbers of the packets that were delivered.
#[derive(Default)]
struct Host(Vec<u32>);

impl Io for Host {
    fn send(&mut self, _: Peer, _: u8, _: &[&[u8]]) -> Result<(), SendError> {
        Err(SendError::Blocked)
    }

    fn send_ip(&mut self, _: Peer, _: &[u8]) -> Result<(), SendError> {
        Err(SendError::Blocked)
    }

    fn deliver(&mut self, packet: &[u8]) {
        self.0.push(u32::from_be_bytes(packet.try_into().unwrap()));
    }
}

struct Bench {
    resequencer: Resequencer,
    shared: Shared,
    host: Host,
    now: Instant,
}

impl Bench {
    fn new(config: Config) -> Self {
        Self {
            resequencer: Resequencer::default(),
            shared: Shared::new(config, 0),
            host: Host::default(),
            now: Instant::ZERO,
        }
    }

    fn offer(&mut self, flow: u32, number: u32, packet: &[u8]) {
        let arrival = Arrival {
            source: [10, 0, 0, 1].into(),
            flow,
            number,
            packet,
        };
        self.resequencer
            .accept(self.now, arrival, &mut self.shared, &mut self.host);
    }

    fn arrive(&mut self, flow: u32, numbers: &[u32]) {
        numbers
            .iter()
            .for_each(|&number| self.offer(flow, number, &number.to_be_bytes()));
    }

    fn reach_deadline(&mut self) {
        self.now = self.resequencer.deadline();
        self.resequencer
            .expire(self.now, &mut self.shared, &mut self.host);
    }
}

#[test]
fn any_shuffle_with_duplicates_comes_out_once_and_in_order_across_the_wrap() {
    let mut random = fastrand::Rng::with_seed(2);
    for first in [0, u32::MAX - 20] {
        for _ in 0..100 {
            let sent: Vec<u32> = (0..50).map(|offset| first.wrapping_add(offset)).collect();
            let mut arriving = [&sent[..], &sent[10..30]].concat();
            random.shuffle(&mut arriving[1..]);
            let mut bench = Bench::new(Config::default());
            bench.arrive(1, &arriving);
            bench.reach_deadline();
            assert_eq!(bench.host.0, sent);
            assert_eq!(bench.resequencer.bytes(), 0);
        }
    }
}

#[test]
fn a_gap_holds_only_its_own_flow_and_only_until_the_deadline() {
    let mut bench = Bench::new(Config::default());
    bench.arrive(1, &[0, 3, 4]);
    bench.offer(2, 0, &1000u32.to_be_bytes());
    assert_eq!(bench.host.0, [0, 1000]);
    bench.reach_deadline();
    bench.arrive(1, &[2, 2, 3, 1, 1]);
    assert_eq!(bench.host.0, [0, 1000, 3, 4, 2, 1]);
}

#[test]
fn nothing_waits_for_a_packet_that_was_dropped_on_purpose() {
    let mut bench = Bench::new(Config::default());
    bench.arrive(1, &[0, 2]);
    bench.offer(1, 1, &[]);
    assert_eq!(bench.host.0, [0, 2]);
}

#[test]
fn full_memory_ends_the_wait_and_loses_nothing() {
    let mut bench = Bench::new(Config {
        buffer_bytes: 10_000,
        ..Config::default()
    });
    let sent: Vec<u32> = (1..100).collect();
    for &number in &sent {
        bench.arrive(1, &[number]);
        assert!(bench.resequencer.bytes() < 12_000);
    }
    assert_eq!(bench.host.0, sent);
}
