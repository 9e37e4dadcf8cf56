//! The contenders that are no routing protocol: static routes, and tinc.

use std::fs;
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::process::Command;

use mpolsr_scenario::{NodeId, StaticRoute};

use super::trial::TIMEOUT;
use crate::error::{Context, Error, Result};
use crate::lab::Lab;
use crate::process::{Process, find_tool};
use crate::wait::wait_for;

/// Has the kernel forward between the first and the last node by way of the second.
pub(super) fn route_statically(lab: &Lab, path: [NodeId; 3]) -> Result {
    lab.route(&StaticRoute {
        path: path.into(),
        segments: vec![lab.scenario().nodes[path[1]].interfaces[0].segment; 2],
        is_initial: true,
    })
}

/// Runs tinc on a chain of three, with the middle one relaying between the ends' addresses.
pub(super) fn start_tinc(lab: &Lab) -> Result<Vec<Process>> {
    let tincd = find_tool("tincd")?;
    let root = tempfile::tempdir_in(lab.host(0).sandbox().directory())
        .to("configure tinc")?
        .keep();
    let directory = |node: NodeId| root.join(node.to_string());
    let command = |node| {
        let mut command = Command::new(&tincd);
        command
            .arg("--config")
            .arg(directory(node))
            .arg("--pidfile")
            .arg(directory(node).join("pid"));
        command
    };
    for node in 0..3 {
        configure_tinc(lab, node, &root.join("hosts"), &directory(node)).to("configure tinc")?;
        let keys = lab
            .host(node)
            .output(command(node).arg("--generate-keys=2048"))?;
        if !keys.status.success() {
            return Err(Error::Failed(format!(
                "tinc made no keys: {}",
                String::from_utf8_lossy(&keys.stderr)
            )));
        }
    }
    [1, 0, 2]
        .into_iter()
        .map(|node| {
            let process = lab.host(node).spawn(command(node).arg("--no-detach"))?;
            // An end that finds nobody listening waits five seconds before it tries again.
            wait_for(TIMEOUT, || {
                Ok(lab.host(node).listens("tcp", 655).then_some(()))
            })?;
            Ok(process)
        })
        .collect()
}

fn configure_tinc(lab: &Lab, node: NodeId, hosts: &Path, directory: &Path) -> std::io::Result<()> {
    fs::create_dir_all(hosts)?;
    fs::create_dir_all(directory)?;
    std::os::unix::fs::symlink(hosts, directory.join("hosts"))?;
    let own = lab.address(node);
    let host = format!(
        "Address = {own}\nSubnet = {own}/32\nCipher = none\nDigest = none\nIndirectData = yes\n"
    );
    fs::write(hosts.join(format!("n{node}")), host)?;
    let mut config = format!("Name = n{node}\nAddressFamily = ipv4\nInterface = tinc\n");
    let mut script = String::from("#!/bin/sh\n");
    if node != 1 {
        let ip = find_tool("ip").map_err(std::io::Error::other)?;
        config += "ConnectTo = n1\n";
        script += &format!(
            "{0} link set tinc up\n{0} route add {1} dev tinc src {own}\n",
            ip.display(),
            lab.address(2 - node)
        );
    }
    fs::write(directory.join("tinc.conf"), config)?;
    let mut file = fs::File::options()
        .write(true)
        .create_new(true)
        .mode(0o755)
        .open(directory.join("tinc-up"))?;
    file.write_all(script.as_bytes())
}
