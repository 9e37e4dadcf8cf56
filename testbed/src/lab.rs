//! A scenario standing in namespaces: its hosts, its medium and its routers.

use std::collections::BTreeSet;
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::process::Command;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU16, Ordering};
use std::time::{Duration, Instant};

use mpolsr_scenario::{Action, LinkEvent, NodeId, Router, Scenario, StaticRoute};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::signal::Signal;

use crate::air::{Air, find_ns3};
use crate::error::{Error, Result};
use crate::flows::source_address;
use crate::host::Host;
use crate::medium::{Channel, Medium};
use crate::process::Process;
use crate::procfs::Sent;
use crate::proxy::Proxy;
use crate::router;
use crate::sandbox::Sandbox;
use crate::wait::{interrupted, lock, side_by_side, sleep};

/// A Linux bridge has 1,023 ports.
const MAX_NODES: usize = 1000;
/// ns-3 keeps up with far fewer unless they are nearly silent.
const MAX_RADIO_NODES: usize = 100;
/// The largest MSDU of 802.11, less LLC/SNAP.
const MAX_RADIO_MTU: usize = 2296;
/// Each flow has threads and perhaps processes of its own.
const MAX_FLOWS: usize = 1000;
/// Flows' servers take their ports from here, below the ephemeral range.
const FLOW_PORTS: std::ops::Range<u16> = 20_000..32_000;

/// What the lab needs besides a scenario.
#[derive(Clone, Debug)]
pub struct Options {
    /// The mpolsr binary.
    pub mpolsr: PathBuf,
    /// The olsrd binary, if it is not on PATH.
    pub olsrd: Option<PathBuf>,
    /// Where to keep logs and configuration files; otherwise they are removed.
    pub logs: Option<PathBuf>,
    /// A node's web page to serve on the real host.
    pub map: Option<WebMap>,
}

/// Whose web page to serve, and where.
#[derive(Clone, Debug)]
pub struct WebMap {
    /// The address to listen on.
    pub address: SocketAddr,
    /// The node; by default the first mpolsr node that sends a flow, or the first of all.
    pub node: Option<String>,
}

/// The routers of one node.
#[derive(Default)]
struct Routing {
    processes: Vec<Process>,
    /// Whether they are meant to be running, so that their end is a crash.
    wanted: bool,
    /// In place of [`Options::mpolsr`].
    mpolsr: Option<PathBuf>,
}

/// A running network. Dropping it removes all of it.
pub struct Lab {
    scenario: Scenario,
    options: Options,
    proxy: Option<Proxy>,
    routers: Vec<Mutex<Routing>>,
    medium: Mutex<Medium>,
    hosts: Vec<Host>,
    ports: AtomicU16,
    abandoned: AtomicBool,
}

impl Lab {
    /// Builds the network; no router runs until [`Self::start`].
    pub fn build(mut scenario: Scenario, options: &Options) -> Result<Self> {
        check(&scenario)?;
        // A node takes three descriptors, and the usual soft limit is 1,024.
        if let Ok((_, hard)) = getrlimit(Resource::RLIMIT_NOFILE) {
            let _ = setrlimit(Resource::RLIMIT_NOFILE, hard.min(65_536), hard);
        }
        let sandbox = Sandbox::new(options.logs.as_deref())?;
        let hosts = side_by_side(scenario.nodes.len(), 4, |id| {
            sandbox.bare_host(&scenario.nodes[id].name)
        })?;
        let proxy = options
            .map
            .as_ref()
            .map(|map| serve_map(map, &mut scenario, &hosts))
            .transpose()?;
        let medium = Mutex::new(Medium::build(&sandbox, &scenario, &hosts)?);
        for (id, host) in hosts.iter().enumerate() {
            for address in announced_addresses(&scenario, id) {
                host.ip(&format!("address add {address} dev lo"))?;
            }
        }
        let routers = hosts.iter().map(|_| Mutex::default()).collect();
        let lab = Self {
            scenario,
            options: options.clone(),
            proxy,
            routers,
            medium,
            hosts,
            ports: AtomicU16::new(0),
            abandoned: AtomicBool::new(false),
        };
        let mut initial = lab.scenario.routes.iter().filter(|route| route.is_initial);
        initial.try_for_each(|route| lab.route(route))?;
        Ok(lab)
    }

    /// Has a node run another mpolsr binary from its next start.
    pub fn set_binary(&self, node: NodeId, mpolsr: PathBuf) {
        lock(&self.routers[node]).mpolsr = Some(mpolsr);
    }

    /// Starts every router.
    pub fn start(&self) -> Result {
        side_by_side(self.hosts.len(), 4, |node| self.restart(node)).map(drop)
    }

    /// The scenario that it was built from.
    pub fn scenario(&self) -> &Scenario {
        &self.scenario
    }

    /// A node's host.
    pub fn host(&self, node: NodeId) -> &Host {
        &self.hosts[node]
    }

    /// A node's IPv4 address, or its IPv6 address if it has no other.
    pub fn address(&self, node: NodeId) -> IpAddr {
        self.scenario.nodes[node].address()
    }

    /// Where the web map is served.
    pub fn map_address(&self) -> Option<SocketAddr> {
        self.proxy.as_ref().map(|proxy| proxy.outside)
    }

    /// What each node has sent on all its mesh interfaces.
    pub fn sent(&self) -> Result<Vec<Sent>> {
        let own = self
            .hosts
            .iter()
            .zip(&self.scenario.nodes)
            .map(|(host, node)| node.interfaces.iter().map(|own| host.sent(&own.name)).sum());
        own.collect()
    }

    /// Looks at the router that last ran on a node, if one has.
    pub fn router<T>(&self, node: NodeId, look: impl FnOnce(&mut Process) -> T) -> Option<T> {
        lock(&self.routers[node]).processes.first_mut().map(look)
    }

    /// Looks at the process of the Wi-Fi model, if the scenario has a radio.
    pub fn wifi_model<T>(&self, look: impl FnOnce(&mut Process) -> T) -> Option<T> {
        lock(&self.medium).air.as_mut()?.process().map(look)
    }

    /// Makes something happen now.
    pub fn apply(&self, action: Action) -> Result {
        match action {
            Action::Cut { .. }
            | Action::Mend { .. }
            | Action::ChangeLink { .. }
            | Action::Link(_) => action
                .link_event()
                .map_or(Ok(()), |event| self.change(event)),
            Action::ChangeRate { node, rate } => lock(&self.medium).set_rate(node, rate),
            Action::Move { node, to, speed } => self
                .on_air(|air| air.divert(node, to, speed))?
                .ok_or_else(|| Error::Input("only a node with a position can move".into())),
            Action::Route(index) => self.route(&self.scenario.routes[index]),
            Action::Restart(node) => self.restart(node),
            Action::Kill(node) => self.signal(node, Signal::SIGKILL),
            Action::Stop(node) => self.signal(node, Signal::SIGTERM),
            Action::Pause(node) => self.signal(node, Signal::SIGSTOP),
            Action::Resume(node) => self.signal(node, Signal::SIGCONT),
        }
    }

    /// Has the kernels of the nodes without a router forward along a path.
    pub(crate) fn route(&self, route: &StaticRoute) -> Result {
        for hop in self.scenario.next_hops(route) {
            let (host, node) = (self.host(hop.node), &self.scenario.nodes[hop.node]);
            let (interface, destination, gateway) = (
                &node.interfaces[hop.interface].name,
                hop.destination,
                hop.gateway,
            );
            if destination.is_ipv6() {
                host.sysctl("net.ipv6.conf.all.forwarding", "1")?;
                host.sysctl(&format!("net.ipv6.conf.{interface}.accept_redirects"), "0")?;
            } else {
                host.sysctl("net.ipv4.ip_forward", "1")?;
                for scope in ["all", interface] {
                    host.sysctl(&format!("net.ipv4.conf.{scope}.send_redirects"), "0")?;
                }
            }
            let source = source_address(node, destination)?;
            let via = if gateway == destination {
                String::new()
            } else {
                format!("via {gateway}")
            };
            host.ip(&format!(
                "route replace {destination} {via} dev {interface} src {source}"
            ))?;
        }
        Ok(())
    }

    /// Does something with the Wi-Fi model, if the scenario has a radio.
    pub(crate) fn on_air<T>(&self, job: impl FnOnce(&mut Air) -> Result<T>) -> Result<Option<T>> {
        lock(&self.medium).air.as_mut().map(job).transpose()
    }

    /// Fails if a router has ended that nobody told to, or the Wi-Fi model has.
    pub fn check_routers(&self) -> Result {
        self.on_air(Air::check)?;
        for (node, routing) in self.scenario.nodes.iter().zip(&self.routers) {
            let Routing {
                processes, wanted, ..
            } = &mut *lock(routing);
            for process in processes.iter_mut().filter(|_| *wanted) {
                if let Some(status) = process.ended() {
                    let (router, name, words) = (node.router, &node.name, process.last_words());
                    return Err(Error::Failed(format!(
                        "{router} on node {name} ended ({status}): {words}"
                    )));
                }
            }
        }
        Ok(())
    }

    /// Makes every flow give up, because the run has failed.
    pub(crate) fn abandon(&self) {
        self.abandoned.store(true, Ordering::Relaxed);
    }

    pub(crate) fn is_abandoned(&self) -> bool {
        self.abandoned.load(Ordering::Relaxed) || interrupted()
    }

    /// Sleeps unless the run is abandoned.
    pub(crate) fn idle_until(&self, time: Instant) -> Result {
        while !self.is_abandoned() {
            match time.checked_duration_since(Instant::now()) {
                Some(left) => sleep(left.min(Duration::from_millis(50)))?,
                None => return Ok(()),
            }
        }
        Err(Error::Interrupted)
    }

    pub(crate) fn is_running(&self, node: NodeId) -> bool {
        let routing = lock(&self.routers[node]);
        routing.wanted && !routing.processes.is_empty()
    }

    pub(crate) fn links(&self, wanted: impl Fn(&Channel) -> bool) -> BTreeSet<(NodeId, NodeId)> {
        lock(&self.medium).links(wanted)
    }

    pub(crate) fn mpolsr(&self) -> Command {
        Command::new(&self.options.mpolsr)
    }

    pub(crate) fn unused_port(&self) -> u16 {
        FLOW_PORTS.start + self.ports.fetch_add(1, Ordering::Relaxed) % FLOW_PORTS.len() as u16
    }

    fn change(&self, event: LinkEvent) -> Result {
        self.scenario
            .check_link(event.from, event.to, event.one_way)?;
        let mut medium = lock(&self.medium);
        let mut directions = self.scenario.directions(event);
        directions.try_for_each(|direction| medium.change(direction, event.change))
    }

    fn restart(&self, node: NodeId) -> Result {
        let mut routing = lock(&self.routers[node]);
        if !routing.wanted {
            // One that was told to stop may still be putting things back.
            routing
                .processes
                .iter_mut()
                .for_each(|process| drop(process.wait(Duration::from_secs(2))));
        }
        routing.processes.clear();
        let mut options = self.options.clone();
        options.mpolsr = routing.mpolsr.clone().unwrap_or(options.mpolsr);
        for mut command in router::commands(&self.scenario, node, self.host(node), &options)? {
            routing.processes.push(self.host(node).spawn(&mut command)?);
        }
        routing.wanted = true;
        Ok(())
    }

    fn signal(&self, node: NodeId, signal: Signal) -> Result {
        let mut routing = lock(&self.routers[node]);
        routing.wanted &= !matches!(signal, Signal::SIGKILL | Signal::SIGTERM);
        routing
            .processes
            .iter_mut()
            .for_each(|process| process.signal(signal));
        Ok(())
    }
}

fn check(scenario: &Scenario) -> Result {
    let name = &scenario.name;
    if scenario.radio.is_some() {
        if scenario.nodes.len() > MAX_RADIO_NODES || scenario.mtu > MAX_RADIO_MTU {
            return Err(Error::Input(format!(
                "the lab's Wi-Fi holds {MAX_RADIO_NODES} nodes and an `mtu` of {MAX_RADIO_MTU}; run {name} in `mpolsr sim`"
            )));
        }
        find_ns3()?;
    }
    if scenario.nodes.len() > MAX_NODES || scenario.flows.len() > MAX_FLOWS {
        return Err(Error::Input(format!(
            "the lab holds {MAX_NODES} nodes and {MAX_FLOWS} flows; run {name} in `mpolsr sim`"
        )));
    }
    Ok(())
}

fn serve_map(map: &WebMap, scenario: &mut Scenario, hosts: &[Host]) -> Result<Proxy> {
    let candidates = match &map.node {
        Some(name) => vec![scenario.node(name)?],
        None => scenario
            .flows
            .iter()
            .map(|flow| flow.from)
            .chain(0..hosts.len())
            .collect(),
    };
    let Some(node) = candidates
        .into_iter()
        .find(|&node| scenario.nodes[node].router == Router::Mpolsr)
    else {
        return Err(Error::Input("--http needs a node that runs mpolsr".into()));
    };
    let proxy = Proxy::start(map.address, &hosts[node])?;
    scenario.nodes[node]
        .overrides
        .push(("http".into(), proxy.inside().to_string()));
    Ok(proxy)
}

/// So that an announced network answers, its node takes the first address in it, and any
/// that a flow is sent to.
fn announced_addresses(scenario: &Scenario, id: NodeId) -> BTreeSet<IpAddr> {
    let node = &scenario.nodes[id];
    let networks = node
        .announce
        .iter()
        .filter(|prefix| prefix.prefix_len() > 0);
    let first = networks.filter_map(|prefix| {
        prefix.hosts().find(|&address| {
            address != prefix.network() || prefix.prefix_len() == prefix.max_prefix_len()
        })
    });
    let targets = scenario
        .flows
        .iter()
        .filter(|flow| flow.to == id)
        .map(|flow| flow.address);
    first
        .chain(targets)
        .filter(|&address| node.addresses().all(|own| own.addr() != address))
        .collect()
}
