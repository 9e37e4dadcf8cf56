//! How soon a mesh works, and what it costs while idle.

use std::time::{Duration, Instant};

use super::case::Contender::{Babeld, BabeldFast, Keyed, Mpolsr, Olsrd};
use super::case::{Case, figure};
use super::trial::{TIMEOUT, Trial, largest_memory, mean, of_routers, quantile, seconds};
use crate::error::Result;
use crate::lab::Lab;
use crate::process::Process;
use crate::run::difference;
use crate::wait::sleep;

pub(super) const CASES: &[Case] = &[
    Case {
        name: "startup/grid",
        title: "5x5 grid from a cold start; then idle, measured for 30 s from 30 s later",
        contenders: &[Mpolsr, Keyed, Olsrd, Babeld, BabeldFast],
        alone: false,
        figures: &[
            figure("corner reaches corner (s)", 1).at_most(3.0),
            figure("sent by the mean node (B/s)", 0)
                .at_most(285.0)
                .binding(&[Mpolsr]),
            figure("sent by the busiest node (B/s)", 0),
            figure("memory of the largest node (MB)", 1).at_most(10.0),
            figure("CPU of the mean node (% of a core)", 3),
        ],
        run: grid,
    },
    Case {
        name: "startup/hundred",
        title: "10x10 grid from a cold start",
        contenders: &[Mpolsr, Babeld],
        alone: true,
        figures: &[
            figure("every node has every route (s)", 1),
            figure("CPU of all nodes until then (s)", 1),
            figure("memory of the largest node (MB)", 1),
        ],
        run: hundred,
    },
];

fn cpu_time(lab: &Lab) -> Result<Duration> {
    Ok(of_routers(lab, Process::cpu_time)?.into_iter().sum())
}

fn grid(trial: &Trial) -> Result<Vec<f64>> {
    const WINDOW: Duration = Duration::from_secs(30);
    let lab = trial.build("link = [{ grid = [5, 5] }]")?;
    let start = Instant::now();
    lab.start()?;
    lab.await_reach(0, 24, lab.address(24), TIMEOUT)?;
    let reached = start.elapsed().as_secs_f64();

    sleep(seconds(30))?;

    let (sent_before, cpu_before) = (lab.sent()?, cpu_time(&lab)?);
    sleep(WINDOW)?;
    lab.check_routers()?;
    let sent = difference(&lab.sent()?, &sent_before);
    let rates: Vec<_> = sent
        .iter()
        .map(|sent| sent.bytes as f64 / WINDOW.as_secs_f64())
        .collect();
    let load = (cpu_time(&lab)? - cpu_before).div_duration_f64(WINDOW) / rates.len() as f64;
    Ok(vec![
        reached,
        mean(&rates),
        quantile(rates, 1.0),
        largest_memory(&lab)?,
        load * 100.0,
    ])
}

fn hundred(trial: &Trial) -> Result<Vec<f64>> {
    let lab = trial.build("link = [{ grid = [10, 10] }]")?;
    let start = Instant::now();
    lab.start()?;
    lab.converge(TIMEOUT)?;
    let converged = start.elapsed().as_secs_f64();
    let cpu = cpu_time(&lab)?;
    lab.await_reach(0, 99, lab.address(99), TIMEOUT)?;
    Ok(vec![converged, cpu.as_secs_f64(), largest_memory(&lab)?])
}
