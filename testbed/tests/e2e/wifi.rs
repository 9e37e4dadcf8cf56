//! The lab on ns-3's Wi-Fi, and with several interfaces.

use std::process::Command;

use mpolsr_scenario::{Action, Overrides, Source};
use mpolsr_testbed::{Error, Figures, Lab};
use nix::sys::signal::Signal;

use crate::harness::*;

/// Two plain hosts and a flow of 50 packets.
fn pair(rest: &str) -> Lab {
    build(&format!(
        "router = 'none'\nnodes = 2\nflow = [{{ from = 0, to = 1, interval = '10ms', packets = 50 }}]\n{rest}"
    ))
}

/// Whether the model keeps time is for the test that is about it.
fn received(lab: &Lab) -> u64 {
    match lab.measure(&lab.scenario().flows[0], None).unwrap() {
        Figures::Cbr(figures) => figures.received,
        other => panic!("{other:?}"),
    }
}

#[test]
fn distance_and_the_firewall_decide_who_hears_whom() {
    for radio in [
        "standard = '802.11b', range = 100",
        "standard = '802.11g'",
        "standard = '802.11n', rate = '26mbit'",
    ] {
        let lab = pair(&format!(
            "radio = {{ {radio} }}\nnode.0.position = [0, 0]\nnode.1.position = [10, 0]"
        ));
        let (from, to, one_way) = (0, 1, false);
        let stand_at = |x| {
            lab.apply(Action::Move {
                node: 1,
                to: [x, 0.0],
                speed: None,
            })
            .unwrap()
        };
        assert_eq!(received(&lab), 50, "{radio}");
        lab.apply(Action::Cut { from, to, one_way }).unwrap();
        assert_eq!(received(&lab), 0, "{radio}");
        lab.apply(Action::Mend { from, to, one_way }).unwrap();
        assert_eq!(received(&lab), 50, "{radio}");
        stand_at(1000.0);
        assert_eq!(received(&lab), 0, "{radio}");
    }
}

#[test]
fn a_walk_out_of_range_ends_a_flow_and_the_run_reports_on_the_model() {
    let lab = build(
        "router = 'none'\nnodes = 2\nradio.range = 100\nnode.0.position = [0, 0]\nnode.1.position = [0, 0]\n\
         event = [{ at = '0s', move = 1, to = [500, 0], speed = 25 }]\n\
         flow = [{ from = 0, to = 1, interval = '100ms', packets = 80 }]",
    );
    let mut run = lab.run(&|_| {});
    // A busy machine may spoil a run, which is the other right answer and needs a new walk.
    for _ in 0..5 {
        if matches!(run, Err(Error::Spoiled(_))) {
            run = Lab::build(lab.scenario().clone(), &options())
                .unwrap()
                .run(&|_| {});
        }
    }
    let report = run.unwrap();
    assert!((30..=50).contains(&cbr(&report).received), "{report:#?}");
    assert!(report.air.unwrap().frames >= 80);
}

#[test]
fn a_model_that_falls_behind_or_dies_gives_no_result() {
    let lab = pair("radio = {}\nlink = [{ between = [0, 1] }]\nduration = '3s'");
    let signal = |signal| lab.wifi_model(|model| model.signal(signal)).unwrap();
    let stall = |line: &str| match line.trim_start() {
        line if line.starts_with("1.") => signal(Signal::SIGSTOP),
        _ => signal(Signal::SIGCONT),
    };
    let error = lab.run(&stall).unwrap_err();
    assert!(
        matches!(&error, Error::Spoiled(why) if why.contains("fell behind")),
        "{error}"
    );
    signal(Signal::SIGKILL);
    assert!(matches!(lab.run(&|_| {}), Err(Error::Spoiled(why)) if why.contains("ns-3 failed")));
}

#[test]
fn without_ns3_one_line_says_what_to_install() {
    let folder = tempfile::tempdir().unwrap();
    let output = Command::new(MPOLSR)
        .args(["lab", "run", "wifi/walk"])
        .env("PATH", folder.path())
        .output()
        .unwrap();
    let said = String::from_utf8_lossy(&output.stderr);
    assert!(
        said.lines().count() == 1 && said.contains("apt-get install libns3-dev g++"),
        "{said}"
    );
    assert!(!output.status.success());
}

#[test]
fn uftp_crosses_four_relays_on_one_channel() {
    let smaller = mpolsr_text::from_toml("flow = { size = '1MB', rate = '2mbit' }").unwrap();
    let source = Source::shipped("four-relays-wifi")
        .unwrap()
        .with(&smaller)
        .unwrap();
    let lab = Lab::up(
        source.parse(&Overrides::default()).unwrap(),
        &options(),
        &|_| {},
    )
    .unwrap();
    let Figures::Transfer {
        bytes,
        sent_sha256,
        received_sha256,
        ..
    } = lab.measure(&lab.scenario().flows[0], None).unwrap()
    else {
        panic!("UFTP gives a transfer's figures");
    };
    assert_eq!((bytes, sent_sha256), (1_000_000, received_sha256));
}

#[test]
fn a_path_changes_from_channel_to_cable_to_channel() {
    for setup in [
        "",
        "family = 'ipv6'",
        "router = 'babeld'",
        "router = 'none'",
        "radio.standard = '802.11g'",
    ] {
        let lab = mesh(&format!(
            "{setup}\nlink = [{{ chain = [0, 1, 2, 3] }}]\ncable = [{{ between = [1, 2], delay = '7ms' }}]\n\
             node.'2..3'.channels = [6]\nroute = [{{ path = [0, 1, 2, 3] }}]\n\
             flow = [{{ from = 0, to = 3, interval = '10ms', packets = 50 }}]"
        ));
        let Figures::Cbr(figures) = lab.measure(&lab.scenario().flows[0], None).unwrap() else {
            panic!("it is a CBR flow");
        };
        assert!(
            figures.lost == 0 && figures.delay_mean_ms >= 7.0,
            "{setup}: {figures:?}"
        );
    }
}

#[test]
fn a_cut_strikes_the_cable_that_it_names() {
    let lab = pair(
        "cable = [{ between = [0, 1] }, { between = [0, 1], rate = '10mbit' }]\nroute = [{ path = [0, 1], on = ['eth1'] }]\n\
         event = [{ at = '0s', cut = [0, 1], on = 'eth0' }, { at = '1s', cut = [0, 1], on = 'eth1' }]",
    );
    for (event, expected) in lab.scenario().events.iter().zip([50, 0]) {
        lab.apply(event.action).unwrap();
        assert_eq!(received(&lab), expected);
    }
}
