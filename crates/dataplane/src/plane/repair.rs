//! Forwarding along the source route, and what happens when its next link is gone.
//!
//! In order of preference a stranded packet is repaired (route recovery with loop detection),
//! returned to its source (Data Re-emission), or held until something changes (link buffering).

use std::collections::VecDeque;
use std::net::IpAddr;
use std::time::Duration;

use mpolsr_wire::Instant;
use mpolsr_wire::frame::{Flags, MAX_NODES, MAX_REPAIRS};

use super::Dataplane;
use crate::counters::{Count, Reason};
use crate::icmp::Problem;
use crate::pool::Frame;
use crate::world::{Event, Io, Query, Topology};

const MAX_CACHED_REPAIRS: usize = 256;
/// A notice that has lost its way this often is stale, and only adds to the trouble.
const MAX_NOTICE_REPAIRS: u8 = 2;
const REVIEW_PERIOD: Duration = Duration::from_millis(100);
/// How long a packet whose source knew no other way waits before it may be returned: until the
/// source has the same TCs, or on demand until the link is withdrawn.
const HOLD_TIME: Duration = Duration::from_millis(50);
const ON_DEMAND_HOLD_TIME: Duration = Duration::from_millis(700);
/// How long a packet waits for a path of mpolsr nodes before it goes on as plain IP.
const UNWRAP_AFTER: Duration = Duration::from_secs(1);

/// The link buffer for packets that have their header.
#[derive(Debug, Default)]
pub struct Held {
    frames: VecDeque<Frame>,
    /// The view of the mesh in which they were last tried, and when that was.
    epoch: u64,
    review_at: Instant,
}

impl Held {
    pub fn is_empty(&self) -> bool {
        self.frames.is_empty()
    }

    pub fn deadline(&self) -> Instant {
        if self.is_empty() {
            Instant::NEVER
        } else {
            self.review_at
        }
    }
}

/// What the topology offers a packet that has come a certain way.
#[derive(Clone, Debug, PartialEq, Eq)]
enum Prospect {
    /// From this node to the destination. True if it crosses a link that was reported broken.
    Path(Vec<IpAddr>, bool),
    /// Every path leads back through a node that it has passed.
    Behind,
    /// Every path leads through nodes that do not understand the header.
    Foreign,
    Nothing,
}

/// Prospects by the nodes passed followed by the destination, for the present view of the mesh.
#[derive(Debug, Default)]
pub struct Repairs(Vec<(Vec<IpAddr>, Prospect)>);

impl Repairs {
    pub fn clear(&mut self) {
        self.0.clear();
    }
}

impl<T: Topology> Dataplane<T> {
    /// Sends a frame whose position is this node's on to the next.
    #[inline]
    pub(super) fn forward(&mut self, now: Instant, frame: Frame) {
        if let Some(frame) = self.try_next_hop(now, frame) {
            self.strand(now, frame);
        }
    }

    #[inline]
    fn try_next_hop(&mut self, now: Instant, frame: Frame) -> Option<Frame> {
        let header = frame.header();
        // A packet back at its source has no path yet: its next node is just the destination.
        if header.position() == 0 && header.repairs() > 0 && self.topology.on_demand() {
            return Some(frame);
        }
        self.enqueue_for_next(now, frame)
    }

    /// Gives the frame back if no link to its next node can be used.
    #[inline]
    fn enqueue_for_next(&mut self, now: Instant, frame: Frame) -> Option<Frame> {
        let header = frame.header();
        let next = header.node(header.position() + 1);
        if self.last_next.is_none_or(|(last, _)| last != next) {
            let hop = self.hop_to(next).filter(|_| !self.is_own(next));
            let link = hop.and_then(|hop| self.links.open(now, hop, &mut self.random));
            self.last_next = link.map(|link| (next, link));
        }
        let Some((_, link)) = self.last_next else {
            return Some(frame);
        };
        self.links.wake(link).enqueue(now, frame, &mut self.shared);
        None
    }

    fn strand(&mut self, now: Instant, mut frame: Frame) {
        frame.since = now;
        frame.header_mut().set(Flags::RESTORED, true);
        let Some(frame) = self.rescue(now, frame, true) else {
            return;
        };
        if frame.header().is_notice() {
            self.shared.discard(frame, Reason::Notice);
        } else if !(self.buffers() || self.topology.on_demand() && frame.header().position() == 0) {
            let looped =
                self.shared.config.route_recovery && self.prospect(&frame) == Prospect::Behind;
            self.shared.discard(
                frame,
                if looped {
                    Reason::Loop
                } else {
                    Reason::NoRoute
                },
            );
        } else if self.memory_below(3) {
            self.shared.counters.count(Count::Buffered);
            if self.held.is_empty() {
                self.held.review_at = now;
            }
            self.held.frames.push_back(frame);
        } else {
            self.shared.discard(frame, Reason::BufferFull);
        }
    }

    /// Repairs or returns a frame, or gives it back. `fresh` says that it has not been held.
    fn rescue(&mut self, now: Instant, mut frame: Frame, fresh: bool) -> Option<Frame> {
        let prospect = self.prospect(&frame);
        let (header, config) = (frame.header(), &self.shared.config);
        let (position, is_notice) = (header.position(), header.is_notice());
        let is_relayed = position > 0 && !is_notice && !header.has(Flags::RETURNING);
        let worn_out = header.repairs() == MAX_REPAIRS && config.loop_detection
            || is_notice && header.repairs() >= MAX_NOTICE_REPAIRS;
        let may_repair = (config.route_recovery || !is_relayed) && !worn_out;
        let source_may_know = self.topology.on_demand()
            || !self.buffers()
            || matches!(prospect, Prospect::Behind | Prospect::Path(..));
        // It doubles each time that the packet has been back.
        let hold_time = if self.topology.on_demand() {
            ON_DEMAND_HOLD_TIME
        } else {
            HOLD_TIME * (1 << (header.repairs() / 2))
        };
        let told_to_wait =
            header.has(Flags::HOLD) && self.buffers() && now - frame.since < hold_time;
        let repairs = may_repair && matches!(prospect, Prospect::Path(..));
        let returns = !repairs
            && is_relayed
            && config.data_reemission
            && source_may_know
            && !told_to_wait
            && header.repairs() < MAX_REPAIRS - 2
            && position + 3 <= MAX_NODES;
        if is_relayed && (fresh || returns) {
            let way_back: Vec<_> = header.nodes().take(position + 1).rev().collect();
            self.inform(now, &way_back, header.node(position + 1), returns);
        }
        match prospect {
            Prospect::Path(path, last_resort) if repairs => {
                self.reroute(&mut frame, &path);
                frame.header_mut().set(Flags::HOLD, last_resort);
            }
            _ if returns => self.turn_back(&mut frame),
            Prospect::Foreign if !is_notice && now - frame.since >= UNWRAP_AFTER => {
                if !frame.payload().is_empty() {
                    self.readmit(now, frame.payload());
                }
                self.shared.pool.release(frame);
                return None;
            }
            _ => return Some(frame),
        }
        frame
            .header_mut()
            .set(Flags::PACED | Flags::FEEDBACK, false);
        self.enqueue_for_next(now, frame)
    }

    /// Keeps the nodes passed, which later repairs must avoid, and appends `path`.
    fn reroute(&mut self, frame: &mut Frame, path: &[IpAddr]) {
        let header = frame.header();
        let mut nodes: Vec<_> = match header.has(Flags::RETURNING) {
            true => vec![header.last_node()],
            false => header.nodes().take(header.position()).collect(),
        };
        nodes.truncate((MAX_NODES - path.len()).max(1));
        let position = nodes.len();
        nodes.extend(path);
        frame.set_path(&nodes, position);
        frame
            .header_mut()
            .set(Flags::RETURNING | Flags::WITHDRAWN, false);
        self.shared.counters.count(Count::Repaired);
    }

    fn turn_back(&mut self, frame: &mut Frame) {
        let header = frame.header();
        let position = header.position();
        let report = self.link_report(header.node(position), header.node(position + 1));
        let way_back = header.nodes().take(position + 1).rev();
        let nodes: Vec<_> = [header.last_node(), report.to]
            .into_iter()
            .chain(way_back)
            .collect();
        frame.set_path(&nodes, 2);
        let mut header = frame.header_mut();
        header.set(Flags::RETURNING, true);
        header.set(Flags::WITHDRAWN, report.withdrawn);
        header.set_path_fields(0, report.ansn.into(), 0);
        self.shared.counters.count(Count::Returned);
    }

    fn prospect(&mut self, frame: &Frame) -> Prospect {
        let header = frame.header();
        // One that cannot get back to its source starts afresh from here.
        let returning = header.has(Flags::RETURNING);
        let passed = if returning { 0 } else { header.position() };
        let key = || header.nodes().take(passed).chain([destination(frame)]);
        if let Some((_, prospect)) = self
            .repairs
            .0
            .iter()
            .find(|(known, _)| known.iter().copied().eq(key()))
        {
            return prospect.clone();
        }
        let key: Vec<_> = key().collect();
        let prospect = self.search(&key[..passed], key[passed]);
        if self.repairs.0.len() == MAX_CACHED_REPAIRS {
            self.repairs.clear();
        }
        self.repairs.0.push((key, prospect.clone()));
        prospect
    }

    fn search(&mut self, passed: &[IpAddr], to: IpAddr) -> Prospect {
        let anywhere = Query {
            single: true,
            mpolsr_only: true,
            ..Query::to(to)
        };
        let avoid_nodes = if self.shared.config.loop_detection {
            passed
        } else {
            &[]
        };
        let mut first = |query, heed_reports| {
            let paths = self.find_paths(query, heed_reports).into_iter();
            paths
                .map(|path| path.nodes)
                .find(|nodes| nodes.len() < MAX_NODES)
        };
        if let Some(nodes) = first(
            Query {
                avoid_nodes,
                ..anywhere
            },
            true,
        ) {
            Prospect::Path(nodes, false)
        } else if !avoid_nodes.is_empty() && first(anywhere, true).is_some() {
            Prospect::Behind
        } else if let Some(nodes) = passed.is_empty().then(|| first(anywhere, false)).flatten() {
            Prospect::Path(nodes, true)
        } else if first(
            Query {
                mpolsr_only: false,
                ..anywhere
            },
            true,
        )
        .is_some()
        {
            Prospect::Foreign
        } else {
            let known = self.destinations.get(&to).filter(|_| passed.is_empty());
            let path = known
                .and_then(|to| to.last_known.as_ref())
                .filter(|path| self.hop_to(path.nodes[1]).is_some());
            path.map_or(Prospect::Nothing, |path| {
                Prospect::Path(path.nodes.clone(), true)
            })
        }
    }

    /// Tries the held frames again after a change, and drops those that have waited too long.
    pub(super) fn review_held(&mut self, now: Instant, io: &mut impl Io) {
        if self.held.is_empty() || self.held.epoch == self.epoch && now < self.held.review_at {
            return;
        }
        self.held.epoch = self.epoch;
        self.held.review_at = now + REVIEW_PERIOD;
        let mut wanted = Vec::new();
        for frame in std::mem::take(&mut self.held.frames) {
            let kept = self
                .try_next_hop(now, frame)
                .and_then(|frame| self.rescue(now, frame, false));
            let Some(frame) = kept else { continue };
            if now - frame.since >= self.shared.config.buffering_time {
                self.complain(now, frame.payload(), Problem::Unreachable, io);
                self.shared.discard(frame, Reason::BufferTimeout);
                continue;
            }
            let header = frame.header();
            let on_its_own = header.position() == 0 || header.has(Flags::RETURNING);
            if on_its_own && self.topology.on_demand() && !wanted.contains(&destination(&frame)) {
                wanted.push(destination(&frame));
            }
            self.held.frames.push_back(frame);
        }
        wanted
            .into_iter()
            .for_each(|node| self.tell(Event::RouteWanted(node)));
    }
}

fn destination(frame: &Frame) -> IpAddr {
    let header = frame.header();
    if header.has(Flags::RETURNING) {
        header.node(0)
    } else {
        header.last_node()
    }
}
