//! `Interface` and `InterfaceDefaults`. olsrd has timers for each interface; mpolsr has one set.

use std::net::{IpAddr, Ipv6Addr};

use mpolsr_text::quoted;

use super::Converter;
use crate::parser::Argument::{Address, Flag, Number, Text};
use crate::parser::Statement;

const OLSR_GROUP: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 0x6d);
/// One more than any list of ours takes: enough to have it refused, however large the file.
const MOST_RULES: usize = 4097;

/// Keyword, olsrd's default in seconds, our setting, and the keywords that follow it here.
const TIMERS: [(&str, f64, &str, &[&str]); 4] = [
    ("HelloInterval", 2.0, "hello-interval", &[]),
    ("HelloValidityTime", 20.0, "hello-validity", &[]),
    (
        "TcInterval",
        5.0,
        "tc-interval",
        &["MidInterval", "HnaInterval"],
    ),
    (
        "TcValidityTime",
        300.0,
        "tc-validity",
        &["MidValidityTime", "HnaValidityTime"],
    ),
];

impl Converter {
    pub(super) fn interfaces(&mut self, file: &[Statement]) {
        let blocks = || file.iter().filter(|s| s.keyword.starts_with("Interface"));
        let (mut names, mut costs, mut broadcasts) = (Vec::new(), Vec::new(), Vec::new());
        for block in blocks() {
            let devices = self.devices(block);
            for statement in &block.body {
                if let [neighbor, Number(multiplier)] = statement.arguments[..] {
                    let neighbor = if let Address(address) = neighbor {
                        Some(address)
                    } else {
                        None
                    };
                    let rule = self.cost(statement.line, neighbor, multiplier);
                    let rules = for_each_device(&devices, &rule).map(|rule| (statement.line, rule));
                    costs.extend(rules.take(MOST_RULES.saturating_sub(costs.len())));
                } else if let [Address(address)] = statement.arguments[..]
                    && statement.keyword.ends_with("cast")
                {
                    // Stock files spell out the usual one, and that of the other family.
                    let is_usual = address == OLSR_GROUP || address.is_unspecified();
                    if self.routes(address) && !(is_usual && broadcasts.is_empty()) {
                        let rule = address.to_string();
                        let rules =
                            for_each_device(&devices, &rule).map(|rule| (statement.line, rule));
                        broadcasts.extend(rules.take(MOST_RULES.saturating_sub(broadcasts.len())));
                    }
                } else if let Some(why) = no_counterpart(statement) {
                    self.note(statement.line, format!("{}: {why}", statement.keyword));
                }
            }
            names.extend(devices.iter().map(|&name| (block.line, name.to_owned())));
        }
        if names.is_empty() {
            self.bad_name(1, "no Interface is named".into());
        }
        self.set_list("interfaces", names);
        self.set_list("link-costs", costs);
        self.set_list("broadcast-addresses", broadcasts);
        self.timers(&blocks().collect::<Vec<_>>());
    }

    fn devices<'a>(&mut self, block: &Statement<'a>) -> Vec<&'a str> {
        let mut devices = Vec::new();
        for argument in &block.arguments {
            let Text(name) = *argument else { continue };
            let device = name.split(':').next().unwrap_or(name);
            if device != name {
                let why = "is an alias; the device's own address is used in its place";
                self.note(block.line, format!("{} {why}", quoted(name)));
            }
            devices.push(device);
        }
        devices
    }

    /// olsrd multiplies a link's quality, and mpolsr its cost.
    fn cost(&mut self, line: usize, neighbor: Option<IpAddr>, multiplier: f64) -> String {
        if !(0.1..=1.0).contains(&multiplier) {
            let why = "a cost can be multiplied by 1 to 10; the nearest was taken";
            self.note(line, format!("LinkQualityMult: {why}"));
        }
        let factor = (1000.0 / multiplier.clamp(0.1, 1.0)).round() / 1000.0;
        match neighbor {
            Some(address) => format!("neighbor {address} factor {factor}"),
            None => format!("factor {factor}"),
        }
    }

    /// Where interfaces differ, the shortest interval and the longest validity serve them all.
    fn timers(&mut self, blocks: &[&Statement]) {
        let (defaults, named): (Vec<_>, Vec<_>) = blocks
            .iter()
            .copied()
            .partition(|block| block.keyword == "InterfaceDefaults");
        for (keyword, standard, setting, followers) in TIMERS {
            let fallback = defaults
                .iter()
                .rev()
                .find_map(|block| timer(block, keyword));
            let mut used: Vec<_> = named
                .iter()
                .map(|block| timer(block, keyword).or(fallback))
                .collect();
            if used.is_empty() {
                used.push(fallback);
            }
            let pick = if keyword.ends_with("Interval") {
                f64::min
            } else {
                f64::max
            };
            let seconds = used
                .iter()
                .map(|set| set.map_or(standard, |(_, seconds)| seconds));
            let chosen = seconds.reduce(pick).unwrap_or(standard);
            if let Some(&(line, _)) = used
                .iter()
                .flatten()
                .find(|(_, seconds)| *seconds == chosen)
            {
                self.set(line, setting, chosen);
            }
            for &(line, _) in used
                .iter()
                .flatten()
                .filter(|(_, seconds)| *seconds != chosen)
            {
                self.note(
                    line,
                    format!("{keyword}: all interfaces share one {setting}, {chosen}s"),
                );
            }
            for statement in blocks.iter().flat_map(|block| &block.body) {
                if followers.contains(&statement.keyword) && statement.arguments != [Number(chosen)]
                {
                    let why = format!("MID and HNA messages go by {setting}, {chosen}s");
                    self.note(statement.line, format!("{}: {why}", statement.keyword));
                }
            }
        }
    }
}

/// The line and value of a timer in one block.
fn timer(block: &Statement, keyword: &str) -> Option<(usize, f64)> {
    let statement = block
        .body
        .iter()
        .rfind(|statement| statement.keyword == keyword)?;
    match statement.arguments[0] {
        Number(seconds) => Some((statement.line, seconds)),
        _ => None,
    }
}

/// A rule of `InterfaceDefaults` names no device.
fn for_each_device(devices: &[&str], rule: &str) -> impl Iterator<Item = String> {
    let general = devices.is_empty().then(|| rule.to_owned());
    devices
        .iter()
        .map(move |name| format!("interface {name} {rule}"))
        .chain(general)
}

fn no_counterpart(statement: &Statement) -> Option<&'static str> {
    Some(match (statement.keyword, statement.arguments[0]) {
        ("Mode", Text("mesh")) => return None,
        ("Mode", Text("ether")) => {
            "every interface is a mesh interface; to prefer this one, raise the link-costs of the others"
        }
        ("Mode", _) => "messages are forwarded on every interface",
        ("Weight", _) => "links are chosen by cost; see link-costs",
        ("AutoDetectChanges", Flag(false)) => "changes of an interface are always followed",
        ("IPv4Src" | "IPv6Src", Address(address)) if !address.is_unspecified() => {
            "the interface's first address is used, or main-address if the interface has that"
        }
        _ => return None,
    })
}
