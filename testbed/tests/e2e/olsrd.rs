//! Meshes with an unmodified olsrd, and what tshark makes of our OLSR packets.

use std::net::IpAddr;
use std::time::Duration;

use mpolsr_scenario::Action;
use mpolsr_testbed::{Host, INTERFACE, Lab};
use serde_json::Value;

use crate::harness::*;

/// Shorter than olsrd's own, which take most of a minute to converge.
pub const QUICK_TIMERS: &str = "InterfaceDefaults { HelloInterval 0.5 HelloValidityTime 5.0 \
    TcInterval 0.5 MidInterval 1.0 HnaInterval 1.0 }";

/// Five nodes in a chain, olsrd on the even ones. The last of each kind announces a network.
fn alternating_chain(header: &str, olsrd_lines: &[&str], networks: [&str; 2]) -> String {
    let [ours, theirs] = networks;
    format!(
        "{header}
         olsrd = {olsrd_lines:?}
         link = [{{ chain = [0, 1, 2, 3, 4] }}]
         node.0.router = 'olsrd'
         node.2.router = 'olsrd'
         node.3.announce = ['{ours}']
         node.4 = {{ router = 'olsrd', announce = ['{theirs}'] }}"
    )
}

fn assert_all_reach_all(lab: &Lab, networks: [&str; 2]) {
    let hosts = networks.map(|network| network.replace("0/24", "1").replace("/48", "1"));
    for from in 0..5 {
        (0..5).for_each(|to| await_ping(lab.host(from), lab.address(to)));
    }
    for host in &hosts {
        (0..3).for_each(|from| await_ping(lab.host(from), host));
    }
    let problems = &json(lab.host(1), &["status"])["problems"];
    assert!(problems.as_array().is_none_or(Vec::is_empty), "{problems}");
}

fn meshes_with(header: &str, olsrd_lines: &[&str], networks: [&str; 2]) {
    let lab = mesh(&alternating_chain(header, olsrd_lines, networks));
    assert_all_reach_all(&lab, networks);
}

const NETWORKS: [&str; 2] = ["192.0.2.0/24", "198.51.100.0/24"];

/// Gives a host a connected network, on an interface named `uplink`.
fn add_uplink(host: &Host, address: &str) {
    cable((host, "uplink", address), (host, "modem", ""));
}

fn neighbor(lab: &Lab, node: usize, address: IpAddr) -> Value {
    let links = json(lab.host(node), &["neighbors"]);
    let mut links = links.as_array().expect("a list of links").iter();
    links
        .find(|link| link["address"] == address.to_string())
        .cloned()
        .unwrap_or_default()
}

#[test]
#[ignore = "needs olsrd: set OLSRD and use tools/test"]
fn a_chain_alternates_with_olsrd_in_its_default_settings() {
    meshes_with("", &[], NETWORKS);
}

#[test]
#[ignore = "needs olsrd: set OLSRD and use tools/test"]
fn a_chain_alternates_with_etx_ffeth() {
    meshes_with(
        "",
        &["LinkQualityAlgorithm \"etx_ffeth\"", QUICK_TIMERS],
        NETWORKS,
    );
}

/// olsrd skips a route calculation that falls within a second of the last one, and in this mode
/// starts no other until something changes. So a network comes and goes while the test waits.
#[test]
#[ignore = "needs olsrd: set OLSRD and use tools/test"]
fn a_chain_alternates_in_rfc_3626_mode() {
    let header = "settings = { dialect = 'rfc3626', announce-if-routed = ['203.0.113.0/24'] }";
    let lab = build(&alternating_chain(
        header,
        &["LinkQualityLevel 0", QUICK_TIMERS],
        NETWORKS,
    ));
    lab.start().unwrap();
    add_uplink(lab.host(1), "203.0.113.1/24");
    let routes = |node| {
        sh(
            lab.host(node),
            "ip route show proto boot | grep -v ^203 || true",
        )
        .lines()
        .count()
    };
    let mut states = ["down", "up"].into_iter().cycle();
    eventually(
        "each olsrd has a route to every other node and network",
        || {
            lab.host(1)
                .ip(&format!("link set uplink {}", states.next().unwrap()))
                .unwrap();
            std::thread::sleep(Duration::from_millis(700));
            [0, 2, 4].map(routes) == [6, 6, 5]
        },
    );
    assert_all_reach_all(&lab, NETWORKS);
}

#[test]
#[ignore = "needs olsrd: set OLSRD and use tools/test"]
fn a_chain_alternates_over_ipv6() {
    meshes_with(
        "family = 'ipv6'",
        &[QUICK_TIMERS],
        ["fd99:1::/48", "fd99:2::/48"],
    );
}

#[test]
#[ignore = "needs olsrd: set OLSRD and use tools/test"]
fn olsrd_passes_the_marker_on_and_either_router_may_restart() {
    let lab = mesh(&alternating_chain("", &[QUICK_TIMERS], NETWORKS));
    let marked = || {
        let topology = json(lab.host(1), &["topology"]);
        let nodes = topology["nodes"]
            .as_array()
            .expect("a list of nodes")
            .iter();
        nodes.map(|node| node["mpolsr"] == true).collect::<Vec<_>>()
    };
    for restarted in [2, 3] {
        lab.apply(Action::Restart(restarted)).unwrap();
        assert_all_reach_all(&lab, NETWORKS);
        eventually("node 1 knows who runs mpolsr", || {
            marked() == [false, true, false, true, false]
        });
    }
}

#[test]
#[ignore = "needs olsrd: set OLSRD and use tools/test"]
fn olsrd_follows_a_withdrawn_link_long_before_it_would_expire() {
    let lab = mesh(&format!(
        "olsrd = [{QUICK_TIMERS:?}]
         link = [{{ chain = [0, 1, 2] }}]
         node.0.router = 'olsrd'
         node.2.announce = ['192.0.2.0/24']"
    ));
    let has_route = || sh(lab.host(0), "ip route").contains("192.0.2.0/24");
    eventually("olsrd has the network", has_route);
    lab.apply(Action::Kill(2)).unwrap();
    eventually("olsrd drops what our TC withdrew", || !has_route());
}

#[test]
#[ignore = "needs olsrd: set OLSRD and use tools/test"]
fn olsrd_drops_a_network_that_we_stop_announcing() {
    let lab = mesh(&format!(
        "olsrd = [{QUICK_TIMERS:?}]
         link = [{{ between = [0, 1] }}]
         node.0.router = 'olsrd'
         node.1.settings.announce-if-routed = ['192.0.2.0/24']"
    ));
    let has_route = || sh(lab.host(0), "ip route").contains("192.0.2.0/24");
    add_uplink(lab.host(1), "192.0.2.1/24");
    eventually("olsrd has the network", has_route);
    lab.host(1).ip("link delete uplink").unwrap();
    eventually("olsrd drops it, minutes before it would expire", || {
        !has_route()
    });
}

/// The NLQ that we read in olsrd's HELLO is its own measure of our packets.
#[test]
#[ignore = "needs olsrd: set OLSRD and use tools/test"]
fn handshakes_transfers_and_triggered_messages_do_not_look_like_loss_to_olsrd() {
    let lab = mesh("link = [{ chain = [0, 1, 2] }]\nnode.0.router = 'olsrd'");
    let measure = || neighbor(&lab, 1, lab.address(0))["nlq"].as_f64();
    eventually("olsrd's estimate has climbed", || measure() == Some(1.0));
    for _ in 0..10 {
        lab.apply(Action::Restart(2)).unwrap();
        await_ping(lab.host(2), lab.address(0));
        assert_eq!(measure(), Some(1.0));
    }
}

#[test]
#[ignore = "needs olsrd: set OLSRD and use tools/test"]
fn an_olsrd_of_the_other_dialect_is_named_in_the_log_with_the_remedy() {
    let lab = build(
        "link = [{ between = [0, 1] }]\nnode.1 = { router = 'olsrd', olsrd = ['LinkQualityLevel 0'] }",
    );
    lab.start().unwrap();
    eventually("the log names it", || {
        let log = lab.router(0, |process| process.log()).unwrap();
        log.lines()
            .any(|line| line.contains("10.0.0.2") && line.contains("dialect=rfc3626"))
    });
}

#[test]
fn tshark_finds_nothing_malformed_in_either_dialect_or_family() {
    for (dialect, types) in [("etx", ["201", "202"]), ("rfc3626", ["1", "2"])] {
        // No IPv6 network: tshark 4.0 calls every IPv6 HNA malformed, olsrd's too.
        let lab = build(&format!(
            "family = 'both'
             settings.dialect = '{dialect}'
             link = [{{ chain = [0, 1, 2] }}]
             node.2.announce = ['192.0.2.0/24']"
        ));
        let capture = Capture::start(lab.host(1), INTERFACE, "udp port 698");
        lab.start().unwrap();
        await_ping(lab.host(0), "192.0.2.1");
        await_ping(lab.host(0), "fd00::3");
        lab.apply(Action::Stop(2)).unwrap();
        eventually("the farewell arrives", || {
            neighbor(&lab, 1, lab.address(2))["state"] != "symmetric"
        });
        let pcap = capture.finish();
        let faulty = "_ws.malformed || olsr.not_enough_bytes || olsr.data.misaligned || !olsr";
        assert_eq!(tshark(&pcap, faulty, &["frame.number"]), [""; 0]);
        let seen = tshark(&pcap, "olsr", &["olsr.message_type"]).join(",");
        for wanted in types.into_iter().chain(["4", "230", "231"]) {
            assert!(
                seen.split(',').any(|kind| kind == wanted),
                "no type {wanted} in {seen}"
            );
        }
    }
}

/// The plugin is where `make nameservice` leaves it in olsrd's source tree.
#[test]
#[ignore = "needs olsrd: set OLSRD and use tools/test"]
fn names_pass_to_and_from_the_nameservice_plugin() {
    let olsrd = options().olsrd.unwrap();
    let plugin = olsrd.with_file_name("lib/nameservice/olsrd_nameservice.so.0.4");
    assert!(
        plugin.exists(),
        "run `make nameservice` beside {}",
        olsrd.display()
    );
    for family in ["ipv4", "ipv6"] {
        let directory = tempfile::tempdir().unwrap();
        let parameters = ["hosts", "resolv", "services", "macs", "latlon"].map(|file| {
            format!(
                r#"PlParam "{file}-file" "{}/{file}""#,
                directory.path().display()
            )
        });
        let load = format!(
            r#"LoadPlugin "{}" {{ PlParam "name" "tower" PlParam "interval" "2" {} }}"#,
            plugin.display(),
            parameters.join(" ")
        );
        let lab = mesh(&format!(
            "family = '{family}'
             olsrd = {:?}
             link = [{{ chain = [0, 1, 2] }}]
             node.0.settings.name = 'kitchen'
             node.2.router = 'olsrd'",
            [QUICK_TIMERS, &load]
        ));
        eventually("we know olsrd's name", || {
            json(lab.host(0), &["routes"])
                .to_string()
                .contains(r#""name":"tower""#)
        });
        eventually("olsrd's hosts file has ours", || {
            let hosts = std::fs::read_to_string(directory.path().join("hosts"));
            hosts.is_ok_and(|it| it.contains(&format!("{}\tkitchen", lab.address(0))))
        });
    }
}
