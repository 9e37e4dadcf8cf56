//! Random groups of laptops on one fading channel: some walk, and some have traffic of their own.

use std::fmt::Write;

use fastrand::Rng;
use mpolsr_scenario::Point;

use super::layout::{Hop, Network, SECONDS, between};

/// A layout is drawn again until hops of at most this many metres join its ends.
const SOUND_HOP: f64 = 110.0;
/// Beyond this hardly a frame arrives.
const LONGEST_HOP: f64 = 150.0;

fn distance([x, y]: Point, [other_x, other_y]: Point) -> f64 {
    (x - other_x).hypot(y - other_y)
}

fn is_connected(places: &[Point]) -> bool {
    let pairs = (0..places.len()).flat_map(|a| (0..places.len()).map(move |b| (a, b)));
    let links = pairs
        .filter(|&(a, b)| distance(places[a], places[b]) <= SOUND_HOP)
        .collect();
    mpolsr_scenario::reachable(0, &links, |_| true).contains(&1)
}

pub(super) fn draw(rng: &mut Rng) -> Network {
    // The last figure is what TCP gets over a short hop, in Mbit/s.
    let (standard, mbit) = match rng.u32(..10) {
        0 => ("802.11b", 5.0),
        1..=5 => ("802.11g", 19.0),
        _ => ("802.11n", 50.0),
    };
    let (length, width) = (between(rng, 30.0, 320.0).round(), between(rng, 20.0, 150.0));
    let anywhere = |rng: &mut Rng| [length * rng.f64(), width * (rng.f64() - 0.5)].map(f64::round);
    let places = loop {
        let relays: Vec<_> = (0..rng.usize(1..=6)).map(|_| anywhere(rng)).collect();
        let places = [vec![[0.0, 0.0], [length, 0.0]], relays].concat();
        if is_connected(&places) {
            break places;
        }
    };
    let nodes = places.len();
    let mut description = format!("{nodes} nodes over {length} m, {standard}");
    let mut text = format!(
        "nodes = {nodes}\nradio = {{ standard = \"{standard}\", rate = \"auto\", fading = true }}\n"
    );
    for (node, place) in places.iter().enumerate() {
        let _ = writeln!(text, "node.{node}.position = {place:?}");
    }
    if rng.f64() < 0.3 {
        description += ", walking";
        for node in 1..nodes {
            let (to, speed) = (anywhere(rng), between(rng, 0.5, 3.0));
            let _ = writeln!(
                text,
                "\n[[event]]\nat = \"0s\"\nmove = {node}\nto = {to:?}\nspeed = {speed}"
            );
        }
    }
    let mut hops = Vec::new();
    for (from, &here) in places.iter().enumerate() {
        for (to, &there) in places.iter().enumerate().filter(|&(to, _)| to != from) {
            let metres = distance(here, there);
            hops.extend((metres <= LONGEST_HOP).then(|| Hop {
                from,
                to,
                interface: "wlan0".into(),
                rate: rate(mbit, metres),
                delay: 0.0,
                loss: 0.0,
            }));
        }
    }
    let among_relays: Vec<_> = hops
        .iter()
        .filter(|hop| hop.from > 1 && hop.to > 1)
        .collect();
    if rng.f64() < 0.3
        && let Some(Hop { from, to, rate, .. }) = rng.choice(among_relays)
    {
        let kbit = (1e3 * rate * between(rng, 0.05, 0.3)).ceil();
        description += ", other traffic";
        let _ = writeln!(
            text,
            "\n[[flow]]\nfrom = {from}\nto = {to}\nsize = 1000\nrate = \"{kbit}kbit\"\nduration = \"{SECONDS}s\"\n"
        );
    }
    Network {
        description,
        text,
        hops,
        estimate,
    }
}

/// What is left of `mbit` at a distance. Fitted to the single links of docs/simulator.md.
pub(super) fn rate(mbit: f64, metres: f64) -> f64 {
    mbit / (1.0 + (metres / 66.0).powf(2.5))
}

/// The hops take turns on the channel.
pub(super) fn estimate(path: &[&Hop]) -> f64 {
    1.0 / path.iter().map(|hop| 1.0 / hop.rate).sum::<f64>()
}
