//! A source with two paths to a destination, all of whose other nodes are a script.

use std::cell::RefCell;
use std::net::IpAddr;
use std::sync::Once;
use std::time::Duration;

use etherparse::PacketBuilder;
use mpolsr_dataplane::{Config, Dataplane, Hop, Io, Path, Query, SendError, Topology};
use mpolsr_wire::frame::{self, Ack, Flags, Header, Kind, Notice, PathReport, Run};
use mpolsr_wire::{Instant, Interface, InterfaceId, Peer};

pub const SOURCE: IpAddr = node(1);
pub const RELAYS: [IpAddr; 2] = [node(2), node(3)];
pub const DESTINATION: IpAddr = node(4);
const TICK: Duration = Duration::from_millis(1);

const fn node(last: u8) -> IpAddr {
    IpAddr::V4(std::net::Ipv4Addr::new(10, 0, 0, last))
}

pub fn peer(address: IpAddr) -> Peer {
    let interface = InterfaceId(0);
    Peer { interface, address }
}

fn hop(node: IpAddr) -> Hop {
    let peer = peer(node);
    Hop { peer, node }
}

/// The source reaches the destination through either relay.
#[derive(Debug)]
pub struct Diamond;

impl Topology for Diamond {
    fn own_addresses(&self) -> &[IpAddr] {
        &[SOURCE]
    }

    fn accepts(&self, peer: Peer) -> Option<IpAddr> {
        Some(peer.address)
    }

    fn hops_to(&self, node: IpAddr) -> impl Iterator<Item = Hop> {
        self.mpolsr_hops().filter(move |hop| hop.node == node)
    }

    fn mpolsr_hops(&self) -> impl Iterator<Item = Hop> {
        RELAYS.into_iter().map(hop)
    }

    fn next_hop(&self, _: IpAddr) -> Option<Hop> {
        self.mpolsr_hops().next()
    }

    fn owner(&self, address: IpAddr) -> Option<IpAddr> {
        Some(address)
    }

    fn is_node(&self, _: IpAddr) -> bool {
        true
    }

    fn serves(&self, node: IpAddr, address: IpAddr) -> bool {
        node == address
    }

    fn runs_mpolsr(&self, _: IpAddr) -> bool {
        true
    }

    fn ansn(&self, _: IpAddr) -> Option<u16> {
        None
    }

    fn on_demand(&self) -> bool {
        false
    }

    fn gave_up_on(&self, _: IpAddr) -> bool {
        false
    }

    fn cutoff(&self) -> f64 {
        1.5
    }

    fn paths(&mut self, query: &Query) -> Vec<Path> {
        let is_open = |&relay: &IpAddr| !query.avoid_links.contains(&(SOURCE, relay));
        let through = |relay| Path {
            nodes: vec![SOURCE, relay, query.to],
            cost: 2,
        };
        RELAYS.into_iter().filter(is_open).map(through).collect()
    }
}

/// How one relay and the path through it behave.
#[derive(Clone, Copy, Debug, Default)]
pub struct Script {
    pub silent: bool,
    /// The host refuses to send to it.
    pub blocked: bool,
    /// How long the path beyond it takes for each frame.
    pub frame_time: Duration,
    busy_until: Instant,
    /// The data frames that it was given.
    pub carried: usize,
    received_bytes: u32,
}

#[derive(Default)]
pub struct Medium {
    pub relays: [Script; 2],
    sent: Vec<(usize, Vec<u8>)>,
}

impl Io for Medium {
    fn send(&mut self, to: Peer, _: u8, frames: &[&[u8]]) -> Result<(), SendError> {
        let relay = usize::from(to.address == RELAYS[1]);
        if self.relays[relay].blocked {
            return Err(SendError::Blocked);
        }
        self.sent
            .extend(frames.iter().map(|frame| (relay, frame.to_vec())));
        Ok(())
    }

    fn send_ip(&mut self, _: Peer, _: &[u8]) -> Result<(), SendError> {
        Err(SendError::Blocked)
    }

    fn deliver(&mut self, _: &[u8]) {}
}

pub struct Rig {
    pub plane: Dataplane<Diamond>,
    pub medium: Medium,
    pub now: Instant,
    /// What the destination has yet to send, when, and by which relay.
    feedback: Vec<(Instant, Peer, Vec<u8>)>,
}

impl Rig {
    pub fn new(config: Config) -> Self {
        static SUBSCRIBER: Once = Once::new();
        SUBSCRIBER.call_once(|| {
            let lines = tracing_subscriber::fmt()
                .with_writer(|| ThreadLog)
                .with_ansi(false);
            lines
                .without_time()
                .with_level(false)
                .with_target(false)
                .init();
        });
        let (mut plane, now) = (Dataplane::new(config, Diamond, 1), Instant::ZERO + TICK);
        let interface = Interface {
            id: InterfaceId(0),
            name: "wlan0".into(),
            address: SOURCE.into(),
            mtu: 1500,
        };
        plane.set_interfaces(now, &[interface]);
        let medium = Medium::default();
        Self {
            plane,
            medium,
            now,
            feedback: Vec::new(),
        }
    }

    /// Gives the source a packet from this UDP port with this DSCP.
    pub fn offer(&mut self, port: u16, dscp: u8) {
        let mut packet = Vec::new();
        let udp = PacketBuilder::ipv4([10, 0, 0, 1], [10, 0, 0, 4], 64).udp(port, 9);
        udp.write(&mut packet, &[0; 1000]).unwrap();
        packet[1] = dscp << 2;
        self.plane
            .host_packet(self.now, &packet, &[], &mut self.medium);
    }

    /// Lets time pass, with so many packets of one flow in each millisecond.
    pub fn run(&mut self, milliseconds: u32, packets: usize) {
        for _ in 0..milliseconds {
            (0..packets).for_each(|_| self.offer(1, 0));
            if self.plane.next_deadline() <= self.now {
                self.plane.poll(self.now, &mut self.medium);
            }
            self.now += TICK;
            for (relay, datagram) in std::mem::take(&mut self.medium.sent) {
                if !self.medium.relays[relay].silent {
                    self.answer(relay, &datagram);
                }
            }
            for (_, from, notice) in self.feedback.extract_if(.., |due| due.0 <= self.now) {
                self.plane
                    .receive(self.now, from, &notice, &mut self.medium);
            }
        }
    }

    fn answer(&mut self, relay: usize, datagram: &[u8]) {
        let (from, header) = (peer(RELAYS[relay]), Header::parse(datagram));
        let sequence = header.map_or_else(
            |_| frame::probe_sequence(datagram).unwrap(),
            |header| header.link_sequence(),
        );
        let (arrival, only) = (
            (self.now.as_nanos() / 64_000) as u16,
            Run {
                below: 0,
                length: 1,
            },
        );
        let mut buffer = [0; Ack::MAX_LEN];
        let ack = Ack::new(sequence, arrival, 0, [only]).emit(&mut buffer);
        self.plane.receive(self.now, from, ack, &mut self.medium);
        let Ok(header) = header else { return };
        let script = &mut self.medium.relays[relay];
        script.carried += usize::from(Kind::of(datagram) == Ok(Kind::Data));
        script.received_bytes += datagram.len() as u32;
        script.busy_until = script.busy_until.max(self.now) + script.frame_time;
        if header.has(Flags::FEEDBACK) {
            let report = PathReport {
                id: header.path_id(),
                offset: header.path_offset(),
                timestamp: header.timestamp(),
                delay: (script.busy_until - self.now).as_micros() as u32,
                received: script.received_bytes,
                age: 0,
                setback: 0,
            };
            let notice = feedback(RELAYS[relay], report);
            self.feedback.push((script.busy_until, from, notice));
        }
    }

    /// The lines logged since the last call.
    pub fn log(&mut self) -> Vec<String> {
        let text = String::from_utf8(LOG.take()).unwrap();
        text.lines().map(|line| line.trim().into()).collect()
    }
}

fn feedback(relay: IpAddr, report: PathReport) -> Vec<u8> {
    let (mut frame, mut reports) = (vec![0; frame::header_len(3, false)], Vec::new());
    let mut header = Header::trusted(&mut frame[..]);
    header.start(Kind::Notice);
    header.set_nodes(&[DESTINATION, relay, SOURCE]);
    header.set_position(2);
    report.emit(&mut reports);
    Notice::Feedback(&reports).emit(&mut frame);
    frame
}

thread_local! {
    static LOG: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
}

/// Keeps each test's lines apart from those of the tests that run beside it.
struct ThreadLog;

impl std::io::Write for ThreadLog {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        LOG.with_borrow_mut(|log| log.write(bytes))
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}
