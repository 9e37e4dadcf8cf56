//! From a node's name to its number.

use std::collections::BTreeMap;

use toml::Spanned;

use crate::MAX_NODES;
use crate::NodeId;
use crate::error::{Fault, suggestion};
use crate::file::{Name, Roster};

/// The nodes' names. Links add to it, unless `nodes` has listed them all.
#[derive(Default)]
pub(crate) struct Directory {
    order: Vec<String>,
    ids: BTreeMap<String, NodeId>,
    closed: bool,
}

impl Directory {
    pub fn new(roster: Option<&Spanned<Roster>>) -> Result<Self, Fault> {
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

    /// In the order of the nodes.
    pub fn all(&self) -> &[String] {
        &self.order
    }

    pub fn is_empty(&self) -> bool {
        self.order.is_empty()
    }

    pub fn find(&self, name: &Name) -> Result<NodeId, Fault> {
        self.lookup(&name.get_ref().0, name)
    }

    pub fn lookup<T>(&self, name: &str, place: &Spanned<T>) -> Result<NodeId, Fault> {
        self.ids.get(name).copied().ok_or_else(|| {
            let hint = suggestion(name, self.order.iter().map(String::as_str));
            Fault::at(place, format!("there is no node {name:?}{hint}"))
        })
    }
}
