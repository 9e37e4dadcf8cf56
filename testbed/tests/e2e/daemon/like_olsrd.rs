//! The settings that let a node take the place of an olsrd: its port, broadcast address and tables.

use super::*;

#[test]
fn neighbours_in_other_subnets_mesh_on_another_port_and_broadcast_address_or_group() {
    for (addresses, everyone) in [
        (["10.1.1.1/24", "10.2.1.1/24"], "255.255.255.255"),
        (["10.1.1.1/24", "10.2.1.1/24"], "224.0.0.109"),
        (["fd01::1/64", "fd02::1/64"], "ff05::15"),
    ] {
        let [a, b] = hosts(["a", "b"]);
        cable((&a, "wlan0", addresses[0]), (&b, "wlan0", addresses[1]));
        let capture = Capture::start(&b, "wlan0", "udp port 698 or udp port 1698");
        let (key, broadcast) = (
            key_file(&a),
            format!("--set=broadcast-addresses={everyone}"),
        );
        let args = [
            "wlan0",
            "--set=olsr-port=1698",
            &broadcast,
            "--key-file",
            &key,
        ];
        let _daemons = [&a, &b].map(|host| daemon(host, &args));
        await_mesh(&a, addresses[1].split('/').next().unwrap());
        let strays = format!(
            "udp.dstport != 1698 || !({}.dst == {everyone})",
            if everyone.contains(':') { "ipv6" } else { "ip" }
        );
        assert_eq!(
            tshark(&capture.finish(), &strays, &["frame.number"]),
            [""; 0]
        );
        assert!(
            json(&a, &["doctor"])
                .to_string()
                .contains("ports 1698 and 6698")
        );
    }
}

#[test]
fn routes_go_into_the_tables_that_are_named_and_leave_them_at_the_end() {
    let hosts = row(ROW);
    let [a, relay, c] = &hosts;
    a.ip("rule add priority 1000 table 111").unwrap();
    let tables = ["--set=route-table=111", "--set=default-route-table=112"];
    let mut ours = daemon(a, &[&["wlan0"], &tables[..]].concat());
    let _others = [
        daemon(relay, &["wlan0", "wlan1"]),
        daemon(c, &["wlan0", "--announce=0.0.0.0/0"]),
    ];
    await_mesh(a, "10.0.1.3");
    let table = |table| sh(a, &format!("ip route show table {table} || true"));
    eventually("the default route is in its table", || {
        table(112).starts_with("default dev mpolsr0")
    });
    assert!(!table(254).contains("mpolsr0") && !table(111).contains("default"));
    stop(&mut ours, Signal::SIGTERM);
    assert_eq!(table(111) + &table(112), "");
}

#[test]
fn a_mistyped_interface_is_named_beside_those_that_exist() {
    let [a, _b] = pair();
    await_log(
        &daemon(&a, &["wlna0"]),
        "wlna0 does not exist; waiting for it. This host has wlan0",
    );
}
