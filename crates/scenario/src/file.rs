//! A scenario as it is written. docs/scenarios.md explains every key.

use std::collections::BTreeMap;
use std::fmt;
use std::net::IpAddr;
use std::path::PathBuf;

use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use mpolsr_text::{Rate, Ratio, Size, Span};
use serde::Deserialize;
use serde::de::{self, Deserializer, SeqAccess, Visitor};
use toml::{Spanned, Value};

use crate::model::{Family, Router};
use crate::movement::Point;
use crate::radio::Radio;
use crate::sweep::Sweep;

pub(crate) type Name = Spanned<Word>;
pub(crate) type Names = Spanned<Vec<Name>>;
pub(crate) type Table = BTreeMap<Spanned<String>, Value>;

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct File {
    pub description: String,
    pub seed: Option<u64>,
    pub warmup: Option<Span>,
    pub duration: Option<Span>,
    pub family: Family,
    pub mtu: Option<Spanned<usize>>,
    pub router: Router,
    pub preset: Option<Spanned<String>>,
    pub settings: Table,
    pub sysctls: Table,
    pub rate: Option<Rate>,
    pub olsrd: Vec<String>,
    pub babeld: Vec<String>,
    pub channels: Option<Spanned<Vec<u8>>>,
    pub nodes: Option<Spanned<Roster>>,
    pub node: BTreeMap<Spanned<String>, NodeTable>,
    pub link: Vec<Spanned<LinkTable>>,
    pub cable: Vec<Spanned<LinkTable>>,
    pub route: Vec<RouteTable>,
    pub event: Vec<Spanned<EventTable>>,
    pub flow: Vec<Spanned<FlowTable>>,
    pub topology: Option<Spanned<TopologySection>>,
    pub movement: Option<Spanned<MovementSection>>,
    pub radio: Option<Radio>,
    pub sweep: Option<Sweep>,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct NodeTable {
    pub router: Option<Router>,
    pub preset: Option<Spanned<String>>,
    pub settings: Table,
    pub sysctls: Table,
    pub rate: Option<Rate>,
    pub olsrd: Vec<String>,
    pub babeld: Vec<String>,
    pub channels: Option<Spanned<Vec<u8>>>,
    pub ipv4: Option<Ipv4Net>,
    pub ipv6: Option<Ipv6Net>,
    pub announce: Vec<IpNet>,
    pub position: Option<[f64; 2]>,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct LinkTable {
    pub between: Option<Names>,
    pub chain: Option<Names>,
    pub grid: Option<Spanned<[usize; 2]>>,
    pub one_way: bool,
    pub loss: Option<Ratio>,
    pub rate: Option<Rate>,
    pub delay: Option<Span>,
    pub jitter: Option<Span>,
    pub mtu: Option<usize>,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct EventTable {
    pub at: Option<Span>,
    pub cut: Option<Names>,
    pub mend: Option<Names>,
    pub change: Option<Names>,
    pub kill: Option<Name>,
    pub stop: Option<Name>,
    pub restart: Option<Name>,
    pub pause: Option<Name>,
    pub resume: Option<Name>,
    #[serde(rename = "move")]
    pub relocate: Option<Name>,
    pub churn: Option<Span>,
    pub on: Option<Spanned<String>>,
    pub to: Option<Point>,
    pub speed: Option<f64>,
    #[serde(rename = "for")]
    pub lasting: Option<Span>,
    pub until: Option<Span>,
    pub partition: bool,
    pub one_way: bool,
    pub loss: Option<Ratio>,
    pub rate: Option<Rate>,
    pub delay: Option<Span>,
    pub jitter: Option<Span>,
    pub mtu: Option<usize>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum FlowKind {
    #[default]
    Cbr,
    Iperf3,
    Uftp,
    Tcp,
    Command,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct FlowTable {
    pub kind: FlowKind,
    pub name: Option<String>,
    pub from: Option<Name>,
    pub to: Option<Name>,
    pub address: Option<Spanned<IpAddr>>,
    pub count: Option<usize>,
    pub across: bool,
    pub start: Option<Span>,
    pub stagger: Option<Span>,
    pub duration: Option<Span>,
    pub size: Option<Size>,
    pub rate: Option<Rate>,
    pub interval: Option<Span>,
    pub packets: Option<u64>,
    pub dscp: Option<u8>,
    pub args: Option<Vec<String>>,
    pub command: Option<String>,
    pub server: Option<String>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct RouteTable {
    pub path: Names,
    pub on: Option<Spanned<Vec<Spanned<String>>>>,
    pub at: Option<Span>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct MovementSection {
    pub file: Option<PathBuf>,
    pub area: Option<Point>,
    pub speed: Option<f64>,
    pub min_speed: Option<f64>,
    pub pause: Option<Span>,
    pub steady_state: Option<bool>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct TopologySection {
    pub file: PathBuf,
    /// Whether the file's link qualities become loss. As in meshnet-lab, they do not unless asked.
    #[serde(default)]
    pub lossy: bool,
}

/// A node's name: a string, or a number without its quotes.
#[derive(Debug)]
pub(crate) struct Word(pub String);

impl<'de> Deserialize<'de> for Word {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match Value::deserialize(deserializer)? {
            Value::String(name) => Ok(Self(name)),
            Value::Integer(number) => Ok(Self(number.to_string())),
            other => Err(de::Error::custom(format!(
                "expected a node's name or number, not this {}",
                other.type_str()
            ))),
        }
    }
}

/// The value of `nodes`.
#[derive(Debug)]
pub(crate) enum Roster {
    Count(usize),
    Names(Vec<Name>),
}

impl<'de> Deserialize<'de> for Roster {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(RosterVisitor)
    }
}

struct RosterVisitor;

impl<'de> Visitor<'de> for RosterVisitor {
    type Value = Roster;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a number of nodes or a list of their names")
    }

    fn visit_i64<E: de::Error>(self, count: i64) -> Result<Roster, E> {
        usize::try_from(count)
            .map(Roster::Count)
            .map_err(|_| E::invalid_value(de::Unexpected::Signed(count), &self))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, names: A) -> Result<Roster, A::Error> {
        Vec::deserialize(de::value::SeqAccessDeserializer::new(names)).map(Roster::Names)
    }
}
