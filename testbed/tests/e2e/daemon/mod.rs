//! The daemon on Linux: what it does to a host, and what a host does to it.

mod changes;
mod firewalls;
mod forwarding;
mod gateways;
mod join;
mod keyed_host;
mod keyed_soak;
mod lifecycle;
mod like_olsrd;
mod multicast;
mod service;

use std::io::{Read, Write};
use std::net::{IpAddr, TcpListener, TcpStream};
use std::path::PathBuf;
use std::process::Command;

use mpolsr_testbed::{Host, Process};
use nix::sys::signal::Signal;

use crate::harness::*;

/// 10.0.0.1 and 10.0.0.2 on a cable.
fn pair() -> [Host; 2] {
    let [a, b] = hosts(["a", "b"]);
    cable((&a, "wlan0", "10.0.0.1/16"), (&b, "wlan0", "10.0.0.2/16"));
    [a, b]
}

/// Three hosts in a row, with these addresses on their four interfaces. The relay has
/// `wlan0` and `wlan1`.
fn row(addresses: [&str; 4]) -> [Host; 3] {
    let [a, relay, c] = hosts(["a", "relay", "c"]);
    cable((&a, "wlan0", addresses[0]), (&relay, "wlan0", addresses[1]));
    cable((&relay, "wlan1", addresses[2]), (&c, "wlan0", addresses[3]));
    [a, relay, c]
}

const ROW: [&str; 4] = ["10.0.0.1/24", "10.0.0.2/24", "10.0.1.2/24", "10.0.1.3/24"];

fn start_row([a, relay, c]: &[Host; 3], args: &[&str]) -> [Process; 3] {
    let start = |host, interfaces: &[&str]| daemon(host, &[interfaces, args].concat());
    [
        start(a, &["wlan0"]),
        start(relay, &["wlan0", "wlan1"]),
        start(c, &["wlan0"]),
    ]
}

/// Waits until `host` has an answer from `address` through the mesh, and not just over a
/// connected route.
#[track_caller]
fn await_mesh(host: &Host, address: &str) {
    eventually(&format!("{address} is routed into the mesh"), || {
        route_to(host, address).contains("dev mpolsr0")
    });
    await_ping(host, address);
}

/// A host on a cable to `router`, which is 192.168.`n`.1 there and its default route.
fn lan(router: &Host, name: &str, n: u8) -> Host {
    let host = router.sandbox().host(name).unwrap();
    let [near, far] = [1, 2].map(|last| format!("192.168.{n}.{last}/24"));
    cable((router, &format!("eth{n}"), &near), (&host, "eth0", &far));
    host.ip(&format!("route add default via 192.168.{n}.1"))
        .unwrap();
    host
}

fn route_to(host: &Host, address: &str) -> String {
    sh(host, &format!("ip route get {address} 2>&1 || true"))
}

/// Sends a few megabytes over TCP, which must arrive unchanged.
#[track_caller]
fn assert_tcp_crosses(from: &Host, to: &Host, address: &str) {
    let address: IpAddr = address.parse().unwrap();
    let sent: Vec<u8> = (0..1u32 << 20)
        .flat_map(|n| n.wrapping_mul(0x9e37_79b9).to_be_bytes())
        .collect();
    let listener = to.enter(|| TcpListener::bind((address, 0))).unwrap();
    let target = listener.local_addr().unwrap();
    let mut near = from
        .enter(|| TcpStream::connect_timeout(&target, TIMEOUT))
        .unwrap();
    let (mut far, _) = listener.accept().unwrap();
    near.set_write_timeout(Some(TIMEOUT)).unwrap();
    far.set_read_timeout(Some(TIMEOUT)).unwrap();
    let mut received = vec![0; sent.len()];
    std::thread::scope(|scope| {
        scope.spawn(|| near.write_all(&sent).unwrap());
        far.read_exact(&mut received).unwrap();
    });
    assert!(received == sent, "the bytes changed on the way");
}

fn file(host: &Host, name: &str, text: &str) -> (PathBuf, String) {
    let path = host.sandbox().file(name);
    std::fs::write(&path, text).unwrap();
    let name = path.to_str().unwrap().to_owned();
    (path, name)
}

/// Starts a script whose mounts nobody else sees.
fn with_own_mounts(host: &Host, script: &str) -> Process {
    host.spawn(Command::new("unshare").args(["-m", "sh", "-ec", script]))
        .unwrap()
}

fn key_file(host: &Host) -> String {
    file(host, "mesh.key", &"5a".repeat(32)).1
}

#[track_caller]
fn await_log(process: &Process, text: &str) {
    eventually(&format!("the log says {text:?}"), || {
        process.log().contains(text)
    });
}

#[track_caller]
fn stop(process: &mut Process, signal: Signal) {
    process.signal(signal);
    let status = process.wait(TIMEOUT).unwrap();
    assert_eq!(status.code(), Some(0), "{}", process.log());
}

/// All that the daemon might change on a host, one fact to a line.
fn state_of(host: &Host) -> Vec<String> {
    let script = "cd /proc/sys/net; grep -rs '' ipv4/conf ipv4/ip_forward ipv6/conf | sort
        ip -brief link; ip -brief link show group default; ip -o -4 address; ip -4 rule; ip -6 rule; nft list tables
        tc qdisc
        ip route show table all | grep -v fe80";
    sh(host, script).lines().map(String::from).collect()
}

#[track_caller]
fn assert_state(host: &Host, expected: &[String]) {
    let found = state_of(host);
    let gone: Vec<_> = expected
        .iter()
        .filter(|line| !found.contains(line))
        .collect();
    let new: Vec<_> = found
        .iter()
        .filter(|line| !expected.contains(line))
        .collect();
    assert!(
        gone.is_empty() && new.is_empty(),
        "gone: {gone:#?}\nnew: {new:#?}"
    );
}
