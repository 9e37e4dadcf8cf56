//! `mpolsr lab up` and the commands that work on a lab that is up.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{self, Stdio};
use std::{env, thread};

use clap::Subcommand;
use mpolsr_testbed::session::{Client, Overview, Server};
use mpolsr_testbed::{Error, catch_interrupts, wait_for};
use nix::sys::signal::{Signal, kill};
use nix::unistd::{Pid, dup2_stderr, dup2_stdout};

use super::Setup;
use crate::failure::{Exit, Failure, Outcome};
use crate::output::{Format, print};
use crate::table::Table;

#[derive(Subcommand)]
pub enum Command {
    /// Build a scenario's network and leave it running, without its events and flows
    #[command(after_help = "Example:\n  sudo mpolsr lab up dual-chain --http 127.0.0.1:8080")]
    Up {
        #[command(flatten)]
        setup: Setup,
        #[command(flatten)]
        name: Name,
        /// Stay in the foreground; Ctrl-C removes the lab
        #[arg(long)]
        foreground: bool,
        /// Be the process that `up` leaves behind
        #[arg(long, hide = true)]
        detached: bool,
    },
    /// Show the nodes and links of the lab that is up
    #[command(after_help = "Example:\n  sudo mpolsr lab status")]
    Status {
        #[command(flatten)]
        name: Name,
        #[command(flatten)]
        format: Format,
    },
    /// Run a command on a node, or a shell
    #[command(after_help = "Example:\n  sudo mpolsr lab exec 0 ping 10.0.0.5")]
    Exec {
        #[command(flatten)]
        name: Name,
        /// The node
        node: String,
        /// The command and its arguments [default: $SHELL]
        #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
        command: Vec<OsString>,
    },
    /// Silence a link
    #[command(after_help = "Example:\n  sudo mpolsr lab cut 2 3")]
    Cut(Link),
    /// Bring a link back
    #[command(after_help = "Example:\n  sudo mpolsr lab mend 2 3")]
    Mend(Link),
    /// Kill a node's router
    #[command(after_help = "Example:\n  sudo mpolsr lab kill 2")]
    Kill(Node),
    /// Start a node's router anew
    #[command(after_help = "Example:\n  sudo mpolsr lab restart 2")]
    Restart(Node),
    /// Remove the lab and end everything that runs in it
    #[command(after_help = "Example:\n  sudo mpolsr lab down")]
    Down(Name),
}

#[derive(clap::Args)]
pub struct Name {
    /// The lab's name, to have several up at once
    #[arg(long, default_value = "default")]
    name: String,
}

#[derive(clap::Args)]
pub struct Link {
    /// One end
    from: String,
    /// The other end
    to: String,
    /// Only what FROM sends to TO
    #[arg(long)]
    one_way: bool,
    #[command(flatten)]
    lab: Name,
}

#[derive(clap::Args)]
pub struct Node {
    /// The node
    node: String,
    #[command(flatten)]
    lab: Name,
}

impl Name {
    fn client(&self) -> Client<'_> {
        Client(&self.name)
    }
}

impl Link {
    fn set(&self, cut: bool) -> Outcome {
        Ok(self
            .lab
            .client()
            .set_link(&self.from, &self.to, self.one_way, cut)?)
    }
}

impl Command {
    pub fn execute(self) -> Outcome {
        match self {
            Self::Up {
                setup,
                name,
                foreground,
                detached,
            } if foreground || detached => serve(&setup, &name, detached),
            Self::Up { name, .. } => detach(&name),
            Self::Status { name, format } => format.print(&name.client().overview()?, render),
            Self::Exec {
                name,
                node,
                command,
            } => exec(&name, &node, &command),
            Self::Cut(link) => link.set(true),
            Self::Mend(link) => link.set(false),
            Self::Kill(node) => Ok(node.lab.client().set_router(&node.node, false)?),
            Self::Restart(node) => Ok(node.lab.client().set_router(&node.node, true)?),
            Self::Down(name) => Ok(name.client().down()?),
        }
    }
}

fn serve(setup: &Setup, name: &Name, detached: bool) -> Outcome {
    let server = Server::bind(&name.name)?;
    let lab = setup.up()?;
    if detached {
        // Tells `detach` that we are ready, and lets go of any pipe that waits for our end.
        print("ready\n")?;
        let nowhere = File::options().write(true).open("/dev/null")?;
        dup2_stdout(&nowhere)
            .and(dup2_stderr(&nowhere))
            .map_err(io::Error::from)?;
    } else {
        setup.machine.progress("the lab is up; Ctrl-C removes it");
    }
    match server.serve(lab) {
        Err(Error::Interrupted) => Ok(()),
        outcome => Ok(outcome?),
    }
}

/// Starts this command again in the background, and waits until its lab is up.
fn detach(name: &Name) -> Outcome {
    catch_interrupts()?;
    let mut command = process::Command::new(env::current_exe()?);
    command
        .args(["lab", "up", "--detached"])
        .args(env::args_os().skip(3));
    let mut server = command
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .process_group(0)
        .spawn()?;
    let said = BufReader::new(server.stdout.take().expect("it is piped"));
    let reader = thread::spawn(|| said.lines().next().is_some());
    let waited = wait_for(std::time::Duration::MAX, || {
        Ok(reader.is_finished().then_some(()))
    });
    if let Err(interrupted) = waited {
        let _ = kill(Pid::from_raw(server.id() as i32), Signal::SIGTERM);
        server.wait()?;
        return Err(interrupted.into());
    }
    if reader.join().unwrap_or(false) {
        return print(&render(&name.client().overview()?));
    }
    // It has said why on our standard error.
    process::exit(server.wait()?.code().unwrap_or(Exit::Failed as i32))
}

fn exec(name: &Name, node: &str, command: &[OsString]) -> Result<(), Failure> {
    catch_interrupts()?;
    let shell = env::var_os("SHELL").unwrap_or("/bin/sh".into());
    let command = command.strip_prefix(&["--".into()]).unwrap_or(command);
    let (program, args) = command.split_first().unwrap_or((&shell, &[]));
    let status = name.client().exec(node, program, args)?;
    process::exit(status.code().unwrap_or(128 + status.signal().unwrap_or(0)))
}

fn render(overview: &Overview) -> String {
    let mut table = Table::new(&["NODE", "ADDRESS", "ROUTER", "HEARS", "CUT FROM"]);
    for node in &overview.nodes {
        let addresses: Vec<_> = node.addresses.iter().map(ToString::to_string).collect();
        let ended = !node.running && node.router != mpolsr_scenario::Router::None;
        table.row([
            (&node.name).into(),
            addresses.join(",").into(),
            format!("{}{}", node.router, if ended { " (ended)" } else { "" }).into(),
            node.hears.join(",").into(),
            node.cut_from.join(",").into(),
        ]);
    }
    format!("{table}\nLogs are in {}\n", overview.logs)
}
