//! From a file as written to a scenario.

use toml::Table;

use crate::directory::Directory;
use crate::error::{Error, Fault};
use crate::file::File;
use crate::links::{Links, add_cables, add_links};
use crate::model::{Family, Link, Overrides, Scenario};
use crate::source::Source;
use crate::sweep::overlay;
use crate::{events, flows, nodes, placement, routes, topology};

impl Source {
    /// Reads and checks the scenario.
    pub fn parse(&self, overrides: &Overrides) -> Result<Scenario, Error> {
        let file: File = self.deserialize()?;
        resolve(&file, self, overrides).map_err(|fault| self.locate(fault))
    }

    /// What the scenario asks for that has no effect.
    pub fn notes(&self) -> Vec<String> {
        let section = self
            .deserialize::<File>()
            .ok()
            .and_then(|file| file.topology);
        Vec::from_iter(section.and_then(|it| topology::note(it.get_ref(), self)))
    }

    /// The scenario with `edit` made to its keys. Its errors have no line, since the text
    /// is no longer the file's.
    pub fn edited(&self, edit: impl FnOnce(&mut Table)) -> Result<Self, Error> {
        // While the lines are still the file's, a wrong key or value can be pointed out.
        self.deserialize::<File>()?;
        let mut table: Table = self.deserialize()?;
        edit(&mut table);
        Ok(self.rewritten(table.to_string()))
    }

    /// The scenario with a fragment laid over it.
    pub fn with(&self, fragment: &Table) -> Result<Self, Error> {
        self.edited(|table| overlay(table, fragment))
    }
}

fn resolve(file: &File, source: &Source, overrides: &Overrides) -> Result<Scenario, Fault> {
    let mut names = Directory::new(file.nodes.as_ref())?;
    let mut links = Links::new();
    let moving = file
        .movement
        .as_ref()
        .map(|section| placement::resolve(section, source, &mut names))
        .transpose()?;
    let announcements = (file.topology.as_ref())
        .map(|section| topology::add(section, source, &mut names, &mut links))
        .transpose()?;
    for table in &file.link {
        add_links(table, &mut names, &mut links)?;
    }
    let mut cables = Vec::new();
    for table in &file.cable {
        add_cables(table, &mut names, &mut cables)?;
    }
    if names.is_empty() {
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
        nodes: nodes::resolve(file, &names, &cables, overrides)?,
        links: links
            .iter()
            .map(|(&(from, to), &shape)| Link { from, to, shape })
            .collect(),
        cables,
        routes: Vec::new(),
        events: Vec::new(),
        flows: Vec::new(),
        movement: moving,
        radio: file.radio,
        sweep: file.sweep.clone(),
    };
    for (node, network) in announcements.into_iter().flatten() {
        let node = &mut scenario.nodes[node];
        let is_routed = node
            .addresses()
            .any(|own| own.addr().is_ipv4() == network.addr().is_ipv4());
        node.announce.extend(is_routed.then_some(network));
    }
    placement::settle(&mut scenario)?;
    check_flow_ends(file, &names)?;
    scenario.flows = flows::resolve(&file.flow, &names, &scenario)?;
    scenario.events = events::resolve(&file.event, &names, &scenario)?;
    routes::add(&file.route, &names, &mut scenario)?;
    scenario.events.sort_by_key(|event| event.at);
    Ok(scenario)
}

/// A file that has replaced a scenario's nodes may lack those that its flows name.
fn check_flow_ends(file: &File, names: &Directory) -> Result<(), Fault> {
    let moves_by_file = (file.movement.as_ref()).is_some_and(|it| it.get_ref().file.is_some());
    let kind = match (moves_by_file, &file.topology) {
        (true, _) => "movement",
        (false, Some(_)) => "topology",
        (false, None) => return Ok(()),
    };
    let flows = file.flow.iter().map(|flow| flow.get_ref());
    let ends = flows.flat_map(|flow| [&flow.from, &flow.to]).flatten();
    let numbers = ends.filter_map(|end| Some((end.get_ref().0.parse::<u32>().ok()?, end)));
    let Some((highest, end)) = numbers
        .filter(|(_, end)| names.find(end).is_err())
        .max_by_key(|it| it.0)
    else {
        return Ok(());
    };
    let (has, needs) = (names.all().len(), u64::from(highest) + 1);
    let cause = match has as u64 >= needs {
        true => {
            format!("the {kind} file has no node named {highest}, which the scenario's flows need")
        }
        false => format!("the {kind} file has {has} nodes, and the scenario's flows need {needs}"),
    };
    Err(Fault::at(
        end,
        format!("{cause}; change the flows, or run `mpolsr sim --{kind} FILE` alone"),
    ))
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
