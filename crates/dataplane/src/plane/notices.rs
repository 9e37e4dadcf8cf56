//! Telling sources that a link broke and that it is back, and learning the same from others.

use std::net::IpAddr;
use std::time::Duration;

use mpolsr_wire::Instant;
use mpolsr_wire::frame::{Flags, Header, Kind, LinkReport, Notice};

use super::{ChangeKind, Dataplane};
use crate::counters::Count;
use crate::link::State;
use crate::pool::Frame;
use crate::world::{Event, Topology};

const MAX_INFORMED: usize = 256;
/// A source that still uses a broken link after this long is told again.
const REPEAT_GAP: Duration = Duration::from_millis(250);
/// On a contended channel the first telling may still be on its way.
const REPEAT_CONTENTIONS: u32 = 20;
/// As long as a source can go on avoiding the link.
const LIFETIME: Duration = Duration::from_secs(20);

/// A source that knows of the break toward `neighbor`.
#[derive(Debug)]
struct Entry {
    neighbor: IpAddr,
    /// From this node to the source.
    way_back: Vec<IpAddr>,
    told_at: Instant,
}

/// The sources that are owed the news of a link's return.
#[derive(Debug, Default)]
pub struct Informed(Vec<Entry>);

impl Informed {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Forgets old entries, and says whether any remain.
    pub fn sweep(&mut self, now: Instant) -> bool {
        self.0.retain(|entry| now - entry.told_at < LIFETIME);
        !self.is_empty()
    }
}

impl<T: Topology> Dataplane<T> {
    pub(super) fn notice_frame(&mut self, now: Instant, route: &[IpAddr], notice: Notice) -> Frame {
        self.scratch.clear();
        notice.emit(&mut self.scratch);
        let mut frame = self.shared.pool.frame(now, &self.scratch, &[]);
        frame.wrap(Kind::Notice, route);
        frame
    }

    pub(super) fn send_notice(&mut self, now: Instant, route: &[IpAddr], notice: Notice) {
        let frame = self.notice_frame(now, route, notice);
        self.forward(now, frame);
        self.stir(now);
    }

    pub(super) fn send_feedback(&mut self, now: Instant) {
        loop {
            self.scratch.clear();
            self.scratch_route.clear();
            let Some(()) = self
                .sources
                .take_due(now, &mut self.scratch_route, &mut self.scratch)
            else {
                return;
            };
            let mut frame = self.shared.pool.frame(now, &self.scratch, &[]);
            frame.wrap(Kind::Notice, &self.scratch_route);
            self.shared.counters.count(Count::Feedback);
            self.forward(now, frame);
        }
    }

    /// What this node can say of its link to `neighbor`, which it cannot use.
    pub(super) fn link_report(&self, own: IpAddr, neighbor: IpAddr) -> LinkReport {
        let suspect = self
            .links
            .iter()
            .any(|link| link.node == neighbor && link.health.state() == State::Suspect);
        LinkReport {
            from: own,
            to: neighbor,
            ansn: self.topology.ansn(own).unwrap_or(0),
            withdrawn: !suspect,
        }
    }

    /// Notes that the source at the end of `way_back` is to know of the break toward `neighbor`,
    /// and sends it a Route Error unless a returned packet tells it the same.
    pub(super) fn inform(
        &mut self,
        now: Instant,
        way_back: &[IpAddr],
        neighbor: IpAddr,
        by_return: bool,
    ) {
        if way_back.len() < 2 || !(by_return || self.shared.config.route_error) {
            return;
        }
        let repeat_gap = REPEAT_GAP + REPEAT_CONTENTIONS * self.shared.contention.delay();
        let entries = &mut self.informed.0;
        let known = entries.iter().position(|entry| {
            entry.neighbor == neighbor && entry.way_back.last() == way_back.last()
        });
        match known {
            Some(index) if now - entries[index].told_at < repeat_gap => return,
            Some(index) => drop(entries.remove(index)),
            None if entries.len() == MAX_INFORMED => return,
            None => {}
        }
        entries.push(Entry {
            neighbor,
            way_back: way_back.to_vec(),
            told_at: now,
        });
        if !by_return {
            self.send_route_error(now, way_back, neighbor);
        }
    }

    fn send_route_error(&mut self, now: Instant, way_back: &[IpAddr], neighbor: IpAddr) {
        self.shared.counters.count(Count::RouteErrors);
        self.send_notice(
            now,
            way_back,
            Notice::LinkDown(self.link_report(way_back[0], neighbor)),
        );
    }

    /// Tells those who heard of a suspicion that the link is now withdrawn.
    pub(super) fn confirm_reports(&mut self, now: Instant, neighbor: IpAddr) {
        if !self.shared.config.route_error {
            return;
        }
        let informed = self
            .informed
            .0
            .iter()
            .filter(|entry| entry.neighbor == neighbor);
        for way_back in informed
            .map(|entry| entry.way_back.clone())
            .collect::<Vec<_>>()
        {
            self.send_route_error(now, &way_back, neighbor);
        }
    }

    /// Tells those who heard of a break that the link can be used again.
    pub(super) fn take_back_reports(&mut self, now: Instant) {
        // Without a link set, every address looks like a neighbour until it is tried.
        let is_back = |plane: &Self, neighbor| {
            plane.hop_to(neighbor).is_some_and(|hop| {
                !plane.topology.on_demand()
                    || plane
                        .links
                        .find(hop.peer)
                        .is_some_and(|link| plane.links[link].is_proven())
            })
        };
        while let Some(index) = self
            .informed
            .0
            .iter()
            .position(|entry| is_back(self, entry.neighbor))
        {
            let Entry {
                neighbor, way_back, ..
            } = self.informed.0.swap_remove(index);
            self.send_notice(
                now,
                &way_back,
                Notice::LinkUp(self.link_report(way_back[0], neighbor)),
            );
        }
    }

    pub(super) fn learn_from_return(&mut self, now: Instant, header: &Header<&[u8]>) {
        let (ansn, withdrawn) = (header.path_offset() as u16, header.has(Flags::WITHDRAWN));
        self.learn_broken(
            now,
            LinkReport {
                from: header.node(2),
                to: header.node(1),
                ansn,
                withdrawn,
            },
        );
    }

    pub(super) fn learn_broken(&mut self, now: Instant, report: LinkReport) {
        let LinkReport { from, to, .. } = report;
        if self.is_own(from) {
            return;
        }
        if report.withdrawn && self.events.back() != Some(&Event::LinkReported { from, to }) {
            self.tell(Event::LinkReported { from, to });
        }
        if self.broken.insert(now, report, self.topology.on_demand()) {
            self.note_change(now, ChangeKind::ReportedDown, (from, to), 0);
            self.view_changed(now);
        }
    }

    pub(super) fn learn_mended(&mut self, now: Instant, report: &LinkReport) {
        if self.broken.remove(report) {
            self.note_change(now, ChangeKind::ReportedUp, (report.from, report.to), 0);
            self.view_changed(now);
        }
    }
}
