//! This build beside the last release, whose binary `tools/check-release` gives in `RELEASED`.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::process::Command;

use mpolsr_testbed::{Figures, Host, Lab};
use serde_json::Value;

use crate::harness::*;

/// On the dual chain, each build is then a source and a destination, and relays to the other.
const RELEASED_NODES: [usize; 4] = [1, 3, 4, 6];

fn released() -> PathBuf {
    let path = std::env::var_os("RELEASED").expect("run tools/check-release, which sets RELEASED");
    std::fs::canonicalize(path).unwrap()
}

fn run(binary: &Path, args: &[&str]) -> String {
    stdout(Command::new(binary).args(args).output().unwrap())
}

fn mixed_dual_chain(rest: &str) -> Lab {
    let lab = build(&format!(
        "nodes = 8
         link = [{{ chain = [0, 1, 2, 3, 4] }}, {{ chain = [0, 7, 6, 5, 4] }}]
         {rest}"
    ));
    for node in RELEASED_NODES {
        lab.set_binary(node, released());
    }
    lab.start().unwrap();
    lab.converge(TIMEOUT).unwrap();
    for node in 0..8 {
        let program = |pid| std::fs::read_link(format!("/proc/{pid}/exe")).unwrap();
        let running = lab.router(node, |router| program(router.pid())).unwrap();
        assert_eq!(
            running == released(),
            RELEASED_NODES.contains(&node),
            "node {node} runs {running:?}"
        );
    }
    lab
}

/// Each chain is cut in turn, so the one in use is struck. Files follow, in both directions.
fn assert_meshes(settings: &str) {
    let report = play(&mixed_dual_chain(&format!(
        "settings = {{ {settings} }}
         event = [{{ at = '1s', cut = [2, 3], for = '1.5s' }}, {{ at = '4s', cut = [6, 5] }}]
         flow = [
             {{ from = 0, to = 4, duration = '6s' }},
             {{ from = 4, to = 0, duration = '6s' }},
             {{ kind = 'tcp', from = 0, to = 4, start = '6s', size = '4MB' }},
             {{ kind = 'tcp', from = 4, to = 0, start = '6s', size = '4MB' }},
         ]"
    )));
    for flow in &report.flows[..2] {
        let Some(Figures::Cbr(figures)) = &flow.figures else {
            panic!("{report:#?}")
        };
        assert_eq!((figures.lost, figures.duplicated), (0, 0), "{report:#?}");
    }
}

#[test]
#[ignore = "needs the released binary: run tools/check-release"]
fn an_open_mesh_of_both_loses_nothing_to_a_cut() {
    assert_meshes("");
}

#[test]
#[ignore = "needs the released binary: run tools/check-release"]
fn a_keyed_mesh_of_both_loses_nothing_to_a_cut() {
    let folder = tempfile::tempdir().unwrap();
    let key = folder.path().join("mesh.key").display().to_string();
    run(&released(), &["keygen", &key]);
    assert_meshes(&format!("key-file = '{key}'"));
}

#[test]
#[ignore = "needs the released binary: run tools/check-release"]
fn an_on_demand_mesh_of_both_loses_nothing_to_a_cut() {
    assert_meshes("protocol = 'smp-dsr'");
    assert_meshes("protocol = 'dsr'");
}

/// Every command with each of its flags, such as `lab run --json`, from the help texts.
fn flags(binary: &Path, command: &[&str]) -> BTreeSet<String> {
    let help = run(binary, &[command, &["--help"]].concat());
    let options = help
        .lines()
        .map(str::trim_start)
        .filter(|line| line.starts_with('-'));
    let mut found: BTreeSet<_> = options
        .flat_map(|line| {
            line.split([' ', ','])
                .take_while(|word| word.is_empty() || word.starts_with('-'))
        })
        .filter(|flag| flag.len() > 1)
        .map(|flag| [command, &[flag.trim_end_matches('.')]].concat().join(" "))
        .collect();
    let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    let names = listed.map_while(|line| line.split_whitespace().next());
    for name in names.filter(|name| *name != "help") {
        found.extend(flags(binary, &[command, &[name]].concat()));
    }
    found
}

#[test]
#[ignore = "needs the released binary: run tools/check-release"]
fn every_command_and_flag_remains() {
    let (before, now) = (flags(&released(), &[]), flags(MPOLSR.as_ref(), &[]));
    for known in ["run --key-file", "lab bench --check", "sim merge --out"] {
        assert!(before.contains(known), "{known} is not among {before:#?}");
    }
    let gone: Vec<_> = before.difference(&now).collect();
    assert!(gone.is_empty(), "gone: {gone:#?}");
}

/// The types that each field has, by its path. A null has none.
type Fields = BTreeMap<String, BTreeSet<&'static str>>;

fn add_fields(fields: &mut Fields, path: &str, value: &Value) {
    let kind = match value {
        Value::Null => None,
        Value::Bool(_) => Some("boolean"),
        Value::Number(_) => Some("number"),
        Value::String(_) => Some("string"),
        Value::Array(items) => {
            for item in items {
                add_fields(fields, &format!("{path}[]"), item);
            }
            Some("array")
        }
        Value::Object(members) => {
            for (name, member) in members {
                add_fields(fields, &format!("{path}.{name}"), member);
            }
            Some("object")
        }
    };
    fields.entry(path.into()).or_default().extend(kind);
}

fn fields(binary: &Path, host: &Host, far_end: &str) -> Fields {
    let commands: [&[&str]; 6] = [
        &["status"],
        &["neighbors"],
        &["routes"],
        &["topology"],
        &["paths", far_end],
        &["sim", "dual-chain"],
    ];
    let mut fields = Fields::new();
    for command in commands {
        let text = stdout(
            host.output(Command::new(binary).args(command).arg("--json"))
                .unwrap(),
        );
        add_fields(
            &mut fields,
            command[0],
            &serde_json::from_str(&text).unwrap(),
        );
    }
    fields
}

#[test]
#[ignore = "needs the released binary: run tools/check-release"]
fn every_json_field_remains_with_its_type() {
    let lab = mixed_dual_chain(
        "flow = [{ from = 0, to = 4, duration = '1s' }, { from = 4, to = 0, duration = '1s' }]",
    );
    play(&lab);
    let before = fields(&released(), lab.host(4), "10.0.0.1");
    let now = fields(MPOLSR.as_ref(), lab.host(0), "10.0.0.5");
    assert!(before.contains_key("paths.paths[].rate_bps"), "{before:#?}");
    let broken: Vec<_> = before
        .iter()
        .filter(|(path, was)| {
            now.get(*path)
                .is_none_or(|is| !was.is_empty() && !is.is_subset(was))
        })
        .collect();
    assert!(broken.is_empty(), "gone, or of another type: {broken:#?}");
}
