//! Random groups of laptops on one fading channel: some walk, and some have traffic of their own.

use std::fmt::Write;
use std::ops::RangeInclusive;

use fastrand::Rng;
use mpolsr_scenario::Point;

use super::layout::{Hop, Kind, Network, between};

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

/// Nodes on one channel, in a strip between the two ends.
struct Group {
    network: Network,
    nodes: usize,
    /// The strip's length and width.
    size: [f64; 2],
}

fn anywhere(rng: &mut Rng, [length, width]: [f64; 2]) -> Point {
    [length * rng.f64(), width * (rng.f64() - 0.5)].map(f64::round)
}

impl Group {
    fn draw(rng: &mut Rng, shortest: f64, relays: RangeInclusive<usize>) -> Self {
        // The last figure is what TCP gets over a short hop, in Mbit/s.
        let (standard, mbit) = match rng.u32(..10) {
            0 => ("802.11b", 5.0),
            1..=5 => ("802.11g", 19.0),
            _ => ("802.11n", 50.0),
        };
        let length = between(rng, shortest, 320.0).round();
        let size = [length, between(rng, 20.0, 150.0)];
        let places = loop {
            let mut places = vec![[0.0, 0.0], [length, 0.0]];
            places.extend((0..rng.usize(relays.clone())).map(|_| anywhere(rng, size)));
            if is_connected(&places) {
                break places;
            }
        };
        let nodes = places.len();
        let mut text = format!(
            "nodes = {nodes}\nradio = {{ standard = \"{standard}\", rate = \"auto\", fading = true }}\n"
        );
        let mut hops = Vec::new();
        for (from, &here) in places.iter().enumerate() {
            let _ = writeln!(text, "node.{from}.position = {here:?}");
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
        let network = Network {
            description: format!("{nodes} nodes over {length} m, {standard}"),
            text,
            hops,
            estimate,
        };
        Self {
            network,
            nodes,
            size,
        }
    }

    /// Sends all nodes but the source somewhere, at up to so many metres a second.
    fn walk(&mut self, rng: &mut Rng, fastest: f64) {
        self.network.description += ", walking";
        for node in 1..self.nodes {
            let (to, speed) = (anywhere(rng, self.size), between(rng, 0.5, fastest));
            let _ = writeln!(
                self.network.text,
                "\n[[event]]\nat = \"0s\"\nmove = {node}\nto = {to:?}\nspeed = {speed}"
            );
        }
    }

    fn add_flow(&mut self, [from, to]: [usize; 2], kbit: f64, kind: Kind) {
        let _ = writeln!(
            self.network.text,
            "\n[[flow]]\nfrom = {from}\nto = {to}\nsize = 1000\nrate = \"{}kbit\"\nduration = \"{}s\"\n",
            kbit.ceil(),
            kind.seconds()
        );
    }
}

pub(super) fn draw(rng: &mut Rng) -> Network {
    let mut group = Group::draw(rng, 30.0, 1..=6);
    if rng.f64() < 0.3 {
        group.walk(rng, 3.0);
    }
    let hops = group.network.hops.iter();
    let among_relays: Vec<_> = hops.filter(|hop| hop.from > 1 && hop.to > 1).collect();
    if rng.f64() < 0.3
        && let Some(&Hop { from, to, rate, .. }) = rng.choice(among_relays)
    {
        group.network.description += ", other traffic";
        group.add_flow(
            [from, to],
            1e3 * rate * between(rng, 0.05, 0.3),
            Kind::Radio,
        );
    }
    group.network
}

/// A larger group in which all but the source move, and up to three relays send a light flow.
pub(super) fn draw_mobile(rng: &mut Rng) -> Network {
    let mut group = Group::draw(rng, 150.0, 4..=8);
    group.walk(rng, 6.0);
    for from in 2..rng.usize(2..=5) {
        let to = rng.usize(from + 1..group.nodes);
        group.add_flow([from, to], between(rng, 20.0, 200.0), Kind::Mobile);
    }
    group.network
}

/// What is left of `mbit` at a distance. Fitted to the single links of docs/simulator.md.
pub(super) fn rate(mbit: f64, metres: f64) -> f64 {
    mbit / (1.0 + (metres / 66.0).powf(2.5))
}

/// The hops take turns on the channel.
pub(super) fn estimate(path: &[&Hop]) -> f64 {
    1.0 / path.iter().map(|hop| 1.0 / hop.rate).sum::<f64>()
}
