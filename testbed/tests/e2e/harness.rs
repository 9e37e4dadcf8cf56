//! What the end-to-end tests share. Everything here panics with the reason when it fails.
//!
//! A test starts from a scenario, with [`mesh`] or [`build`], or from bare hosts that it
//! wires itself, with [`hosts`] and [`cable`]. Dropping them removes everything.

use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::time::Duration;

use mpolsr_scenario::{Overrides, Source};
use mpolsr_testbed::{
    CbrFigures, Figures, Host, Lab, Options, Process, Report, Sandbox, find_tool, wait_for,
};
use nix::sys::signal::Signal;
use serde_json::Value;

/// The binary under test.
pub const MPOLSR: &str = env!("CARGO_BIN_EXE_mpolsr");

/// Long enough for anything on a busy machine; only a failing test waits this long.
pub const TIMEOUT: Duration = Duration::from_secs(60);

/// A test that runs olsrd is marked `#[ignore]`; `tools/test` includes it when `OLSRD` is set.
pub fn options() -> Options {
    let olsrd = std::env::var_os("OLSRD").filter(|path| !path.is_empty());
    Options {
        mpolsr: MPOLSR.into(),
        olsrd: olsrd.map(PathBuf::from),
        logs: None,
        map: None,
    }
}

/// The network of a scenario, given as TOML, with no router started.
#[track_caller]
pub fn build(scenario: &str) -> Lab {
    Lab::build(
        Source::inline("test", scenario)
            .parse(&Overrides::default())
            .unwrap(),
        &options(),
    )
    .unwrap()
}

/// The network of a scenario, given as TOML, with its routers running and converged.
#[track_caller]
pub fn mesh(scenario: &str) -> Lab {
    Lab::up(
        Source::inline("test", scenario)
            .parse(&Overrides::default())
            .unwrap(),
        &options(),
        &say,
    )
    .unwrap()
}

/// Plays the lab's events and flows, all of which must succeed.
#[track_caller]
pub fn play(lab: &Lab) -> Report {
    let report = lab.run(&say).unwrap();
    assert!(
        report.flows.iter().all(|flow| flow.error.is_none()),
        "{report:#?}"
    );
    report
}

fn say(line: &str) {
    eprintln!("{line}");
}

/// The figures of the report's first CBR flow.
#[track_caller]
pub fn cbr(report: &Report) -> &CbrFigures {
    let found = report.flows.iter().find_map(|flow| match &flow.figures {
        Some(Figures::Cbr(figures)) => Some(figures),
        _ => None,
    });
    found.expect("the scenario has a CBR flow")
}

/// Every packet of the first CBR flow arrived once and in order.
#[track_caller]
pub fn assert_flawless(report: &Report) {
    let figures = cbr(report);
    assert_eq!(
        (figures.lost, figures.duplicated, figures.out_of_order),
        (0, 0, 0),
        "{report:#?}"
    );
}

/// Hosts with nothing but a loopback interface.
#[track_caller]
pub fn hosts<const N: usize>(names: [&str; N]) -> [Host; N] {
    let sandbox = Sandbox::new(None).unwrap();
    names.map(|name| sandbox.host(name).unwrap())
}

/// Joins two hosts by a veth pair that is up. An end is a host, an interface's name, and
/// its address with a prefix length or else "".
#[track_caller]
pub fn cable(near: (&Host, &str, &str), far: (&Host, &str, &str)) {
    near.0
        .ip(&format!(
            "link add {} type veth peer name {} netns {}",
            near.1,
            far.1,
            far.0.netns()
        ))
        .unwrap();
    for (host, interface, address) in [near, far] {
        if !address.is_empty() {
            let flag = if address.contains(':') {
                "nodad"
            } else {
                "brd +"
            };
            host.ip(&format!("address add {address} dev {interface} {flag}"))
                .unwrap();
        }
        host.ip(&format!("link set {interface} up")).unwrap();
    }
}

/// `mpolsr` with these arguments, for [`Host::spawn`] or [`Host::output`].
pub fn mpolsr(args: &[&str]) -> Command {
    let mut command = Command::new(MPOLSR);
    command.args(args);
    command
}

/// Starts `mpolsr run` with these arguments and waits until it answers.
#[track_caller]
pub fn daemon(host: &Host, args: &[&str]) -> Process {
    let mut process = host.spawn(mpolsr(&["run"]).args(args)).unwrap();
    eventually("the daemon answers", || {
        assert!(
            process.ended().is_none(),
            "the daemon ended: {}",
            process.log()
        );
        host.output(&mut mpolsr(&["status"]))
            .unwrap()
            .status
            .success()
    });
    process
}

/// What a command such as `["paths", "10.0.0.2"]` prints with `--json`.
#[track_caller]
pub fn json(host: &Host, args: &[&str]) -> Value {
    serde_json::from_str(&stdout(host.output(mpolsr(args).arg("--json")).unwrap())).unwrap()
}

/// How many packets the daemon has dropped for a `reason`.
#[track_caller]
pub fn drops(host: &Host, reason: &str) -> u64 {
    json(host, &["status"])["drops"][reason].as_u64().unwrap()
}

/// What a shell script prints; it must succeed.
#[track_caller]
pub fn sh(host: &Host, script: &str) -> String {
    stdout(
        host.output(Command::new("sh").args(["-ec", script]))
            .unwrap(),
    )
}

/// The standard output of a command that must have succeeded.
#[track_caller]
pub fn stdout(output: Output) -> String {
    let text = String::from_utf8_lossy(&output.stdout).into_owned();
    assert!(
        output.status.success(),
        "{}: {text}{}",
        output.status,
        String::from_utf8_lossy(&output.stderr)
    );
    text
}

/// Whether one ping, with more arguments such as `["-s", "8000"]`, is answered within a second.
#[track_caller]
pub fn pings(host: &Host, address: impl ToString, args: &[&str]) -> bool {
    let mut ping = Command::new(find_tool("ping").unwrap());
    host.output(
        ping.args(["-n", "-c1", "-W1"])
            .args(args)
            .arg(address.to_string()),
    )
    .unwrap()
    .status
    .success()
}

/// Waits until `host` gets an answer from `address`.
#[track_caller]
pub fn await_ping(host: &Host, address: impl ToString) {
    let address: IpAddr = address.to_string().parse().unwrap();
    eventually(&format!("{} reaches {address}", host.name()), || {
        pings(host, address, &["-W0.3"])
    });
}

/// Waits until `condition` holds.
#[track_caller]
pub fn eventually(what: &str, mut condition: impl FnMut() -> bool) {
    let held = wait_for(TIMEOUT, || Ok(condition().then_some(()))).unwrap();
    assert!(held.is_some(), "waited {TIMEOUT:?} in vain until {what}");
}

/// A running tcpdump. In a lab it also sees frames that the medium's rules go on to drop.
pub struct Capture {
    tcpdump: Process,
    file: PathBuf,
}

impl Capture {
    /// Returns when packets that match the pcap `filter` are being recorded.
    #[track_caller]
    pub fn start(host: &Host, interface: &str, filter: &str) -> Self {
        let file = host.sandbox().file("capture.pcap");
        let mut command = Command::new(find_tool("tcpdump").unwrap());
        command.args([
            "-Z",
            "root",
            "-U",
            "--immediate-mode",
            "-B",
            "65536",
            "-s",
            "9000",
            "-i",
            interface,
            "-w",
        ]);
        let mut tcpdump = host.spawn(command.arg(&file).arg(filter)).unwrap();
        eventually("tcpdump listens", || {
            assert!(
                tcpdump.ended().is_none(),
                "tcpdump ended: {}",
                tcpdump.log()
            );
            tcpdump.log().contains("listening on")
        });
        Self { tcpdump, file }
    }

    /// The pcap file so far.
    pub fn file(&self) -> &Path {
        &self.file
    }

    /// Stops recording and gives the pcap file, which lasts as long as the host.
    #[track_caller]
    pub fn finish(mut self) -> PathBuf {
        self.tcpdump.signal(Signal::SIGINT);
        self.tcpdump.wait(TIMEOUT).unwrap();
        self.file
    }
}

/// One line for each packet that matches the display `filter`, with `fields` between tabs.
#[track_caller]
pub fn tshark(pcap: &Path, filter: &str, fields: &[&str]) -> Vec<String> {
    let mut command = Command::new(find_tool("tshark").unwrap());
    command
        .arg("-nr")
        .arg(pcap)
        .args(["-Y", filter, "-T", "fields"]);
    command.args(fields.iter().flat_map(|field| ["-e", field]));
    stdout(command.output().unwrap())
        .lines()
        .map(String::from)
        .collect()
}
