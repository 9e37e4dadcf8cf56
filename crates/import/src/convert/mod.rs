//! From statements to settings and notes.

mod interfaces;
mod plugins;

use std::collections::BTreeSet;
use std::net::IpAddr;

use ipnet::IpNet;
use mpolsr_node::settings::{Error, Settings};
use mpolsr_text::LineError;
use toml::Value;

use crate::Import;
use crate::parser::Argument::{Address, Flag, Network, Number, Text, Unspecified};
use crate::parser::Statement;

const MAIN_TABLE: u32 = 254;

pub(crate) struct Converter {
    settings: Settings,
    notes: Vec<LineError>,
    obstacles: Vec<LineError>,
    /// Further obstacles: interfaces that are missing, refused or known by another name.
    bad_names: Vec<LineError>,
    ipv6: bool,
    /// Whether the file is for an olsrd of each family.
    pub is_dual_stack: bool,
}

impl Converter {
    /// `ipv6` holds unless the file has an `IpVersion`.
    pub fn new(ipv6: bool) -> Self {
        Self {
            settings: Settings::default(),
            notes: Vec::new(),
            obstacles: Vec::new(),
            bad_names: Vec::new(),
            ipv6,
            is_dual_stack: false,
        }
    }

    pub fn convert(mut self, file: &[Statement]) -> Result<Import, LineError> {
        self.family(file)?;
        for statement in file {
            self.statement(statement);
        }
        self.interfaces(file);
        self.announcements(file);
        self.plugins(file);
        self.policy_rules(file);

        let Self {
            settings,
            mut notes,
            mut obstacles,
            mut bad_names,
            ..
        } = self;
        for notes in [&mut bad_names, &mut obstacles, &mut notes] {
            notes.sort_by_key(|note| note.line);
            notes.dedup();
        }
        settings.check().map_err(|conflict| {
            let message = conflict.to_string();
            let causes = [
                ("hysteresis", "HystThr"),
                ("olsr-port", "OlsrPort"),
                ("txtinfo", "LoadPlugin"),
            ];
            let cause = causes.iter().find(|(setting, _)| message.contains(setting));
            let statement = cause
                .and_then(|(_, keyword)| file.iter().rfind(|it| it.keyword.starts_with(keyword)));
            let line = statement.map_or(1, |it| it.line);
            LineError { line, message }
        })?;
        Ok(Import {
            settings,
            obstacles: [vec![true; bad_names.len()], vec![false; obstacles.len()]].concat(),
            notes: [bad_names, obstacles, notes].concat(),
        })
    }

    fn family(&mut self, file: &[Statement]) -> Result<(), LineError> {
        match file.iter().rfind(|it| it.keyword == "IpVersion") {
            None => {}
            Some(version) if version.arguments == [Number(4.0)] => self.ipv6 = false,
            Some(version) if version.arguments == [Number(6.0)] => self.ipv6 = true,
            Some(&Statement { line, .. }) => {
                let message = "IpVersion is 4 or 6".into();
                return Err(LineError { line, message });
            }
        }
        let family = match (self.is_dual_stack, self.ipv6) {
            (true, _) => "both",
            (false, true) => "ipv6",
            (false, false) => "ipv4",
        };
        self.set(1, "family", family);
        Ok(())
    }

    fn routes(&self, address: IpAddr) -> bool {
        self.is_dual_stack || address.is_ipv6() == self.ipv6
    }

    /// Given a priority, olsrd makes the rule that consults its table. mpolsr makes none.
    fn policy_rules(&mut self, file: &[Statement]) {
        let version = if self.ipv6 { "-6" } else { "-4" };
        for Statement {
            line,
            keyword,
            arguments,
            ..
        } in file
        {
            let (table, selector) = match *keyword {
                "RtTablePriority" => (self.settings.route_table, ""),
                "RtTableDefaultPriority" => (self.settings.default_route_table, ""),
                "RtTableDefaultOlsrPriority" => (self.settings.default_route_table, " iif IFACE"),
                _ => continue,
            };
            if let Number(priority) = arguments[0] {
                let rule =
                    format!("ip {version} rule add{selector} priority {priority} table {table}");
                let message =
                    format!("{keyword}: mpolsr makes no such rule; have `{rule}` run at boot");
                match table == MAIN_TABLE {
                    true => self.note(*line, message),
                    false => self.obstacle(*line, message),
                }
            }
        }
    }

    fn statement(&mut self, statement: &Statement) {
        let (line, keyword) = (statement.line, statement.keyword);
        match (keyword, statement.arguments[0]) {
            ("Willingness", Number(n)) => self.set(line, "willingness", n),
            ("MprCoverage", Number(n)) => self.set(line, "mpr-coverage", n),
            ("UseHysteresis", Flag(on)) => self.set(line, "hysteresis", on),
            ("HystScaling", Number(n)) => self.set(line, "hysteresis-scaling", n),
            ("HystThrHigh", Number(n)) => self.set(line, "hysteresis-high", n),
            ("HystThrLow", Number(n)) => self.set(line, "hysteresis-low", n),
            ("LinkQualityLevel", Number(0.0)) => self.set(line, "dialect", "rfc3626"),
            ("LinkQualityLevel", Number(2.0)) => self.set(line, "dialect", "etx"),
            ("OlsrPort", Number(n)) => self.set(line, "olsr-port", n),
            // The kernel takes table 0 for the main one.
            ("RtTable", Number(n)) if n > 0.0 => self.set(line, "route-table", n),
            ("RtTableDefault", Number(n)) if n > 0.0 => self.set(line, "default-route-table", n),
            ("LinkQualityAlgorithm", Text("etx_ff" | "etx_ffeth" | "etx_fpm" | "etx_float")) => {}
            ("LinkQualityLevel" | "LinkQualityAlgorithm", _) => {
                let why = "mpolsr has no such metric; it speaks ETX as etx_ff and etx_ffeth do";
                self.obstacle(line, format!("{keyword}: {why}"));
            }
            ("MainIp", Address(address)) if self.routes(address) => {
                self.set(line, "main-address", address.to_string());
            }
            _ => {
                if let Some(why) = no_counterpart(statement) {
                    self.note(line, format!("{keyword}: {why}"));
                }
            }
        }
    }

    fn announcements(&mut self, file: &[Statement]) {
        let blocks = file
            .iter()
            .filter(|statement| statement.keyword.starts_with("Hna"));
        let mut entries = Vec::new();
        for entry in blocks.flat_map(|block| &block.body) {
            if let Network(network) = entry.arguments[0] {
                entries.extend(self.of_our_family(entry.line, network));
            }
        }
        self.set_list("announce", entries);
    }

    fn of_our_family(&mut self, line: usize, network: IpNet) -> Option<(usize, String)> {
        if self.routes(network.addr()) {
            return Some((line, network.to_string()));
        }
        let why =
            "is not of this file's IpVersion; to announce it, add it and set family = \"both\"";
        self.note(line, format!("{network} {why}"));
        None
    }

    /// A value that mpolsr does not take becomes a note.
    fn set(&mut self, line: usize, name: &str, value: impl Into<Value>) {
        if let Err(error) = self.settings.set_value(name, &value.into()) {
            self.refused(line, name, &error);
        }
    }

    fn refused(&mut self, line: usize, name: &str, error: &Error) {
        match name {
            "interfaces" => self.bad_name(line, error.to_string()),
            "olsr-port" => self.obstacle(line, error.to_string()),
            _ => self.note(line, error.to_string()),
        }
    }

    /// Sets a list to those of `items` that it takes, each once.
    fn set_list(&mut self, name: &str, items: Vec<(usize, String)>) {
        let (mut trial, mut seen) = (Settings::default(), BTreeSet::new());
        let (mut taken, mut last_line) = (Vec::new(), 1);
        for (line, item) in items.iter().filter(|(_, item)| seen.insert(item)) {
            match trial.set_value(name, &vec![item.as_str()].into()) {
                Ok(()) => taken.push(item.as_str()),
                Err(error) => self.refused(*line, name, &error),
            }
            last_line = *line;
        }
        self.set(last_line, name, taken);
    }

    pub fn note(&mut self, line: usize, message: String) {
        self.notes.push(LineError { line, message });
    }

    pub fn bad_name(&mut self, line: usize, message: String) {
        self.bad_names.push(LineError { line, message });
    }

    /// Notes what would keep the node from meshing.
    fn obstacle(&mut self, line: usize, message: String) {
        self.obstacles.push(LineError { line, message });
    }
}

/// Why a statement is left behind. `None` where mpolsr does the same without being told, and
/// for the blocks that are converted elsewhere.
fn no_counterpart(statement: &Statement) -> Option<&'static str> {
    Some(match (statement.keyword, statement.arguments[0]) {
        ("IpVersion" | "Interface" | "InterfaceDefaults" | "Hna4" | "Hna6" | "LoadPlugin", _)
        | ("TosValue", Number(192.0))
        | ("TcRedundancy", Number(2.0))
        | ("LinkQualityFishEye", Number(0.0))
        | ("AllowNoInt" | "SetIpForward" | "SrcIpRoutes", Flag(true))
        | ("SmartGateway" | "UseNiit", Flag(false))
        | ("RtTable" | "RtTableDefault" | "RtTablePriority", _)
        | ("RtTableDefaultPriority" | "RtTableDefaultOlsrPriority", _)
        | ("RtTableTunnel" | "RtTableTunnelPriority", Unspecified) => return None,
        ("MainIp", _) => "it is not of this file's IpVersion",
        ("TcRedundancy", _) => "TCs list every neighbour, or no disjoint paths could be found",
        ("LinkQualityFishEye", _) => "every TC reaches the whole mesh; a quiet mesh sends fewer",
        ("AllowNoInt", _) => "mpolsr always waits for a missing interface",
        ("SetIpForward", _) => "to have no sysctl written at all, set manage-sysctls = false",
        ("DebugLevel" | "ClearScreen", _) => "see log-level and `mpolsr status`",
        ("IpcConnect", _) => "`mpolsr status` needs no setting; for a web page, set http",
        ("Pollrate" | "NicChgsPollInt", _) => "not needed, as mpolsr does not poll",
        ("LockFile", _) => "not needed",
        ("UseNiit", _) => "IPv4 is not translated; to route both families, set family = \"both\"",
        ("NatThreshold", _) => {
            "plain IP goes to the cheapest gateway; among mpolsr nodes a flow keeps its own"
        }
        (keyword, _) if keyword.starts_with("SmartGateway") || keyword.starts_with("RtTable") => {
            "no tunnels are made; among mpolsr nodes a flow keeps its gateway"
        }
        _ => "mpolsr has no such setting",
    })
}
