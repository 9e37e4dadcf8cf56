//! From statements to settings and notes.

mod interfaces;
mod plugins;

use std::collections::BTreeSet;

use ipnet::IpNet;
use mpolsr_node::settings::Settings;
use mpolsr_text::LineError;
use toml::Value;

use crate::Import;
use crate::parser::Argument::{Address, Flag, Network, Number, Text, Unspecified};
use crate::parser::Statement;

pub(crate) fn convert(file: &[Statement]) -> Result<Import, LineError> {
    let ipv6 = match file
        .iter()
        .rfind(|statement| statement.keyword == "IpVersion")
    {
        None => false,
        Some(version) if version.arguments == [Number(4.0)] => false,
        Some(version) if version.arguments == [Number(6.0)] => true,
        Some(&Statement { line, .. }) => {
            return Err(LineError {
                line,
                message: "IpVersion is 4 or 6".into(),
            });
        }
    };
    let mut converter = Converter {
        settings: Settings::default(),
        notes: Vec::new(),
        ipv6,
    };
    converter.set(1, "family", if ipv6 { "ipv6" } else { "ipv4" });
    for statement in file {
        converter.statement(statement);
    }
    converter.interfaces(file);
    converter.announcements(file);
    converter.plugins(file);

    let Converter {
        settings,
        mut notes,
        ..
    } = converter;
    notes.sort_by_key(|note| note.line);
    notes.dedup();
    // Only the hysteresis thresholds can contradict each other here.
    settings.check().map_err(|conflict| {
        let threshold = file.iter().rfind(|s| s.keyword.starts_with("HystThr"));
        LineError {
            line: threshold.map_or(1, |s| s.line),
            message: conflict.to_string(),
        }
    })?;
    Ok(Import { settings, notes })
}

struct Converter {
    settings: Settings,
    notes: Vec<LineError>,
    ipv6: bool,
}

impl Converter {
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
            ("MainIp", Address(address)) if address.is_ipv6() == self.ipv6 => {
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
        if network.addr().is_ipv6() == self.ipv6 {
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
            self.note(line, error.to_string());
        }
    }

    /// Sets a list to those of `items` that it takes, each once.
    fn set_list(&mut self, name: &str, items: Vec<(usize, String)>) {
        let (mut trial, mut seen) = (Settings::default(), BTreeSet::new());
        let (mut taken, mut last_line) = (Vec::new(), 1);
        for (line, item) in items.iter().filter(|(_, item)| seen.insert(item)) {
            match trial.set_value(name, &vec![item.as_str()].into()) {
                Ok(()) => taken.push(item.as_str()),
                Err(error) => self.note(*line, error.to_string()),
            }
            last_line = *line;
        }
        self.set(last_line, name, taken);
    }

    fn note(&mut self, line: usize, message: String) {
        self.notes.push(LineError { line, message });
    }
}

/// Why a statement is left behind. `None` where mpolsr does the same without being told, and
/// for the blocks that are converted elsewhere.
fn no_counterpart(statement: &Statement) -> Option<&'static str> {
    Some(match (statement.keyword, statement.arguments[0]) {
        ("IpVersion" | "Interface" | "InterfaceDefaults" | "Hna4" | "Hna6" | "LoadPlugin", _)
        | ("OlsrPort", Number(698.0))
        | ("TosValue", Number(192.0))
        | ("TcRedundancy", Number(2.0))
        | ("LinkQualityFishEye", Number(0.0))
        | ("LinkQualityAlgorithm", Text("etx_ff" | "etx_ffeth" | "etx_fpm" | "etx_float"))
        | ("AllowNoInt" | "SetIpForward" | "SrcIpRoutes", Flag(true))
        | ("SmartGateway" | "UseNiit", Flag(false))
        | ("RtTable" | "RtTableDefault", Number(254.0))
        | ("RtTable" | "RtTableDefault", Unspecified) => return None,
        ("OlsrPort", _) => "mpolsr speaks OLSR on port 698 only, and will not hear this mesh",
        ("LinkQualityLevel" | "LinkQualityAlgorithm", _) => {
            "mpolsr has no such metric; it speaks ETX as etx_ff and etx_ffeth do"
        }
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
        ("NatThreshold", _) => "not needed, as a flow keeps its gateway",
        (keyword, _) if keyword.starts_with("SmartGateway") => {
            "no tunnels are made; a source route keeps each flow on its gateway"
        }
        (keyword, _) if keyword.starts_with("RtTable") => {
            "routes go into the main table; check the policy rules that name another"
        }
        _ => "mpolsr has no such setting",
    })
}
