//! A program that runs in the lab, and finding the programs that the lab needs.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{Child, ExitStatus};
use std::time::Duration;
use std::{env, fs};

use nix::sys::signal::{Signal, kill, killpg};
use nix::time::{clock_getcpuclockid, clock_gettime};
use nix::unistd::Pid;

use crate::error::{Context, Error, Result};
use crate::sandbox::Sandbox;
use crate::wait::{prefer, wait_for};

/// The path of a program on PATH or in an sbin directory, or advice on installing it.
pub fn find_tool(name: &str) -> Result<PathBuf> {
    let path = env::var_os("PATH").unwrap_or_default();
    let directories = env::split_paths(&path).chain(["/usr/sbin".into(), "/sbin".into()]);
    directories
        .map(|directory| directory.join(name))
        .find(|file| file.is_file())
        .ok_or_else(|| {
            let package = match name {
                "ip" | "tc" => "iproute2",
                "iptables-restore" | "ip6tables-restore" => "iptables",
                "ping" => "iputils-ping",
                "uftpd" => "uftp",
                "tincd" => "tinc",
                other => other,
            };
            Error::Host(format!(
                "{name} is not installed (Debian and Ubuntu: apt-get install {package})"
            ))
        })
}

/// PATH with the directory of `program` first, so that `mpolsr` is the one that runs the lab.
pub(crate) fn path_with(program: &Path) -> OsString {
    let path = env::var_os("PATH").unwrap_or_default();
    let directories = program
        .parent()
        .map(Path::to_owned)
        .into_iter()
        .chain(env::split_paths(&path));
    env::join_paths(directories).unwrap_or(path.clone())
}

/// A running program. Dropping it kills it and its children.
pub struct Process {
    child: Child,
    log: PathBuf,
    /// The sandbox cannot end while one of its processes is unreaped, so it must outlive us.
    _sandbox: Sandbox,
}

impl Process {
    pub(crate) fn new(child: Child, log: PathBuf, sandbox: Sandbox) -> Self {
        Self {
            child,
            log,
            _sandbox: sandbox,
        }
    }

    /// Its process id, as seen from outside the sandbox.
    pub fn pid(&self) -> Pid {
        Pid::from_raw(self.child.id() as i32)
    }

    /// Gives it precedence over the routers under test.
    pub(crate) fn keep_time(&self) {
        prefer(rustix::process::Pid::from_raw(self.pid().as_raw()));
    }

    /// Sends it a signal, unless it has ended.
    pub fn signal(&mut self, signal: Signal) {
        if self.ended().is_none() {
            let _ = kill(self.pid(), signal);
        }
    }

    /// How it ended, if it has.
    pub fn ended(&mut self) -> Option<ExitStatus> {
        self.child.try_wait().ok().flatten()
    }

    /// Waits for its end.
    pub fn wait(&mut self, timeout: Duration) -> Result<ExitStatus> {
        wait_for(timeout, || Ok(self.ended()))?
            .ok_or_else(|| Error::Failed(format!("it did not end within {timeout:.0?}")))
    }

    /// All that it has written to standard output and standard error.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.log).unwrap_or_default()).into()
    }

    /// The end of its log, on one line.
    pub(crate) fn last_words(&self) -> String {
        let log = self.log();
        let lines: Vec<_> = log
            .lines()
            .map(str::trim)
            .filter(|line| !line.is_empty())
            .collect();
        lines[lines.len().saturating_sub(3)..].join("; ")
    }

    /// Its resident memory in bytes.
    pub fn memory(&self) -> Result<u64> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.pid()))
            .to("read a process's status")?;
        let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:"));
        let kibibytes = line.and_then(|line| line.split_whitespace().next()?.parse::<u64>().ok());
        kibibytes
            .map(|size| size * 1024)
            .ok_or("it has ended")
            .to("read a process's memory")
    }

    /// The processor time that it has used, the kernel's work on its behalf included.
    pub fn cpu_time(&self) -> Result<Duration> {
        clock_getcpuclockid(self.pid())
            .and_then(clock_gettime)
            .map(Duration::from)
            .to("read a process's CPU time")
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if self.ended().is_none() {
            let _ = killpg(self.pid(), Signal::SIGKILL);
            let _ = self.child.kill();
            let _ = self.child.wait();
        }
    }
}
