//! What a silent failure costs a flow of 200 UDP packets of 512 bytes a second.

use std::process::Command;
use std::time::Instant;

use mpolsr_scenario::{Action, NodeId};

use super::case::Contender::{Babeld, BabeldFast, Keyed, Mpolsr, Olsrd};
use super::case::{Case, Contender, Figure, figure};
use super::trial::{TIMEOUT, Trial, cbr, during, seconds};
use crate::error::{Error, Result};
use crate::flows::CbrFigures;
use crate::lab::Lab;
use crate::process::find_tool;
use crate::shaping::mac;
use crate::wait::{sleep, sleep_until};

const ROUTERS: &[Contender] = &[Mpolsr, Keyed, Olsrd, Babeld, BabeldFast];
const LOST: Figure = figure("lost", 0).at_most(0.0);
const DUPLICATED: Figure = figure("duplicated", 0).at_most(0.0);
const OUT_OF_ORDER: Figure = figure("out of order", 0).at_most(0.0);
const HARM: &[Figure] = &[
    LOST,
    DUPLICATED,
    OUT_OF_ORDER,
    figure("longest gap (ms)", 0).at_most(100.0),
];

pub(super) const CASES: &[Case] = &[
    Case {
        name: "failover/cut",
        title: "Dual chain; the third link of the busy path goes silent",
        contenders: ROUTERS,
        alone: false,
        figures: HARM,
        run: |trial| cut(trial, 2, Direction::Both).map(|figures| harm(&figures)),
    },
    Case {
        name: "failover/every-cut",
        title: "The same at all four links, both ways and each way alone: the worst of 12",
        contenders: &[Mpolsr, Keyed],
        alone: false,
        figures: HARM,
        run: every_cut,
    },
    Case {
        name: "failover/outage",
        title: "The only path, of three hops, is silent for 2 s",
        contenders: ROUTERS,
        alone: false,
        figures: &[
            LOST,
            DUPLICATED,
            OUT_OF_ORDER,
            figure("resumes after (ms)", 0).at_most(400.0),
        ],
        run: outage,
    },
    Case {
        name: "failover/churn",
        title: "5x5 grid, corner to corner for 20 s; every second a link fails for 3 s",
        contenders: ROUTERS,
        alone: false,
        figures: &[
            LOST,
            DUPLICATED,
            figure("out of order", 0),
            figure("longest gap (ms)", 0),
        ],
        run: churn,
    },
    Case {
        name: "failover/restart",
        title: "The only relay is killed, and started again 1 s later",
        contenders: &[Mpolsr, Keyed],
        alone: false,
        figures: &[figure("carries traffic after (s)", 2).at_most(2.0)],
        run: restart,
    },
];

/// A grid in which the mesh stays connected while links fail.
pub(super) const CHURNING_GRID: &str = "link = [{ grid = [5, 5] }]
    event = [{ at = '1s', churn = '1s', for = '3s', until = '120s' }]";

#[derive(Clone, Copy)]
enum Direction {
    Both,
    Forward,
    Backward,
}

fn harm(figures: &CbrFigures) -> Vec<f64> {
    vec![
        figures.lost as f64,
        figures.duplicated as f64,
        figures.out_of_order as f64,
        figures.longest_gap_ms,
    ]
}

/// A router may change paths between the look and the cut. That trial shows nothing, and is repeated.
fn cut(trial: &Trial, position: usize, direction: Direction) -> Result<CbrFigures> {
    const TRIES: usize = 4;
    for _ in 0..TRIES {
        if let Some(figures) = try_cut(trial, position, direction)? {
            return Ok(figures);
        }
    }
    Err(Error::Failed(format!(
        "{TRIES} cuts missed the path in use"
    )))
}

/// `None` if the cut should have swallowed data and did not.
fn try_cut(trial: &Trial, position: usize, direction: Direction) -> Result<Option<CbrFigures>> {
    const PATHS: [[NodeId; 5]; 2] = [[0, 1, 2, 3, 4], [0, 7, 6, 5, 4]];
    // Long enough for each to recover.
    let duration = match trial.contender {
        Olsrd | Babeld => 30,
        _ => 4,
    };
    let lab = trial.mesh(&format!(
        "nodes = 8
         link = [{{ chain = {:?} }}, {{ chain = {:?} }}]
         flow = [{{ from = 0, to = 4, duration = '{duration}s' }}]",
        PATHS[0], PATHS[1]
    ))?;
    for path in PATHS {
        count_data(&lab, path[position], path[position + 1])?;
    }
    let (figures, (from, to)) = during(&lab, 0, |start| {
        let before = lab.sent()?;
        sleep_until(start + seconds(1))?;
        let after = lab.sent()?;
        let carried = |path: usize| (after[PATHS[path][2]] - before[PATHS[path][2]]).bytes;
        let busy = PATHS[usize::from(carried(1) > carried(0))];
        let (from, to) = (busy[position], busy[position + 1]);
        lab.apply(match direction {
            Direction::Both => Action::Cut {
                from,
                to,
                one_way: false,
            },
            Direction::Forward => Action::Cut {
                from,
                to,
                one_way: true,
            },
            Direction::Backward => Action::Cut {
                from: to,
                to: from,
                one_way: true,
            },
        })?;
        Ok((from, to))
    })?;
    // Backward, it is the acknowledgements that are cut.
    let struck = matches!(direction, Direction::Backward) || data_dropped(&lab, from, to)? > 0;
    struck.then(|| cbr(Some(figures))).transpose()
}

/// Counts the flow's packets on a link before the lab's rules and after them. Routing messages
/// in so small a mesh are shorter than its 512 bytes with their headers.
fn count_data(lab: &Lab, from: NodeId, to: NodeId) -> Result {
    let rule = format!(
        "PREROUTING -m mac --mac-source {} -m length --length 540:65535",
        mac(from)
    );
    let rules = format!("*raw\n-I {rule}\n-A {rule}\nCOMMIT");
    lab.host(to)
        .feed("iptables-restore", &["--noflush", "--wait"], &rules)
}

/// The difference between the two counters of [`count_data`].
fn data_dropped(lab: &Lab, from: NodeId, to: NodeId) -> Result<u64> {
    let mut save = Command::new(find_tool("iptables-save")?);
    let output = lab.host(to).output(save.args(["-c", "-t", "raw"]))?;
    let (rules, sender) = (String::from_utf8_lossy(&output.stdout), mac(from));
    let counters: Vec<u64> = rules
        .lines()
        .filter(|rule| rule.contains("--length") && rule.contains(&sender))
        .filter_map(|rule| rule.strip_prefix('[')?.split_once(':')?.0.parse().ok())
        .collect();
    match counters[..] {
        [arrived, passed] => Ok(arrived.saturating_sub(passed)),
        _ => Err(Error::Failed(
            "iptables-save shows no counters of the cut link".into(),
        )),
    }
}

fn every_cut(trial: &Trial) -> Result<Vec<f64>> {
    let mut worst = vec![0.0; HARM.len()];
    for position in 0..4 {
        for direction in [Direction::Both, Direction::Forward, Direction::Backward] {
            let harm = harm(&cut(trial, position, direction)?);
            worst = worst
                .into_iter()
                .zip(harm)
                .map(|(worst, harm)| harm.max(worst))
                .collect();
        }
    }
    Ok(worst)
}

fn outage(trial: &Trial) -> Result<Vec<f64>> {
    let lab = trial.mesh(
        "link = [{ chain = [0, 1, 2, 3] }]\nflow = [{ from = 0, to = 3, duration = '8s' }]",
    )?;
    let (from, to, one_way) = (1, 2, false);
    let (figures, mended) = during(&lab, 0, |start| {
        sleep_until(start + seconds(1))?;
        lab.apply(Action::Cut { from, to, one_way })?;
        sleep_until(start + seconds(3))?;
        // Taken before the rules change, so their few milliseconds count against the router.
        let mended = start.elapsed();
        lab.apply(Action::Mend { from, to, one_way })
            .map(|()| mended)
    })?;
    let figures = cbr(Some(figures))?;
    let mut values = harm(&figures);
    values[3] = (figures.longest_gap_end_s - mended.as_secs_f64()) * 1e3;
    Ok(values)
}

fn churn(trial: &Trial) -> Result<Vec<f64>> {
    let lab = trial.mesh(&format!(
        "{CHURNING_GRID}\nflow = [{{ from = 0, to = 24, duration = '20s' }}]"
    ))?;
    Ok(harm(&cbr(lab.run(&|_| {})?.flows.remove(0).figures)?))
}

fn restart(trial: &Trial) -> Result<Vec<f64>> {
    let lab = trial
        .mesh("link = [{ chain = [0, 1, 2] }]\nflow = [{ from = 0, to = 2, duration = '4s' }]")?;
    let (_, time) = during(&lab, 0, |_| {
        sleep(seconds(1))?;
        lab.apply(Action::Kill(1))?;
        sleep(seconds(1))?;
        let start = Instant::now();
        lab.apply(Action::Restart(1))?;
        lab.await_reach(0, 2, lab.address(2), TIMEOUT)
            .map(|()| start.elapsed())
    })?;
    Ok(vec![time.as_secs_f64()])
}
