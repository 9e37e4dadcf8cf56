//! The seeded table: random layouts, in each of which the router meets the best static path.
//!
//! A rule that helps one named scenario and harms the rest shows here.

mod layout;
mod mixed;
mod radio;
mod wired;

use std::num::NonZero;
use std::time::Duration;

use mpolsr_scenario::{Overrides, Router, Scenario};
use serde::Serialize;

use self::layout::PAYLOAD;
pub use self::layout::{Kind, Layout};
use crate::{Error, Simulation, pool};

/// The share of the best static path's goodput that a layout should reach, and the least.
pub const AIM: f64 = 0.85;
/// See [`AIM`].
pub const FLOOR: f64 = 0.6;

/// What one router did in one layout.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Figures {
    /// What the load's receiver got, in bits a second.
    pub goodput_bps: f64,
    /// The share of the light flow that was lost.
    pub loss_percent: f64,
    /// Its mean delay, if any of it arrived.
    pub delay_ms: Option<f64>,
}

/// One layout's line in the table.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Row {
    /// The seed of its [`Layout`].
    pub seed: u64,
    /// What its links are.
    pub kind: Kind,
    /// One line on what it is.
    pub layout: String,
    /// The router's figures.
    pub router: Figures,
    /// Those of the static path with the most goodput.
    pub best_static: Figures,
    /// The one's goodput over the other's.
    pub ratio: f64,
}

impl Figures {
    fn measure(scenario: &Scenario, kind: Kind) -> Result<Self, Error> {
        let flows = Simulation::new(scenario)?.run()?.flows;
        let (load, light) = (&flows[0], &flows[1]);
        let datagrams = (load.delivered * PAYLOAD as u64 * 8) as f64 / kind.seconds();
        Ok(Self {
            goodput_bps: load.tcp.as_ref().map_or(datagrams, |tcp| tcp.goodput_bps),
            loss_percent: 100.0 * (light.sent - light.delivered) as f64 / light.sent as f64,
            delay_ms: light.delay_ms,
        })
    }
}

impl Row {
    /// Runs the layout of a seed, with the router changed by `overrides`.
    pub fn measure(seed: u64, overrides: &Overrides) -> Result<Self, Error> {
        let (layout, kind) = (Layout::new(seed), Kind::of(seed));
        let router = Figures::measure(&layout.source().parse(overrides)?, kind)?;
        let plain = Overrides {
            router: Some(Router::None),
            ..Overrides::default()
        };
        let mut tried = Vec::new();
        for source in layout.candidates() {
            let scenario = Scenario {
                warmup: Some(Duration::ZERO),
                ..source.parse(&plain)?
            };
            tried.push(Figures::measure(&scenario, kind)?);
        }
        let best = tried.into_iter().reduce(|best, next| {
            if next.goodput_bps > best.goodput_bps {
                next
            } else {
                best
            }
        });
        let best_static = best.expect("every layout has a path");
        Ok(Self {
            seed,
            kind,
            layout: layout.description,
            ratio: router.goodput_bps / best_static.goodput_bps.max(1.0),
            router,
            best_static,
        })
    }
}

/// Measures the layouts of `seeds` on `jobs` threads. `progress` gets the number that are done.
pub fn run(
    seeds: &[u64],
    overrides: &Overrides,
    jobs: NonZero<usize>,
    mut progress: impl FnMut(usize),
) -> Result<Vec<Row>, Error> {
    let mut rows = Vec::new();
    pool::run_all(
        seeds.iter(),
        jobs,
        |&seed| Row::measure(seed, overrides),
        |row| {
            rows.push(row?);
            progress(rows.len());
            Ok::<_, Error>(())
        },
    )?;
    rows.sort_by_key(|row| row.seed);
    Ok(rows)
}

/// How one figure is distributed over layouts.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[allow(missing_docs)]
pub struct Distribution {
    pub least: f64,
    pub p5: f64,
    pub p25: f64,
    pub median: f64,
    pub p75: f64,
    pub p95: f64,
    pub most: f64,
}

impl Distribution {
    fn of(values: impl Iterator<Item = f64>) -> Option<Self> {
        let mut values: Vec<_> = values.collect();
        values.sort_by(f64::total_cmp);
        let last = values.len().checked_sub(1)? as f64;
        let [least, p5, p25, median, p75, p95, most] = [0.0, 0.05, 0.25, 0.5, 0.75, 0.95, 1.0]
            .map(|share| values[(last * share).round() as usize]);
        Some(Self {
            least,
            p5,
            p25,
            median,
            p75,
            p95,
            most,
        })
    }
}

/// A set of rows in a few figures. Each pair is the router's and the best static path's.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Summary {
    /// How many rows.
    pub layouts: usize,
    /// Those whose ratio is [`AIM`] or more.
    pub reach_aim: usize,
    /// Those whose ratio is under [`FLOOR`].
    pub under_floor: usize,
    /// The ratio of goodput.
    pub ratio: Option<Distribution>,
    /// The light flow's loss.
    pub loss_percent: [Option<Distribution>; 2],
    /// The light flow's delay.
    pub delay_ms: [Option<Distribution>; 2],
}

impl Summary {
    /// Of the rows of one kind, or of all.
    pub fn of(rows: &[Row], kind: Option<Kind>) -> Self {
        let rows = || {
            rows.iter()
                .filter(|row| kind.is_none_or(|kind| kind == row.kind))
        };
        let pair = |figure: fn(Figures) -> Option<f64>| {
            [
                Distribution::of(rows().filter_map(|row| figure(row.router))),
                Distribution::of(rows().filter_map(|row| figure(row.best_static))),
            ]
        };
        Self {
            layouts: rows().count(),
            reach_aim: rows().filter(|row| row.ratio >= AIM).count(),
            under_floor: rows().filter(|row| row.ratio < FLOOR).count(),
            ratio: Distribution::of(rows().map(|row| row.ratio)),
            loss_percent: pair(|figures| Some(figures.loss_percent)),
            delay_ms: pair(|figures| figures.delay_ms),
        }
    }
}
