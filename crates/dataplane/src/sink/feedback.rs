//! What a destination has seen of each source's paths, and owes it in feedback.

use std::net::IpAddr;
use std::time::Duration;

use mpolsr_wire::Instant;
use mpolsr_wire::frame::{Flags, Header, Notice, PathReport};
use rustc_hash::FxHashMap;

use crate::congestion::Delay;
use crate::endpoint::{IDLE_TIME, MAX_ENDPOINTS};
use crate::pool::{Frame, Pool};

/// The least time between two reports to one source. A choice between airtime and how smoothly a
/// window opens.
const FEEDBACK_GAP: Duration = Duration::from_millis(4);
/// The quickest way back is given up when nothing has come by it for this long, as it may be
/// broken. A choice: shorter loses less feedback to a break, and sends more by slow ways.
const ROUTE_LIFETIME: Duration = Duration::from_millis(25);
/// A frame stamped further back than this comes from a restarted source. A choice, above any
/// reordering on a working path.
const LONGEST_REORDERING_US: u32 = 1_000_000;
/// How often SMP-DSR's delivery control compares what came with what was sent. A choice: each
/// shortfall starts a search for routes.
const DELIVERY_PERIOD: Duration = Duration::from_secs(1);

#[derive(Debug, Default)]
struct Seen {
    report: PathReport,
    at: Instant,
    /// The least delay since the last report; absent if nothing came since.
    delay: Option<Delay>,
    /// The delay of the last frame that came straight through.
    usual: Option<Delay>,
}

#[derive(Debug, Default)]
struct Source {
    /// By path identifier.
    paths: Vec<Seen>,
    /// From this node to the source, with the path's identifier and least delay.
    way_back: Vec<IpAddr>,
    way_back_from: Option<(u8, Delay)>,
    owed: bool,
    reported_at: Instant,
    used_at: Instant,
    missing: i64,
    compared_at: Instant,
}

#[derive(Debug, Default)]
pub struct Feedback {
    sources: FxHashMap<IpAddr, Source>,
    owed: Vec<IpAddr>,
    body: Vec<u8>,
}

impl Feedback {
    /// Notes a frame, of whose flow `missing` more packets are now missing. `clock` is this
    /// node's, in microseconds. Says whether a period of delivery control ended short.
    #[inline]
    pub fn record(
        &mut self,
        now: Instant,
        clock: u32,
        header: &Header<&[u8]>,
        missing: i64,
    ) -> bool {
        let address = header.node(0);
        let has_room = self.sources.len() < MAX_ENDPOINTS;
        let source = match self.sources.get_mut(&address) {
            Some(source) => source,
            None if has_room => self.sources.entry(address).or_default(),
            None => return false,
        };
        source.used_at = now;
        // A repaired frame tells nothing about the path that it set out on.
        if header.repairs() == 0 {
            let delay = Delay(clock.wrapping_sub(header.timestamp()));
            source.note_path(now, header, delay);
            if header.has(Flags::FEEDBACK) {
                source.note_way_back(now, header, delay);
                if !std::mem::replace(&mut source.owed, true) {
                    self.owed.push(address);
                }
            }
        }
        source.missing += missing;
        if now - source.compared_at < DELIVERY_PERIOD {
            return false;
        }
        source.compared_at = now;
        std::mem::take(&mut source.missing) > 0
    }

    pub fn deadline(&self) -> Instant {
        let owed = self
            .owed
            .iter()
            .filter_map(|address| self.sources.get(address));
        owed.map(|source| source.reported_at + FEEDBACK_GAP)
            .min()
            .unwrap_or(Instant::NEVER)
    }

    /// A feedback notice that is due.
    pub fn take_due(&mut self, now: Instant, pool: &mut Pool) -> Option<Frame> {
        let is_due = |address: &IpAddr| {
            self.sources
                .get(address)
                .is_some_and(|source| source.reported_at + FEEDBACK_GAP <= now)
        };
        let address = self.owed.swap_remove(self.owed.iter().position(is_due)?);
        let source = self.sources.get_mut(&address)?;
        source.owed = false;
        source.reported_at = now;
        self.body.clear();
        for seen in &mut source.paths {
            if let Some(Delay(delay)) = seen.delay.take() {
                let age = ((now - seen.at).as_micros() / 64).min(u16::MAX.into()) as u16;
                PathReport {
                    delay,
                    age,
                    ..seen.report
                }
                .emit(&mut self.body);
                seen.report.setback = 0;
            }
        }
        Some(pool.notice(now, &source.way_back, Notice::Feedback(&self.body)))
    }

    /// Forgets idle sources, and says whether any are left.
    pub fn sweep(&mut self, now: Instant) -> bool {
        self.sources
            .retain(|_, source| source.owed || now - source.used_at < IDLE_TIME);
        !self.sources.is_empty()
    }
}

impl Source {
    #[inline]
    fn note_path(&mut self, now: Instant, header: &Header<&[u8]>, delay: Delay) {
        let id = header.path_id();
        if self.paths.len() <= id.into() {
            self.paths.resize_with(usize::from(id) + 1, Seen::default);
        }
        let seen = &mut self.paths[usize::from(id)];
        let report = &mut seen.report;
        let length = header.payload_offset() + header.payload().len();
        report.received = report.received.wrapping_add(length as u32);
        let earlier_by = report.timestamp.wrapping_sub(header.timestamp());
        let overtaken = match earlier_by {
            0 => (header.path_offset().wrapping_sub(report.offset) as i32) < 0,
            _ => earlier_by < LONGEST_REORDERING_US,
        };
        if !overtaken {
            (report.id, report.offset, report.timestamp) =
                (id, header.path_offset(), header.timestamp());
            seen.at = now;
        }
        let usual = match seen.usual {
            Some(usual) if overtaken || header.has(Flags::RESENT) => usual,
            _ => *seen.usual.insert(delay),
        };
        report.setback = report.setback.max((delay.minus(usual).max(0) / 64) as u16);
        seen.delay = Some(seen.delay.map_or(usual, |least| least.min(usual)));
    }

    fn note_way_back(&mut self, now: Instant, header: &Header<&[u8]>, delay: Delay) {
        let id = header.path_id();
        // Queues even the delays out, so the least that a path has had is what counts.
        let least = match self.way_back_from {
            Some((best_id, _)) if now - self.paths[usize::from(best_id)].at > ROUTE_LIFETIME => {
                delay
            }
            Some((best_id, best)) if best_id == id => best.min(delay),
            Some((_, best)) if delay.minus(best) > 0 => return,
            _ => delay,
        };
        self.way_back.clear();
        self.way_back.extend(header.nodes().rev());
        self.way_back_from = Some((id, least));
    }
}
