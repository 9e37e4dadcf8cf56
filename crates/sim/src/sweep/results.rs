//! The records of a sweep's runs: as shard files, and summed up for each combination.

use std::collections::BTreeMap;

use mpolsr_scenario::Axis;
use mpolsr_text::{LineError, quoted};
use serde::{Deserialize, Serialize};

use super::plan::MAX_RUNS;
use super::statistics::{Estimate, is_above_zero};
use crate::{Error, Metric, Report};

/// A sweep's shape. It heads every shard file, so that a merge needs no scenario.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Study {
    /// The scenario's name.
    pub name: String,
    /// Its description.
    pub description: String,
    pub(super) duration_s: Option<f64>,
    pub(super) first_seed: u64,
    pub(super) seeds: usize,
    pub(super) metrics: Vec<String>,
    pub(super) axes: Vec<AxisLabels>,
    pub(super) fingerprint: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct AxisLabels {
    pub name: String,
    pub pool: bool,
    pub labels: Vec<String>,
}

/// One run's figures.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Record {
    study: String,
    run: usize,
    pub(super) seed: u64,
    /// The metrics that it defined, and `drop:REASON` for each reason that occurred.
    pub(super) values: BTreeMap<String, f64>,
}

/// A line of a shard file.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Line<S, R> {
    Study(S),
    Record(R),
}

/// The runs of one combination of steps.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Point {
    /// The label of its step on each axis that is not pooled.
    pub at: BTreeMap<String, String>,
    /// An estimate for each metric and reason for drops.
    pub estimates: BTreeMap<String, Estimate>,
}

/// A study and the records gathered so far.
#[derive(Clone, Debug, PartialEq)]
pub struct Results {
    /// What was run.
    pub study: Study,
    pub(super) records: BTreeMap<usize, Record>,
}

pub(super) const DROP_PREFIX: &str = "drop:";

impl From<Axis> for AxisLabels {
    fn from(axis: Axis) -> Self {
        Self {
            name: axis.name,
            pool: axis.pool,
            labels: axis.steps.into_iter().map(|(label, _)| label).collect(),
        }
    }
}

impl Study {
    /// How many runs it has.
    pub fn runs(&self) -> usize {
        self.axes.iter().fold(self.seeds, |runs, axis| {
            runs.saturating_mul(axis.labels.len())
        })
    }

    /// The line that opens it in a shard file.
    pub fn to_line(&self) -> String {
        line(&Line::Study(self))
    }

    pub(super) fn seed(&self, run: usize) -> u64 {
        self.first_seed.wrapping_add((run % self.seeds) as u64)
    }

    /// The step on each axis of the combination with this number.
    pub(super) fn steps(&self, mut point: usize) -> Vec<usize> {
        let mut steps = vec![0; self.axes.len()];
        for (step, axis) in steps.iter_mut().zip(&self.axes).rev() {
            (point, *step) = (point / axis.labels.len(), point % axis.labels.len());
        }
        steps
    }

    pub(super) fn shown_axes(&self) -> impl Iterator<Item = &AxisLabels> {
        self.axes.iter().filter(|axis| !axis.pool)
    }
}

impl Record {
    pub(super) fn new(study: &Study, run: usize, report: Report) -> Self {
        let metrics = report
            .metrics
            .into_iter()
            .filter_map(|(name, value)| Some((name.to_string(), value?)));
        let drops = report
            .drops
            .into_iter()
            .map(|(reason, count)| (format!("{DROP_PREFIX}{reason}"), count as f64));
        Self {
            study: study.name.clone(),
            run,
            seed: report.seed,
            values: metrics.chain(drops).collect(),
        }
    }

    /// Its line in a shard file.
    pub fn to_line(&self) -> String {
        line(&Line::Record(self))
    }
}

fn line(content: &Line<&Study, &Record>) -> String {
    serde_json::to_string(content).expect("plain data with string keys") + "\n"
}

impl Results {
    /// No records yet.
    pub fn new(study: Study) -> Self {
        Self {
            study,
            records: BTreeMap::new(),
        }
    }

    /// Adds a run. One that is given twice, as by a job that was restarted, counts once.
    pub fn add(&mut self, record: Record) -> Result<(), Error> {
        let run = record.run;
        if run >= self.study.runs() {
            return Err(Error::Sweep(format!("the sweep has no run {run}")));
        }
        if self.records.get(&run).is_some_and(|known| *known != record) {
            return Err(Error::Sweep(format!(
                "run {run} has two results; make all shards with one build of mpolsr"
            )));
        }
        self.records.insert(run, record);
        Ok(())
    }

    /// Adds the studies and records of a shard file to `all`.
    pub fn merge(all: &mut Vec<Self>, text: &str) -> Result<(), LineError> {
        let lines = (1..)
            .zip(text.lines())
            .filter(|(_, content)| !content.trim().is_empty());
        for (line, content) in lines {
            Self::merge_line(all, content).map_err(|message| LineError { line, message })?;
        }
        Ok(())
    }

    fn merge_line(all: &mut Vec<Self>, content: &str) -> Result<(), String> {
        const FOREIGN: &str = "this is not a whole line of a shard; run that shard again";
        match serde_json::from_str::<Line<Study, Record>>(content).map_err(|_| FOREIGN)? {
            Line::Study(study) => match all.iter().find(|known| known.study.name == study.name) {
                Some(known) if known.study == study => Ok(()),
                Some(_) => Err(format!(
                    "{} was run with other files, options or another version than in the shards before",
                    quoted(&study.name)
                )),
                None if (1..=MAX_RUNS).contains(&study.runs())
                    && study
                        .metrics
                        .iter()
                        .all(|name| Metric::named(name).is_some()) =>
                {
                    all.push(Self::new(study));
                    Ok(())
                }
                None => Err(FOREIGN.into()),
            },
            Line::Record(record) => {
                let results = all
                    .iter_mut()
                    .find(|known| known.study.name == record.study);
                let results =
                    results.ok_or("the line that opens this shard is missing; run it again")?;
                results.add(record).map_err(|error| error.to_string())
            }
        }
    }

    /// Fails if a run is missing.
    pub fn check_complete(&self) -> Result<(), Error> {
        let runs = self.study.runs();
        match (0..runs).find(|run| !self.records.contains_key(run)) {
            None => Ok(()),
            Some(run) => Err(Error::Sweep(format!(
                "{} lacks {} of its {runs} runs; the first is in shard ({run} mod N) + 1 of N: give every shard's file",
                quoted(&self.study.name),
                runs - self.records.len()
            ))),
        }
    }

    /// The records of each combination of the steps that are shown, in order.
    pub(super) fn groups(&self) -> BTreeMap<Vec<usize>, Vec<&Record>> {
        let mut groups: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for (run, record) in &self.records {
            let steps = self
                .study
                .steps(run / self.study.seeds)
                .into_iter()
                .zip(&self.study.axes);
            let shown = steps.filter(|(_, axis)| !axis.pool).map(|(step, _)| step);
            groups.entry(shown.collect()).or_default().push(record);
        }
        groups
    }

    /// Every combination, with an estimate of everything that was measured.
    pub fn points(&self) -> Vec<Point> {
        let point = |(steps, records): (Vec<usize>, Vec<&Record>)| {
            let labels = self.study.shown_axes().zip(steps);
            let names = records.iter().flat_map(|record| record.values.keys());
            let mut estimates = BTreeMap::new();
            for name in names {
                if !estimates.contains_key(name) {
                    estimates
                        .extend(estimate(&records, name).map(|estimate| (name.clone(), estimate)));
                }
            }
            Point {
                at: labels
                    .map(|(axis, step)| (axis.name.clone(), axis.labels[step].clone()))
                    .collect(),
                estimates,
            }
        };
        self.groups().into_iter().map(point).collect()
    }
}

/// A reason for drops that a run does not name occurred zero times in it.
fn value(record: &Record, name: &str) -> Option<f64> {
    let absent = name.starts_with(DROP_PREFIX).then_some(0.0);
    record.values.get(name).copied().or(absent)
}

pub(super) fn estimate(records: &[&Record], name: &str) -> Option<Estimate> {
    let values: Vec<f64> = records.iter().filter_map(|it| value(it, name)).collect();
    Estimate::of(&values)
}

/// Whether one group's figure is higher than another's, seed by seed. The runs of one seed have the
/// same movement and flows, so their difference varies far less than they do.
pub(super) fn exceeds(group: &[&Record], other: &[&Record], name: &str) -> bool {
    let pairs = group.iter().zip(other).filter(|(a, b)| a.seed == b.seed);
    let differences: Vec<f64> = pairs
        .filter_map(|(a, b)| Some(value(a, name)? - value(b, name)?))
        .collect();
    is_above_zero(&differences)
}
