//! Meshing with an OLSR that shares no code with ours: ns-3's model, on a tap device.

use std::path::{Path, PathBuf};
use std::process::Command;

use mpolsr_testbed::find_tool;

use crate::harness::*;

fn compile_peer(directory: &Path) -> PathBuf {
    let (source, program) = (directory.join("peer.cc"), directory.join("peer"));
    std::fs::write(&source, include_str!("peer.cc")).unwrap();
    let mut compiler = Command::new(find_tool("g++").unwrap());
    // Newer releases of ns-3 need C++20.
    compiler
        .args(["-std=c++20", "-Wall", "-o"])
        .arg(&program)
        .arg(source);
    compiler.args(
        [
            "olsr",
            "fd-net-device",
            "csma",
            "internet",
            "network",
            "core",
        ]
        .map(|part| format!("-lns3-{part}")),
    );
    let output = compiler.output().unwrap();
    let said = String::from_utf8_lossy(&output.stderr);
    assert!(
        output.status.success(),
        "the peer needs Debian's libns3-dev: {said}"
    );
    program
}

/// Three hops lie on each side of the tap, so neither can do without the other's TCs.
#[test]
fn a_chain_of_ours_meshes_with_a_chain_of_ns3s() {
    let [far, middle, edge] = hosts(["far", "middle", "edge"]);
    cable(
        (&far, "east", "10.8.2.2/24"),
        (&middle, "west", "10.8.2.1/24"),
    );
    cable(
        (&middle, "east", "10.8.1.2/24"),
        (&edge, "west", "10.8.1.1/24"),
    );
    far.ip("address add 192.0.2.1/32 dev lo").unwrap();
    let mut peer = edge
        .spawn(&mut Command::new(compile_peer(edge.sandbox().directory())))
        .unwrap();
    eventually("ns-3 has made its tap", || {
        assert!(peer.ended().is_none(), "{}", peer.log());
        edge.ip("link set tap0 up").is_ok()
    });
    edge.ip("address add 10.9.0.1/24 brd + dev tap0").unwrap();

    // ns-3 knows no link quality, and aborts on a message type that it does not know.
    let plain = ["--set", "dialect=rfc3626", "--set", "marker=false"];
    let _daemons = [
        daemon(
            &far,
            &[&["east", "--announce", "192.0.2.0/24"], &plain[..]].concat(),
        ),
        daemon(&middle, &[&["west", "east"], &plain[..]].concat()),
        daemon(&edge, &[&["west", "tap0"], &plain[..]].concat()),
    ];
    let mut reaches = |address, args: &[&str]| {
        assert!(peer.ended().is_none(), "{}", peer.log());
        pings(&far, address, args)
    };
    eventually("each side has read the other's TCs", || {
        reaches("10.9.2.2", &[])
    });
    eventually("we have read its MID", || reaches("10.9.2.1", &[]));
    eventually("it has read our HNA", || {
        reaches("10.9.2.2", &["-I", "192.0.2.1"])
    });
    eventually("we have read its HNA", || {
        let routes = json(&far, &["routes"]);
        routes
            .as_array()
            .unwrap()
            .iter()
            .any(|route| route["destination"] == "198.51.100.0/24" && route["node"] == "10.9.2.2")
    });
}
