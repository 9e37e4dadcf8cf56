//! Topology files: NetJSON, olsrd's jsoninfo, and meshnet-lab's JSON.

use std::cmp::Ordering;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::net::IpAddr;

use ipnet::IpNet;
use mpolsr_text::{LineError, printable, quoted};
use serde::Deserialize;
use serde::de::{self, DeserializeOwned, Deserializer, Visitor};
use toml::Spanned;

use crate::directory::Directory;
use crate::error::Fault;
use crate::file::TopologySection;
use crate::links::Links;
use crate::source::Source;
use crate::{MAX_ITEMS, NodeId};

/// Nodes in the order in which the file first names them, and each link once.
#[derive(Debug, Default, PartialEq)]
struct Topology {
    nodes: Vec<String>,
    /// The loss from the lower-numbered node to the higher, and back.
    links: BTreeMap<(usize, usize), [f64; 2]>,
    announcements: BTreeSet<(usize, IpNet)>,
    /// Whether the file says anything that tells a link's loss.
    tells_loss: bool,
    metric: Option<String>,
}

#[derive(Deserialize)]
#[serde(
    expecting = "a NetJSON, jsoninfo or meshnet-lab topology: an object with `links` or `topology`"
)]
struct Graph {
    metric: Option<String>,
    nodes: Option<Vec<GraphNode>>,
    links: Option<Vec<GraphLink>>,
}

/// What tells the formats apart. jsoninfo's `links` are not those of a graph.
#[derive(Deserialize)]
#[serde(
    expecting = "a NetJSON, jsoninfo or meshnet-lab topology: an object with `links` or `topology`"
)]
struct Document {
    /// olsrd2 prints a graph for each address family, beside objects of other types.
    collection: Option<Vec<Graph>>,
    topology: Option<Vec<OlsrdLink>>,
    #[serde(default)]
    hna: Vec<OlsrdNetwork>,
}

#[derive(Deserialize)]
#[serde(
    rename_all = "camelCase",
    expecting = "an entry of jsoninfo's `topology`"
)]
struct OlsrdLink {
    #[serde(rename = "lastHopIP")]
    from: Id,
    #[serde(rename = "destinationIP")]
    to: Id,
    link_quality: Option<Number>,
    neighbor_link_quality: Option<Number>,
}

#[derive(Deserialize)]
#[serde(expecting = "an entry of jsoninfo's `hna`")]
struct OlsrdNetwork {
    gateway: Id,
    destination: Id,
    genmask: Id,
}

#[derive(Deserialize)]
#[serde(expecting = "a node: an object with `id`")]
struct GraphNode {
    id: Id,
    /// Each program has its own.
    #[serde(default)]
    properties: serde_json::Value,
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

/// Adds the nodes and links of the file that the section names, and gives what they announce.
pub(crate) fn add(
    place: &Spanned<TopologySection>,
    source: &Source,
    names: &mut Directory,
    links: &mut Links,
) -> Result<Vec<(NodeId, IpNet)>, Fault> {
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
    let announcements = topology.announcements.into_iter();
    Ok(announcements
        .map(|(node, network)| (ids[node], network))
        .collect())
}

/// Says so if the section asks for loss and its file tells none.
pub(crate) fn note(section: &TopologySection, source: &Source) -> Option<String> {
    let file = section.lossy.then_some(&section.file)?;
    let topology = source.parse_beside(file, Topology::parse).ok()?;
    let cause = match topology.metric {
        _ if topology.tells_loss => return None,
        Some(metric) => format!("the metric {} gives no loss", quoted(&metric)),
        None => "the file has no ETX costs, link qualities or TQ values".into(),
    };
    Some(format!("note: topology.lossy has no effect, as {cause}"))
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

fn from_json<T: DeserializeOwned>(text: &str) -> Result<T, LineError> {
    serde_json::from_str(text).map_err(|error| {
        let message = error.to_string();
        let cause = message
            .rsplit_once(" at line ")
            .map_or(&*message, |(cause, _)| cause);
        let fault = if error.is_data() {
            ""
        } else {
            "this is not JSON: "
        };
        let column = error.column().max(1);
        LineError {
            line: error.line().max(1),
            message: format!("column {column}: {fault}{}", printable(cause)),
        }
    })
}

impl Topology {
    fn parse(text: &str) -> Result<Self, LineError> {
        let document: Document = from_json(text)?;
        if let Some(links) = document.topology {
            return Ok(Self::of_olsrd(links, &document.hna));
        }
        let graphs = match document.collection {
            Some(graphs) => graphs,
            None => vec![from_json(text)?],
        };
        // The first of the largest: a dual-stack mesh has each router in two.
        let graphs = graphs
            .into_iter()
            .rev()
            .filter(|graph| graph.links.is_some());
        let largest = graphs.max_by_key(|graph| graph.links.as_ref().map(Vec::len));
        largest
            .map(|graph| Self::of_graph(&graph))
            .ok_or_else(|| LineError {
                line: 1,
                message: "it has no `links`; give a NetJSON NetworkGraph, or jsoninfo's /topology"
                    .into(),
            })
    }

    fn of_olsrd(links: Vec<OlsrdLink>, networks: &[OlsrdNetwork]) -> Self {
        let links = links.into_iter().map(|link| GraphLink {
            source: link.from,
            target: link.to,
            cost: None,
            source_tq: link.neighbor_link_quality,
            target_tq: link.link_quality,
        });
        let mut topology = Self::of_graph(&Graph {
            metric: None,
            nodes: None,
            links: Some(links.collect()),
        });
        let numbers: BTreeMap<_, _> = topology.nodes.iter().zip(0..).collect();
        let announcements = networks.iter().filter_map(|entry| {
            let network: IpNet = format!("{}/{}", entry.destination.0, entry.genmask.0)
                .parse()
                .ok()?;
            Some((*numbers.get(&entry.gateway.0)?, network.trunc()))
        });
        topology.announcements = announcements.collect();
        topology
    }

    fn of_graph(graph: &Graph) -> Self {
        let etx = (graph.metric.as_ref()).is_some_and(|it| it.to_ascii_lowercase().contains("etx"));
        let (networks, routers): (Vec<_>, Vec<_>) = graph
            .nodes
            .iter()
            .flatten()
            .partition(|node| node.is_network());
        let networks: BTreeMap<_, _> = networks.iter().map(|it| (&it.id.0, it.network())).collect();
        let mut topology = Self {
            metric: graph.metric.clone(),
            ..Self::default()
        };
        let mut numbers = BTreeMap::new();
        let mut number = |Id(name): &Id| {
            *numbers.entry(name.clone()).or_insert_with(|| {
                topology.nodes.push(name.clone());
                topology.nodes.len() - 1
            })
        };
        for node in routers {
            number(&node.id);
        }
        for link in graph.links.iter().flatten() {
            match [&link.source, &link.target].map(|end| (end, networks.get(&end.0))) {
                [(_, Some(_)), (_, Some(_))] => {}
                [(router, None), (_, Some(network))] | [(_, Some(network)), (router, None)] => {
                    let router = number(router);
                    topology
                        .announcements
                        .extend(network.map(|it| (router, it)));
                }
                [(source, None), (target, None)] => {
                    let (source, target) = (number(source), number(target));
                    let [out, back] = link.loss(etx);
                    topology.tells_loss |=
                        etx || link.source_tq.is_some() || link.target_tq.is_some();
                    let (ends, loss) = match source.cmp(&target) {
                        Ordering::Less => ((source, target), [out, back]),
                        Ordering::Greater => ((target, source), [back, out]),
                        Ordering::Equal => continue,
                    };
                    topology.links.entry(ends).or_insert(loss);
                }
            }
        }
        topology
    }
}

impl GraphNode {
    /// olsrd2 lists each announced network as a node, with a link from its router.
    fn is_network(&self) -> bool {
        matches!(self.properties["type"].as_str(), Some("attached" | "lan"))
    }

    /// The id of such a node is `id_ROUTER_NETWORK`, and a single address has no length there.
    fn network(&self) -> Option<IpNet> {
        let text = self.id.0.rsplit('_').next()?;
        let network = text
            .parse()
            .or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
        network.ok().map(|network| network.trunc())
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
    fn olsrd2s_networks_are_announcements_of_their_routers() {
        let text = r#"{"type": "NetworkCollection", "collection": [{"type": "NetworkDomain"},
            {"metric": "ff_dat_metric", "nodes": [
                {"id": "id_10.0.0.1", "properties": {"type": "local"}},
                {"id": "id_10.0.0.1_10.9.0.1", "properties": {"type": "lan"}},
                {"id": "id_10.0.0.2_192.0.2.0/24", "properties": {"type": "attached"}}],
             "links": [{"source": "id_10.0.0.1", "target": "id_10.0.0.1_10.9.0.1", "cost": 1},
                {"source": "id_10.0.0.1", "target": "id_10.0.0.2", "cost": 2100000},
                {"source": "id_10.0.0.2", "target": "id_10.0.0.2_192.0.2.0/24", "cost": 1}]},
            {"nodes": [{"id": "id_fd00::1"}], "links": []}]}"#;
        let topology = Topology::parse(text).unwrap();
        assert_eq!(topology.nodes, ["id_10.0.0.1", "id_10.0.0.2"]);
        let networks = [(0, "10.9.0.1/32"), (1, "192.0.2.0/24")];
        let networks = networks.map(|(node, network)| (node, network.parse().unwrap()));
        assert_eq!(topology.announcements, networks.into());
        assert!(topology.links.len() == 1 && !topology.tells_loss);
    }

    #[test]
    fn jsoninfo_gives_each_directions_loss_and_its_own_links_are_passed_over() {
        let text = r#"{"links": [{"localIP": "10.0.0.1"}],
            "hna": [{"gateway": "10.0.0.2", "destination": "0.0.0.0", "genmask": 0}],
            "topology": [{"lastHopIP": "10.0.0.1", "destinationIP": "10.0.0.2",
                          "linkQuality": 0.5, "neighborLinkQuality": 0.75}]}"#;
        let topology = Topology::parse(text).unwrap();
        assert_eq!(topology.links, BTreeMap::from([((0, 1), [0.25, 0.5])]));
        assert_eq!(topology.announcements, [(1, IpNet::default())].into());
        assert!(topology.tells_loss);
    }

    #[test]
    fn a_bad_link_gets_its_line_and_cause() {
        let error = Topology::parse("{\"links\": [\n{\"source\": 1}\n]}").unwrap_err();
        assert_eq!(error.line, 2);
        assert!(error.message.contains("missing field `target`"), "{error}");
    }
}
