//! Hosts that change under a running daemon.

use super::*;

fn waiting_for(host: &Host) -> String {
    json(host, &["status"])["waiting"][0]["reason"]
        .as_str()
        .unwrap_or_default()
        .into()
}

#[test]
fn an_interface_is_adopted_when_it_appears_and_when_it_is_made_anew() {
    let [a, b] = hosts(["a", "b"]);
    let daemons = [&a, &b].map(|host| daemon(host, &["wlan0"]));
    await_log(&daemons[0], "wlan0 does not exist");
    for _ in 0..2 {
        eventually("the daemon waits", || waiting_for(&a) == "does not exist");
        cable((&a, "wlan0", "10.0.0.1/16"), (&b, "wlan0", "10.0.0.2/16"));
        await_mesh(&a, "10.0.0.2");
        a.ip("link delete wlan0").unwrap();
    }
}

#[test]
fn a_new_address_replaces_the_old_one() {
    let row = row(ROW);
    let _daemons = start_row(&row, &[]);
    let [a, _, c] = &row;
    await_mesh(c, "10.0.0.1");
    a.ip("address flush dev wlan0\naddress add 10.0.0.9/24 dev wlan0")
        .unwrap();
    await_mesh(c, "10.0.0.9");
    assert!(route_to(a, "10.0.1.3").contains("src 10.0.0.9"));
    assert_eq!(json(a, &["status"])["address"], "10.0.0.9");
    eventually("the old address has no route", || {
        !route_to(c, "10.0.0.1").contains("mpolsr0")
    });
}

#[test]
fn a_pinned_main_address_outlasts_that_of_the_interface() {
    let [a, b] = pair();
    a.ip("address add 10.9.9.9/32 dev lo").unwrap();
    let _daemons = [
        daemon(&a, &["wlan0", "--set", "main-address=10.9.9.9"]),
        daemon(&b, &["wlan0"]),
    ];
    await_mesh(&b, "10.9.9.9");
    a.ip("address flush dev wlan0\naddress add 10.0.0.7/16 dev wlan0")
        .unwrap();
    await_mesh(&b, "10.0.0.7");
    await_mesh(&b, "10.9.9.9");
    assert!(route_to(&a, "10.0.0.2").contains("src 10.9.9.9"));
}

#[test]
fn packets_wait_out_a_short_loss_of_carrier() {
    let [a, b] = pair();
    let _daemons = [&a, &b].map(|host| daemon(host, &["wlan0", "--set", "buffering-time=60s"]));
    await_mesh(&a, "10.0.0.2");
    let receiver = b.udp(([10, 0, 0, 2], 9)).unwrap();
    receiver.set_read_timeout(Some(TIMEOUT)).unwrap();
    b.ip("link set wlan0 down").unwrap();
    eventually("both ends notice", || {
        waiting_for(&a) == "has no carrier" && waiting_for(&b) == "is down"
    });
    a.udp(([10, 0, 0, 1], 0))
        .unwrap()
        .send_to(b"patient", "10.0.0.2:9")
        .unwrap();
    b.ip("link set wlan0 up").unwrap();
    assert_eq!(receiver.recv(&mut [0; 16]).unwrap(), 7);
}

#[test]
fn a_firewall_that_refuses_our_packets_is_a_link_failure() {
    let [a, b] = pair();
    let _daemons = [&a, &b].map(|host| daemon(host, &["wlan0"]));
    await_mesh(&a, "10.0.0.2");
    sh(&a, "iptables -A OUTPUT -o wlan0 -j DROP");
    eventually("the link is given up", || {
        !pings(&a, "10.0.0.2", &["-W0.1"]) && json(&a, &["neighbors"])[0]["state"] != "symmetric"
    });
    sh(&a, "iptables -F OUTPUT");
    await_mesh(&a, "10.0.0.2");
}

#[test]
fn what_is_deleted_by_hand_returns() {
    let [a, b] = pair();
    let _daemons = [&a, &b].map(|host| daemon(host, &["wlan0"]));
    await_mesh(&a, "10.0.0.2");
    let ours = || {
        sh(
            &a,
            "ip route show table all proto 98; ip rule | sort; cat /proc/sys/net/ipv4/conf/wlan0/rp_filter",
        )
    };
    let before = ours();
    for damage in [
        "ip route delete 10.0.0.2",
        "ip rule delete priority 698",
        "ip link set mpolsr0 down",
    ] {
        sh(&a, damage);
        eventually(&format!("`{damage}` is undone"), || ours() == before);
    }
    a.sysctl("net.ipv4.conf.wlan0.rp_filter", "1").unwrap();
    eventually("rp_filter is off again", || ours().ends_with("\n0\n"));
    await_mesh(&a, "10.0.0.2");
}

#[test]
fn the_tun_device_follows_the_mtu_of_the_link() {
    let [a, _b] = pair();
    let _daemon = daemon(&a, &["wlan0"]);
    let mtu = || {
        sh(&a, "cat /sys/class/net/mpolsr0/mtu")
            .trim()
            .parse::<u32>()
            .unwrap()
    };
    let header = 1500 - mtu();
    assert!(header > 28);
    a.ip("link set wlan0 mtu 1400").unwrap();
    eventually("the MTU follows", || mtu() == 1400 - header);
}

/// A stopped process sees what one on a sleeping laptop does: time has jumped.
#[test]
fn a_node_that_slept_greets_its_neighbours() {
    let [a, b] = pair();
    let brisk = [
        "wlan0",
        "--set",
        "hello-interval=200ms",
        "--set",
        "hello-validity=1s",
        "--set",
        "slow-down=false",
    ];
    let [mut sleeper, _peer] = [&a, &b].map(|host| daemon(host, &brisk));
    await_mesh(&b, "10.0.0.1");
    sleeper.signal(Signal::SIGSTOP);
    eventually("the peer gives up", || {
        !route_to(&b, "10.0.0.1").contains("mpolsr0")
    });
    sleeper.signal(Signal::SIGCONT);
    await_log(&sleeper, "awake again");
    await_mesh(&b, "10.0.0.1");
}

/// The machine's clock is not the test's to set, so libfaketime shifts it for one process:
/// to 1971, as on a router without a battery.
#[test]
fn the_wall_clock_does_not_matter() {
    let [a, b] = pair();
    let key = key_file(&a);
    // faketime leaves files in /dev/shm when it is killed.
    let script = format!(
        "mount -t tmpfs none /dev/shm
         exec {} --exclude-monotonic -f '@1971-01-01 00:00:00' {MPOLSR} run wlan0 --key-file {key}",
        mpolsr_testbed::find_tool("faketime").unwrap().display()
    );
    let lost_in_time = with_own_mounts(&a, &script);
    let _peer = daemon(&b, &["wlan0", "--key-file", &key]);
    await_mesh(&b, "10.0.0.1");
    assert!(lost_in_time.log().contains("1971-01-01"));
}

#[test]
fn a_neighbour_with_our_address_is_reported() {
    let [a, b] = hosts(["a", "b"]);
    cable((&a, "wlan0", "10.0.0.1/16"), (&b, "wlan0", "10.0.0.1/16"));
    let _daemons = [&a, &b].map(|host| daemon(host, &["wlan0"]));
    eventually("status names it", || {
        json(&a, &["status"])["problems"][0]["kind"] == "duplicate-address"
    });
}

#[test]
fn a_kept_hardware_address_that_is_wrong_is_asked_for_again() {
    let [a, b] = pair();
    for flags in [&[][..], &["--key-file", &key_file(&a)]] {
        let _routers = [&a, &b].map(|host| daemon(host, &[&["wlan0"], flags].concat()));
        await_mesh(&a, "10.0.0.2");
        let right = sh(&a, "cat /sys/class/net/wlan0/address");
        // So that the other's questions cannot correct it.
        sh(
            &b,
            &format!("ip neighbour replace 10.0.0.1 dev wlan0 lladdr {right}"),
        );
        sh(
            &a,
            "ip neighbour replace 10.0.0.2 dev wlan0 lladdr 02:00:00:00:00:99 nud reachable",
        );
        await_ping(&a, "10.0.0.2");
        assert!(sh(&b, "ip neighbour").contains("PERMANENT"));
    }
}
