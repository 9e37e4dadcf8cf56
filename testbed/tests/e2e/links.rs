//! Links as real kernels make them: side by side, narrow, firewalled, or with link-local addresses.

use mpolsr_testbed::Host;

use crate::harness::*;

/// Three hosts in a line, on whose ends `left` and `right` the addresses of `address` are.
fn line(address: impl Fn(usize, usize) -> String) -> [Host; 3] {
    let hosts = hosts(["a", "b", "c"]);
    for hop in 0..2 {
        cable(
            (&hosts[hop], "right", &address(hop, 1)),
            (&hosts[hop + 1], "left", &address(hop, 2)),
        );
    }
    hosts
}

const INTERFACES: [&[&str]; 3] = [&["right"], &["left", "right"], &["left"]];

#[test]
fn a_mesh_needs_only_link_local_addresses_and_a_name_on_the_loopback_interface() {
    // The same addresses on both links, as routers are often set up.
    let hosts = line(|_, end| format!("fe80::{end}/64"));
    for (number, host) in (1..).zip(&hosts) {
        host.ip(&format!("address add fd77::{number}/128 dev lo"))
            .unwrap();
    }
    let _daemons = [0, 1, 2].map(|node| daemon(&hosts[node], INTERFACES[node]));
    await_ping(&hosts[0], "fd77::3");
    assert!(pings(&hosts[2], "fd77::1", &["-s", "4000"]));
    let paths = json(&hosts[0], &["paths", "fd77::3"]);
    assert_eq!(
        paths["paths"][0]["nodes"],
        serde_json::json!(["fd77::1", "fd77::2", "fd77::3"])
    );
    let doctor = hosts[0].output(&mut mpolsr(&["doctor", "right"]));
    stdout(doctor.unwrap());
}

#[test]
fn a_relay_whose_firewall_closes_the_data_port_is_crossed_and_named() {
    let hosts = line(|hop, end| format!("10.0.{hop}.{end}/24"));
    sh(&hosts[1], "iptables -A INPUT -p udp --dport 6698 -j DROP");
    let _daemons = [0, 1, 2].map(|node| daemon(&hosts[node], INTERFACES[node]));
    let is_named = || {
        json(&hosts[0], &["status"])
            .to_string()
            .contains("data-port")
    };
    eventually("status names the closed port", is_named);
    await_ping(&hosts[0], "10.0.1.2");
    sh(&hosts[1], "iptables -F INPUT");
    eventually("status forgets it", || !is_named());
    await_ping(&hosts[0], "10.0.1.2");
}

#[test]
fn a_narrow_link_needs_no_fragments_and_a_tcp_sender_is_told_of_it() {
    let lab = mesh(
        "cable = [{ between = [0, 1] }, { between = [1, 2], mtu = 1100 }]
         flow = [{ kind = 'iperf3', from = 0, to = 2, duration = '2s' }]",
    );
    let far = lab.address(2);
    let fragments = Capture::start(lab.host(2), "eth0", "ip[6:2] & 0x3fff != 0");
    eventually("a large ping crosses", || {
        pings(lab.host(0), far, &["-s", "1300", "-M", "dont"])
    });
    play(&lab);
    let route = sh(lab.host(0), &format!("ip route get {far}"));
    let mtu = route
        .split_whitespace()
        .skip_while(|&word| word != "mtu")
        .nth(1);
    let mtu: usize = mtu.unwrap_or_else(|| panic!("{route}")).parse().unwrap();
    assert!((1000..1100).contains(&mtu), "{route}");
    assert_eq!(tshark(&fragments.finish(), "ip", &["ip.id"]), [""; 0]);
}

#[test]
fn two_cables_share_a_flow_that_neither_carries_alone_and_show_their_shares() {
    let lab = mesh(
        "cable = [{ between = [0, 1], rate = '3mbit' }, { between = [0, 1], rate = '4mbit' }]
         flow = [{ from = 0, to = 1, size = 1250, interval = '2ms', duration = '4s' }]",
    );
    let far = lab.address(1).to_string();
    std::thread::scope(|scope| {
        let flow = scope.spawn(|| play(&lab));
        eventually("both links have a share", || {
            let paths = json(lab.host(0), &["paths", &far]);
            let share = |link: usize| paths["paths"][0]["links"][link]["share"].as_f64();
            share(0) > Some(0.2) && share(1) > Some(0.2)
        });
        let report = flow.join().unwrap();
        assert_eq!(cbr(&report).out_of_order, 0, "{report:#?}");
    });
}
