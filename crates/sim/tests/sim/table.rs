//! A small part of the seeded table.

use std::num::NonZero;

use mpolsr_scenario::{Overrides, Router};
use mpolsr_sim::table::{self, Kind, Layout, Row, Summary};

#[test]
fn every_layout_is_a_scenario() {
    for seed in (0..1000)
        .chain((Kind::FIRST_MIXED..).take(300))
        .chain((Kind::FIRST_MOBILE..).take(100))
        .chain([u64::MAX])
    {
        let source = Layout::new(seed).source();
        let scenario = source.parse(&Overrides::default()).unwrap();
        let has_radio = match Kind::of(seed) {
            Kind::Mixed => source.text.contains("with two radios"),
            kind => kind != Kind::Wired,
        };
        assert_eq!(scenario.radio.is_some(), has_radio, "seed {seed}");
    }
}

#[test]
fn a_static_route_never_beats_the_best_static_route() {
    let plain = Overrides {
        router: Some(Router::None),
        ..Overrides::default()
    };
    for seed in 1..=4 {
        let row = Row::measure(seed, &plain).unwrap();
        assert!((0.7..=1.01).contains(&row.ratio), "{row:?}");
    }
}

#[test]
fn the_first_mixed_layouts_all_reach_the_aim() {
    let seeds: Vec<u64> = (Kind::FIRST_MIXED..).take(18).collect();
    let jobs = NonZero::new(2).unwrap();
    let rows = table::run(&seeds, &Overrides::default(), jobs, |_| {}).unwrap();
    let summary = Summary::of(&rows, Some(Kind::Mixed));
    assert_eq!(summary.reach_aim, seeds.len(), "{summary:#?}");
}

/// The bounds are what the default reaches, and no target: they may only rise.
#[test]
fn the_default_holds_its_ground_in_the_first_layouts() {
    let seeds: Vec<u64> = (1..=24).collect();
    let rows = table::run(
        &seeds,
        &Overrides::default(),
        NonZero::new(2).unwrap(),
        |_| {},
    )
    .unwrap();
    assert_eq!(rows[2], Row::measure(3, &Overrides::default()).unwrap());
    for (kind, median) in [(Kind::Wired, 0.95), (Kind::Radio, 0.7)] {
        let summary = Summary::of(&rows, Some(kind));
        assert!(summary.ratio.unwrap().median >= median, "{summary:#?}");
        assert!(summary.loss_percent[0].unwrap().p75 == 0.0, "{summary:#?}");
    }
}
