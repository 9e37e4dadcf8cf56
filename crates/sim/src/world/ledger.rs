//! The accounts of a run, and the report that they make.

use std::collections::BTreeMap;
use std::time::Duration;

use mpolsr_node::status::Status;

use super::Simulation;
use crate::flow::{Flow, Tally};
use crate::histogram::Histogram;
use crate::medium::{Class, Loss};
use crate::{FlowReport, Load, Report};

#[derive(Default)]
pub(super) struct Ledger {
    load: [Load; Class::Arp as usize + 1],
    pub delays: Histogram,
    pub recoveries: Vec<Duration>,
    /// Signed, because what the routers counted in the warm-up is entered as a debt.
    drops: BTreeMap<String, i64>,
    counters: BTreeMap<String, i64>,
    /// The MAC's reports of frames that were not acknowledged, and that were.
    statuses: [i64; 2],
}

impl Ledger {
    pub fn load(&mut self, class: Class) -> &mut Load {
        &mut self.load[class as usize]
    }

    pub fn lose(&mut self, class: Class, loss: Loss) {
        self.load(class).lost += 1;
        if class == Class::Data {
            *self.drops.entry(loss.name().into()).or_default() += 1;
        }
    }

    pub fn count_status(&mut self, acknowledged: bool) {
        self.statuses[usize::from(acknowledged)] += 1;
    }

    pub fn add_router(&mut self, status: &Status, sign: i64) {
        for (ours, its) in [
            (&mut self.drops, &status.drops),
            (&mut self.counters, &status.counters),
        ] {
            for (name, &count) in its.iter().filter(|(_, count)| **count > 0) {
                *ours.entry(name.clone()).or_default() += sign * count as i64;
            }
        }
    }

    /// The sum of one figure over everything that is not data.
    fn control(&self, figure: fn(&Load) -> u64) -> f64 {
        let kinds = Class::ALL
            .iter()
            .zip(&self.load)
            .filter(|(class, _)| **class != Class::Data);
        kinds.map(|(_, load)| figure(load)).sum::<u64>() as f64
    }
}

fn ratio(part: f64, whole: f64) -> Option<f64> {
    (whole > 0.0).then(|| part / whole)
}

fn millis(span: Duration) -> f64 {
    span.as_secs_f64() * 1e3
}

fn occurred(counts: &BTreeMap<String, i64>) -> BTreeMap<String, u64> {
    counts
        .iter()
        .filter(|(_, count)| **count > 0)
        .map(|(name, &count)| (name.clone(), count as u64))
        .collect()
}

type Figures<const N: usize> = [(&'static str, Option<f64>); N];

impl Simulation<'_> {
    pub(super) fn open_ledger(&mut self) {
        self.ledger = Ledger::default();
        self.enter_routers(-1);
    }

    fn enter_routers(&mut self, sign: i64) {
        for router in self
            .hosts
            .iter_mut()
            .filter_map(|host| host.router.as_mut())
        {
            self.ledger.add_router(&router.status(self.now), sign);
        }
    }

    pub(super) fn report(mut self, converged: Option<Duration>) -> Report {
        self.enter_routers(1);
        self.close_repairs();
        let statuses = ["mac_status_lost", "mac_status_acknowledged"].map(String::from);
        self.ledger
            .counters
            .extend(statuses.into_iter().zip(self.ledger.statuses));
        let recoveries = &self.ledger.recoveries;
        let routing = [
            (
                "recovery_latency_s",
                ratio(
                    recoveries.iter().sum::<Duration>().as_secs_f64(),
                    recoveries.len() as f64,
                ),
            ),
            ("converged_s", converged.map(|span| span.as_secs_f64())),
            ("routable_ratio", self.routable_ratio()),
        ];
        Report {
            scenario: self.scenario.name.clone(),
            seed: self.scenario.seed,
            nodes: self.hosts.len(),
            metrics: self
                .delivery()
                .into_iter()
                .chain(self.timing())
                .chain(self.cost())
                .chain(routing)
                .collect(),
            drops: occurred(&self.ledger.drops),
            load: Class::ALL
                .map(Class::name)
                .into_iter()
                .zip(self.ledger.load)
                .collect(),
            counters: occurred(&self.ledger.counters),
            flows: self.flow_reports(),
            notes: self.notes,
        }
    }

    fn total(&self, figure: fn(&Tally) -> u64) -> f64 {
        self.flows
            .iter()
            .map(|flow| figure(&flow.tally))
            .sum::<u64>() as f64
    }

    fn delivery(&self) -> Figures<9> {
        let (sent, delivered) = (
            self.total(|flow| flow.sent),
            self.total(|flow| flow.delivered),
        );
        let had_path = self.total(|flow| flow.had_path);
        [
            ("sent", Some(sent)),
            ("delivered", Some(delivered)),
            ("delivery_ratio", ratio(delivered, sent)),
            ("path_ratio", ratio(had_path, sent)),
            (
                "deliverable_ratio",
                ratio(self.total(|flow| flow.delivered_with_path), had_path),
            ),
            ("loss_percent", ratio(100.0 * (sent - delivered), sent)),
            ("duplicated", Some(self.total(|flow| flow.duplicated))),
            ("reordered", Some(self.total(|flow| flow.reordered))),
            (
                "ttl_drops",
                Some(
                    self.ledger
                        .drops
                        .get(Loss::TtlExpired.name())
                        .map_or(0.0, |&count| count as f64),
                ),
            ),
        ]
    }

    fn timing(&self) -> Figures<7> {
        let sum = |figure: fn(&Tally) -> Duration| {
            self.flows
                .iter()
                .map(|flow| millis(figure(&flow.tally)))
                .sum()
        };
        [
            (
                "delay_ms",
                ratio(sum(|flow| flow.delay), self.total(|flow| flow.delivered)),
            ),
            (
                "delay_median_ms",
                self.ledger.delays.quantile(0.5).map(millis),
            ),
            (
                "delay_p95_ms",
                self.ledger.delays.quantile(0.95).map(millis),
            ),
            (
                "jitter_ms",
                ratio(
                    sum(|flow| flow.variation),
                    self.total(|flow| flow.delivered.saturating_sub(1)),
                ),
            ),
            (
                "longest_gap_ms",
                self.flows
                    .iter()
                    .map(Flow::longest_gap)
                    .chain(
                        self.streams
                            .iter()
                            .map(|stream| stream.longest_gap(self.now)),
                    )
                    .max()
                    .map(millis),
            ),
            (
                "throughput_kbps",
                ratio(
                    self.flows.iter().map(Flow::throughput).sum::<f64>() / 1e3,
                    self.flows.len() as f64,
                ),
            ),
            (
                "goodput_bps",
                ratio(
                    self.streams
                        .iter()
                        .map(|stream| stream.figures(self.now).goodput_bps)
                        .sum(),
                    self.streams.len() as f64,
                ),
            ),
        ]
    }

    fn cost(&self) -> Figures<6> {
        let ledger = &self.ledger;
        let segments: u64 = self
            .streams
            .iter()
            .map(|stream| stream.segments_received)
            .sum();
        let delivered = self.total(|flow| flow.delivered) + segments as f64;
        let node_seconds = self.hosts.len() as f64 * (self.now - self.space.origin).as_secs_f64();
        let share = |control: f64| ratio(control, control + delivered);
        let airtime = self
            .scenario
            .radio
            .map(|_| ledger.load.iter().map(|load| load.airtime_s).sum::<f64>());
        [
            (
                "transmissions_per_packet",
                ratio(ledger.load[Class::Data as usize].packets as f64, delivered),
            ),
            ("routing_load", share(ledger.control(|load| load.packets))),
            (
                "routing_load_received",
                share(ledger.control(|load| load.received)),
            ),
            (
                "control_bytes_per_node_s",
                ratio(ledger.control(|load| load.bytes), node_seconds),
            ),
            (
                "control_received_mb",
                Some(ledger.control(|load| load.received_bytes) / 1e6),
            ),
            (
                "airtime_percent",
                airtime.and_then(|seconds| ratio(100.0 * seconds, node_seconds)),
            ),
        ]
    }

    fn flow_reports(&self) -> Vec<FlowReport> {
        let blank = |number: usize| FlowReport {
            name: self.scenario.flows[number].name.clone(),
            kind: self.scenario.flows[number].traffic.kind(),
            ..FlowReport::default()
        };
        let datagrams = self.flows.iter().map(|flow| {
            let Tally {
                sent,
                had_path,
                delivered,
                delay,
                ..
            } = flow.tally;
            let report = FlowReport {
                sent,
                had_path,
                delivered,
                delay_ms: ratio(millis(delay), delivered as f64),
                longest_gap_ms: millis(flow.longest_gap()),
                ..blank(flow.number)
            };
            (flow.number, report)
        });
        let streams = self.streams.iter().map(|stream| {
            let report = FlowReport {
                sent: stream.segments_sent,
                delivered: stream.segments_received,
                longest_gap_ms: millis(stream.longest_gap(self.now)),
                tcp: Some(stream.figures(self.now)),
                ..blank(stream.flow)
            };
            (stream.flow, report)
        });
        datagrams
            .chain(streams)
            .collect::<BTreeMap<_, _>>()
            .into_values()
            .collect()
    }
}
