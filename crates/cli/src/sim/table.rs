//! `mpolsr sim table`: the router against the best static path, over random layouts.

use std::num::NonZero;

use mpolsr_scenario::Overrides;
use mpolsr_sim::table::{self, AIM, Distribution, FLOOR, Kind, Layout, Row, Summary};
use serde::Serialize;

use super::progress::Progress;
use crate::failure::Outcome;
use crate::output::{Format, figure, print};
use crate::run::assignment;
use crate::table::{Cell, Table};

#[derive(clap::Args)]
pub struct Args {
    /// How many layouts to run
    #[arg(long, value_name = "N", default_value_t = 400, value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    layouts: u32,
    /// The first layout's seed; odd ones are wired, even ones radio, those over a million mixed, and over two million mobile
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Run only one kind of layout
    #[arg(long, value_name = "KIND")]
    only: Option<Only>,
    /// The router's preset
    #[arg(long, value_name = "NAME")]
    preset: Option<String>,
    /// Change a router setting
    #[arg(long, value_name = "KEY=VALUE", value_parser = assignment)]
    set: Vec<(String, String)>,
    /// How many of the worst layouts to list
    #[arg(long, value_name = "N", default_value_t = 10)]
    worst: usize,
    /// Print this seed's layout as a scenario, and run nothing
    #[arg(long, value_name = "SEED", exclusive = true)]
    show: Option<u64>,
    /// Threads [default: one for each core]
    #[arg(long, value_name = "N")]
    jobs: Option<NonZero<usize>>,
    #[command(flatten)]
    format: Format,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Only {
    Wired,
    Radio,
    Mixed,
    Mobile,
}

#[derive(Serialize)]
struct Results {
    all: Summary,
    wired: Summary,
    radio: Summary,
    mixed: Summary,
    mobile: Summary,
    layouts: Vec<Row>,
}

pub fn run(args: &Args, cores: NonZero<usize>) -> Outcome {
    if let Some(seed) = args.show {
        return print(&Layout::new(seed).source().text);
    }
    let (first, step) = match args.only {
        Some(Only::Wired) => (args.seed | 1, 2),
        Some(Only::Radio) => (args.seed.wrapping_add(args.seed % 2), 2),
        Some(Only::Mixed) if args.seed < Kind::FIRST_MIXED => {
            (Kind::FIRST_MIXED - 1 + args.seed.max(1), 1)
        }
        Some(Only::Mobile) if args.seed < Kind::FIRST_MOBILE => {
            (Kind::FIRST_MOBILE - 1 + args.seed.max(1), 1)
        }
        _ => (args.seed, 1),
    };
    let seeds = (0..args.layouts.into()).map(|nth: u64| first.wrapping_add(nth * step));
    let seeds: Vec<_> = seeds.collect();
    let overrides = Overrides {
        preset: args.preset.clone(),
        settings: args.set.clone(),
        ..Overrides::default()
    };
    let mut progress = Progress::new();
    let rows = table::run(&seeds, &overrides, args.jobs.unwrap_or(cores), |done| {
        progress.show(
            done as f64 / seeds.len() as f64,
            &format!("layout {done} of {}", seeds.len()),
        );
    })?;
    drop(progress);
    let results = Results {
        all: Summary::of(&rows, None),
        wired: Summary::of(&rows, Some(Kind::Wired)),
        radio: Summary::of(&rows, Some(Kind::Radio)),
        mixed: Summary::of(&rows, Some(Kind::Mixed)),
        mobile: Summary::of(&rows, Some(Kind::Mobile)),
        layouts: rows,
    };
    args.format.print(&results, |results| {
        let Summary { layouts, reach_aim, under_floor, .. } = results.all;
        format!(
            "{}\n{}\nOf {layouts} layouts, {reach_aim} reach {AIM} of the best static path and {under_floor} are under {FLOOR}.\n\
             `mpolsr sim table --show SEED` prints one as a scenario.\n",
            distributions(results),
            worst(&results.layouts, args.worst)
        )
    })
}

fn distributions(results: &Results) -> Table {
    let mut table = Table::new(&[
        "LINKS", "FIGURE", ">LEAST", ">5%", ">25%", ">MEDIAN", ">75%", ">95%", ">MOST",
    ]);
    for (links, summary) in [
        ("wired", &results.wired),
        ("radio", &results.radio),
        ("mixed", &results.mixed),
        ("mobile", &results.mobile),
    ] {
        for (name, distribution, decimals) in [
            ("goodput over static's", summary.ratio, 2),
            ("light flow lost (%)", summary.loss_percent[0], 1),
            ("  on the static path", summary.loss_percent[1], 1),
            ("light flow's delay (ms)", summary.delay_ms[0], 1),
            ("  on the static path", summary.delay_ms[1], 1),
        ] {
            if let Some(Distribution {
                least,
                p5,
                p25,
                median,
                p75,
                p95,
                most,
            }) = distribution
            {
                let values = [least, p5, p25, median, p75, p95, most]
                    .map(|value| figure(Some(value), decimals).into());
                table.row(
                    [links.into(), name.into()]
                        .into_iter()
                        .chain::<[Cell; 7]>(values),
                );
            }
        }
    }
    table
}

fn worst(rows: &[Row], count: usize) -> Table {
    let mut rows: Vec<_> = rows.iter().collect();
    rows.sort_by(|a, b| a.ratio.total_cmp(&b.ratio));
    let mut table = Table::new(&[
        ">SEED",
        ">RATIO",
        ">MBIT/S",
        ">STATIC",
        ">LOST_%",
        ">DELAY_MS",
        "LAYOUT",
    ]);
    for row in rows.into_iter().take(count) {
        table.row([
            row.seed.into(),
            figure(Some(row.ratio), 2).into(),
            figure(Some(row.router.goodput_bps / 1e6), 2).into(),
            figure(Some(row.best_static.goodput_bps / 1e6), 2).into(),
            figure(Some(row.router.loss_percent), 1).into(),
            figure(row.router.delay_ms, 1).into(),
            row.layout.as_str().into(),
        ]);
    }
    table
}
