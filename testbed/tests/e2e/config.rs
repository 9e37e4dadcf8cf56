//! `keygen`, `config check` and `config import`, as a user runs them.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::Path;

use crate::harness::{mpolsr, stdout};

fn succeeds(directory: &Path, args: &[&str]) -> String {
    stdout(mpolsr(args).current_dir(directory).output().unwrap())
}

/// The one line that a command prints when it refuses its input.
fn refuses(directory: &Path, args: &[&str]) -> String {
    let output = mpolsr(args).current_dir(directory).output().unwrap();
    let message = String::from_utf8(output.stderr).unwrap();
    assert_eq!(
        (output.status.code(), message.lines().count()),
        (Some(2), 1),
        "{message}"
    );
    assert!(output.stdout.is_empty());
    message
}

#[test]
fn keygen_writes_a_private_new_key_and_never_overwrites() {
    let directory = tempfile::tempdir().unwrap();
    let here = directory.path();
    let said = succeeds(here, &["keygen", "a"]) + &succeeds(here, &["keygen", "b"]);
    let [first, second] = ["a", "b"].map(|name| fs::read_to_string(here.join(name)).unwrap());
    assert_ne!(first, second);
    assert_eq!(
        here.join("a").metadata().unwrap().permissions().mode() & 0o077,
        0
    );

    symlink("nowhere", here.join("link")).unwrap();
    for name in ["a", "link"] {
        assert!(refuses(here, &["keygen", name]).contains("it exists"));
    }
    assert_eq!(fs::read_to_string(here.join("a")).unwrap(), first);

    let mistaken = refuses(here, &["config", "check", "a"]);
    assert!(!(said + &mistaken).contains(&first.lines().last().unwrap()[..16]));
}

#[test]
fn check_reads_the_key_file_too() {
    let directory = tempfile::tempdir().unwrap();
    let here = directory.path();
    fs::write(
        here.join("c.toml"),
        "\u{feff}paths = 5\r\nkey-file = 'k'\r\n",
    )
    .unwrap();
    assert!(refuses(here, &["config", "check", "c.toml"]).contains("key-file k: cannot read it"));
    succeeds(here, &["keygen", "k"]);
    assert!(succeeds(here, &["config", "check", "c.toml"]).contains("paths = 5"));
}

#[test]
fn an_imported_file_passes_the_check_and_a_bad_one_gets_its_line() {
    let directory = tempfile::tempdir().unwrap();
    let here = directory.path();
    fs::write(
        here.join("olsrd.conf"),
        "Interface \"wlan0\" {}\nTosValue 1\n",
    )
    .unwrap();
    let converted = succeeds(here, &["config", "import", "olsrd.conf"]);
    assert!(converted.contains("line 2: TosValue"));
    fs::write(here.join("c.toml"), converted).unwrap();
    assert!(succeeds(here, &["config", "check", "c.toml"]).contains("interfaces = [\"wlan0\"]"));

    fs::write(here.join("olsrd.conf"), "\nInterface wlan0").unwrap();
    assert!(refuses(here, &["config", "import", "olsrd.conf"]).contains("olsrd.conf: line 2: "));
}

#[test]
fn an_import_that_keeps_no_interface_fails_unless_one_is_named() {
    let directory = tempfile::tempdir().unwrap();
    let here = directory.path();
    let names: String = (0..300).map(|n| format!(" \"tap{n}\"")).collect();
    for (text, cause) in [
        (format!("\nInterface{names} {{}}"), "line 2: "),
        ("Willingness 1".into(), "no Interface"),
    ] {
        fs::write(here.join("olsrd.conf"), text).unwrap();
        let message = refuses(here, &["config", "import", "olsrd.conf"]);
        assert!(
            message.contains(cause) && message.contains("--interface"),
            "{message}"
        );
        let converted = succeeds(
            here,
            &["config", "import", "olsrd.conf", "--interface=wlan0"],
        );
        assert!(
            converted.contains("[\"wlan0\"]") && !converted.contains("WILL NOT"),
            "{converted}"
        );
    }
    fs::write(here.join("c.toml"), "paths = 2").unwrap();
    assert!(succeeds(here, &["config", "check", "c.toml"]).contains("names no interface"));
}

#[test]
fn a_topology_or_movement_file_is_simulated_alone_with_flows_that_can_arrive() {
    let directory = tempfile::tempdir().unwrap();
    let here = directory.path();
    let links = [(1, 2), (2, 3), (3, 4), (8, 9)]
        .map(|(a, b)| format!(r#"{{"source": {a}, "target": {b}}}"#));
    fs::write(
        here.join("t.json"),
        format!(r#"{{"links": [{}]}}"#, links.join(",")),
    )
    .unwrap();
    let place = |node| format!("$node_({node}) set X_ {node}0\n$node_({node}) set Y_ 0\n");
    fs::write(here.join("m.ns2"), place(0) + &place(1)).unwrap();
    for (option, sent) in [("--topology=t.json", 600.0), ("--movement=m.ns2", 300.0)] {
        let report: serde_json::Value =
            serde_json::from_str(&succeeds(here, &["sim", option, "--json"])).unwrap();
        assert_eq!(
            [&report["sent"], &report["delivered"]],
            [sent; 2],
            "{report}"
        );
    }
    let message = refuses(here, &["sim", "ns3-reference", "--movement=m.ns2"]);
    assert!(
        message.contains("has 2 nodes, and the scenario's flows need 35"),
        "{message}"
    );
    let lossy = mpolsr(&["sim", "--topology=t.json", "--with=topology.lossy=true"])
        .current_dir(here)
        .output()
        .unwrap();
    assert!(String::from_utf8_lossy(&lossy.stderr).contains("topology.lossy has no effect"));
}

/// Each limit on files and scenarios in docs/limits.md at ten times its size, in 400 MB of memory.
#[test]
fn what_is_ten_times_too_large_is_refused_by_its_limit() {
    let directory = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str| fs::write(directory.path().join(name), text).unwrap();
    for (name, size) in [("640k", 640 << 10), ("80m", 80 << 20), ("640m", 640 << 20)] {
        let file = fs::File::create(directory.path().join(name)).unwrap();
        file.set_len(size).unwrap();
    }
    let keys = (0..40).map(|key| mpolsr_secure::new_key_file([key; 32]));
    write("keys", &keys.collect::<String>());
    write("key.toml", "key-file = '640k'");
    write("keys.toml", "key-file = 'keys'");
    write("paths.toml", "paths = 160");
    write("nodes.toml", "nodes = 200000");
    let clique = |nth| {
        format!(
            "{{ between = {:?} }}",
            Vec::from_iter(nth * 1000..(nth + 1) * 1000)
        )
    };
    write(
        "links.toml",
        &format!("link = [{}]", Vec::from_iter((0..20).map(clique)).join(",")),
    );
    let cables = vec!["{ between = [0, 1] }"; 320].join(",");
    write("cables.toml", &format!("cable = [{cables}]"));
    write(
        "events.toml",
        "duration = '10000s'\nlink = [{ grid = [2, 2] }]\nevent = [{ at = '0s', churn = '1ms' }]",
    );
    write(
        "radio.toml",
        "nodes = 1000\n[radio]\nstandard = '802.11g'\n[movement]\narea = [100, 100]\nspeed = 1",
    );
    write(
        "flows.toml",
        "link = [{ chain = [0, 1] }]\nflow = [{ count = 10000000 }]",
    );
    write("lab.toml", "link = [{ grid = [100, 100] }]");
    write(
        "lab-flows.toml",
        "link = [{ grid = [20, 20] }]\nflow = [{ count = 10000 }]",
    );
    write(
        "tcp.toml",
        "link = [{ grid = [30, 30] }]\nflow = [{ kind = 'tcp', count = 500000 }]",
    );
    let values = Vec::from_iter((1..=317).map(|it| it.to_string())).join(",");
    let points =
        format!("sim dual-chain --sweep settings.max-flows={values} --sweep seed={values}");
    let mut faults = Vec::new();
    for (command, limit) in [
        ("config check 80m", "8MiB"),
        ("config import 80m", "8MiB"),
        ("config check key.toml", "64KiB"),
        ("config check keys.toml", "4 keys"),
        ("config check paths.toml", "16"),
        ("lab check 640m", "64MiB"),
        ("sim dual-chain --movement 640m", "64MiB"),
        ("sim dual-chain --topology 640m", "64MiB"),
        ("lab check nodes.toml", "20000"),
        ("lab check links.toml", "1000000"),
        ("lab check flows.toml", "1000000"),
        ("lab check cables.toml", "32"),
        ("lab check events.toml", "1000000"),
        ("lab run radio.toml", "100"),
        ("lab run lab.toml", "1000"),
        ("lab run lab-flows.toml", "1000"),
        ("sim tcp.toml", "50000"),
        (&points, "10000"),
        ("sim dual-chain --seeds 10000000", "1000000"),
    ] {
        let mut capped = std::process::Command::new("prlimit");
        capped
            .args(["--data=400000000", crate::harness::MPOLSR])
            .args(command.split(' '));
        let output = capped.current_dir(&directory).output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr).replace(',', "");
        if output.status.code() != Some(2) || !message.contains(limit) {
            faults.push(format!("{command:.60}: {}: {message:.300}", output.status));
        }
    }
    assert!(faults.is_empty(), "{faults:#?}");
}
