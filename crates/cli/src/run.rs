//! `mpolsr run` and `mpolsr reload`.

use std::io;
use std::path::PathBuf;

use mpolsr_daemon::{Error, Source, client};
use mpolsr_node::settings::{self, Settings};
use rustix::process::Signal;

use crate::failure::{Exit, Failure, Outcome};
use crate::log::Log;
use crate::output::print;

pub const EXAMPLES: &str = "\
Examples:
  sudo mpolsr run wlan0
  sudo mpolsr run wlan0 eth0 --paths 4 --http 127.0.0.1:8698
  sudo mpolsr run wlan0 --announce 0.0.0.0/0 --key-file mesh.key
  sudo mpolsr run --config /etc/mpolsr/mpolsr.toml

The file overrides the preset, and the command line overrides both.
SIGHUP reloads the file and the key; SIGINT and SIGTERM stop the daemon.";

#[derive(clap::Args)]
pub struct Args {
    /// The mesh interfaces; they need not exist yet
    #[arg(value_name = "IFACE")]
    interfaces: Vec<String>,
    /// Stop when the parent process ends
    #[arg(long, hide = true)]
    with_parent: bool,
    #[command(flatten)]
    options: Options,
}

/// Where the settings come from.
#[derive(clap::Args)]
pub struct Options {
    /// Read settings from this TOML file
    #[arg(long, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// Start from a preset: default, olsr, mp-olsr, smp-dsr or dsr
    #[arg(long, value_name = "NAME")]
    pub preset: Option<String>,
    /// Change one setting
    #[arg(long, value_name = "KEY=VALUE", value_parser = assignment)]
    set: Vec<(String, String)>,
    /// How many paths to use to each destination
    #[arg(long, value_name = "N")]
    paths: Option<String>,
    /// adaptive, round-robin, per-flow, backup or redundant
    #[arg(long, value_name = "NAME")]
    scheduler: Option<String>,
    /// How packets carry their route: auto, header, lsrr or plain
    #[arg(long, value_name = "CARRIER")]
    encap: Option<String>,
    /// olsr, smp-dsr or dsr
    #[arg(long, value_name = "NAME")]
    protocol: Option<String>,
    /// Offer the mesh a route to this network
    #[arg(long, value_name = "PREFIX")]
    announce: Vec<String>,
    /// Mesh only with nodes that have this key, and encrypt all data
    #[arg(long, value_name = "FILE")]
    key_file: Option<String>,
    /// Serve the live map, metrics and NetJSON here
    #[arg(long, value_name = "ADDRESS:PORT")]
    http: Option<String>,
}

/// Splits the argument of `--set`.
pub fn assignment(text: &str) -> Result<(String, String), &'static str> {
    let (name, value) = text
        .split_once('=')
        .ok_or("write it as KEY=VALUE, as in paths=4")?;
    Ok((name.trim().into(), value.trim().into()))
}

impl Options {
    /// The command line's settings, in the order in which they apply.
    pub fn overrides(&self) -> Vec<(String, String)> {
        let options = [
            ("paths", self.paths.clone()),
            ("scheduler", self.scheduler.clone()),
            ("encap", self.encap.clone()),
            ("protocol", self.protocol.clone()),
            ("announce", list(&self.announce)),
            ("key-file", self.key_file.clone()),
            ("http", self.http.clone()),
        ];
        let given = options
            .into_iter()
            .filter_map(|(name, value)| Some((name.into(), value?)));
        self.set.iter().cloned().chain(given).collect()
    }

    pub fn load(&self, overrides: &[(String, String)]) -> Result<Settings, settings::Error> {
        Settings::load(self.preset.as_deref(), self.config.as_deref(), overrides)
    }
}

fn list(items: &[String]) -> Option<String> {
    (!items.is_empty()).then(|| items.join(","))
}

struct Invocation<'a> {
    args: &'a Args,
    log: Log,
}

impl Source for Invocation<'_> {
    fn load(&self) -> Result<Settings, settings::Error> {
        let mut overrides = self.args.options.overrides();
        overrides.extend(list(&self.args.interfaces).map(|names| ("interfaces".into(), names)));
        self.args.options.load(&overrides)
    }

    fn accepted(&self, settings: &Settings) {
        self.log.set_level(settings.log_level);
        // Here, since becoming another user would undo it.
        if self.args.with_parent {
            let _ = rustix::process::set_parent_process_death_signal(Some(Signal::TERM));
        }
    }
}

pub fn run(args: &Args) -> Outcome {
    let log = Log::start();
    mpolsr_daemon::run(&Invocation { args, log }).map_err(explain)
}

pub fn reload() -> Outcome {
    match client::reload()?.as_slice() {
        [] => print("Reloaded.\n"),
        kept => print(&format!(
            "Reloaded. Restart the daemon to change {}.\n",
            kept.join(", ")
        )),
    }
}

/// Adds the remedy to the cause.
pub fn explain(error: Error) -> Failure {
    let (exit, remedy) = match &error {
        Error::Settings(_) | Error::Keys(_) => return Failure::new(Exit::BadInput, error),
        Error::System { .. } | Error::DataThread(_) => return Failure::new(Exit::Failed, error),
        Error::NoInterface => (Exit::BadInput, "name one, as in `mpolsr run wlan0`"),
        Error::UnknownUser(_) => (Exit::BadInput, "create it, or change the setting `user`"),
        Error::Privileges(_) => (Exit::Host, "run it with sudo, or grant these capabilities"),
        Error::NoTun(cause) if cause.kind() == io::ErrorKind::PermissionDenied => (
            Exit::Host,
            "run it with sudo, or allow the device for this user or container",
        ),
        Error::NoTun(_) => (
            Exit::Host,
            "run `modprobe tun`, or give the container --device /dev/net/tun",
        ),
        Error::TunTaken(_) => (
            Exit::Host,
            "remove it, or choose another with --set tun-name=NAME",
        ),
        Error::AlreadyRunning => (Exit::Host, "stop it first; `mpolsr status` shows its pid"),
        Error::Port { .. } => (
            Exit::Host,
            "stop olsrd or whatever holds it; `ss -ulpn` shows who",
        ),
        Error::Filter(_) => (
            Exit::Host,
            "load nf_tables and nft_ct, or use a kernel that has them",
        ),
        Error::Listen { .. } => (Exit::Host, "choose an address of this host and a free port"),
    };
    Failure::new(exit, format!("{error}; {remedy}"))
}
