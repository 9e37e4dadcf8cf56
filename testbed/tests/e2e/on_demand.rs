//! SMP-DSR and DSR on the dual chain.

use std::process::Command;

use mpolsr_testbed::{INTERFACE, Lab, find_tool};

use crate::harness::*;

fn dual_chain(protocol: &str, rest: &str) -> String {
    format!(
        "settings.protocol = '{protocol}'
         nodes = 8
         link = [{{ chain = [0, 1, 2, 3, 4] }}, {{ chain = [0, 7, 6, 5, 4] }}]
         {rest}"
    )
}

fn packets_sent(lab: &Lab) -> u64 {
    lab.sent().unwrap().iter().map(|sent| sent.packets).sum()
}

#[test]
fn an_idle_mesh_is_silent_and_the_first_packet_arrives() {
    let lab = build(&dual_chain("smp-dsr", ""));
    let before = packets_sent(&lab);
    lab.start().unwrap();
    for node in 0..8 {
        eventually("the mesh prefix leads to the router", || {
            !sh(lab.host(node), "ip route get 10.0.0.99").contains(INTERFACE)
        });
    }
    // Longer than OLSR stays silent at start.
    eventually("the routers have idled", || {
        json(lab.host(7), &["status"])["uptime_s"].as_f64() > Some(2.5)
    });
    assert_eq!(packets_sent(&lab), before);
    assert!(pings(lab.host(0), lab.address(4), &["-W10"]));

    let mut ping = Command::new(find_tool("ping").unwrap());
    let absent = lab
        .host(0)
        .output(ping.args(["-nc1", "-W30", "10.0.0.99"]))
        .unwrap();
    assert!(
        String::from_utf8_lossy(&absent.stdout).contains("Unreachable"),
        "{absent:?}"
    );
}

/// Either chain may win the discovery, so each is cut in turn.
#[test]
fn a_silent_cut_in_mid_flow_loses_and_duplicates_nothing() {
    let events = "flow = [{ from = 0, to = 4, size = 512, interval = '5ms', duration = '5s' }]
        event = [{ at = '1s', cut = [2, 3] }, { at = '2.5s', mend = [2, 3] }, { at = '3s', cut = [6, 5] }]";
    for protocol in ["smp-dsr", "dsr"] {
        let report = play(&mesh(&dual_chain(protocol, events)));
        let figures = cbr(&report);
        assert_eq!((figures.lost, figures.duplicated), (0, 0), "{report:#?}");
    }
}

#[test]
fn uftp_delivers_a_whole_file() {
    let flow = "flow = [{ kind = 'uftp', from = 0, to = 4, size = '2MB', rate = '16mbit' }]";
    play(&mesh(&dual_chain("smp-dsr", flow)));
}
