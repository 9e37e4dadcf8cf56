//! Turns `[[route]]` tables into static routes.

use std::collections::BTreeSet;

use crate::action::{Action, Event};
use crate::directory::Directory;
use crate::error::Fault;
use crate::file::RouteTable;
use crate::model::{Scenario, StaticRoute};

pub(crate) fn add(
    tables: &[RouteTable],
    names: &Directory,
    scenario: &mut Scenario,
) -> Result<(), Fault> {
    for table in tables {
        let action = Action::Route(scenario.routes.len());
        scenario.routes.push(route(table, names, scenario)?);
        scenario
            .events
            .extend(table.at.map(|at| Event { at: at.0, action }));
    }
    Ok(())
}

fn route(table: &RouteTable, names: &Directory, scenario: &Scenario) -> Result<StaticRoute, Fault> {
    let path = table.path.get_ref().iter().map(|name| names.find(name));
    let path = path.collect::<Result<Vec<_>, _>>()?;
    if path.len() < 2 || path.iter().collect::<BTreeSet<_>>().len() < path.len() {
        return Err(Fault::at(
            &table.path,
            "a `path` names two or more nodes, each once",
        ));
    }
    let hops = path.len() - 1;
    if let Some(on) = table.on.as_ref().filter(|on| on.get_ref().len() != hops) {
        let cause = format!("`on` needs an interface for each of the path's {hops} hops");
        return Err(Fault::at(on, cause));
    }
    let segments = path.windows(2).enumerate().map(|(hop, ends)| {
        let (from, to) = (ends[0], ends[1]);
        scenario
            .check_link(from, to, false)
            .map_err(|error| Fault::at(&table.path, error.0))?;
        let Some(name) = table.on.as_ref().map(|on| &on.get_ref()[hop]) else {
            let mut shared = scenario.shared_segments(from, to);
            let joins =
                |&on: &_| scenario.is_linked(on, from, to) || scenario.is_linked(on, to, from);
            return Ok(shared.find(joins).expect("check_link found one"));
        };
        scenario
            .segment_towards(from, name.get_ref(), to)
            .map_err(|error| Fault::at(name, error.0))
    });
    Ok(StaticRoute {
        segments: segments.collect::<Result<_, _>>()?,
        path,
        is_initial: table.at.is_none(),
    })
}
