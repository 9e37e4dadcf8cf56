//! Unmodified programs move real data across the mesh.

use mpolsr_scenario::Source;
use mpolsr_testbed::Figures;

use crate::harness::*;

#[test]
fn uftp_delivers_a_whole_file_over_four_relays() {
    let report = play(&mesh(&Source::shipped("four-relays").unwrap().text));
    let Some(Figures::Transfer {
        bytes,
        sent_sha256,
        received_sha256,
        ..
    }) = &report.flows[0].figures
    else {
        panic!("{report:#?}");
    };
    assert_eq!((*bytes, received_sha256), (17_800_000, sent_sha256));
    let shares: Vec<_> = report
        .nodes
        .iter()
        .filter_map(|node| node.relay_share)
        .collect();
    assert!(
        shares.len() == 4 && shares.iter().all(|&share| share >= 0.15),
        "{shares:?}"
    );
}

#[test]
fn large_pings_and_tcp_cross_a_relay() {
    let lab = mesh(
        "family = 'both'
         link = [{ chain = [0, 1, 2] }]
         flow = [{ kind = 'tcp', from = 0, to = 2, size = '20MB' },
                 { kind = 'tcp', from = 2, to = 0, size = '20MB', address = 'fd00::1' }]",
    );
    for address in ["10.0.0.3", "fd00::3"] {
        for size in ["1472", "8000"] {
            // The first may only teach the sender the path's MTU.
            eventually(&format!("a ping of {size} bytes reaches {address}"), || {
                pings(lab.host(0), address, &["-s", size])
            });
        }
    }
    assert!(play(&lab).nodes[1].relay_share > Some(0.9));
}

#[test]
fn one_tcp_flow_uses_relays_of_unequal_rate_and_delay() {
    let report = play(&mesh(
        "link = [{ chain = [0, 2, 1], rate = '10mbit', delay = '1ms' },
                 { chain = [0, 3, 1], rate = '5mbit', delay = '10ms', jitter = '2ms' }]
         flow = [{ kind = 'tcp', from = 0, to = 1, size = '8MB' }]",
    ));
    let shares: Vec<_> = report
        .nodes
        .iter()
        .filter_map(|node| node.relay_share)
        .collect();
    assert!(shares[0] > shares[1] && shares[1] > 0.1, "{shares:?}");
}

#[test]
fn three_lossy_hops_lose_next_to_nothing() {
    let report = play(&mesh(
        "rate = '20mbit'
         link = [{ chain = [0, 1, 2, 3] }]
         event = [{ at = '0s', change = [0, 1], loss = '10%' },
                  { at = '0s', change = [1, 2], loss = '10%' },
                  { at = '0s', change = [2, 3], loss = '10%' }]
         flow = [{ from = 0, to = 3, start = '500ms', packets = 1000 },
                 { kind = 'tcp', from = 0, to = 3, start = '6s', size = '2MB' }]",
    ));
    assert!(
        cbr(&report).lost <= 1 && cbr(&report).duplicated == 0,
        "{report:#?}"
    );
}

#[test]
fn files_arrive_intact_while_links_keep_failing() {
    play(&mesh(
        "rate = '20mbit'
         link = [{ grid = [3, 3] }]
         event = [{ at = '500ms', churn = '1s', for = '2s', until = '120s' }]
         flow = [{ kind = 'tcp', from = 0, to = 8, size = '8MB' },
                 { kind = 'uftp', from = 2, to = 6, size = '2MB', rate = '4mbit' }]",
    ));
}
