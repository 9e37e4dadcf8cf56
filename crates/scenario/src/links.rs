//! Turns `[[link]]` and `[[cable]]` tables into pairs of nodes.

use std::collections::BTreeMap;

use toml::Spanned;

use crate::MAX_ITEMS;
use crate::NodeId;
use crate::directory::Directory;
use crate::error::Fault;
use crate::file::{LinkTable, Name};
use crate::model::Cable;
use crate::shape::{Shape, ShapeChange};

pub(crate) type Links = BTreeMap<(NodeId, NodeId), Shape>;

pub(crate) fn add_links(
    table: &Spanned<LinkTable>,
    names: &mut Directory,
    links: &mut Links,
) -> Result<(), Fault> {
    let link = table.get_ref();
    let (change, pairs) = read(table, names)?;
    for (from, to) in pairs {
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

/// Every pair that the table names gets a cable of its own, also one that has a cable already.
pub(crate) fn add_cables(
    table: &Spanned<LinkTable>,
    names: &mut Directory,
    cables: &mut Vec<Cable>,
) -> Result<(), Fault> {
    if table.get_ref().one_way {
        let cause = "a cable works both ways; a `cut` event can silence one";
        return Err(Fault::at(table, cause));
    }
    let (change, pairs) = read(table, names)?;
    if cables.len() + pairs.len() > MAX_ITEMS {
        let cause = format!("a scenario has at most {MAX_ITEMS} cables");
        return Err(Fault::at(table, cause));
    }
    let mut shape = Shape::default();
    shape.apply(&change);
    cables.extend(pairs.into_iter().map(|ends| Cable {
        ends: ends.into(),
        shape,
    }));
    Ok(())
}

fn read(
    table: &Spanned<LinkTable>,
    names: &mut Directory,
) -> Result<(ShapeChange, Vec<(NodeId, NodeId)>), Fault> {
    let link = table.get_ref();
    let change = ShapeChange::written(link.loss, link.rate, link.delay, link.jitter, link.mtu);
    check_shape(&change, table)?;
    let pairs = pairs(table, names)?;
    match pairs.iter().find(|(from, to)| from == to) {
        Some(&(node, _)) => Err(Fault::at(
            table,
            format!("{} is linked to itself", names.all()[node]),
        )),
        None => Ok((change, pairs)),
    }
}

pub(crate) fn check_shape<T>(change: &ShapeChange, place: &Spanned<T>) -> Result<(), Fault> {
    if change.rate == Some(0) {
        return Err(Fault::at(
            place,
            "`rate` must be above zero; a cut silences a link",
        ));
    }
    if change.mtu.is_some_and(|mtu| !(576..=65_535).contains(&mtu)) {
        return Err(Fault::at(place, "a link's `mtu` must be from 576 to 65535"));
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
