//! `mpolsr config`: checking a file, and converting olsrd's.

use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};

use mpolsr_import::Import;
use mpolsr_node::settings::{Setting, Settings};
use mpolsr_secure::Keys;
use mpolsr_text::read_file;

use crate::failure::{Exit, Failure, Outcome};
use crate::output::print;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Check a configuration and its key file, and print what differs from the defaults
    #[command(after_help = "Example:\n  mpolsr config check /etc/mpolsr/mpolsr.toml")]
    Check {
        /// The TOML file
        file: PathBuf,
        /// Print every setting
        #[arg(long)]
        all: bool,
    },
    /// Print an olsrd.conf as mpolsr's TOML, and list what has no counterpart
    #[command(after_help = "Example:\n  mpolsr config import /etc/olsrd/olsrd.conf > mpolsr.toml")]
    Import {
        /// olsrd's configuration file
        olsrd_conf: PathBuf,
    },
}

pub fn run(command: &Command) -> Outcome {
    match command {
        Command::Check { file, all } => check(file, *all),
        Command::Import { olsrd_conf } => import(olsrd_conf),
    }
}

fn check(file: &Path, all: bool) -> Outcome {
    let settings = Settings::from_file(file).map_err(bad_input)?;
    let mut warnings: Vec<String> = settings.warnings().into_iter().map(Into::into).collect();
    if let Some(key_file) = &settings.key_file {
        Keys::from_file(key_file).map_err(|error| bad_input(format!("key-file {error}")))?;
        warnings.extend(Keys::exposure(key_file));
    }
    for warning in warnings {
        remark(&format!("warning: {warning}"));
    }
    let values = if all {
        Setting::all()
            .map(|setting| setting.line(&settings))
            .collect()
    } else {
        settings.to_toml()
    };
    print(&format!("# The configuration is valid.\n{values}"))
}

fn import(file: &Path) -> Outcome {
    let text = read_file(file, Settings::MAX_FILE_BYTES).map_err(bad_input)?;
    let import = Import::from_olsrd_conf(&text).map_err(|error| bad_input(error.in_file(file)))?;
    print(&import.to_toml())?;
    // On a terminal the notes have just been shown, as comments.
    if !io::stdout().is_terminal() {
        for note in &import.notes {
            remark(&format!("not carried over: {note}"));
        }
    }
    Ok(())
}

fn bad_input(error: impl std::fmt::Display) -> Failure {
    Failure::new(Exit::BadInput, error)
}

/// One line on standard error, which may be closed.
fn remark(text: &str) {
    let _ = writeln!(io::stderr(), "mpolsr: {text}");
}
