//! Session layers on one medium in virtual time. Everything sent is recorded, for tests to replay.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use mpolsr_secure::{Keys, SessionLayer, new_key_file};
use mpolsr_wire::{Instant, Interface, InterfaceId, Peer, Port};

pub const fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

pub fn keys(secrets: &[u8]) -> Keys {
    let text: String = secrets.iter().map(|&n| new_key_file([n; 32])).collect();
    Keys::parse(&text).unwrap()
}

pub fn peer(node: usize) -> Peer {
    let [.., high, low] = (node + 1).to_be_bytes();
    Peer {
        interface: InterfaceId(0),
        address: IpAddr::from([10, 0, high, low]),
    }
}

pub fn interface(node: usize) -> Interface {
    Interface {
        id: InterfaceId(0),
        name: "mesh0".into(),
        address: peer(node).address.into(),
        mtu: 1500,
    }
}

#[derive(Clone)]
pub struct Datagram {
    pub from: usize,
    pub to: usize,
    pub port: Port,
    pub bytes: Vec<u8>,
}

pub struct Air {
    pub now: Instant,
    pub layers: Vec<SessionLayer>,
    /// The plain texts that each node has accepted.
    pub received: Vec<Vec<Vec<u8>>>,
    pub recording: Vec<Datagram>,
    pub loss: f64,
    /// Each datagram takes 1 ms and up to this many more.
    pub jitter_ms: u64,
    pub deaf: Option<usize>,
    pub random: fastrand::Rng,
    in_flight: BTreeMap<(Instant, usize), Datagram>,
}

impl Air {
    /// One node for each list of secrets, all started a second ago.
    pub fn new(secrets: &[&[u8]], seed: u64) -> Self {
        let mut air = Self {
            now: Instant::ZERO,
            layers: Vec::new(),
            received: vec![Vec::new(); secrets.len()],
            recording: Vec::new(),
            loss: 0.0,
            jitter_ms: 0,
            deaf: None,
            random: fastrand::Rng::with_seed(seed),
            in_flight: BTreeMap::new(),
        };
        air.layers = (0..)
            .zip(secrets)
            .map(|(node, secrets)| air.layer(node, secrets))
            .collect();
        air.run(ms(1000));
        air
    }

    /// Two nodes with one key that have heard each other.
    pub fn pair() -> Self {
        let mut air = Self::new(&[&[1], &[1]], 0);
        air.broadcast(0, b"hello");
        air.run(ms(500));
        air.received[1].clear();
        air
    }

    pub fn layer(&mut self, node: usize, secrets: &[u8]) -> SessionLayer {
        let mut seed = [0; 32];
        self.random.fill(&mut seed);
        let mut layer = SessionLayer::new(keys(secrets), seed, self.now);
        layer.set_interfaces(self.now, &[interface(node)]);
        layer
    }

    pub fn restart(&mut self, node: usize) {
        self.layers[node] = self.layer(node, &[1]);
    }

    pub fn set_keys(&mut self, node: usize, secrets: &[u8]) {
        self.layers[node].set_keys(self.now, keys(secrets));
        self.drain(node);
    }

    pub fn send(&mut self, from: usize, to: usize, plain: &[u8]) -> bool {
        let mut bytes = Vec::new();
        let sealed = self.layers[from].seal(self.now, peer(to), plain, &mut bytes);
        if sealed {
            self.transmit(Datagram {
                from,
                to,
                port: Port::Mesh,
                bytes,
            });
        }
        self.drain(from);
        sealed
    }

    pub fn broadcast(&mut self, from: usize, plain: &[u8]) {
        let (mut bytes, port) = (Vec::new(), Port::Olsr);
        self.layers[from].seal_broadcast(self.now, InterfaceId(0), port, plain, &mut bytes);
        for to in (0..self.layers.len()).filter(|&to| to != from) {
            self.transmit(Datagram {
                from,
                to,
                port,
                bytes: bytes.clone(),
            });
        }
    }

    /// Sends every 5 ms until one arrives, and says how long that took.
    pub fn time_to_reach(&mut self, from: usize, to: usize) -> Duration {
        let (start, before) = (self.now, self.received[to].len());
        while self.received[to].len() == before {
            assert!(self.now - start < ms(10_000), "{from} does not reach {to}");
            self.send(from, to, b"are you there");
            self.run(ms(5));
        }
        self.now - start
    }

    pub fn run(&mut self, span: Duration) {
        let end = self.now + span;
        loop {
            let arrival = self
                .in_flight
                .keys()
                .next()
                .map_or(Instant::NEVER, |&(at, _)| at);
            let next = self
                .layers
                .iter()
                .map(SessionLayer::next_deadline)
                .fold(arrival, Instant::min);
            self.now = self.now.max(next.min(end));
            if next > end {
                return;
            } else if next == arrival {
                let (_, datagram) = self.in_flight.pop_first().unwrap();
                self.deliver(datagram);
            } else {
                for node in 0..self.layers.len() {
                    self.layers[node].poll(self.now);
                    assert!(self.layers[node].next_deadline() > self.now, "a busy loop");
                    self.drain(node);
                }
            }
        }
    }

    /// Hands a datagram to its receiver at once.
    pub fn deliver(
        &mut self,
        Datagram {
            from,
            to,
            port,
            mut bytes,
        }: Datagram,
    ) {
        let plain = self.layers[to].open(self.now, peer(from), port, &mut bytes);
        self.received[to].extend(plain.map(|plain| plain.to_vec()));
        self.drain(to);
    }

    pub fn drops(&self, node: usize, reason: &str) -> u64 {
        self.layers[node]
            .drops()
            .find(|(name, _)| *name == reason)
            .unwrap()
            .1
    }

    fn drain(&mut self, from: usize) {
        while let Some((peer_to, bytes)) = self.layers[from].next_datagram() {
            let to = (0..).find(|&node| peer(node) == peer_to).unwrap();
            self.transmit(Datagram {
                from,
                to,
                port: Port::Mesh,
                bytes,
            });
        }
        while let Some((_, _, plain)) = self.layers[from].next_broadcast() {
            self.received[from].push(plain);
        }
    }

    fn transmit(&mut self, datagram: Datagram) {
        let heard = datagram.to < self.layers.len() && self.deaf != Some(datagram.to);
        if heard && self.random.f64() >= self.loss {
            let arrival = self.now + ms(1 + self.random.u64(..=self.jitter_ms));
            self.in_flight
                .insert((arrival, self.recording.len()), datagram.clone());
        }
        self.recording.push(datagram);
    }
}
