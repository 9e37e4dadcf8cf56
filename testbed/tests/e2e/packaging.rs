//! The Debian package, and the scripts for meshnet-lab.

use std::path::Path;
use std::process::Command;

use crate::harness::*;

const TOOLS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tools");

#[test]
fn the_unpacked_package_is_complete_and_routes_with_the_units_capabilities() {
    let [a, b] = hosts(["a", "b"]);
    let work = tempfile::tempdir().unwrap();
    let mut build = Command::new(format!("{TOOLS}/build-deb"));
    let package = stdout(
        build
            .arg(MPOLSR)
            .arg(work.path())
            .env("DPKG_DEB_COMPRESSOR_TYPE", "none")
            .output()
            .unwrap(),
    );
    let root = work.path().display();
    let run = |script: &str| sh(&a, &format!("cd '{root}'; {script}"));
    run(&format!("dpkg-deb -x '{}' .; chmod 755 .", package.trim()));

    let page = run("MANWIDTH=120 man --warnings -l usr/share/man/man8/mpolsr-run.8.gz 2>&1");
    assert!(
        page.contains("EXAMPLE") && page.contains("paths = 4") && !page.contains("warning"),
        "{page}"
    );
    let completed = run("bash -c '. usr/share/bash-completion/completions/mpolsr; \
        COMP_WORDS=(mpolsr doc) COMP_CWORD=1; _mpolsr mpolsr doc mpolsr; echo $COMPREPLY'");
    assert_eq!(completed, "doctor\n");
    assert!(run("usr/bin/mpolsr lab list").contains("four-relays"));

    let verified = run(
        "sed \"s|=/usr/bin|=$PWD/usr/bin|\" lib/systemd/system/mpolsr.service > mpolsr.service
        systemd-analyze verify --man=no --recursive-errors=no ./mpolsr.service 2>&1",
    );
    assert!(!verified.contains("mpolsr"), "{verified}");
    run("systemd-analyze security --offline=true --threshold=30 ./mpolsr.service");

    cable((&a, "mesh0", "10.0.0.1/32"), (&b, "mesh0", "10.0.0.2/32"));
    a.sysctl("net.ipv4.conf.all.rp_filter", "1").unwrap();
    let capabilities = run("sed -n 's/^AmbientCapabilities=//p' mpolsr.service")
        .trim()
        .to_lowercase()
        .replace("cap_", "+")
        .replace(' ', ",");
    // Debian opens the TUN device to all users; the machine that runs this test may not.
    let start = format!(
        "mount -t tmpfs none /dev/net; mknod -m 666 /dev/net/tun c 10 200
        exec setpriv --reuid 65534 --regid 65534 --clear-groups --no-new-privs --inh-caps {capabilities} \
        --ambient-caps {capabilities} '{root}/usr/bin/mpolsr' run mesh0 --config '{root}/etc/mpolsr/mpolsr.toml'"
    );
    let mut service = a
        .spawn(Command::new("unshare").args(["--mount", "sh", "-ec", &start]))
        .unwrap();
    let _peer = daemon(&b, &["mesh0"]);
    eventually("the packaged daemon routes", || {
        assert!(service.ended().is_none(), "{}", service.log());
        pings(&b, "10.0.0.1", &["-W0.3"])
    });
}

#[test]
fn meshnet_labs_scripts_start_and_stop_a_node() {
    let [a, b] = hosts(["a", "b"]);
    cable((&a, "uplink", ""), (&b, "uplink", ""));
    a.ip("link set uplink address 02:00:00:01:02:0a").unwrap();
    b.ip("link set uplink address 02:00:00:ff:08:09").unwrap();
    let (state, bin) = (
        a.sandbox().file("state"),
        Path::new(MPOLSR).parent().unwrap(),
    );
    let script = |host, name: &str, node: &str| {
        let environment = format!(
            "PATH='{}':$PATH MPOLSR_STATE='{}'",
            bin.display(),
            state.display()
        );
        sh(
            host,
            &format!("{environment} sh -s local {node} < '{TOOLS}/meshnet-lab/mpolsr_{name}.sh'"),
        )
    };
    let runs = |host: &mpolsr_testbed::Host| {
        host.output(&mut mpolsr(&["status"]))
            .unwrap()
            .status
            .success()
    };
    script(&a, "start", "a");
    script(&b, "start", "b");
    assert!(script(&a, "start", "a").contains("already runs"));
    eventually("a ping bound to tun0 is answered", || {
        pings(&a, "10.255.8.9", &["-I", "tun0", "-W0.3"])
    });
    assert!(sh(&a, "ip -brief address show dev tun0").contains("10.1.2.10/32"));
    script(&a, "stop", "a");
    assert_eq!([runs(&a), runs(&b)], [false, true]);
    script(&a, "stop", "");
    assert!(!runs(&b));
}
