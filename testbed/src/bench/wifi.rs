//! The shipped Wi-Fi scenarios on ns-3, beside the peers and the best static route.

use std::thread;
use std::time::{Duration, Instant};

use mpolsr_scenario::{Action, Flow, Scenario, Source};

use super::case::Contender::{self, Babeld, Kernel, Keyed, Mpolsr, Olsrd};
use super::case::{Case, Figure, figure};
use super::trial::{TIMEOUT, Trial, cbr, ping, quantile, seconds};
use crate::air::Air;
use crate::error::{Error, Result};
use crate::flows::Figures;
use crate::lab::Lab;
use crate::run::{Report, difference};
use crate::wait::{join, sleep, sleep_until};

/// The peers average a link's quality over some 30 s.
const PEER_WARMUP: Duration = Duration::from_secs(35);

const ROUTERS: &[Contender] = &[Mpolsr, Olsrd, Babeld];
const ALL: &[Contender] = &[Mpolsr, Olsrd, Babeld, Kernel];

const fn tcp_figures(of_static: f64) -> [Figure; 3] {
    [
        figure("goodput (Mbit/s)", 2),
        figure("of the better peer", 2)
            .ratio_to_best(0, [Olsrd, Babeld])
            .at_least(0.95),
        figure("of the static route", 2)
            .ratio(0, Kernel)
            .at_least(of_static),
    ]
}

const fn udp_figures(lost: f64, gap: f64) -> [Figure; 2] {
    [
        figure("lost (%)", 2).at_most(lost),
        figure("longest gap (ms)", 0).at_most(gap),
    ]
}

const fn tcp_case(name: &'static str, title: &'static str) -> Case {
    Case {
        name,
        title,
        contenders: ALL,
        alone: false,
        figures: &const { tcp_figures(0.85) },
        run: tcp,
    }
}

pub(super) const CASES: &[Case] = &[
    tcp_case(
        "wifi/pair",
        "TCP between two nodes on a desk, 802.11g at 54 Mbit/s",
    ),
    tcp_case(
        "wifi/desk",
        "TCP over four relays on a desk, the direct link blocked, 802.11n at 65 Mbit/s",
    ),
    tcp_case("wifi/chain", "TCP along five nodes 55 m apart, 802.11g"),
    tcp_case("wifi/chain-n", "TCP along five nodes 55 m apart, 802.11n"),
    tcp_case(
        "wifi/weak-direct",
        "TCP over 130 m with a relay halfway, 802.11g",
    ),
    Case {
        figures: &tcp_figures(1.7),
        ..tcp_case(
            "wifi/two-radios",
            "TCP over 40 m with two radios a node, 802.11g; the static route uses one",
        )
    },
    Case {
        name: "wifi/two-radios-chain",
        title: "TCP along four nodes 55 m apart with two radios each, 802.11g; the static route alternates",
        contenders: ALL,
        alone: false,
        figures: &[
            figure("goodput (Mbit/s)", 2),
            figure("of the same with one radio", 2).at_least(1.7),
        ],
        run: against_one_radio,
    },
    Case {
        name: "wifi/uftp",
        title: "UFTP sends 3 MB along the chain at 1.7 Mbit/s, 80% of what TCP gets on its static route",
        contenders: ALL,
        alone: false,
        figures: &[
            figure("NAKs", 0),
            figure("time (s)", 1),
            figure("NAKs beyond the static route's", 0)
                .excess(0, Kernel)
                .at_most(0.0),
        ],
        run: uftp,
    },
    Case {
        name: "wifi/multicast",
        title: "UFTP sends 3 MB to the chain's four other nodes, at 80% of what TCP gets to the farthest receiver",
        contenders: &[Mpolsr, Keyed],
        alone: false,
        figures: &[
            figure("by multicast (s)", 1),
            figure("one by one (s)", 1),
            figure("of that", 2).at_most(0.5),
            figure("NAKs", 0),
        ],
        run: multicast,
    },
    Case {
        name: "wifi/ping",
        title: "Ping along the chain beside its TCP flow",
        contenders: ALL,
        alone: false,
        figures: &[
            figure("median round trip (ms)", 0),
            figure("95th percentile (ms)", 0),
            figure("median, of olsrd's", 2).ratio(0, Olsrd).at_most(1.0),
        ],
        run: ping_beside_tcp,
    },
    Case {
        name: "wifi/walk",
        title: "The receiver of 50 packets a second walks past three relays, 802.11g",
        contenders: ROUTERS,
        alone: false,
        figures: &udp_figures(0.0, 500.0),
        run: udp,
    },
    Case {
        name: "wifi/vanish",
        title: "The busy one of two relays leaves under 100 packets a second, 802.11g",
        contenders: ALL,
        alone: false,
        figures: &udp_figures(0.0, 500.0),
        run: vanish,
    },
    Case {
        name: "wifi/crowd",
        title: "Twelve nodes walk about under four flows of 25 packets a second, 802.11g",
        contenders: ROUTERS,
        alone: false,
        figures: &[
            figure("lost (%)", 2).at_most(0.2),
            figure("longest gap (ms)", 0).at_most(1000.0),
            figure("control's share of the airtime (%)", 1).at_most(5.0),
            figure("link acknowledgements' share (%)", 1),
        ],
        run: crowd,
    },
];

fn scenario(trial: &Trial) -> Result<Scenario> {
    shipped(trial, trial.case)
}

fn shipped(trial: &Trial, name: &str) -> Result<Scenario> {
    let mut scenario = trial.scenario(&Source::shipped(name)?.text)?;
    match trial.contender {
        Kernel => scenario.warmup = Some(Duration::ZERO),
        Olsrd | Babeld => scenario.warmup = Some(PEER_WARMUP),
        _ => {}
    }
    Ok(scenario)
}

fn up(trial: &Trial, scenario: Scenario) -> Result<Lab> {
    let lab = Lab::up(scenario, &trial.options(), &|_| {})?;
    let first = &lab.scenario().flows[0];
    lab.await_reach(first.from, first.to, first.address, TIMEOUT)?;
    Ok(lab)
}

fn tcp(trial: &Trial) -> Result<Vec<f64>> {
    goodput(trial, scenario(trial)?)
}

fn against_one_radio(trial: &Trial) -> Result<Vec<f64>> {
    let both = tcp(trial)?[0];
    if trial.contender != Mpolsr {
        return Ok(vec![both, f64::NAN]);
    }
    let mut scenario = scenario(trial)?;
    scenario.routes.clear();
    for node in &mut scenario.nodes {
        node.interfaces.truncate(1);
    }
    Ok(vec![both, both / goodput(trial, scenario)?[0]])
}

/// A flow that stalls for good counts as nothing delivered, so that the other seeds still have a
/// median and a failure can only lower it.
fn goodput(trial: &Trial, scenario: Scenario) -> Result<Vec<f64>> {
    let flow = up(trial, scenario)?.run(&|_| {})?.flows.remove(0);
    match flow.figures {
        Some(Figures::Iperf3 { goodput_bps, .. }) => Ok(vec![goodput_bps / 1e6]),
        _ => Ok(vec![0.0]),
    }
}

fn uftp(trial: &Trial) -> Result<Vec<f64>> {
    let lab = up(trial, shipped(trial, "wifi/chain")?)?;
    send_file(&lab, &lab.scenario().flows, 1_700_000).map(Vec::from)
}

/// The NAKs and the seconds.
fn send_file(lab: &Lab, flows: &[Flow], rate: u64) -> Result<[f64; 2]> {
    let start = Instant::now();
    lab.on_air(Air::report)?;
    let outcome = lab.uftp(flows, 3_000_000, rate, start + TIMEOUT);
    lab.on_air(|air| air.report()?.check(start.elapsed()))?;
    match outcome? {
        (figures @ Figures::Transfer { seconds, .. }, naks) if !figures.is_corrupt() => {
            Ok([naks as f64, seconds])
        }
        _ => Err(Error::Failed("the file arrived corrupt".into())),
    }
}

/// Each transfer has the rate that suits its farthest receiver.
fn multicast(trial: &Trial) -> Result<Vec<f64>> {
    let lab = up(trial, shipped(trial, "wifi/chain")?)?;
    let flow = |to| Flow {
        to,
        address: lab.address(to),
        ..lab.scenario().flows[0].clone()
    };
    let (flows, mut one_by_one, mut rate) = ([1, 2, 3, 4].map(flow), 0.0, 0);
    for flow in flows.chunks(1) {
        let tcp = lab.measure(&flow[0], Some(Instant::now() + TIMEOUT))?;
        rate = (0.8e6 * super::trial::goodput(&tcp, 1)?) as u64;
        one_by_one += send_file(&lab, flow, rate)?[1];
    }
    let [naks, together] = send_file(&lab, &flows, rate)?;
    Ok(vec![together, one_by_one, together / one_by_one, naks])
}

fn ping_beside_tcp(trial: &Trial) -> Result<Vec<f64>> {
    let lab = up(trial, shipped(trial, "wifi/chain")?)?;
    let flow = &lab.scenario().flows[0];
    thread::scope(|scope| {
        let run = scope.spawn(|| lab.run(&|_| {}));
        let pings = sleep(seconds(2)).and_then(|()| ping(&lab, flow.from, flow.to, 100, 0.1));
        join(run)?;
        pings.map(|pings| {
            [0.5, 0.95]
                .map(|share| quantile(pings.clone(), share))
                .into()
        })
    })
}

fn udp(trial: &Trial) -> Result<Vec<f64>> {
    loss_and_gap(up(trial, scenario(trial)?)?.run(&|_| {})?)
}

fn crowd(trial: &Trial) -> Result<Vec<f64>> {
    let report = up(trial, scenario(trial)?)?.run(&|_| {})?;
    let air = report.air.unwrap_or_default();
    let shares = [air.control_s, air.link_acks_s].map(|time| 100.0 * time / report.duration_s);
    Ok([loss_and_gap(report)?, shares.into()].concat())
}

/// The scenario's `move` strikes whichever relay has sent most in the three seconds before.
fn vanish(trial: &Trial) -> Result<Vec<f64>> {
    // Static routes use the scenario's relay, and change on the scenario's clock.
    if trial.contender == Kernel {
        return udp(trial);
    }
    let mut scenario = scenario(trial)?;
    let leaving = scenario
        .events
        .iter()
        .enumerate()
        .find_map(|(index, event)| match event.action {
            Action::Move { to, speed, .. } => Some((index, event.at, to, speed)),
            _ => None,
        });
    let (index, at, to, speed) = leaving.expect("the shipped scenario has a move");
    scenario.events.remove(index);
    let lab = up(trial, scenario)?;
    let (zero, flow) = (Instant::now(), &lab.scenario().flows[0]);
    thread::scope(|scope| {
        let run = scope.spawn(|| lab.run(&|_| {}));
        sleep_until(zero + (at - seconds(3)))?;
        let before = lab.sent()?;
        sleep_until(zero + at)?;
        let sent = difference(&lab.sent()?, &before);
        let relays = (0..sent.len()).filter(|node| ![flow.from, flow.to].contains(node));
        let node = relays
            .max_by_key(|&node| sent[node].bytes)
            .expect("it has relays");
        lab.apply(Action::Move { node, to, speed })?;
        loss_and_gap(join(run)?)
    })
}

fn loss_and_gap(report: Report) -> Result<Vec<f64>> {
    let (mut sent, mut lost, mut gap) = (0, 0, 0.0);
    for flow in report.flows {
        let figures = cbr(flow.figures)?;
        (sent, lost, gap) = (
            sent + figures.sent,
            lost + figures.lost,
            figures.longest_gap_ms.max(gap),
        );
    }
    Ok(vec![lost as f64 * 100.0 / sent as f64, gap])
}
