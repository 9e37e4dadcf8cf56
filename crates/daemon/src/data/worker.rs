//! The data thread's loop. One round is: wait; read the sockets; run the main thread's
//! jobs; read the TUN device; let the node act; write to the host.
//!
//! Sockets come first, and every step is bounded, so that an acknowledgement is always
//! seen before the timer that it cancels.

use std::convert::Infallible;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender, TrySendError};
use mpolsr_linux::{
    Clock, EchoSocket, Inbox, LoopSocket, Poller, RawSocket, TunReader, TunWriter, Waker,
};
use mpolsr_node::{DataHalf, ToControl, ToData};
use mpolsr_wire::multicast::is_membership_report;
use mpolsr_wire::{Instant, InterfaceId, Peer, Port};
use tokio::sync::Notify;

use super::contacts::Contacts;
use super::sockets::{InterfaceSockets, Members, Sockets};

/// Jobs that wait for the data thread, and messages that wait for the main thread.
pub(super) const CHANNEL_CAPACITY: usize = 1024;
/// From one socket in a round, which then takes about half a millisecond.
const DATAGRAMS_PER_ROUND: usize = 512;
/// From one socket after a stall: more than its buffer holds.
const DATAGRAMS_AFTER_STALL: usize = 32_768;
const TUN_READS_PER_ROUND: usize = 64;
const TUN_BYTES_PER_ROUND: usize = 512 << 10;
/// Being this late for a deadline is more than a busy scheduler explains.
const STALL: Duration = Duration::from_millis(5);
const RETRY_FULL_CHANNEL: Duration = Duration::from_millis(2);

const TUN: u32 = u32::MAX;
const ECHO: u32 = u32::MAX - 1;
const PORTS: [Port; 2] = [Port::Olsr, Port::Mesh];

fn token(id: InterfaceId, port: Port) -> u32 {
    u32::from(id.0) << 1 | u32::from(port == Port::Mesh)
}

pub(super) type Job = Box<dyn FnOnce(&mut Worker) + Send>;

/// The data thread's end of the channels.
pub(super) struct Mailbox {
    pub jobs: Receiver<Job>,
    pub messages: Sender<ToControl>,
    pub members_changed: Arc<AtomicBool>,
    pub _alive: Sender<Infallible>,
    /// Last, so that it wakes the main thread once more after the channels have closed.
    pub waker: MainWaker,
}

/// Wakes the main thread, also when it is dropped.
pub(super) struct MainWaker(pub Arc<Notify>);

impl Drop for MainWaker {
    fn drop(&mut self) {
        self.0.notify_one();
    }
}

/// What a data thread owns besides its UDP sockets.
pub struct Devices {
    pub tun: (TunReader, TunWriter),
    pub raw: RawSocket,
    pub looped: LoopSocket,
    pub echo: Option<EchoSocket>,
}

pub struct Worker {
    pub node: DataHalf,
    /// When the current step began.
    pub now: Instant,
    clock: Clock,
    poller: Poller,
    inbox: Inbox,
    tun: TunReader,
    echo: Option<EchoSocket>,
    io: Sockets,
    /// A message for which the channel had no room.
    unsent: Option<ToControl>,
    closed_socket_overflows: u64,
    running: bool,
}

impl Worker {
    pub fn new(node: DataHalf, devices: Devices, clock: Clock) -> io::Result<Self> {
        let Devices {
            tun: (tun, host),
            raw,
            looped,
            echo,
        } = devices;
        let poller = Poller::new(clock)?;
        poller.watch(&tun, TUN)?;
        if let Some(echo) = &echo {
            poller.watch(echo, ECHO)?;
        }
        Ok(Self {
            node,
            now: clock.now(),
            clock,
            poller,
            inbox: Inbox::default(),
            tun,
            echo,
            io: Sockets {
                interfaces: Vec::new(),
                clock,
                raw,
                host,
                looped,
                members: Members::new(),
                undelivered: 0,
                contacts: Contacts::default(),
            },
            unsent: None,
            closed_socket_overflows: 0,
            running: true,
        })
    }

    pub fn waker(&self) -> Waker {
        self.poller.waker()
    }

    pub fn attach(&mut self, mut sockets: InterfaceSockets) -> io::Result<()> {
        for port in PORTS {
            let token = token(sockets.id, port);
            self.poller.watch(sockets.socket(port), token)?;
        }
        self.io.interfaces.push(sockets);
        Ok(())
    }

    pub fn detach(&mut self, id: InterfaceId) {
        for sockets in self
            .io
            .interfaces
            .extract_if(.., |sockets| sockets.id == id)
        {
            self.closed_socket_overflows += sockets.overflows();
        }
    }

    pub fn set_members(&mut self, members: Members) {
        self.io.members = members;
    }

    pub fn handle(&mut self, message: ToData) {
        self.node.handle(self.now, message, &mut self.io);
    }

    pub fn link_failed(&mut self, peer: Peer) {
        self.node
            .link_failed(self.now, peer, Vec::new(), &mut self.io);
    }

    /// What was lost between the node and the kernel, by reason.
    pub fn drops(&self) -> [(&'static str, u64); 4] {
        let overflows: u64 = self
            .io
            .interfaces
            .iter()
            .map(InterfaceSockets::overflows)
            .sum();
        [
            ("socket_overflow", self.closed_socket_overflows + overflows),
            ("tun_malformed", self.tun.malformed()),
            ("tun_write_failed", self.io.host.refused()),
            ("multicast_undelivered", self.io.undelivered),
        ]
    }

    pub fn stop(&mut self) {
        self.running = false;
    }

    pub(super) fn run(mut self, mailbox: &Mailbox) -> io::Result<()> {
        let mut ready = Vec::new();
        while self.running {
            let due = self.next_deadline().max(self.now);
            self.poller.wait(due, &mut ready)?;
            self.read_sockets(|token| ready.contains(&token), DATAGRAMS_PER_ROUND);
            self.run_jobs(mailbox);
            if ready.contains(&ECHO) {
                self.read_echo_replies();
            }
            if ready.contains(&TUN) {
                self.read_tun(mailbox)?;
            }
            self.now = self.clock.now();
            if self.now - due > STALL {
                self.catch_up();
            }
            self.node.poll(self.now, &mut self.io);
            self.io.host.flush();
            self.io.confirm_contacts(self.now);
            self.send_messages(mailbox);
        }
        Ok(())
    }

    fn next_deadline(&self) -> Instant {
        let retry = self.unsent.as_ref().map(|_| self.now + RETRY_FULL_CHANNEL);
        self.node
            .next_deadline()
            .min(self.io.contacts.deadline())
            .min(retry.unwrap_or(Instant::NEVER))
    }

    /// Reads all that came in while the thread did not run.
    pub fn catch_up(&mut self) {
        self.read_sockets(|_| true, DATAGRAMS_AFTER_STALL);
    }

    fn read_sockets(&mut self, wanted: impl Fn(u32) -> bool, budget: usize) {
        for index in 0..self.io.interfaces.len() {
            let id = self.io.interfaces[index].id;
            for port in PORTS.into_iter().filter(|port| wanted(token(id, *port))) {
                self.read_socket(index, port, budget);
            }
        }
    }

    fn read_socket(&mut self, index: usize, port: Port, mut budget: usize) {
        let sockets = &mut self.io.interfaces[index];
        let interface = sockets.id;
        if sockets.reports.is_some() {
            self.now = self.clock.now();
            sockets.socket(port).take_reports(|address, acknowledged| {
                self.node
                    .frame_reported(self.now, Peer { interface, address }, acknowledged);
            });
        }
        while budget > 0 {
            let mut batch = self.inbox.receive(self.io.interfaces[index].socket(port));
            self.now = self.clock.now();
            let count = batch.each(|address, datagram| {
                self.node.receive(
                    self.now,
                    Peer { interface, address },
                    port,
                    datagram,
                    &mut self.io,
                );
            });
            budget = if batch.is_last() {
                0
            } else {
                budget.saturating_sub(count.max(1))
            };
        }
    }

    fn run_jobs(&mut self, mailbox: &Mailbox) {
        for job in mailbox.jobs.try_iter().take(CHANNEL_CAPACITY) {
            self.now = self.clock.now();
            job(self);
        }
    }

    fn read_echo_replies(&mut self) {
        let Some(socket) = &self.echo else { return };
        self.now = self.clock.now();
        self.inbox.receive(socket).each(|from, packet| {
            let ip_header = usize::from(packet[0] & 0x0f) * 4;
            self.node
                .echo_reply(self.now, from, packet.get(ip_header..).unwrap_or_default());
        });
    }

    fn read_tun(&mut self, mailbox: &Mailbox) -> io::Result<()> {
        self.now = self.clock.now();
        let mut bytes = 0;
        for _ in 0..TUN_READS_PER_ROUND {
            let length = self.tun.read(|head, tail| {
                if !is_membership_report(head) {
                    self.node.host_packet(self.now, head, tail, &mut self.io);
                } else if !mailbox.members_changed.swap(true, Ordering::Relaxed) {
                    mailbox.waker.0.notify_one();
                }
            })?;
            bytes += length;
            if length == 0 || bytes >= TUN_BYTES_PER_ROUND {
                break;
            }
        }
        Ok(())
    }

    /// What does not fit stays in the node, whose own queue is bounded and counts its drops.
    fn send_messages(&mut self, mailbox: &Mailbox) {
        let mut any = false;
        while let Some(message) = self.unsent.take().or_else(|| self.node.next_message()) {
            any = true;
            if let Err(TrySendError::Full(message)) = mailbox.messages.try_send(message) {
                self.unsent = Some(message);
                break;
            }
        }
        if any {
            mailbox.waker.0.notify_one();
        }
    }
}
