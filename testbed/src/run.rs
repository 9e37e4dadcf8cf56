//! Plays a scenario's events and flows on a lab, and reports.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::thread;
use std::time::{Duration, Instant};

use mpolsr_daemon::client;
use mpolsr_scenario::{Flow, NodeId, Router, Scenario};
use serde::{Deserialize, Serialize};

use crate::Progress;
use crate::air::{Air, AirReport};
use crate::error::Result;
use crate::flows::{FlowReport, check_tools};
use crate::lab::{Lab, Options};
use crate::procfs::Sent;
use crate::wait::{join, sleep, sleep_until};

/// Enough for olsrd on a long chain.
const CONVERGENCE: Duration = Duration::from_secs(120);
/// How long after the scenario's `duration` a flow may take to finish.
const GRACE: Duration = Duration::from_secs(5);
const TICK: Duration = Duration::from_secs(1);
/// A progress line names no more relays.
const RELAYS_SHOWN: usize = 6;

/// The results of a run.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Report {
    /// The scenario's name.
    pub scenario: String,
    /// How long it ran after the warm-up.
    pub duration_s: f64,
    /// The flows, in the scenario's order.
    pub flows: Vec<FlowReport>,
    /// The nodes, in the scenario's order.
    pub nodes: Vec<NodeReport>,
    /// How the Wi-Fi model did, if the scenario has a radio.
    #[serde(default)]
    pub air: Option<AirReport>,
}

/// What one node did after the warm-up.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct NodeReport {
    /// Its name.
    pub name: String,
    /// Its address.
    pub address: IpAddr,
    /// Its router.
    pub router: Router,
    /// The bytes that it sent on the medium.
    pub sent_bytes: u64,
    /// For a node that is no flow's end: its bytes as a share of those that the ends sent.
    pub relay_share: Option<f64>,
    /// Its router's resident memory at the end.
    pub memory_bytes: Option<u64>,
    /// What mpolsr has dropped since it started, by reason.
    pub drops: BTreeMap<String, u64>,
}

impl Lab {
    /// Builds a scenario, starts its routers and waits out the warm-up.
    pub fn up(scenario: Scenario, options: &Options, progress: Progress) -> Result<Self> {
        check_tools(scenario.flows.iter().map(|flow| &flow.traffic))?;
        let start = Instant::now();
        let lab = Self::build(scenario, options)?;
        progress(&format!(
            "built {} nodes in {:.1} s",
            lab.scenario().nodes.len(),
            start.elapsed().as_secs_f64()
        ));
        if let Some(address) = lab.map_address() {
            progress(&format!("the map is at http://{address}/"));
        }
        let start = Instant::now();
        lab.start()?;
        if let Some(warmup) = lab.scenario().warmup {
            progress(&format!("warming up for {warmup:?}"));
            sleep(warmup)?;
            lab.check_routers()?;
        } else {
            progress("waiting for routes");
            lab.converge(CONVERGENCE)?;
            progress(&format!(
                "converged in {:.1} s",
                start.elapsed().as_secs_f64()
            ));
        }
        Ok(lab)
    }

    /// Plays the scenario's events and flows, with now as time zero. There is no report if the
    /// Wi-Fi model fell behind the clock.
    pub fn run(&self, progress: Progress) -> Result<Report> {
        // A model that dies takes the interfaces with it, and anything may fail first.
        self.run_unchecked(progress)
            .map_err(|error| self.on_air(Air::check).err().unwrap_or(error))
    }

    fn run_unchecked(&self, progress: Progress) -> Result<Report> {
        let scenario = self.scenario();
        self.on_air(Air::report)?;
        let before = self.sent()?;
        let zero = Instant::now();
        let deadline = scenario.duration.map(|duration| zero + duration + GRACE);
        let flows = thread::scope(|scope| {
            let send = |flow: &Flow| {
                let outcome = self
                    .idle_until(zero + flow.start)
                    .and_then(|()| self.measure(flow, deadline));
                self.report_flow(flow, outcome)
            };
            let flows: Vec<_> = scenario
                .flows
                .iter()
                .map(|flow| scope.spawn(move || send(flow)))
                .collect();
            let played = self.play(
                zero,
                || flows.iter().all(|flow| flow.is_finished()),
                progress,
            );
            if played.is_err() {
                self.abandon();
            }
            played.map(|()| flows.into_iter().map(join).collect())
        })?;
        let duration = zero.elapsed();
        let air = self.on_air(|air| air.report()?.check(duration))?;
        let sent = difference(&self.sent()?, &before);
        self.check_routers()?;
        let ends = self.flow_ends();
        let offered: u64 = ends.iter().map(|&node| sent[node].bytes).sum();
        let nodes = sent.iter().enumerate().map(|(node, sent)| {
            let relays = offered > 0 && !ends.contains(&node);
            self.report_node(
                node,
                sent.bytes,
                relays.then(|| sent.bytes as f64 / offered as f64),
            )
        });
        Ok(Report {
            scenario: scenario.name.clone(),
            duration_s: duration.as_secs_f64(),
            air,
            flows,
            nodes: nodes.collect(),
        })
    }

    /// Moves the nodes, applies each event at its time, and tells once a second which relays carry traffic.
    fn play(&self, zero: Instant, flows_done: impl Fn() -> bool, progress: Progress) -> Result {
        let scenario = self.scenario();
        let mut events = scenario.events.iter().peekable();
        let (mut tick, mut counted) = (TICK, self.sent()?);
        loop {
            let now = zero.elapsed();
            self.on_air(|air| air.advance(now))?;
            let say = |text: &str| progress(&format!("{:6.1} s  {text}", now.as_secs_f64()));
            let over = match scenario.duration {
                Some(duration) => now >= duration,
                None => !scenario.flows.is_empty() || events.peek().is_none(),
            };
            if over && flows_done() {
                return Ok(());
            }
            if now >= tick {
                self.check_routers()?;
                let earlier = std::mem::replace(&mut counted, self.sent()?);
                say(&self.relay_rates(&difference(&counted, &earlier)));
                tick += TICK;
            } else if let Some(event) = events.next_if(|event| event.at <= now) {
                // A kill or a restart must not hide a crash that came before it.
                self.check_routers()?;
                self.apply(event.action)?;
                say(&scenario.describe(&event.action));
            } else {
                let next = events.peek().map_or(tick, |event| event.at.min(tick));
                sleep_until(zero + next.min(now + Duration::from_millis(20)))?;
            }
        }
    }

    fn flow_ends(&self) -> BTreeSet<NodeId> {
        self.scenario()
            .flows
            .iter()
            .flat_map(|flow| [flow.from, flow.to])
            .collect()
    }

    fn relay_rates(&self, sent: &[Sent]) -> String {
        let ends = self.flow_ends();
        let mut relays: Vec<_> = (0..sent.len())
            .filter(|node| !ends.contains(node))
            .collect();
        if relays.is_empty() {
            relays.extend(ends);
        }
        relays.sort_by_key(|&node| std::cmp::Reverse(sent[node].bytes));
        relays.truncate(RELAYS_SHOWN);
        relays.sort();
        let rate = |node: NodeId| sent[node].bytes as f64 * 8e-6 / TICK.as_secs_f64();
        let rates = relays
            .iter()
            .map(|&node| format!("{}: {:<6.2}", self.host(node).name(), rate(node)));
        format!("{} Mbit/s", rates.collect::<Vec<_>>().join(" "))
    }

    fn report_node(&self, id: NodeId, sent_bytes: u64, relay_share: Option<f64>) -> NodeReport {
        let node = &self.scenario().nodes[id];
        let mut drops = BTreeMap::new();
        let status = self.host(id).enter(client::status).unwrap_or_default();
        for family in status.ipv6.iter().chain([&status.node]) {
            for (reason, &count) in family.drops.iter().filter(|(_, count)| **count > 0) {
                *drops.entry(reason.clone()).or_default() += count;
            }
        }
        NodeReport {
            name: node.name.clone(),
            address: node.address(),
            router: node.router,
            sent_bytes,
            relay_share,
            memory_bytes: self.router(id, |router| router.memory().ok()).flatten(),
            drops,
        }
    }
}

pub(crate) fn difference(later: &[Sent], earlier: &[Sent]) -> Vec<Sent> {
    later
        .iter()
        .zip(earlier)
        .map(|(later, earlier)| *later - *earlier)
        .collect()
}
