//! The syntax of OpenWrt's UCI files: sections of options and lists.

use std::collections::HashMap;
use std::iter::Peekable;
use std::str::Chars;

use mpolsr_text::{LineError, quoted};

/// An `option`, or one item of a `list`.
#[derive(Debug, PartialEq)]
pub(crate) struct Entry {
    pub line: usize,
    pub key: String,
    pub value: String,
}

#[derive(Debug, Default, PartialEq)]
pub(crate) struct Section {
    pub line: usize,
    pub kind: String,
    pub name: Option<String>,
    /// Without the values that a later `option` has replaced.
    pub entries: Vec<Entry>,
}

impl Section {
    pub fn get(&self, key: &str) -> Option<&str> {
        let entry = self.entries.iter().rfind(|entry| entry.key == key)?;
        Some(entry.value.trim()).filter(|value| !value.is_empty())
    }

    pub fn is_on(&self, key: &str) -> bool {
        self.get(key).and_then(flag) == Some(true)
    }

    /// The items of a list, which may also be written as one option with spaces, and their lines.
    pub fn words(&self, key: &str) -> impl Iterator<Item = (usize, &str)> {
        let entries = self.entries.iter().filter(move |entry| entry.key == key);
        entries.flat_map(|entry| {
            entry
                .value
                .split_whitespace()
                .map(|word| (entry.line, word))
        })
    }
}

pub(crate) fn flag(value: &str) -> Option<bool> {
    match value {
        "1" | "on" | "true" | "yes" | "enabled" => Some(true),
        "0" | "off" | "false" | "no" | "disabled" => Some(false),
        _ => None,
    }
}

/// Whether the first word of `text` is one that only UCI begins with.
pub(crate) fn is_uci(text: &str) -> bool {
    let mut words = text
        .lines()
        .filter_map(|line| line.split_whitespace().next());
    matches!(
        words.find(|word| !word.starts_with('#')),
        Some("config" | "package")
    )
}

pub(crate) fn sections(text: &str) -> Result<Vec<Section>, LineError> {
    let mut reader = Reader {
        chars: text.chars().peekable(),
        line: 1,
    };
    let mut sections = Vec::new();
    // For each section, the place of the last `option` of each key.
    let mut latest = Vec::<HashMap<String, usize>>::new();
    while reader.chars.peek().is_some() {
        let line = reader.line;
        let words = reader.command()?;
        let words: Vec<&str> = words.iter().map(String::as_str).collect();
        let fault = |message: String| Err(LineError { line, message });
        match (&words[..], sections.last_mut().zip(latest.last_mut())) {
            ([] | ["package", _], _) => {}
            (["config", kind, name @ ..], _) if name.len() < 2 => {
                sections.push(Section {
                    line,
                    kind: kind.to_string(),
                    name: name.first().map(|name| name.to_string()),
                    entries: Vec::new(),
                });
                latest.push(HashMap::new());
            }
            ([verb @ ("option" | "list"), key, value @ ..], Some((section, latest)))
                if value.len() < 2 =>
            {
                if *verb == "option" {
                    latest.insert(key.to_string(), section.entries.len());
                }
                let (key, value) = (key.to_string(), value.concat());
                section.entries.push(Entry { line, key, value });
            }
            ([verb @ ("option" | "list"), ..], None) => {
                return fault(format!(
                    "this {verb} is in no section; put a `config TYPE` line before it"
                ));
            }
            ([verb @ ("option" | "list"), ..], _) => {
                return fault(format!(
                    "write `{verb} NAME 'VALUE'`, with a value that has spaces in quotes"
                ));
            }
            (["config", ..], _) => {
                return fault("write `config TYPE`, or `config TYPE 'NAME'`".into());
            }
            ([word, ..], _) => {
                return fault(format!(
                    "a line begins with config, option or list, not with {}",
                    quoted(word)
                ));
            }
        }
    }
    for (section, latest) in sections.iter_mut().zip(latest) {
        let entries = std::mem::take(&mut section.entries).into_iter().enumerate();
        let holds = |(place, entry): &(usize, Entry)| {
            latest.get(&entry.key).is_none_or(|last| place >= last)
        };
        section.entries = entries.filter(holds).map(|(_, entry)| entry).collect();
    }
    Ok(sections)
}

struct Reader<'a> {
    chars: Peekable<Chars<'a>>,
    line: usize,
}

impl Reader<'_> {
    fn next(&mut self) -> Option<char> {
        let next = self.chars.next();
        self.line += usize::from(next == Some('\n'));
        next
    }

    /// The words up to the end of the line, quoted and joined as in a shell.
    fn command(&mut self) -> Result<Vec<String>, LineError> {
        let (mut words, mut word) = (Vec::new(), None::<String>);
        loop {
            match self.next() {
                None | Some('\n' | ';') => return Ok(words.into_iter().chain(word).collect()),
                Some('#') => while self.chars.next_if(|&next| next != '\n').is_some() {},
                Some(quote @ ('\'' | '"')) => self.quoted(quote, word.get_or_insert_default())?,
                Some('\\') => match self.next() {
                    None | Some('\n') => {}
                    Some(escaped) => word.get_or_insert_default().push(escaped),
                },
                Some(space) if space.is_whitespace() => words.extend(word.take()),
                Some(other) => word.get_or_insert_default().push(other),
            }
        }
    }

    /// A value may run over several lines, but a command among them shows that a quote is missing.
    fn quoted(&mut self, quote: char, word: &mut String) -> Result<(), LineError> {
        let line = self.line;
        let unclosed = || LineError {
            line,
            message: format!("a value lacks its closing quote; add the {quote}"),
        };
        loop {
            match self.next().ok_or_else(unclosed)? {
                next if next == quote => break,
                '\\' if quote == '"' => word.extend(self.next()),
                next => word.push(next),
            }
        }
        match self.line > line && word.lines().skip(1).any(is_command) {
            true => Err(unclosed()),
            false => Ok(()),
        }
    }
}

fn is_command(line: &str) -> bool {
    matches!(
        line.split_whitespace().next(),
        Some("config" | "option" | "list")
    )
}
