//! How a command ends when it cannot do its job: one line and an exit code.

use std::fmt::Display;
use std::io::{self, Write};
use std::process::ExitCode;

use mpolsr_daemon::client;

use crate::output::printable;

/// What every subcommand returns.
pub type Outcome = Result<(), Failure>;

/// The documented exit codes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    /// The reader of our output has seen enough, as `head` does.
    ClosedPipe = 0,
    /// The command failed, or its check did.
    Failed = 1,
    /// A bad argument, setting or file.
    BadInput = 2,
    /// No daemon answers.
    NoDaemon = 3,
    /// The host lacks a privilege, a device or a free port.
    Host = 4,
}

/// An exit code, and a message that names the cause and the remedy.
#[derive(Debug)]
pub struct Failure {
    exit: Exit,
    message: String,
}

impl Failure {
    /// An empty message prints nothing, for a command that has already said it all.
    pub fn new(exit: Exit, message: impl Display) -> Self {
        let message = message.to_string();
        Self { exit, message }
    }

    /// The same outcome as that of a child process, which has said why.
    #[cfg(feature = "join")]
    pub fn of_child(code: i32) -> Self {
        let known = [Exit::BadInput, Exit::Host]
            .into_iter()
            .find(|&it| it as i32 == code);
        Self::new(known.unwrap_or(Exit::Failed), "")
    }

    /// Prints the message on standard error.
    pub fn report(self) -> ExitCode {
        if !self.message.is_empty() {
            let lines: Vec<_> = self.message.lines().map(printable).collect();
            // With standard error closed, the exit code is all that we can give.
            let _ = writeln!(io::stderr(), "mpolsr: {}", lines.join("\n"));
        }
        ExitCode::from(self.exit as u8)
    }
}

/// For errors of writing the output.
impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self::new(Exit::ClosedPipe, ""),
            _ => Self::new(Exit::Failed, format!("cannot write the output: {error}")),
        }
    }
}

impl From<client::Error> for Failure {
    fn from(error: client::Error) -> Self {
        let (exit, remedy) = match error {
            client::Error::NotRunning => (Exit::NoDaemon, "; start one with `mpolsr run IFACE`"),
            client::Error::Silent => (Exit::NoDaemon, "; see whether it is stopped, or restart it"),
            client::Error::Unreadable(_) => (Exit::Failed, "; restart it if it is another version"),
            client::Error::Refused(_) | client::Error::Socket(_) => (Exit::Failed, ""),
        };
        Self::new(exit, format!("{error}{remedy}"))
    }
}
