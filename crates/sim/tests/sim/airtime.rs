//! The default router on a shared channel, beside static routes in the same network.

use mpolsr_sim::Report;

use crate::metric;
use crate::wifi::run;

fn median(case: &str, changes: &str, figure: impl Fn(&Report) -> f64) -> f64 {
    let mut figures =
        [1, 2, 3, 4, 5].map(|seed| figure(&run(case, &format!("seed = {seed}\n{changes}"))));
    figures.sort_by(f64::total_cmp);
    figures[2]
}

fn share_of_static(case: &str) -> f64 {
    let goodput = |changes| median(case, changes, |report| metric(report, "goodput_bps"));
    goodput("") / goodput("router = 'none'")
}

#[test]
fn tcp_on_one_channel_gets_about_what_the_best_static_route_does() {
    for case in ["pair", "desk", "chain", "weak-direct"] {
        let share = share_of_static(case);
        assert!(share > 0.85, "{case}: {share}");
    }
}

#[test]
fn radios_on_two_channels_add_up() {
    let share = share_of_static("two-radios");
    assert!(share > 1.5, "{share}");
}

#[test]
fn a_light_flow_outlives_a_fading_link_and_a_lost_relay() {
    for case in ["walk", "vanish"] {
        let of = |name| median(case, "", |report| metric(report, name));
        assert_eq!(of("loss_percent"), 0.0, "{case}");
        assert!(of("longest_gap_ms") < 1000.0, "{case}");
    }
}

/// Each of them holds the radio for all its retries. Every eighth asks for an acknowledgement, and
/// one more may leave before that is late.
#[test]
fn a_neighbour_that_has_left_is_sent_few_frames() {
    for leaves_at in (1005..1085).step_by(10) {
        let report = crate::run(&format!(
            "nodes = 2\nwarmup = '15s'\nradio = {{ standard = '802.11g', fading = false }}\n\
             node = {{ 0.position = [0, 0], 1.position = [10, 0] }}\n\
             event = [{{ at = '{leaves_at}ms', move = 1, to = [5000, 0] }}]\n\
             flow = [{{ from = 0, to = 1, interval = '10ms', duration = '2s' }}]"
        ));
        let lost = report.load["data"].lost;
        assert!((1..=9).contains(&lost), "at {leaves_at} ms: {lost}");
    }
}

/// In some seeds the walker's link loses half its frames and never falls silent.
#[test]
fn a_link_that_limps_is_left_before_its_queue_overflows() {
    for seed in 1..=12 {
        let report = run("walk", &format!("seed = {seed}"));
        assert_eq!(metric(&report, "loss_percent"), 0.0, "seed {seed}");
    }
}

/// A round has a marker and a TC, so this is a third of the nodes.
#[test]
fn collisions_in_a_dense_mesh_do_not_multiply_its_relays() {
    let report = crate::run(
        "nodes = 40\nwarmup = '10s'\nduration = '30s'\nradio = { range = 250 }\n\
         movement = { area = [800, 800], speed = 2 }\nflow = [{ count = 20, interval = '250ms' }]",
    );
    let forwarded = report.counters["messages_forwarded"] / report.counters["tcs_sent"];
    assert!(forwarded <= 2 * 40 / 3, "{forwarded}");
}

#[test]
fn acks_are_thinned_on_a_radio_and_not_on_a_cable() {
    let radio = run("pair", "");
    let segments = radio.flows[0].delivered;
    assert!(radio.counters["tcp_acks_filtered"] > segments / 8);
    assert!(radio.counters["acks_sent"] < segments / 4);
    let cable = crate::run(
        "nodes = 2\nlink = [{ chain = [0, 1], rate = '10mbit' }]\n\
         flow = [{ kind = 'iperf3', from = 0, to = 1, start = '5s', duration = '2s' }]",
    );
    assert!(metric(&cable, "goodput_bps") > 8e6);
    assert_eq!(cable.counters.get("tcp_acks_filtered").unwrap_or(&0), &0);
}

#[test]
fn small_packets_for_one_neighbour_share_frames() {
    let report = crate::run(
        "nodes = 2\nwarmup = '10s'\nradio = { standard = '802.11g', fading = false }\n\
         node = { 0.position = [0, 0], 1.position = [10, 0] }\n\
         flow = [{ from = 0, to = 1, size = 40, interval = '100us', packets = 10000 }]",
    );
    assert_eq!(metric(&report, "loss_percent"), 0.0);
    assert!(report.load["data"].packets < 5000, "{:?}", report.load);
}

/// A quicker flow asks with every eighth frame either way, since the radio cannot see a firewall.
#[test]
fn a_radio_that_reports_its_frames_needs_fewer_acknowledgements_of_a_slow_flow() {
    let acks = |reports| {
        let report = crate::run(&format!(
            "nodes = 2\nwarmup = '5s'\n\
             radio = {{ standard = '802.11g', fading = false, mac-reports = {reports} }}\n\
             node = {{ 0.position = [0, 0], 1.position = [10, 0] }}\n\
             flow = [{{ from = 0, to = 1, interval = '100ms', duration = '200s' }}]"
        ));
        report.counters["acks_sent"]
    };
    let (told, untold) = (acks("'linux'"), acks("false"));
    assert!(told < untold * 3 / 4, "{told} and {untold}");
}

/// Two nodes 10 m apart under 25 packets a second, with a radio that reports on its frames.
fn reported_pair(changes: &str) -> Report {
    crate::run(&format!(
        "nodes = 2\nwarmup = '5s'\n\
         radio = {{ standard = '802.11g', fading = false, mac-reports = 'linux' }}\n\
         node = {{ 0.position = [0, 0], 1.position = [10, 0] }}\n\
         flow = [{{ from = 0, to = 1, interval = '40ms', duration = '20s' }}]\n{changes}"
    ))
}

#[test]
fn reports_of_lost_probes_draw_no_further_probes() {
    let report = reported_pair("event = [{ at = '2s', move = 1, to = [5000, 0] }]");
    let probes = report.counters["link_probes_sent"];
    assert!((1..30).contains(&probes), "{probes}");
}

#[test]
fn nothing_is_sent_twice_to_a_neighbour_that_was_never_sounded() {
    let report = reported_pair("settings.protocol = 'smp-dsr'");
    assert_eq!(metric(&report, "loss_percent"), 0.0);
    assert_eq!(report.counters.get("retransmissions").unwrap_or(&0), &0);
}
