//! `mpolsr config`: checking a file, and converting olsrd's.

use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};

use mpolsr_import::Import;
use mpolsr_node::settings::{Setting, Settings};
use mpolsr_secure::Keys;

use crate::failure::{Exit, Failure, Outcome};
use crate::output::{print, remark};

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
    /// Print an olsrd.conf or OpenWrt's /etc/config/olsrd as mpolsr's TOML, and list what has no counterpart
    #[command(after_help = "Example:\n  mpolsr config import /etc/olsrd/olsrd.conf > mpolsr.toml")]
    Import {
        /// olsrd's configuration file
        olsrd_conf: PathBuf,
        /// A mesh interface, in place of those in the file, as olsrd's -i gives it
        #[arg(long, value_name = "IFACE")]
        interface: Vec<String>,
    },
}

pub fn run(command: &Command) -> Outcome {
    match command {
        Command::Check { file, all } => check(file, *all),
        Command::Import {
            olsrd_conf,
            interface,
        } => import(olsrd_conf, interface),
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
    let verdict = match settings.interfaces.is_empty() {
        true => "names no interface, so it runs only as `mpolsr run IFACE --config FILE`",
        false => "is valid",
    };
    print(&format!("# The configuration {verdict}.\n{values}"))
}

fn import(file: &Path, interfaces: &[String]) -> Outcome {
    let mut import = Import::from_file(file).map_err(bad_input)?;
    if !interfaces.is_empty() {
        import.set_interfaces(interfaces).map_err(bad_input)?;
    }
    if import.settings.interfaces.is_empty() {
        let cause = import
            .obstacles()
            .first()
            .map(|it| it.clone().in_file(file).to_string());
        return Err(bad_input(format!(
            "{}; with no interface the result could not run, so name each with --interface IFACE",
            cause.unwrap_or_default()
        )));
    }
    let (obstacles, others) = import.notes.split_at(import.obstacles().len());
    print(&import.to_toml())?;
    for note in obstacles {
        remark(&format!("WILL NOT MESH: {note}"));
    }
    // On a terminal these have just been shown, as comments.
    for note in others.iter().filter(|_| !io::stdout().is_terminal()) {
        remark(&format!("not carried over: {note}"));
    }
    Ok(())
}

fn bad_input(error: impl std::fmt::Display) -> Failure {
    Failure::new(Exit::BadInput, error)
}
