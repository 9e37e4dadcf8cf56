//! From a file as written to a scenario: names, nodes and links.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, Ipv6Addr};

use ipnet::{Ipv4Net, Ipv6Net};
use mpolsr_node::settings::Settings;
use toml::{Spanned, Value};

use crate::error::{Fault, suggestion};
use crate::file::{File, LinkTable, Name, NodeTable, Roster, Table};
use crate::model::{Family, Link, Node, NodeId, Overrides, Router, Scenario, Shape, ShapeChange};
use crate::source::Source;
use crate::{MAX_ITEMS, MAX_NODES, events, flows, movement, topology};

pub(crate) type Links = BTreeMap<(NodeId, NodeId), Shape>;

pub(crate) fn resolve(
    file: &File,
    source: &Source,
    overrides: &Overrides,
) -> Result<Scenario, Fault> {
    let mut names = Directory::new(file.nodes.as_ref())?;
    let mut links = Links::new();
    let moving = file
        .movement
        .as_ref()
        .map(|section| movement::resolve(section, source, &mut names))
        .transpose()?;
    if let Some(section) = &file.topology {
        topology::add(section, source, &mut names, &mut links)?;
    }
    for table in &file.link {
        add_links(table, &mut names, &mut links)?;
    }
    if names.order.is_empty() {
        return Err(Fault::general(
            "there are no nodes: add a [[link]] or set `nodes`",
        ));
    }
    let mut scenario = Scenario {
        name: source.name(),
        description: file.description.clone(),
        seed: overrides.seed.or(file.seed).unwrap_or(1),
        warmup: file.warmup.map(|span| span.0),
        duration: file.duration.map(|span| span.0),
        mtu: mtu(file)?,
        nodes: nodes(file, &names, overrides)?,
        links: links
            .iter()
            .map(|(&(from, to), &shape)| Link { from, to, shape })
            .collect(),
        events: Vec::new(),
        flows: Vec::new(),
        movement: moving,
        radio: file.radio,
        sweep: file.sweep.clone(),
    };
    movement::settle(&mut scenario)?;
    scenario.flows = flows::resolve(&file.flow, &names, &scenario)?;
    scenario.events = events::resolve(&file.event, &names, &scenario)?;
    Ok(scenario)
}

fn mtu(file: &File) -> Result<usize, Fault> {
    let least = if file.family == Family::Ipv4 {
        576
    } else {
        1280
    };
    match &file.mtu {
        None => Ok(1500),
        Some(mtu) if (least..=65_535).contains(mtu.get_ref()) => Ok(*mtu.get_ref()),
        Some(mtu) => Err(Fault::at(
            mtu,
            format!("`mtu` must be between {least} and 65535"),
        )),
    }
}

/// The nodes' names. Links add to it, unless `nodes` has listed them all.
#[derive(Default)]
pub(crate) struct Directory {
    order: Vec<String>,
    ids: BTreeMap<String, NodeId>,
    closed: bool,
}

impl Directory {
    fn new(roster: Option<&Spanned<Roster>>) -> Result<Self, Fault> {
        let mut names = Self::default();
        let Some(roster) = roster else {
            return Ok(names);
        };
        match roster.get_ref() {
            Roster::Count(count) => {
                for number in 0..*count {
                    names.declare(&number.to_string(), roster)?;
                }
            }
            Roster::Names(list) => {
                for (position, name) in list.iter().enumerate() {
                    if names.declare(&name.get_ref().0, name)? != position {
                        return Err(Fault::at(name, "`nodes` lists a name twice"));
                    }
                }
            }
        }
        names.closed = true;
        Ok(names)
    }

    /// The node of this name, which is added if it is new and links may add nodes.
    pub fn declare<T>(&mut self, name: &str, place: &Spanned<T>) -> Result<NodeId, Fault> {
        if self.closed || self.ids.contains_key(name) {
            return self.lookup(name, place);
        }
        let plain = |c: char| c.is_ascii_alphanumeric() || c == '-' || c == '_';
        if !(1..=64).contains(&name.len()) || !name.chars().all(plain) || name.starts_with('-') {
            let cause =
                format!("{name:?} cannot name a node: use up to 64 letters, digits, - and _");
            return Err(Fault::at(place, cause));
        }
        if self.order.len() == MAX_NODES {
            return Err(Fault::at(
                place,
                format!("a scenario has at most {MAX_NODES} nodes"),
            ));
        }
        self.ids.insert(name.into(), self.order.len());
        self.order.push(name.into());
        Ok(self.order.len() - 1)
    }

    pub fn is_empty(&self) -> bool {
        self.order.is_empty()
    }

    pub fn find(&self, name: &Name) -> Result<NodeId, Fault> {
        self.lookup(&name.get_ref().0, name)
    }

    fn lookup<T>(&self, name: &str, place: &Spanned<T>) -> Result<NodeId, Fault> {
        self.ids.get(name).copied().ok_or_else(|| {
            let hint = suggestion(name, self.order.iter().map(String::as_str));
            Fault::at(place, format!("there is no node {name:?}{hint}"))
        })
    }
}

fn add_links(
    table: &Spanned<LinkTable>,
    names: &mut Directory,
    links: &mut Links,
) -> Result<(), Fault> {
    let link = table.get_ref();
    let change = ShapeChange::written(link.loss, link.rate, link.delay, link.jitter);
    check_shape(&change, table)?;
    for (from, to) in pairs(table, names)? {
        if from == to {
            return Err(Fault::at(
                table,
                format!("{} is linked to itself", names.order[from]),
            ));
        }
        links.entry((from, to)).or_default().apply(&change);
        if !link.one_way {
            links.entry((to, from)).or_default().apply(&change);
        }
    }
    if links.len() > MAX_ITEMS {
        return Err(Fault::at(
            table,
            format!("a scenario has at most {MAX_ITEMS} links"),
        ));
    }
    Ok(())
}

pub(crate) fn check_shape<T>(change: &ShapeChange, place: &Spanned<T>) -> Result<(), Fault> {
    if change.rate == Some(0) {
        return Err(Fault::at(
            place,
            "`rate` must be above zero; a cut silences a link",
        ));
    }
    Ok(())
}

fn pairs(
    table: &Spanned<LinkTable>,
    names: &mut Directory,
) -> Result<Vec<(NodeId, NodeId)>, Fault> {
    let link = table.get_ref();
    let mut declare = |list: &Spanned<Vec<Name>>| {
        if !(2..=1000).contains(&list.get_ref().len()) {
            return Err(Fault::at(list, "a link names between 2 and 1000 nodes"));
        }
        let list = list.get_ref().iter();
        list.map(|name| names.declare(&name.get_ref().0, name))
            .collect::<Result<Vec<_>, _>>()
    };
    match (&link.between, &link.chain, &link.grid) {
        (Some(list), None, None) => {
            let ids = declare(list)?;
            let later = |(index, &from): (usize, &NodeId)| {
                ids[index + 1..].iter().map(move |&to| (from, to))
            };
            Ok(ids.iter().enumerate().flat_map(later).collect())
        }
        (None, Some(list), None) => Ok(declare(list)?
            .windows(2)
            .map(|pair| (pair[0], pair[1]))
            .collect()),
        (None, None, Some(size)) => grid(size, names),
        _ => Err(Fault::at(
            table,
            "a link needs exactly one of `between`, `chain` and `grid`",
        )),
    }
}

/// Nodes numbered row by row, each linked to those beside, above and below it.
fn grid(size: &Spanned<[usize; 2]>, names: &mut Directory) -> Result<Vec<(NodeId, NodeId)>, Fault> {
    let [columns, rows] = *size.get_ref();
    let ids = (0..columns.saturating_mul(rows))
        .map(|number| names.declare(&number.to_string(), size))
        .collect::<Result<Vec<_>, _>>()?;
    let mut pairs = Vec::new();
    for (index, &id) in ids.iter().enumerate() {
        if (index + 1) % columns != 0 {
            pairs.push((id, ids[index + 1]));
        }
        pairs.extend(ids.get(index + columns).map(|&below| (id, below)));
    }
    Ok(pairs)
}

fn nodes(file: &File, names: &Directory, overrides: &Overrides) -> Result<Vec<Node>, Fault> {
    check_settings(file.preset.as_ref(), &file.settings)?;
    for table in file.node.values() {
        check_settings(table.preset.as_ref(), &table.settings)?;
    }
    let plain = NodeTable::default();
    let mut tables = vec![&plain; names.order.len()];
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
    for (id, (name, table)) in names.order.iter().zip(tables).enumerate() {
        let node = node(id, name, table, file, overrides)?;
        node.load_settings()
            .map_err(|error| Fault::general(format!("node {name}: {error}")))?;
        if node.rate == Some(0) {
            return Err(Fault::general(format!(
                "the `rate` of node {name} must be above zero"
            )));
        }
        for address in node.addresses().map(|net| net.addr()) {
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
    id: NodeId,
    name: &str,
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
        ipv4: table
            .ipv4
            .or((file.family != Family::Ipv6).then(|| default_ipv4(id))),
        ipv6: table
            .ipv6
            .or((file.family != Family::Ipv4).then(|| default_ipv6(id))),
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

/// 10.0.0.1 to 10.0.0.250, then 10.0.1.1 and so on.
fn default_ipv4(id: NodeId) -> Ipv4Net {
    Ipv4Net::new_assert(
        Ipv4Addr::new(10, 0, (id / 250) as u8, (id % 250) as u8 + 1),
        16,
    )
}

fn default_ipv6(id: NodeId) -> Ipv6Net {
    Ipv6Net::new_assert(Ipv6Addr::new(0xfd00, 0, 0, 0, 0, 0, 0, id as u16 + 1), 64)
}
