//! TCP through the router: what the scheduler, the windows and the repairs do to a real sender.

use mpolsr_sim::{Report, TcpFigures};

use crate::{metric, run};

const FLOW: &str =
    "flow = [{ kind = 'iperf3', from = 0, to = 1, duration = '8s', args = ['-O', '2'] }]";

fn tcp(report: &Report) -> &TcpFigures {
    report.flows[0].tcp.as_ref().unwrap()
}

/// A relay for each shape, between nodes 0 and 1.
fn relays(shapes: &[&str], rest: &str) -> Report {
    let links = shapes
        .iter()
        .zip(2..)
        .map(|(shape, relay)| format!("{{ chain = [0, {relay}, 1], {shape} }}"));
    let links = links.collect::<Vec<_>>().join(", ");
    run(&format!(
        "nodes = {}\nlink = [{links}]\n{FLOW}\n{rest}",
        shapes.len() + 2
    ))
}

fn mbit(shapes: &[&str]) -> f64 {
    tcp(&relays(shapes, "")).goodput_bps / 1e6
}

#[test]
fn static_routes_fill_a_link_but_for_the_headers() {
    let report = relays(
        &["rate = '10mbit', delay = '5ms'"],
        "router = 'none'\nroute = [{ path = [0, 2, 1] }]",
    );
    let figures = tcp(&report);
    assert!(
        (figures.goodput_bps / (10e6 * 1448.0 / 1514.0) - 1.0).abs() < 0.01,
        "{figures:?}"
    );
    assert_eq!((figures.each_second_bps.len(), figures.seconds), (8, 8.0));
    assert_eq!(metric(&report, "goodput_bps"), figures.goodput_bps);
}

#[test]
fn equal_paths_add_up() {
    let path = "rate = '10mbit', delay = '2ms'";
    let (one, three) = (mbit(&[path]), mbit(&[path; 3]));
    assert!(one > 8.5 && three > 2.85 * one, "{one} and {three}");
}

#[test]
fn paths_of_tenfold_delay_add_up() {
    let both = mbit(&[
        "rate = '10mbit', delay = '1ms'",
        "rate = '10mbit', delay = '10ms'",
    ]);
    assert!(both > 16.0, "{both}");
}

#[test]
fn a_slow_lossy_second_path_does_not_drag_the_flow() {
    let good = "rate = '20mbit', delay = '1ms'";
    let (alone, both) = (
        mbit(&[good]),
        mbit(&[good, "rate = '5mbit', delay = '20ms', loss = '5%'"]),
    );
    assert!(both > 0.95 * alone, "{both} and {alone}");
}

#[test]
fn loss_on_a_link_is_hidden_from_the_sender() {
    let lossy = ["rate = '10mbit', delay = '2ms', loss = '5%'"];
    let plain = tcp(&relays(&lossy, "preset = 'olsr'")).goodput_bps / 1e6;
    assert!(
        plain < 3.0 && mbit(&lossy) > 7.0,
        "{plain} and {}",
        mbit(&lossy)
    );
}

#[test]
fn a_cut_costs_no_timeout() {
    let path = "rate = '10mbit', delay = '2ms'";
    let report = relays(&[path; 2], "event = [{ at = '5s', cut = [2, 1] }]");
    assert!(metric(&report, "longest_gap_ms") < 200.0, "{report:#?}");
    let seconds = &tcp(&report).each_second_bps;
    assert!(
        seconds[1] > 17e6 && (8e6..10e6).contains(&seconds[6]),
        "{seconds:?}"
    );
}

#[test]
fn a_file_arrives_whole_however_it_travels_and_however_long_it_takes() {
    for setup in [
        "",
        "family = 'ipv6'",
        "settings.encap = 'lsrr'",
        "preset = 'olsr'",
        "preset = 'smp-dsr'",
    ] {
        let report = run(&format!(
            "{setup}\nlink = [{{ chain = [0, 2, 3, 1], rate = '1mbit', loss = '1%' }}]\n\
             flow = [{{ kind = 'tcp', from = 0, to = 1, size = '1MB' }}]"
        ));
        let figures = tcp(&report);
        assert!(
            figures.bytes == 1_000_000 && (8.0..20.0).contains(&figures.seconds),
            "{setup}: {figures:?}"
        );
    }
}

#[test]
fn iperf3s_arguments_are_followed_or_named() {
    let report = run(
        "link = [{ chain = [0, 1], rate = '10mbit' }, { chain = [1, 0], one-way = true, rate = '2mbit' }]\n\
         flow = [{ kind = 'iperf3', from = 0, to = 1, args = ['-R', '-C', 'bbr'] }]",
    );
    assert!((1.5e6..2e6).contains(&tcp(&report).goodput_bps));
    assert!(report.notes[0].contains("`-C bbr`"), "{:?}", report.notes);
}
