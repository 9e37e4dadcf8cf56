//! Links of unlike kinds between node 0 and the last: side by side, long and narrow.

use std::fmt::Write;

use mpolsr_scenario::{Action, LinkChange, LinkEvent, Segment, ShapeChange};

use super::bonding::{GOODPUT, OF_THE_SUM, RAMP};
use super::case::Contender::{self, Babeld, Kernel, Keyed, Mpolsr, Olsrd};
use super::case::{Case, Figure, figure};
use super::trial::{Trial, cbr, during, goodput, ping, quantile, seconds, send};
use crate::error::{Error, Result};
use crate::flows::Figures;
use crate::lab::Lab;
use crate::wait::{sleep, sleep_until};

const fn parallel(
    name: &'static str,
    title: &'static str,
    run: fn(&Trial) -> Result<Vec<f64>>,
) -> Case {
    const CONTENDERS: &[Contender] = &[Mpolsr, Keyed];
    const FIGURES: &[Figure] = &[
        GOODPUT,
        OF_THE_SUM.at_least(85.0),
        figure("lost when the busiest is cut", 0).at_most(0.0),
        figure("out of order", 0).at_most(0.0),
    ];
    Case {
        name,
        title,
        contenders: CONTENDERS,
        alone: false,
        figures: FIGURES,
        run,
    }
}

pub(super) const CASES: &[Case] = &[
    parallel(
        "links/first-hop",
        "Cables of 2 and 16 Mbit/s side by side at the first of three hops",
        |trial| side_by_side(trial, 0, &[2, 16]),
    ),
    parallel(
        "links/middle-hop",
        "Cables of 20, 3 and 9 Mbit/s side by side at the second",
        |trial| side_by_side(trial, 1, &[20, 3, 9]),
    ),
    parallel(
        "links/last-hop",
        "Cables of 5, 12, 30 and 2 Mbit/s side by side at the third",
        |trial| side_by_side(trial, 2, &[5, 12, 30, 2]),
    ),
    Case {
        name: "links/long",
        title: "CUBIC for 12 s from its start over 5 Mbit/s with a round trip of 600 ms",
        contenders: &[Mpolsr, Kernel],
        alone: false,
        figures: &[
            figure("goodput (Mbit/s)", 2),
            figure("of the kernel", 2).ratio(0, Kernel).at_least(0.9),
        ],
        run: long,
    },
    Case {
        name: "links/short-cut",
        title: "A tunnel with a round trip of 300 ms beside two quick hops, all of 10 Mbit/s",
        contenders: &[Mpolsr, Olsrd, Babeld],
        alone: false,
        figures: &[
            figure("idle ping: median (ms)", 1).at_most(50.0),
            figure("goodput over 40 s (Mbit/s)", 1).at_least(10.0),
            figure("ping beside it: median (ms)", 0).at_most(50.0),
        ],
        run: short_cut,
    },
    Case {
        name: "links/narrow",
        title: "Two paths of 10 Mbit/s; one begins to drop packets over 1300 bytes",
        contenders: &[Mpolsr, Keyed],
        alone: false,
        figures: &[
            figure("goodput before (Mbit/s)", 1),
            figure("kept from then on (%)", 0).at_least(70.0),
        ],
        run: narrow,
    },
];

fn iperf3(to: usize, duration: usize) -> String {
    format!(
        "[[flow]]\nkind = 'iperf3'\nfrom = 0\nto = {to}\nduration = '{duration}s'\nargs = ['-C', 'cubic']\n"
    )
}

/// TCP fills the cables. Then the one that carries most of a light UDP flow is cut.
fn side_by_side(trial: &Trial, bonded: usize, rates: &[u32]) -> Result<Vec<f64>> {
    let mut text = String::from("nodes = 4\n");
    for mbit in rates {
        let ends = [bonded, bonded + 1];
        let _ = writeln!(text, "[[cable]]\nbetween = {ends:?}\nrate = '{mbit}mbit'");
    }
    for hop in (0..3).filter(|&hop| hop != bonded) {
        let _ = writeln!(text, "[[cable]]\nbetween = {:?}", [hop, hop + 1]);
    }
    text += &iperf3(3, RAMP + 6);
    let lab = trial.mesh(&(text + "[[flow]]\nfrom = 0\nto = 3\nduration = '4s'"))?;
    let goodput = goodput(&send(&lab, 0)?, RAMP)?;
    let sum: u32 = rates.iter().sum();
    let (figures, ()) = during(&lab, 1, |start| {
        let read = || bytes_sent(&lab, bonded, rates.len());
        sleep_until(start + seconds(1))?;
        let before = read()?;
        sleep(seconds(1))?;
        let gains = read()?
            .into_iter()
            .zip(before)
            .map(|(after, before)| after - before);
        let busiest = gains.enumerate().max_by_key(|&(_, gain)| gain);
        lab.apply(Action::Link(LinkEvent {
            from: bonded,
            to: bonded + 1,
            one_way: false,
            on: busiest.map(|(cable, _)| Segment::Cable(cable)),
            change: LinkChange::Cut,
        }))
    })?;
    let udp = cbr(Some(figures))?;
    Ok(vec![
        goodput,
        goodput * 100.0 / f64::from(sum),
        udp.lost as f64,
        udp.out_of_order as f64,
    ])
}

/// By each of a node's first cables.
fn bytes_sent(lab: &Lab, node: usize, cables: usize) -> Result<Vec<u64>> {
    let read = |cable| Ok(lab.host(node).sent(&format!("eth{cable}"))?.bytes);
    (0..cables).map(read).collect()
}

fn long(trial: &Trial) -> Result<Vec<f64>> {
    let link = "cable = [{ between = [0, 1], rate = '5mbit', delay = '300ms' }]\n";
    let lab = trial.mesh(&format!("nodes = 2\n{link}{}", iperf3(1, 12)))?;
    match send(&lab, 0)? {
        Figures::Iperf3 { goodput_bps, .. } => Ok(vec![goodput_bps / 1e6]),
        _ => Err(Error::Failed("iperf3 gave no figures".into())),
    }
}

fn short_cut(trial: &Trial) -> Result<Vec<f64>> {
    const SETTLED: usize = 15;
    let cables = "cable = [{ chain = [0, 1, 2], rate = '10mbit' }, \
        { between = [0, 2], rate = '10mbit', delay = '150ms' }]\n";
    let lab = trial.mesh(&format!("nodes = 3\n{cables}{}", iperf3(2, 40)))?;
    // As long as every contender may take to find the tunnel.
    sleep(seconds(if trial.contender.is_ours() { 5 } else { 20 }))?;
    let median = || ping(&lab, 0, 2, 40, 0.1).map(|pings| quantile(pings, 0.5));
    let idle = median()?;
    let (figures, loaded) = during(&lab, 0, |start| {
        sleep_until(start + seconds(SETTLED as u64))?;
        median()
    })?;
    Ok(vec![idle, goodput(&figures, 0)?, loaded])
}

fn narrow(trial: &Trial) -> Result<Vec<f64>> {
    const AT: usize = RAMP + 3;
    let cables = "cable = [{ chain = [0, 1, 3, 2, 0], rate = '10mbit' }]\n";
    let lab = trial.mesh(&format!("nodes = 4\n{cables}{}", iperf3(3, AT + 6)))?;
    let (figures, ()) = during(&lab, 0, |start| {
        sleep_until(start + seconds(AT as u64))?;
        lab.apply(Action::ChangeLink {
            from: 1,
            to: 3,
            one_way: false,
            change: ShapeChange {
                mtu: Some(1300),
                ..ShapeChange::default()
            },
        })
    })?;
    let after = goodput(&figures, AT)?;
    // iperf3's clock starts a little after ours, so its second before the change is left out.
    let before = match &figures {
        Figures::Iperf3 {
            each_second_bps, ..
        } => super::trial::mean(&each_second_bps[RAMP..AT - 1]) / 1e6,
        _ => f64::NAN,
    };
    Ok(vec![before, after * 100.0 / before])
}
