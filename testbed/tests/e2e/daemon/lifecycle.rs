//! Starting, refusing to start, stopping and being killed.

use super::*;

/// A host with settings that the daemon has to change, and an uplink that it must spare.
fn strict_pair() -> [Host; 2] {
    let [a, b] = pair();
    cable((&a, "eth0", "192.168.1.7/24"), (&b, "eth0", ""));
    a.ip("address add fd00::1/64 dev wlan0 nodad").unwrap();
    sh(
        &a,
        "cd /proc/sys/net/ipv4/conf; echo 0 | tee */rp_filter */forwarding all/accept_source_route
            echo 1 | tee all/rp_filter all/send_redirects eth0/accept_source_route",
    );
    eventually("the links settle", || {
        !sh(&a, "ip address; ip route").contains("tentative")
    });
    [a, b]
}

#[test]
fn a_signal_leaves_the_host_as_it_was() {
    let [a, b] = strict_pair();
    let _peer = daemon(&b, &["wlan0"]);
    let before = state_of(&a);
    let key = key_file(&a);
    for (signal, option) in [
        (Signal::SIGINT, ["--announce", "192.168.1.0/24"]),
        (Signal::SIGTERM, ["--key-file", &key]),
    ] {
        let mut process = daemon(&a, &[&["wlan0"], &option[..]].concat());
        eventually("there is a route", || {
            route_to(&a, "10.0.0.2").contains("mpolsr0")
        });
        stop(&mut process, signal);
        assert_state(&a, &before);
    }
}

#[test]
fn other_interfaces_keep_their_protection() {
    let [a, _b] = strict_pair();
    let _daemon = daemon(&a, &["wlan0"]);
    let state = state_of(&a);
    for fact in [
        "ipv4/conf/all/rp_filter:0",
        "ipv4/conf/eth0/rp_filter:1",
        "ipv4/conf/default/rp_filter:1",
        "ipv4/conf/wlan0/accept_source_route:1",
        "ipv4/conf/eth0/accept_source_route:0",
        "ipv4/conf/default/accept_source_route:0",
        "ipv4/conf/wlan0/send_redirects:0",
        "ipv4/conf/eth0/send_redirects:1",
        "ipv4/conf/eth0/forwarding:0",
        "ipv6/conf/eth0/accept_ra:2",
    ] {
        assert!(state.iter().any(|line| line == fact), "not so: {fact}");
    }
}

#[test]
fn after_kill_9_it_starts_cleanly_and_still_knows_the_old_sysctls() {
    let [a, b] = strict_pair();
    let _peer = daemon(&b, &["wlan0"]);
    let before = state_of(&a);
    // The rule of a keyed mesh must not outlive it either.
    for args in [&["wlan0", "--key-file", &key_file(&a)][..], &["wlan0"]] {
        let mut killed = daemon(&a, args);
        killed.signal(Signal::SIGKILL);
        killed.wait(TIMEOUT).unwrap();
        assert_ne!(state_of(&a), before);
    }
    let mut restarted = daemon(&a, &["wlan0"]);
    await_mesh(&a, "10.0.0.2");
    assert!(!restarted.log().contains("ERROR"), "{}", restarted.log());
    stop(&mut restarted, Signal::SIGTERM);
    assert_state(&a, &before);
}

#[test]
fn each_obstacle_gets_one_line_and_changes_nothing() {
    let [a, _b] = strict_pair();
    let refused = |script: &str, code, words: &str| {
        let before = state_of(&a);
        let output = a
            .output(Command::new("sh").args(["-ec", script]).env("M", MPOLSR))
            .unwrap();
        let text = String::from_utf8_lossy(&output.stderr);
        assert!(
            text.contains(words) && text.lines().count() == 1,
            "{script}: {text}"
        );
        assert_eq!(output.status.code(), Some(code), "{script}: {text}");
        assert_state(&a, &before);
    };
    refused("$M status", 3, "no daemon runs");
    refused("$M run", 2, "no mesh interface");
    refused("$M run wlan0 --set pahts=2", 2, "paths");
    refused("$M run wlan0 --announce 10.0.0.0/33", 2, "announce");
    refused(
        "$M run wlan0 --config /nonexistent.toml",
        2,
        "/nonexistent.toml",
    );
    refused(
        "$M run wlan0 --key-file /nonexistent.key",
        2,
        "/nonexistent.key",
    );
    refused("$M run wlan0 --set user=no-such-user", 2, "no user");
    refused(
        "setpriv --bounding-set -net_admin $M run wlan0",
        4,
        "CAP_NET_ADMIN",
    );
    refused(
        "unshare -m sh -c 'mount -t tmpfs none /dev/net; $M run wlan0'",
        4,
        "modprobe tun",
    );
    refused("$M run wlan0 --set tun-name=eth0", 4, "named eth0 exists");
    refused("$M run wlan0 --http 10.0.0.99:80", 4, "cannot serve http");
    for port in [698, 6698] {
        let _taken = a.udp(([0, 0, 0, 0], port)).unwrap();
        refused("$M run wlan0", 4, &format!("port {port} on wlan0"));
    }
    let _first = daemon(&a, &["wlan0"]);
    refused("$M run eth0", 4, "another daemon");
    refused("$M paths fe80::1 >/dev/full", 1, "cannot write");
}

#[test]
fn sysctls_that_may_not_be_written_are_named_once_and_it_runs_on() {
    let [a, b] = pair();
    let sysctls = |host| {
        state_of(host)
            .into_iter()
            .filter(|line| line.contains("/wlan0/"))
            .collect::<Vec<_>>()
    };
    let before = [sysctls(&a), sysctls(&b)];
    let told_not_to = daemon(&a, &["wlan0", "--set", "manage-sysctls=false"]);
    let script = format!("mount --bind -o ro /proc/sys /proc/sys; exec {MPOLSR} run wlan0");
    let in_container = with_own_mounts(&b, &script);
    await_mesh(&a, "10.0.0.2");
    for process in [told_not_to, in_container] {
        let log = process.log();
        assert_eq!(
            log.matches("net/ipv4/conf/wlan0/forwarding=1").count(),
            1,
            "{log}"
        );
    }
    assert_eq!([sysctls(&a), sysctls(&b)], before);
}

#[test]
fn root_is_shed_and_an_ordinary_user_needs_three_capabilities() {
    let [a, b] = strict_pair();
    let before = state_of(&a);
    let mut shedding = daemon(&a, &["wlan0", "--set", "user=nobody"]);
    // As under systemd, the device is opened to this user, and the binary lies in its reach.
    let script = format!(
        "mount -t tmpfs none /dev/net; mknod -m 666 /dev/net/tun c 10 200
         touch /dev/net/mpolsr; mount --bind {MPOLSR} /dev/net/mpolsr; c=+net_admin,+net_raw,+net_bind_service
         exec setpriv --reuid 65534 --regid 65534 --clear-groups --inh-caps $c --ambient-caps $c /dev/net/mpolsr run wlan0"
    );
    let ordinary = with_own_mounts(&b, &script);
    await_mesh(&a, "10.0.0.2");
    for process in [&shedding, &ordinary] {
        for thread in std::fs::read_dir(format!("/proc/{}/task", process.pid())).unwrap() {
            let status = std::fs::read_to_string(thread.unwrap().path().join("status")).unwrap();
            for fact in [
                "Uid:\t65534\t65534\t65534",
                "CapPrm:\t0000000000001400",
                "NoNewPrivs:\t1",
            ] {
                assert!(status.contains(fact), "{fact} in {status}");
            }
        }
    }
    stop(&mut shedding, Signal::SIGTERM);
    assert_state(&a, &before);
}

#[test]
fn a_family_starts_late_without_root_whoever_may_open_the_tun_driver() {
    let [a, b] = &pair();
    let _daemons = [(a, 600), (b, 666)].map(|(host, mode)| {
        let script = format!(
            "mount -t tmpfs none /dev/net; mknod -m {mode} /dev/net/tun c 10 200
             exec {MPOLSR} run wlan0 --set user=nobody"
        );
        with_own_mounts(host, &script)
    });
    await_mesh(a, "10.0.0.2");
    assert!(!sh(a, "ip link show up").contains("mpolsr0v6"));
    assert!(!sh(b, "ip link show").contains("mpolsr0v6"));

    a.ip("address add fd00::1/64 dev wlan0 nodad").unwrap();
    b.ip("address add fd00::2/64 dev wlan0 nodad").unwrap();
    await_mesh(a, "fd00::2");
    await_mesh(b, "fd00::1");
    assert_tcp_crosses(a, b, "fd00::2");
}

#[test]
fn losing_the_tun_device_ends_it_with_the_host_restored() {
    let [a, _b] = strict_pair();
    let before = state_of(&a);
    let mut process = daemon(&a, &["wlan0"]);
    a.ip("link delete mpolsr0").unwrap();
    assert_eq!(process.wait(TIMEOUT).unwrap().code(), Some(1));
    assert!(process.log().contains("TUN device"), "{}", process.log());
    assert_state(&a, &before);
}
