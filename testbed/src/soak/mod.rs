//! The soak: a grid that carries files while faults of every kind strike it at random.

mod faults;
mod garbage;

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use mpolsr_scenario::{Event, Flow, NodeId, Overrides, Source, Traffic};
use serde::Serialize;

use crate::Progress;
use crate::error::Result;
use crate::flows::{Figures, check_tools};
use crate::lab::{Lab, Options};
use crate::wait::{join, lock, sleep, sleep_until};

const SIDE: usize = 5;
const NODES: usize = SIDE * SIDE;
/// Sends malformed frames from a real neighbour's address, so that they are read in depth.
const INSIDER: NodeId = NODES;
/// Sends them too, and runs no router.
const STRANGER: NodeId = NODES + 1;
const NETWORK: &str = "
    nodes = 27
    rate = '20mbit'
    link = [{ grid = [5, 5] }, { between = [25, 12] }, { chain = [6, 26, 8] }, { chain = [16, 26, 18] }]
    node.26.router = 'none'";

const TRAFFIC: [Traffic; 4] = [
    Traffic::Tcp { size: 8_000_000 },
    Traffic::Uftp {
        size: 2_000_000,
        rate: 2_000_000,
    },
    Traffic::Cbr {
        size: 512,
        interval: Duration::from_millis(10),
        packets: 1000,
        dscp: 0,
    },
    Traffic::Cbr {
        size: 3000,
        interval: Duration::from_millis(50),
        packets: 200,
        dscp: 0,
    },
];
/// How long after the faults end a transfer may take to finish.
const GRACE: Duration = Duration::from_secs(30);
const RECOVERY: Duration = Duration::from_secs(3);
/// Memory is flat if no router grew by more between the run's second quarter and its last.
const GROWTH_BYTES: i64 = 2_000_000;

/// How to soak.
#[derive(Clone, Debug)]
pub struct Plan {
    /// How long the faults go on.
    pub duration: Duration,
    /// The seed of the faults, the flows' ends and the malformed frames.
    pub seed: u64,
    /// Changes to mpolsr's default settings.
    pub settings: Vec<(String, String)>,
}

/// What a soak found. A crash ends it with an error instead.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Findings {
    /// Cuts, spells of loss, partitions, kills and freezes.
    pub faults: usize,
    /// Malformed frames sent.
    pub malformed_frames: u64,
    /// Files that TCP delivered intact.
    pub tcp_intact: u64,
    /// Files that UFTP delivered intact.
    pub uftp_intact: u64,
    /// Transfers that gave up, as one may during a partition.
    pub unfinished: u64,
    /// Numbered UDP packets sent.
    pub udp_sent: u64,
    /// Those lost, as some must be when an end is dead or cut off.
    pub udp_lost: u64,
    /// Those delivered again.
    pub udp_duplicated: u64,
    /// Flows in which something arrived changed.
    pub corrupt: u64,
    /// The most resident memory of a router that was never killed.
    pub memory_peak_bytes: u64,
    /// The most that such a router grew from the run's second quarter to its last.
    pub memory_growth_bytes: i64,
    /// How long after the last fault every node reached every other.
    pub recovery_s: Option<f64>,
    /// What was wrong; empty if the soak passed.
    pub failures: Vec<String>,
}

/// Runs the soak.
pub fn run(plan: &Plan, options: &Options, progress: Progress) -> Result<Findings> {
    let overrides = Overrides {
        seed: Some(plan.seed),
        settings: plan.settings.clone(),
        ..Overrides::default()
    };
    check_tools(&TRAFFIC)?;
    let lab = Lab::up(
        Source::inline("soak", NETWORK).parse(&overrides)?,
        options,
        progress,
    )?;
    let (faults, events) = faults::schedule(plan.seed, plan.duration);
    let findings = Mutex::new(Findings {
        faults,
        ..Findings::default()
    });
    let soak = Soak {
        lab: &lab,
        plan,
        progress,
        zero: Instant::now(),
        over: AtomicBool::new(false),
        findings,
    };
    thread::scope(|scope| {
        let soak = &soak;
        let flows = (0..TRAFFIC.len()).map(|kind| scope.spawn(move || soak.keep_sending(kind)));
        let noise = [INSIDER, STRANGER].map(|node| scope.spawn(move || soak.keep_babbling(node)));
        let workers: Vec<_> = flows
            .chain(noise)
            .chain([scope.spawn(|| soak.watch_memory())])
            .collect();
        let struck = soak.strike(&events);
        soak.over.store(true, Ordering::Relaxed);
        let recovered = struck.and_then(|()| soak.await_recovery());
        if recovered.is_err() {
            lab.abandon();
        }
        recovered.and(workers.into_iter().try_for_each(join))
    })?;
    lab.check_routers()?;
    let mut findings = lock(&soak.findings).clone();
    findings.judge();
    Ok(findings)
}

struct Soak<'a> {
    lab: &'a Lab,
    plan: &'a Plan,
    progress: Progress<'a>,
    zero: Instant,
    over: AtomicBool,
    findings: Mutex<Findings>,
}

impl Soak<'_> {
    fn is_on(&self) -> bool {
        !self.over.load(Ordering::Relaxed)
    }

    fn say(&self, text: &str) {
        (self.progress)(&format!(
            "{:6.1} s  {text}",
            self.zero.elapsed().as_secs_f64()
        ));
    }

    fn strike(&self, events: &[Event]) -> Result {
        for event in events {
            sleep_until(self.zero + event.at)?;
            self.lab.check_routers()?;
            self.lab.apply(event.action)?;
            self.say(&self.lab.scenario().describe(&event.action));
        }
        sleep_until(self.zero + self.plan.duration)
    }

    fn await_recovery(&self) -> Result {
        let start = Instant::now();
        let reached = self.lab.await_all_pairs(0..NODES, GRACE);
        self.lab.check_routers()?;
        let mut findings = lock(&self.findings);
        match reached {
            Ok(()) => findings.recovery_s = Some(start.elapsed().as_secs_f64()),
            Err(error) => findings.failures.push(error.to_string()),
        }
        Ok(())
    }

    fn keep_sending(&self, kind: usize) -> Result {
        let mut random = fastrand::Rng::with_seed(self.plan.seed.wrapping_add(1 + kind as u64));
        while self.is_on() {
            let from = random.usize(..NODES);
            let to = (from + random.usize(1..NODES)) % NODES;
            let (traffic, address) = (TRAFFIC[kind].clone(), self.lab.address(to));
            let name = format!("{} {from} > {to}", traffic.kind());
            let flow = Flow {
                name,
                from,
                to,
                address,
                start: Duration::ZERO,
                traffic,
            };
            let outcome = self
                .lab
                .measure(&flow, Some(self.zero + self.plan.duration + GRACE));
            self.say(&format!(
                "{}: {}",
                flow.name,
                lock(&self.findings).count(&flow.traffic, outcome)
            ));
            sleep(Duration::from_millis(100))?;
        }
        Ok(())
    }

    fn keep_babbling(&self, node: NodeId) -> Result {
        let mut babbler = garbage::Babbler::new(self.lab, node, self.plan.seed)?;
        while self.is_on() {
            lock(&self.findings).malformed_frames += u64::from(babbler.send());
            sleep(Duration::from_millis(10))?;
        }
        Ok(())
    }

    /// Compares peaks, since a router's memory rises and falls with the flows that cross it.
    fn watch_memory(&self) -> Result {
        let watched: Vec<_> = (0..NODES)
            .filter(|&node| faults::is_never_killed(node))
            .collect();
        let mut peaks = vec![[0; 4]; watched.len()];
        while self.is_on() {
            let quarter = (self.zero.elapsed().div_duration_f64(self.plan.duration) * 4.0) as usize;
            for (&node, peaks) in watched.iter().zip(&mut peaks) {
                let memory = self
                    .lab
                    .router(node, |router| router.memory().ok())
                    .flatten();
                let peak = &mut peaks[quarter.min(3)];
                *peak = memory.unwrap_or(0).max(*peak);
            }
            sleep(Duration::from_millis(250))?;
        }
        let mut findings = lock(&self.findings);
        findings.memory_peak_bytes = peaks.iter().flatten().copied().max().unwrap_or(0);
        findings.memory_growth_bytes = peaks
            .iter()
            .map(|peaks| peaks[3] as i64 - peaks[1] as i64)
            .max()
            .unwrap_or(0);
        Ok(())
    }
}

impl Findings {
    /// Counts one flow, and says how it went.
    fn count(&mut self, traffic: &Traffic, outcome: Result<Figures>) -> String {
        match outcome {
            Err(error) => {
                self.unfinished += 1;
                format!("gave up: {error}")
            }
            Ok(figures) if figures.is_corrupt() => {
                self.corrupt += 1;
                "CORRUPT".into()
            }
            Ok(Figures::Cbr(cbr)) => {
                self.udp_sent += cbr.sent;
                self.udp_lost += cbr.lost;
                self.udp_duplicated += cbr.duplicated;
                format!("{} lost, {} duplicated", cbr.lost, cbr.duplicated)
            }
            Ok(_) => {
                let by_tcp = matches!(traffic, Traffic::Tcp { .. });
                *if by_tcp {
                    &mut self.tcp_intact
                } else {
                    &mut self.uftp_intact
                } += 1;
                "intact".into()
            }
        }
    }

    fn judge(&mut self) {
        let checks = [
            (self.corrupt > 0, "data arrived changed"),
            (self.udp_duplicated > 0, "packets were delivered twice"),
            (self.tcp_intact == 0, "no TCP transfer finished"),
            (self.uftp_intact == 0, "no UFTP transfer finished"),
            (
                self.memory_growth_bytes > GROWTH_BYTES,
                "a router's memory grew by over 2 MB",
            ),
            (
                self.recovery_s > Some(RECOVERY.as_secs_f64()),
                "some pair took over 3 s to recover",
            ),
        ];
        self.failures.extend(
            checks
                .into_iter()
                .filter(|(failed, _)| *failed)
                .map(|(_, what)| what.into()),
        );
    }
}
