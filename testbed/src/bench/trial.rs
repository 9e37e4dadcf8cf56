//! One contender in one case, and the measurements that cases share.

use std::process::Command;
use std::time::{Duration, Instant};

use mpolsr_scenario::{NodeId, Overrides, Router, Scenario, Source};

use super::case::Contender;
use crate::error::{Context, Error, Result};
use crate::flows::{CbrFigures, Figures};
use crate::lab::{Lab, Options};
use crate::process::{Process, find_tool};
use crate::sandbox::Sandbox;
use crate::wait::{join, sleep};

/// How long any contender gets to converge.
pub(super) const TIMEOUT: Duration = Duration::from_secs(150);
/// Between convergence and the first packet, for every contender.
const SETTLE: Duration = Duration::from_secs(1);

/// What all trials of a run have in common.
pub(super) struct Shared<'a> {
    options: &'a Options,
    settings: &'a [(String, String)],
    key_file: String,
    /// Holds the key file.
    _sandbox: Sandbox,
}

impl<'a> Shared<'a> {
    /// Fails at once on what would fail every trial.
    pub fn new(options: &'a Options, settings: &'a [(String, String)]) -> Result<Self> {
        let overrides = Overrides {
            settings: settings.into(),
            ..Overrides::default()
        };
        Source::inline("--set", "nodes = 1").parse(&overrides)?;
        for tool in ["ip", "tc", "iptables-restore", "iperf3", "ping"] {
            find_tool(tool)?;
        }
        let sandbox = Sandbox::new(None)?;
        let key_file = sandbox.file("key").display().to_string();
        let made = Command::new(&options.mpolsr)
            .args(["keygen", &key_file])
            .output()
            .to("make a key")?;
        if !made.status.success() {
            return Err(Error::Failed(
                String::from_utf8_lossy(&made.stderr).trim().into(),
            ));
        }
        Ok(Self {
            options,
            settings,
            key_file,
            _sandbox: sandbox,
        })
    }
}

pub(super) struct Trial<'a> {
    pub case: &'static str,
    pub contender: Contender,
    /// Only for a case that runs once for each seed.
    seed: Option<u64>,
    shared: &'a Shared<'a>,
}

impl<'a> Trial<'a> {
    pub fn new(
        case: &'static str,
        contender: Contender,
        seed: Option<u64>,
        shared: &'a Shared,
    ) -> Self {
        Self {
            case,
            contender,
            seed,
            shared,
        }
    }

    /// The scenario with the contender on every node that names no router of its own.
    pub fn scenario(&self, text: &str) -> Result<Scenario> {
        let mut settings = self.shared.settings.to_vec();
        let router = match self.contender {
            Contender::Mpolsr | Contender::Keyed => Router::Mpolsr,
            Contender::Olsrd => Router::Olsrd,
            Contender::Babeld | Contender::BabeldFast => Router::Babeld,
            Contender::Tinc | Contender::Kernel => Router::None,
        };
        if self.contender == Contender::Keyed {
            settings.push(("key-file".into(), self.shared.key_file.clone()));
        }
        let overrides = Overrides {
            router: Some(router),
            seed: self.seed,
            settings,
            ..Overrides::default()
        };
        let mut scenario = Source::inline(self.case, text).parse(&overrides)?;
        if self.contender == Contender::BabeldFast {
            for node in &mut scenario.nodes {
                node.config.push("default hello-interval 0.1".into());
            }
        }
        Ok(scenario)
    }

    pub fn options(&self) -> Options {
        let mut options = self.shared.options.clone();
        let seed = self.seed.map(|seed| format!("-{seed}")).unwrap_or_default();
        options.logs = options.logs.map(|logs| {
            logs.join(self.case)
                .join(format!("{}{seed}", self.contender))
        });
        options
    }

    /// The network, with no router started.
    pub fn build(&self, text: &str) -> Result<Lab> {
        Lab::build(self.scenario(text)?, &self.options())
    }

    /// The network, converged. Static routes are the case's own to add.
    pub fn mesh(&self, text: &str) -> Result<Lab> {
        let lab = self.build(text)?;
        lab.start()?;
        lab.converge(TIMEOUT)?;
        sleep(SETTLE)?;
        Ok(lab)
    }
}

/// Sends the scenario's flow number `index`, while `meanwhile` gets the time at which it began.
pub(super) fn during<T>(
    lab: &Lab,
    index: usize,
    meanwhile: impl FnOnce(Instant) -> Result<T>,
) -> Result<(Figures, T)> {
    let start = Instant::now();
    let (figures, other) = std::thread::scope(|scope| {
        let flow = scope.spawn(|| lab.measure(&lab.scenario().flows[index], Some(start + TIMEOUT)));
        let other = meanwhile(start);
        (join(flow), other)
    });
    lab.check_routers()?;
    Ok((figures?, other?))
}

/// Sends the scenario's flow number `index`.
pub(super) fn send(lab: &Lab, index: usize) -> Result<Figures> {
    during(lab, index, |_| Ok(())).map(|(figures, ())| figures)
}

pub(super) fn cbr(figures: Option<Figures>) -> Result<CbrFigures> {
    match figures {
        Some(Figures::Cbr(figures)) => Ok(figures),
        _ => Err(Error::Failed("the UDP flow gave no figures".into())),
    }
}

/// The mean goodput in Mbit/s from second `from` on.
pub(super) fn goodput(figures: &Figures, from: usize) -> Result<f64> {
    match figures {
        Figures::Iperf3 {
            each_second_bps, ..
        } if each_second_bps.len() > from => Ok(mean(&each_second_bps[from..]) / 1e6),
        _ => Err(Error::Failed("iperf3 ended early".into())),
    }
}

/// Round trips in milliseconds of `count` pings, `interval` seconds apart.
pub(super) fn ping(
    lab: &Lab,
    from: NodeId,
    to: NodeId,
    count: usize,
    interval: f64,
) -> Result<Vec<f64>> {
    let mut command = Command::new(find_tool("ping")?);
    command
        .args([
            "-n",
            "-W2",
            "-c",
            &count.to_string(),
            "-i",
            &interval.to_string(),
        ])
        .env("LC_ALL", "C");
    let mut ping = lab
        .host(from)
        .spawn(command.arg(lab.address(to).to_string()))?;
    ping.wait(TIMEOUT)?;
    let time = |line: &str| line.split_once("time=")?.1.split(' ').next()?.parse().ok();
    let mut times: Vec<f64> = ping.log().lines().filter_map(time).collect();
    if times.is_empty() {
        return Err(Error::Failed(format!(
            "no ping was answered: {}",
            ping.last_words()
        )));
    }
    // A ping that is lost was slower than any other.
    times.resize(count.max(times.len()), 2000.0);
    Ok(times)
}

/// One reading of every node's router.
pub(super) fn of_routers<T>(lab: &Lab, read: impl Fn(&Process) -> Result<T>) -> Result<Vec<T>> {
    (0..lab.scenario().nodes.len())
        .filter_map(|node| lab.router(node, |router| read(router)))
        .collect()
}

/// The largest resident memory of a router, in MB.
pub(super) fn largest_memory(lab: &Lab) -> Result<f64> {
    Ok(of_routers(lab, Process::memory)?
        .into_iter()
        .max()
        .map_or(f64::NAN, |bytes| bytes as f64 / 1e6))
}

pub(super) fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// The value below which `share` of them lie.
pub(super) fn quantile(mut values: Vec<f64>, share: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    let rank = (values.len() as f64 * share).ceil() as usize;
    values
        .get(rank.saturating_sub(1))
        .copied()
        .unwrap_or(f64::NAN)
}

pub(super) fn seconds(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}
