//! Turns an olsrd.conf into mpolsr's settings, and lists what has no counterpart.
//!
//! Text becomes tokens (`lexer`), then statements (`parser`, by the tables of `grammar`), then
//! settings (`convert`).

mod convert;
mod grammar;
mod lexer;
mod parser;
#[cfg(test)]
mod tests;

use mpolsr_node::settings::Settings;
use mpolsr_text::LineError;

/// The outcome of an import.
#[derive(Debug)]
pub struct Import {
    /// What was carried over.
    pub settings: Settings,
    /// What was not, or not exactly, by its line in the olsrd.conf.
    pub notes: Vec<LineError>,
}

impl Import {
    /// Fails on what olsrd would not read either.
    pub fn from_olsrd_conf(text: &str) -> Result<Self, LineError> {
        convert::convert(&parser::parse(text)?)
    }

    /// A configuration file, with the notes as comments at its end.
    pub fn to_toml(&self) -> String {
        let mut file = format!(
            "# Converted from an olsrd.conf.\n{}",
            self.settings.to_toml()
        );
        if !self.notes.is_empty() {
            file += "\n# Not carried over:\n";
            file.extend(self.notes.iter().map(|note| format!("#   {note}\n")));
        }
        file
    }
}
