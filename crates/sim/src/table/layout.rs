//! A random layout as a scenario, with the single paths that might be its best.

use std::fmt::Write;

use fastrand::Rng;
use mpolsr_scenario::Source;
use serde::Serialize;

use super::{mixed, radio, wired};

/// The payload of a UDP load's packets.
pub(super) const PAYLOAD: usize = 1200;
/// The static paths that are run, of those with the best estimate.
const CANDIDATES: usize = 4;

/// What a layout's links are.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Kind {
    /// Cables, which share nothing. The odd seeds.
    Wired,
    /// One Wi-Fi channel. The even seeds.
    Radio,
    /// Links side by side, long or narrow ones, or several radios. The seeds over a million.
    Mixed,
    /// A channel on which all nodes move and all flows are light. The seeds over two million.
    Mobile,
}

impl Kind {
    /// The first seed of [`Self::Mixed`].
    pub const FIRST_MIXED: u64 = 1_000_001;
    /// The first seed of [`Self::Mobile`].
    pub const FIRST_MOBILE: u64 = 2_000_001;

    /// The kind of a seed's layout.
    pub fn of(seed: u64) -> Self {
        if seed >= Self::FIRST_MOBILE {
            Self::Mobile
        } else if seed >= Self::FIRST_MIXED {
            Self::Mixed
        } else if seed % 2 == 1 {
            Self::Wired
        } else {
            Self::Radio
        }
    }

    /// How long the flows last. Links need time to fade.
    pub(super) fn seconds(self) -> f64 {
        if self == Self::Mobile { 30.0 } else { 10.0 }
    }
}

/// One direction of a link, for finding paths.
#[derive(Clone)]
pub(super) struct Hop {
    pub from: usize,
    pub to: usize,
    pub interface: String,
    /// In Mbit/s, seconds and a share.
    pub rate: f64,
    pub delay: f64,
    pub loss: f64,
}

/// Nodes 0 and 1 are the two ends.
pub(super) struct Network {
    pub description: String,
    /// All of the scenario but its flows from end to end.
    pub text: String,
    pub hops: Vec<Hop>,
    /// What a path might carry, in Mbit/s. It only chooses which paths are run.
    pub estimate: fn(&[&Hop]) -> f64,
}

/// A network with a load from node 0 to node 1, and beside that load a light flow.
pub struct Layout {
    /// One line on what it is.
    pub description: String,
    seed: u64,
    text: String,
    routes: Vec<String>,
}

impl Layout {
    /// The layout of a seed.
    pub fn new(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed).fork();
        let kind = Kind::of(seed);
        let network = match kind {
            Kind::Wired => wired::draw(&mut rng),
            Kind::Radio => radio::draw(&mut rng),
            Kind::Mixed => mixed::draw(&mut rng),
            Kind::Mobile => radio::draw_mobile(&mut rng),
        };
        let mut paths = Vec::new();
        extend(&network.hops, &mut Vec::new(), &mut paths);
        paths.sort_by(|a, b| (network.estimate)(b).total_cmp(&(network.estimate)(a)));
        paths.truncate(CANDIDATES);
        let (load, flow) = if kind != Kind::Mobile && rng.f64() < 0.7 {
            ("TCP".into(), "kind = \"iperf3\"".into())
        } else {
            let share = match kind {
                Kind::Mobile => between(&mut rng, 0.01, 0.1),
                _ => between(&mut rng, 0.1, 1.5),
            };
            let kbit = (1e3 * (network.estimate)(&paths[0]) * share).ceil();
            (
                format!("UDP at {kbit} kbit/s"),
                format!("size = {PAYLOAD}\nrate = \"{kbit}kbit\""),
            )
        };
        let description = format!("{}; {load}", network.description);
        let ends = format!(
            "[[flow]]\nfrom = 0\nto = 1\nduration = \"{}s\"",
            kind.seconds()
        );
        let (head, background) = network
            .text
            .split_at(network.text.find("[[flow]]").unwrap_or(network.text.len()));
        Self {
            text: format!(
                "description = \"{description}\"\nseed = {}\nwarmup = \"15s\"\n{head}\n{ends}\nname = \"load\"\n{flow}\n\n\
                 {ends}\nname = \"light\"\nsize = 100\ninterval = \"50ms\"\n\n{background}",
                seed % (1 << 63)
            ),
            description,
            seed,
            routes: paths.iter().map(|path| route(path)).collect(),
        }
    }

    /// The scenario, with the most promising static route for `router = "none"`.
    pub fn source(&self) -> Source {
        self.candidates().next().expect("every layout has a path")
    }

    /// The scenario with each static route that might be the best.
    pub(super) fn candidates(&self) -> impl Iterator<Item = Source> {
        let name = format!("layout-{}", self.seed);
        self.routes
            .iter()
            .map(move |route| Source::inline(&name, format!("{}{route}", self.text)))
    }
}

/// Adds every loop-free way on from `path` to node 1. Layouts are small enough for that.
fn extend<'a>(hops: &'a [Hop], path: &mut Vec<&'a Hop>, found: &mut Vec<Vec<&'a Hop>>) {
    let here = path.last().map_or(0, |hop| hop.to);
    if here == 1 {
        return found.push(path.clone());
    }
    for hop in hops.iter().filter(|hop| hop.from == here) {
        if path.iter().all(|passed| passed.from != hop.to) {
            path.push(hop);
            extend(hops, path, found);
            path.pop();
        }
    }
}

fn route(path: &[&Hop]) -> String {
    let mut text = String::from("[[route]]\npath = [0");
    path.iter().for_each(|hop| _ = write!(text, ", {}", hop.to));
    let interfaces: Vec<_> = path.iter().map(|hop| &hop.interface).collect();
    format!("{text}]\non = {interfaces:?}\n")
}

/// Evenly between two values on a logarithmic scale, to three figures or so.
pub(super) fn between(rng: &mut Rng, least: f64, most: f64) -> f64 {
    (100.0 * least * (most / least).powf(rng.f64())).round() / 100.0
}
