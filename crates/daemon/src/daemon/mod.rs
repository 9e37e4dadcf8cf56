//! The main loop.

mod answers;
mod inputs;
mod reload;
mod survey;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use ipnet::IpNet;
use mpolsr_linux::Clock;
use mpolsr_wire::Instant;
use tokio::sync::{Notify, mpsc};

use crate::configuration::{Configuration, Source};
use crate::error::{Doing, Error};
use crate::host::Host;
use crate::server::Question;
use crate::stack::{Reserve, Stack};
use crate::systemd::Systemd;
use inputs::{Input, Inputs};

/// Waking this late means that the machine slept or the process was stopped.
const ABSENCE: Duration = Duration::from_millis(500);

/// The addresses with which a mesh interface is in use, or the reason why it is not.
type Standing = Result<Vec<IpNet>, String>;

pub struct Daemon<'a> {
    source: &'a dyn Source,
    configuration: Configuration,
    clock: Clock,
    /// Woken by the data threads.
    waker: Arc<Notify>,
    systemd: Systemd,
    /// For the families whose node has not started.
    reserves: Vec<Reserve>,
    /// Before `host`, so that the TUN devices go before the sysctls are put back.
    stacks: Vec<Stack>,
    host: Host,
    /// Of each mesh interface, as last logged.
    standings: BTreeMap<String, Standing>,
    next_survey: Instant,
    earliest_survey: Instant,
    next_audit: Instant,
    next_watchdog: Instant,
}

impl<'a> Daemon<'a> {
    pub fn new(
        source: &'a dyn Source,
        configuration: Configuration,
        reserves: Vec<Reserve>,
    ) -> Result<Self, Error> {
        Ok(Self {
            source,
            configuration,
            clock: Clock::start(),
            waker: Arc::default(),
            systemd: Systemd::from_environment(),
            reserves,
            stacks: Vec::new(),
            host: Host::open().doing("open a netlink socket")?,
            standings: BTreeMap::new(),
            next_survey: Instant::NEVER,
            earliest_survey: Instant::ZERO,
            next_audit: Instant::ZERO,
            next_watchdog: Instant::ZERO,
        })
    }

    pub async fn run(
        &mut self,
        questions: mpsc::Receiver<Question>,
        web: mpsc::Receiver<mpolsr_web::Request>,
    ) -> Result<(), Error> {
        let waker = self.waker.clone();
        let mut inputs = Inputs::open(self.clock, waker, &self.host.netlink, questions, web)?;
        self.first_survey()?;
        inputs.listen_for_stations();
        self.systemd.notify("READY=1");
        loop {
            self.step()?;
            let due = self.next_deadline().max(self.clock.now());
            let input = inputs.next(due).await?;
            if self.clock.now() - due > ABSENCE {
                tracing::info!("awake again; greeting the neighbours");
                self.stacks.iter_mut().try_for_each(Stack::wake)?;
            }
            if !self.take(input)? {
                break;
            }
            if self.next_survey <= self.clock.now() && self.survey()? {
                inputs.listen_for_stations();
            }
        }
        tracing::info!("stopping");
        self.systemd.notify("STOPPING=1");
        self.stacks.iter_mut().for_each(Stack::shut_down);
        Ok(())
    }

    /// Returns whether to go on.
    fn take(&mut self, input: Input) -> Result<bool, Error> {
        match input {
            Input::Work => {}
            Input::HostChanged => self.next_survey = self.earliest_survey,
            Input::RulesetChanged => self.host.mend_firewall(&self.configuration.settings)?,
            Input::Stations(events) => {
                for stack in &mut self.stacks {
                    events
                        .iter()
                        .for_each(|event| stack.station(*event, &mut self.host.netlink));
                }
            }
            // A client that has left does not need its answer.
            Input::Question((request, reply)) => drop(reply.send(self.answer(request)?)),
            Input::Web(request) => self.answer_web(request)?,
            // The outcome is in the log.
            Input::Reload => drop(self.reload()),
            Input::Stop => return Ok(false),
        }
        Ok(true)
    }

    fn step(&mut self) -> Result<(), Error> {
        let mut routes_changed = false;
        for stack in &mut self.stacks {
            stack.read_rates(&mut self.host.netlink);
            if stack.step(&self.configuration.settings)? {
                routes_changed = true;
                // A larger mesh has longer paths. If this fails, the next survey deals with it.
                _ = stack.fit_tun(&mut self.host);
            }
        }
        if routes_changed {
            self.set_routes();
        }
        if self.next_audit <= self.clock.now() {
            self.audit()?;
        }
        if self.next_watchdog <= self.clock.now() {
            self.feed_watchdog()?;
        }
        Ok(())
    }

    fn set_routes(&mut self) {
        let needs = self.stacks.iter().map(Stack::needs);
        self.host
            .set_routes(self.clock.now(), needs, &self.configuration.settings);
    }

    /// Only while this loop and every data thread run.
    fn feed_watchdog(&mut self) -> Result<(), Error> {
        self.next_watchdog = Instant::NEVER;
        if let Some(period) = self.systemd.watchdog_period() {
            self.stacks.iter().try_for_each(Stack::check)?;
            self.systemd.notify("WATCHDOG=1");
            self.next_watchdog = self.clock.now() + period;
        }
        Ok(())
    }

    fn next_deadline(&self) -> Instant {
        let own = self
            .next_survey
            .min(self.next_audit)
            .min(self.next_watchdog);
        self.stacks
            .iter()
            .map(Stack::next_deadline)
            .fold(own, Instant::min)
    }
}
