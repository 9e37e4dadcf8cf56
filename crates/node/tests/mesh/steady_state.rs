//! A router that is under way allocates nothing for a packet, as a counting allocator shows.

use std::time::Duration;

use mpolsr_node::{Io, Keys, Node, SendError};
use mpolsr_wire::{Instant, InterfaceId, Peer, Port};

use crate::allocator::ALLOCATIONS;
use crate::net::{Net, index, peer, settings};
use crate::traffic::Stream;

/// Datagrams in memory that was set aside beforehand. Every 50th data frame is lost.
struct Air {
    sender: usize,
    bytes: Vec<u8>,
    datagrams: Vec<(usize, usize, std::ops::Range<usize>)>,
    frames: u64,
    delivered: u64,
}

impl Air {
    fn new() -> Self {
        Self {
            sender: 0,
            bytes: Vec::with_capacity(1 << 22),
            datagrams: Vec::with_capacity(4096),
            frames: 0,
            delivered: 0,
        }
    }
}

impl Io for Air {
    fn send(&mut self, to: Peer, _: Port, _: u8, frames: &[&[u8]]) -> Result<(), SendError> {
        for frame in frames {
            self.frames += u64::from(frame.len() > 1000);
            if frame.len() < 1000 || !self.frames.is_multiple_of(50) {
                let start = self.bytes.len();
                self.bytes.extend_from_slice(frame);
                self.datagrams
                    .push((self.sender, index(to.address), start..self.bytes.len()));
            }
        }
        Ok(())
    }

    fn broadcast(&mut self, _: InterfaceId, _: Port, _: &[u8]) -> Result<(), SendError> {
        Ok(())
    }

    fn send_ip(&mut self, _: Peer, _: &[u8]) -> Result<(), SendError> {
        Err(SendError::Blocked)
    }

    fn deliver(&mut self, _: &[u8]) {
        self.delivered += 1;
    }
}

/// Sends bursts from node 0, and gives the number of packets delivered.
fn pump(
    routers: &mut [Node],
    now: &mut Instant,
    air: &mut [Air; 2],
    packet: &[u8],
    rounds: usize,
) -> u64 {
    air.iter_mut().for_each(|air| air.delivered = 0);
    for _ in 0..rounds {
        *now += Duration::from_micros(200);
        air.swap(0, 1);
        let [arriving, leaving] = air;
        for (node, router) in routers.iter_mut().enumerate() {
            leaving.sender = node;
            for (from, _, range) in arriving.datagrams.iter().filter(|(_, to, _)| *to == node) {
                router.receive(
                    *now,
                    peer(*from),
                    Port::Mesh,
                    &mut arriving.bytes[range.clone()],
                    leaving,
                );
            }
            (0..if node == 0 { 16 } else { 0 })
                .for_each(|_| router.host_packet(*now, packet, &[], leaving));
            router.poll(*now, leaving);
        }
        arriving.bytes.clear();
        arriving.datagrams.clear();
    }
    air.iter().map(|air| air.delivered).sum()
}

#[test]
fn no_packet_costs_an_allocation_on_lossy_parallel_paths_with_or_without_a_key() {
    for keys in [None, Some(Keys::from_secret([7; 32]))] {
        let mut net = Net::build(&[[0, 1, 3], [0, 2, 3]], |_| settings("default", &[]));
        for node in 0..4 {
            net.start(node);
            net.router(node).set_keys(Instant::ZERO, keys.clone());
        }
        net.run(Duration::from_secs(40));
        let mut routers: Vec<_> = net
            .hosts
            .iter_mut()
            .filter_map(|host| host.router.take())
            .collect();
        let packet = Stream {
            size: 1300,
            ..Stream::new(0, 3)
        }
        .packet(net.now);
        let air = &mut [Air::new(), Air::new()];
        pump(&mut routers, &mut net.now, air, &packet, 1500);
        let before = ALLOCATIONS.get();
        let delivered = pump(&mut routers, &mut net.now, air, &packet, 2500);
        let allocations = ALLOCATIONS.get() - before;
        // The control plane's timers go on beside the packets, and they do allocate.
        assert!(
            delivered > 39_000 && allocations < 100,
            "{allocations} for {delivered} packets"
        );
    }
}
