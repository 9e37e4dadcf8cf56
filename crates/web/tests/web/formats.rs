//! Metrics, NetJSON and jsoninfo.

use std::io::{Seek, Write};
use std::process::Command;

use serde_json::{Value, json};

use crate::router::{Router, exchange, get, serve};

const PYTHON: &str = concat!(
    env!("CARGO_MANIFEST_DIR"),
    "/../../target/netdiff/bin/python"
);

/// What a program prints when given `input`. It must succeed.
fn filter(program: &str, arguments: &[&str], input: &str) -> String {
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(input.as_bytes()).unwrap();
    file.rewind().unwrap();
    let output = Command::new(program).args(arguments).stdin(file).output();
    let output =
        output.unwrap_or_else(|error| panic!("{program}: {error}; run tools/check-web --install"));
    let [out, errors] =
        [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert!(output.status.success(), "{program}: {out}{errors}");
    out
}

/// The graph that one of netdiff's parsers finds in a document.
fn netdiff(parser: &str, document: &str) -> Value {
    let script =
        format!("import sys, netdiff; print(netdiff.{parser}(data=sys.stdin.read()).json())");
    serde_json::from_str(&filter(PYTHON, &["-c", &script], document)).unwrap()
}

fn parse(text: &str) -> Value {
    serde_json::from_str(text).unwrap()
}

fn entry<'a>(list: &'a Value, fields: &[(&str, &str)]) -> &'a Value {
    let found = list
        .as_array()
        .unwrap()
        .iter()
        .find(|entry| fields.iter().all(|(key, value)| entry[key] == *value));
    found.unwrap_or_else(|| panic!("no {fields:?} in {list}"))
}

#[test]
fn promtool_accepts_the_metrics() {
    let served = serve(Router::small());
    let page = get(served.site, "/metrics?to=10.0.0.6&to=10.0.0.6&to=fd00::1");
    assert_eq!(filter("promtool", &["check", "metrics"], &page), "");
    for sample in [
        r#"mpolsr_sent_packets_total{family="ipv4"} 12"#,
        r#"mpolsr_drops_total{family="ipv4",reason="ttl"} 0"#,
        r#"mpolsr_link_rtt_seconds{family="ipv4",neighbor="10.0.0.2",interface="wlan0",link_address="10.0.0.2"} 0.0015"#,
        r#"mpolsr_link_up{family="ipv4",neighbor="10.0.0.5",interface="<img src=x>\"\\\n",link_address="10.0.0.5"} 1"#,
        r#"mpolsr_path_bytes_total{family="ipv4",destination="10.0.0.6",path="10.0.0.1 10.0.0.3 10.0.0.6"} 5000"#,
    ] {
        assert_eq!(
            page.lines().filter(|line| *line == sample).count(),
            1,
            "{sample} in\n{page}"
        );
    }
}

#[test]
fn the_manual_names_every_metric() {
    let manual = include_str!("../../../../docs/monitoring.md");
    let page = get(serve(Router::small()).site, "/metrics?to=10.0.0.6");
    let names = page
        .lines()
        .filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next());
    for name in names.filter(|&name| name != "mpolsr_sent_packets_total") {
        assert!(
            manual.contains(&format!("`{name}`")),
            "docs/monitoring.md lacks {name}"
        );
    }
}

#[test]
fn netdiff_reads_the_network_graph() {
    let graph = netdiff(
        "NetJsonParser",
        &get(serve(Router::small()).site, "/NetworkGraph"),
    );
    assert_eq!(graph["nodes"].as_array().unwrap().len(), 6);
    assert_eq!(
        graph["links"].as_array().unwrap().len(),
        7,
        "the unusable link is left out"
    );
    assert_eq!(
        entry(&graph["nodes"], &[("id", "10.0.0.6")])["local_addresses"],
        json!(["10.9.0.6"])
    );
    assert_eq!(
        entry(
            &graph["links"],
            &[("source", "10.0.0.4"), ("target", "10.0.0.6")]
        )["cost"],
        4.0
    );
}

#[test]
fn network_routes_lists_announced_networks() {
    let table = parse(&get(serve(Router::small()).site, "/NetworkRoutes"));
    assert_eq!(
        [&table["type"], &table["router_id"]],
        ["NetworkRoutes", "10.0.0.1"]
    );
    let route = json!({ "destination": "192.0.2.0/24", "next": "10.0.0.2", "device": "wlan0", "cost": 2.0 });
    assert_eq!(table["routes"][1], route);
}

#[test]
fn netdiff_takes_jsoninfo_for_olsrds() {
    let graph = netdiff(
        "OlsrParser",
        &get(serve(Router::small()).jsoninfo, "/topology/mid"),
    );
    assert_eq!(graph["links"].as_array().unwrap().len(), 8);
    assert_eq!(
        entry(&graph["nodes"], &[("id", "10.0.0.6")])["local_addresses"],
        json!(["10.9.0.6"])
    );
}

#[test]
fn jsoninfo_has_all_six_tables() {
    let all = parse(&get(serve(Router::small()).jsoninfo, "/all"));
    let link = entry(
        &all["links"],
        &[("remoteIP", "10.0.0.2"), ("currentLinkStatus", "SYMMETRIC")],
    );
    assert_eq!(
        [
            &link["linkQuality"],
            &link["neighborLinkQuality"],
            &link["linkCost"]
        ],
        [1.0, 0.5, 2.0]
    );
    assert_eq!(
        entry(&all["neighbors"], &[("ipAddress", "10.0.0.2")])["isMultiPointRelay"],
        true
    );
    assert_eq!(
        entry(
            &all["routes"],
            &[("destination", "192.0.2.0"), ("gateway", "10.0.0.2")]
        )["metric"],
        2
    );
    assert_eq!(
        entry(
            &all["hna"],
            &[("destination", "192.0.2.0"), ("gateway", "10.0.0.6")]
        )["genmask"],
        24
    );
    assert_eq!(all["mid"][0]["main"]["ipAddress"], "10.0.0.6");
    let broken = entry(
        &all["topology"],
        &[("lastHopIP", "10.0.0.6"), ("destinationIP", "10.0.0.5")],
    );
    assert_eq!(
        [&broken["pathCost"], &broken["tcEdgeCost"]],
        [2.0, 4294967295.0]
    );
}

#[test]
fn a_bare_jsoninfo_request_gets_bare_json() {
    let served = serve(Router::small());
    for request in ["/links\n", "/links", "/links/\r\n"] {
        let answer = parse(&exchange(served.jsoninfo, request));
        assert_eq!(answer["links"].as_array().unwrap().len(), 4);
        assert!(answer.get("routes").is_none());
    }
    assert!(exchange(served.jsoninfo, "/sgw\n").contains("try /all"));
}
