//! `mpolsr doctor` finds each fault, and the commands that it prints mend it.

use std::process::Command;

use mpolsr_testbed::Host;
use serde_json::Value;

use crate::harness::*;

fn pair() -> [Host; 2] {
    let [a, b] = hosts(["a", "b"]);
    cable((&a, "mesh0", "10.0.0.1/24"), (&b, "mesh0", "10.0.0.2/24"));
    [a, b]
}

/// The findings of a run, whose exit code must agree with them.
fn findings_of(host: &Host, command: &mut Command) -> Vec<Value> {
    let output = host.output(command.arg("--json")).unwrap();
    let findings: Vec<Value> =
        serde_json::from_slice(&output.stdout).unwrap_or_else(|_| panic!("{output:?}"));
    let failed = findings.iter().any(|finding| finding["verdict"] == "fail");
    assert_eq!(output.status.code(), Some(failed.into()), "{findings:#?}");
    findings
}

/// The first finding of one check that is not `ok`.
fn complaint(host: &Host, check: &str) -> Option<Value> {
    let findings = findings_of(host, &mut mpolsr(&["doctor", "mesh0", "--listen", "0s"]));
    findings
        .into_iter()
        .find(|finding| finding["check"] == check && finding["verdict"] != "ok")
}

/// Runs the commands of a check's findings, as a user would, until it has none.
#[track_caller]
fn mend(host: &Host, check: &str, expected: &str) {
    let first = complaint(host, check).unwrap_or_else(|| panic!("{check}: nothing found"));
    assert!(
        first["detail"].as_str().unwrap().contains(expected),
        "{first}"
    );
    let mut left = Some(first);
    // Two ports, and then the TUN device.
    for _ in 0..3 {
        for command in left
            .iter()
            .flat_map(|finding| finding["fix"].as_array().unwrap())
        {
            sh(host, &command.as_str().unwrap().replace("sudo ", ""));
        }
        left = complaint(host, check);
    }
    assert_eq!(left, None);
}

#[test]
fn an_interface_is_mended_step_by_step() {
    let [a, _b] = pair();
    a.ip("link set mesh0 down mtu 600\naddress flush dev mesh0")
        .unwrap();
    mend(&a, "link", "down");
    mend(&a, "address", "none");
    mend(&a, "mtu", "600");
    let missing = findings_of(&a, &mut mpolsr(&["doctor", "mesh1"]));
    assert!(
        missing.last().unwrap()["detail"]
            .as_str()
            .unwrap()
            .contains("mesh0")
    );
}

#[test]
fn a_firewall_is_opened_with_its_own_tool() {
    let cases = [
        (
            "iptables -P INPUT DROP",
            "incoming IPv4 packets for UDP port 698",
        ),
        (
            "iptables -A OUTPUT -p udp --dport 6698 -j DROP",
            "outgoing IPv4 packets for UDP port 6698",
        ),
        (
            "ip address add fd00::1/64 dev mesh0 nodad; ip6tables -A INPUT -p udp --dport 698 -j DROP",
            "incoming IPv6",
        ),
        (
            "nft 'add table inet wall; add chain inet wall way { type filter hook input priority 0; policy drop; }'",
            "incoming IPv4",
        ),
        ("iptables -A INPUT -s 10.0.0.2 -j DROP", "10.0.0.2"),
        (
            "iptables -A INPUT -m mac --mac-source 02:00:00:00:00:07 -j DROP",
            "02:00:00:00:00:07",
        ),
        ("iptables -P FORWARD DROP", "FORWARD"),
        (
            "nft 'add table inet wall; add chain inet wall way { type filter hook forward priority 0; policy drop; }'",
            "FORWARD",
        ),
        ("iptables -t raw -A PREROUTING -m rpfilter --invert -j DROP", "reverse-path"),
        (
            "nft 'add table inet wall; add chain inet wall way { type filter hook prerouting priority 0; }
                  add rule inet wall way fib saddr . iif oif missing drop'",
            "reverse-path",
        ),
        ("iptables -t nat -A POSTROUTING -o mesh0 -j MASQUERADE", "NAT"),
    ];
    std::thread::scope(|scope| {
        for (rule, expected) in cases {
            scope.spawn(move || {
                let [a, _b] = pair();
                assert_eq!(complaint(&a, "firewall"), None);
                sh(&a, rule);
                mend(&a, "firewall", expected);
            });
        }
    });
}

#[test]
fn a_program_on_olsrds_port_is_named() {
    let [a, _b] = pair();
    let mut holder = a
        .spawn(Command::new("uftpd").args(["-d", "-p", "698", "-I", "mesh0"]))
        .unwrap();
    eventually("the port is taken", || complaint(&a, "ports").is_some());
    mend(&a, "ports", "uftpd (process");
    holder.wait(TIMEOUT).unwrap();
}

#[test]
fn missing_privileges_and_a_missing_tun_device_are_found() {
    let [a, _b] = pair();
    let script = "mount -t tmpfs none /dev/net; exec setpriv --bounding-set -all \"$@\"";
    let mut command = Command::new("unshare");
    command.args([
        "--mount", "sh", "-ec", script, "-", MPOLSR, "doctor", "mesh0",
    ]);
    let findings = findings_of(&a, &mut command);
    for (check, verdict, fix) in [
        ("privileges", "fail", "sudo "),
        ("tun", "fail", "mknod"),
        ("firewall", "unknown", "sudo "),
    ] {
        let finding = findings
            .iter()
            .find(|finding| finding["check"] == check)
            .unwrap();
        assert!(
            finding["verdict"] == verdict && finding["fix"][0].as_str().unwrap().contains(fix),
            "{finding}"
        );
    }
}

#[test]
fn a_healthy_node_passes_until_rp_filter_turns_strict() {
    let [a, b] = pair();
    let _daemons = [
        daemon(&a, &["mesh0", "--set", "manage-sysctls=false"]),
        daemon(&b, &["mesh0"]),
    ];
    await_ping(&a, "10.0.0.2");
    eventually("all is well", || {
        findings_of(&a, &mut mpolsr(&["doctor"]))
            .iter()
            .all(|finding| finding["verdict"] == "ok")
    });
    assert!(stdout(a.output(&mut mpolsr(&["doctor"])).unwrap()).contains("meshed with 10.0.0.2"));
    a.sysctl("net.ipv4.conf.all.rp_filter", "1").unwrap();
    mend(&a, "rp_filter", "strict");
}

/// Waits until the neighbour check prints a command that holds `fix`.
#[track_caller]
fn await_advice(host: &Host, fix: &str) {
    eventually(&format!("the doctor advises {fix}"), || {
        let findings = findings_of(host, &mut mpolsr(&["doctor", "mesh0", "--listen", "1s"]));
        findings.iter().any(|finding| {
            finding["check"] == "neighbors"
                && finding["verdict"] != "ok"
                && finding["fix"].to_string().contains(fix)
        })
    });
}

/// With and without a daemon of our own.
#[track_caller]
fn advises(host: &Host, fix: &str) {
    await_advice(host, fix);
    let _daemon = daemon(host, &["mesh0"]);
    await_advice(host, fix);
}

const EAGER: [&str; 3] = ["mesh0", "--set", "hello-interval=250ms"];

#[test]
fn a_neighbour_of_another_dialect_is_named() {
    let [a, b] = pair();
    let _neighbour = daemon(&b, &[&EAGER[..], &["--set", "dialect=rfc3626"]].concat());
    advises(&a, "mpolsr run mesh0 --set dialect=rfc3626");
}

#[test]
fn a_keyed_neighbour_is_named() {
    let [a, b] = pair();
    let key = b.sandbox().file("mesh.key").display().to_string();
    stdout(mpolsr(&["keygen", &key]).output().unwrap());
    let _neighbour = daemon(&b, &[&EAGER[..], &["--key-file", &key]].concat());
    advises(&a, "mpolsr run mesh0 --key-file");
}

#[test]
fn a_one_way_neighbour_is_named() {
    let [a, b] = pair();
    sh(&b, "iptables -A INPUT -s 10.0.0.1 -j DROP");
    let _daemons = [daemon(&a, &EAGER), daemon(&b, &EAGER)];
    await_advice(&a, "on 10.0.0.2, which does not hear this node");
}

#[test]
fn a_node_whose_packets_do_not_pass_fails_in_that_family_and_a_closed_tun_device_is_opened() {
    let [a, b] = pair();
    a.ip("address add fd00::1/64 dev mesh0 nodad").unwrap();
    b.ip("address add fd00::2/64 dev mesh0 nodad").unwrap();
    let _daemons = [&a, &b].map(|host| daemon(host, &["mesh0"]));
    eventually("both families pass", || complaint(&a, "reach").is_none());
    for (iptables, family) in [("iptables", "IPv4"), ("ip6tables", "IPv6")] {
        sh(&b, &format!("{iptables} -A INPUT -i mpolsr+ -j DROP"));
        let found = complaint(&a, "reach").unwrap();
        assert!(found["verdict"] == "fail" && found["detail"].as_str().unwrap().contains(family));
        sh(&b, &format!("{iptables} -F"));
    }
    sh(
        &a,
        "iptables -A INPUT -i mesh0 -j ACCEPT; iptables -P INPUT DROP",
    );
    mend(&a, "firewall", "arrive by mpolsr0");
    assert_eq!(complaint(&a, "reach"), None);
}

#[test]
fn a_server_that_is_bound_to_the_mesh_interface_is_named() {
    let [a, _b] = pair();
    assert_eq!(complaint(&a, "bound"), None);
    let arguments = ["-s", "-p", "5300", "--bind-dev", "mesh0"];
    let _server = a.spawn(Command::new("iperf3").args(arguments)).unwrap();
    eventually("the doctor names it", || {
        complaint(&a, "bound").is_some_and(|it| it["detail"].as_str().unwrap().contains("iperf3"))
    });
    let _daemon = daemon(&a, &["mesh0", "--set=deliver-on=mesh0"]);
    assert_eq!(complaint(&a, "bound"), None);
}
