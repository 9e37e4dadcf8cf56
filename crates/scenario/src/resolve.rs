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
    if let Some(section) = &file.topology {
        topology::add(section, source, &mut names, &mut links)?;
    }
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
    placement::settle(&mut scenario)?;
    scenario.flows = flows::resolve(&file.flow, &names, &scenario)?;
    scenario.events = events::resolve(&file.event, &names, &scenario)?;
    routes::add(&file.route, &names, &mut scenario)?;
    scenario.events.sort_by_key(|event| event.at);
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
