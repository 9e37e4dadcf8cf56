//! The web server and the terminal views, on a running mesh.

use std::io::{Read, Write};
use std::net::TcpStream;

use mpolsr_testbed::Host;
use serde_json::Value;

use crate::harness::*;

fn get(host: &Host, port: u16, path: &str) -> String {
    let mut stream = host
        .enter(|| TcpStream::connect(("127.0.0.1", port)))
        .unwrap();
    write!(stream, "GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n").unwrap();
    let mut reply = String::new();
    stream.read_to_string(&mut reply).unwrap();
    assert!(reply.starts_with("HTTP/1.1 200"), "{reply}");
    reply.split_once("\r\n\r\n").unwrap().1.into()
}

#[test]
fn every_view_shows_the_running_mesh() {
    let [a, b, c] = hosts(["a", "b", "c"]);
    cable((&a, "mesh0", "10.0.1.1/24"), (&b, "mesh0", "10.0.1.2/24"));
    cable((&b, "mesh1", "10.0.2.2/24"), (&c, "mesh0", "10.0.2.3/24"));
    let _daemons = [
        daemon(
            &a,
            &[
                "mesh0",
                "--http",
                "127.0.0.1:8080",
                "--set",
                "jsoninfo=127.0.0.1:9090",
            ],
        ),
        daemon(&b, &["mesh0", "mesh1"]),
        daemon(&c, &["mesh0", "--announce", "192.0.2.0/24"]),
    ];
    await_ping(&a, "10.0.2.3");
    let document = |port, path| serde_json::from_str::<Value>(&get(&a, port, path)).unwrap();
    eventually("the network is announced", || {
        document(9090, "/hna")["hna"][0]["gateway"] == "10.0.2.3"
    });
    assert_eq!(
        document(8080, "/NetworkGraph")["nodes"]
            .as_array()
            .unwrap()
            .len(),
        3
    );
    assert_eq!(
        document(8080, "/map/graph")["links"]
            .as_array()
            .unwrap()
            .len(),
        2
    );
    assert_eq!(
        document(8080, "/map/state?to=192.0.2.9")["paths"]["paths"][0]["nodes"][1],
        "10.0.1.2"
    );

    let metrics = get(&a, 8080, "/metrics?to=10.0.2.3");
    assert!(
        metrics.contains("mpolsr_reachable_nodes{family=\"ipv4\"} 2\n"),
        "{metrics}"
    );
    let file = a.sandbox().write("metrics", metrics).unwrap();
    assert_eq!(
        sh(
            &a,
            &format!("promtool check metrics < '{}' 2>&1", file.display())
        ),
        ""
    );

    let drawing = sh(&a, &format!("'{MPOLSR}' topology --dot | dot -Tplain 2>&1"));
    let count = |start| {
        drawing
            .lines()
            .filter(|line| line.starts_with(start))
            .count()
    };
    assert_eq!(
        [count("node"), count("edge"), count("Warning")],
        [3, 2, 0],
        "{drawing}"
    );
    assert!(drawing.contains("192.0.2.0/24"));

    let watch = a
        .spawn(&mut mpolsr(&["paths", "10.0.2.3", "--watch"]))
        .unwrap();
    eventually("the watch shows traffic", || {
        pings(&a, "10.0.2.3", &[]) && watch.log().contains("# via 10.0.1.2")
    });
    assert!(
        !watch.log().contains('\x1b'),
        "a file gets no escape sequences"
    );
    let two_lines =
        format!("bash -o pipefail -c \"'{MPOLSR}' paths 10.0.2.3 --watch --json | head -n 2\"");
    for line in sh(&a, &two_lines).lines() {
        assert_eq!(
            serde_json::from_str::<Value>(line).unwrap()["node"],
            "10.0.2.3"
        );
    }
}

/// What olsrd's plugins would answer to `echo REQUEST | nc ADDRESS PORT`.
fn bare(host: &Host, server: (&str, u16), request: &str) -> String {
    let mut stream = host.enter(|| TcpStream::connect(server)).unwrap();
    writeln!(stream, "{request}").unwrap();
    let mut reply = String::new();
    stream.read_to_string(&mut reply).unwrap();
    reply
}

#[test]
fn scripts_get_txtinfo_and_jsoninfo_of_the_family_that_they_call() {
    let lab = mesh(
        "family = 'both'
         link = [{ chain = [0, 1, 2] }]
         node.0.settings = { txtinfo = '127.0.0.1:2006', jsoninfo = '127.0.0.1:9090' }
         node.2.announce = ['192.0.2.0/24']",
    );
    let ask = |server, request| bare(lab.host(0), server, request);
    let [v4, v6] = ["127.0.0.1", "::1"];
    let expected = "Table: Neighbors\nIP address\tSYM\tMPR\tMPRS\tWill.\t2-hop count\n\
        10.0.0.2\tYES\tYES\tNO\t3\t1\n\n\
        Table: Links\nLocal IP\tRemote IP\tHyst.\tLQ\tNLQ\tCost\n\
        10.0.0.1\t10.0.0.2\t0.000\t1.000\t1.000\t1.000\n\n\
        Table: HNA\nDestination\tGateway\n192.0.2.0/24\t10.0.0.3\n\n";
    eventually("txtinfo shows the mesh", || {
        ask((v4, 2006), "/hna/neighbours") == expected
    });
    assert!(
        get(lab.host(0), 2006, "/routes").contains("\n10.0.0.3/32\t10.0.0.2\t2\t2.000\twlan0\t\n")
    );
    assert!(ask((v4, 2006), "").contains("\n10.0.0.3\t10.0.0.2\t1.000\t1.000\t1.000\n"));
    assert!(ask((v4, 2006), "/nothing").starts_with("error: "));
    for port in [2006, 9090] {
        let (first, second) = (ask((v4, port), "/links"), ask((v6, port), "/links"));
        assert!(
            first.contains("10.0.0.2") && second.contains("fd00::2"),
            "{first}{second}"
        );
    }
}
