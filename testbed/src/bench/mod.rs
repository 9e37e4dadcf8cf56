//! The benchmark: each case is run with mpolsr and with its baselines, in one run on one
//! machine. docs/benchmarks.md describes the method.

mod baselines;
mod bonding;
mod case;
mod failover;
mod interop;
mod links;
mod pathfinding;
mod results;
mod speed;
mod startup;
mod transfer;
mod trial;
mod wifi;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;
use std::time::Instant;

pub use case::{Case, Contender, Target};
pub use results::{CaseResult, Machine, Results, Row};

use crate::Progress;
use crate::air::find_ns3;
use crate::error::{Error, Result};
use crate::lab::Options;
use crate::wait::{interrupted, side_by_side};
use trial::{Shared, Trial};

/// How many seeds a Wi-Fi case has unless told.
pub const SEEDS: u64 = 3;
/// How many light trials run at a time unless told. More than that applies to Wi-Fi too.
pub const JOBS: usize = 4;
/// A spoiled Wi-Fi trial runs again so often, with the machine to itself. ns-3 3.37's 802.11n
/// crashes in about one run of ten.
const RETRIES: usize = 3;

/// Every case, in the order of the results.
pub fn cases() -> impl Iterator<Item = &'static Case> {
    [
        failover::CASES,
        transfer::CASES,
        bonding::CASES,
        links::CASES,
        startup::CASES,
        speed::CASES,
        interop::CASES,
        wifi::CASES,
    ]
    .into_iter()
    .flatten()
}

/// What to measure.
#[derive(Clone, Debug)]
pub struct Plan {
    /// Groups, or cases as `group/case`; none means all.
    pub selection: Vec<String>,
    /// Who takes part; none means all that are installed.
    pub contenders: Vec<Contender>,
    /// Changes to mpolsr's default settings.
    pub settings: Vec<(String, String)>,
    /// How many of the light cases run at a time.
    pub jobs: usize,
}

impl Plan {
    fn cases(&self) -> Result<Vec<&'static Case>> {
        let names = || cases().flat_map(|case| [case.group(), case.name]);
        if let Some(unknown) = self
            .selection
            .iter()
            .find(|wanted| names().all(|name| name != *wanted))
        {
            let hint = mpolsr_text::nearest(unknown, names())
                .map(|name| format!("; did you mean `{name}`?"));
            return Err(Error::Input(format!(
                "there is no case {unknown:?} (--list names them){}",
                hint.unwrap_or_default()
            )));
        }
        let chosen = |case: &&Case| {
            self.selection
                .iter()
                .any(|wanted| [case.group(), case.name].contains(&&**wanted))
        };
        Ok(cases()
            .filter(|case| self.selection.is_empty() || chosen(case))
            .collect())
    }

    /// A contender that was asked for must be there; others are left out with a word.
    fn contenders(&self, options: &Options, progress: Progress) -> Result<Vec<Contender>> {
        if !self.contenders.is_empty() {
            self.contenders
                .iter()
                .try_for_each(|contender| contender.program(options).map(drop))?;
            return Ok(self.contenders.clone());
        }
        let present = |contender: &Contender| {
            let program = contender.program(options);
            program
                .inspect_err(|error| progress(&format!("leaving out {contender}: {error}")))
                .is_ok()
        };
        Ok(Contender::ALL.into_iter().filter(present).collect())
    }
}

/// Runs the light cases side by side, then those on Wi-Fi, then those that need the machine to
/// themselves.
pub fn run(plan: &Plan, options: &Options, progress: Progress) -> Result<Results> {
    run_with_seeds(plan, SEEDS, options, progress)
}

/// One trial to run.
type Job = (&'static Case, Contender, Option<u64>);

/// Runs the jobs, `width` at a time; an outcome for each, in order.
fn run_jobs(
    jobs: &[Job],
    width: usize,
    shared: &Shared,
    say: Progress,
) -> Result<Vec<Result<Vec<f64>>>> {
    let attempt = |index: usize| {
        let (case, contender, seed) = jobs[index];
        let outcome = (case.run)(&Trial::new(case.name, contender, seed, shared));
        if interrupted() {
            return Err(Error::Interrupted);
        }
        let said = outcome.as_ref().map_or_else(
            |error| format!("failed: {error}"),
            |values| case.summary(values),
        );
        let seed = seed
            .map(|seed| format!(", seed {seed}"))
            .unwrap_or_default();
        say(&format!("{} with {contender}{seed}: {said}", case.name));
        Ok(outcome)
    };
    let mut outcomes = side_by_side(jobs.len(), width, attempt)?;
    for _ in 0..RETRIES {
        for (index, outcome) in outcomes.iter_mut().enumerate() {
            if matches!(outcome, Err(Error::Spoiled(_))) {
                *outcome = attempt(index)?;
            }
        }
    }
    Ok(outcomes)
}

/// As [`run`], with so many seeds for each Wi-Fi case.
pub fn run_with_seeds(
    plan: &Plan,
    seeds: u64,
    options: &Options,
    progress: Progress,
) -> Result<Results> {
    let (start, load) = (Instant::now(), results::load_average());
    let mut cases = plan.cases()?;
    let contenders = plan.contenders(options, progress)?;
    let needs = [
        ("interop", Contender::Olsrd.program(options).err()),
        ("wifi", find_ns3().err()),
    ];
    for (group, error) in needs
        .into_iter()
        .filter_map(|(group, error)| Some((group, error?)))
    {
        if cases.extract_if(.., |case| case.group() == group).count() > 0 {
            if cases.is_empty() {
                return Err(error);
            }
            progress(&format!("leaving out {group}: {error}"));
        }
    }
    let shared = Shared::new(options, &plan.settings)?;
    let mut batches: [Vec<Job>; 3] = Default::default();
    for &case in &cases {
        for &who in case
            .contenders
            .iter()
            .filter(|who| contenders.contains(who))
        {
            match case.is_wifi() {
                true => batches[1].extend((1..=seeds).map(|seed| (case, who, Some(seed)))),
                false => batches[if case.alone { 2 } else { 0 }].push((case, who, None)),
            }
        }
    }
    let (total, done) = (
        batches.iter().map(Vec::len).sum::<usize>(),
        AtomicUsize::new(0),
    );
    if total == 0 {
        return Err(Error::Input(
            "none of those contenders takes part in those cases; see --list".into(),
        ));
    }
    progress(&format!("{total} trials"));
    let say = |line: &str| match 1 + done.fetch_add(1, Ordering::Relaxed) {
        number if number <= total => progress(&format!("[{number}/{total}] {line}")),
        _ => progress(&format!("[again] {line}")),
    };
    let light = plan.jobs.max(1);
    // A trial spends half its time warming up, and then takes up to a core.
    let on_wifi = match light > JOBS {
        true => light,
        false => light.min(1 + thread::available_parallelism().map_or(1, usize::from)),
    };
    let mut samples = BTreeMap::<_, Vec<_>>::new();
    for (jobs, width) in batches.iter().zip([light, on_wifi, 1]) {
        for ((case, who, _), outcome) in jobs.iter().zip(run_jobs(jobs, width, &shared, &say)?) {
            samples.entry((case.name, *who)).or_default().push(outcome);
        }
    }
    let results = cases.iter().filter_map(|case| {
        let own = samples.iter().filter(|((name, _), _)| *name == case.name);
        let own: Vec<_> = own.map(|((_, who), seeds)| (*who, &seeds[..])).collect();
        (!own.is_empty()).then(|| CaseResult::new(case, &own))
    });
    Ok(Results {
        machine: Machine::describe(samples.keys().map(|(_, who)| *who).collect(), options, load),
        settings: plan.settings.iter().cloned().collect(),
        seeds,
        seconds: start.elapsed().as_secs_f64(),
        cases: results.collect(),
    })
}
