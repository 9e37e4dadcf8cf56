//! Whether another program, olsrd above all, holds our ports in this network namespace.

use std::collections::BTreeSet;
use std::fs;

use mpolsr_daemon::DaemonStatus;

use super::finding::{Finding, Verdict, word};

const CHECK: &str = "ports";

pub fn check(daemon: Option<&DaemonStatus>) -> Vec<Finding> {
    let mut findings = Vec::new();
    let [olsr, data] = super::our_ports(daemon);
    for port in [olsr, data] {
        let sockets = sockets_on(port);
        let holders = holders(&sockets);
        if holders.is_empty() && !sockets.is_empty() && daemon.is_none() {
            let finding = Verdict::Fail.of(
                CHECK,
                format!("a process of another user, perhaps olsrd, holds UDP port {port}"),
            );
            findings.push(finding.fix(format!("sudo ss -ulpn sport = :{port}")));
        }
        let others = holders
            .into_iter()
            .filter(|&pid| daemon.is_none_or(|daemon| daemon.pid != pid));
        findings.extend(others.map(|pid| held(port, pid)));
    }
    if findings.is_empty() {
        findings.push(Verdict::Ok.of(
            CHECK,
            format!("no olsrd or other program holds UDP port {olsr} or {data}"),
        ));
    }
    findings
}

fn held(port: u16, pid: u32) -> Finding {
    let read = |file| fs::read_to_string(format!("/proc/{pid}/{file}")).unwrap_or_default();
    let (name, groups) = (read("comm"), read("cgroup"));
    let name = name.trim_end();
    // A service would be started again. The unit must be the program's own, not a terminal's.
    let unit = format!("{name}.service");
    let fix = if groups
        .lines()
        .any(|line| line.ends_with(&format!("/{unit}")))
    {
        format!("sudo systemctl disable --now {}", word(&unit))
    } else {
        format!("sudo kill {pid}")
    };
    Verdict::Fail
        .of(
            CHECK,
            format!("{name} (process {pid}) holds UDP port {port}"),
        )
        .fix(fix)
}

/// The sockets bound to a UDP port, named as the links in `/proc/PID/fd` name them.
fn sockets_on(port: u16) -> BTreeSet<String> {
    let tables = ["udp", "udp6"]
        .map(|name| fs::read_to_string(format!("/proc/self/net/{name}")).unwrap_or_default());
    let suffix = format!(":{port:04X}");
    let rows = tables.iter().flat_map(|table| table.lines());
    rows.filter_map(|row| {
        let mut columns = row.split_whitespace();
        let (local, inode) = (columns.nth(1)?, columns.nth(7)?);
        local
            .ends_with(&suffix)
            .then(|| format!("socket:[{inode}]"))
    })
    .collect()
}

/// The processes that have one of `sockets` open, among those that we may look into.
fn holders(sockets: &BTreeSet<String>) -> Vec<u32> {
    let entries = |path: &str| fs::read_dir(path).into_iter().flatten().flatten();
    let holds = |pid: &u32| {
        let mut targets = entries(&format!("/proc/{pid}/fd"))
            .filter_map(|entry| fs::read_link(entry.path()).ok());
        targets.any(|target| sockets.contains(&*target.to_string_lossy()))
    };
    let processes = entries("/proc").filter_map(|entry| entry.file_name().to_str()?.parse().ok());
    processes
        .filter(|pid| !sockets.is_empty() && holds(pid))
        .collect()
}
