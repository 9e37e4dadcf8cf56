//! Linux's neighbour cache in front of a channel: ARP, and its twin in IPv6 (RFC 4861 section 7.3).
//!
//! A request is one broadcast a second. On a fading link that can hold a neighbour's frames back
//! for longer than any router takes to choose it.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use fastrand::Rng;
use mpolsr_scenario::Segment;
use mpolsr_wire::Instant;

use crate::agenda::Agenda;
use crate::medium::{Class, Frame, Loss, Medium, Notice, Packet};
use crate::radio::Channel;
use crate::space::Space;

// The defaults under net.ipv4.neigh.
const RETRANSMIT: Duration = Duration::from_secs(1);
const SOLICITATIONS: u32 = 3;
const BASE_REACHABLE: Duration = Duration::from_secs(30);
const DELAY_FIRST_PROBE: Duration = Duration::from_secs(5);
const UNRESOLVED_FRAMES: usize = 101;

/// The kernel's timer wheel is this coarse a second ahead, at 250 Hz. Without it, the requests of
/// hosts that began together would collide every time.
const TIMER_SLACK: Duration = Duration::from_millis(32);
const MESSAGE_BYTES: usize = 28;

/// A host and its neighbour.
type Pair = (usize, usize);

enum Entry {
    /// Known, and unquestioned until then.
    Known(Instant),
    /// Being asked for. One that was known is asked by unicast and stays in use; else frames wait.
    Asking {
        asked: u32,
        next: Instant,
        waiting: Option<VecDeque<Frame>>,
    },
}

pub(crate) struct Resolver {
    channel: Channel,
    segment: Segment,
    entries: BTreeMap<Pair, Entry>,
    timers: Agenda<Pair>,
    rng: Rng,
}

impl Resolver {
    pub fn new(channel: Channel, segment: Segment, rng: Rng) -> Self {
        Self {
            channel,
            segment,
            entries: BTreeMap::new(),
            timers: Agenda::new(),
            rng,
        }
    }

    fn ask(&mut self, at: Instant, pair: Pair, waiting: Option<VecDeque<Frame>>) {
        self.entries.insert(
            pair,
            Entry::Asking {
                asked: 0,
                next: at,
                waiting,
            },
        );
        self.timers.add(at, pair);
    }

    /// A request names the node that it asks for; a reply names none.
    fn message(&self, from: usize, to: Option<usize>, target: Option<usize>) -> Frame {
        let mut bytes = vec![0; MESSAGE_BYTES];
        bytes[..4].copy_from_slice(&target.map_or(0, |node| node as u32 + 1).to_be_bytes());
        let mut frames = Packet::new(Class::Arp, self.segment, None, bytes).into_frames(
            from,
            to,
            usize::MAX,
            false,
        );
        frames.next().expect("every packet has a frame")
    }

    fn solicit(
        &mut self,
        now: Instant,
        pair @ (host, neighbor): Pair,
        space: &mut Space,
        out: &mut Vec<Notice>,
    ) {
        let Some(Entry::Asking {
            asked,
            next,
            waiting,
        }) = self.entries.get_mut(&pair)
        else {
            return;
        };
        if *next != now {
            return;
        }
        if *asked == SOLICITATIONS {
            let abandoned = waiting.take().into_iter().flatten();
            out.extend(abandoned.map(|frame| Notice::Lost(frame, Loss::Unresolved)));
            self.entries.remove(&pair);
            return;
        }
        (*asked, *next) = (
            *asked + 1,
            now + RETRANSMIT + TIMER_SLACK.mul_f64(self.rng.f64()),
        );
        self.timers.add(*next, pair);
        let to = waiting.is_none().then_some(neighbor);
        let request = self.message(host, to, Some(neighbor));
        self.channel.send(now, request, space, out);
    }

    fn hear(
        &mut self,
        now: Instant,
        host: usize,
        frame: &Frame,
        space: &mut Space,
        out: &mut Vec<Notice>,
    ) {
        let target = frame
            .packet
            .bytes
            .first_chunk()
            .map_or(0, |&number| u32::from_be_bytes(number));
        let (pair, is_reply) = ((host, frame.from), target == 0);
        let entry = self.entries.get(&pair);
        let is_incomplete = matches!(
            entry,
            Some(Entry::Asking {
                waiting: Some(_),
                ..
            })
        );
        let is_for_us = target as usize == host + 1;
        // A request tells its sender's address, but not that the sender hears us.
        if is_reply || is_incomplete || (is_for_us && entry.is_none()) {
            let trusted = BASE_REACHABLE.mul_f64(if is_reply { 0.5 + self.rng.f64() } else { 0.0 });
            if let Some(Entry::Asking { waiting, .. }) =
                self.entries.insert(pair, Entry::Known(now + trusted))
            {
                waiting
                    .into_iter()
                    .flatten()
                    .for_each(|frame| self.channel.send(now, frame, space, out));
            }
        }
        if is_for_us {
            let reply = self.message(host, Some(frame.from), None);
            self.channel.send(now, reply, space, out);
        }
    }
}

impl Medium for Resolver {
    fn send(&mut self, now: Instant, frame: Frame, space: &mut Space, out: &mut Vec<Notice>) {
        if let Some(pair) = frame.to.map(|to| (frame.from, to)) {
            match self.entries.get_mut(&pair) {
                None => return self.ask(now, pair, Some([frame].into())),
                Some(Entry::Asking {
                    waiting: Some(waiting),
                    ..
                }) => {
                    let oldest = (waiting.len() == UNRESOLVED_FRAMES)
                        .then(|| waiting.pop_front())
                        .flatten();
                    out.extend(oldest.map(|frame| Notice::Lost(frame, Loss::Unresolved)));
                    return waiting.push_back(frame);
                }
                Some(Entry::Known(until)) if now >= *until => {
                    self.ask(now + DELAY_FIRST_PROBE, pair, None)
                }
                Some(_) => {}
            }
        }
        self.channel.send(now, frame, space, out);
    }

    fn next_time(&self) -> Instant {
        self.channel.next_time().min(self.timers.next_time())
    }

    fn step(&mut self, space: &mut Space, out: &mut Vec<Notice>) {
        let (now, earlier) = (self.next_time(), out.len());
        if now < self.channel.next_time() {
            let due = self.timers.pop();
            return due
                .into_iter()
                .for_each(|(_, pair)| self.solicit(now, pair, space, out));
        }
        self.channel.step(space, out);
        let is_ours = |notice: &mut Notice| matches!(notice, Notice::Received(_, frame) if frame.packet.class == Class::Arp);
        for notice in out.extract_if(earlier.., is_ours).collect::<Vec<_>>() {
            if let Notice::Received(host, frame) = notice {
                self.hear(now, host, &frame, space, out);
            }
        }
    }
}
