//! Beside the rules that distributions, VPNs and multi-WAN scripts install.

use super::*;

const ROW_V6: [&str; 4] = ["fd01::1/128", "fd02::2/128", "fd03::2/128", "fd04::3/128"];
const ROWS: [([&str; 4], &str, &str); 2] = [
    (
        ["10.1.0.1/32", "10.2.0.2/32", "10.3.0.2/32", "10.4.0.3/32"],
        "10.4.0.3",
        "iptables",
    ),
    (ROW_V6, "fd04::3", "ip6tables"),
];
/// What wg-quick adds, in front of all other rules.
const WG_QUICK: &str = "for f in -4 -6; do ip $f rule add not fwmark 51820 table 51820
    ip $f rule add table main suppress_prefixlength 0; done";

/// Runs `prepare` on each host of a row, in each family and with each carrier, and crosses the row.
fn assert_crosses_despite(prepare: impl Fn(&str) -> String + Sync) {
    std::thread::scope(|scope| {
        for (addresses, far, iptables) in ROWS {
            for encap in ["auto", "plain"] {
                let script = prepare(iptables);
                scope.spawn(move || {
                    let row = row(addresses);
                    row.iter().for_each(|host| drop(sh(host, &script)));
                    let _daemons = start_row(&row, &["--encap", encap]);
                    row.iter().for_each(|host| drop(sh(host, WG_QUICK)));
                    await_mesh(&row[0], far);
                    assert_tcp_crosses(&row[0], &row[2], far);
                });
            }
        }
    });
}

#[test]
fn reverse_path_rules_let_neighbours_in_on_every_interface() {
    assert_crosses_despite(|iptables| {
        format!(
            "{iptables} -t mangle -A PREROUTING -m rpfilter --validmark --invert -j DROP
             nft 'add table inet wall
                  add chain inet wall way {{ type filter hook prerouting priority 10; }}
                  add rule inet wall way fib saddr . mark . iif oif missing drop'"
        )
    });
}

#[test]
fn marks_that_others_set_overwrite_or_copy_lead_nothing_astray() {
    for target in ["MARK --set-xmark 0x3f00/0x3f00", "MARK --set-mark 7"] {
        assert_crosses_despite(|iptables| {
            format!("for c in PREROUTING OUTPUT; do {iptables} -t mangle -A $c -j {target}; done")
        });
    }
    assert_crosses_despite(|iptables| {
        format!(
            "{iptables} -t mangle -A PREROUTING -j CONNMARK --save-mark
             {iptables} -t mangle -A OUTPUT -j CONNMARK --restore-mark"
        )
    });
}

#[test]
fn the_other_bits_of_a_mark_stay_as_they_were() {
    let [a, b] = pair();
    sh(
        &a,
        "iptables -t raw -A PREROUTING -j MARK --set-xmark 0x3f00/0x3f00
         iptables -A INPUT -m mark ! --mark 0x3f00 -j DROP",
    );
    let _daemons = [&a, &b].map(|host| daemon(host, &["wlan0", "--encap=plain"]));
    await_mesh(&a, "10.0.0.2");
}

#[test]
fn a_packet_that_is_routed_back_into_the_tun_device_is_dropped_and_counted() {
    let [a, b] = pair();
    let _daemons = [&a, &b].map(|host| daemon(host, &["wlan0", "--encap=plain"]));
    await_mesh(&a, "10.0.0.2");
    sh(
        &a,
        "ip rule add priority 1 table main; iptables -t mangle -A OUTPUT -p icmp -j MARK --or-mark 1",
    );
    assert!(!pings(&a, "10.0.0.2", &[]));
    let entered = json(&a, &["status"])["counters"]["packets_originated"].as_u64();
    assert!(
        drops(&a, "tun_loop") > 0 && entered < Some(100),
        "{entered:?}"
    );
}

#[test]
fn a_lan_is_masqueraded_behind_the_mesh_address_and_gets_segments_that_fit() {
    for encap in ["auto", "plain"] {
        let [a, b] = hosts(["a", "b"]);
        let client = lan(&a, "client", 5);
        cable((&a, "wlan0", "10.0.0.1/16"), (&b, "wlan0", "10.0.0.2/16"));
        let server = lan(&b, "server", 6);
        sh(
            &a,
            "sysctl -qw net.ipv4.ip_forward=1; iptables -t nat -A POSTROUTING ! -o eth5 -j MASQUERADE",
        );
        sh(&server, "iptables -A INPUT ! -s 10.0.0.1 -j DROP");
        let _daemons = [
            daemon(&a, &["wlan0", "--encap", encap]),
            daemon(
                &b,
                &["wlan0", "--encap", encap, "--announce=192.168.6.0/24"],
            ),
        ];
        await_ping(&client, "192.168.6.2");
        sh(&server, "iptables -A INPUT -p icmp -j DROP");
        let listener = server
            .enter(|| TcpListener::bind("192.168.6.2:80"))
            .unwrap();
        let to = listener.local_addr().unwrap();
        let mut near = client
            .enter(|| TcpStream::connect_timeout(&to, TIMEOUT))
            .unwrap();
        near.set_read_timeout(Some(TIMEOUT)).unwrap();
        listener
            .accept()
            .unwrap()
            .0
            .write_all(&[7; 10_000])
            .unwrap();
        near.read_exact(&mut [0; 10_000]).unwrap();
    }
}

#[test]
fn a_saved_ruleset_loads_beside_the_daemon_and_does_nothing_without_it() {
    let [a, b] = pair();
    let _lan = lan(&a, "lan", 5);
    let key = key_file(&a);
    let exceptions = "--set=allow-clear=tcp/22,udp/53,172.16.0.0/12,fd00::/8";
    for args in [
        &["--announce=192.168.5.0/24,fd05::/64"][..],
        &["--key-file", &key, exceptions],
    ] {
        let mut process = daemon(&a, &[&["wlan0", "absent0"], args].concat());
        let list = || sh(&a, "nft -s list ruleset");
        let before = list();
        let (_, saved) = file(&a, "saved.nft", &before);
        for script in [
            format!("nft -f {saved}"),
            format!("nft flush ruleset; nft -f {saved}"),
        ] {
            sh(&a, &script);
            eventually("the table is as it was", || list() == before);
        }
        for damage in ["flush ruleset", "flush chain inet mpolsr forward"] {
            sh(&a, &format!("nft {damage}"));
            eventually("the table is back", || list() == before);
        }
        stop(&mut process, Signal::SIGTERM);
        sh(&a, &format!("nft -f {saved}"));
        assert!(list().contains("mpolsr") && pings(&b, "10.0.0.1", &[]));
    }
}

#[test]
fn an_interface_keeps_a_group_of_its_own_and_is_filtered_all_the_same() {
    let [a, b] = pair();
    a.ip("link set wlan0 group 5").unwrap();
    let _daemon = daemon(&a, &["wlan0", "--key-file", &key_file(&a)]);
    assert!(!pings(&b, "10.0.0.1", &[]) && drops(&a, "cleartext") > 0);
    assert!(sh(&a, "ip link show group 5").contains("wlan0"));
}

#[test]
fn forwarding_that_another_program_has_turned_on_stays_on() {
    let [a, _b] = pair();
    a.sysctl("net.ipv4.ip_forward", "0").unwrap();
    let mut process = daemon(&a, &["wlan0"]);
    a.sysctl("net.ipv4.ip_forward", "1").unwrap();
    stop(&mut process, Signal::SIGTERM);
    assert_eq!(
        sh(&a, "cat /proc/sys/net/ipv4/conf/wlan0/forwarding"),
        "1\n"
    );
    assert!(!sh(&a, "ip route show table all").contains("proto 98"));
}

#[test]
fn a_program_that_is_bound_to_the_mesh_interface_works_among_plain_nodes_or_with_deliver_on() {
    for (addresses, far) in [(ROW, "10.0.1.3"), (ROW_V6, "fd04::3")] {
        for option in ["--encap=plain", "--set=deliver-on=wlan0"] {
            let row = row(addresses);
            let _daemons = start_row(&row, &[option]);
            await_mesh(&row[0], far);
            eventually("a bound ping returns", || {
                pings(&row[0], far, &["-I", "wlan0"])
            });
            assert_tcp_crosses(&row[0], &row[2], far);
        }
    }
}
