//! Where a scenario's text comes from: a file, or the scenarios built into the program.

use std::path::{Path, PathBuf};

use crate::error::{Error, Fault, suggestion};
use crate::file::File;
use crate::model::{Overrides, Scenario};
use crate::resolve::resolve;

/// Every file under testbed/scenarios, by its path there.
const SHIPPED: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/shipped.rs"));

/// The largest scenario file, and the largest file that one may refer to.
const MAX_FILE_BYTES: u64 = 64 << 20;

/// The names of the shipped scenarios.
pub fn shipped() -> impl Iterator<Item = &'static str> {
    SHIPPED
        .iter()
        .filter_map(|(path, _)| path.strip_suffix(".toml"))
}

fn shipped_file(path: &Path) -> Option<&'static str> {
    SHIPPED
        .iter()
        .find(|(known, _)| Path::new(known) == path)
        .map(|(_, text)| *text)
}

fn read(path: &Path) -> Result<String, Error> {
    mpolsr_text::read_file(path, MAX_FILE_BYTES).map_err(|error| Error(error.to_string()))
}

/// The text of a scenario and its origin.
#[derive(Clone, Debug)]
pub struct Source {
    /// The TOML.
    pub text: String,
    path: PathBuf,
    shipped: bool,
}

impl Source {
    /// The file at this path or, if there is none, the shipped scenario of this name.
    pub fn open(name: impl AsRef<Path>) -> Result<Self, Error> {
        let path = name.as_ref();
        if path.exists() && !path.is_dir() {
            return Ok(Self {
                text: read(path)?,
                path: path.into(),
                shipped: false,
            });
        }
        let name = path.to_string_lossy();
        let path = PathBuf::from(format!("{}.toml", name.trim_end_matches(".toml")));
        let Some(text) = shipped_file(&path) else {
            let hint = suggestion(&name, shipped().map(|name| name as &str));
            return Err(Error(format!(
                "{name:?} is neither a file nor a shipped scenario (`mpolsr lab list` names them){hint}"
            )));
        };
        Ok(Self {
            text: text.into(),
            path,
            shipped: true,
        })
    }

    /// A scenario that a program wrote.
    pub fn inline(name: &str, text: impl Into<String>) -> Self {
        Self {
            text: text.into(),
            path: name.into(),
            shipped: false,
        }
    }

    /// The file's name without its extension.
    pub fn name(&self) -> String {
        self.path
            .file_stem()
            .unwrap_or_default()
            .to_string_lossy()
            .into()
    }

    /// The text of a file that the scenario names, relative to the scenario's own.
    pub fn read_beside(&self, file: &Path) -> Result<String, Error> {
        let path = self.path.parent().unwrap_or(Path::new("")).join(file);
        match shipped_file(&path) {
            Some(text) if self.shipped => Ok(text.into()),
            _ => read(&path),
        }
    }

    /// Reads and checks the scenario.
    pub fn parse(&self, overrides: &Overrides) -> Result<Scenario, Error> {
        let file: File = mpolsr_text::from_toml(&self.text)
            .map_err(|error| Error(format!("{}: {error}", self.path.display())))?;
        resolve(&file, self, overrides).map_err(|fault| self.locate(fault))
    }

    fn locate(&self, Fault { span, cause }: Fault) -> Error {
        let path = self.path.display();
        Error(match span {
            Some(span) => format!(
                "{path}: line {}: {cause}",
                mpolsr_text::line_at(&self.text, span.start)
            ),
            None => format!("{path}: {cause}"),
        })
    }
}
