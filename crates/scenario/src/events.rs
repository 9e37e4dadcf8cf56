//! Turns `[[event]]` tables into a timeline of single actions.

use std::collections::BTreeSet;
use std::time::Duration;

use toml::Spanned;

use crate::MAX_ITEMS;
use crate::NodeId;
use crate::action::{Action, Event, LinkChange, LinkEvent};
use crate::directory::Directory;
use crate::error::Fault;
use crate::file::{EventTable, Name, Names};
use crate::graph::reachable;
use crate::links::check_shape;
use crate::model::Scenario;
use crate::movement::{MAX_METRES, MAX_SPEED};
use crate::shape::ShapeChange;

type Pair = (NodeId, NodeId);

pub(crate) fn resolve(
    tables: &[Spanned<EventTable>],
    names: &Directory,
    scenario: &Scenario,
) -> Result<Vec<Event>, Fault> {
    let mut events = Vec::new();
    let mut random = fastrand::Rng::with_seed(scenario.seed);
    for table in tables {
        check_keys(table)?;
        let event = table.get_ref();
        let Some(at) = event.at.map(|span| span.0) else {
            return Err(Fault::at(
                table,
                "an event needs a time, such as at = \"2s\"",
            ));
        };
        if let Some(period) = event.churn {
            churn(table, at, period.0, scenario, &mut random, &mut events)?;
            continue;
        }
        let action = narrowed(event, action(table, names, scenario)?, scenario)?;
        events.push(Event { at, action });
        if let Some((lasting, action)) = event.lasting.zip(undo(action)) {
            events.push(Event {
                at: at.saturating_add(lasting.0),
                action,
            });
        }
    }
    Ok(events)
}

/// One verb, and no key that it would ignore.
fn check_keys(table: &Spanned<EventTable>) -> Result<(), Fault> {
    let event = table.get_ref();
    let verbs: [(&str, bool, &[&str]); 10] = [
        ("cut", event.cut.is_some(), &["one-way", "on", "for"]),
        ("mend", event.mend.is_some(), &["one-way", "on"]),
        (
            "change",
            event.change.is_some(),
            &["one-way", "on", "loss", "rate", "delay", "jitter", "mtu"],
        ),
        ("kill", event.kill.is_some(), &["for"]),
        ("stop", event.stop.is_some(), &["for"]),
        ("restart", event.restart.is_some(), &[]),
        ("pause", event.pause.is_some(), &["for"]),
        ("resume", event.resume.is_some(), &[]),
        ("move", event.relocate.is_some(), &["to", "speed"]),
        (
            "churn",
            event.churn.is_some(),
            &["one-way", "for", "until", "partition"],
        ),
    ];
    let given: Vec<_> = verbs.iter().filter(|(_, given, _)| *given).collect();
    let [(verb, _, allowed)] = given[..] else {
        let verbs = verbs.map(|(verb, ..)| verb).join(", ");
        return Err(Fault::at(
            table,
            format!("an event needs exactly one of {verbs}"),
        ));
    };
    let keys = [
        ("for", event.lasting.is_some()),
        ("until", event.until.is_some()),
        ("on", event.on.is_some()),
        ("to", event.to.is_some()),
        ("speed", event.speed.is_some()),
        ("partition", event.partition),
        ("one-way", event.one_way),
        ("loss", event.loss.is_some()),
        ("rate", event.rate.is_some()),
        ("delay", event.delay.is_some()),
        ("jitter", event.jitter.is_some()),
        ("mtu", event.mtu.is_some()),
    ];
    match keys
        .iter()
        .find(|(key, given)| *given && !allowed.contains(key))
    {
        Some((key, _)) => Err(Fault::at(
            table,
            format!("`{key}` does not go with `{verb}`"),
        )),
        None => Ok(()),
    }
}

fn action(
    table: &Spanned<EventTable>,
    names: &Directory,
    scenario: &Scenario,
) -> Result<Action, Fault> {
    let event = table.get_ref();
    let one_way = event.one_way;
    let link = |ends| link(ends, one_way, names, scenario);
    if let Some(ends) = &event.cut {
        return link(ends).map(|(from, to)| Action::Cut { from, to, one_way });
    }
    if let Some(ends) = &event.mend {
        return link(ends).map(|(from, to)| Action::Mend { from, to, one_way });
    }
    if let Some(ends) = &event.change {
        let change = shape_change(table)?;
        let [node] = &ends.get_ref()[..] else {
            return link(ends).map(|(from, to)| Action::ChangeLink {
                from,
                to,
                one_way,
                change,
            });
        };
        return match change {
            ShapeChange {
                rate: Some(rate),
                loss: None,
                delay: None,
                jitter: None,
                mtu: None,
            } => Ok(Action::ChangeRate {
                node: names.find(node)?,
                rate,
            }),
            _ => Err(Fault::at(
                table,
                "a node has only a `rate`; name two nodes to change a link",
            )),
        };
    }
    if let Some(name) = &event.relocate {
        return relocation(table, names.find(name)?, scenario);
    }
    let on = |name: &Option<Name>, action: fn(NodeId) -> Action| {
        name.as_ref().map(|name| names.find(name).map(action))
    };
    on(&event.kill, Action::Kill)
        .or(on(&event.stop, Action::Stop))
        .or(on(&event.restart, Action::Restart))
        .or(on(&event.pause, Action::Pause))
        .or(on(&event.resume, Action::Resume))
        .expect("check_keys found a verb")
}

fn relocation(
    table: &Spanned<EventTable>,
    node: NodeId,
    scenario: &Scenario,
) -> Result<Action, Fault> {
    let EventTable { to, speed, .. } = *table.get_ref();
    let to = to.filter(|to| to.iter().all(|axis| axis.abs() <= MAX_METRES));
    let cause = match to {
        _ if scenario.movement.is_none() => {
            "`move` needs nodes that are somewhere: give each a `position`".into()
        }
        None => format!("`move` needs `to = [x, y]`, within {MAX_METRES} m of the origin"),
        Some(to) if speed.is_none_or(|speed| speed > 0.0 && speed <= MAX_SPEED) => {
            return Ok(Action::Move { node, to, speed });
        }
        Some(_) => format!("`speed` must be above 0 and at most {MAX_SPEED} m/s"),
    };
    Err(Fault::at(table, cause))
}

/// Keeps an action to the link that `on` names, by an interface of its first node.
fn narrowed(event: &EventTable, action: Action, scenario: &Scenario) -> Result<Action, Fault> {
    let Some(name) = &event.on else {
        return Ok(action);
    };
    let link = action
        .link_event()
        .ok_or_else(|| Fault::at(name, "`on` chooses among the links of two nodes; name both"))?;
    let segment = scenario.segment_towards(link.from, name.get_ref(), link.to);
    let segment = segment.map_err(|error| Fault::at(name, error.0))?;
    Ok(Action::Link(LinkEvent {
        on: Some(segment),
        ..link
    }))
}

fn shape_change(table: &Spanned<EventTable>) -> Result<ShapeChange, Fault> {
    let event = table.get_ref();
    let change = ShapeChange::written(event.loss, event.rate, event.delay, event.jitter, event.mtu);
    if change == ShapeChange::default() {
        return Err(Fault::at(
            table,
            "`change` needs a new loss, rate, delay, jitter or mtu",
        ));
    }
    check_shape(&change, table).map(|()| change)
}

fn link(
    ends: &Names,
    one_way: bool,
    names: &Directory,
    scenario: &Scenario,
) -> Result<Pair, Fault> {
    let [from, to] = &ends.get_ref()[..] else {
        return Err(Fault::at(ends, "name the link's two ends, such as [2, 3]"));
    };
    let (from, to) = (names.find(from)?, names.find(to)?);
    // A scenario without links leaves it to the radio who hears whom.
    if !(scenario.links.is_empty() && scenario.cables.is_empty()) {
        scenario
            .check_link(from, to, one_way)
            .map_err(|error| Fault::at(ends, error.0))?;
    }
    Ok((from, to))
}

fn undo(action: Action) -> Option<Action> {
    match action {
        Action::Cut { from, to, one_way } => Some(Action::Mend { from, to, one_way }),
        Action::Link(event) if event.change == LinkChange::Cut => Some(Action::Link(LinkEvent {
            change: LinkChange::Mend,
            ..event
        })),
        Action::Kill(node) | Action::Stop(node) => Some(Action::Restart(node)),
        Action::Pause(node) => Some(Action::Resume(node)),
        _ => None,
    }
}

/// Cuts a random link every `period`, by default only one that the mesh can do without.
fn churn(
    table: &Spanned<EventTable>,
    mut at: Duration,
    period: Duration,
    scenario: &Scenario,
    random: &mut fastrand::Rng,
    events: &mut Vec<Event>,
) -> Result<(), Fault> {
    let event = table.get_ref();
    let Some(until) = event.until.map(|span| span.0).or(scenario.duration) else {
        return Err(Fault::at(
            table,
            "`churn` needs `until`, or the scenario a `duration`",
        ));
    };
    let room = MAX_ITEMS.saturating_sub(events.len()) as u32 / 2;
    if period.is_zero() || period.saturating_mul(room) < until.saturating_sub(at) {
        return Err(Fault::at(
            table,
            format!("this makes over {MAX_ITEMS} events: lengthen `churn`"),
        ));
    }
    let (lasting, one_way) = (event.lasting.map_or(period, |span| span.0), event.one_way);
    let mut up: BTreeSet<Pair> = scenario
        .segment_links()
        .map(|(_, link)| (link.from, link.to))
        .collect();
    up = up
        .iter()
        .copied()
        .filter(|&(from, to)| up.contains(&(to, from)))
        .collect();
    let mut down: Vec<(Duration, Pair)> = Vec::new();
    while at < until {
        for (_, (from, to)) in down.extract_if(.., |(mended, _)| *mended <= at) {
            up.extend([(from, to), (to, from)]);
        }
        let mut candidates: Vec<Pair> = up.iter().copied().collect();
        random.shuffle(&mut candidates);
        let chosen = candidates
            .into_iter()
            .find(|&pair| event.partition || has_detour(&up, pair));
        if let Some((from, to)) = chosen {
            let mended = at.saturating_add(lasting);
            up.retain(|&pair| pair != (from, to) && pair != (to, from));
            down.push((mended, (from, to)));
            events.push(Event {
                at,
                action: Action::Cut { from, to, one_way },
            });
            events.push(Event {
                at: mended,
                action: Action::Mend { from, to, one_way },
            });
        } else if down.is_empty() {
            return Err(Fault::at(
                table,
                "`churn` finds no link to spare; `partition = true` lets it split the mesh",
            ));
        }
        at = at.saturating_add(period);
    }
    Ok(())
}

/// Whether `from` reaches `to` without the link between them.
fn has_detour(links: &BTreeSet<Pair>, (from, to): Pair) -> bool {
    reachable(from, links, |link| link != (from, to)).contains(&to)
}
