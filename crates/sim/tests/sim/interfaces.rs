//! Nodes with several interfaces, on channels and on cables.

use crate::{metric, run};

const FLOW: &str = "flow = [{ from = 0, to = 3, interval = '10ms', duration = '4s' }]";

#[test]
fn a_path_changes_from_channel_to_cable_to_channel() {
    for setup in [
        "",
        "family = 'ipv6'",
        "preset = 'olsr'",
        "router = 'none'",
        "radio.standard = '802.11n'",
    ] {
        let report = run(&format!(
            "{setup}\nlink = [{{ chain = [0, 1, 2, 3] }}]\ncable = [{{ between = [1, 2], delay = '7ms' }}]\n\
             node.'2..3'.channels = [6]\nroute = [{{ path = [0, 1, 2, 3] }}]\n{FLOW}"
        ));
        assert_eq!(
            metric(&report, "deliverable_ratio"),
            1.0,
            "{setup}: {report:#?}"
        );
        assert_eq!(metric(&report, "delivered"), 400.0, "{setup}");
        assert!(
            (7.0..12.0).contains(&metric(&report, "delay_median_ms")),
            "{setup}"
        );
    }
}

#[test]
fn a_cut_strikes_one_cable_or_all_between_two_nodes() {
    let delivered = |cut: &str| {
        let report = run(&format!(
            "nodes = 4\ncable = [{{ chain = [0, 1, 2, 3] }}, {{ between = [1, 2] }}]\n\
             event = [{{ at = '2s', cut = [1, 2]{cut} }}]\n{FLOW}"
        ));
        (metric(&report, "delivered"), metric(&report, "path_ratio"))
    };
    assert_eq!(delivered(", on = 'eth1'"), (400.0, 1.0));
    assert_eq!(delivered(", on = 'eth2'"), (400.0, 1.0));
    assert_eq!(delivered(""), (200.0, 0.5));
}

#[test]
fn two_channels_share_no_airtime() {
    let goodput = |channel: u8| {
        let report = run(&format!(
            "router = 'none'\nnodes = 4\nradio = {{ standard = '802.11g' }}\nmovement.area = [5, 5]\n\
             node.'2..3'.channels = [{channel}]\n\
             flow = [{{ kind = 'iperf3', from = 0, to = 1 }}, {{ kind = 'iperf3', from = 2, to = 3 }}]"
        ));
        metric(&report, "goodput_bps") / 1e6
    };
    assert!(goodput(1) < 10.5 && goodput(6) > 18.0);
}
