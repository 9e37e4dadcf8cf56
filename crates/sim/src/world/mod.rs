//! The event loop: hosts, their routers and flows, on a medium.

mod host;
mod ledger;
mod network;
mod observe;
mod traffic;

use std::collections::BTreeMap;
use std::io::Write;
use std::net::IpAddr;
use std::time::Duration;

use fastrand::Rng;
use mpolsr_scenario::{Action, Scenario};
use mpolsr_wire::Instant;

use self::host::{Host, Outbox};
use self::ledger::Ledger;
use self::observe::Repair;
use crate::agenda::Agenda;
use crate::capture::Capture;
use crate::flow::Flow;
use crate::media::Media;
use crate::medium::{Medium, Notice};
use crate::space::Space;
use crate::stream::Stream;
use crate::{Error, Report};

/// A warm-up that lasts until convergence is checked this often, and given up after so long.
const CONVERGENCE_STEP: Duration = Duration::from_millis(100);
const CONVERGENCE_LIMIT: Duration = Duration::from_secs(120);
/// Without a `duration`, the run goes on so long after its last packet or event.
const DRAIN: Duration = Duration::from_secs(5);
/// The least time between two polls that a router asks for, as a host's timers have slack.
const TIMER_SLACK: Duration = Duration::from_micros(10);
const PROGRESS_STEPS: u32 = 1000;

/// One run of a scenario.
pub struct Simulation<'a> {
    scenario: &'a Scenario,
    now: Instant,
    agenda: Agenda<Event>,
    hosts: Vec<Host>,
    owners: BTreeMap<IpAddr, usize>,
    flows: Vec<Flow>,
    streams: Vec<Stream>,
    space: Space<'a>,
    medium: Media,
    /// Seeds the routers.
    rng: Rng,
    outbox: Outbox,
    notices: Vec<Notice>,
    /// Kept for their capacity.
    spare_notices: Vec<Notice>,
    buffer: Vec<u8>,
    ledger: Ledger,
    repairs: Vec<Repair>,
    capture: Option<Capture>,
    notes: Vec<String>,
}

enum Event {
    Wake(usize),
    Packet(usize),
    Stream(usize),
    /// An index into the scenario's events.
    Scripted(usize),
}

impl<'a> Simulation<'a> {
    /// Sets up the hosts, or says why the simulator cannot run this scenario.
    pub fn new(scenario: &'a Scenario) -> Result<Self, Error> {
        let hosts = scenario
            .nodes
            .iter()
            .map(|node| Host::new(node, scenario.mtu))
            .collect::<Result<Vec<_>, _>>()?;
        // Movement, the medium and the routers draw apart, so that two presets meet the same
        // movement. The movers make the first of these forks themselves.
        let mut rng = Rng::with_seed(scenario.seed);
        _ = rng.fork();
        let medium = Media::new(scenario, &rng.fork());
        let mut notes = Vec::new();
        let (flows, streams) = traffic::flows(scenario, &mut notes)?;
        Ok(Self {
            scenario,
            now: Instant::ZERO,
            agenda: Agenda::new(),
            owners: hosts
                .iter()
                .enumerate()
                .flat_map(|(node, host)| host.addresses().map(move |address| (address, node)))
                .collect(),
            hosts,
            flows,
            streams,
            space: Space::new(scenario),
            medium,
            rng,
            outbox: Outbox::default(),
            notices: Vec::new(),
            spare_notices: Vec::new(),
            buffer: Vec::new(),
            ledger: Ledger::default(),
            repairs: Vec::new(),
            capture: None,
            notes,
        })
    }

    /// Writes every packet that a host sends to `file`, as pcap.
    pub fn capture(&mut self, file: impl Write + 'static) {
        self.capture = Some(Capture::new(Box::new(file)));
    }

    /// Runs to the end.
    pub fn run(self) -> Result<Report, Error> {
        self.run_with_progress(|_| {})
    }

    /// Runs to the end, and tells `progress` the share that is done as it grows.
    pub fn run_with_progress(mut self, mut progress: impl FnMut(f64)) -> Result<Report, Error> {
        (0..self.hosts.len()).for_each(|node| self.start_router(node));
        let routes = self.scenario.routes.iter().enumerate();
        routes
            .filter(|(_, route)| route.is_initial)
            .for_each(|(index, _)| self.add_route(index));
        let converged = self
            .scenario
            .warmup
            .is_none()
            .then(|| self.converge())
            .flatten();
        let origin = self.now + self.scenario.warmup.unwrap_or_default();
        let (began, end) = (self.now, origin + self.duration());
        let step = ((end - began) / PROGRESS_STEPS).max(TIMER_SLACK);
        let mut advance_to = |world: &mut Self, until: Instant| {
            while world.now < until {
                world.advance(until.min(world.now + step));
                progress((world.now - began).div_duration_f64(end - began));
            }
        };
        advance_to(&mut self, origin);
        self.begin();
        advance_to(&mut self, end);
        // How long a file takes is known only afterwards.
        while self.scenario.duration.is_none()
            && !self.streams.iter().all(|stream| stream.is_over(self.now))
        {
            self.advance(self.now + CONVERGENCE_STEP);
        }
        self.capture.take().map(Capture::finish).transpose()?;
        Ok(self.report(converged))
    }

    /// Runs until every node has its routes, and says how long that took.
    fn converge(&mut self) -> Option<Duration> {
        let mut laggard = 0;
        while !self.has_converged(&mut laggard) {
            if self.now - Instant::ZERO >= CONVERGENCE_LIMIT {
                self.notes.push(format!(
                    "the mesh had not converged after {} s",
                    CONVERGENCE_LIMIT.as_secs()
                ));
                return None;
            }
            self.advance(self.now + CONVERGENCE_STEP);
        }
        Some(self.now - Instant::ZERO)
    }

    fn duration(&self) -> Duration {
        let ends = self
            .flows
            .iter()
            .map(Flow::end)
            .chain(self.streams.iter().map(Stream::planned_end))
            .chain(self.scenario.events.iter().map(|event| event.at));
        self.scenario
            .duration
            .unwrap_or_else(|| ends.max().unwrap_or_default().saturating_add(DRAIN))
    }

    /// Time zero of the scenario: nodes move, flows and events are due, and the accounts open.
    fn begin(&mut self) {
        self.space.origin = self.now;
        self.open_ledger();
        for (index, event) in self.scenario.events.iter().enumerate() {
            self.agenda.add(self.now + event.at, Event::Scripted(index));
        }
        (0..self.flows.len()).for_each(|flow| self.schedule_packet(flow));
        for index in 0..self.streams.len() {
            self.streams[index].begin(self.now);
            self.schedule_stream(index, Instant::NEVER);
        }
    }

    fn advance(&mut self, until: Instant) {
        loop {
            let (ours, mediums) = (self.agenda.next_time(), self.medium.next_time());
            if ours.min(mediums) >= until {
                self.now = until;
                return;
            }
            self.now = ours.min(mediums);
            if mediums <= ours {
                self.medium.step(&mut self.space, &mut self.notices);
            } else if let Some((_, event)) = self.agenda.pop() {
                self.handle(event);
            }
            self.take_notices();
        }
    }

    fn handle(&mut self, event: Event) {
        match event {
            // An earlier deadline may have overtaken this one.
            Event::Wake(node) if self.hosts[node].wake == self.now => {
                self.hosts[node].wake = Instant::NEVER;
                self.drive(node, |_, _, _| {});
            }
            Event::Stream(index) if self.streams[index].wake == self.now => self.poll_stream(index),
            Event::Wake(_) | Event::Stream(_) => {}
            Event::Packet(flow) => {
                self.send_packet(flow);
                self.schedule_packet(flow);
            }
            Event::Scripted(index) => self.act(self.scenario.events[index]),
        }
    }

    fn schedule_wake(&mut self, node: usize, deadline: Instant) {
        let deadline = deadline.max(self.now + TIMER_SLACK);
        if deadline < self.hosts[node].wake {
            self.hosts[node].wake = deadline;
            self.agenda.add(deadline, Event::Wake(node));
        }
    }

    fn act(&mut self, event: mpolsr_scenario::Event) {
        if matches!(event.action, Action::Kill(node) | Action::Stop(node) if self.hosts[node].is_plain())
        {
            return;
        }
        self.watch_repairs(event.action);
        self.space.apply(event);
        match event.action {
            Action::Route(index) => self.add_route(index),
            Action::Kill(node) => self.end_router(node),
            Action::Stop(node) => {
                self.drive(node, |router, now, io| router.shutdown(now, io));
                self.end_router(node);
            }
            Action::Restart(node) => {
                self.end_router(node);
                self.start_router(node);
            }
            Action::Pause(node) => _ = self.hosts[node].frozen.get_or_insert_default(),
            Action::Resume(node) => {
                let waiting = self.hosts[node].frozen.take().unwrap_or_default();
                waiting
                    .into_iter()
                    .for_each(|input| self.input(node, input));
                self.drive(node, |_, _, _| {});
            }
            _ => {}
        }
    }

    fn add_route(&mut self, index: usize) {
        for hop in self.scenario.next_hops(&self.scenario.routes[index]) {
            self.hosts[hop.node].add_route(hop);
        }
    }

    fn start_router(&mut self, node: usize) {
        self.hosts[node].start(self.now, &mut self.rng);
        self.drive(node, |_, _, _| {});
    }

    fn end_router(&mut self, node: usize) {
        self.hosts[node].frozen = None;
        if let Some(mut router) = self.hosts[node].router.take() {
            self.ledger.add_router(&router.status(self.now), 1);
        }
    }
}
