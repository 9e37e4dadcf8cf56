//! Random meshes of the real olsrd, each beside a twin in which some nodes run mpolsr.
//!
//! `SEEDS=0..100 tools/test differential` tries more of them.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr, UdpSocket};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use mpolsr_scenario::{Action, Router};
use mpolsr_testbed::Lab;

use crate::harness::*;
use crate::olsrd::QUICK_TIMERS;

/// Every gateway answers at this address.
const INTERNET: Ipv4Addr = Ipv4Addr::new(198, 51, 100, 1);
const PORT: u16 = 7000;
/// A pair counts as connected if one of so many datagrams arrives.
const TRIES: usize = 30;
const TRY_GAP: Duration = Duration::from_millis(100);
/// olsrd needs over half a minute to settle on the qualities of its links.
const PATIENCE: Duration = Duration::from_secs(150);
const AT_ONCE: usize = 20;

/// A sender, and an address that it sends to.
type Pair = (usize, IpAddr);

struct Layout {
    /// The scenario, with olsrd on all nodes and with mpolsr on some.
    twins: [String; 2],
    /// The link that is cut.
    cut: (usize, usize),
}

/// The last node is a gateway that starts late. Without `is_varied` all links are one perfect radio.
fn layout(seed: u64, is_varied: bool) -> Layout {
    let mut random = fastrand::Rng::with_seed(seed);
    let nodes = random.usize(6..=15);
    let mut links: BTreeSet<_> = (1..nodes)
        .map(|node| (random.usize(node.saturating_sub(3)..node), node))
        .collect();
    let more = (0..nodes / 2).map(|_| (random.usize(..nodes), random.usize(..nodes)));
    links.extend(
        more.filter(|(a, b)| a != b)
            .map(|(a, b)| (a.min(b), a.max(b))),
    );
    let mut text =
        format!("nodes = {nodes}\nseed = {seed}\nchannels = [1]\nolsrd = [{QUICK_TIMERS:?}]\n");
    for (a, b) in &links {
        let kinds = random.choice([
            &["link"][..],
            &["link"],
            &["link"],
            &["cable"],
            &["link", "cable"],
        ]);
        for kind in kinds.filter(|_| is_varied).unwrap_or(&["link"]) {
            let loss = random
                .choice([0, 0, 0, 10, 25])
                .filter(|_| is_varied)
                .unwrap_or(0);
            text += &format!("[[{kind}]]\nbetween = [{a}, {b}]\nloss = '{loss}%'\n");
        }
    }
    let (gateways, surely_ours) = ([0, random.usize(..nodes), nodes - 1], random.usize(..nodes));
    let (share, mut twins) = (random.f64(), [text.clone(), text]);
    for node in 0..nodes {
        let willingness = random.choice([0, 1, 3, 3, 3, 6, 7]).unwrap();
        let mut table = format!(
            "[node.{node}]\nolsrd = ['Willingness {willingness}']\nsettings.willingness = {willingness}\n"
        );
        if gateways.contains(&node) {
            table += "announce = ['198.51.100.0/24']\n";
        }
        // Such a relay lets mpolsr use LSRR.
        if random.bool() {
            table += "sysctls.net.ipv4.conf = { all.accept_source_route = 1, wlan0.accept_source_route = 1 }\n";
        }
        // Both kinds are present: with no olsrd left, willingness 0 means never.
        let is_ours =
            (random.f64() < share || node == surely_ours) && node != (surely_ours + 1) % nodes;
        twins[0] += &format!("{table}router = 'olsrd'\n");
        twins[1] += &format!(
            "{table}router = '{}'\n",
            if is_ours { "mpolsr" } else { "olsrd" }
        );
    }
    let cut = random.choice(links).unwrap();
    Layout { twins, cut }
}

/// A lab with one socket on each node, so that each pair is one flow that runs throughout.
struct Probed {
    lab: Lab,
    sockets: Vec<UdpSocket>,
    pairs: Vec<Pair>,
    survey: u8,
}

impl Probed {
    fn new(scenario: &str) -> Self {
        let lab = build(scenario);
        let nodes = &lab.scenario().nodes;
        let socket = |node| lab.host(node).udp((Ipv4Addr::UNSPECIFIED, PORT)).unwrap();
        let sockets: Vec<_> = (0..nodes.len()).map(socket).collect();
        sockets
            .iter()
            .for_each(|socket| socket.set_nonblocking(true).unwrap());
        // The last interface's address is the main one, or else one that a MID makes known.
        let last = |node: usize| {
            nodes[node]
                .interfaces
                .last()
                .unwrap()
                .addresses()
                .next()
                .unwrap()
                .addr()
        };
        let targets: BTreeSet<_> = (0..nodes.len())
            .flat_map(|node| [lab.address(node), last(node)])
            .chain([INTERNET.into()])
            .collect();
        let pairs = (0..nodes.len())
            .flat_map(|from| targets.iter().map(move |&to| (from, to)))
            .collect();
        Self {
            lab,
            sockets,
            pairs,
            survey: 0,
        }
    }

    /// The packets whose TTL has run out so far, in kernels and in mpolsr.
    fn expired(&self) -> u64 {
        let of_node = |(node, spec): (usize, &mpolsr_scenario::Node)| {
            let host = self.lab.host(node);
            let snmp = host
                .enter(|| std::fs::read_to_string("/proc/thread-self/net/snmp"))
                .unwrap();
            let mut rows = snmp
                .lines()
                .filter(|row| row.starts_with("Ip:"))
                .map(str::split_whitespace);
            let mut figures = rows.next().unwrap().zip(rows.next().unwrap());
            let in_kernel: u64 = figures
                .find(|(name, _)| *name == "InHdrErrors")
                .unwrap()
                .1
                .parse()
                .unwrap();
            let status = (spec.router == Router::Mpolsr).then(|| {
                host.output(&mut mpolsr(&["status", "--json"]))
                    .unwrap()
                    .stdout
            });
            let status =
                status.and_then(|json| serde_json::from_slice::<serde_json::Value>(&json).ok());
            in_kernel
                + status
                    .and_then(|it| it["drops"]["ttl_expired"].as_u64())
                    .unwrap_or(0)
        };
        self.lab
            .scenario()
            .nodes
            .iter()
            .enumerate()
            .map(of_node)
            .sum()
    }

    /// The pairs that are connected now.
    fn survey(&mut self) -> BTreeSet<Pair> {
        self.survey = self.survey.wrapping_add(1);
        let mut connected = BTreeSet::new();
        for _ in 0..TRIES {
            for (number, pair) in (0u16..)
                .zip(&self.pairs)
                .filter(|(_, pair)| !connected.contains(*pair))
            {
                let [high, low] = number.to_be_bytes();
                // Without a route it fails, and the pair is not connected.
                let _ = self.sockets[pair.0].send_to(&[self.survey, high, low], (pair.1, PORT));
            }
            std::thread::sleep(TRY_GAP);
            for socket in &self.sockets {
                let mut datagram = [0; 3];
                while socket.recv(&mut datagram).is_ok() {
                    let [survey, high, low] = datagram;
                    let pair = self.pairs[usize::from(u16::from_be_bytes([high, low]))];
                    connected.extend((survey == self.survey).then_some(pair));
                }
            }
        }
        connected
    }
}

/// Waits until, three times in a row, the mixed mesh connects all that olsrd's does without a loop.
fn await_no_worse(labs: &mut [Probed; 2]) -> Result<(), String> {
    let (began, mut good, mut before) = (Instant::now(), 0, BTreeSet::new());
    loop {
        let expired = labs[1].expired();
        let [alone, mixed] = std::thread::scope(|scope| {
            labs.each_mut()
                .map(|lab| scope.spawn(|| lab.survey()))
                .map(|it| it.join().unwrap())
        });
        let looped = labs[1].expired() - expired;
        let missing: Vec<_> = alone.difference(&mixed).collect();
        // While olsrd still gains pairs it has not converged, and sets no standard.
        let is_good = missing.is_empty()
            && looped == 0
            && alone.is_subset(&before)
            && alone.len() > labs[0].pairs.len() / 3;
        good = if is_good { good + 1 } else { 0 };
        if good == 3 {
            return Ok(());
        } else if began.elapsed() > PATIENCE && !is_good {
            return Err(format!(
                "{looped} packets looped, and of olsrd's {} pairs these are lost: {missing:?}",
                alone.len()
            ));
        }
        before.extend(alone);
    }
}

fn stays_connected(seed: u64) -> Result<(), String> {
    let Layout {
        twins,
        cut: (from, to),
    } = layout(seed, true);
    let mut labs = twins.each_ref().map(|scenario| Probed::new(scenario));
    let last = labs[0].sockets.len() - 1;
    for (stage, actions) in [
        ("at first", Vec::from_iter((0..last).map(Action::Restart))),
        ("with a new gateway", vec![Action::Restart(last)]),
        (
            "after a cut",
            vec![Action::Cut {
                from,
                to,
                one_way: false,
            }],
        ),
    ] {
        for action in actions {
            labs.iter().for_each(|it| it.lab.apply(action).unwrap());
        }
        await_no_worse(&mut labs)
            .map_err(|fault| format!("{stage}: {fault}; {from} - {to} is cut in {:?}", twins[1]))?;
    }
    Ok(())
}

/// On perfect links nothing varies, so the two must agree on every next hop, among equals too.
fn has_olsrds_next_hops(seed: u64) -> Result<(), String> {
    let twins = layout(seed, false).twins;
    let [alone, mixed] = twins.each_ref().map(|scenario| build(scenario));
    alone.start().and(mixed.start()).unwrap();
    let nodes = &mixed.scenario().nodes;
    let next_hops = |node: usize| {
        let theirs: serde_json::Value =
            serde_json::from_str(&sh(alone.host(node), "ip -j route")).unwrap();
        let ours = json(mixed.host(node), &["routes"]);
        let others = (0..nodes.len()).filter(|&other| other != node);
        let internet = nodes[node]
            .announce
            .is_empty()
            .then(|| "198.51.100.0/24".to_owned());
        let hops = others
            .map(|other| mixed.address(other).to_string())
            .chain(internet)
            .map(|to| {
                let next = |routes: &serde_json::Value, key, hop| {
                    let is_to = |it: &&serde_json::Value| {
                        it[key].as_str().unwrap().trim_end_matches("/32") == to
                    };
                    Some(routes.as_array()?.iter().find(is_to)?[hop].to_string())
                };
                (
                    node,
                    next(&theirs, "dst", "gateway"),
                    next(&ours, "destination", "next_hop"),
                    to,
                )
            });
        Vec::from_iter(hops.filter(|(_, theirs, ..)| theirs.is_some()))
    };
    let (began, mut before) = (Instant::now(), Vec::new());
    loop {
        std::thread::sleep(TRY_GAP * TRIES as u32);
        let ours = (0..nodes.len()).filter(|&node| nodes[node].router == Router::Mpolsr);
        let hops = Vec::from_iter(ours.flat_map(next_hops));
        let differing = Vec::from_iter(hops.iter().filter(|(_, theirs, ours, _)| theirs != ours));
        if differing.is_empty() && !hops.is_empty() && hops == before {
            return Ok(());
        } else if began.elapsed() > PATIENCE {
            return Err(format!(
                "node, olsrd, mpolsr, destination: {differing:?} in {:?}",
                twins[1]
            ));
        }
        before = hops;
    }
}

/// Those of `SEEDS`, such as `4,9,20..30`.
fn seeds() -> Vec<u64> {
    let text = std::env::var("SEEDS").unwrap_or("4,9".into());
    let number = |text: &str| text.parse::<u64>().expect("SEEDS has numbers and ranges");
    let range = |part: &str| match part.split_once("..") {
        Some((first, end)) => number(first)..number(end),
        None => number(part)..number(part) + 1,
    };
    text.split(',').flat_map(range).collect()
}

fn on_every_seed(check: fn(u64) -> Result<(), String>) {
    let (seeds, faults) = (Mutex::new(seeds().into_iter()), Mutex::new(Vec::new()));
    let next = || seeds.lock().unwrap().next();
    std::thread::scope(|scope| {
        for _ in 0..AT_ONCE {
            scope.spawn(|| {
                for seed in std::iter::from_fn(next) {
                    let outcome = check(seed).map_err(|fault| format!("seed {seed}: {fault}"));
                    eprintln!("seed {seed}: {outcome:?}");
                    faults.lock().unwrap().extend(outcome.err());
                }
            });
        }
    });
    assert_eq!(faults.into_inner().unwrap(), [""; 0]);
}

#[test]
#[ignore = "needs olsrd: set OLSRD and use tools/test"]
fn every_pair_that_olsrd_connects_stays_connected_without_a_loop() {
    on_every_seed(stays_connected);
}

#[test]
#[ignore = "needs olsrd: set OLSRD and use tools/test"]
fn every_next_hop_is_the_one_that_olsrd_has_in_its_place() {
    on_every_seed(has_olsrds_next_hops);
}
