//! The `mpolsr` command: arguments and printing only.
//!
//! Each subcommand is a module with its `clap` arguments and a function that returns an
//! [`Outcome`].

mod config;
mod doctor;
mod dot;
mod failure;
#[cfg(feature = "join")]
mod join;
mod keygen;
#[cfg(feature = "lab")]
mod lab;
mod log;
#[cfg(feature = "manuals")]
mod manuals;
mod output;
#[cfg(feature = "join")]
mod passphrase;
mod paths;
mod run;
mod show;
#[cfg(feature = "sim")]
mod sim;
mod status;
mod table;
mod watch;
mod wrap;

use std::process::ExitCode;

use clap::{Parser, Subcommand};
use mpolsr_linux::memory::WipingAllocator;

use failure::Outcome;

#[global_allocator]
static ALLOCATOR: WipingAllocator = WipingAllocator;

const AFTER_HELP: &str = "\
Examples:
  sudo mpolsr join picnic   Set up the Wi-Fi and mesh with others who do the same
  sudo mpolsr run wlan0     Route on an interface that is set up already
  mpolsr neighbors          See who is in range
  mpolsr paths 10.0.0.7     See the paths to a node

Exit codes:
  0  success
  1  the command failed, or its check did
  2  a bad argument, setting or file
  3  no daemon answers in this network namespace
  4  the host lacks something: a privilege, the TUN device, a free port";

/// A multipath mesh router (MP-OLSR) that loses nothing when a link dies
#[derive(Parser)]
#[command(name = "mpolsr", version, after_help = AFTER_HELP)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Set up the Wi-Fi, an address and a key from one name, and route
    #[cfg(feature = "join")]
    #[command(after_help = join::EXAMPLES)]
    Join(Box<join::Args>),
    /// End `join`, even one that was killed, and give the Wi-Fi back
    #[cfg(feature = "join")]
    #[command(after_help = "Example:\n  sudo mpolsr leave")]
    Leave,
    /// Route on interfaces that are set up already, in the foreground
    #[command(after_help = run::EXAMPLES)]
    Run(Box<run::Args>),
    /// Have the daemon read its configuration file and key again
    #[command(after_help = "Example:\n  sudo mpolsr reload")]
    Reload,
    /// Show the daemon's state, counters and drops
    #[command(after_help = "Example:\n  mpolsr status --json | jq .drops")]
    Status(output::Format),
    /// List the links to neighbours
    #[command(alias = "neighbours", after_help = "Example:\n  mpolsr neighbors")]
    Neighbors(output::Format),
    /// List the shortest route to every node and announced network
    #[command(after_help = "Example:\n  mpolsr routes --json | jq -r '.[].destination'")]
    Routes(output::Format),
    /// List the links of the whole mesh
    #[command(
        after_help = "Examples:\n  mpolsr topology\n  mpolsr topology --dot | dot -Tsvg > mesh.svg"
    )]
    Topology(show::TopologyArgs),
    /// Show the paths to a destination and what each carries
    #[command(after_help = "Examples:\n  mpolsr paths 10.0.0.7\n  mpolsr paths kitchen --watch")]
    Paths(paths::Args),
    /// Find out why this node does not mesh, and print the commands that fix it
    #[command(after_help = "Example:\n  sudo mpolsr doctor wlan0")]
    Doctor(doctor::Args),
    /// Write a new key for a keyed mesh
    #[command(
        after_help = "Examples:\n  mpolsr keygen mesh.key && sudo mpolsr run wlan0 --key-file mesh.key\n  mpolsr keygen picnic.key --mesh picnic"
    )]
    Keygen(keygen::Args),
    /// Check a configuration file, or convert an olsrd.conf
    #[command(subcommand, after_help = "Example:\n  mpolsr config check mpolsr.toml")]
    Config(config::Command),
    /// Run scenarios and benchmarks in network namespaces
    #[cfg(feature = "lab")]
    #[command(subcommand, after_help = "Example:\n  sudo mpolsr lab run four-relays")]
    Lab(Box<lab::Command>),
    /// Run a scenario or a sweep in the simulator
    #[cfg(feature = "sim")]
    #[command(after_help = sim::EXAMPLES)]
    Sim(Box<sim::Args>),
    /// Print tab completions for a shell
    #[cfg(feature = "manuals")]
    #[command(after_help = "Example:\n  source <(mpolsr completions bash)")]
    Completions(manuals::CompletionArgs),
    /// Write the man pages
    #[cfg(feature = "manuals")]
    #[command(after_help = "Example:\n  mpolsr manuals ~/.local/share/man/man8")]
    Manuals(manuals::ManualArgs),
}

impl Command {
    fn execute(self) -> Outcome {
        match self {
            #[cfg(feature = "join")]
            Self::Join(args) => join::run(&args),
            #[cfg(feature = "join")]
            Self::Leave => join::leave(),
            Self::Run(args) => run::run(&args),
            Self::Reload => run::reload(),
            Self::Status(format) => status::run(&format),
            Self::Neighbors(format) => show::neighbors(&format),
            Self::Routes(format) => show::routes(&format),
            Self::Topology(args) => show::topology(&args),
            Self::Paths(args) => paths::run(&args),
            Self::Doctor(args) => doctor::run(&args),
            Self::Keygen(args) => keygen::run(&args),
            Self::Config(command) => config::run(&command),
            #[cfg(feature = "lab")]
            Self::Lab(command) => command.execute(),
            #[cfg(feature = "sim")]
            Self::Sim(args) => sim::run(&args),
            #[cfg(feature = "manuals")]
            Self::Completions(args) => manuals::completions(&args),
            #[cfg(feature = "manuals")]
            Self::Manuals(args) => manuals::manuals(&args),
        }
    }
}

fn main() -> ExitCode {
    match Cli::parse().command.execute() {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => failure.report(),
    }
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    use super::Cli;

    fn assert_has_examples(command: &mut clap::Command) {
        let help = command.render_long_help().to_string();
        assert!(help.contains("Example"), "{help}");
        let visible =
            |inner: &&mut clap::Command| !inner.is_hide_set() && inner.get_name() != "help";
        command
            .get_subcommands_mut()
            .filter(visible)
            .for_each(assert_has_examples);
    }

    #[test]
    fn every_help_has_an_example() {
        Cli::command().debug_assert();
        assert_has_examples(&mut Cli::command());
    }
}
