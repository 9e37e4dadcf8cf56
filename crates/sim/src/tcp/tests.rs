//! A connection over one bottleneck, against what Linux and the RFCs lead one to expect.

use std::time::Duration;

use fastrand::Rng;
use mpolsr_wire::Instant;

use super::{Connection, End, Segment};
use crate::agenda::Agenda;

const MSS: usize = 1460;

/// A link with a FIFO of one round trip. `fate` gives a segment's extra delay, or drops it.
fn transfer(
    mbit: u64,
    round_trip_ms: u64,
    seconds: u64,
    mut fate: impl FnMut(Instant, &Segment) -> Option<Duration>,
) -> Connection {
    let one_way = Duration::from_millis(round_trip_ms) / 2;
    let (mut connection, mut wire) = (Connection::new(Instant::ZERO, u64::MAX), Agenda::new());
    let (mut now, mut busy_until) = (Instant::ZERO, Instant::ZERO);
    while now < Instant::ZERO + Duration::from_secs(seconds) {
        while let Some(ack) = connection.poll(now, End::Receiver, MSS) {
            wire.add(now + one_way, (End::Sender, ack));
        }
        while let Some(segment) = connection.poll(now, End::Sender, MSS) {
            if busy_until - now < one_way * 2 {
                busy_until = busy_until.max(now)
                    + Duration::from_nanos((segment.length as u64 + 52) * 8000 / mbit);
                if let Some(extra) = fate(now, &segment) {
                    wire.add(busy_until + one_way + extra, (End::Receiver, segment));
                }
            }
        }
        now = connection.next_deadline().min(wire.next_time());
        if let Some((_, (end, segment))) = (wire.next_time() == now).then(|| wire.pop()).flatten() {
            connection.receive(now, end, &segment);
        }
    }
    connection
}

fn mbit(connection: &Connection, seconds: f64) -> f64 {
    connection.delivered() as f64 * 8e-6 / seconds
}

#[test]
fn it_fills_a_link_and_rarely_repeats() {
    for round_trip in [10, 100] {
        let connection = transfer(20, round_trip, 30, |_, _| Some(Duration::ZERO));
        assert!(
            (18.4..=19.31).contains(&mbit(&connection, 30.0)),
            "{}",
            mbit(&connection, 30.0)
        );
        assert!((1..500).contains(&connection.retransmissions()));
    }
}

/// RFC 9438, table 2: at 10 ms CUBIC is in its Reno-friendly region, with a window of 1.2/√p.
#[test]
fn under_random_loss_the_window_follows_the_response_function() {
    let mut rng = Rng::with_seed(1);
    let connection = transfer(1000, 10, 60, |_, _| {
        (rng.f64() > 0.001).then_some(Duration::ZERO)
    });
    let window = connection.delivered() as f64 / 1448.0 / 6000.0;
    assert!((window / 38.0 - 1.0).abs() < 0.2, "{window}");
}

#[test]
fn sack_repeats_only_what_was_lost() {
    let mut sent = 0;
    let connection = transfer(1000, 200, 2, |_, _| {
        sent += 1;
        (![100, 103, 104, 130].contains(&sent)).then_some(Duration::ZERO)
    });
    assert_eq!(connection.retransmissions(), 4);
    assert!(connection.delivered() > 200 * 1448);
}

#[test]
fn rack_learns_to_bear_reordering() {
    let mut rng = Rng::with_seed(1);
    let connection = transfer(20, 40, 20, |_, _| {
        Some(Duration::from_millis(if rng.f64() < 0.05 { 8 } else { 0 }))
    });
    assert!(
        mbit(&connection, 20.0) > 17.0,
        "{}",
        mbit(&connection, 20.0)
    );
}

#[test]
fn it_resumes_after_an_outage_with_a_timeout_that_doubles() {
    let mut tries = Vec::new();
    let outage = Instant::ZERO + Duration::from_secs(2)..Instant::ZERO + Duration::from_secs(6);
    let connection = transfer(20, 10, 12, |now, _| {
        tries.extend(
            (outage.contains(&now) && now - outage.start > Duration::from_millis(150))
                .then_some(now),
        );
        (!outage.contains(&now)).then_some(Duration::ZERO)
    });
    let waits: Vec<_> = tries.windows(2).map(|pair| pair[1] - pair[0]).collect();
    assert!(
        waits.len() >= 2 && waits.windows(2).all(|pair| pair[1] == pair[0] * 2),
        "{waits:?}"
    );
    assert!(mbit(&connection, 5.0) > 18.0);
}

#[test]
fn a_segment_survives_the_wire() {
    let segment = Segment {
        sequence: u32::MAX,
        ack: Some(7),
        length: 100,
        timestamp: 5,
        echo: 4,
        sacks: [Some((9, 11)), Some((20, 30)), Some((40, 41))],
        syn: None,
    };
    let [from, to] = ["10.0.0.1:1", "10.0.0.2:2"].map(|end| end.parse().unwrap());
    assert_eq!(
        Segment::parse(&segment.to_packet(from, to)[20..]),
        Some((segment, [1, 2]))
    );
    assert_eq!(
        super::segment::position(3, u64::from(u32::MAX)),
        (1 << 32) + 3
    );
}
