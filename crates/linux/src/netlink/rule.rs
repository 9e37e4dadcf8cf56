//! Policy rules, which choose the table for a packet.

use std::io;

use super::message::{Attributes, Request};
use super::{Netlink, OUR_PROTOCOL};
use crate::{Family, MAIN_TABLE};

// From linux/fib_rules.h.
const FRA_IIFNAME: u16 = 3;
const FRA_PRIORITY: u16 = 6;
const FRA_FWMARK: u16 = 10;
const FRA_SUPPRESS_PREFIXLEN: u16 = 14;
const FRA_TABLE: u16 = 15;
const FRA_FWMASK: u16 = 16;
const FRA_OIFNAME: u16 = 17;
const FRA_PROTOCOL: u16 = 21;
const FR_ACT_TO_TBL: u8 = 1;
const FR_ACT_BLACKHOLE: u8 = 6;

/// A rule of ours.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rule {
    /// The family whose packets it sees.
    pub family: Family,
    /// Lower ones are tried first. Packets for the host itself match at 0.
    pub priority: u32,
    /// Which packets it applies to.
    pub selector: Selector,
    /// What becomes of them.
    pub action: Action,
}

/// Some bits of a packet's firewall mark.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Mark {
    /// What they are.
    pub value: u32,
    /// Which they are.
    pub mask: u32,
}

/// The packets of a [`Rule`].
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Selector {
    /// Those with this firewall mark.
    Mark(u32),
    /// Those that arrived on the interface of this name.
    Arrival(String),
    /// Those with these bits in their mark.
    Bits(Mark),
    /// Those of a socket that is bound to the interface of this name.
    Bound(String),
}

/// The effect of a [`Rule`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Action {
    /// Use this table.
    Lookup(u32),
    /// Use the main table, but not its default routes.
    MainWithoutDefault,
    /// Drop in silence.
    Blackhole,
    /// Use this table, which is not the main one, but not its default routes.
    WithoutDefault(u32),
}

impl Netlink {
    /// Our rules, also those that an earlier process left.
    pub fn rules(&mut self) -> io::Result<Vec<Rule>> {
        self.dump_rules(parse)
    }

    /// The family and the priority of each rule of the host's.
    pub fn foreign_priorities(&mut self) -> io::Result<Vec<(Family, u32)>> {
        self.dump_rules(parse_foreign)
    }

    fn dump_rules<T>(&mut self, parse: fn(&[u8]) -> Option<T>) -> io::Result<Vec<T>> {
        match self.0.dump(libc::RTM_GETRULE, &[0; 12], parse) {
            Err(error) if error.raw_os_error() == Some(libc::EOPNOTSUPP) => Ok(Vec::new()),
            result => result,
        }
    }

    /// Adds a rule.
    pub fn add_rule(&mut self, rule: &Rule) -> io::Result<()> {
        self.0.command(request(
            libc::RTM_NEWRULE,
            libc::NLM_F_CREATE | libc::NLM_F_EXCL,
            rule,
        ))
    }

    /// Removes a rule.
    pub fn remove_rule(&mut self, rule: &Rule) -> io::Result<()> {
        self.0.command(request(libc::RTM_DELRULE, 0, rule))
    }
}

fn request(kind: u16, flags: i32, rule: &Rule) -> Request {
    let mut fixed = [0; 12];
    fixed[0] = rule.family.number();
    fixed[7] = if rule.action == Action::Blackhole {
        FR_ACT_BLACKHOLE
    } else {
        FR_ACT_TO_TBL
    };
    let request = Request::new(kind, flags | libc::NLM_F_ACK, &fixed)
        .u32(FRA_PRIORITY, rule.priority)
        .bytes(FRA_PROTOCOL, &[OUR_PROTOCOL]);
    let request = match &rule.selector {
        Selector::Mark(mark) => request.u32(FRA_FWMARK, *mark),
        Selector::Arrival(name) => request.text(FRA_IIFNAME, name),
        Selector::Bits(mark) => request
            .u32(FRA_FWMARK, mark.value)
            .u32(FRA_FWMASK, mark.mask),
        Selector::Bound(name) => request.text(FRA_OIFNAME, name),
    };
    match rule.action {
        Action::Lookup(table) => request.u32(FRA_TABLE, table),
        Action::MainWithoutDefault => request
            .u32(FRA_TABLE, MAIN_TABLE)
            .u32(FRA_SUPPRESS_PREFIXLEN, 0),
        Action::WithoutDefault(table) => {
            request.u32(FRA_TABLE, table).u32(FRA_SUPPRESS_PREFIXLEN, 0)
        }
        Action::Blackhole => request,
    }
}

pub(super) fn parse_foreign(body: &[u8]) -> Option<(Family, u32)> {
    let (fixed, attributes) = Attributes::after::<12>(body)?;
    let is_ours = attributes.bytes(FRA_PROTOCOL) == Some(&[OUR_PROTOCOL]);
    let priority = attributes.u32(FRA_PRIORITY).filter(|_| !is_ours)?;
    Some((Family::from_number(fixed[0])?, priority))
}

pub(super) fn parse(body: &[u8]) -> Option<Rule> {
    let (fixed, attributes) = Attributes::after::<12>(body)?;
    if attributes.bytes(FRA_PROTOCOL)? != [OUR_PROTOCOL] {
        return None;
    }
    Some(Rule {
        family: Family::from_number(fixed[0])?,
        priority: attributes.u32(FRA_PRIORITY)?,
        selector: match (attributes.text(FRA_IIFNAME), attributes.text(FRA_OIFNAME)) {
            (Some(name), _) => Selector::Arrival(name),
            (_, Some(name)) => Selector::Bound(name),
            _ => match (attributes.u32(FRA_FWMARK)?, attributes.u32(FRA_FWMASK)) {
                (value, None | Some(u32::MAX)) => Selector::Mark(value),
                (value, Some(mask)) => Selector::Bits(Mark { value, mask }),
            },
        },
        action: match (fixed[7], attributes.u32(FRA_SUPPRESS_PREFIXLEN)) {
            (FR_ACT_BLACKHOLE, _) => Action::Blackhole,
            (_, Some(0)) => match attributes.u32(FRA_TABLE)? {
                MAIN_TABLE => Action::MainWithoutDefault,
                table => Action::WithoutDefault(table),
            },
            _ => Action::Lookup(attributes.u32(FRA_TABLE)?),
        },
    })
}
