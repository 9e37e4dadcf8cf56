//! Source routes through real kernels that know nothing of the header.

use crate::harness::*;

const ACCEPT: &str = "sysctls = { net.ipv4.conf.all.accept_source_route = 1, net.ipv4.conf.wlan0.accept_source_route = 1 }";
/// Forwards by the kernel's rules and does not say that it runs mpolsr.
const DISGUISED: &str = "settings = { marker = false, encap = 'plain', link-acks = false }";
const DROP_OPTIONS: &str = "nft 'add table ip strict
    add chain ip strict early { type filter hook prerouting priority -400; }
    add rule ip strict early ip hdrlength > 5 drop'";

fn three_relays(relay: &str, flows: &str) -> mpolsr_testbed::Lab {
    let lab = mesh(&format!(
        "nodes = 5
         link = [{{ chain = [0, 1, 4] }}, {{ chain = [0, 2, 4] }}, {{ chain = [0, 3, 4] }}]
         flow = [{flows}]
         [node.'1..3']
         {relay}
         {ACCEPT}"
    ));
    await_active_paths(&lab, 3);
    lab
}

/// Paths are probed only while there is traffic.
fn await_active_paths(lab: &mpolsr_testbed::Lab, count: usize) {
    eventually(&format!("{count} paths carry LSRR"), || {
        pings(lab.host(0), lab.address(4), &["-W0.2"]);
        let paths = json(lab.host(0), &["paths", "10.0.0.5"]);
        let all = paths["paths"].as_array().unwrap().iter();
        let active = all.filter(|path| path["state"] == "active").count();
        active == count && paths["carrier"] == if count > 0 { "lsrr" } else { "plain" }
    });
}

fn relays_share_the_packets(relay: &str) {
    let lab = three_relays(relay, "{ from = 0, to = 4, packets = 300 }");
    let capture = Capture::start(lab.host(4), "wlan0", "udp and greater 500");
    let report = play(&lab);
    assert_eq!((cbr(&report).lost, cbr(&report).duplicated), (0, 0));
    let pcap = capture.finish();
    let recorded = tshark(&pcap, "ip.opt.type == 131 && udp", &["ip.rec_rt"]);
    for relay in ["10.0.0.2", "10.0.0.3", "10.0.0.4"] {
        let share = recorded.iter().filter(|hop| *hop == relay).count();
        assert!(share >= 75, "{relay} forwarded {share} of 300");
    }
    assert_eq!(tshark(&pcap, "_ws.malformed", &["frame.number"]), [""; 0]);
}

#[test]
fn three_kernels_share_the_packets() {
    relays_share_the_packets(DISGUISED);
}

#[test]
#[ignore = "needs olsrd: set OLSRD and use tools/test"]
fn three_olsrd_relays_share_the_packets() {
    relays_share_the_packets("router = 'olsrd'");
}

#[test]
fn tcp_and_fragments_get_through_and_go_on_when_the_relays_stop_accepting_lsrr() {
    let lab = three_relays(
        DISGUISED,
        "{ kind = 'tcp', from = 0, to = 4, size = '10MB' }",
    );
    for size in ["1472", "8000"] {
        eventually("a large ping returns", || {
            pings(lab.host(0), "10.0.0.5", &["-s", size])
        });
    }
    play(&lab);
    await_active_paths(&lab, 3);
    // A rule, because the disguised routers would put the sysctl back.
    for relay in 1..=3 {
        sh(lab.host(relay), DROP_OPTIONS);
    }
    play(&lab);
    await_active_paths(&lab, 0);
}
