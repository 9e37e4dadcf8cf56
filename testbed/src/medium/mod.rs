//! The medium. Each channel and cable is a bridge with a veth for every interface on it or, with
//! `[radio]`, each channel is the [`Air`]. On both, iptables rules at the receiver decide by MAC
//! address whom it hears.
//!
//! A cut is therefore silent: no carrier loss and no error on send. ARP and neighbour
//! discovery always pass, so that they give no hint either.

mod station;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;
use std::sync::Mutex;

use mpolsr_scenario::{LinkChange, NodeId, Scenario, Segment, Shape};

pub(crate) use self::station::Channel;
use self::station::Station;
use crate::air::{Air, Port};
use crate::error::Result;
use crate::host::Host;
use crate::sandbox::Sandbox;
use crate::shaping::mac;
use crate::wait::{lock, side_by_side};

/// The name of a node's first radio, which in most scenarios is its only interface.
pub const INTERFACE: &str = "wlan0";

/// Beyond this many nodes, a broadcast is copied only to those in range, to save processor time.
const LARGEST_FLOODED: usize = 16;
/// A tc filter holds no more actions.
const MOST_MIRRORS: usize = 32;

type Stations = BTreeMap<(Segment, NodeId), Station>;

pub(crate) struct Medium {
    pub air: Option<Air>,
    bridges: Host,
    stations: Stations,
    mtu: usize,
    seed: u64,
}

impl Medium {
    pub fn build(sandbox: &Sandbox, scenario: &Scenario, hosts: &[Host]) -> Result<Self> {
        let bridges = sandbox.bare_host("medium")?;
        // These exist only with IPv6 and br_netfilter. The medium must neither speak nor filter.
        let _ = bridges.sysctl("net.ipv6.conf.default.disable_ipv6", "1");
        for family in ["ip", "ip6", "arp"] {
            let _ = bridges.sysctl(&format!("net.bridge.bridge-nf-call-{family}tables"), "0");
        }
        let mut stations = stations(scenario, hosts);
        let ports = |segment| {
            let tuned = stations.range((segment, 0)..=(segment, NodeId::MAX));
            tuned
                .map(|(&(_, node), station)| Port {
                    node,
                    name: station.port.clone(),
                    mac: mac(node),
                })
                .collect()
        };
        let air = scenario
            .radio
            .map(|radio| Air::start(&bridges, scenario, radio, ports))
            .transpose()?;
        bridges.ip(&wiring(scenario, &stations))?;
        if hosts.len() > LARGEST_FLOODED && air.is_none() {
            bridges.feed("tc", &["-batch", "-"], &mirrors(scenario, &stations))?;
        }
        let by_node: Vec<_> = hosts.iter().map(|_| Mutex::new(Vec::new())).collect();
        for station in stations.values_mut() {
            lock(&by_node[station.node]).push(station);
        }
        side_by_side(hosts.len(), 8, |node| {
            set_up(scenario, node, &mut lock(&by_node[node]), &bridges)
        })?;
        drop(by_node);
        Ok(Self {
            air,
            bridges,
            stations,
            mtu: scenario.mtu,
            seed: scenario.seed,
        })
    }

    /// Changes what `to` hears of `from` on a segment, if it can hear it at all.
    pub fn change(
        &mut self,
        (segment, from, to): (Segment, NodeId, NodeId),
        change: LinkChange,
    ) -> Result {
        let Some(receiver) = self.stations.get_mut(&(segment, to)) else {
            return Ok(());
        };
        let Some(channel) = receiver.hears.get_mut(&from) else {
            return Ok(());
        };
        match change {
            LinkChange::Shape(change) => channel.shape.apply(&change),
            verb => channel.cut = verb == LinkChange::Cut,
        }
        let rate = channel.shape.rate;
        receiver.filter(&self.bridges, self.seed, false)?;
        self.stations
            .get_mut(&(segment, from))
            .map_or(Ok(()), |sender| {
                sender.limit(self.mtu, |limits| {
                    limits.links.extend(rate.map(|rate| (to, rate)))
                })
            })
    }

    pub fn set_rate(&mut self, node: NodeId, rate: u64) -> Result {
        let mut own = self
            .stations
            .values_mut()
            .filter(|station| station.node == node);
        own.try_for_each(|station| station.limit(self.mtu, |limits| limits.node = Some(rate)))
    }

    /// The pairs of sender and receiver with a link, in range, that is `wanted`.
    pub fn links(&self, wanted: impl Fn(&Channel) -> bool) -> BTreeSet<(NodeId, NodeId)> {
        let mut links = BTreeSet::new();
        for (&(segment, to), station) in &self.stations {
            let air = self
                .air
                .as_ref()
                .filter(|_| matches!(segment, Segment::Channel(_)));
            let chosen = station.hears.iter().filter(|&(&from, channel)| {
                wanted(channel) && air.is_none_or(|air| air.is_solid(from, to))
            });
            links.extend(chosen.map(|(&from, _)| (from, to)));
        }
        links
    }
}

fn stations(scenario: &Scenario, hosts: &[Host]) -> Stations {
    let mut stations = Stations::new();
    for (id, node) in scenario.nodes.iter().enumerate() {
        for (number, interface) in node.interfaces.iter().enumerate() {
            stations.insert(
                (interface.segment, id),
                Station::new(scenario, id, number, &hosts[id]),
            );
        }
    }
    let channel = |shape| Channel { shape, cut: false };
    // Where distance alone decides, the firewall lets every node on the channel in.
    for (&(segment, to), station) in stations
        .iter_mut()
        .filter(|((on, _), _)| scenario.is_radio(*on))
    {
        let others = (0..hosts.len())
            .filter(|&from| from != to && scenario.nodes[from].interface_on(segment).is_some());
        let heard = others.filter(|&from| scenario.is_linked(segment, from, to));
        station
            .hears
            .extend(heard.map(|from| (from, channel(Shape::default()))));
    }
    for (segment, link) in scenario.segment_links() {
        if let Some(station) = stations.get_mut(&(segment, link.to)) {
            station.hears.insert(link.from, channel(link.shape));
        }
    }
    stations
}

fn set_up(
    scenario: &Scenario,
    node: NodeId,
    stations: &mut [&mut Station],
    bridges: &Host,
) -> Result {
    stations
        .iter()
        .try_for_each(|station| station.configure())?;
    for (name, value) in &scenario.nodes[node].sysctls {
        stations[0].host.sysctl(name, value)?;
    }
    for station in stations {
        station.bring_up()?;
        station.filter(bridges, scenario.seed, true)?;
        let own = scenario
            .segment_links()
            .filter(|(segment, link)| link.from == node && *segment == station.interface.segment);
        let links = own
            .filter_map(|(_, link)| Some((link.to, link.shape.rate?)))
            .collect();
        station.limit(scenario.mtu, |limits| {
            (limits.node, limits.links) = (scenario.nodes[node].rate, links)
        })?;
    }
    Ok(())
}

fn wiring(scenario: &Scenario, stations: &Stations) -> String {
    let (mut lines, mut bridged, mtu) = (Vec::new(), BTreeSet::new(), scenario.mtu);
    for (
        &(segment, node),
        Station {
            port,
            interface,
            host,
            ..
        },
    ) in stations
    {
        let inside = format!(
            "name {} address {} mtu {mtu} netns {}",
            interface.name,
            mac(node),
            host.netns()
        );
        if scenario.is_radio(segment) {
            lines.push(format!("link set dev {port} {inside}"));
            continue;
        }
        let bridge = match segment {
            Segment::Channel(number) => format!("air{number}"),
            Segment::Cable(index) => format!("cable{index}"),
        };
        if bridged.insert(segment) {
            lines.push(format!("link add {bridge} up type bridge mcast_snooping 0"));
        }
        lines.push(format!(
            "link add {port} up mtu {mtu} master {bridge} type veth peer {inside}"
        ));
    }
    lines.join("\n")
}

fn mirrors(scenario: &Scenario, stations: &Stations) -> String {
    let mut audiences = BTreeMap::<_, Vec<_>>::new();
    for (segment, link) in scenario.segment_links() {
        audiences
            .entry((segment, link.from))
            .or_default()
            .push(&stations[&(segment, link.to)].port);
    }
    let mut commands = String::new();
    for (sender, ports) in audiences
        .iter()
        .filter(|(_, ports)| ports.len() <= MOST_MIRRORS)
    {
        let port = format!("dev {}", stations[sender].port);
        let group_bit = "u32 match u8 1 1 at -14";
        let _ = write!(
            commands,
            "qdisc add {port} ingress\nfilter add {port} ingress protocol all {group_bit}"
        );
        for (index, port) in ports.iter().enumerate() {
            let verb = if index + 1 == ports.len() {
                "redirect"
            } else {
                "mirror"
            };
            let _ = write!(commands, " action mirred egress {verb} dev {port}");
        }
        commands.push('\n');
    }
    commands
}
