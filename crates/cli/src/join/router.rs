//! The `mpolsr run` that `join` starts.

use std::os::unix::process::CommandExt;
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use mpolsr_node::settings::Settings;
use rustix::process::{Pid, Signal, kill_process};

use super::Doing;
use super::journal::Journal;
use crate::failure::{Exit, Failure, Outcome};
use crate::run::Options;

/// The command line overrides these. Members in different subnets hear only a limited broadcast.
const SETTINGS: [(&str, &str); 3] = [
    ("link-local-multicast", "true"),
    ("broadcast-addresses", "255.255.255.255"),
    ("log-level", "error"),
];
/// For it to stop by itself.
const PATIENCE: Duration = Duration::from_secs(10);

pub struct Router {
    pub settings: Settings,
    command: Command,
    child: Option<Child>,
}

impl Router {
    pub fn plan(options: &Options) -> Result<Self, Failure> {
        let mut overrides = Vec::from(SETTINGS.map(|(name, value)| (name.into(), value.into())));
        overrides.extend(options.overrides());
        let settings = options.load(&overrides);
        let mut command = Command::new(std::env::current_exe().doing("find this program")?);
        command.args(["run", "--with-parent"]);
        command.args(
            options
                .config
                .iter()
                .flat_map(|it| ["--config".as_ref(), it.as_os_str()]),
        );
        command.args(options.preset.iter().flat_map(|it| ["--preset", it]));
        let mut router = Self {
            settings: settings.map_err(|error| Failure::new(Exit::BadInput, error))?,
            command,
            child: None,
        };
        overrides
            .iter()
            .for_each(|(name, value)| router.set(name, value));
        Ok(router)
    }

    pub fn set(&mut self, name: &str, value: &str) {
        self.command.arg(format!("--set={name}={value}"));
    }

    /// The settings may name further interfaces.
    pub fn start(&mut self, interface: &str, journal: &mut Journal) -> Outcome {
        self.command
            .args(["--", interface])
            .args(&self.settings.interfaces);
        // Ctrl-C is for `join` alone, which sets the order of the steps.
        let child = (journal.share_lock())
            .and_then(|lock| self.command.stdin(lock).process_group(0).spawn());
        let id = self.child.insert(child.doing("start the router")?).id();
        journal.note(|entry| entry.processes.push(id))
    }

    pub fn runs(&mut self) -> Result<bool, Failure> {
        let status = self.child.as_mut().map(Child::try_wait).transpose();
        match status
            .doing("watch the router")?
            .flatten()
            .map(|it| (it, it.code()))
        {
            None => Ok(true),
            Some((_, Some(0))) => Ok(false),
            Some((_, Some(code))) => Err(Failure::of_child(code)),
            Some((status, None)) => Err(Failure::new(
                Exit::Failed,
                format!("the router has ended: {status}"),
            )),
        }
    }

    pub fn stop(&mut self) {
        let (Some(mut child), began) = (self.child.take(), Instant::now()) else {
            return;
        };
        while let Ok(None) = child.try_wait() {
            let signal = if began.elapsed() < PATIENCE {
                Signal::TERM
            } else {
                Signal::KILL
            };
            // It may have ended by now.
            let _ = kill_process(Pid::from_child(&child), signal);
            std::thread::sleep(super::TICK);
        }
    }
}
