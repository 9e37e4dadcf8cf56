//! The shipped studies, and long or large runs. Some read `../shared`.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::rc::Rc;

use mpolsr_scenario::{Overrides, Source, fragment, shipped};
use mpolsr_sim::Simulation;
use mpolsr_sim::sweep::{Options, Plan};

use crate::{metric, run, run_source};

fn shared(file: &str) -> PathBuf {
    let path = Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("../../../shared/data")
        .join(file);
    assert!(path.exists(), "there is no ../shared/data/{file}");
    path
}

#[test]
fn every_step_of_every_paper_can_run() {
    let papers: Vec<_> = shipped()
        .filter(|name| name.starts_with("papers/"))
        .collect();
    assert_eq!(papers.len(), 10);
    for name in papers {
        let options = Options {
            brief: true,
            ..Options::default()
        };
        assert!(
            Plan::new(&Source::open(name).unwrap(), &options)
                .unwrap()
                .study()
                .runs()
                >= 15
        );
    }
}

#[test]
#[ignore = "needs ../shared/data: use tools/test"]
fn plain_olsr_delivers_what_it_does_in_ns3() {
    const NS3_MEAN_AT_10_MPS: f64 = 0.646;
    let mut sum = 0.0;
    for number in 1..=3 {
        let file = shared(&format!("movement/rwp-10mps-{number}.ns2"));
        let source = Source::open("ns3-reference").unwrap().edited(|table| {
            table.extend(fragment("movement.file", file.to_str().unwrap().into()));
            table.extend(fragment("preset", "olsr".into()));
        });
        sum += metric(&run_source(&source.unwrap()), "delivery_ratio");
    }
    assert!(
        (sum / 3.0 - NS3_MEAN_AT_10_MPS).abs() < 0.05,
        "{}",
        sum / 3.0
    );
}

#[test]
fn the_default_does_not_drown_a_shared_channel() {
    let changes = "duration = '60s'\nflow.packets = 250\nmovement.speed = 10";
    let source = Source::open("ns3-reference")
        .unwrap()
        .with(&mpolsr_text::from_toml(changes).unwrap());
    let report = run_source(&source.unwrap());
    assert!(metric(&report, "deliverable_ratio") >= 0.97, "{report:#?}");
    assert!(metric(&report, "delay_median_ms") < 100.0, "{report:#?}");
}

#[test]
#[ignore = "needs ../shared/data: use tools/test"]
fn a_real_topology_converges_and_carries_packets() {
    let file = shared("topologies/ninux-roma.json");
    let report = run(&format!(
        "topology.file = {file:?}\nflow = [{{ count = 100, packets = 2 }}]"
    ));
    assert_eq!(report.nodes, 147);
    assert!(metric(&report, "converged_s") < 30.0);
    assert_eq!(metric(&report, "routable_ratio"), 1.0);
    assert_eq!(metric(&report, "deliverable_ratio"), 1.0);
}

/// Reads a capture as it is written, and counts how often each 16-bit number of OLSR wraps.
#[derive(Clone, Default)]
struct Wraps(Rc<RefCell<BTreeMap<(&'static str, u8), Counter>>>);

struct Counter {
    last: u16,
    wraps: u32,
}

impl Wraps {
    fn see(&self, field: &'static str, node: u8, bytes: &[u8]) {
        let value = u16::from_be_bytes([bytes[0], bytes[1]]);
        let mut counters = self.0.borrow_mut();
        let counter = counters.entry((field, node)).or_insert(Counter {
            last: value,
            wraps: 0,
        });
        counter.wraps += u32::from(counter.last > 0xc000 && value < 0x4000);
        counter.last = value;
    }
}

impl Write for Wraps {
    /// Each IP packet comes in a write of its own.
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        const LQ_TC: u8 = 202;
        if bytes.len() > 32 && bytes[22..24] == 698u16.to_be_bytes() {
            let (node, mut messages) = (bytes[15], &bytes[32..]);
            self.see("packet", node, &bytes[30..]);
            while let &[kind, _, high, low, _, _, _, originator, ..] = messages {
                if kind == LQ_TC && originator == node {
                    self.see("message", node, &messages[10..]);
                    self.see("ansn", node, &messages[12..]);
                }
                messages = &messages[u16::from_be_bytes([high, low]).into()..];
            }
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[test]
fn a_week_passes_every_16_bit_wrap() {
    // Loss keeps the link qualities, and so the relay's ANSN, moving.
    let text = "settings = { slow-down = false, tc-interval = '3s' }\nlink = [{ chain = [0, 1, 2], loss = '20%' }]\n\
                flow = [{ from = 0, to = 2, size = 16, interval = '8s', duration = '1 week' }]";
    let scenario = Source::inline("week", text)
        .parse(&Overrides::default())
        .unwrap();
    let (mut simulation, wraps) = (Simulation::new(&scenario).unwrap(), Wraps::default());
    simulation.capture(wraps.clone());
    let report = simulation.run().unwrap();

    let wraps: Vec<_> = wraps
        .0
        .borrow()
        .iter()
        .map(|(field, counter)| (*field, counter.wraps))
        .collect();
    let at_relay = wraps
        .iter()
        .filter(|((_, node), count)| *node == 2 && *count > 0);
    assert_eq!(at_relay.count(), 3, "{wraps:?}");
    assert!(
        metric(&report, "delivery_ratio") > 0.999 && metric(&report, "delivered") > 65_536.0,
        "{report:#?}"
    );
    assert!(metric(&report, "longest_gap_ms") < 30_000.0, "{report:#?}");
    assert_eq!(metric(&report, "duplicated"), 0.0);
}
