//! Telling when a mesh has converged, whichever router it runs.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::ops::Range;
use std::time::{Duration, Instant};

use mpolsr_daemon::client;
use mpolsr_scenario::{NodeId, Router};

use crate::error::{Context, Error, Result};
use crate::flows::source_address;
use crate::lab::Lab;
use crate::wait::wait_for;

/// How long mpolsr gets to learn the last links once every route is there. A very lossy
/// link may never be learnt.
const LAST_LINKS: Duration = Duration::from_secs(10);

type Links = BTreeSet<(NodeId, NodeId)>;

impl Lab {
    /// Waits until every router has a route to every node that it can mesh with, and each
    /// flow's ends exchange packets. On-demand routers only have to be running.
    pub fn converge(&self, timeout: Duration) -> Result {
        let links = self.meshing_links();
        let mut lacking = String::new();
        let mut settled = 0;
        let converged = wait_for(timeout, || {
            self.check_routers()?;
            // Nodes that had all their routes are not asked again: there may be hundreds.
            while settled < self.scenario().nodes.len() {
                match self.lack(settled, &links) {
                    Some(lack) => return Ok(None).inspect(|_| lacking = lack),
                    None => settled += 1,
                }
            }
            Ok(Some(()))
        })?;
        if converged.is_none() {
            return Err(Error::Failed(format!(
                "the mesh did not converge in {timeout:?}: {lacking}; to start regardless, set `warmup`"
            )));
        }
        let senders: BTreeSet<_> = self.scenario().flows.iter().map(|flow| flow.from).collect();
        wait_for(LAST_LINKS, || {
            Ok(senders
                .iter()
                .all(|&node| self.knows_links(node, &links))
                .then_some(()))
        })?;
        for flow in &self.scenario().flows {
            if !self.is_on_demand(flow.from) && component(flow.from, &links).contains(&flow.to) {
                self.await_reach(flow.from, flow.to, flow.address, timeout)?;
            }
        }
        Ok(())
    }

    /// Waits until a UDP packet gets from a node to `address` on another, and an answer back.
    pub fn await_reach(
        &self,
        from: NodeId,
        to: NodeId,
        address: IpAddr,
        timeout: Duration,
    ) -> Result {
        let probe = Probe::new(self, from, to, address)?;
        let reached = wait_for(timeout, || {
            self.check_routers().map(|()| probe.step().then_some(()))
        })?;
        let name = self.host(from).name();
        reached.ok_or_else(|| {
            Error::Failed(format!(
                "node {name} did not reach {address} in {timeout:?}"
            ))
        })
    }

    /// Waits until a UDP packet has got from each of `nodes` to each other.
    pub fn await_all_pairs(&self, nodes: Range<NodeId>, timeout: Duration) -> Result {
        const RETRY: Duration = Duration::from_millis(250);
        let port = self.unused_port();
        let mut sockets = BTreeMap::new();
        for node in nodes.clone() {
            let socket = self.host(node).udp((self.address(node), port))?;
            socket.set_nonblocking(true).to("set up a probe")?;
            sockets.insert(node, socket);
        }
        let pairs = nodes
            .clone()
            .flat_map(|from| nodes.clone().map(move |to| (from, to)));
        let mut missing: Links = pairs.filter(|(from, to)| from != to).collect();
        let mut next_try = Instant::now();
        wait_for(timeout, || {
            for (&to, socket) in &sockets {
                let mut from = [0; size_of::<NodeId>()];
                while socket.recv(&mut from).is_ok() {
                    missing.remove(&(NodeId::from_ne_bytes(from), to));
                }
            }
            if Instant::now() >= next_try {
                for &(from, to) in &missing {
                    let _ = sockets[&from].send_to(&from.to_ne_bytes(), (self.address(to), port));
                }
                next_try = Instant::now() + RETRY;
            }
            Ok(missing.is_empty().then_some(()))
        })?;
        let Some(&(from, to)) = missing.first() else {
            return Ok(());
        };
        let (count, from, to) = (missing.len(), self.host(from).name(), self.host(to).name());
        Err(Error::Failed(format!(
            "{count} pairs were unreachable after {timeout:?}, among them {from} to {to}"
        )))
    }

    /// What keeps a node from having converged.
    fn lack(&self, node: NodeId, links: &Links) -> Option<String> {
        let nodes = &self.scenario().nodes;
        let name = &nodes[node].name;
        if nodes[node].router == Router::Mpolsr && self.is_running(node) {
            if self.host(node).enter(client::status).is_err() {
                return Some(format!("the router of node {name} does not answer"));
            }
            if self.is_on_demand(node) {
                return None;
            }
        }
        let routes = self.host(node).host_routes();
        let others = component(node, links)
            .into_iter()
            .filter(|&other| other != node);
        let mut wanted = others.flat_map(|other| nodes[other].addresses().map(|net| net.addr()));
        let missing = wanted.find(|address| {
            source_address(&nodes[node], *address).is_ok() && !routes.contains(address)
        })?;
        Some(format!("node {name} has no route to {missing}"))
    }

    fn is_on_demand(&self, node: NodeId) -> bool {
        self.scenario().nodes[node].is_on_demand()
    }

    /// A route to every node does not yet mean every path to it.
    fn knows_links(&self, node: NodeId, links: &Links) -> bool {
        if self.scenario().nodes[node].router != Router::Mpolsr || self.is_on_demand(node) {
            return true;
        }
        let topology = self.host(node).enter(client::topology).unwrap_or_default();
        let usable = topology.links.iter().filter(|link| link.cost.is_some());
        let known: BTreeSet<_> = usable.map(|link| (link.from, link.to)).collect();
        let reachable = component(node, links);
        let mut expected = links.iter().filter(|(from, _)| reachable.contains(from));
        expected.all(|&(from, to)| known.contains(&(self.address(from), self.address(to))))
    }

    /// The links that work both ways between running routers of one protocol.
    fn meshing_links(&self) -> Links {
        let nodes = &self.scenario().nodes;
        let protocol = |node: NodeId| {
            (
                nodes[node].router == Router::Babeld,
                self.is_on_demand(node),
            )
        };
        let protocols: Vec<_> = (0..nodes.len())
            .map(|node| self.is_running(node).then(|| protocol(node)))
            .collect();
        let heard = self.links(|link| !link.cut && link.shape.loss < 1.0);
        let meshes = |&(from, to): &(NodeId, NodeId)| {
            heard.contains(&(to, from))
                && protocols[from].is_some()
                && protocols[from] == protocols[to]
        };
        heard.iter().copied().filter(meshes).collect()
    }
}

fn component(node: NodeId, links: &Links) -> BTreeSet<NodeId> {
    mpolsr_scenario::reachable(node, links, |_| true)
}

/// A UDP echo between two nodes that needs no thread.
struct Probe {
    asker: UdpSocket,
    answerer: UdpSocket,
    target: SocketAddr,
}

impl Probe {
    fn new(lab: &Lab, from: NodeId, to: NodeId, address: IpAddr) -> Result<Self> {
        let asker = lab
            .host(from)
            .udp((source_address(&lab.scenario().nodes[from], address)?, 0))?;
        let answerer = lab.host(to).udp((address, 0))?;
        asker
            .set_nonblocking(true)
            .and(answerer.set_nonblocking(true))
            .to("set up a probe")?;
        Ok(Self {
            target: answerer.local_addr().to("set up a probe")?,
            asker,
            answerer,
        })
    }

    /// Whether an answer has come; if not, answers what has arrived and asks again.
    /// Errors only mean that there is no route yet.
    fn step(&self) -> bool {
        if self.asker.recv(&mut [0]).is_ok() {
            return true;
        }
        let mut asked = None;
        while let Ok((_, asker)) = self.answerer.recv_from(&mut [0]) {
            asked = Some(asker);
        }
        let _ = match asked {
            Some(asker) => self.answerer.send_to(&[0], asker),
            None => self.asker.send_to(&[0], self.target),
        };
        false
    }
}
