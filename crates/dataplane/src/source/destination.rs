//! A node that packets are sent to. It joins a route, its paths, a backlog and a scheduler.

use std::net::IpAddr;
use std::time::Duration;

use mpolsr_wire::{Event, Instant, ip};

use super::ack_filter::AckFilter;
use super::backlog::{Backlog, Class};
use super::by_ip::IpTraffic;
use super::paths::Paths;
use super::route::Route;
use super::scheduler::PathScheduler;
use crate::context::Context;
use crate::counters::Count;
use crate::forward::REVIEW_PERIOD;
use crate::pool::{DelayLimit, Frame};
use crate::routing::Carrier;
use crate::shared::Purpose;
use crate::world::Topology;

/// How often an on-demand protocol hears that a route is in use. A choice, well inside the time
/// for which it keeps a route.
const ROUTE_USED_PERIOD: Duration = Duration::from_secs(1);

/// What can be done with a destination's packets now.
#[derive(Clone, Copy, Debug)]
pub enum Readiness {
    /// Nothing until the next poll, which may compute its paths.
    Postponed,
    NoRoute {
        /// Whether that was found in a new epoch.
        is_news: bool,
    },
    Header,
    Ip,
}

/// Each carrier's sending and the report have a file of their own, and so see its parts.
#[derive(Debug)]
pub struct Destination {
    pub(super) node: IpAddr,
    pub(super) route: Route,
    pub(super) paths: Paths,
    pub(super) backlog: Backlog,
    pub(super) ack_filter: AckFilter,
    pub(super) scheduler: PathScheduler,
    pub(super) ip: IpTraffic,
    used_at: Instant,
    is_awake: bool,
    /// When the control plane was last told that the route is wanted or in use.
    announced_at: Option<Instant>,
}

impl Destination {
    pub fn new(now: Instant, node: IpAddr) -> Self {
        Self {
            node,
            route: Route::default(),
            paths: Paths::default(),
            backlog: Backlog::default(),
            ack_filter: AckFilter::default(),
            scheduler: PathScheduler::default(),
            ip: IpTraffic::default(),
            used_at: now,
            is_awake: false,
            announced_at: None,
        }
    }

    /// Notes a use, and says whether it was asleep.
    #[inline]
    pub fn wake(&mut self, now: Instant) -> bool {
        self.used_at = now;
        !std::mem::replace(&mut self.is_awake, true)
    }

    pub fn sleep(&mut self) {
        self.is_awake = false;
    }

    pub fn is_idle_for(&self, now: Instant, span: Duration) -> bool {
        !self.is_awake && now - self.used_at >= span
    }

    pub fn was_reached_within(&self, now: Instant, span: Duration) -> bool {
        self.route.reached_at().is_some_and(|at| now - at < span)
    }

    #[inline]
    pub fn enqueue(
        &mut self,
        now: Instant,
        class: Class,
        flow: u32,
        mut frame: Frame,
        cx: &mut Context<impl Topology>,
    ) {
        if class == Class::Direct || !self.paths.takes_airtime() {
            return self.push(class, flow, frame, cx);
        }
        if !ip::heeds_congestion(frame.bytes()) {
            frame.delay_limit = DelayLimit::Patient;
        }
        for frame in self
            .ack_filter
            .offer(now, flow, frame, &mut cx.shared)
            .into_iter()
            .flatten()
        {
            self.push(class, flow, frame, cx);
        }
    }

    #[inline]
    fn push(&mut self, class: Class, flow: u32, frame: Frame, cx: &mut Context<impl Topology>) {
        let has_no_route =
            self.route.carrier().is_none() && self.route.epoch() == cx.routing.epoch();
        let purpose = if has_no_route {
            cx.shared.counters.count(Count::Buffered);
            Purpose::AwaitingRoute
        } else {
            Purpose::Sending
        };
        self.backlog
            .admit(class, flow, frame, purpose, &mut cx.shared);
    }

    /// Brings the route up to date if the poll's budget allows, and keeps the control plane told.
    #[inline]
    pub fn prepare(&mut self, now: Instant, cx: &mut Context<impl Topology>) -> Readiness {
        while let Some((flow, frame)) = self.ack_filter.take_due(now) {
            self.push(Class::Paced, flow, frame, cx);
        }
        let is_news = self.route.epoch() != cx.routing.epoch();
        if self.route.is_stale(now, self.node, &cx.routing) {
            if cx.routing.spend_budget() {
                self.compute(now, cx);
            } else {
                cx.shared.timer.wake_at(now);
                if !self.is_intact(cx) {
                    return Readiness::Postponed;
                }
            }
        }
        let Some(carrier) = self.route.carrier() else {
            if !self.backlog.is_empty() {
                self.announce(now, Event::RouteWanted(self.node), REVIEW_PERIOD, cx);
            }
            return Readiness::NoRoute { is_news };
        };
        self.route.note_use(now);
        self.announce(now, Event::RouteUsed(self.node), ROUTE_USED_PERIOD, cx);
        match carrier {
            Carrier::Header => Readiness::Header,
            Carrier::Ip(_) => Readiness::Ip,
        }
    }

    /// Whether the paths of an earlier epoch will do for now.
    fn is_intact(&self, cx: &Context<impl Topology>) -> bool {
        let mut paths = self.paths.iter();
        self.route.carrier() == Some(Carrier::Header)
            && paths.all(|path| cx.routing.is_intact(path.nodes(), &cx.links))
    }

    pub fn compute(&mut self, now: Instant, cx: &mut Context<impl Topology>) {
        let was_valid = self.route.carrier().is_some();
        if !was_valid && self.route.epoch() > 0 {
            self.backlog.note_stall(now);
        }
        let mut paths = self.route.compute(now, self.node, cx);
        if self.route.carrier() == Some(Carrier::Header) {
            self.paths.keep_primary(now, &mut paths, cx);
        }
        if self.route.carrier().is_some() != was_valid {
            self.announced_at = None;
        }
        self.paths.replace(now, paths, cx);
    }

    /// Gives an on-demand protocol an `event` about this destination, once in a `period`.
    #[inline]
    fn announce(
        &mut self,
        now: Instant,
        event: Event,
        period: Duration,
        cx: &mut Context<impl Topology>,
    ) {
        if cx.topology().on_demand() && self.announced_at.is_none_or(|at| now - at >= period) {
            self.announced_at = Some(now);
            cx.shared.journal.tell(event);
        }
    }
}
