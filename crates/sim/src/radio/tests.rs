//! The channel against what the standard and the literature predict.

use std::time::Duration;

use fastrand::Rng;
use mpolsr_scenario::{Overrides, Segment, Source};
use mpolsr_wire::{Instant, Port};

use super::Channel;
use crate::medium::{Class, Loss, Medium, Notice, Packet};
use crate::space::Space;

/// UDP payload bytes; with its headers a frame of 1536 bytes.
const PAYLOAD: usize = 1472;
const SEGMENT: Segment = Segment::Channel(1);

struct Bench {
    channel: Channel,
    space: Space<'static>,
    notices: Vec<(Instant, Notice)>,
}

impl Bench {
    /// Nodes on a line, at these metres.
    fn new(radio: &str, places: &[f64]) -> Self {
        let nodes = places
            .iter()
            .enumerate()
            .map(|(node, x)| format!("node.{node}.position = [{x}, 0]\n"));
        let text = format!(
            "nodes = {}\nradio = {{ {radio} }}\n{}",
            places.len(),
            nodes.collect::<String>()
        );
        let scenario = Source::inline("bench", text)
            .parse(&Overrides::default())
            .unwrap();
        Self {
            channel: Channel::new(
                scenario.radio.unwrap(),
                SEGMENT,
                places.len(),
                Rng::with_seed(1),
            ),
            space: Space::new(Box::leak(Box::new(scenario))),
            notices: Vec::new(),
        }
    }

    fn send(&mut self, micros: u64, from: usize, to: Option<usize>, count: usize) {
        let now = Instant::ZERO + Duration::from_micros(micros);
        self.run(now);
        let mut out = Vec::new();
        for _ in 0..count {
            for frame in Packet::new(Class::Data, SEGMENT, Some(Port::Mesh), vec![0; PAYLOAD])
                .into_frames(from, to, 1500, false)
            {
                self.channel.send(now, frame, &mut self.space, &mut out);
            }
        }
        self.notices
            .extend(out.into_iter().map(|notice| (now, notice)));
    }

    fn run(&mut self, until: Instant) {
        let mut out = Vec::new();
        while let now = self.channel.next_time()
            && now < until
        {
            self.channel.step(&mut self.space, &mut out);
            self.notices
                .extend(out.drain(..).map(|notice| (now, notice)));
        }
    }

    fn count(&mut self, matches: impl Fn(&Notice) -> bool) -> usize {
        self.run(Instant::NEVER);
        self.notices
            .iter()
            .filter(|(_, notice)| matches(notice))
            .count()
    }

    fn received(&mut self, at: usize) -> usize {
        self.count(|notice| matches!(notice, Notice::Received(node, _) if *node == at))
    }

    fn lost(&mut self, why: Loss) -> usize {
        self.count(|notice| matches!(notice, Notice::Lost(_, loss) if *loss == why))
    }
}

/// Frames a second that arrive while each of `flows` has more than it can send.
fn saturate(radio: &str, places: &[f64], flows: &[(usize, usize)]) -> f64 {
    let mut bench = Bench::new(&format!("queue = 10000, lifetime = '1h', {radio}"), places);
    flows
        .iter()
        .for_each(|&(from, to)| bench.send(0, from, Some(to), 8000 / flows.len().min(2)));
    bench.run(Instant::ZERO + Duration::from_secs(8));
    bench
        .notices
        .iter()
        .filter(|(_, notice)| matches!(notice, Notice::Received(..)))
        .count() as f64
        / 8.0
}

/// Bianchi's saturation throughput (IEEE JSAC 18(3), 2000), in frames a second.
fn bianchi(stations: f64) -> f64 {
    let (window, stages, mut attempt) = (32.0, 5, 0.05_f64);
    for _ in 0..200 {
        let collision = 1.0 - (1.0 - attempt).powf(stations - 1.0);
        let doublings: f64 = (0..stages).map(|stage| (2.0 * collision).powi(stage)).sum();
        attempt = (attempt + 2.0 / (1.0 + window + collision * window * doublings)) / 2.0;
    }
    let idle = (1.0 - attempt).powf(stations);
    let success = stations * attempt * (1.0 - attempt).powf(stations - 1.0);
    let (data, ack, difs) = (1310.0, 10.0 + 304.0, 50.0);
    1e6 * success
        / (idle * 20.0 + success * (data + ack + difs) + (1.0 - idle - success) * (data + difs))
}

#[test]
fn saturation_throughput_follows_bianchis_model() {
    for stations in [1, 5, 20] {
        let flows: Vec<_> = (1..=stations).map(|node| (node, 0)).collect();
        let measured = saturate("", &vec![0.0; stations + 1], &flows);
        let predicted = bianchi(stations as f64);
        assert!(
            (measured / predicted - 1.0).abs() < 0.03,
            "{stations}: {measured} and {predicted}"
        );
    }
}

#[test]
fn hidden_nodes_collide_and_rts_helps_them() {
    let (hidden, flows) = ([0.0, 200.0, 400.0], [(0, 1), (2, 1)]);
    let slow = "rate = '2mbit', propagation = 'free-space', sense-factor = 1";
    let in_earshot = saturate(slow, &[100.0, 200.0, 300.0], &flows);
    assert!(saturate(slow, &hidden, &flows) < 0.7 * in_earshot);
    assert!(saturate(&format!("{slow}, rts = true"), &hidden, &flows) > 0.8 * in_earshot);
}

#[test]
fn carrier_sense_reaches_further_than_reception() {
    let (places, flows) = ([0.0, 50.0, 450.0, 500.0], [(1, 0), (2, 3)]);
    assert!(saturate("", &places, &flows) > 1.9 * bianchi(1.0));
    assert!(saturate("propagation = 'two-ray'", &places, &flows) < 1.2 * bianchi(1.0));
}

#[test]
fn the_much_stronger_of_two_frames_is_captured() {
    let arrivals = |propagation: &str| {
        let mut bench = Bench::new(
            &format!("propagation = '{propagation}'"),
            &[0.0, 20.0, 220.0],
        );
        bench.send(0, 0, None, 1);
        bench.send(0, 2, None, 1);
        bench.received(1)
    };
    assert_eq!((arrivals("disc"), arrivals("two-ray")), (0, 1));
}

#[test]
fn a_frame_on_an_idle_channel_waits_one_difs() {
    let mut bench = Bench::new("", &[0.0, 250.0, 250.1]);
    bench.send(1000, 0, None, 1);
    assert_eq!((bench.received(1), bench.received(2)), (1, 0));
    assert_eq!(
        bench.notices.last().unwrap().0.as_nanos(),
        (1000 + 50 + 192 + 1536 * 8) * 1000
    );
}

#[test]
fn an_unanswered_frame_has_seven_attempts_and_the_queue_its_limits() {
    let mut bench = Bench::new("", &[0.0, 300.0]);
    bench.send(0, 0, Some(1), 1);
    assert_eq!(bench.count(|notice| matches!(notice, Notice::Aired(..))), 7);
    bench.send(1_000_000, 0, Some(1), 600);
    assert_eq!(bench.lost(Loss::MacQueueFull), 100);
    assert!(bench.lost(Loss::MacQueueExpired) > 450);
    assert_eq!(
        bench.lost(Loss::MacQueueExpired) + bench.lost(Loss::MacRetryLimit),
        501
    );
}

#[test]
fn a_mac_report_returns_the_frames_for_that_neighbour_only() {
    let mut bench = Bench::new("mac-reports = true", &[0.0, 300.0, 100.0]);
    bench.send(0, 0, Some(1), 2);
    bench.send(0, 0, Some(2), 1);
    bench.send(0, 0, Some(1), 1);
    assert_eq!(
        bench.count(|notice| matches!(notice, Notice::Returned(frames) if frames.len() == 3)),
        1
    );
    assert_eq!(bench.received(2), 1);
}

const HT: &str = "standard = '802.11n', rate = '65mbit', fading = false";

#[test]
fn aggregation_spreads_one_access_over_many_frames() {
    let mut bench = Bench::new(HT, &[0.0, 2.0]);
    bench.send(1000, 0, Some(1), 56);
    assert_eq!(bench.received(1), 56);
    let mut times: Vec<_> = bench
        .notices
        .iter()
        .filter(|(_, notice)| matches!(notice, Notice::Received(..)))
        .map(|(at, _)| at)
        .collect();
    times.dedup();
    assert_eq!(times.len(), 2);
}

#[test]
fn frames_of_a_damaged_aggregate_arrive_once_and_in_order() {
    // Here a frame at 65 Mbit/s is lost about half the time.
    let mut bench = Bench::new(HT, &[0.0, 50.5]);
    let packets = (0..100).map(|number| {
        Packet::new(
            Class::Data,
            SEGMENT,
            Some(Port::Mesh),
            vec![number; PAYLOAD],
        )
    });
    for frame in packets.flat_map(|packet| packet.into_frames(0, Some(1), 1500, false)) {
        bench
            .channel
            .send(Instant::ZERO, frame, &mut bench.space, &mut Vec::new());
    }
    assert!(bench.count(|notice| matches!(notice, Notice::Aired(..))) > 150);
    let numbers = bench.notices.iter().filter_map(|(_, notice)| match notice {
        Notice::Received(_, frame) => Some(frame.packet.bytes[0]),
        _ => None,
    });
    assert!(numbers.eq(0..100));
}

#[test]
fn a_station_that_has_left_holds_up_the_others_only_in_one_queue() {
    let waited = |standard: &str| {
        let mut bench = Bench::new(
            &format!("standard = '802.11{standard}', range = 100, rate = '11mbit'"),
            &[0.0, 300.0, 50.0],
        );
        bench.send(0, 0, Some(1), 10);
        bench.send(0, 0, Some(2), 1);
        assert_eq!(bench.received(2), 1);
        let mut arrivals = bench
            .notices
            .iter()
            .filter(|(_, notice)| matches!(notice, Notice::Received(..)));
        arrivals.next().unwrap().0 - Instant::ZERO
    };
    assert!(waited("g") * 5 < waited("b"));
}

#[test]
fn a_full_radio_drops_from_its_longest_queue() {
    let mut bench = Bench::new(HT, &[0.0, 2.0, 4.0]);
    bench.send(0, 0, Some(1), 200);
    bench.send(0, 0, Some(2), 10);
    assert_eq!((bench.received(1), bench.received(2)), (118, 10));
}

#[test]
fn linux_tells_each_frames_fate_and_keeps_the_queue() {
    let mut bench = Bench::new("mac-reports = 'linux'", &[0.0, 300.0, 100.0]);
    bench.send(0, 0, Some(1), 3);
    bench.send(0, 0, Some(2), 2);
    let mut told = |fate| {
        bench.count(
            |notice| matches!(notice, Notice::Status(_, acknowledged) if *acknowledged == fate),
        )
    };
    assert_eq!((told(false), told(true)), (3, 2));
    assert_eq!(
        bench.count(|notice| matches!(notice, Notice::Aired(..))),
        3 * 7 + 2
    );
}

/// A frame needs -90 dBm. At 170 m the mean is 0.96 dB short, which a gamma distribution of shape
/// 3 makes up 28 times in 100.
#[test]
fn fading_carries_some_broadcasts_beyond_the_range() {
    let heard = |fading: bool| {
        let mut bench = Bench::new(
            &format!("standard = '802.11g', fading = {fading}, queue = 2000, lifetime = '1h'"),
            &[0.0, 150.0, 170.0],
        );
        bench.send(0, 0, None, 2000);
        (bench.received(1), bench.received(2))
    };
    assert_eq!(heard(false), (2000, 0));
    assert!((500..620).contains(&heard(true).1));
}
