//! Where a scenario's text comes from: a file, or the scenarios built into the program.

use std::path::{Path, PathBuf};

use mpolsr_text::LineError;
use serde::de::DeserializeOwned;

use crate::error::{Error, Fault, suggestion};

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
    edited: bool,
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
                edited: false,
            });
        }
        Self::shipped(&path.to_string_lossy())
    }

    /// The shipped scenario of this name.
    pub fn shipped(name: &str) -> Result<Self, Error> {
        let path = PathBuf::from(format!("{}.toml", name.trim_end_matches(".toml")));
        let Some(text) = shipped_file(&path) else {
            let hint = suggestion(name, shipped().map(|name| name as &str));
            return Err(Error(format!(
                "{name:?} is neither a file nor a shipped scenario (`mpolsr lab list` names them){hint}"
            )));
        };
        Ok(Self {
            text: text.into(),
            path,
            shipped: true,
            edited: false,
        })
    }

    /// A scenario that a program wrote.
    pub fn inline(name: &str, text: impl Into<String>) -> Self {
        Self {
            text: text.into(),
            path: name.into(),
            shipped: false,
            edited: false,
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

    /// Reads such a file with `parse`, whose errors then name the file.
    pub(crate) fn parse_beside<T>(
        &self,
        file: &Path,
        parse: fn(&str) -> Result<T, LineError>,
    ) -> Result<T, Fault> {
        let text = self
            .read_beside(file)
            .map_err(|error| Fault::general(error.0))?;
        parse(&text).map_err(|error| Fault::general(error.in_file(file).to_string()))
    }

    /// The same origin with another text, whose lines are no longer the file's.
    pub(crate) fn rewritten(&self, text: String) -> Self {
        Self {
            text,
            edited: true,
            ..self.clone()
        }
    }

    pub(crate) fn deserialize<T: DeserializeOwned>(&self) -> Result<T, Error> {
        mpolsr_text::from_toml(&self.text).map_err(|error: LineError| {
            let cause = if self.edited {
                error.message
            } else {
                error.to_string()
            };
            self.locate(Fault::general(cause))
        })
    }

    pub(crate) fn locate(&self, Fault { span, cause }: Fault) -> Error {
        let path = self.path.display();
        Error(match span.filter(|_| !self.edited) {
            Some(span) => format!(
                "{path}: line {}: {cause}",
                mpolsr_text::line_at(&self.text, span.start)
            ),
            None => format!("{path}: {cause}"),
        })
    }
}
