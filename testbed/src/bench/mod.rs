//! The benchmark: each case is run with mpolsr and with its baselines, in one run on one
//! machine. docs/benchmarks.md describes the method.

mod baselines;
mod bonding;
mod case;
mod failover;
mod interop;
mod pathfinding;
mod results;
mod speed;
mod startup;
mod transfer;
mod trial;

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;

pub use case::{Case, Contender, Target};
pub use results::{CaseResult, Machine, Results, Row};

use crate::Progress;
use crate::error::{Error, Result};
use crate::lab::Options;
use crate::wait::{interrupted, side_by_side};
use trial::Trial;

/// Every case, in the order of the results.
pub fn cases() -> impl Iterator<Item = &'static Case> {
    [
        failover::CASES,
        transfer::CASES,
        bonding::CASES,
        startup::CASES,
        speed::CASES,
        interop::CASES,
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

/// Runs the light cases side by side, then those that need the machine to themselves.
pub fn run(plan: &Plan, options: &Options, progress: Progress) -> Result<Results> {
    let (start, load) = (Instant::now(), results::load_average());
    let mut cases = plan.cases()?;
    let contenders = plan.contenders(options, progress)?;
    if let Err(error) = Contender::Olsrd.program(options) {
        cases.retain(|case| case.group() != "interop");
        if cases.is_empty() {
            return Err(error);
        }
    }
    let shared = trial::Shared::new(options, &plan.settings)?;
    let pairs = cases.iter().flat_map(|&case| {
        case.contenders
            .iter()
            .map(move |&contender| (case, contender))
    });
    let (heavy, light): (Vec<_>, Vec<_>) = pairs
        .filter(|(_, who)| contenders.contains(who))
        .partition(|(case, _)| case.alone);
    let (total, done) = (heavy.len() + light.len(), AtomicUsize::new(0));
    if total == 0 {
        return Err(Error::Input(
            "none of those contenders takes part in those cases; see --list".into(),
        ));
    }
    progress(&format!("{total} trials"));
    let mut outcomes = Vec::new();
    for (trials, width) in [(light, plan.jobs.max(1)), (heavy, 1)] {
        outcomes.extend(side_by_side(trials.len(), width, |index| {
            let (case, contender) = trials[index];
            let outcome = (case.run)(&Trial::new(case.name, contender, &shared));
            if interrupted() {
                return Err(Error::Interrupted);
            }
            let number = 1 + done.fetch_add(1, Ordering::Relaxed);
            let said = outcome.as_ref().map_or_else(
                |error| format!("failed: {error}"),
                |values| case.summary(values),
            );
            progress(&format!(
                "[{number}/{total}] {} with {contender}: {said}",
                case.name
            ));
            Ok((case.name, contender, outcome))
        })?);
    }
    let results = cases.iter().filter_map(|case| {
        let own: Vec<_> = outcomes
            .iter()
            .filter(|(name, ..)| *name == case.name)
            .map(|(_, who, outcome)| (*who, outcome))
            .collect();
        (!own.is_empty()).then(|| CaseResult::new(case, &own))
    });
    Ok(Results {
        machine: Machine::describe(
            outcomes.iter().map(|(_, who, _)| *who).collect(),
            options,
            load,
        ),
        settings: plan.settings.iter().cloned().collect(),
        seconds: start.elapsed().as_secs_f64(),
        cases: results.collect(),
    })
}
