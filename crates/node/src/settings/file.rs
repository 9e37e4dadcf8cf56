//! Settings from and to TOML.

use std::path::Path;

use mpolsr_text::{FileError, LineError, from_toml, quoted, read_file};
use toml::de::{DeTable, DeValue};
use toml::{Table, Value};

use super::{Error, Setting, Settings};

impl Settings {
    /// The largest configuration file.
    pub const MAX_FILE_BYTES: u64 = 8 << 20;

    /// The [checked](Self::check) settings of a file.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::load(None, Some(path.as_ref()), &[])
    }

    /// The settings in the text of a file, each valid but not yet [checked](Self::check) together.
    pub fn from_toml(text: &str) -> Result<Self, LineError> {
        parse(text, None)
    }

    /// A file that sets what differs from the defaults.
    pub fn to_toml(&self) -> String {
        let defaults = Self::default();
        let changed = Setting::all().filter(|s| s.value(self) != s.value(&defaults));
        changed.map(|setting| setting.line(self)).collect()
    }
}

impl Setting {
    /// `name = value` and a newline. A long list gets a line for each item.
    pub fn line(&self, settings: &Settings) -> String {
        let value = self.value(settings);
        let line = format!("{} = {value}\n", self.name);
        match value {
            Value::Array(items) if line.len() > 100 => {
                let items: String = items.iter().map(|item| format!("    {item},\n")).collect();
                format!("{} = [\n{items}]\n", self.name)
            }
            _ => line,
        }
    }
}

/// `base` replaces the file's own preset.
pub(super) fn read(path: &Path, base: Option<Settings>) -> Result<Settings, FileError> {
    let text = read_file(path, Settings::MAX_FILE_BYTES)?;
    let mut settings = parse(&text, base).map_err(|error| error.in_file(path))?;
    // A service's working directory is not where its files are.
    if let (Some(key_file), Some(directory)) = (&mut settings.key_file, path.parent()) {
        *key_file = directory.join(&key_file);
    }
    Ok(settings)
}

fn parse(text: &str, base: Option<Settings>) -> Result<Settings, LineError> {
    let mut table: Table = from_toml(text).map_err(|error| point_to_import(text, error))?;
    let preset = table.remove("preset").map(|name| match name {
        Value::String(name) => Settings::preset(&name),
        other => Settings::preset(&other.to_string()),
    });
    let preset = preset
        .transpose()
        .map_err(|error| locate(text, "preset", error))?;
    let mut settings = base.or(preset).unwrap_or_default();
    for (name, value) in &table {
        let result = match value {
            Value::Table(_) => Err(Error::Unknown(format!(
                "{} is a section, and this file has none; write each setting as `name = value`",
                quoted(name)
            ))),
            _ => settings.set_value(name, value),
        };
        result.map_err(|error| locate(text, name, error))?;
    }
    Ok(settings)
}

/// Finds the line of a setting, or of the bad item in its list.
fn locate(text: &str, name: &str, error: Error) -> LineError {
    let offset = DeTable::parse(text).ok().and_then(|table| {
        let (key, value) = table
            .get_ref()
            .iter()
            .find(|(key, _)| key.get_ref() == name)?;
        Some(match (value.get_ref(), &error) {
            (DeValue::Array(items), Error::Value { item, .. }) if *item < items.len() => {
                items[*item].span().start
            }
            _ => key.span().start,
        })
    });
    LineError::at(text, offset.unwrap_or(0), error)
}

fn point_to_import(text: &str, mut error: LineError) -> LineError {
    if text
        .lines()
        .any(|line| line.trim_start().starts_with("Interface \""))
    {
        error.message = "this is an olsrd.conf; convert it with `mpolsr config import`".into();
    }
    error
}
