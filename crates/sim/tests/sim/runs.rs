//! Single runs: the links, the hosts, the events and what is measured of them.

use mpolsr_scenario::{Overrides, Source};
use mpolsr_sim::{METRICS, Simulation};

use crate::{metric, run};

const MOVING: &str = "nodes = 12\nwarmup = '0s'\nduration = '30s'\nmovement = { area = [600, 600], speed = 10 }\n\
                      flow = [{ count = 3, start = '5s', interval = '100ms' }]";
const DUAL_CHAIN: &str = "link = [{ chain = [0, 1, 2, 3, 4] }, { chain = [0, 7, 6, 5, 4] }]\n\
                          flow = [{ from = 0, to = 4, interval = '10ms', duration = '30s' }]";

#[test]
fn one_seed_gives_one_result() {
    let report = run(MOVING);
    assert_eq!(report, run(MOVING));
    assert_ne!(report.load, run(&format!("seed = 2\n{MOVING}")).load);
    let mut names: Vec<_> = METRICS.iter().map(|metric| metric.name).collect();
    names.sort_unstable();
    assert!(report.metrics.keys().eq(&names));
}

#[test]
fn presets_meet_the_same_movement() {
    let had_path = |preset: &str| {
        let flows = run(&format!(
            "preset = '{preset}'\n{}",
            MOVING.replace("600", "900")
        ))
        .flows;
        flows.iter().map(|flow| flow.had_path).sum::<u64>()
    };
    assert!((1..750).contains(&had_path("olsr")));
    assert_eq!(had_path("olsr"), had_path("dsr"));
}

#[test]
fn ideal_links_delay_lose_and_limit() {
    let chain = |shape: &str| {
        run(&format!(
            "preset = 'olsr'\nsettings = {{ hello-validity = '60s', tc-validity = '60s' }}\n\
             link = [{{ chain = [0, 1, 2] }}, {{ between = [1, 2], {shape} }}]\n\
             flow = [{{ from = 0, to = 2, size = 958, interval = '2ms', packets = 5000 }}]"
        ))
    };
    let delayed = chain("delay = '20ms', jitter = '1ms'");
    assert!((metric(&delayed, "delay_ms") - 20.05).abs() < 0.05);
    // Two draws from a uniform 2 ms differ by a third of it on average.
    assert!((metric(&delayed, "jitter_ms") - 2.0 / 3.0).abs() < 0.03);
    let lossy = chain("loss = '20%'");
    assert!((metric(&lossy, "delivery_ratio") - 0.8).abs() < 0.02);
    assert_eq!(
        lossy.drops["link_loss"] as f64,
        5000.0 - metric(&lossy, "delivered")
    );
    // With their headers the packets are 1000 bytes, and so 4 Mbit/s.
    assert!((metric(&chain("rate = '1mbit'"), "delivery_ratio") - 0.25).abs() < 0.01);
}

#[test]
fn a_cut_costs_olsr_seconds_and_the_default_next_to_nothing() {
    // On the radio the packets that turn back can jam it, and then some are dropped for delay.
    for (medium, least) in [("", 1.0), ("radio = {}", 0.99)] {
        let text = format!("{medium}\n{DUAL_CHAIN}\nevent = [{{ at = '5s', cut = [2, 3] }}]");
        let olsr = run(&format!("preset = 'olsr'\n{text}"));
        assert!(
            (2.0..16.0).contains(&metric(&olsr, "recovery_latency_s")),
            "{olsr:#?}"
        );
        assert!(metric(&olsr, "longest_gap_ms") > 2000.0);
        let default = run(&text);
        assert!(metric(&default, "delivery_ratio") >= least, "{default:#?}");
        assert_eq!(metric(&default, "duplicated"), 0.0);
    }
}

#[test]
fn packets_sent_across_a_partition_had_no_path() {
    let report = run(
        "link = [{ chain = [0, 1, 2] }]\nflow = [{ from = 0, to = 2, interval = '100ms', packets = 400 }]\n\
                      event = [{ at = '10s', kill = 1, for = '10s' }]",
    );
    assert_eq!(metric(&report, "path_ratio"), 0.75);
    assert!(
        (0.72..0.85).contains(&metric(&report, "delivery_ratio")),
        "{report:#?}"
    );
}

#[test]
fn a_paused_relay_finds_its_packets_waiting() {
    let report = run("preset = 'olsr'\nlink = [{ chain = [0, 1, 2] }]\n\
                      flow = [{ from = 0, to = 2, interval = '100ms', packets = 50 }]\n\
                      event = [{ at = '1s', pause = 1, for = '2s' }]");
    assert_eq!(metric(&report, "delivery_ratio"), 1.0);
    assert!(metric(&report, "longest_gap_ms") >= 2000.0);
}

#[test]
fn every_carrier_crosses_a_relay_whole_or_in_fragments() {
    for setup in [
        "preset = 'olsr'",
        "settings.encap = 'header'",
        "settings.encap = 'lsrr'",
        "family = 'ipv6'",
        "preset = 'smp-dsr'",
        "preset = 'mp-olsr'\nnode.1.preset = 'olsr'",
    ] {
        for size in [100, 1400] {
            let report = run(&format!(
                "{setup}\nradio = {{}}\nlink = [{{ chain = [0, 1, 2, 3] }}]\n\
                 flow = [{{ from = 0, to = 3, size = {size}, interval = '100ms', packets = 30 }}]"
            ));
            assert_eq!(
                metric(&report, "delivered"),
                30.0,
                "{setup}, {size}: {report:#?}"
            );
        }
    }
}

#[test]
fn a_flow_reaches_an_announced_network() {
    let report = run(
        "link = [{ chain = [0, 1, 2] }]\nnode.2.announce = ['192.0.2.0/24']\n\
                      flow = [{ from = 0, to = 2, address = '192.0.2.7', start = '3s', packets = 10 }]",
    );
    assert_eq!(metric(&report, "delivered"), 10.0);
}

#[test]
fn what_needs_a_real_host_is_named() {
    let report = run(
        "link = [{ chain = [0, 1] }]\nflow = [{ kind = 'command', command = 'true', from = 0, to = 1 }]",
    );
    assert!(report.notes[0].contains("command"));
    let scenario = Source::inline("test", "router = 'babeld'\nnodes = 1")
        .parse(&Overrides::default())
        .unwrap();
    assert!(
        Simulation::new(&scenario)
            .err()
            .unwrap()
            .to_string()
            .contains("babeld")
    );
}

#[test]
fn a_capture_holds_every_packet_that_was_sent() {
    let text = "warmup = '0s'\nlink = [{ chain = [0, 1, 2] }]\nflow = [{ from = 0, to = 2, start = '5s', packets = 10 }]";
    let scenario = Source::inline("test", text)
        .parse(&Overrides::default())
        .unwrap();
    let file = tempfile::NamedTempFile::new().unwrap();
    let mut simulation = Simulation::new(&scenario).unwrap();
    simulation.capture(file.reopen().unwrap());
    let sent: u64 = simulation
        .run()
        .unwrap()
        .load
        .values()
        .map(|load| load.packets)
        .sum();

    let bytes = std::fs::read(file.path()).unwrap();
    let (mut rest, mut found) = (&bytes[24..], 0);
    while let Some((header, after)) = rest.split_first_chunk::<16>() {
        let frame;
        (frame, rest) =
            after.split_at(u32::from_le_bytes(header[8..12].try_into().unwrap()) as usize);
        let headers = etherparse::PacketHeaders::from_ethernet_slice(frame).unwrap();
        assert!([698, 6698].contains(&headers.transport.unwrap().udp().unwrap().destination_port));
        found += 1;
    }
    assert!(found >= 20 && found == sent);
}
