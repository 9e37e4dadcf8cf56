//! A host with one interface, and the router that runs on it.

use std::collections::VecDeque;
use std::net::IpAddr;

use fastrand::Rng;
use mpolsr_node::settings::Settings;
use mpolsr_node::{Io, Node, SendError};
use mpolsr_scenario::Router;
use mpolsr_wire::frame::Kind;
use mpolsr_wire::{Instant, Interface, InterfaceId, Peer, Port};

use crate::Error;
use crate::medium::{Class, Frame, Packet};

const INTERFACE: InterfaceId = InterfaceId(0);

pub(super) struct Host {
    interface: Interface,
    settings: Settings,
    pub router: Option<Node>,
    /// The earliest wake-up on the agenda.
    pub wake: Instant,
    /// While the router is paused: what waits for it.
    pub frozen: Option<Vec<Input>>,
}

/// What a host's kernel has for its router.
pub(super) enum Input {
    /// From the mesh interface.
    Datagram(Frame, Port),
    /// An IP packet routed into the TUN device.
    Routed(Vec<u8>),
}

impl Input {
    pub fn class(&self) -> Class {
        match self {
            Self::Datagram(frame, _) => frame.packet.class,
            Self::Routed(_) => Class::Data,
        }
    }
}

impl Host {
    pub fn new(node: &mpolsr_scenario::Node, mtu: usize) -> Result<Self, Error> {
        let refuse = |cause: String| Error::Unsupported(format!("node {}: {cause}", node.name));
        if node.router != Router::Mpolsr {
            return Err(refuse(format!(
                "only the lab can run router = \"{}\"; preset = \"olsr\" gives plain OLSR here",
                node.router
            )));
        }
        let settings = node
            .load_settings()
            .map_err(|error| refuse(error.to_string()))?;
        if settings.key_file.is_some() {
            return Err(refuse("a keyed mesh hides what its frames are for, so load could not be counted; remove key-file".into()));
        }
        let address = node
            .addresses()
            .next()
            .ok_or_else(|| refuse("it has no address".into()))?;
        let interface = Interface {
            id: INTERFACE,
            name: "mesh0".into(),
            address,
            mtu,
        };
        Ok(Self {
            interface,
            settings,
            router: None,
            wake: Instant::NEVER,
            frozen: None,
        })
    }

    pub fn start(&mut self, now: Instant, rng: &mut Rng) {
        let mut seed = [0; 32];
        rng.fill(&mut seed);
        let mut router = Node::new(&self.settings, seed, now);
        router.set_interfaces(now, std::slice::from_ref(&self.interface));
        router.set_announcements(now, &self.settings.announce);
        self.router = Some(router);
    }

    pub fn address(&self) -> IpAddr {
        self.interface.address.addr()
    }

    pub fn peer(&self) -> Peer {
        Peer {
            interface: INTERFACE,
            address: self.address(),
        }
    }

    pub fn broadcast_address(&self) -> IpAddr {
        match self.address() {
            IpAddr::V4(_) => self.interface.address.broadcast(),
            IpAddr::V6(_) => [0xff02, 0, 0, 0, 0, 0, 0, 0x6d].into(),
        }
    }

    /// Whether the address is in a network behind it.
    pub fn announces(&self, address: IpAddr) -> bool {
        self.settings
            .announce
            .iter()
            .any(|network| network.contains(&address))
    }

    pub fn is_on_demand(&self) -> bool {
        self.settings.control.protocol != mpolsr_control::Protocol::Olsr
    }
}

/// What a router did in one call.
#[derive(Default)]
pub(super) struct Outbox {
    /// To a neighbour, or to all.
    pub sent: VecDeque<(Option<IpAddr>, Packet)>,
    pub delivered: Vec<Vec<u8>>,
}

impl Io for Outbox {
    fn send(&mut self, to: Peer, port: Port, _tos: u8, frames: &[&[u8]]) -> Result<(), SendError> {
        for frame in frames {
            let packet = Packet::new(classify(frame), Some(port), frame.to_vec());
            self.sent.push_back((Some(to.address), packet));
        }
        Ok(())
    }

    fn broadcast(&mut self, _: InterfaceId, port: Port, datagram: &[u8]) -> Result<(), SendError> {
        self.sent.push_back((
            None,
            Packet::new(Class::Broadcast, Some(port), datagram.to_vec()),
        ));
        Ok(())
    }

    fn send_ip(&mut self, to: Peer, packet: &[u8]) -> Result<(), SendError> {
        self.sent.push_back((
            Some(to.address),
            Packet::new(Class::Data, None, packet.to_vec()),
        ));
        Ok(())
    }

    fn deliver(&mut self, packet: &[u8]) {
        self.delivered.push(packet.to_vec());
    }
}

fn classify(datagram: &[u8]) -> Class {
    match Kind::of(datagram) {
        Ok(Kind::Data) => Class::Data,
        Ok(Kind::Ack) => Class::Ack,
        Ok(Kind::Probe) => Class::Probe,
        Ok(Kind::Control) => Class::Unicast,
        _ => Class::Notice,
    }
}
