//! Gives each node its router, its settings and its interfaces.

use std::collections::BTreeMap;

use mpolsr_node::settings::Settings;
use toml::{Spanned, Value};

use crate::addressing;
use crate::directory::Directory;
use crate::error::Fault;
use crate::file::{File, NodeTable, Table};
use crate::interface::Interface;
use crate::model::{Cable, Node, Overrides, Router};

pub(crate) fn resolve(
    file: &File,
    names: &Directory,
    cables: &[Cable],
    overrides: &Overrides,
) -> Result<Vec<Node>, Fault> {
    check_settings(file.preset.as_ref(), &file.settings)?;
    for table in file.node.values() {
        check_settings(table.preset.as_ref(), &table.settings)?;
    }
    let plain = NodeTable::default();
    let mut tables = vec![&plain; names.all().len()];
    // Ranges such as `0..9` come first, so that a node's own table replaces theirs.
    let (ranges, singles): (Vec<_>, Vec<_>) = file
        .node
        .iter()
        .partition(|(name, _)| name.get_ref().contains(".."));
    for (name, table) in ranges.into_iter().chain(singles) {
        let written = name.get_ref().as_str();
        let (first, last) = written.split_once("..").unwrap_or((written, written));
        let (first, last) = (names.lookup(first, name)?, names.lookup(last, name)?);
        tables[first.min(last)..=first.max(last)].fill(table);
    }
    let mut nodes = Vec::new();
    let mut owners = BTreeMap::new();
    let interfaces = addressing::interfaces(file, &tables, cables, names.all())?;
    for ((name, table), interfaces) in names.all().iter().zip(tables).zip(interfaces) {
        let node = node(name, interfaces, table, file, overrides)?;
        node.load_settings()
            .map_err(|error| Fault::general(format!("node {name}: {error}")))?;
        if node.rate == Some(0) {
            return Err(Fault::general(format!(
                "the `rate` of node {name} must be above zero"
            )));
        }
        for address in node
            .interfaces
            .iter()
            .flat_map(Interface::addresses)
            .map(|net| net.addr())
        {
            if let Some(other) = owners.insert(address, name) {
                return Err(Fault::general(format!(
                    "nodes {other} and {name} both have the address {address}"
                )));
            }
        }
        nodes.push(node);
    }
    Ok(nodes)
}

/// Tries each setting alone, so that a bad one gets its line.
fn check_settings(preset: Option<&Spanned<String>>, table: &Table) -> Result<(), Fault> {
    if let Some(name) = preset {
        Settings::preset(name.get_ref()).map_err(|error| Fault::at(name, error.to_string()))?;
    }
    let mut settings = Settings::default();
    table.iter().try_for_each(|(name, value)| {
        settings
            .set_value(name.get_ref(), value)
            .map_err(|error| Fault::at(name, error.to_string()))
    })
}

fn node(
    name: &str,
    interfaces: Vec<Interface>,
    table: &NodeTable,
    file: &File,
    overrides: &Overrides,
) -> Result<Node, Fault> {
    let router = table.router.or(overrides.router).unwrap_or(file.router);
    let text =
        |preset: &Option<Spanned<String>>| preset.as_ref().map(|name| name.get_ref().clone());
    let preset = text(&table.preset)
        .or(overrides.preset.clone())
        .or(text(&file.preset));
    let mut sysctls = BTreeMap::new();
    for (key, value) in file.sysctls.iter().chain(&table.sysctls) {
        add_sysctl(key.get_ref(), value, &mut sysctls).map_err(|cause| Fault::at(key, cause))?;
    }
    Ok(Node {
        name: name.into(),
        router,
        preset: preset.unwrap_or_else(|| "default".into()),
        settings: plain_table(&file.settings)
            .chain(plain_table(&table.settings))
            .collect(),
        overrides: overrides.settings.clone(),
        config: match router {
            Router::Olsrd => [&file.olsrd[..], &table.olsrd].concat(),
            Router::Babeld => [&file.babeld[..], &table.babeld].concat(),
            Router::Mpolsr | Router::None => Vec::new(),
        },
        ipv4: interfaces[0].ipv4,
        ipv6: interfaces[0].ipv6,
        interfaces,
        announce: table.announce.iter().map(|prefix| prefix.trunc()).collect(),
        sysctls,
        rate: table.rate.or(file.rate).map(|rate| rate.0),
        position: table.position,
    })
}

fn plain_table(table: &Table) -> impl Iterator<Item = (String, Value)> {
    table
        .iter()
        .map(|(key, value)| (key.get_ref().clone(), value.clone()))
}

/// Accepts a name in quotes as well as the nested tables that TOML makes of a bare dotted one.
fn add_sysctl(
    name: &str,
    value: &Value,
    sysctls: &mut BTreeMap<String, String>,
) -> Result<(), String> {
    let text = match value {
        Value::Table(inner) => {
            return inner
                .iter()
                .try_for_each(|(key, value)| add_sysctl(&format!("{name}.{key}"), value, sysctls));
        }
        Value::String(text) => text.clone(),
        Value::Integer(number) => number.to_string(),
        _ => {
            return Err(format!(
                "the sysctl {name:?} needs a whole number or a string"
            ));
        }
    };
    if !name.starts_with("net.") || name.contains('/') || name.contains("..") {
        return Err(format!(
            "{name:?} is not a sysctl under `net.`; others would change the host"
        ));
    }
    sysctls.insert(name.into(), text);
    Ok(())
}
