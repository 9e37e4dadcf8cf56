//! Random networks whose links differ in kind: side by side, long, narrow, and on several channels.

use std::fmt::Write;

use fastrand::Rng;

use super::layout::{Hop, Network, between};
use super::wired::{Cabling, estimate};

pub(super) fn draw(rng: &mut Rng) -> Network {
    let (mut cabling, mut events) = (Cabling::default(), String::new());
    let mbit = between(rng, 2.0, 30.0);
    let description = match rng.u32(..6) {
        0 => return radios(rng),
        1 => {
            let (hops, count) = (rng.usize(1..=3), rng.usize(2..=4));
            let bonded = rng.usize(..hops);
            for (hop, ends) in cabling.chain(hops).into_iter().enumerate() {
                for _ in 0..if hop == bonded { count } else { 1 } {
                    let rate = if hop == bonded {
                        between(rng, 1.0, 20.0)
                    } else {
                        100.0
                    };
                    cabling.lay(ends, rate, between(rng, 0.1, 20.0), 0.0, "");
                }
            }
            format!(
                "{count} cables side by side at hop {} of {hops}",
                bonded + 1
            )
        }
        2 => {
            let millis = between(rng, 50.0, 400.0);
            for (hop, ends) in cabling.chain(rng.usize(1..=2)).into_iter().enumerate() {
                cabling.lay(ends, mbit, if hop == 0 { millis } else { 1.0 }, 0.0, "");
            }
            format!("a link of {millis} ms")
        }
        3 => {
            let millis = between(rng, 25.0, 200.0);
            cabling.lay([0, 1], between(rng, 2.0, 30.0), millis, 0.0, "");
            for ends in cabling.chain(rng.usize(1..=3)) {
                cabling.lay(ends, mbit, between(rng, 0.1, 2.0), 0.0, "");
            }
            format!("a tunnel of {millis} ms beside a quick way")
        }
        4 => {
            let mtu = rng.usize(600..1500);
            for more in [String::new(), format!(", mtu = {mtu}")] {
                let [first, second] = cabling.chain(2)[..] else {
                    unreachable!()
                };
                cabling.lay(first, between(rng, 2.0, 30.0), 0.5, 0.0, "");
                cabling.lay(second, between(rng, 2.0, 30.0), 0.5, 0.0, &more);
            }
            format!("two paths, one with an MTU of {mtu}")
        }
        _ => {
            let [before, after] = [(); 2].map(|()| between(rng, 1.0, 100.0));
            cabling.lay([0, 1], mbit, before, 0.0, "");
            events =
                format!("event = [{{ at = \"3s\", change = [0, 1], delay = \"{after}ms\" }}]\n");
            format!("a link that changes from {before} to {after} ms")
        }
    };
    Network {
        description,
        text: cabling.scenario() + &events,
        hops: cabling.hops,
        estimate,
    }
}

/// A row of nodes, each with the same two radios.
fn radios(rng: &mut Rng) -> Network {
    let (count, metres) = (rng.usize(1..=3), between(rng, 30.0, 70.0));
    let standard = if rng.bool() { "802.11g" } else { "802.11n" };
    let nodes = count + 1;
    let mut text =
        format!("nodes = {nodes}\nchannels = [1, 6]\nradio = {{ standard = \"{standard}\" }}\n");
    let row: Vec<_> = [0].into_iter().chain(2..nodes).chain([1]).collect();
    let mut hops = Vec::new();
    for (place, &from) in row.iter().enumerate() {
        let _ = writeln!(
            text,
            "node.{from}.position = [{}, 0]",
            place as f64 * metres
        );
        for (far, &to) in row.iter().enumerate().skip(place + 1) {
            // The static route changes channel from hop to hop.
            hops.push(Hop {
                from,
                to,
                interface: format!("wlan{}", place % 2),
                rate: super::radio::rate(19.0, (far - place) as f64 * metres),
                delay: 0.0,
                loss: 0.0,
            });
        }
    }
    Network {
        description: format!("{nodes} nodes {metres} m apart with two radios, {standard}"),
        text,
        hops,
        estimate: super::radio::estimate,
    }
}
