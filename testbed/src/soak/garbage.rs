//! Malformed frames for both of a router's ports.
//!
//! Most begin well, so that they get past the first check. They claim to come from nodes
//! that do not exist: an open mesh cannot tell a forged message from a real one.

use std::net::{IpAddr, UdpSocket};

use mpolsr_scenario::NodeId;

use crate::error::Result;
use crate::lab::Lab;

const OLSR_PORT: u16 = 698;
const MESH_PORT: u16 = 6698;
/// HELLO, TC, MID, HNA, their link-quality forms, and two that nobody knows.
const MESSAGE_TYPES: [u8; 8] = [1, 2, 3, 4, 201, 202, 0, 77];
/// Two seconds, so that whatever happens to parse is soon forgotten.
const VALIDITY: u8 = 0x05;

pub(super) struct Babbler {
    socket: UdpSocket,
    neighbours: Vec<IpAddr>,
    random: fastrand::Rng,
}

impl Babbler {
    pub fn new(lab: &Lab, node: NodeId, seed: u64) -> Result<Self> {
        let links = lab.scenario().links.iter().filter(|link| link.from == node);
        Ok(Self {
            socket: lab.host(node).udp((lab.address(node), 0))?,
            neighbours: links.map(|link| lab.address(link.to)).collect(),
            random: fastrand::Rng::with_seed(seed ^ node as u64),
        })
    }

    /// Sends one frame to a neighbour, and says whether it left.
    pub fn send(&mut self) -> bool {
        let longest = if self.random.u8(..8) == 0 { 1472 } else { 96 };
        let mut frame = vec![0; self.random.usize(..=longest)];
        // Small numbers are likelier to pass for lengths and counts.
        let largest = if self.random.bool() { u8::MAX } else { 8 };
        frame.fill_with(|| self.random.u8(..=largest));
        let port = match self.random.u8(..8) {
            0 => OLSR_PORT,
            1 => MESH_PORT,
            2..5 => {
                frame = self.olsr_packet(&frame);
                OLSR_PORT
            }
            _ => {
                frame.insert(0, 0x10 | self.random.u8(..16));
                MESH_PORT
            }
        };
        let neighbour = self.neighbours[self.random.usize(..self.neighbours.len())];
        self.socket.send_to(&frame, (neighbour, port)).is_ok()
    }

    /// A packet with a true length around one message whose size may be false.
    fn olsr_packet(&mut self, body: &[u8]) -> Vec<u8> {
        let body = &body[..body.len().min(1400) / 4 * 4];
        let size = 12 + body.len() as u16;
        let claimed = if self.random.u8(..4) == 0 {
            self.random.u16(..2 * size)
        } else {
            size
        };
        let mut packet = Vec::new();
        packet.extend((4 + size).to_be_bytes());
        packet.extend(self.random.u16(..).to_be_bytes());
        packet.extend([
            MESSAGE_TYPES[self.random.usize(..MESSAGE_TYPES.len())],
            VALIDITY,
        ]);
        packet.extend(claimed.to_be_bytes());
        packet.extend([10, 0, 200, self.random.u8(1..=16)]);
        packet.extend([self.random.u8(..4), self.random.u8(..)]);
        packet.extend(self.random.u16(..).to_be_bytes());
        packet.extend(body);
        packet
    }
}
