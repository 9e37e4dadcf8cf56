//! Ordinary programs work across a relay, whatever the addressing.

use mpolsr_testbed::find_tool;

use super::*;

#[track_caller]
fn assert_routes_like_a_router(from: &Host, to: &Host, address: &str) {
    await_mesh(from, address);
    for size in ["1472", "8000"] {
        eventually(&format!("a ping of {size} bytes returns"), || {
            pings(from, address, &["-s", size])
        });
    }
    assert_tcp_crosses(from, to, address);
}

fn hops(host: &Host, address: &str) -> Vec<String> {
    let traceroute = find_tool("traceroute").unwrap();
    let output = sh(
        host,
        &format!("{} -n -q1 -N1 -m4 {address}", traceroute.display()),
    );
    output
        .lines()
        .skip(1)
        .map(|line| line.split_whitespace().nth(1).unwrap().into())
        .collect()
}

#[test]
fn a_shared_medium_with_strict_rp_filter() {
    let lab = build("router = 'none'\nlink = [{ chain = [0, 1, 2] }]");
    let _daemons = [0, 1, 2].map(|node| {
        sh(
            lab.host(node),
            "for f in /proc/sys/net/ipv4/conf/*/rp_filter; do echo 1 > $f; done",
        );
        daemon(lab.host(node), &["wlan0"])
    });
    assert_routes_like_a_router(lab.host(0), lab.host(2), "10.0.0.3");
    assert_eq!(hops(lab.host(0), "10.0.0.3"), ["10.0.0.2", "10.0.0.3"]);
}

#[test]
fn host_addresses_and_a_relay_with_two_interfaces() {
    let row = row(["10.1.0.1/32", "10.2.0.2/32", "10.3.0.2/32", "10.4.0.3/32"]);
    row.iter()
        .for_each(|host| host.sysctl("net.ipv4.conf.all.rp_filter", "1").unwrap());
    let _daemons = start_row(&row, &[]);
    assert_routes_like_a_router(&row[0], &row[2], "10.4.0.3");
    await_mesh(&row[0], "10.3.0.2");
}

#[test]
fn plain_forwarding_as_olsr_does_it() {
    let row = row(["10.1.0.1/32", "10.2.0.2/32", "10.3.0.2/32", "10.4.0.3/32"]);
    let _daemons = start_row(&row, &["--encap", "plain"]);
    assert_routes_like_a_router(&row[0], &row[2], "10.4.0.3");
    assert_eq!(hops(&row[0], "10.4.0.3").len(), 2);
}

#[test]
fn ipv6_alone_on_host_addresses() {
    for encap in ["auto", "plain"] {
        let row = row(["fd01::1/128", "fd02::2/128", "fd03::2/128", "fd04::3/128"]);
        // As in many containers, new interfaces start without IPv6.
        row[0]
            .sysctl("net.ipv6.conf.default.disable_ipv6", "1")
            .unwrap();
        row[0]
            .sysctl("net.ipv6.conf.wlan0.disable_ipv6", "0")
            .unwrap();
        row[0]
            .ip("address replace fd01::1/128 dev wlan0 nodad")
            .unwrap();
        let _daemons = start_row(&row, &["--encap", encap]);
        assert_routes_like_a_router(&row[0], &row[2], "fd04::3");
        assert_eq!(hops(&row[0], "fd04::3").len(), 2);
        assert_eq!(json(&row[0], &["status"])["address"], "fd01::1");
    }
}

#[test]
fn ipv6_joins_ipv4_when_an_address_appears() {
    let row = row(ROW);
    let _daemons = start_row(&row, &[]);
    let [a, relay, c] = &row;
    await_mesh(a, "10.0.1.3");
    assert!(json(a, &["status"])["ipv6"].is_null());

    a.ip("address add fd00::1/64 dev wlan0 nodad").unwrap();
    relay
        .ip("address add fd00::2/64 dev wlan0 nodad\naddress add fd01::2/64 dev wlan1 nodad")
        .unwrap();
    c.ip("address add fd01::3/64 dev wlan0").unwrap();
    assert_routes_like_a_router(a, c, "fd01::3");
    assert_tcp_crosses(a, c, "10.0.1.3");
    let status = json(a, &["status"]);
    assert_eq!(status["address"], "10.0.0.1");
    assert_eq!(status["ipv6"]["address"], "fd00::1");
}

#[test]
fn without_offloads_in_the_daemon_or_the_device() {
    let row = row(ROW);
    let [a, relay, c] = &row;
    let ethtool = find_tool("ethtool").unwrap();
    sh(
        relay,
        &format!("{} -K wlan1 tx off sg off gso off 2>&1", ethtool.display()),
    );
    let _daemons = [
        daemon(a, &["wlan0"]),
        daemon(relay, &["wlan0", "wlan1"]),
        daemon(c, &["wlan0", "--set", "offload=false"]),
    ];
    assert_routes_like_a_router(a, c, "10.0.1.3");
    assert_tcp_crosses(c, a, "10.0.0.1");
    let features = sh(c, &format!("{} -k mpolsr0", ethtool.display()));
    assert!(
        features.contains("tcp-segmentation-offload: off"),
        "{features}"
    );
}

#[test]
fn a_narrow_link_further_on_and_a_packet_that_is_too_big() {
    let row = row(ROW);
    let [a, relay, c] = &row;
    relay.ip("link set wlan1 mtu 1100").unwrap();
    c.ip("link set wlan0 mtu 1100").unwrap();
    let _daemons = start_row(&row, &[]);
    assert_routes_like_a_router(a, c, "10.0.1.3");
    let refusal = sh(a, "ping -n -c1 -W1 -Mdo -s1472 10.0.1.3 2>&1 || true").to_lowercase();
    assert!(
        refusal.contains("too long") || refusal.contains("frag needed"),
        "{refusal}"
    );
}

/// Two TUN devices that the test joins stand in for WireGuard: no broadcast, no link-layer
/// address, and only the peer's address gets through.
#[test]
fn a_point_to_point_tunnel() {
    let [a, b] = hosts(["a", "b"]);
    let end = |host: &Host, own: u8, peer: u8| {
        let device = host
            .enter(|| mpolsr_linux::Tun::open()?.create("wg0", false))
            .unwrap();
        host.ip(&format!(
            "address add 10.0.0.{own} peer 10.0.0.{peer} dev wg0\nlink set wg0 mtu 1420 up"
        ))
        .unwrap();
        device
    };
    let ((a_in, a_out), (b_in, b_out)) = (end(&a, 1, 2), end(&b, 2, 1));
    let running = std::sync::Arc::new(());
    for (mut reader, mut writer, peer) in [(a_in, b_out, 2), (b_in, a_out, 1)] {
        let running = std::sync::Arc::downgrade(&running);
        std::thread::spawn(move || {
            while running.strong_count() > 0 {
                let pass = |packet: &[u8], _: &[u8]| {
                    if packet[16..20] == [10, 0, 0, peer] {
                        writer.push(packet);
                    }
                };
                if reader.read(pass).unwrap_or(0) == 0 {
                    std::thread::sleep(std::time::Duration::from_millis(1));
                }
            }
        });
    }
    let _daemons = [&a, &b].map(|host| daemon(host, &["wg0"]));
    assert_routes_like_a_router(&a, &b, "10.0.0.2");
}

#[test]
fn a_datagram_burst_keeps_its_boundaries() {
    let row = row(ROW);
    let _daemons = start_row(&row, &[]);
    await_mesh(&row[0], "10.0.1.3");
    let receiver = row[2].udp(([10, 0, 1, 3], 9)).unwrap();
    receiver.set_read_timeout(Some(TIMEOUT)).unwrap();
    let sender = row[0].udp(([10, 0, 0, 1], 0)).unwrap();
    nix::sys::socket::setsockopt(&sender, nix::sys::socket::sockopt::UdpGsoSegment, &501).unwrap();
    let burst: Vec<u8> = (0..10_000).map(|n| (n % 251) as u8).collect();
    sender.send_to(&burst, "10.0.1.3:9").unwrap();
    for expected in burst.chunks(501) {
        let mut buffer = [0; 2000];
        let length = receiver.recv(&mut buffer).unwrap();
        assert_eq!(&buffer[..length], expected);
    }
}
