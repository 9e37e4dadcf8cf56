//! A made-up IPv4 router behind the real server, on loopback.

use std::io::{Read, Write};
use std::net::{IpAddr, Ipv4Addr, SocketAddr, TcpStream};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use mpolsr_node::status::*;
use mpolsr_web::{Answer, Family, Query, Request};
use tokio::net::TcpListener;
use tokio::sync::mpsc;

/// Markup, a quote, a backslash and a newline: every format must carry it as plain text.
pub const AWKWARD: &str = "<img src=x>\"\\\n";

pub fn address(node: usize) -> IpAddr {
    Ipv4Addr::from(0x0a00_0001 + node as u32).into()
}

/// The mesh as node 0 sees it.
pub struct Router {
    pub nodes: usize,
    pub links: Vec<(usize, usize, Option<f64>)>,
    pub events: Vec<Event>,
}

impl Router {
    /// Relays 1 to 4 join node 0 to node 5, a gateway. The link 4-5 is unusable.
    pub fn small() -> Self {
        let last_hops = [Some(1.0), Some(2.0), Some(4.0), None];
        let links = (1..)
            .zip(last_hops)
            .flat_map(|(relay, cost)| [(0, relay, Some(1.0)), (relay, 5, cost)]);
        Self {
            nodes: 6,
            links: links.collect(),
            events: Vec::new(),
        }
    }

    /// Nodes strewn over a square, each linked to its three nearest predecessors.
    pub fn large(nodes: usize) -> Self {
        let mut random = fastrand::Rng::with_seed(1);
        let places: Vec<_> = (0..nodes)
            .map(|_| (random.i32(0..1000), random.i32(0..1000)))
            .collect();
        let mut links = Vec::new();
        for (node, (x, y)) in places.iter().enumerate() {
            let mut earlier: Vec<_> = (0..node).collect();
            earlier
                .sort_by_key(|&other| (places[other].0 - x).pow(2) + (places[other].1 - y).pow(2));
            for &other in earlier.iter().take(3) {
                links.push((other, node, Some(1.0 + 2.5 * random.f64().powi(8))));
            }
        }
        Self {
            nodes,
            links,
            events: Vec::new(),
        }
    }

    pub fn cut(&mut self, from: usize, to: usize) {
        self.links.retain(|link| (link.0, link.1) != (from, to));
        let (from, to) = (address(from), address(to));
        self.events.push(Event {
            interface: None,
            at_s: 88.0,
            kind: "reported-down".into(),
            from,
            to,
            packets: 7,
        });
    }

    fn answer(&self, query: Query) -> Answer {
        match query {
            Query::Status => Answer::Status(self.status()),
            Query::Neighbors => Answer::Neighbors(self.next_to(0).map(neighbor).collect()),
            Query::Routes => Answer::Routes(vec![
                route("10.0.0.6/32", false),
                route("192.0.2.0/24", true),
            ]),
            Query::Topology => Answer::Topology(self.topology()),
            Query::Events => Answer::Events(self.events.clone()),
            Query::Paths(to) => Answer::Paths(self.paths(to)),
        }
    }

    fn status(&self) -> Status {
        Status {
            address: Some(address(0)),
            protocol: "olsr".into(),
            scheduler: "adaptive".into(),
            uptime_s: 100.0,
            neighbors: self.next_to(0).count(),
            reachable_nodes: self.nodes - 1,
            counters: [("sent-packets".into(), 12)].into(),
            drops: [("no-route".into(), 3), ("ttl".into(), 0)].into(),
            problems: vec![Problem {
                address: address(8),
                kind: "dialect".into(),
                detail: AWKWARD.into(),
            }],
            ..Status::default()
        }
    }

    fn next_to(&self, node: usize) -> impl Iterator<Item = usize> {
        let usable = self.links.iter().filter(|link| link.2.is_some());
        usable
            .filter(move |link| link.0 == node || link.1 == node)
            .map(move |link| link.0 + link.1 - node)
    }

    fn topology(&self) -> Topology {
        let node = |node| TopologyNode {
            name: (node == 5).then(|| "kitchen".into()),
            groups: Vec::new(),
            address: address(node),
            mpolsr: node != 4,
            aliases: (node == 5)
                .then(|| "10.9.0.6".parse().unwrap())
                .into_iter()
                .collect(),
            announces: (node == 5)
                .then(|| "192.0.2.0/24".parse().unwrap())
                .into_iter()
                .collect(),
        };
        let link = |from, to, cost| TopologyLink {
            airtime_ms: Some(0.6),
            capacity_bps: Some(20e6),
            from: address(from),
            to: address(to),
            lq: 1.0,
            nlq: 0.5,
            cost,
        };
        Topology {
            nodes: (0..self.nodes).map(node).collect(),
            links: self
                .links
                .iter()
                .flat_map(|&(a, b, cost)| [link(a, b, cost), link(b, a, cost)])
                .collect(),
        }
    }

    /// Up to three paths with no relay in common, of 3, 2 and 1 Mbit/s.
    fn paths(&self, destination: IpAddr) -> Paths {
        let target = (1..self.nodes).find(|&node| address(node) == destination);
        let mut used = Vec::new();
        let paths = [3e6, 2e6, 1e6].into_iter().map_while(|rate_bps| {
            let nodes = self.shortest(target?, &used)?;
            used.extend(
                nodes[1..]
                    .iter()
                    .filter(|&&node| nodes.len() == 2 || Some(node) != target),
            );
            Some(Path {
                names: Vec::new(),
                links: Vec::new(),
                airtime_ms: Some(0.6),
                capacity_bps: Some(20e6),
                cost: nodes.len() as f64 - 1.0,
                nodes: nodes.into_iter().map(address).collect(),
                state: "active".into(),
                packets: 10,
                bytes: 5000,
                rate_bps,
                rtt_ms: Some(4.2),
                loss: Some(0.015),
            })
        });
        let (carrier, reason) = ("header".into(), "every node runs mpolsr".into());
        Paths {
            name: None,
            destination,
            node: target.map(address),
            carrier,
            reason,
            paths: paths.collect(),
        }
    }

    fn shortest(&self, target: usize, avoid: &[usize]) -> Option<Vec<usize>> {
        let mut seen = [avoid, &[0]].concat();
        let mut queue = std::collections::VecDeque::from([vec![0]]);
        loop {
            let path = queue.pop_front()?;
            let last = path[path.len() - 1];
            if last == target {
                return Some(path);
            }
            for next in self.next_to(last) {
                if !seen.contains(&next) {
                    seen.push(next);
                    queue.push_back([&path[..], &[next]].concat());
                }
            }
        }
    }
}

fn neighbor(node: usize) -> Neighbor {
    Neighbor {
        name: None,
        mtu: Some(1400),
        cipher: None,
        rate_bps: 0.0,
        share: Some(1.0),
        airtime_ms: Some(0.6),
        capacity_bps: Some(20e6),
        address: address(node),
        interface: if node == 4 { AWKWARD } else { "wlan0" }.into(),
        local_address: address(0),
        link_address: address(node),
        state: "symmetric".into(),
        mpolsr: node != 4,
        mpr: node == 1,
        mpr_selector: false,
        willingness: 3,
        two_hop_neighbors: 1,
        lq: 1.0,
        nlq: 0.5,
        cost: Some(2.0),
        rtt_ms: (node != 4).then_some(1.5),
        frames_sent: 40,
        retransmissions: 2,
    }
}

fn route(destination: &str, announced: bool) -> Route {
    let (node, next_hop) = (address(5), address(1));
    let destination = destination.parse().unwrap();
    Route {
        name: None,
        destination,
        node,
        announced,
        next_hop,
        interface: "wlan0".into(),
        hops: 2,
        cost: 2.0,
    }
}

/// Both listeners, which close when this is dropped.
pub struct Served {
    pub router: Arc<Mutex<Router>>,
    pub site: SocketAddr,
    pub jsoninfo: SocketAddr,
    _stop: tokio::sync::oneshot::Sender<()>,
}

pub fn serve(router: Router) -> Served {
    let router = Arc::new(Mutex::new(router));
    let (requests, mut inbox) = mpsc::channel::<Request>(8);
    let shared = Arc::clone(&router);
    std::thread::spawn(move || {
        while let Some(request) = inbox.blocking_recv() {
            if request.family == Family::V4 {
                let _ = request
                    .reply
                    .send(shared.lock().unwrap().answer(request.query));
            }
        }
    });
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .unwrap();
    let [site, jsoninfo] =
        [(); 2].map(|()| runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap());
    let (_stop, stopped) = tokio::sync::oneshot::channel();
    let served = Served {
        router,
        site: site.local_addr().unwrap(),
        jsoninfo: jsoninfo.local_addr().unwrap(),
        _stop,
    };
    std::thread::spawn(move || {
        runtime.spawn(mpolsr_web::serve(
            site,
            vec!["relay.test".into()],
            requests.clone(),
        ));
        runtime.spawn(mpolsr_web::serve_jsoninfo(jsoninfo, Vec::new(), requests));
        let _ = runtime.block_on(stopped);
    });
    served
}

/// Sends the bytes and reads until the server closes.
pub fn exchange(server: SocketAddr, request: impl AsRef<[u8]>) -> String {
    let mut stream = TcpStream::connect(server).unwrap();
    stream
        .set_read_timeout(Some(Duration::from_secs(20)))
        .unwrap();
    stream.write_all(request.as_ref()).unwrap();
    stream.shutdown(std::net::Shutdown::Write).unwrap();
    let mut reply = String::new();
    stream.read_to_string(&mut reply).unwrap();
    reply
}

/// The body of a successful GET.
pub fn get(server: SocketAddr, path: &str) -> String {
    let reply = exchange(
        server,
        format!("GET {path} HTTP/1.1\r\nHost: {server}\r\n\r\n"),
    );
    assert!(reply.starts_with("HTTP/1.1 200 "), "{path}: {reply}");
    reply.split_once("\r\n\r\n").unwrap().1.to_owned()
}
