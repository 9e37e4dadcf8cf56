//! Values that are a few words: link costs, broadcast addresses, filters, and schedulers by DSCP.

use std::net::IpAddr;

use mpolsr_control::{Filter, LinkCost};
use mpolsr_dataplane::Scheduler;
use toml::Value;

use super::kinds::{Choice, Kind, Number};
use super::network::{Address, INTERFACE, Prefix};

pub(super) const SCHEDULER: Choice<Scheduler> = Choice(&[
    ("adaptive", Scheduler::Adaptive),
    ("round-robin", Scheduler::RoundRobin),
    ("per-flow", Scheduler::PerFlow),
    ("backup", Scheduler::Backup),
    ("redundant", Scheduler::Redundant),
]);

/// Takes `keyword` and the word after it from the front of `words`, if they are there.
fn clause<T>(words: &mut &[&str], keyword: &str, kind: impl Kind<T>) -> Result<Option<T>, String> {
    match **words {
        [first, value, ref rest @ ..] if first == keyword => {
            *words = rest;
            kind.parse(value).map(Some)
        }
        _ => Ok(None),
    }
}

fn written(keyword: &str, value: Option<impl ToString>) -> String {
    value.map_or(String::new(), |value| {
        format!("{keyword}{}", value.to_string())
    })
}

pub(super) struct CostRule;

impl Kind<LinkCost> for CostRule {
    fn parse(&self, text: &str) -> Result<LinkCost, String> {
        let words: Vec<&str> = text.split_whitespace().collect();
        let mut rest = &words[..];
        let interface = clause(&mut rest, "interface", INTERFACE)?;
        let neighbor = clause(&mut rest, "neighbor", Address)?;
        match (clause(&mut rest, "factor", Number(1.0, 10.0))?, rest) {
            (Some(factor), []) => Ok(LinkCost {
                interface,
                neighbor,
                factor,
            }),
            _ => Err(self.refuse(text)),
        }
    }

    fn write(&self, rule: &LinkCost) -> Value {
        let interface = written("interface ", rule.interface.as_ref());
        let neighbor = written(" neighbor ", rule.neighbor);
        format!("{interface}{neighbor} factor {}", rule.factor)
            .trim_start()
            .into()
    }

    fn describe(&self) -> String {
        "`[interface NAME] [neighbor ADDRESS] factor N`".into()
    }
}

/// Where OLSR broadcasts go. A rule that names the interface wins.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Broadcast {
    /// The local interface, or any.
    pub interface: Option<String>,
    /// A broadcast address or a group; the unspecified one stands for the usual.
    pub address: IpAddr,
}

pub(super) struct BroadcastRule;

impl Kind<Broadcast> for BroadcastRule {
    fn parse(&self, text: &str) -> Result<Broadcast, String> {
        let words: Vec<&str> = text.split_whitespace().collect();
        let mut rest = &words[..];
        let interface = clause(&mut rest, "interface", INTERFACE)?;
        let address = match rest {
            [address] => address.parse().ok(),
            _ => None,
        };
        let address = address.map(|address| Broadcast { interface, address });
        address.ok_or_else(|| self.refuse(text))
    }

    fn write(&self, rule: &Broadcast) -> Value {
        let interface = written("interface ", rule.interface.as_ref());
        format!("{interface} {}", rule.address).trim_start().into()
    }

    fn describe(&self) -> String {
        "`[interface NAME] ADDRESS`".into()
    }
}

pub(super) struct FilterRule;

impl Kind<Filter> for FilterRule {
    fn parse(&self, text: &str) -> Result<Filter, String> {
        let words: Vec<&str> = text.split_whitespace().collect();
        let [verb @ ("allow" | "deny"), network, ref rest @ ..] = words[..] else {
            return Err(self.refuse(text));
        };
        let prefix = (network != "any")
            .then(|| Prefix.parse(network))
            .transpose()?;
        let or_longer = prefix.is_some() && rest.first() == Some(&"or-longer");
        let mut rest = &rest[usize::from(or_longer)..];
        let origin = clause(&mut rest, "from", Address)?;
        let allow = verb == "allow";
        let filter = Filter {
            allow,
            prefix,
            or_longer,
            origin,
        };
        rest.is_empty()
            .then_some(filter)
            .ok_or_else(|| self.refuse(text))
    }

    fn write(&self, rule: &Filter) -> Value {
        let verb = if rule.allow { "allow" } else { "deny" };
        let prefix = rule
            .prefix
            .map_or("any".into(), |prefix| prefix.to_string());
        let longer = if rule.or_longer { " or-longer" } else { "" };
        format!("{verb} {prefix}{longer}{}", written(" from ", rule.origin)).into()
    }

    fn describe(&self) -> String {
        "`allow` or `deny`, then `PREFIX [or-longer]` or `any`, then `[from ADDRESS]`".into()
    }
}

pub(super) struct DscpRule;

impl Kind<(u8, Scheduler)> for DscpRule {
    fn parse(&self, text: &str) -> Result<(u8, Scheduler), String> {
        let (class, scheduler) = text.split_once('=').ok_or_else(|| self.refuse(text))?;
        let class = dscp(&class.trim().to_ascii_lowercase()).ok_or_else(|| self.refuse(text))?;
        Ok((class, SCHEDULER.parse(scheduler.trim())?))
    }

    fn write(&self, &(class, scheduler): &(u8, Scheduler)) -> Value {
        format!("{class}={}", SCHEDULER.name(scheduler)).into()
    }

    fn describe(&self) -> String {
        "`DSCP=SCHEDULER`, the DSCP being 0 to 63, ef, le, cs0 to cs7 or af11 to af43".into()
    }
}

/// The names of RFC 2474, 2597, 3246 and 8622.
fn dscp(name: &str) -> Option<u8> {
    match *name.as_bytes() {
        [b'e', b'f'] => Some(46),
        [b'l', b'e'] => Some(1),
        [b'c', b's', class @ b'0'..=b'7'] => Some((class - b'0') * 8),
        [b'a', b'f', class @ b'1'..=b'4', drop @ b'1'..=b'3'] => {
            Some((class - b'0') * 8 + (drop - b'0') * 2)
        }
        _ => name.parse().ok().filter(|&value| value < 64),
    }
}
