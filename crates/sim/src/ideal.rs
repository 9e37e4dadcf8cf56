//! The lab's links: each has its own loss, rate and delay, and none disturbs another.

use std::collections::BTreeMap;
use std::time::Duration;

use fastrand::Rng;
use mpolsr_scenario::Segment;
use mpolsr_wire::Instant;

use crate::agenda::Agenda;
use crate::medium::{Frame, Loss, Medium, Notice};
use crate::space::Space;

/// The way through two hosts' network stacks, which no link is quicker than.
const STACK_DELAY: Duration = Duration::from_micros(25);
/// Rate limits are the lab's token buckets, and count the Ethernet header as they do.
const BURST_BYTES: usize = 16 * 1024;
const QUEUE_DELAY: Duration = Duration::from_millis(30);
const ETHERNET_HEADER: usize = 14;

pub(crate) struct IdealLinks {
    /// Only for interfaces with a rate.
    egress: BTreeMap<(Segment, usize), Bucket>,
    /// Only for links with a rate or a delay.
    shaped: BTreeMap<(Segment, usize, usize), ShapedLink>,
    arrivals: Agenda<(usize, Frame)>,
    rng: Rng,
}

#[derive(Default)]
struct ShapedLink {
    bucket: Bucket,
    last_arrival: Instant,
}

/// A token bucket with a queue, kept as the time at which it would be full again.
#[derive(Default)]
struct Bucket {
    full_at: Instant,
}

impl Bucket {
    /// When the frame leaves, unless the queue is full.
    fn pass(&mut self, now: Instant, frame: &Frame, rate: Option<u64>) -> Option<Instant> {
        let Some(rate) = rate else { return Some(now) };
        let time = |bytes: usize| Duration::from_nanos(bytes as u64 * 8_000_000_000 / rate);
        let full_at = self.full_at.max(now) + time(frame.bytes + ETHERNET_HEADER);
        let wait = (full_at - now).saturating_sub(time(BURST_BYTES));
        // tbf's limit is the bytes of its latency plus those of a burst.
        (wait <= QUEUE_DELAY + time(BURST_BYTES)).then(|| {
            self.full_at = full_at;
            now + wait
        })
    }
}

impl IdealLinks {
    pub fn new(rng: Rng) -> Self {
        Self {
            egress: BTreeMap::new(),
            shaped: BTreeMap::new(),
            arrivals: Agenda::new(),
            rng,
        }
    }

    fn cross(
        &mut self,
        mut at: Instant,
        frame: &Frame,
        to: usize,
        space: &Space,
    ) -> Result<(), Loss> {
        let segment = frame.packet.segment;
        let shape = space.link(segment, frame.from, to).ok_or(Loss::LinkCut)?;
        if shape.rate.is_some() || !(shape.delay + shape.jitter).is_zero() {
            let link = self.shaped.entry((segment, frame.from, to)).or_default();
            at = link
                .bucket
                .pass(at, frame, shape.rate)
                .ok_or(Loss::LinkQueueFull)?;
            at += (shape.delay + shape.jitter.mul_f64(2.0 * self.rng.f64()))
                .saturating_sub(shape.jitter);
            at = at.max(link.last_arrival);
            link.last_arrival = at;
        }
        if shape.loss > 0.0 && self.rng.f64() < shape.loss {
            return Err(Loss::LinkLossy);
        }
        self.arrivals.add(at + STACK_DELAY, (to, frame.clone()));
        Ok(())
    }
}

impl Medium for IdealLinks {
    fn send(&mut self, now: Instant, frame: Frame, space: &mut Space, out: &mut Vec<Notice>) {
        let segment = frame.packet.segment;
        let leaves = match space.egress_rate(frame.from) {
            None => Some(now),
            rate => self
                .egress
                .entry((segment, frame.from))
                .or_default()
                .pass(now, &frame, rate),
        };
        let Some(at) = leaves else {
            return out.push(Notice::Lost(frame, Loss::LinkQueueFull));
        };
        match frame.to {
            Some(to) => out.extend(
                self.cross(at, &frame, to, space)
                    .err()
                    .map(|loss| Notice::Lost(frame, loss)),
            ),
            // A broadcast that misses one of its receivers is not counted as a drop.
            None => space
                .linked(segment, frame.from)
                .for_each(|(to, _)| _ = self.cross(at, &frame, to, space)),
        }
    }

    fn next_time(&self) -> Instant {
        self.arrivals.next_time()
    }

    fn step(&mut self, space: &mut Space, out: &mut Vec<Notice>) {
        let Some((_, (to, frame))) = self.arrivals.pop() else {
            return;
        };
        // The lab cuts at the receiver, so a cut also takes what is under way.
        if !space.is_cut(frame.packet.segment, frame.from, to) {
            out.push(Notice::Received(to, frame));
        } else if frame.to.is_some() {
            out.push(Notice::Lost(frame, Loss::LinkCut));
        }
    }
}
