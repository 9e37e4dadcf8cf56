//! A keyed mesh on real packets: who gets in, what can be read, and changing the key.

use std::fs;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::path::PathBuf;
use std::thread;

use mpolsr_scenario::Action;
use mpolsr_secure::new_key_file;
use mpolsr_testbed::{Host, INTERFACE, Lab};
use mpolsr_wire::lsrr::SourceRoute;
use nix::sys::signal::Signal;
use socket2::{Domain, Protocol, Socket, Type};
use tempfile::TempDir;

use crate::harness::*;

const PORT: u16 = 4000;

/// A key file for each node, which a test may rewrite.
struct KeyFiles(TempDir);

impl KeyFiles {
    /// Node `n` gets the secret at place `n`.
    fn new(secrets: &[u8]) -> (Self, String) {
        let files = Self(tempfile::tempdir().unwrap());
        let mut scenario = String::new();
        for (node, &secret) in secrets.iter().enumerate() {
            files.write(node, &[secret]);
            scenario += &format!("node.{node}.settings.key-file = {:?}\n", files.path(node));
        }
        (files, scenario)
    }

    fn path(&self, node: usize) -> PathBuf {
        self.0.path().join(format!("{node}.key"))
    }

    fn write(&self, node: usize, secrets: &[u8]) {
        let text: String = secrets.iter().map(|&n| new_key_file([n; 32])).collect();
        fs::write(self.path(node), text).unwrap();
    }
}

/// A ping alone would not do: until their daemons are up, neighbours reach each other directly.
fn await_path(lab: &Lab, a: usize, b: usize) {
    for (from, to) in [(a, b), (b, a)] {
        let (host, address) = (lab.host(from), lab.address(to).to_string());
        eventually("the mesh has a path", || {
            listens(host) && json(host, &["paths", &address])["carrier"] == "header"
        });
    }
    await_ping(lab.host(a), lab.address(b));
}

fn listen(lab: &Lab, node: usize) -> UdpSocket {
    let socket = lab.host(node).udp(([0; 4], PORT)).unwrap();
    socket.set_read_timeout(Some(TIMEOUT)).unwrap();
    socket
}

fn send(host: &Host, to: impl Into<SocketAddr>, bytes: &[u8]) {
    host.udp(([0; 4], 0))
        .unwrap()
        .send_to(bytes, to.into())
        .unwrap();
}

fn next(socket: &UdpSocket) -> String {
    let mut buffer = [0; 99];
    let length = socket.recv(&mut buffer).unwrap();
    String::from_utf8_lossy(&buffer[..length]).into()
}

fn problem(host: &Host, address: IpAddr) -> Option<String> {
    let status = json(host, &["status"]);
    let mut problems = status["problems"].as_array().unwrap().iter();
    let found = problems.find(|problem| problem["address"] == address.to_string())?;
    found["kind"].as_str().map(String::from)
}

#[test]
fn a_node_without_the_key_gets_no_link_and_no_route_and_is_named() {
    let (_files, keys) = KeyFiles::new(&[1, 1, 2]);
    let lab = build(&format!(
        "nodes = 4\n{keys}link = [{{ chain = [2, 0, 1] }}, {{ between = [0, 3] }}]"
    ));
    let [member, other_member, wrong, open] = [0, 1, 2, 3];
    lab.start().unwrap();
    await_path(&lab, member, other_member);
    for (host, stranger, kind) in [
        (member, wrong, "wrong-key"),
        (member, open, "no-key"),
        (open, member, "needs-key"),
    ] {
        eventually(kind, || {
            problem(lab.host(host), lab.address(stranger)).as_deref() == Some(kind)
        });
    }
    for (host, known) in [(member, 1), (other_member, 1), (wrong, 0), (open, 0)] {
        for table in ["neighbors", "routes"] {
            assert_eq!(
                json(lab.host(host), &[table]).as_array().unwrap().len(),
                known
            );
        }
    }
    let said = lab.router(member, |daemon| daemon.log()).unwrap()
        + &json(lab.host(member), &["status"]).to_string();
    assert!(!said.contains("01010101"), "{said}");
}

/// The open mesh shows that the same packets would get through.
#[test]
fn a_members_kernel_lets_in_neither_plain_nor_source_routed_packets() {
    for secrets in [&[][..], &[1, 1]] {
        let (_files, keys) = KeyFiles::new(secrets);
        let lab = build(&format!(
            "nodes = 3\n{keys}node.2.router = 'none'\nlink = [{{ chain = [1, 0, 2] }}]
             sysctls = {{ 'net.ipv4.ip_forward' = 1, 'net.ipv4.conf.all.accept_source_route' = 1 }}"
        ));
        lab.start().unwrap();
        let (relay, target, stranger) = (lab.address(0), lab.address(1), lab.host(2));
        await_path(&lab, 0, 1);
        let inbox = listen(&lab, 1);

        stranger
            .ip(&format!("route add {target} via {relay}"))
            .unwrap();
        send(stranger, (target, PORT), b"plain");
        send_source_routed(stranger, [lab.address(2), relay, target]);

        if secrets.is_empty() {
            let mut arrived = [next(&inbox), next(&inbox)];
            arrived.sort();
            assert_eq!(arrived, ["lsrr", "plain"]);
        } else {
            // What the stranger sends last is refused last.
            send(stranger, (relay, 6698), b"last");
            eventually("the relay has had it all", || {
                drops(lab.host(0), "no_key") > 0
            });
            send(lab.host(0), (target, PORT), b"member");
            assert_eq!(next(&inbox), "member");
        }
    }
}

fn send_source_routed(host: &Host, path: [IpAddr; 3]) {
    let [source, relay, target] = path.map(|address| match address {
        IpAddr::V4(address) => address,
        IpAddr::V6(_) => panic!("LSRR is for IPv4"),
    });
    let header = [0x45, 0, 0, 32, 0, 0, 0, 0, 64, 17, 0, 0];
    let udp = [PORT, PORT, 12, 0].map(u16::to_be_bytes);
    let plain = [
        &header[..],
        &source.octets(),
        &target.octets(),
        udp.as_flattened(),
        b"lsrr",
    ]
    .concat();
    let mut packet = Vec::new();
    SourceRoute::new(&[], &[relay, target])
        .unwrap()
        .apply(&plain, &mut packet)
        .unwrap();
    let raw = Some(Protocol::from(nix::libc::IPPROTO_RAW));
    let socket = host
        .enter(|| Socket::new(Domain::IPV4, Type::from(nix::libc::SOCK_RAW), raw))
        .unwrap();
    socket
        .send_to(&packet, &SocketAddr::from((relay, 0)).into())
        .unwrap();
}

#[test]
fn a_recording_reveals_nothing_and_is_refused_even_after_a_restart() {
    let (_files, keys) = KeyFiles::new(&[1, 1]);
    let lab = build(&format!("nodes = 2\n{keys}link = [{{ between = [0, 1] }}]"));
    let capture = Capture::start(
        lab.host(1),
        INTERFACE,
        &format!("udp and src {}", lab.address(0)),
    );
    lab.start().unwrap();
    await_path(&lab, 0, 1);
    let inbox = listen(&lab, 1);
    send(lab.host(0), (lab.address(1), PORT), b"open the door");
    assert_eq!(next(&inbox), "open the door");
    lab.apply(Action::Stop(0)).unwrap();

    let pcap = capture.finish();
    assert_eq!(
        tshark(&pcap, "frame contains \"the door\"", &["frame.number"]),
        [""; 0]
    );
    let recording: Vec<(u16, Vec<u8>)> = tshark(&pcap, "udp", &["udp.dstport", "udp.payload"])
        .iter()
        .map(|line| line.split_once('\t').unwrap())
        .map(|(port, digits)| (port.parse().unwrap(), from_hex(digits)))
        .collect();
    let encrypted = recording
        .iter()
        .filter(|(_, bytes)| bytes[0] == 0x1c)
        .count() as u64;
    assert!(encrypted >= 2 && recording.iter().any(|(port, _)| *port == 698));

    inbox.set_nonblocking(true).unwrap();
    for reason in ["sealed_replay", "sealed_no_session"] {
        let before = drops(lab.host(1), reason);
        for (port, bytes) in &recording {
            send(lab.host(0), (lab.address(1), *port), bytes);
        }
        eventually(reason, || {
            drops(lab.host(1), reason) >= before + encrypted - 1
        });
        assert!(inbox.recv(&mut [0; 99]).is_err());
        if reason == "sealed_replay" {
            lab.apply(Action::Restart(1)).unwrap();
            eventually("the restarted daemon listens", || listens(lab.host(1)));
        }
    }
    assert_eq!(
        json(lab.host(1), &["neighbors"]).as_array().unwrap().len(),
        0
    );
}

fn listens(host: &Host) -> bool {
    let status = host.output(&mut mpolsr(&["status", "--json"])).unwrap();
    String::from_utf8_lossy(&status.stdout).contains(INTERFACE)
}

fn from_hex(digits: &str) -> Vec<u8> {
    let byte = |at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap();
    (0..digits.len()).step_by(2).map(byte).collect()
}

#[test]
fn keys_are_rotated_under_traffic_without_loss() {
    let (files, keys) = KeyFiles::new(&[1, 1, 1]);
    let lab = mesh(&format!(
        "nodes = 3\n{keys}link = [{{ chain = [0, 1, 2] }}]
         flow = [{{ from = 0, to = 2, duration = '5s' }}]"
    ));
    let reloads = |node| {
        lab.router(node, |daemon| daemon.log().matches("reloaded").count())
            .unwrap()
    };
    let change = |node, secrets: &[u8]| {
        let before = reloads(node);
        files.write(node, secrets);
        lab.router(node, |daemon| daemon.signal(Signal::SIGHUP));
        eventually("the daemon has reloaded", || reloads(node) > before);
    };
    let report = thread::scope(|scope| {
        let idle = lab.sent().unwrap()[0].packets;
        let flow = scope.spawn(|| play(&lab));
        eventually("the flow runs", || {
            lab.sent().unwrap()[0].packets > idle + 50
        });
        (0..3).for_each(|node| change(node, &[1, 2]));
        (0..3).for_each(|node| change(node, &[2]));
        flow.join().unwrap()
    });
    assert_flawless(&report);

    change(2, &[1]);
    eventually("the old key is refused", || {
        problem(lab.host(1), lab.address(2)).as_deref() == Some("wrong-key")
    });
}

#[test]
fn a_silent_cut_loses_nothing_and_a_restarted_relay_comes_back() {
    let (_files, keys) = KeyFiles::new(&[1; 4]);
    let lab = mesh(&format!(
        "nodes = 4\nfamily = 'both'\n{keys}link = [{{ chain = [0, 1, 3] }}, {{ chain = [0, 2, 3] }}]
         event = [{{ at = '500ms', cut = [1, 3] }}]
         flow = [{{ from = 0, to = 3, duration = '2s' }}]"
    ));
    assert_flawless(&play(&lab));
    lab.apply(Action::Restart(2)).unwrap();
    await_ping(lab.host(0), lab.address(3));
    await_ping(lab.host(0), "fd00::4");
    assert!(pings(lab.host(0), lab.address(3), &["-s", "8000", "-W30"]));
}

#[test]
fn an_on_demand_mesh_stays_silent_and_delivers_its_first_packet() {
    let (_files, keys) = KeyFiles::new(&[1; 4]);
    let lab = build(&format!(
        "nodes = 4\n{keys}settings.protocol = 'smp-dsr'\nlink = [{{ chain = [0, 1, 2, 3] }}]"
    ));
    let capture = Capture::start(lab.host(1), INTERFACE, "udp");
    lab.start().unwrap();
    (0..4).for_each(|node| eventually("the daemon listens", || listens(lab.host(node))));
    assert_eq!(tshark(&capture.finish(), "udp", &["ip.src"]), [""; 0]);

    let inbox = listen(&lab, 3);
    send(lab.host(0), (lab.address(3), PORT), b"first");
    assert_eq!(next(&inbox), "first");
}
