//! Meshes that mix mpolsr with olsrd, each on its default settings.

use std::fmt::Write;
use std::time::Instant;

use mpolsr_daemon::client;

use super::case::Contender::Mpolsr;
use super::case::{Case, Figure, figure};
use super::trial::{TIMEOUT, Trial, cbr, seconds};
use crate::error::Result;
use crate::lab::Lab;
use crate::wait::wait_for;

const LOST: Figure = figure("lost of 1,000", 0).at_most(0.0);
const BY_LSRR: Figure = figure("paths that use LSRR", 0);
const ACCEPT_SOURCE_ROUTES: &str = "sysctls = { net.ipv4.conf.all.accept_source_route = 1, net.ipv4.conf.wlan0.accept_source_route = 1 }";

pub(super) const CASES: &[Case] = &[
    Case {
        name: "interop/alternating",
        title: "A chain of six alternates mpolsr and olsrd, which announces a network; default sysctls",
        contenders: &[Mpolsr],
        alone: false,
        figures: &[
            figure("all reach each other and the network after (s)", 1),
            LOST,
        ],
        run: alternating,
    },
    Case {
        name: "interop/lsrr",
        title: "Two mpolsr nodes with three olsrd relays between them that accept source routes",
        contenders: &[Mpolsr],
        alone: false,
        figures: &[
            BY_LSRR.at_least(3.0),
            LOST,
            figure("share of the least used relay (%)", 1).at_least(28.0),
            figure("share of the most used relay (%)", 1).at_most(39.0),
        ],
        run: three_relays,
    },
    Case {
        name: "interop/key-hops",
        title: "An alternating chain of 14 hops that accepts source routes, `long-path = key-hops`",
        contenders: &[Mpolsr],
        alone: false,
        figures: &[BY_LSRR, LOST],
        run: |trial| long_chain(trial, "key-hops"),
    },
    Case {
        name: "interop/hand-over",
        title: "The same with `long-path = hand-over`",
        contenders: &[Mpolsr],
        alone: false,
        figures: &[BY_LSRR, LOST],
        run: |trial| long_chain(trial, "hand-over"),
    },
];

/// A chain with olsrd on its odd nodes, and a flow from end to end.
fn mixed_chain(hops: usize, olsrd_keys: &str) -> String {
    let nodes: Vec<_> = (0..=hops).collect();
    let mut text = format!(
        "link = [{{ chain = {nodes:?} }}]\nflow = [{{ from = 0, to = {hops}, packets = 1000 }}]\n"
    );
    for node in (1..=hops).step_by(2) {
        let _ = writeln!(text, "[node.{node}]\nrouter = 'olsrd'\n{olsrd_keys}");
    }
    text
}

fn alternating(trial: &Trial) -> Result<Vec<f64>> {
    // The last table is that of node 5.
    let lab = trial.build(&(mixed_chain(5, "") + "announce = ['192.0.2.0/24']"))?;
    let start = Instant::now();
    lab.start()?;
    lab.converge(TIMEOUT)?;
    lab.await_all_pairs(0..6, TIMEOUT)?;
    (0..5).try_for_each(|node| lab.await_reach(node, 5, [192, 0, 2, 1].into(), TIMEOUT))?;
    let time = start.elapsed().as_secs_f64();
    Ok(vec![
        time,
        cbr(lab.run(&|_| {})?.flows.remove(0).figures)?.lost as f64,
    ])
}

fn three_relays(trial: &Trial) -> Result<Vec<f64>> {
    let lab = trial.mesh(&format!(
        "nodes = 5
         link = [{{ chain = [0, 1, 4] }}, {{ chain = [0, 2, 4] }}, {{ chain = [0, 3, 4] }}]
         flow = [{{ from = 0, to = 4, packets = 1000 }}]
         [node.'1..3']
         router = 'olsrd'
         {ACCEPT_SOURCE_ROUTES}"
    ))?;
    // olsrd's link qualities take half a minute to settle, and the paths' costs with them.
    wait_for(seconds(40), || {
        lab.await_reach(0, 4, lab.address(4), TIMEOUT)?;
        Ok((paths_by_lsrr(&lab, 4) == 3.0).then_some(()))
    })?;
    let mut report = lab.run(&|_| {})?;
    let shares = || {
        report
            .nodes
            .iter()
            .filter_map(|node| Some(node.relay_share? * 100.0))
    };
    let (least, most) = (
        shares().fold(f64::NAN, f64::min),
        shares().fold(f64::NAN, f64::max),
    );
    Ok(vec![
        paths_by_lsrr(&lab, 4),
        cbr(report.flows.remove(0).figures)?.lost as f64,
        least,
        most,
    ])
}

fn long_chain(trial: &Trial, setting: &str) -> Result<Vec<f64>> {
    let lab = trial.mesh(&format!(
        "settings.long-path = '{setting}'\n{}",
        mixed_chain(14, ACCEPT_SOURCE_ROUTES)
    ))?;
    let lost = cbr(lab.run(&|_| {})?.flows.remove(0).figures)?.lost;
    Ok(vec![paths_by_lsrr(&lab, 14), lost as f64])
}

fn paths_by_lsrr(lab: &Lab, to: usize) -> f64 {
    let paths = lab
        .host(0)
        .enter(|| client::paths(lab.address(to)))
        .ok()
        .filter(|paths| paths.carrier == "lsrr");
    paths.map_or(0, |paths| {
        paths
            .paths
            .iter()
            .filter(|path| path.state == "active")
            .count()
    }) as f64
}
