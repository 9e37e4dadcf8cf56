//! The lab itself: its medium does what a scenario says, and it leaves nothing behind.
//! Most of these need no router, so a fault here is the lab's own.

use std::fs;
use std::io::{self, BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use mpolsr_scenario::{Action, Overrides, Source};
use mpolsr_testbed::{Figures, INTERFACE, Lab, Options, WebMap};
use nix::sys::signal::{Signal, kill};
use nix::sys::socket::{setsockopt, sockopt};
use nix::unistd::Pid;
use serde_json::Value;

use crate::harness::*;

#[test]
fn a_node_hears_only_its_neighbours_and_a_cut_can_be_one_way() {
    // Large enough for broadcasts to be mirrored and not flooded.
    let lab = build("router = 'none'\nfamily = 'both'\nlink = [{ grid = [5, 4] }]");
    for (neighbour, diagonal) in [("10.0.0.2", "10.0.0.7"), ("fd00::2", "fd00::7")] {
        await_ping(lab.host(0), neighbour);
        assert!(!pings(lab.host(0), diagonal, &["-W0.2"]));
    }

    let [near, far] = [0, 1].map(|node| lab.host(node).udp((lab.address(node), 9)).unwrap());
    far.set_read_timeout(Some(TIMEOUT)).unwrap();
    near.set_read_timeout(Some(TIMEOUT)).unwrap();
    let (from, to, one_way) = (0, 1, true);
    lab.apply(Action::Cut { from, to, one_way }).unwrap();
    near.send_to(b"x", (lab.address(1), 9))
        .expect("a cut gives the sender no sign");
    far.send_to(b"y", (lab.address(0), 9)).unwrap();
    assert_eq!(near.recv(&mut [0; 9]).unwrap(), 1);
    lab.apply(Action::Mend { from, to, one_way }).unwrap();
    near.send_to(b"after", (lab.address(1), 9)).unwrap();
    assert_eq!(
        far.recv(&mut [0; 9]).unwrap(),
        5,
        "the packet sent during the cut is gone"
    );
}

#[test]
fn loss_strikes_single_packets_of_a_gso_batch() {
    let lab = build("router = 'none'\nlink = [{ between = [0, 1], loss = '50%' }]");
    let target = SocketAddr::from((lab.address(1), 9));
    let receiver = lab.host(1).udp(target).unwrap();
    let sender = lab.host(0).udp((lab.address(0), 0)).unwrap();
    setsockopt(&sender, sockopt::UdpGsoSegment, &1000).unwrap();
    sender.send_to(&[0; 60_000], target).unwrap();

    receiver.set_read_timeout(Some(TIMEOUT)).unwrap();
    receiver.peek(&mut [0]).unwrap();
    receiver
        .set_read_timeout(Some(Duration::from_millis(300)))
        .unwrap();
    let arrived = std::iter::from_fn(|| receiver.recv(&mut [0; 2000]).ok()).count();
    // Chance leaves this range once in a billion runs; a whole batch gives 0 or 60.
    assert!((7..=53).contains(&arrived), "{arrived} of 60");
}

#[test]
fn delay_and_jitter_hold_packets_back_and_keep_their_order() {
    let lab = build(
        "router = 'none'
         link = [{ between = [0, 1], delay = '40ms', jitter = '10ms' }]
         flow = [{ from = 0, to = 1, packets = 200 }]",
    );
    let report = play(&lab);
    assert_flawless(&report);
    assert!(
        cbr(&report).delay_mean_ms > 38.0 && cbr(&report).jitter_ms > 1.0,
        "{report:#?}"
    );
}

#[test]
fn a_link_and_a_node_each_limit_the_rate_and_events_change_it() {
    let lab = build(
        "router = 'none'
         node.0.rate = '8mbit'
         link = [{ between = [0, 1], rate = '50mbit' }, { between = [0, 2], rate = '50mbit' }]
         event = [{ at = '0s', change = [0, 1], rate = '2mbit' }]
         flow = [{ kind = 'tcp', from = 0, to = 1, start = '500ms', size = '250kB' },
                 { kind = 'iperf3', from = 0, to = 2, duration = '2s' }]",
    );
    let report = play(&lab);
    let [
        Some(Figures::Transfer { seconds, .. }),
        Some(Figures::Iperf3 { goodput_bps, .. }),
    ] = [&report.flows[0].figures, &report.flows[1].figures]
    else {
        panic!("{report:#?}");
    };
    assert!(*seconds > 0.9, "2 Mbit took {seconds} s");
    assert!((2.1e6..8e6).contains(goodput_bps), "{goodput_bps}");
}

#[test]
fn babeld_routes_to_a_network_that_it_announces() {
    let report = play(&mesh(
        "router = 'babeld'
         babeld = ['default hello-interval 0.1']
         link = [{ chain = ['a', 'relay', 'b'] }]
         node.b.announce = ['192.0.2.0/24']
         flow = [{ from = 'a', to = 'b', address = '192.0.2.7', packets = 100 }]",
    ));
    assert!(report.nodes[1].relay_share > Some(0.5), "{report:#?}");
}

#[test]
fn a_failed_flow_is_reported_and_fails_the_run() {
    let directory = tempfile::tempdir().unwrap();
    let file = directory.path().join("fails.toml");
    let flow = "flow = [{ kind = 'command', from = 0, to = 1, command = 'echo $TO; exit 3' }]";
    fs::write(
        &file,
        format!("router = 'none'\nlink = [{{ between = [0, 1] }}]\n{flow}"),
    )
    .unwrap();
    let output = mpolsr(&["lab", "run", "--json"])
        .arg(file)
        .output()
        .unwrap();
    assert_eq!(output.status.code(), Some(1));
    let flow = &serde_json::from_slice::<Value>(&output.stdout).unwrap()["flows"][0];
    assert_eq!(
        (&flow["exit_code"], &flow["output"]),
        (&3.into(), &"10.0.0.2\n".into())
    );
}

/// The processes whose environment has this TMPDIR: a lab and all that it started.
fn processes_of(directory: &Path) -> usize {
    let marker = format!("TMPDIR={}\0", directory.display());
    let environments = fs::read_dir("/proc")
        .unwrap()
        .filter_map(|entry| fs::read(entry.ok()?.path().join("environ")).ok());
    environments
        .filter(|environment| String::from_utf8_lossy(environment).contains(&marker))
        .count()
}

#[test]
fn nothing_outlives_a_run_that_is_interrupted_or_killed() {
    // The lab runs inside a host of ours, so that other tests cannot disturb what we compare.
    let [outside] = hosts(["outside"]);
    let state = || {
        sh(
            &outside,
            "ip link; ip route; ip netns; iptables-save; sysctl -a -r '^net.ipv4.(conf|ip_forward)'",
        )
    };
    let before = state();
    let scenario = "router = 'babeld'\nwarmup = '0s'\nlink = [{ chain = [0, 1, 2] }]
                    flow = [{ kind = 'command', from = 0, to = 2, command = 'setsid sleep 600 & sleep 600' }]";
    let scenario = outside.sandbox().write("long.toml", scenario).unwrap();
    for signal in [Signal::SIGINT, Signal::SIGKILL] {
        let directory = tempfile::tempdir().unwrap();
        let mut command = mpolsr(&["lab", "run"]);
        command
            .arg(&scenario)
            .env("TMPDIR", directory.path())
            .stderr(Stdio::piped());
        let mut lab = outside.enter(|| command.spawn()).unwrap();
        let mut progress = BufReader::new(lab.stderr.take().unwrap()).lines();
        assert!(progress.any(|line| line.unwrap().contains("Mbit/s")));
        assert!(processes_of(directory.path()) >= 6);
        assert_eq!(state(), before);

        kill(Pid::from_raw(lab.id() as i32), signal).unwrap();
        assert!(!lab.wait().unwrap().success());
        eventually("every process is gone", || {
            processes_of(directory.path()) == 0
        });
        if signal == Signal::SIGINT {
            assert_eq!(fs::read_dir(&directory).unwrap().count(), 0);
        }
    }
    assert_eq!(state(), before);
}

#[test]
fn a_person_can_bring_a_lab_up_play_with_it_and_take_it_down() {
    // The lab's process and its socket end with this host, even if the test fails.
    let [outside] = hosts(["outside"]);
    let directory = tempfile::tempdir().unwrap();
    let lab = |args: &[&str]| {
        outside
            .output(mpolsr(&["lab"]).args(args).env("TMPDIR", directory.path()))
            .unwrap()
    };
    let reaches = || {
        lab(&["exec", "0", "ping", "-c1", "-W0.5", "10.0.0.2"])
            .status
            .success()
    };

    assert!(stdout(lab(&["up", "dual-chain", "--router", "none"])).contains("10.0.0.8"));
    assert_eq!(
        lab(&["up", "grid"]).status.code(),
        Some(1),
        "the name is taken"
    );
    assert_eq!(
        stdout(lab(&["exec", "0", "ls", "/sys/class/net"])),
        format!("lo\n{INTERFACE}\n")
    );
    assert_eq!(
        lab(&["exec", "0", "--", "sh", "-c", "exit 7"])
            .status
            .code(),
        Some(7)
    );
    eventually("the neighbour answers", reaches);

    stdout(lab(&["cut", "0", "1"]));
    assert!(!reaches());
    let status: Value = serde_json::from_str(&stdout(lab(&["status", "--json"]))).unwrap();
    assert_eq!(status["nodes"][0]["cut_from"][0], "1");
    assert_eq!(
        lab(&["cut", "0", "4"]).status.code(),
        Some(2),
        "there is no such link"
    );
    stdout(lab(&["mend", "0", "1"]));
    eventually("the neighbour answers again", reaches);

    stdout(lab(&[
        "exec",
        "3",
        "sh",
        "-c",
        "sleep 600 >/dev/null 2>&1 &",
    ]));
    stdout(lab(&["down"]));
    assert_eq!(fs::read_dir(&directory).unwrap().count(), 0);
    eventually("every process is gone", || {
        processes_of(directory.path()) == 0
    });
    assert_eq!(lab(&["status"]).status.code(), Some(1));
}

#[test]
fn a_router_that_ends_by_itself_fails_the_run() {
    let lab =
        mesh("link = [{ chain = [0, 1, 2] }]\nflow = [{ from = 0, to = 2, duration = '600s' }]");
    lab.router(1, |router| router.signal(Signal::SIGKILL));
    let error = lab.run(&|_| {}).unwrap_err().to_string();
    assert!(error.contains("mpolsr on node 1 ended"), "{error}");
}

#[test]
fn a_nodes_map_is_served_outside_the_lab() {
    let map = Some(WebMap {
        address: ([127, 0, 0, 1], 0).into(),
        node: Some("3".into()),
    });
    let scenario = Source::shipped("dual-chain")
        .unwrap()
        .parse(&Overrides::default())
        .unwrap();
    let lab = Lab::up(scenario, &Options { map, ..options() }, &|_| {}).unwrap();
    let address = lab.map_address().unwrap();
    let mut browser = TcpStream::connect(address).unwrap();
    write!(
        browser,
        "GET /NetworkGraph HTTP/1.1\r\nHost: {address}\r\nConnection: close\r\n\r\n"
    )
    .unwrap();
    let answer = io::read_to_string(browser).unwrap();
    let graph: Value = serde_json::from_str(answer.split_once("\r\n\r\n").unwrap().1).unwrap();
    assert_eq!(graph["router_id"], "10.0.0.4");
}

#[test]
fn a_hundred_routers_converge() {
    let report = play(&mesh(&Source::shipped("hundred").unwrap().text));
    assert_eq!((report.nodes.len(), cbr(&report).lost), (100, 0));
}

#[test]
fn without_privilege_the_lab_says_what_it_needs() {
    let mut command = Command::new("setpriv");
    let output = command
        .args([
            "--bounding-set=-sys_admin",
            MPOLSR,
            "lab",
            "run",
            "dual-chain",
        ])
        .output()
        .unwrap();
    assert_eq!(output.status.code(), Some(4));
    assert!(String::from_utf8_lossy(&output.stderr).contains("sudo"));
}
