//! Turns an olsrd.conf, or OpenWrt's UCI form of it, into mpolsr's settings, and lists what has no
//! counterpart.
//!
//! Text becomes tokens (`lexer`, or `uci`), then statements (`parser`, by the tables of `grammar`),
//! then settings (`convert`).

mod convert;
mod grammar;
mod lexer;
mod parser;
#[cfg(test)]
mod tests;
mod uci;

use std::path::Path;

use mpolsr_node::settings::{self, Settings};
use mpolsr_text::{FileError, LineError, read_file};

use convert::Converter;
use uci::Devices;

/// The outcome of an import.
#[derive(Debug)]
pub struct Import {
    /// What was carried over.
    pub settings: Settings,
    /// What was not, or not exactly, by its line. The [obstacles](Self::obstacles) come first.
    pub notes: Vec<LineError>,
    /// For each obstacle, whether it is about an interface's name.
    obstacles: Vec<bool>,
}

impl Import {
    /// Fails on what olsrd would not read either.
    pub fn from_olsrd_conf(text: &str) -> Result<Self, LineError> {
        Converter::new(false).convert(&parser::parse(text)?)
    }

    /// The same for a text in either form. A UCI file's interfaces keep their logical names.
    pub fn from_text(text: &str) -> Result<Self, LineError> {
        match uci::is_uci(text) {
            true => uci::import(text, &Devices::default(), false),
            false => Self::from_olsrd_conf(text),
        }
    }

    /// The same for a file. OpenWrt's `network` and `wireless` beside it name the devices.
    pub fn from_file(path: &Path) -> Result<Self, FileError> {
        let text = read_file(path, Settings::MAX_FILE_BYTES)?;
        if !uci::is_uci(&text) {
            return Self::from_olsrd_conf(&text).map_err(|error| error.in_file(path));
        }
        let beside = |name| {
            let path = Some(path.with_file_name(name)).filter(|path| path.is_file());
            let read = |path| {
                let text = read_file(&path, Settings::MAX_FILE_BYTES)?;
                uci::sections(&text).map_err(|error| error.in_file(path))
            };
            path.map(read).transpose()
        };
        let (network, wireless) = (beside("network")?, beside("wireless")?.unwrap_or_default());
        let devices = Devices::new(network.as_deref(), &wireless);
        let is_ipv6 = path.file_stem().is_some_and(|name| name == "olsrd6");
        uci::import(&text, &devices, is_ipv6).map_err(|error| error.in_file(path))
    }

    /// Replaces the file's interfaces, and drops the obstacles that their names were.
    pub fn set_interfaces(&mut self, names: &[String]) -> Result<(), settings::Error> {
        self.settings
            .set_value("interfaces", &names.to_vec().into())?;
        let mut is_mended = self.obstacles.iter();
        self.notes.retain(|_| is_mended.next() != Some(&true));
        self.obstacles.retain(|is_mended| !is_mended);
        Ok(())
    }

    /// The notes on what would keep the node from meshing.
    pub fn obstacles(&self) -> &[LineError] {
        &self.notes[..self.obstacles.len().min(self.notes.len())]
    }

    /// A configuration file, with the obstacles as comments at its start and the other notes at its end.
    pub fn to_toml(&self) -> String {
        let comment = |heading: &str, notes: &[LineError]| match notes {
            [] => String::new(),
            _ => (notes.iter()).fold(heading.into(), |text: String, note| {
                text + &format!("#   {note}\n")
            }),
        };
        let (obstacles, others) = self.notes.split_at(self.obstacles().len());
        format!(
            "# Converted from an olsrd.conf.\n{}{}{}",
            comment(
                "# THIS NODE WILL NOT MESH UNTIL THESE ARE MENDED:\n",
                obstacles
            ),
            self.settings.to_toml(),
            comment("\n# Not carried over:\n", others),
        )
    }
}
