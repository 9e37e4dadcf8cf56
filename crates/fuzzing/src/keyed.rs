//! Two guards, and a medium that the input controls: it delays, repeats, alters and invents.

use mpolsr_secure::{Guard, Keys, new_key_file};
use mpolsr_wire::{Instant, Interface, InterfaceId, Peer, Port};

use crate::script::Script;

const MAX_STEPS: usize = 300;

struct Pair {
    now: Instant,
    guards: [Guard; 2],
    /// Every datagram sent, with its receiver.
    sent: Vec<(usize, Port, Vec<u8>)>,
    /// How many of them have been delivered in order.
    delivered: usize,
    /// The plain texts that each may still accept.
    expected: [Vec<[u8; 8]>; 2],
    accepted: bool,
}

/// Nothing is accepted that was not sent, nor twice, even across restarts.
pub fn secure(bytes: &[u8]) -> bool {
    let now = Instant::ZERO;
    let mut pair = Pair {
        now,
        guards: [0, 1].map(|node| guard(node, 0, now)),
        sent: Vec::new(),
        delivered: 0,
        expected: Default::default(),
        accepted: false,
    };
    let mut script = Script(bytes);
    for step in 1..=MAX_STEPS {
        let Some(action) = script.next() else { break };
        pair.step(step, action, &mut script);
    }
    pair.accepted
}

pub fn seeds() -> Vec<Vec<u8>> {
    let meet = [0, 160, 4, 6, 2, 3, 6];
    let rest: [&[u8]; 4] = [
        &[],
        &[13, 0, 160, 2, 6, 2, 6],
        &[14, 3, 15, 2, 6],
        &[8, 1, 4, 1, 10, 2, 0x1c, 0],
    ];
    rest.map(|rest| [&meet, rest].concat()).into()
}

fn peer(node: usize) -> Peer {
    Peer {
        interface: InterfaceId(0),
        address: [10, 0, 0, node as u8 + 1].into(),
    }
}

fn guard(node: usize, step: usize, now: Instant) -> Guard {
    let mut seed = [node as u8; 32];
    seed[..8].copy_from_slice(&(step as u64).to_be_bytes());
    let mut guard = Guard::new(Keys::from_secret([0; 32]), seed, now);
    let (id, address) = (InterfaceId(0), peer(node).address.into());
    guard.set_interfaces(
        now,
        &[Interface {
            id,
            name: "mesh0".into(),
            address,
            mtu: 1500,
        }],
    );
    guard
}

impl Pair {
    fn step(&mut self, step: usize, action: u8, script: &mut Script) {
        let (node, now) = (usize::from(action & 1), self.now);
        let (other, plain, mut sealed) = (1 - node, (step as u64).to_be_bytes(), Vec::new());
        match action >> 1 & 7 {
            0 => self.now += script.span(),
            1 => {
                if self.guards[node].seal(now, peer(other), &plain, &mut sealed) {
                    self.expected[other].push(plain);
                    self.sent.push((other, Port::Mesh, sealed));
                }
            }
            2 => {
                self.guards[node].seal_broadcast(
                    now,
                    InterfaceId(0),
                    Port::Olsr,
                    &plain,
                    &mut sealed,
                );
                self.expected[other].push(plain);
                self.sent.push((other, Port::Olsr, sealed));
            }
            3 => {
                while let Some((to, port, bytes)) = self.sent.get(self.delivered).cloned() {
                    self.delivered += 1;
                    self.open(to, port, bytes);
                }
            }
            4 => {
                if let Some((to, port, mut bytes)) =
                    self.sent.iter().nth_back(script.byte().into()).cloned()
                {
                    let place = usize::from(script.byte()) % bytes.len();
                    bytes[place] ^= script.byte();
                    self.open(to ^ node, port, bytes);
                }
            }
            5 => self.open(node, Port::Mesh, script.bytes().into()),
            6 => self.guards[node] = guard(node, step, now),
            _ => {
                let chosen = script.byte();
                let secrets = (0..4).filter(|secret| chosen >> secret & 1 == 1);
                let file: String = secrets.map(|secret| new_key_file([secret; 32])).collect();
                Keys::parse(&file)
                    .into_iter()
                    .for_each(|keys| self.guards[node].set_keys(now, keys));
            }
        }
        (0..2).for_each(|node| self.attend(node));
    }

    fn open(&mut self, node: usize, port: Port, mut bytes: Vec<u8>) {
        if let Some(plain) = self.guards[node].open(self.now, peer(1 - node), port, &mut bytes) {
            self.accept(node, plain);
        }
        self.attend(node);
    }

    fn attend(&mut self, node: usize) {
        self.guards[node].poll(self.now);
        assert!(
            self.guards[node].next_deadline() > self.now,
            "a driver would spin"
        );
        while let Some((_, bytes)) = self.guards[node].next_datagram() {
            self.sent.push((1 - node, Port::Mesh, bytes));
        }
        while let Some((_, _, plain)) = self.guards[node].next_broadcast() {
            self.accept(node, &plain);
        }
    }

    fn accept(&mut self, node: usize, plain: &[u8]) {
        let place = self.expected[node]
            .iter()
            .position(|expected| expected == plain);
        self.expected[node].swap_remove(place.expect("accepted twice, or never sent"));
        self.accepted = true;
    }
}
