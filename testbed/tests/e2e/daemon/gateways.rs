//! Announced networks, and the border between the mesh and the host's other networks.

use super::*;

const SERVER: &str = "198.51.100.1";

/// Gives `gateway` a masqueraded default route to `server` over the subnet 192.168.`n`.0.
fn uplink(gateway: &Host, server: &Host, n: u8) {
    let (near, far) = (format!("192.168.{n}.2/24"), format!("192.168.{n}.1/24"));
    cable((gateway, "eth0", &near), (server, &format!("eth{n}"), &far));
    server
        .ip(&format!("address replace {SERVER}/32 dev lo"))
        .unwrap();
    sh(
        gateway,
        &format!(
            "ip route add default via 192.168.{n}.1; iptables -t nat -A POSTROUTING -o eth0 -j MASQUERADE"
        ),
    );
}

#[test]
fn a_gateway_that_loses_its_uplink_hands_over_to_the_next() {
    let [client, near, far, server] = hosts(["client", "near", "far", "server"]);
    cable((&client, "wlan0", ROW[0]), (&near, "wlan0", ROW[1]));
    cable((&near, "wlan1", ROW[2]), (&far, "wlan0", ROW[3]));
    uplink(&near, &server, 1);
    uplink(&far, &server, 2);
    let offer = "--set=announce-if-routed=0.0.0.0/0";
    let _daemons = [
        daemon(&client, &["wlan0"]),
        daemon(&near, &["wlan0", "wlan1", offer]),
        daemon(&far, &["wlan0", offer]),
    ];
    let await_gateway = |node: &str| {
        eventually(&format!("{node} is the gateway"), || {
            json(&client, &["paths", SERVER])["node"] == node
        });
        await_mesh(&client, SERVER);
        assert_tcp_crosses(&client, &server, SERVER);
    };
    await_gateway("10.0.0.2");
    near.ip("route delete default via 192.168.1.1").unwrap();
    await_gateway("10.0.1.3");
    near.ip("route add default via 192.168.1.1").unwrap();
    await_gateway("10.0.0.2");
}

#[test]
fn plain_packets_pass_a_relay_that_has_an_uplink_of_its_own_and_a_gateway_with_nat() {
    let [client, relay, gateway, server, private] =
        hosts(["client", "relay", "gateway", "server", "private"]);
    cable((&client, "wlan0", ROW[0]), (&relay, "wlan0", ROW[1]));
    cable((&relay, "wlan1", ROW[2]), (&gateway, "wlan0", ROW[3]));
    uplink(&gateway, &server, 1);
    cable(
        (&relay, "eth0", "192.168.9.2/24"),
        (&private, "eth0", "192.168.9.1/24"),
    );
    relay.ip("route add default via 192.168.9.1").unwrap();
    let _daemons = [
        daemon(&client, &["wlan0", "--encap=plain"]),
        daemon(&relay, &["wlan0", "wlan1", "--encap=plain"]),
        daemon(
            &gateway,
            &["wlan0", "--encap=plain", "--announce=0.0.0.0/0"],
        ),
    ];
    await_mesh(&client, SERVER);
    assert_tcp_crosses(&client, &server, SERVER);
    assert!(route_to(&relay, SERVER).contains("via 192.168.9.1"));
}

#[test]
fn announcements_displace_the_hosts_routes_only_on_request() {
    let [a, b] = pair();
    cable((&a, "eth0", "192.168.1.7/24"), (&b, "eth0", ""));
    a.ip("route add default via 192.168.1.1").unwrap();
    let offers = "--announce=0.0.0.0/0,128.0.0.0/1,192.168.1.0/24,192.168.1.0/25,172.16.0.0/24";
    let _gateway = daemon(&b, &["wlan0", offers]);
    let (path, name) = file(&a, "a.toml", "");
    let mut process = daemon(&a, &["wlan0", "--config", &name]);
    let in_mesh = |address| route_to(&a, address).contains("mpolsr0");
    eventually("the harmless network is routed", || in_mesh("172.16.0.1"));
    assert!(!in_mesh(SERVER) && !in_mesh("192.168.1.1") && !in_mesh("192.168.1.200"));

    // Refusals are counted, and logged once although the host is looked at again and again.
    for _ in 0..3 {
        a.ip("route delete 172.16.0.0/24").unwrap();
        eventually("the route returns", || in_mesh("172.16.0.1"));
    }
    assert_eq!(json(&a, &["status"])["drops"]["route_refused"], 3);
    assert_eq!(process.log().matches("no route to").count(), 1);

    std::fs::write(path, "override-host-routes = true").unwrap();
    process.signal(Signal::SIGHUP);
    eventually("the mesh has taken over", || {
        in_mesh("100.64.0.1") && in_mesh("192.168.1.200")
    });
    stop(&mut process, Signal::SIGTERM);
    assert!(route_to(&a, SERVER).contains("via 192.168.1.1"));
}

#[test]
fn a_source_route_does_not_leave_the_mesh() {
    let [plain, gateway, lan] = row([
        "10.0.0.1/24",
        "10.0.0.2/24",
        "192.168.1.1/24",
        "192.168.1.2/24",
    ]);
    lan.ip("route add default via 192.168.1.1").unwrap();
    plain.ip("route add default via 10.0.0.2").unwrap();
    let _daemons = [
        daemon(&gateway, &["wlan0", "--announce=192.168.1.0/24"]),
        daemon(&plain, &["wlan0"]),
    ];
    await_mesh(&plain, "192.168.1.2");
    let capture = Capture::start(&lan, "wlan0", "udp");
    sh(
        &plain,
        "traceroute -n -q1 -f3 -m3 -w0.1 -i wlan0 -g 10.0.0.2 192.168.1.2",
    );
    eventually("the gateway refuses it", || {
        json(&gateway, &["status"])["drops"]["foreign_source_route"] == 1
    });
    assert_eq!(tshark(&capture.finish(), "udp", &["ip.dst"]), [""; 0]);
}

#[test]
fn a_keyed_member_forwards_nothing_for_a_stranger_and_sends_nothing_in_clear() {
    let [stranger, member, inner] = row(ROW);
    let key = key_file(&member);
    let _daemons = [
        daemon(&member, &["wlan0", "wlan1", "--key-file", &key]),
        daemon(&inner, &["wlan0", "--key-file", &key]),
    ];
    await_mesh(&member, "10.0.1.3");
    let [inside, outside] = [&inner, &stranger].map(|host| host.udp(([0, 0, 0, 0], 9)).unwrap());
    stranger.ip("route add default via 10.0.0.2").unwrap();
    outside.send_to(b"stranger", "10.0.1.3:9").unwrap();
    let own = member.udp(([0, 0, 0, 0], 9)).unwrap();
    outside.send_to(b"stranger", "10.0.0.2:9").unwrap();
    eventually("the member refuses the second", || {
        sh(&member, "nft list ruleset").contains("packets 1 ")
    });
    inside.set_read_timeout(Some(TIMEOUT)).unwrap();

    own.send_to(b"secret", "10.0.0.1:9").unwrap();
    own.send_to(b"ok", "10.0.1.3:9").unwrap();
    assert_eq!(inside.recv(&mut [0; 16]).unwrap(), 2);
    for socket in [own, outside] {
        socket.set_nonblocking(true).unwrap();
        assert!(socket.recv(&mut [0; 16]).is_err());
    }
}

#[test]
fn a_keyed_subnet_stays_in_the_tun_device_without_a_carrier() {
    let [a, b] = pair();
    b.ip("link set wlan0 down").unwrap();
    let _daemon = daemon(&a, &["wlan0", "--key-file", &key_file(&a)]);
    assert!(route_to(&a, "10.0.0.2").contains("mpolsr0"));
}

#[test]
fn the_mesh_reaches_only_what_is_announced_and_answers_what_our_side_began() {
    let [a, b] = pair();
    let (home, _shared) = (lan(&a, "home", 5), lan(&a, "shared", 6));
    let (path, name) = file(&a, "a.toml", "announce = ['192.168.6.0/24']");
    let [mut process, _peer] = [
        daemon(&a, &["wlan0", "--config", &name]),
        daemon(&b, &["wlan0"]),
    ];
    b.ip("route add 192.168.5.0/24 via 10.0.0.1 dev wlan0")
        .unwrap();
    await_mesh(&b, "192.168.6.2");
    await_ping(&home, "10.0.0.2");
    assert_eq!(drops(&a, "unannounced"), 0);
    assert!(!pings(&b, "192.168.5.2", &[]));
    assert_eq!(drops(&a, "unannounced"), 1);
    await_log(&process, "forward-unannounced=true");

    std::fs::write(
        path,
        "announce = ['192.168.6.0/24']\nforward-unannounced = true",
    )
    .unwrap();
    process.signal(Signal::SIGHUP);
    await_ping(&b, "192.168.5.2");
}

#[test]
fn no_announcement_takes_a_part_of_a_static_route_or_the_way_to_a_tunnels_endpoint() {
    let [a, b] = pair();
    let _office = lan(&a, "office", 5);
    a.ip("route add 172.20.0.0/16 via 192.168.5.2
          route add default via 192.168.5.2
          link add vx0 up type vxlan id 1 remote 203.0.113.9 dstport 4789")
        .unwrap();
    let _daemons = [
        daemon(&a, &["wlan0", "vx0"]),
        daemon(&b, &["wlan0", "--announce=172.20.1.0/24,203.0.113.0/24"]),
    ];
    let in_mesh = |address| route_to(&a, address).contains("mpolsr0");
    eventually("the endpoint's neighbours are in the mesh", || {
        in_mesh("203.0.113.8") && in_mesh("203.0.113.200")
    });
    assert!(!in_mesh("172.20.1.1") && !in_mesh("203.0.113.9"));
    a.ip("route delete 172.20.0.0/16").unwrap();
    eventually("the announcement takes over", || in_mesh("172.20.1.1"));
}

#[test]
fn a_mesh_runs_through_a_tunnel() {
    for encap in ["auto", "plain"] {
        let [a, b] = hosts(["a", "b"]);
        cable((&a, "eth0", "192.0.2.1/24"), (&b, "eth0", "192.0.2.2/24"));
        for (host, own, far) in [(&a, 1, 2), (&b, 2, 1)] {
            host.ip(&format!(
                "link add vx0 up type vxlan id 1 remote 192.0.2.{far} dstport 4789
                 address add 10.0.0.{own}/24 brd + dev vx0"
            ))
            .unwrap();
        }
        let _daemons = [&a, &b].map(|host| daemon(host, &["vx0", "--encap", encap]));
        await_mesh(&a, "10.0.0.2");
        assert_tcp_crosses(&a, &b, "10.0.0.2");
    }
}

#[test]
fn a_packet_for_an_announced_network_that_the_host_routes_back_goes_round_once() {
    let [a, _b] = pair();
    let _daemon = daemon(&a, &["wlan0", "--announce=172.16.0.0/24"]);
    a.ip("route add 172.16.0.0/24 dev mpolsr0").unwrap();
    assert!(!pings(&a, "172.16.0.1", &[]));
    let delivered = json(&a, &["status"])["counters"]["packets_delivered"].as_u64();
    assert_eq!((drops(&a, "loop"), delivered), (1, Some(1)));
}
