//! `mpolsr join` and `mpolsr leave`.
//!
//! `join` sets the interface up and runs the router as its child, so that it can give the interface
//! back however the router ends. What it must give back is in a journal before anything changes.

mod address;
mod interface;
mod journal;
mod manager;
mod mesh;
mod roster;
mod router;

use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use mpolsr_daemon::{Error, client};
use mpolsr_linux::{Netlink, privileges};
use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM};

use crate::failure::{Exit, Failure, Outcome};
use crate::output::print;
use crate::{keygen, passphrase, run};
use address::Addressing;
use interface::Interface;
use journal::Journal;
use mesh::Mesh;
use roster::Roster;
use router::Router;

/// How often the interface and the router are looked at.
const TICK: Duration = Duration::from_millis(250);

pub const EXAMPLES: &str = "\
Examples:
  sudo mpolsr join picnic
  sudo mpolsr join picnic --open --http 127.0.0.1:8698
  sudo mpolsr join lab --interface eth0 --passphrase-file lab.txt
  sudo mpolsr join picnic --mode mesh --channel 36

The name, the passphrase, the mode and the channel must be the same everywhere.
Ctrl-C leaves the mesh and gives the Wi-Fi back. After kill -9, `mpolsr leave` does.";

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    mesh: Mesh,
    /// Use this interface, and not the Wi-Fi one. If it is not wireless it is used as it is
    #[arg(long, short, value_name = "IFACE")]
    interface: Option<String>,
    /// Read the passphrase from this file, and do not ask
    #[arg(long, value_name = "FILE", conflicts_with = "key_file")]
    passphrase_file: Option<PathBuf>,
    /// Have no passphrase: anyone in range can join and listen
    #[arg(long, conflicts_with_all = ["passphrase_file", "key_file"])]
    open: bool,
    #[command(flatten)]
    options: run::Options,
}

/// Says what could not be done.
trait Doing<T> {
    fn doing(self, what: &str) -> Result<T, Failure>;
}

impl<T> Doing<T> for io::Result<T> {
    fn doing(self, what: &str) -> Result<T, Failure> {
        self.map_err(|error| match error.kind() {
            io::ErrorKind::PermissionDenied => Failure::new(
                Exit::Host,
                format!("cannot {what}: {error}; run it with sudo"),
            ),
            _ => Failure::new(Exit::Failed, format!("cannot {what}: {error}")),
        })
    }
}

/// A line for the user. The mesh goes on without a reader.
fn say(line: &str) {
    let _ = print(&(crate::output::printable(line) + "\n"));
}

fn check_privileges() -> Outcome {
    match privileges::missing() {
        missing if missing.is_empty() => Ok(()),
        missing => Err(run::explain(Error::Privileges(missing))),
    }
}

pub fn run(args: &Args) -> Outcome {
    let mut router = Router::plan(&args.options)?;
    check_privileges()?;
    let Some(mut journal) = Journal::lock()? else {
        let cause = "this host has joined a mesh already; `mpolsr leave` ends that";
        return Err(Failure::new(Exit::Host, cause));
    };
    if client::status().is_ok() {
        return Err(run::explain(Error::AlreadyRunning));
    }
    give_back(&mut journal)?;
    let mut netlink = Netlink::open().doing("open a netlink socket")?;
    let mut interface = Interface::choose(args.interface.as_deref(), &args.mesh, &mut netlink)?;
    let mut addressing = Addressing::plan(&args.mesh, &interface, &router.settings, &mut netlink)?;
    interface.explain(&args.mesh);
    let has_key = router.settings.key_file.is_some() && args.passphrase_file.is_none();
    let secret = (!args.open && !has_key)
        .then(|| passphrase::secret(&args.mesh.name, args.passphrase_file.as_deref()));
    let secret = secret.transpose()?;

    let stop = Arc::<AtomicBool>::default();
    for signal in [SIGINT, SIGTERM, SIGHUP, SIGQUIT] {
        signal_hook::flag::register(signal, stop.clone()).doing("catch signals")?;
    }
    let outcome = (|| {
        interface.take(&mut journal, &mut netlink)?;
        addressing.apply(&mut journal, &mut netlink)?;
        match secret {
            Some(secret) => {
                keygen::write(&journal.key_path(), secret)?;
                router.set("key-file", &journal.key_path().to_string_lossy());
            }
            None if args.open => router.set("key-file", "none"),
            None => {}
        }
        router.start(&interface.link.name, &mut journal)?;
        let mut roster = Roster::new(&args.mesh.name, &interface.link.name, secret.is_some());
        while !stop.load(Ordering::Relaxed) && router.runs()? {
            interface.hold(&mut netlink)?;
            // The router may be starting or busy.
            if let (Ok(status), Ok(routes)) = (client::status(), client::routes()) {
                addressing.review(&status.node, &routes, &mut netlink);
                roster.update(&status.node, &routes);
            }
            addressing.apply(&mut journal, &mut netlink)?;
            std::thread::sleep(TICK);
        }
        Ok(())
    })();
    router.stop();
    give_back(&mut journal).and(outcome)
}

pub fn leave() -> Outcome {
    check_privileges()?;
    let (mut journal, was_running) = Journal::seize()?;
    if !give_back(&mut journal)? {
        say(if was_running {
            "Left the mesh."
        } else {
            "This host has joined no mesh."
        });
    }
    Ok(())
}

/// Undoes what the journal has, and says whether it had anything.
fn give_back(journal: &mut Journal) -> Result<bool, Failure> {
    let Some(entry) = journal.read()? else {
        return Ok(false);
    };
    let mut outcome = mpolsr_daemon::clean_up();
    // A router that was killed closes its socket a moment after it has let go of the journal.
    if matches!(outcome, Err(Error::AlreadyRunning)) && client::status().is_err() {
        std::thread::sleep(TICK);
        outcome = mpolsr_daemon::clean_up();
    }
    match outcome {
        // It has taken over what the last one left.
        Ok(()) | Err(Error::AlreadyRunning) => {}
        Err(error) => crate::output::remark(&error.to_string()),
    }
    // What fails now would fail again, and keep every later `join` from starting.
    interface::give_back(&entry).and(journal.clear())?;
    say(&format!("Left the mesh. {} is as it was.", entry.name));
    Ok(true)
}
