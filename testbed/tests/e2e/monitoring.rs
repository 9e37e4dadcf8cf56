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
