//! One TCP flow from node 0 to node 1 over relays that differ in rate, delay and loss.

use std::fmt::Write;

use mpolsr_scenario::Action;

use super::baselines::route_statically;
use super::case::Contender::{Babeld, Kernel, Mpolsr, Olsrd};
use super::case::{Case, Figure, figure};
use super::trial::{Trial, during, goodput, ping, quantile, seconds, send};
use crate::error::Result;
use crate::flows::Figures;
use crate::lab::Lab;
use crate::wait::sleep_until;

/// The seconds left to slow start, or to adapting, before goodput counts.
pub(super) const RAMP: usize = 3;

pub(super) const GOODPUT: Figure = figure("goodput (Mbit/s)", 1);
pub(super) const OF_THE_SUM: Figure = figure("of the rates' sum (%)", 0);
const PING_MEDIAN: Figure = figure("ping beside it, over the slowest idle path: median (ms)", 0);
const PING_TAIL: Figure = figure("the same: 95th percentile (ms)", 0).at_most(60.0);

const fn mix(name: &'static str, title: &'static str, run: fn(&Trial) -> Result<Vec<f64>>) -> Case {
    const FIGURES: &[Figure] = &[
        GOODPUT,
        figure("of mpolsr on the best path alone", 2),
        figure("of the kernel on the best path", 2)
            .ratio(0, Kernel)
            .at_least(0.95),
    ];
    Case {
        name,
        title,
        contenders: &[Mpolsr, Kernel],
        alone: false,
        figures: FIGURES,
        run,
    }
}

pub(super) const CASES: &[Case] = &[
    Case {
        name: "bonding/equal",
        title: "Four relays of 20 Mbit/s",
        contenders: &[Mpolsr, Olsrd, Babeld],
        alone: false,
        figures: &[GOODPUT, OF_THE_SUM.at_least(85.0), PING_MEDIAN, PING_TAIL],
        run: |trial| with_ping(trial, &[relay(20, 0, 0); 4]),
    },
    Case {
        name: "bonding/change",
        title: "The same relays change to 30, 15, 10 and 5 Mbit/s; from 3 s after the change",
        contenders: &[Mpolsr, Babeld],
        alone: false,
        figures: &[
            GOODPUT,
            OF_THE_SUM.at_least(75.0),
            figure("of the sum in the first of those seconds (%)", 0).at_least(75.0),
        ],
        run: change,
    },
    Case {
        name: "bonding/delays",
        title: "Two relays of 20 Mbit/s, with round trips of 8 and 80 ms",
        contenders: &[Mpolsr, Babeld],
        alone: false,
        figures: &[GOODPUT, OF_THE_SUM.at_least(70.0), PING_MEDIAN, PING_TAIL],
        run: |trial| with_ping(trial, &[relay(20, 8, 0), relay(20, 80, 0)]),
    },
    mix(
        "bonding/thin",
        "50 Mbit/s with a round trip of 4 ms, beside 1 Mbit/s and 200 ms",
        |trial| against_best(trial, &[relay(50, 4, 0), relay(1, 200, 0)]),
    ),
    mix(
        "bonding/lossy",
        "20 Mbit/s and 10 ms, beside 20 Mbit/s and 40 ms that loses 20%",
        |trial| against_best(trial, &[relay(20, 10, 0), relay(20, 40, 20)]),
    ),
    mix(
        "bonding/motley",
        "30 Mbit/s, 60 ms; 10 Mbit/s, 4 ms, 5% loss; 3 Mbit/s, 20 ms, 1% loss",
        |trial| against_best(trial, &[relay(30, 60, 0), relay(10, 4, 5), relay(3, 20, 1)]),
    ),
];

/// A relay's rate, with the delay and loss of its link to the destination.
#[derive(Clone, Copy)]
struct Relay {
    mbit: u32,
    round_trip_ms: u32,
    loss_percent: u32,
}

const fn relay(mbit: u32, round_trip_ms: u32, loss_percent: u32) -> Relay {
    Relay {
        mbit,
        round_trip_ms,
        loss_percent,
    }
}

fn mesh(trial: &Trial, relays: &[Relay], duration: usize) -> Result<Lab> {
    let mut text = format!("nodes = {}\n", relays.len() + 2);
    let _ = writeln!(
        text,
        "flow = [{{ kind = 'iperf3', from = 0, to = 1, duration = '{duration}s' }}]"
    );
    for (
        node,
        Relay {
            mbit,
            round_trip_ms,
            loss_percent,
        },
    ) in (2..).zip(relays)
    {
        let delay = round_trip_ms * 500;
        let _ = writeln!(
            text,
            "[node.{node}]\nrate = '{mbit}mbit'\n[[link]]\nbetween = [0, {node}]
             [[link]]\nbetween = [{node}, 1]\ndelay = '{delay}us'\nloss = '{loss_percent}%'"
        );
    }
    trial.mesh(&text)
}

fn with_ping(trial: &Trial, relays: &[Relay]) -> Result<Vec<f64>> {
    let lab = mesh(trial, relays, RAMP + 7)?;
    let (figures, pings) = during(&lab, 0, |start| {
        sleep_until(start + seconds(RAMP as u64))?;
        ping(&lab, 0, 1, 120, 0.05)
    })?;
    let goodput = goodput(&figures, RAMP)?;
    let sum: u32 = relays.iter().map(|relay| relay.mbit).sum();
    let slowest = f64::from(
        relays
            .iter()
            .map(|relay| relay.round_trip_ms)
            .max()
            .unwrap_or(0),
    );
    let [median, tail] = [0.5, 0.95].map(|share| quantile(pings.clone(), share) - slowest);
    Ok(vec![
        goodput,
        goodput * 100.0 / f64::from(sum),
        median,
        tail,
    ])
}

fn change(trial: &Trial) -> Result<Vec<f64>> {
    const AT: usize = 4;
    const RATES: [u64; 4] = [30, 15, 10, 5];
    let lab = mesh(trial, &[relay(20, 0, 0); 4], AT + RAMP + 5)?;
    // iperf3's clock starts a little after ours, so the change comes no later than its second 4.
    let (figures, ()) = during(&lab, 0, |start| {
        sleep_until(start + seconds(AT as u64))?;
        (2..).zip(RATES).try_for_each(|(node, mbit)| {
            lab.apply(Action::ChangeRate {
                node,
                rate: mbit * 1_000_000,
            })
        })
    })?;
    let settled = goodput(&figures, AT + RAMP)?;
    let first = match &figures {
        Figures::Iperf3 {
            each_second_bps, ..
        } => each_second_bps[AT + RAMP] / 1e6,
        _ => f64::NAN,
    };
    let sum = RATES.iter().sum::<u64>() as f64;
    Ok(vec![settled, settled * 100.0 / sum, first * 100.0 / sum])
}

/// Each path is also tried alone, and the best one counts.
fn against_best(trial: &Trial, relays: &[Relay]) -> Result<Vec<f64>> {
    let lab = mesh(trial, relays, RAMP + 6)?;
    if trial.contender != Kernel {
        let together = goodput(&send(&lab, 0)?, RAMP)?;
        drop(lab);
        let mut best = f64::NAN;
        for relay in relays {
            let alone = send(&mesh(trial, &[*relay], RAMP + 6)?, 0);
            best = best.max(
                alone
                    .and_then(|figures| goodput(&figures, RAMP))
                    .unwrap_or(f64::NAN),
            );
        }
        return Ok(vec![together, together / best]);
    }
    let mut best = f64::NAN;
    for relay in 2..relays.len() + 2 {
        route_statically(&lab, [0, relay, 1])?;
        // A path on which iperf3 cannot finish is not the best.
        best = best.max(
            send(&lab, 0)
                .and_then(|figures| goodput(&figures, RAMP))
                .unwrap_or(f64::NAN),
        );
    }
    Ok(vec![best])
}
