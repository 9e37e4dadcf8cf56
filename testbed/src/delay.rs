//! Delay and jitter without netem.
//!
//! An iptables rule at the receiver parks each packet in a netfilter queue, numbered after
//! its sender. The packet stays in the kernel: we are told only its number, and release it
//! when its time is up. The messages are those of linux/netfilter/nfnetlink_queue.h.

use std::collections::{BTreeMap, VecDeque};
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use mpolsr_scenario::Shape;
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::socket::{
    AddressFamily, MsgFlags, SockFlag, SockProtocol, SockType, recv, send, socket,
};

use crate::error::{Context, Result};
use crate::host::{Host, enlarge_buffer};
use crate::wait::{keep_time, lock};

const MSG_PACKET: u16 = 0x300;
const MSG_CONFIG: u16 = 0x302;
const MSG_VERDICT_BATCH: u16 = 0x303;
const NLM_F_REQUEST: u16 = 1;
const ATTR_PACKET_HEADER: u16 = 1;
const ATTR_VERDICT_HEADER: u16 = 2;
const ATTR_CONFIG_COMMAND: u16 = 1;
const ATTR_CONFIG_PARAMS: u16 = 2;
const ATTR_CONFIG_LENGTH: u16 = 3;
const BIND: [u8; 4] = [1, 0, 0, 0];
const COPY_ONLY_METADATA: [u8; 5] = [0, 0, 0, 0, 1];
const NF_ACCEPT: u32 = 1;
/// The netlink header and the netfilter header behind it.
const HEADERS: usize = 20;
/// The most packets on their way over one link; the kernel drops more.
const QUEUE_LENGTH: u32 = 65_536;

/// The delays of the links into one host.
pub(crate) struct DelayLine {
    socket: Arc<OwnedFd>,
    shapes: Arc<Mutex<BTreeMap<u16, Shape>>>,
    /// The thread ends when this closes.
    _alive: UnixStream,
}

impl DelayLine {
    pub fn start(host: &Host, seed: u64) -> Result<Self> {
        let open = || {
            socket(
                AddressFamily::Netlink,
                SockType::Raw,
                SockFlag::SOCK_CLOEXEC,
                SockProtocol::NetlinkNetFilter,
            )
        };
        let socket = Arc::new(host.enter(open).to("open a netfilter socket")?);
        enlarge_buffer(&socket)?;
        let (alive, watched) = UnixStream::pair().to("make a socket pair")?;
        let shapes = Arc::default();
        let mut releaser = Releaser {
            socket: socket.clone(),
            shapes: Arc::clone(&shapes),
            parked: BTreeMap::new(),
            random: fastrand::Rng::with_seed(seed),
        };
        thread::spawn(move || releaser.run(&watched));
        Ok(Self {
            socket,
            shapes,
            _alive: alive,
        })
    }

    /// Sets the delay of `queue`. Call it before a rule sends packets there.
    pub fn set(&self, queue: u16, shape: Shape) -> Result {
        if lock(&self.shapes).insert(queue, shape).is_some() {
            return Ok(());
        }
        let attributes = [
            (ATTR_CONFIG_COMMAND, &BIND[..]),
            (ATTR_CONFIG_PARAMS, &COPY_ONLY_METADATA),
            (ATTR_CONFIG_LENGTH, &QUEUE_LENGTH.to_be_bytes()),
        ];
        request(&self.socket, MSG_CONFIG, queue, &attributes).to("bind a netfilter queue")
    }
}

struct Releaser {
    socket: Arc<OwnedFd>,
    shapes: Arc<Mutex<BTreeMap<u16, Shape>>>,
    /// For each queue, when each packet is due and its number, in order of arrival.
    parked: BTreeMap<u16, VecDeque<(Instant, u32)>>,
    random: fastrand::Rng,
}

impl Releaser {
    fn run(&mut self, alive: &UnixStream) {
        keep_time();
        loop {
            let next = self
                .parked
                .values()
                .filter_map(|queue| Some(queue.front()?.0))
                .min();
            let timeout = next.map(|due| due.saturating_duration_since(Instant::now()).into());
            let mut watched =
                [alive.as_fd(), self.socket.as_fd()].map(|fd| PollFd::new(fd, PollFlags::POLLIN));
            if ppoll(&mut watched, timeout, None).is_ok() && watched[0].any() == Some(true) {
                return;
            }
            self.park_arrivals();
            self.release_due();
        }
    }

    /// Takes a bounded number, so that a flood cannot hold up those that are due.
    fn park_arrivals(&mut self) {
        let mut buffer = [0; 512];
        for _ in 0..256 {
            match recv(self.socket.as_raw_fd(), &mut buffer, MsgFlags::MSG_DONTWAIT) {
                Ok(length) => {
                    if let Some((queue, id)) = parse_packet(&buffer[..length]) {
                        let due = Instant::now() + self.draw_delay(queue);
                        self.parked.entry(queue).or_default().push_back((due, id));
                    }
                }
                Err(Errno::ENOBUFS) => {}
                Err(_) => return,
            }
        }
    }

    fn draw_delay(&mut self, queue: u16) -> Duration {
        let shape = lock(&self.shapes).get(&queue).copied().unwrap_or_default();
        (shape.delay + shape.jitter.mul_f64(2.0 * self.random.f64())).saturating_sub(shape.jitter)
    }

    /// A packet waits for those before it, as on a radio link.
    fn release_due(&mut self) {
        let now = Instant::now();
        for (&queue, parked) in &mut self.parked {
            let due = parked.iter().take_while(|(due, _)| *due <= now).count();
            if let Some((_, id)) = parked.drain(..due).next_back() {
                let verdict = [NF_ACCEPT.to_be_bytes(), id.to_be_bytes()];
                // If this fails, the next verdict covers these packets too.
                let _ = request(
                    &self.socket,
                    MSG_VERDICT_BATCH,
                    queue,
                    &[(ATTR_VERDICT_HEADER, verdict.as_flattened())],
                );
            }
        }
    }
}

fn request(
    socket: &OwnedFd,
    kind: u16,
    queue: u16,
    attributes: &[(u16, &[u8])],
) -> nix::Result<()> {
    let mut message = vec![0; HEADERS];
    message[4..6].copy_from_slice(&kind.to_ne_bytes());
    message[6..8].copy_from_slice(&NLM_F_REQUEST.to_ne_bytes());
    message[18..].copy_from_slice(&queue.to_be_bytes());
    for (kind, value) in attributes {
        message.extend((4 + value.len() as u16).to_ne_bytes());
        message.extend(kind.to_ne_bytes());
        message.extend(*value);
        message.resize(message.len().next_multiple_of(4), 0);
    }
    let length = message.len() as u32;
    message[..4].copy_from_slice(&length.to_ne_bytes());
    send(socket.as_raw_fd(), &message, MsgFlags::empty()).map(drop)
}

/// The queue and the number of the packet that a message announces.
fn parse_packet(message: &[u8]) -> Option<(u16, u32)> {
    let native =
        |bytes: &[u8], at: usize| Some(u16::from_ne_bytes(*bytes.get(at..)?.first_chunk()?));
    if native(message, 4)? != MSG_PACKET {
        return None;
    }
    let queue = u16::from_be_bytes(*message.get(18..)?.first_chunk()?);
    let mut attribute = message.get(HEADERS..)?;
    while native(attribute, 2)? != ATTR_PACKET_HEADER {
        attribute = attribute.get(
            usize::from(native(attribute, 0)?)
                .max(4)
                .next_multiple_of(4)..,
        )?;
    }
    Some((
        queue,
        u32::from_be_bytes(*attribute.get(4..)?.first_chunk()?),
    ))
}
