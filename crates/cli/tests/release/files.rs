//! Configuration, scenario and shard files, through the commands that people give them to.

use std::collections::BTreeMap;
use std::process::Command;

use crate::{fixture, read};

fn mpolsr(args: &[&str]) -> String {
    let mut command = Command::new(env!("CARGO_BIN_EXE_mpolsr"));
    let output = command
        .current_dir(fixture(""))
        .args(args)
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8(output.stdout).unwrap()
}

/// The columns of a CSV file without quotes, by name.
fn columns(csv: &str) -> BTreeMap<&str, Vec<&str>> {
    let rows: Vec<Vec<_>> = csv.lines().map(|row| row.split(',').collect()).collect();
    let column = |at: usize| rows[1..].iter().map(|row| row[at]).collect();
    (0..)
        .zip(&rows[0])
        .map(|(at, &name)| (name, column(at)))
        .collect()
}

#[test]
fn every_setting_keeps_its_name_and_its_value() {
    let now = mpolsr(&["config", "check", "settings.toml", "--all"]);
    for setting in read("settings.toml").lines() {
        assert!(
            now.lines().any(|line| line == setting),
            "{setting} is not in {now}"
        );
    }
}

#[test]
fn a_scenario_has_the_same_nodes_links_events_and_flows() {
    assert_eq!(
        mpolsr(&["lab", "check", "lab.toml"]),
        read("lab.expanded.txt")
    );
}

#[test]
fn a_sweep_makes_the_same_runs() {
    let (before, now) = (read("merged.csv"), mpolsr(&["sim", "sweep.toml", "--csv"]));
    for name in ["router", "seed", "sent"] {
        assert_eq!(columns(&now)[name], columns(&before)[name], "{name}");
    }
}

#[test]
fn shards_merge_to_the_same_figures() {
    let before = read("merged.csv");
    let now = mpolsr(&["sim", "merge", "shard-1.jsonl", "shard-2.jsonl", "--csv"]);
    for (name, values) in columns(&before) {
        assert_eq!(columns(&now).get(name), Some(&values), "{name}");
    }
}
