//! A keyed mesh whose hosts keep changing, with a capture on its medium. `SOAK_SECONDS` sets how long.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use socket2::{Domain, Socket, Type};

use super::*;

const NODES: usize = 3;
const PORT: u16 = 4000;

/// Each node has two addresses in each family, of which it uses one at a time.
fn addresses(node: usize, second: bool) -> [String; 2] {
    let last = 1 + node + 10 * usize::from(second);
    [format!("10.0.0.{last}"), format!("fd00::{last}")]
}

fn set_addresses(host: &Host, node: usize, second: bool) {
    let [four, six] = addresses(node, second);
    host.ip(&format!(
        "address flush dev wlan0 scope global
         address add {four}/24 brd + dev wlan0
         address add {six}/64 dev wlan0 nodad"
    ))
    .unwrap();
}

/// Sends to every address that a member may have and to groups, by route and bound to the interface.
struct Talker(Vec<Socket>);

impl Talker {
    fn new(host: &Host) -> Self {
        let kinds = [Domain::IPV4, Domain::IPV6].map(|domain| [(domain, false), (domain, true)]);
        let open = |&(domain, is_bound): &(Domain, bool)| {
            let socket = host
                .enter(|| Socket::new(domain, Type::DGRAM.nonblocking(), None))
                .unwrap();
            socket.bind_device(is_bound.then_some(b"wlan0")).unwrap();
            socket.set_broadcast(true).unwrap();
            socket
        };
        Self(kinds.as_flattened().iter().map(open).collect())
    }

    fn say(&self, own: usize, text: &[u8]) {
        let others = (0..NODES).filter(|&node| node != own);
        let members = others.flat_map(|node| [false, true].map(|second| addresses(node, second)));
        let groups = ["10.0.0.255", "239.1.2.3", "ff02::1"].map(String::from);
        for address in members.flatten().chain(groups) {
            let to = std::net::SocketAddr::new(address.parse().unwrap(), PORT);
            // Most are refused, or are of the other family.
            self.0
                .iter()
                .for_each(|socket| drop(socket.send_to(text, &to.into())));
        }
    }
}

#[test]
fn no_payload_is_in_clear_through_address_changes_carrier_flaps_and_restarts() {
    let seconds = std::env::var("SOAK_SECONDS").map_or(10, |text| text.parse().unwrap());
    let [air, nodes @ ..] = &hosts(["air", "a", "b", "c"]);
    air.ip("link add air up type bridge mcast_snooping 0")
        .unwrap();
    for (node, host) in nodes.iter().enumerate() {
        cable((air, &format!("p{node}"), ""), (host, "wlan0", ""));
        air.ip(&format!("link set p{node} master air")).unwrap();
        set_addresses(host, node, false);
    }
    let capture = Capture::start(air, "air", "");
    let talkers = nodes.each_ref().map(|host| Mutex::new(Talker::new(host)));
    talkers[0].lock().unwrap().say(0, b"before the daemon");
    let key = key_file(air);
    let start = |node: usize| daemon(&nodes[node], &["wlan0", "--key-file", &key]);
    let mut daemons = [0, 1, 2].map(start);
    let inbox = nodes[0].udp(([0; 4], PORT)).unwrap();
    inbox.set_nonblocking(true).unwrap();

    let (is_over, arrived) = (AtomicBool::new(false), AtomicUsize::new(0));
    let end = Instant::now() + Duration::from_secs(seconds);
    let mut faults = [0; 4];
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while !is_over.load(Ordering::Relaxed) && Instant::now() < end + TIMEOUT {
                for (node, talker) in talkers.iter().enumerate() {
                    _ = talker.try_lock().map(|talker| talker.say(node, b"canary"));
                }
                let heard = std::iter::from_fn(|| inbox.recv(&mut [0; 32]).ok());
                arrived.fetch_add(
                    heard.filter(|&length| length == 6).count(),
                    Ordering::Relaxed,
                );
                std::thread::sleep(Duration::from_millis(5));
            }
        });
        let mut random = fastrand::Rng::with_seed(1);
        while Instant::now() < end || faults.contains(&0) {
            let (node, fault) = (random.usize(..NODES), random.usize(..faults.len()));
            faults[fault] += 1;
            match fault {
                0 => set_addresses(&nodes[node], node, random.bool()),
                1 => air
                    .ip(&format!("link set p{node} down\nlink set p{node} up"))
                    .unwrap(),
                2 => {
                    daemons[node].signal(Signal::SIGKILL);
                    daemons[node].wait(TIMEOUT).unwrap();
                    daemons[node] = start(node);
                }
                _ => {
                    // A daemon that is stopped leaves an open host.
                    let _silence = talkers[node].lock().unwrap();
                    stop(&mut daemons[node], Signal::SIGTERM);
                    daemons[node] = start(node);
                }
            }
            let before = arrived.load(Ordering::Relaxed);
            eventually("the mesh delivers again", || {
                arrived.load(Ordering::Relaxed) > before + 50
            });
        }
        is_over.store(true, Ordering::Relaxed);
    });
    let pcap = capture.finish();
    let count = |filter| tshark(&pcap, filter, &["frame.number"]).len();
    let sealed = count("udp.dstport == 6698");
    eprintln!(
        "faults by kind: {faults:?}; {arrived:?} payloads arrived; {sealed} sealed datagrams"
    );
    assert!(sealed > 0 && count("frame contains \"before the daemon\"") > 0);
    assert_eq!(count("frame contains \"canary\""), 0);
}
