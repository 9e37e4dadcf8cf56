//! OpenWrt's /etc/config/olsrd, read as the olsrd.conf that OpenWrt's start script makes of it.

mod devices;
mod syntax;

use mpolsr_text::{LineError, quoted, unknown};

use crate::Import;
use crate::convert::Converter;
use crate::grammar::{Scope, Shape};
use crate::lexer::{Token, tokens};
use crate::parser::{self, Argument, Statement};
pub(crate) use devices::Devices;
use syntax::{Entry, Section, flag};
pub(crate) use syntax::{is_uci, sections};

/// Options whose value may hold the arguments of several statements.
const REPEATABLE: [&str; 3] = ["LinkQualityMult", "Host", "Net"];

/// `is_ipv6` is for the file named olsrd6, which has that IpVersion unless it says otherwise.
pub(crate) fn import(text: &str, devices: &Devices, is_ipv6: bool) -> Result<Import, LineError> {
    let mut converter = Converter::new(is_ipv6);
    let mut sections = sections(text)?;
    // OpenWrt gives a second one of these no effect.
    let mut unseen = vec!["olsrd", "IpcConnect", "InterfaceDefaults"];
    let only_once = unseen.clone();
    sections.retain(|section| {
        let kind = section.kind.as_str();
        let is_repeated = || only_once.contains(&kind) && !unseen.contains(&kind);
        if section.is_on("ignore") && kind != "InterfaceDefaults" {
            return false;
        } else if is_repeated() {
            converter.note(
                section.line,
                format!("OpenWrt reads only the first {kind} section"),
            );
            return false;
        }
        unseen.retain(|known| *known != kind);
        true
    });
    for section in sections.iter_mut().filter(|it| it.kind == "Interface") {
        resolve_interfaces(section, devices, &mut converter);
    }
    let mut file = Vec::new();
    for section in &sections {
        file.extend(statements(section, &mut converter)?);
    }
    converter.convert(&file)
}

/// Replaces the logical names by those of their devices. One that is unknown stays as it is.
fn resolve_interfaces(section: &mut Section, devices: &Devices, converter: &mut Converter) {
    let resolve = |(line, name): (usize, &str)| {
        let value = devices.resolve(name).unwrap_or_else(|why| {
            let shown = quoted(name);
            converter.bad_name(line, format!(
                "{shown} is a logical interface, and {why}; in `interfaces`, replace it by the l3_device that `ifstatus` shows"
            ));
            name.into()
        });
        Entry {
            line,
            key: "interface".into(),
            value,
        }
    };
    let resolved: Vec<_> = section.words("interface").map(resolve).collect();
    section.entries.retain(|entry| entry.key != "interface");
    section.entries.extend(resolved);
}

fn statements<'a>(
    section: &'a Section,
    converter: &mut Converter,
) -> Result<Vec<Statement<'a>>, LineError> {
    let block = |keyword, arguments, body| {
        let line = section.line;
        Ok(vec![Statement {
            line,
            keyword,
            arguments,
            body,
        }])
    };
    let opening = vec![Argument::Unspecified];
    match section.kind.as_str() {
        "olsrd" => general(section, converter),
        "Hna4" => block("Hna4", opening, announcement(section, "netmask")?),
        "Hna6" => block("Hna6", opening, announcement(section, "prefix")?),
        "IpcConnect" => block(
            "IpcConnect",
            opening,
            options(section, Scope::Ipc, |_| false)?,
        ),
        "InterfaceDefaults" => block("InterfaceDefaults", opening, interface(section)?),
        "Interface" => {
            required(section, "interface")?;
            let names = section
                .words("interface")
                .map(|(_, name)| Argument::Text(name));
            block("Interface", names.collect(), interface(section)?)
        }
        "LoadPlugin" => {
            let library = Argument::Text(required(section, "library")?);
            let parameters = given(section).filter(|entry| entry.key != "library");
            let parameters = parameters.map(|Entry { line, key, value }| Statement {
                line: *line,
                keyword: "PlParam",
                arguments: vec![Argument::Text(key), Argument::Text(value)],
                body: Vec::new(),
            });
            block("LoadPlugin", vec![library], parameters.collect())
        }
        other => {
            let kinds = [
                "olsrd",
                "Interface",
                "InterfaceDefaults",
                "Hna4",
                "Hna6",
                "LoadPlugin",
                "IpcConnect",
            ];
            let cause = unknown("section", other, kinds);
            converter.note(
                section.line,
                format!("OpenWrt passes this over too: {cause}"),
            );
            Ok(Vec::new())
        }
    }
}

fn general<'a>(
    section: &'a Section,
    converter: &mut Converter,
) -> Result<Vec<Statement<'a>>, LineError> {
    if let Some(Entry { line, value, .. }) = given(section).find(|it| it.key == "config_file") {
        let message = format!(
            "olsrd reads {} in place of this file; import that one",
            quoted(value)
        );
        return Err(LineError {
            line: *line,
            message,
        });
    }
    converter.is_dual_stack = section.get("IpVersion") == Some("6and4");
    options(section, Scope::File, |key| {
        key == "IpVersion" && converter.is_dual_stack
    })
}

/// `speed`, from 1 to 20, stands for all timers and replaces any that are given.
fn interface(section: &Section) -> Result<Vec<Statement<'_>>, LineError> {
    let mut body = options(section, Scope::Interface, |key| {
        matches!(key, "interface" | "speed")
    })?;
    if let Some(entry) = given(section).find(|entry| entry.key == "speed") {
        let speed = entry
            .value
            .trim()
            .parse()
            .ok()
            .filter(|speed| (1..=20).contains(speed));
        let speed: u32 = speed.unwrap_or(6);
        let timers = [
            ("HelloInterval", speed / 2 + 1),
            ("HelloValidityTime", 25 * speed),
            ("TcInterval", (speed / 2).max(1)),
            ("TcValidityTime", 100 * speed),
            ("MidInterval", 5 * speed),
            ("MidValidityTime", 100 * speed),
            ("HnaInterval", 2 * speed),
            ("HnaValidityTime", 25 * speed),
        ];
        body.extend(timers.map(|(keyword, seconds)| Statement {
            line: entry.line,
            keyword,
            arguments: vec![Argument::Number(seconds.into())],
            body: Vec::new(),
        }));
    }
    Ok(body)
}

fn announcement<'a>(
    section: &'a Section,
    length_key: &str,
) -> Result<Vec<Statement<'a>>, LineError> {
    let words = [
        required(section, "netaddr")?,
        required(section, length_key)?,
    ];
    let line = section
        .words("netaddr")
        .next()
        .map_or(section.line, |(line, _)| line);
    parser::statements(
        Scope::Hna,
        words.map(|word| (line, Token::Word(word))).into(),
    )
}

fn required<'a>(section: &'a Section, key: &str) -> Result<&'a str, LineError> {
    section.get(key).ok_or_else(|| LineError {
        line: section.line,
        message: format!(
            "this {} section lacks `{key}`; add it, or `option ignore 1`",
            section.kind
        ),
    })
}

/// The entries that say something to olsrd. A dash turns OpenWrt's own default off.
fn given(section: &Section) -> impl Iterator<Item = &Entry> {
    let entries = section.entries.iter();
    entries.filter(|entry| entry.key != "ignore" && !matches!(entry.value.trim(), "" | "-"))
}

/// A statement for each option, but those that `is_read_elsewhere`.
fn options<'a>(
    section: &'a Section,
    scope: Scope,
    is_read_elsewhere: impl Fn(&str) -> bool,
) -> Result<Vec<Statement<'a>>, LineError> {
    let mut body = Vec::new();
    for entry in given(section).filter(|entry| !is_read_elsewhere(&entry.key)) {
        body.extend(option(entry, scope)?);
    }
    Ok(body)
}

fn option(
    Entry { line, key, value }: &Entry,
    scope: Scope,
) -> Result<Vec<Statement<'_>>, LineError> {
    let fault = |message| LineError {
        line: *line,
        message,
    };
    let known = || {
        scope
            .keywords()
            .filter(|(_, shapes)| !matches!(shapes.last(), Some(Shape::Block(_))))
    };
    let found = known().find(|(name, _)| name == key);
    let (_, shapes) = found.ok_or_else(|| fault(unknown("option", key, known().map(|it| it.0))))?;
    let arguments = match (shapes[0], flag(value.trim())) {
        (Shape::Text | Shape::Texts, _) => vec![Token::Text(value.trim())],
        (Shape::Boolean, Some(is_on)) => vec![Token::Word(if is_on { "yes" } else { "no" })],
        _ => {
            let words = tokens(value).map_err(|error| fault(error.message))?;
            words.into_iter().map(|(_, word)| word).collect()
        }
    };
    let width = match shapes {
        _ if !REPEATABLE.contains(&key.as_str()) => usize::MAX,
        [Shape::Network] if arguments.contains(&Token::Word("/")) => 3,
        [Shape::Network] => 2,
        _ => shapes.len(),
    };
    let groups = arguments
        .chunks(width)
        .flat_map(|group| [Token::Word(key)].into_iter().chain(group.iter().copied()));
    parser::statements(scope, groups.map(|token| (*line, token)).collect())
}
