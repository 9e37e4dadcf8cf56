//! From a scenario and its axes to numbered runs, and running them.

use std::fmt::{self, Write};
use std::num::NonZero;
use std::str::FromStr;

use mpolsr_scenario::{Axis, Overrides, Source};

use super::results::{AxisLabels, Record, Study};
use crate::{Error, METRICS, Metric, Simulation, pool};

const MAX_POINTS: usize = 10_000;
pub(super) const MAX_RUNS: usize = 1_000_000;
const USUAL_METRICS: [&str; 3] = ["delivery_ratio", "delay_ms", "routing_load"];

/// What the command line adds to a scenario's own `[sweep]`.
#[derive(Clone, Debug, Default)]
pub struct Options {
    /// Replaces the number of seeds.
    pub seeds: Option<u64>,
    /// Whether to apply `[sweep.brief]`.
    pub brief: bool,
    /// More axes. One with the name of the scenario's replaces that.
    pub axes: Vec<Axis>,
    /// Replace the metrics that get tables and plots.
    pub metrics: Vec<String>,
    /// Applied to every run; the seed is the first of the seeds.
    pub overrides: Overrides,
}

/// Every `count`th run, starting with number `index`. Written `I/N`, with I from 1 to N.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shard {
    index: usize,
    count: usize,
}

impl Shard {
    /// All runs.
    pub const WHOLE: Self = Self { index: 0, count: 1 };
}

impl FromStr for Shard {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let numbers = text
            .split_once('/')
            .and_then(|(i, n)| i.parse::<usize>().ok().zip(n.parse().ok()));
        match numbers {
            Some((number, count)) if (1..=count).contains(&number) => Ok(Self {
                index: number - 1,
                count,
            }),
            _ => Err("write I/N, such as 2/8, with I from 1 to N"),
        }
    }
}

/// A sweep that has been checked and can run.
pub struct Plan {
    study: Study,
    /// One scenario for each combination of steps; the last axis changes fastest.
    points: Vec<Source>,
    overrides: Overrides,
}

impl Plan {
    /// Checks every combination, so that a mistake shows now and not hours later.
    pub fn new(source: &Source, options: &Options) -> Result<Self, Error> {
        let mut source = source.clone();
        let mut scenario = source.parse(&options.overrides)?;
        if let Some(sweep) = scenario.sweep.as_ref().filter(|_| options.brief) {
            source = source.with(&sweep.brief)?;
            scenario = source.parse(&options.overrides)?;
        }
        let sweep = scenario.sweep.unwrap_or_default();
        let axes = joined(sweep.axes, &options.axes);
        let points = combine(&source, &axes)?;
        let seeds = options.seeds.or(sweep.seeds).unwrap_or(1);
        if !(1..=(MAX_RUNS / points.len()) as u64).contains(&seeds) {
            return Err(Error::Sweep(format!(
                "a sweep has from 1 to {MAX_RUNS} runs; change the number of seeds"
            )));
        }
        let study = Study {
            name: scenario.name,
            description: scenario.description,
            duration_s: scenario.duration.map(|span| span.as_secs_f64()),
            first_seed: scenario.seed,
            seeds: seeds as usize,
            metrics: chosen_metrics(&options.metrics, &sweep.metrics)?,
            axes: axes.into_iter().map(AxisLabels::from).collect(),
            fingerprint: String::new(),
        };
        let mut plan = Self {
            study,
            points,
            overrides: options.overrides.clone(),
        };
        plan.study.fingerprint = plan.check()?;
        Ok(plan)
    }

    /// Gives a digest of all that the runs depend on, the contents of files included.
    fn check(&self) -> Result<String, Error> {
        let mut digest = Digest::default();
        let _ = digest.write_str(env!("CARGO_PKG_VERSION"));
        for (point, source) in self.points.iter().enumerate() {
            let checked =
                source
                    .parse(&self.overrides)
                    .map_err(Error::from)
                    .and_then(|mut scenario| {
                        scenario.sweep = None;
                        let _ = write!(digest, "{scenario:?}");
                        Simulation::new(&scenario).map(drop)
                    });
            checked.map_err(|error| self.at(point, &error))?;
        }
        Ok(format!("{:016x}", digest.0))
    }

    fn at(&self, point: usize, error: &Error) -> Error {
        let steps = self.study.axes.iter().zip(self.study.steps(point));
        let place: String = steps
            .map(|(axis, step)| format!(" [{} = {}]", axis.name, axis.labels[step]))
            .collect();
        Error::Sweep(format!("{error}{place}"))
    }

    /// What the runs are.
    pub fn study(&self) -> &Study {
        &self.study
    }

    /// The numbers of a shard's runs.
    pub fn runs(
        &self,
        shard: Shard,
    ) -> impl ExactSizeIterator<Item = usize> + Clone + Send + Sync + use<> {
        (shard.index..self.study.runs()).step_by(shard.count)
    }

    /// Runs a shard on `jobs` threads, and hands each record to `finished` as it comes.
    /// The first error ends it once the runs under way are over.
    pub fn run<E: From<Error>>(
        &self,
        shard: Shard,
        jobs: NonZero<usize>,
        mut finished: impl FnMut(Record) -> Result<(), E>,
    ) -> Result<(), E> {
        pool::run_all(
            self.runs(shard),
            jobs,
            |run| self.run_one(run),
            |record| finished(record?),
        )
    }

    fn run_one(&self, run: usize) -> Result<Record, Error> {
        let point = run / self.study.seeds;
        let overrides = Overrides {
            seed: Some(self.study.seed(run)),
            ..self.overrides.clone()
        };
        let scenario = self.points[point]
            .parse(&overrides)
            .map_err(|error| self.at(point, &error.into()))?;
        Ok(Record::new(
            &self.study,
            run,
            Simulation::new(&scenario)?.run()?,
        ))
    }
}

/// The command line's axes come before the last of the file's, which goes on giving the lines.
fn joined(mut axes: Vec<Axis>, more: &[Axis]) -> Vec<Axis> {
    let lines = usize::from(axes.len() > 1);
    for axis in more {
        match axes.iter_mut().find(|own| own.name == axis.name) {
            Some(own) => own.steps.clone_from(&axis.steps),
            None => axes.insert(axes.len() - lines, axis.clone()),
        }
    }
    axes
}

fn combine(source: &Source, axes: &[Axis]) -> Result<Vec<Source>, Error> {
    let mut points = vec![source.clone()];
    for axis in axes {
        if points.len() * axis.steps.len() > MAX_POINTS {
            return Err(Error::Sweep(format!(
                "a sweep has at most {MAX_POINTS} combinations; use fewer steps"
            )));
        }
        let varied = points
            .iter()
            .flat_map(|point| axis.steps.iter().map(|(_, step)| point.with(step)));
        points = varied.collect::<Result<_, _>>()?;
    }
    Ok(points)
}

fn chosen_metrics(asked: &[String], written: &[String]) -> Result<Vec<String>, Error> {
    let usual = USUAL_METRICS.map(String::from);
    let names = [asked, written]
        .into_iter()
        .find(|names| !names.is_empty())
        .unwrap_or(&usual);
    match names.iter().find(|name| Metric::named(name).is_none()) {
        Some(name) => Err(Error::Sweep(mpolsr_text::unknown(
            "metric",
            name,
            METRICS.iter().map(|metric| metric.name),
        ))),
        None => Ok(names.to_vec()),
    }
}

/// FNV-1a, which unlike the standard library's hasher is the same on every machine.
struct Digest(u64);

impl Default for Digest {
    fn default() -> Self {
        Self(0xcbf2_9ce4_8422_2325)
    }
}

impl Write for Digest {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.0 = text.bytes().fold(self.0, |hash, byte| {
            (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)
        });
        Ok(())
    }
}
