//! A host with its interfaces, and the router that runs on it or the static routes that it has.

use std::collections::{BTreeMap, VecDeque};
use std::net::IpAddr;

use fastrand::Rng;
use mpolsr_node::settings::Settings;
use mpolsr_node::{Io, Node, SendError};
use mpolsr_scenario::{NextHop, Router, Segment};
use mpolsr_wire::frame::Kind;
use mpolsr_wire::{Instant, Interface, InterfaceId, Peer, Port};

use crate::Error;
use crate::medium::{Class, Frame};

pub(super) struct Host {
    /// Numbered as in the scenario, and so are their segments.
    interfaces: Vec<Interface>,
    segments: Vec<Segment>,
    settings: Settings,
    pub router: Option<Node>,
    /// The routes of a host that has no router.
    static_routes: Option<BTreeMap<IpAddr, Peer>>,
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
        if matches!(node.router, Router::Olsrd | Router::Babeld) {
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
        // With both families, only the first runs.
        let interfaces = node.interfaces.iter().zip(0..).map(|(own, number)| {
            Some(Interface {
                id: InterfaceId(number),
                name: own.name.clone(),
                address: own.address_like(node.address())?,
                mtu,
            })
        });
        Ok(Self {
            interfaces: interfaces.collect::<Option<_>>().ok_or_else(|| {
                refuse("only its first interface has an IPv4 address; set `family`".into())
            })?,
            segments: node.interfaces.iter().map(|own| own.segment).collect(),
            settings,
            router: None,
            static_routes: (node.router == Router::None).then(BTreeMap::new),
            wake: Instant::NEVER,
            frozen: None,
        })
    }

    pub fn start(&mut self, now: Instant, rng: &mut Rng) {
        if self.is_plain() {
            return;
        }
        let mut seed = [0; 32];
        rng.fill(&mut seed);
        let mut router = Node::new(&self.settings, seed, now);
        router.set_interfaces(now, &self.interfaces);
        router.set_announcements(now, &self.settings.announce);
        self.router = Some(router);
    }

    /// Whether its kernel forwards by static routes.
    pub fn is_plain(&self) -> bool {
        self.static_routes.is_some()
    }

    pub fn is_routing(&self) -> bool {
        self.is_plain() || self.router.is_some()
    }

    pub fn add_route(&mut self, hop: NextHop) {
        let interface = InterfaceId(hop.interface as u16);
        if let Some(routes) = &mut self.static_routes {
            routes.insert(
                hop.destination,
                Peer {
                    interface,
                    address: hop.gateway,
                },
            );
        }
    }

    /// By a static route, or else straight to an address in one of its subnets.
    pub fn next_hop(&self, address: IpAddr) -> Option<Peer> {
        self.static_routes
            .as_ref()?
            .get(&address)
            .copied()
            .or_else(|| {
                let on_link = self
                    .interfaces
                    .iter()
                    .find(|own| own.address.contains(&address))?;
                Some(Peer {
                    interface: on_link.id,
                    address,
                })
            })
    }

    /// The largest packet that its programs can send.
    pub fn mtu(&self) -> usize {
        self.router
            .as_ref()
            .map_or(self.interfaces[0].mtu, Node::tun_mtu)
    }

    /// The address of its first interface.
    pub fn address(&self) -> IpAddr {
        self.interfaces[0].address.addr()
    }

    pub fn addresses(&self) -> impl Iterator<Item = IpAddr> {
        self.interfaces.iter().map(|own| own.address.addr())
    }

    pub fn interface(&self, id: InterfaceId) -> (&Interface, Segment) {
        (
            &self.interfaces[usize::from(id.0)],
            self.segments[usize::from(id.0)],
        )
    }

    pub fn interface_on(&self, segment: Segment) -> Option<&Interface> {
        let number = self.segments.iter().position(|own| *own == segment)?;
        Some(&self.interfaces[number])
    }

    /// How it knows `other` on a segment, if both are on it.
    pub fn peer(&self, other: &Self, segment: Segment) -> Option<Peer> {
        Some(Peer {
            interface: self.interface_on(segment)?.id,
            address: other.interface_on(segment)?.address.addr(),
        })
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

/// What a host hands to one of its interfaces.
pub(super) struct Outgoing {
    pub interface: InterfaceId,
    /// A neighbour, or all.
    pub to: Option<IpAddr>,
    pub class: Class,
    /// The port of a UDP datagram. Without one `bytes` is a whole IP packet.
    pub port: Option<Port>,
    pub bytes: Vec<u8>,
}

impl Outgoing {
    pub fn ip(to: Peer, bytes: Vec<u8>) -> Self {
        Self {
            interface: to.interface,
            to: Some(to.address),
            class: Class::Data,
            port: None,
            bytes,
        }
    }
}

/// What a router did in one call.
#[derive(Default)]
pub(super) struct Outbox {
    pub sent: VecDeque<Outgoing>,
    pub delivered: Vec<Vec<u8>>,
}

impl Io for Outbox {
    fn send(&mut self, to: Peer, port: Port, _tos: u8, frames: &[&[u8]]) -> Result<(), SendError> {
        self.sent.extend(frames.iter().map(|frame| Outgoing {
            class: classify(frame),
            port: Some(port),
            ..Outgoing::ip(to, frame.to_vec())
        }));
        Ok(())
    }

    fn broadcast(
        &mut self,
        interface: InterfaceId,
        port: Port,
        datagram: &[u8],
    ) -> Result<(), SendError> {
        self.sent.push_back(Outgoing {
            interface,
            to: None,
            class: Class::Broadcast,
            port: Some(port),
            bytes: datagram.to_vec(),
        });
        Ok(())
    }

    fn send_ip(&mut self, to: Peer, packet: &[u8]) -> Result<(), SendError> {
        self.sent.push_back(Outgoing::ip(to, packet.to_vec()));
        Ok(())
    }

    fn deliver(&mut self, packet: &[u8]) {
        self.delivered.push(packet.to_vec());
    }
}

fn classify(datagram: &[u8]) -> Class {
    match Kind::of(datagram) {
        Ok(kind) if kind.is_data() => Class::Data,
        Ok(_) if mpolsr_wire::frame::Piece::is(datagram) => Class::Data,
        // A bundle counts as data if it holds any.
        Ok(Kind::Bundle) => {
            let mut classes = mpolsr_wire::frame::unbundle(datagram)
                .flatten()
                .map(classify);
            classes
                .find(|&class| class == Class::Data)
                .unwrap_or(Class::Notice)
        }
        Ok(Kind::Ack) => Class::Ack,
        Ok(Kind::Probe) => Class::Probe,
        Ok(Kind::Control) => Class::Unicast,
        _ => Class::Notice,
    }
}
