//! Whole files, over several paths, failing links and lossy ones.

use mpolsr_scenario::{Action, ShapeChange, Source};

use super::case::Contender::{Babeld, Keyed, Mpolsr, Olsrd};
use super::case::{Case, figure};
use super::failover::CHURNING_GRID;
use super::trial::{Trial, cbr, goodput, send};
use crate::error::Result;
use crate::flows::{Figures, FlowReport};
use crate::run::Report;

pub(super) const CASES: &[Case] = &[
    Case {
        name: "transfer/four-relays",
        title: "UFTP sends 17.8 MB at 16 Mbit/s over four relays",
        contenders: &[Mpolsr, Keyed, Babeld],
        alone: false,
        figures: &[
            figure("files intact", 0).at_least(1.0),
            figure("time (s)", 1),
            figure("share of the least used relay (%)", 1).at_least(15.0),
        ],
        run: four_relays,
    },
    Case {
        name: "transfer/churn",
        title: "The grid of failover/churn at 20 Mbit/s; 20 MB by TCP and 5 MB by UFTP at once",
        contenders: &[Mpolsr, Keyed],
        alone: false,
        figures: &[
            figure("files intact", 0).at_least(2.0),
            figure("TCP time (s)", 1),
            figure("UFTP time (s)", 1),
        ],
        run: churn,
    },
    Case {
        name: "transfer/lossy",
        title: "Three hops of 20 Mbit/s that each lose 10% both ways",
        contenders: &[Mpolsr, Keyed, Olsrd, Babeld],
        alone: false,
        figures: &[
            figure("UDP lost (%)", 2).at_most(0.1),
            figure("TCP without loss (Mbit/s)", 1),
            figure("TCP with loss (Mbit/s)", 1),
            figure("TCP keeps (%)", 0).at_least(60.0),
        ],
        run: lossy,
    },
];

fn intact(report: &Report) -> f64 {
    report
        .flows
        .iter()
        .filter(|flow| flow.error.is_none())
        .count() as f64
}

fn time(flow: &FlowReport) -> f64 {
    match flow.figures {
        Some(Figures::Transfer { seconds, .. }) => seconds,
        _ => f64::NAN,
    }
}

fn four_relays(trial: &Trial) -> Result<Vec<f64>> {
    let report = trial
        .mesh(&Source::shipped("four-relays")?.text)?
        .run(&|_| {})?;
    let least = report
        .nodes
        .iter()
        .filter_map(|node| node.relay_share)
        .fold(f64::NAN, f64::min);
    Ok(vec![intact(&report), time(&report.flows[0]), least * 100.0])
}

fn churn(trial: &Trial) -> Result<Vec<f64>> {
    let lab = trial.mesh(&format!(
        "rate = '20mbit'
         {CHURNING_GRID}
         flow = [{{ kind = 'tcp', from = 0, to = 24, size = '20MB' }},
                 {{ kind = 'uftp', from = 4, to = 20, size = '5MB', rate = '4mbit' }}]"
    ))?;
    let report = lab.run(&|_| {})?;
    Ok(vec![
        intact(&report),
        time(&report.flows[0]),
        time(&report.flows[1]),
    ])
}

fn lossy(trial: &Trial) -> Result<Vec<f64>> {
    let lab = trial.mesh(
        "rate = '20mbit'
         link = [{ chain = [0, 1, 2, 3] }]
         flow = [{ kind = 'iperf3', from = 0, to = 3, duration = '5s' },
                 { kind = 'cbr', from = 0, to = 3, duration = '15s' },
                 { kind = 'iperf3', from = 0, to = 3, duration = '10s' }]",
    )?;
    let clean = goodput(&send(&lab, 0)?, 1)?;
    let change = ShapeChange {
        loss: Some(0.1),
        ..ShapeChange::default()
    };
    for from in 0..3 {
        lab.apply(Action::ChangeLink {
            from,
            to: from + 1,
            one_way: false,
            change,
        })?;
    }
    let udp = cbr(Some(send(&lab, 1)?))?;
    // With over a quarter of their packets lost, the peers may not even finish iperf3's handshake.
    let lossy = match send(&lab, 2).and_then(|figures| goodput(&figures, 1)) {
        Err(_) if !trial.contender.is_ours() => f64::NAN,
        outcome => outcome?,
    };
    Ok(vec![
        udp.lost as f64 * 100.0 / udp.sent as f64,
        clean,
        lossy,
        lossy * 100.0 / clean,
    ])
}
