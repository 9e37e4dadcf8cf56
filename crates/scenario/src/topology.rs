//! Topology files: NetJSON NetworkGraph, and meshnet-lab's JSON.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use mpolsr_text::{LineError, printable};
use serde::Deserialize;
use serde::de::{self, Deserializer, Visitor};
use toml::Spanned;

use crate::MAX_ITEMS;
use crate::directory::Directory;
use crate::error::Fault;
use crate::file::TopologySection;
use crate::links::Links;
use crate::source::Source;

/// Nodes in the order in which the file first names them, and each link once.
#[derive(Debug, Default, PartialEq)]
struct Topology {
    nodes: Vec<String>,
    /// The loss from the lower-numbered node to the higher, and back.
    links: BTreeMap<(usize, usize), [f64; 2]>,
}

#[derive(Deserialize)]
#[serde(expecting = "a NetJSON NetworkGraph or a meshnet-lab topology: an object with `links`")]
struct Graph {
    metric: Option<String>,
    nodes: Option<Vec<GraphNode>>,
    links: Vec<GraphLink>,
}

#[derive(Deserialize)]
#[serde(expecting = "a node: an object with `id`")]
struct GraphNode {
    id: Id,
}

#[derive(Deserialize)]
#[serde(expecting = "a link: an object with `source` and `target`")]
struct GraphLink {
    source: Id,
    target: Id,
    cost: Option<Number>,
    source_tq: Option<Number>,
    target_tq: Option<Number>,
}

/// A node's name. Real files write the same node as `7` in one place and `"7"` in another.
struct Id(String);

/// A number, with or without quotes.
#[derive(Deserialize)]
#[serde(try_from = "Id")]
struct Number(f64);

/// Adds the nodes and links of the file that the section names.
pub(crate) fn add(
    place: &Spanned<TopologySection>,
    source: &Source,
    names: &mut Directory,
    links: &mut Links,
) -> Result<(), Fault> {
    let section = place.get_ref();
    let topology = source.parse_beside(&section.file, Topology::parse)?;
    if topology.links.len() > MAX_ITEMS / 2 {
        return Err(Fault::at(
            place,
            format!("a topology has at most {} links", MAX_ITEMS / 2),
        ));
    }
    let mut taken = BTreeSet::new();
    let ids = topology
        .nodes
        .iter()
        .map(|id| names.declare(&plain_name(id, &mut taken), place));
    let ids = ids.collect::<Result<Vec<_>, _>>()?;
    for ((low, high), [up, down]) in topology.links {
        for (way, loss) in [((ids[low], ids[high]), up), ((ids[high], ids[low]), down)] {
            links.entry(way).or_default().loss = if section.lossy { loss } else { 0.0 };
        }
    }
    Ok(())
}

/// A name that a node may have and no other has: `10.0.0.1` becomes `10_0_0_1`.
fn plain_name(id: &str, taken: &mut BTreeSet<String>) -> String {
    let keep = |(index, c): (usize, char)| {
        if c.is_ascii_alphanumeric() || (c == '-' && index > 0) {
            c
        } else {
            '_'
        }
    };
    let mut name: String = id.chars().take(48).enumerate().map(keep).collect();
    while !taken.insert(name.clone()) {
        name = format!("{name}-{}", taken.len());
    }
    name
}

impl Topology {
    fn parse(text: &str) -> Result<Self, LineError> {
        let graph: Graph = serde_json::from_str(text).map_err(|error| {
            let message = error.to_string();
            let cause = message
                .rsplit_once(" at line ")
                .map_or(&*message, |(cause, _)| cause);
            let fault = if error.is_data() {
                ""
            } else {
                "this is not JSON: "
            };
            let message = format!(
                "column {}: {fault}{}",
                error.column().max(1),
                printable(cause)
            );
            LineError {
                line: error.line().max(1),
                message,
            }
        })?;
        let etx = graph
            .metric
            .is_some_and(|metric| metric.to_ascii_lowercase().contains("etx"));
        let mut topology = Self::default();
        let mut numbers = BTreeMap::new();
        let mut number = |Id(name): &Id| {
            *numbers.entry(name.clone()).or_insert_with(|| {
                topology.nodes.push(name.clone());
                topology.nodes.len() - 1
            })
        };
        for node in graph.nodes.iter().flatten() {
            number(&node.id);
        }
        for link in &graph.links {
            let (source, target) = (number(&link.source), number(&link.target));
            let [out, back] = link.loss(etx);
            if source < target {
                topology
                    .links
                    .entry((source, target))
                    .or_insert([out, back]);
            } else if target < source {
                topology
                    .links
                    .entry((target, source))
                    .or_insert([back, out]);
            }
        }
        Ok(topology)
    }
}

impl GraphLink {
    fn loss(&self, etx: bool) -> [f64; 2] {
        // ETX is one over the product of both directions' delivery ratios.
        let even = self
            .cost
            .as_ref()
            .filter(|_| etx)
            .map_or(1.0, |cost| 1.0 / cost.0.max(1.0).sqrt());
        [&self.source_tq, &self.target_tq]
            .map(|tq| 1.0 - tq.as_ref().map_or(even, |tq| tq.0.clamp(0.0, 1.0)))
    }
}

impl TryFrom<Id> for Number {
    type Error = String;

    fn try_from(Id(text): Id) -> Result<Self, String> {
        let value = text.parse().ok().filter(|value: &f64| !value.is_nan());
        value
            .map(Self)
            .ok_or_else(|| format!("`{text}` is not a number; write it like 0.75"))
    }
}

impl<'de> Deserialize<'de> for Id {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        input.deserialize_any(IdVisitor)
    }
}

struct IdVisitor;

impl Visitor<'_> for IdVisitor {
    type Value = Id;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a string or a number")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Id, E> {
        match text.trim() {
            "" => Err(E::custom("the value is empty")),
            text => Ok(Id(text.into())),
        }
    }

    fn visit_u64<E>(self, number: u64) -> Result<Id, E> {
        Ok(Id(number.to_string()))
    }

    fn visit_i64<E>(self, number: i64) -> Result<Id, E> {
        Ok(Id(number.to_string()))
    }

    fn visit_f64<E>(self, number: f64) -> Result<Id, E> {
        Ok(Id(number.to_string()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn meshnet_lab_names_a_node_by_number_or_string_and_may_list_it_twice_or_never() {
        let text = r#"{"nodes": [{"id": 7}, {"id": 7}, {"id": 9}], "links": [
            {"source": "gw", "target": "7", "source_tq": 0.75, "target_tq": 1},
            {"source": 7, "target": "gw"}, {"source": 9, "target": 9}]}"#;
        let topology = Topology::parse(text).unwrap();
        assert_eq!(topology.nodes, ["7", "9", "gw"]);
        assert_eq!(topology.links, BTreeMap::from([((0, 2), [0.0, 0.25])]));
    }

    #[test]
    fn a_netjson_cost_is_loss_only_if_it_is_etx() {
        let loss = |metric: &str| {
            let text = format!(
                r#"{{"metric": {metric}, "links": [{{"source": "a", "target": "b", "cost": 4}}]}}"#
            );
            Topology::parse(&text).unwrap().links[&(0, 1)]
        };
        assert_eq!(loss("\"ETX\""), [0.5, 0.5]);
        assert_eq!(loss("null"), [0.0, 0.0]);
    }

    #[test]
    fn a_bad_link_gets_its_line_and_cause() {
        let error = Topology::parse("{\"links\": [\n{\"source\": 1}\n]}").unwrap_err();
        assert_eq!(error.line, 2);
        assert!(error.message.contains("missing field `target`"), "{error}");
    }
}
