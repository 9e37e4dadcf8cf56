//! Why the lab could not do something.

use std::fmt::Display;

/// The result of anything in the lab.
pub type Result<T = (), E = Error> = std::result::Result<T, E>;

/// Why the lab could not do something; the text names the cause and, if known, the remedy.
#[derive(Debug, thiserror::Error, serde::Serialize, serde::Deserialize)]
pub enum Error {
    /// The machine lacks a privilege or a program.
    #[error("{0}")]
    Host(String),
    /// The scenario or an argument is at fault.
    #[error("{0}")]
    Input(String),
    /// A step failed.
    #[error("{0}")]
    Failed(String),
    /// The Wi-Fi model crashed or fell behind the clock. Another try may work.
    #[error("{0}")]
    Spoiled(String),
    /// Ctrl-C or SIGTERM arrived.
    #[error("interrupted")]
    Interrupted,
}

impl From<mpolsr_scenario::Error> for Error {
    fn from(error: mpolsr_scenario::Error) -> Self {
        Self::Input(error.0)
    }
}

pub(crate) trait Context<T> {
    /// Words the error as "cannot `step`: cause".
    fn to(self, step: impl Display) -> Result<T>;
}

impl<T, E: Display> Context<T> for Result<T, E> {
    fn to(self, step: impl Display) -> Result<T> {
        self.map_err(|cause| Error::Failed(format!("cannot {step}: {cause}")))
    }
}
