//! The command line and configuration file of each routing program.

use std::fmt::Write;
use std::path::PathBuf;
use std::process::Command;

use mpolsr_scenario::{Node, NodeId, Router, Scenario};

use crate::error::{Context, Error, Result};
use crate::host::Host;
use crate::lab::Options;
use crate::process::find_tool;

/// What to start on a node: olsrd needs a process for each address family.
pub(crate) fn commands(
    scenario: &Scenario,
    id: NodeId,
    host: &Host,
    options: &Options,
) -> Result<Vec<Command>> {
    let node = &scenario.nodes[id];
    match node.router {
        Router::Mpolsr => Ok(vec![mpolsr(node, host, options)?]),
        Router::Babeld => Ok(vec![babeld(scenario, node, host)?]),
        Router::Olsrd => node
            .addresses()
            .map(|own| olsrd(node, host, options, own.addr().is_ipv4()))
            .collect(),
        Router::None => Ok(Vec::new()),
    }
}

fn interfaces(node: &Node) -> impl Iterator<Item = &str> {
    node.interfaces.iter().map(|own| own.name.as_str())
}

fn mpolsr(node: &Node, host: &Host, options: &Options) -> Result<Command> {
    let mut settings = node.settings.clone();
    // The router would look for it beside the file that we write.
    if let Some(toml::Value::String(path)) = settings.get_mut("key-file")
        && path != "none"
    {
        *path = std::path::absolute(&path)
            .to("find the key file")?
            .display()
            .to_string();
    }
    let settings = settings.to_string();
    let file = host
        .sandbox()
        .write(&format!("{}.toml", node.name), settings)?;
    let mut command = Command::new(&options.mpolsr);
    command
        .arg("run")
        .args(interfaces(node))
        .args(["--preset", &node.preset, "--config"])
        .arg(file);
    for (key, value) in &node.overrides {
        command.arg("--set").arg(format!("{key}={value}"));
    }
    for prefix in &node.announce {
        command.arg("--announce").arg(prefix.to_string());
    }
    // Its own supervisor is the lab, not whatever supervises the lab.
    command.env_remove("NOTIFY_SOCKET");
    Ok(command)
}

fn babeld(scenario: &Scenario, node: &Node, host: &Host) -> Result<Command> {
    let mut lines = node.config.clone();
    // It would know a real radio for one.
    let radios = node
        .interfaces
        .iter()
        .filter(|own| scenario.is_radio(own.segment));
    lines.extend(radios.map(|own| format!("interface {} type wireless", own.name)));
    for prefix in &node.announce {
        // babeld announces only what the kernel has a route to.
        host.ip(&format!("route replace {prefix} dev lo proto static"))?;
        lines.push(format!(
            "redistribute ip {prefix} eq {} allow",
            prefix.prefix_len()
        ));
    }
    lines.extend(interfaces(node).map(|name| format!("redistribute local if {name} allow")));
    lines.push("redistribute local deny\n".into());
    let file = host
        .sandbox()
        .write(&format!("{}-babeld.conf", node.name), lines.join("\n"))?;
    let mut command = Command::new(find_tool("babeld")?);
    command
        .args(["-I", "", "-S"])
        .arg(file.with_extension("state"))
        .arg("-c")
        .arg(file)
        .args(interfaces(node));
    Ok(command)
}

fn olsrd(node: &Node, host: &Host, options: &Options, ipv4: bool) -> Result<Command> {
    let version = if ipv4 { 4 } else { 6 };
    let lock = host.sandbox().file(&format!("{}-olsrd.lock", node.name));
    let mut text = format!(
        "DebugLevel 0\nIpVersion {version}\nLockFile \"{}\"\n",
        lock.display()
    );
    for prefix in node
        .announce
        .iter()
        .filter(|prefix| prefix.addr().is_ipv4() == ipv4)
    {
        let _ = writeln!(text, "Hna{version} {{ {prefix} }}");
    }
    let _ = writeln!(text, "{}", node.config.join("\n"));
    for name in interfaces(node) {
        let _ = writeln!(text, "Interface \"{name}\" {{ }}");
    }
    let file = host
        .sandbox()
        .write(&format!("{}-olsrd.conf", node.name), text)?;
    let mut command = Command::new(olsrd_path(options)?);
    command.arg("-f").arg(file).arg("-nofork");
    Ok(command)
}

pub(crate) fn olsrd_path(options: &Options) -> Result<PathBuf> {
    match &options.olsrd {
        Some(path) if path.is_file() => std::path::absolute(path).to("find olsrd"),
        Some(path) => Err(Error::Input(format!(
            "there is no olsrd at {}",
            path.display()
        ))),
        None => find_tool("olsrd").map_err(|_| {
            Error::Host("olsrd is not on PATH: give its binary with --olsrd or OLSRD".into())
        }),
    }
}
