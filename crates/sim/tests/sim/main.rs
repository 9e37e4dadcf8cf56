//! Whole runs of the shipped router in the simulator.

mod airtime;
mod interfaces;
mod links;
mod runs;
mod studies;
mod sweeps;
mod table;
mod tcp;
mod wifi;

use mpolsr_scenario::{Overrides, Source};
use mpolsr_sim::{Report, Simulation};

fn run_source(source: &Source) -> Report {
    let scenario = source.parse(&Overrides::default()).unwrap();
    Simulation::new(&scenario).unwrap().run().unwrap()
}

fn run(text: &str) -> Report {
    run_source(&Source::inline("test", text))
}

#[track_caller]
fn metric(report: &Report, name: &str) -> f64 {
    report
        .metric(name)
        .unwrap_or_else(|| panic!("no {name} in {report:#?}"))
}
