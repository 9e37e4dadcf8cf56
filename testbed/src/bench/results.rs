//! The benchmark's results, as they appear in JSON.

use std::collections::{BTreeMap, BTreeSet};
use std::process::Command;
use std::{fs, thread};

use serde::Serialize;

use super::case::{Case, Comparison, Contender, Figure, Target};
use crate::error::Result;
use crate::lab::Options;

/// One run of the benchmark.
#[derive(Debug, Serialize)]
pub struct Results {
    /// Where it ran.
    pub machine: Machine,
    /// The settings that differed from mpolsr's defaults.
    pub settings: BTreeMap<String, String>,
    /// The Wi-Fi figures are medians over the seeds from 1 to this.
    pub seeds: u64,
    /// How long it took.
    pub seconds: f64,
    /// The cases.
    pub cases: Vec<CaseResult>,
}

/// What the figures depend on.
#[derive(Debug, Serialize)]
pub struct Machine {
    /// The processor's model.
    pub processor: String,
    /// The cores that we may use.
    pub cores: usize,
    /// The load average before the run. Above about 0.5, other work has disturbed the figures.
    pub load: f64,
    /// The kernel's release.
    pub kernel: String,
    /// TCP's congestion control.
    pub congestion_control: String,
    /// Whether mpolsr was a release build.
    pub release_build: bool,
    /// The other programs' versions, in their own words.
    pub peers: Vec<String>,
}

impl Machine {
    pub(super) fn describe(contenders: BTreeSet<Contender>, options: &Options, load: f64) -> Self {
        let read = |path| {
            fs::read_to_string(path)
                .unwrap_or_default()
                .trim()
                .to_owned()
        };
        let processors = read("/proc/cpuinfo");
        let model = processors
            .lines()
            .find_map(|line| line.strip_prefix("model name")?.split_once(": "));
        let mut peers: Vec<_> = contenders
            .iter()
            .filter_map(|contender| version(*contender, options))
            .collect();
        peers.dedup();
        Self {
            processor: model
                .map_or(std::env::consts::ARCH, |(_, model)| model)
                .into(),
            cores: thread::available_parallelism().map_or(1, usize::from),
            load,
            kernel: read("/proc/sys/kernel/osrelease"),
            congestion_control: read("/proc/sys/net/ipv4/tcp_congestion_control"),
            release_build: !cfg!(debug_assertions),
            peers,
        }
    }
}

pub(super) fn load_average() -> f64 {
    let text = fs::read_to_string("/proc/loadavg").unwrap_or_default();
    text.split(' ')
        .next()
        .and_then(|load| load.parse().ok())
        .unwrap_or(f64::NAN)
}

fn version(contender: Contender, options: &Options) -> Option<String> {
    let flag = match contender {
        Contender::Olsrd => "-v",
        Contender::Tinc => "--version",
        _ => "-V",
    };
    let output = Command::new(contender.program(options).ok()??)
        .arg(flag)
        .output()
        .ok()?;
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    let line = text
        .lines()
        .map(|line| line.trim_matches([' ', '*']))
        .find(|line| !line.is_empty())?;
    // olsrd appends its commit and a hash of its sources.
    Some(line.split("-git_").next()?.into())
}

/// One case's figures.
#[derive(Debug, Serialize)]
pub struct CaseResult {
    /// `group/case`.
    pub name: &'static str,
    /// The set-up, in one line.
    pub title: &'static str,
    /// Its figures.
    pub figures: Vec<Row>,
    /// The contenders that did not finish, and why.
    pub failures: BTreeMap<Contender, String>,
}

/// One figure for every contender.
#[derive(Debug, Serialize)]
pub struct Row {
    /// What it is, with its unit in brackets.
    pub label: &'static str,
    /// How many decimals are worth printing.
    #[serde(skip)]
    pub decimals: usize,
    /// Its values.
    pub values: BTreeMap<Contender, f64>,
    /// Those of each seed, where there are several.
    pub seeds: BTreeMap<Contender, Vec<f64>>,
    /// mpolsr's value less the contender's, seed by seed: an interval of at least 95% for the median
    /// of those differences. It takes six seeds.
    pub leads: BTreeMap<Contender, [f64; 2]>,
    /// What mpolsr aims for.
    pub target: Option<Target>,
    /// Those who should have met the target and did not.
    pub missed_by: Vec<Contender>,
}

/// Each contender's figures, for each seed.
type Outcomes<'a> = [(Contender, &'a [Result<Vec<f64>>])];

/// Of an even number, the mean of the middle two: the lower would flatter a loss or a delay.
fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    let at = |rank: usize| values.get(rank).copied().unwrap_or(f64::NAN);
    at(values.len().saturating_sub(1) / 2).midpoint(at(values.len() / 2))
}

/// The sign test's interval, which assumes no distribution: a stall of ns-3 is no normal error.
fn median_interval(mut values: Vec<f64>) -> Option<[f64; 2]> {
    values.sort_by(f64::total_cmp);
    let count = values.len();
    // The chance that at most so many lie below the median, for 0, 1 and so on.
    let tails = (0..count).scan((0.5f64.powi(count as i32), 0.0), |(term, sum), below| {
        *sum += *term;
        *term *= (count - below) as f64 / (below + 1) as f64;
        Some(*sum)
    });
    let outside = tails
        .take_while(|&tail| tail <= 0.025)
        .count()
        .checked_sub(1)?;
    Some([values[outside], values[count - 1 - outside]])
        .filter(|ends| ends[0].is_finite() && ends[1].is_finite())
}

impl CaseResult {
    pub(super) fn new(case: &Case, outcomes: &Outcomes) -> Self {
        let rows = case
            .figures
            .iter()
            .enumerate()
            .map(|(index, figure)| Row::new(index, figure, outcomes));
        let failures = outcomes.iter().filter_map(|(who, seeds)| {
            Some((
                *who,
                seeds.iter().find_map(|it| it.as_ref().err())?.to_string(),
            ))
        });
        Self {
            name: case.name,
            title: case.title,
            figures: rows.filter(|row| !row.values.is_empty()).collect(),
            failures: failures.collect(),
        }
    }
}

impl Row {
    fn new(index: usize, figure: &Figure, outcomes: &Outcomes) -> Self {
        // One seed that failed leaves the contender without a figure.
        let by_seed = |who: Contender, index: usize| -> Option<Vec<f64>> {
            let (_, seeds) = outcomes.iter().find(|(contender, _)| *contender == who)?;
            let value = |seed: &Result<Vec<f64>>| seed.as_ref().ok()?.get(index).copied();
            seeds.iter().map(value).collect()
        };
        let measured = |who, index| by_seed(who, index).map(median);
        let seeds = outcomes
            .iter()
            .filter_map(|&(who, _)| Some((who, by_seed(who, index)?)));
        let seeds: BTreeMap<_, _> = seeds.filter(|(_, values)| values.len() > 1).collect();
        let peers = seeds.iter().filter(|(who, _)| !who.is_ours());
        let leads = peers.filter_map(|(&who, theirs)| {
            let ours = seeds.get(&Contender::Mpolsr)?.iter().zip(theirs);
            Some((
                who,
                median_interval(ours.map(|(own, other)| own - other).collect())?,
            ))
        });
        let value = |who| match figure.comparison {
            None => measured(who, index),
            Some(Comparison { baselines, .. })
                if baselines.contains(&who)
                    || !(who.is_ours() || baselines.contains(&Contender::Kernel)) =>
            {
                None
            }
            Some(Comparison {
                figure,
                baselines,
                combine,
            }) => {
                let theirs = baselines
                    .into_iter()
                    .filter_map(|baseline| measured(baseline, figure));
                Some(combine(measured(who, figure)?, theirs.reduce(f64::max)?))
            }
        };
        let values = outcomes
            .iter()
            .filter_map(|&(who, _)| Some((who, value(who).filter(|value| value.is_finite())?)));
        let values: BTreeMap<_, _> = values.collect();
        let misses = |who: &Contender| {
            figure
                .target
                .zip(values.get(who))
                .is_some_and(|(target, value)| !target.is_met(*value))
        };
        let missed_by = figure.binds.iter().copied().filter(misses).collect();
        Self {
            label: figure.label,
            decimals: figure.decimals,
            values,
            leads: leads.collect(),
            seeds,
            target: figure.target,
            missed_by,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::case::figure;
    use super::*;
    use crate::Error;
    use Contender::{Babeld, Kernel, Keyed, Mpolsr, Tinc};

    #[test]
    fn the_median_of_an_even_number_lies_between_the_middle_two() {
        assert_eq!(median(vec![4.0, 0.0, 1.0, 0.0]), 0.5);
        assert_eq!(median(vec![4.0, 0.0, 1.0]), 1.0);
    }

    #[test]
    fn the_interval_of_a_median_is_that_of_the_sign_tests_tables() {
        let of = |count: u8| median_interval((1..=count).rev().map(f64::from).collect());
        assert_eq!(of(5), None);
        assert_eq!(
            [6, 9, 20].map(of),
            [[1.0, 6.0], [2.0, 8.0], [6.0, 15.0]].map(Some)
        );
    }

    #[test]
    fn a_ratio_needs_its_baseline_and_a_target_binds_only_us() {
        let outcomes = [
            Ok(vec![5.0]),
            Ok(vec![3.0]),
            Ok(vec![1.0]),
            Ok(vec![10.0]),
            Err(Error::Interrupted),
        ];
        let outcomes: Vec<_> = [Mpolsr, Keyed, Babeld, Kernel, Tinc]
            .into_iter()
            .zip(outcomes.chunks(1))
            .collect();

        let row = Row::new(
            1,
            &figure("of the kernel", 1).ratio(0, Kernel).at_least(0.4),
            &outcomes,
        );
        assert_eq!(
            row.values,
            [(Mpolsr, 0.5), (Keyed, 0.3), (Babeld, 0.1)].into()
        );
        assert_eq!(row.missed_by, [Keyed]);
        let best =
            |peers| Row::new(1, &figure("", 1).ratio_to_best(0, peers), &outcomes).values[&Mpolsr];
        assert_eq!((best([Babeld, Kernel]), best([Tinc, Babeld])), (0.5, 5.0));
        assert!(
            Row::new(1, &figure("of tinc", 1).ratio(0, Tinc), &outcomes)
                .values
                .is_empty()
        );
    }
}
