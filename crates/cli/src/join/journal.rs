//! What `join` has to give back, kept where `leave` finds it. A reboot gives all back, so it is in /run.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use ipnet::IpNet;
use mpolsr_linux::Saved;
use rustix::process::{Pid, Signal, kill_process};
use serde::{Deserialize, Serialize};

use super::manager::Manager;
use super::{Doing, TICK};
use crate::failure::{Exit, Failure, Outcome};

const DIRECTORY: &str = "/run/mpolsr-join";
/// For another `join` to give its interface back.
const PATIENCE: Duration = Duration::from_secs(60);

/// The interface as it was, and what has been added.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Entry {
    pub name: String,
    pub index: u32,
    pub hardware_address: Vec<u8>,
    pub was_up: bool,
    /// The mode of a radio.
    pub interface_type: Option<u32>,
    pub manager: Option<Manager>,
    pub saved: Vec<Saved>,
    pub added: Vec<IpNet>,
    /// `join` and its router.
    pub processes: Vec<u32>,
}

/// That of this network namespace. `join` and its router hold its lock.
pub struct Journal {
    lock: File,
    entry: Entry,
    stem: PathBuf,
}

impl Journal {
    /// `None` while another process has it.
    pub fn lock() -> Result<Option<Self>, Failure> {
        let journal = Self::open().doing(&format!("keep a journal in {DIRECTORY}"))?;
        Ok(journal.try_lock()?.then_some(journal))
    }

    /// Ends the processes that have it, and says whether there were any.
    pub fn seize() -> Result<(Self, bool), Failure> {
        let journal = Self::open().doing(&format!("read the journal in {DIRECTORY}"))?;
        let (began, was_held) = (Instant::now(), !journal.try_lock()?);
        while !journal.try_lock()? {
            // Without an entry it has changed nothing, and may be waiting for a passphrase.
            let processes = journal.read()?.map(|entry| entry.processes);
            if began.elapsed() > PATIENCE || processes.is_none() && began.elapsed() > 4 * TICK {
                let cause = "`mpolsr join` is still running; end it in its terminal";
                return Err(Failure::new(Exit::Failed, cause));
            }
            let living = processes.into_iter().flatten().find(|&it| is_ours(it));
            if let Some(process) = living.and_then(|it| Pid::from_raw(it as i32)) {
                // It may have ended by now.
                let _ = kill_process(process, Signal::TERM);
            }
            std::thread::sleep(TICK);
        }
        Ok((journal, was_held))
    }

    fn open() -> io::Result<Self> {
        (DirBuilder::new().recursive(true).mode(0o700)).create(DIRECTORY)?;
        let namespace = fs::metadata("/proc/self/ns/net")?.ino();
        let stem = Path::new(DIRECTORY).join(namespace.to_string());
        Ok(Self {
            lock: File::create(stem.with_extension("lock"))?,
            entry: Entry::default(),
            stem,
        })
    }

    fn try_lock(&self) -> Result<bool, Failure> {
        match self.lock.try_lock() {
            Err(TryLockError::Error(error)) => Err(error).doing("lock the journal"),
            outcome => Ok(outcome.is_ok()),
        }
    }

    /// A file that keeps the lock for as long as any process has it open.
    pub fn share_lock(&self) -> io::Result<File> {
        self.lock.try_clone()
    }

    pub fn key_path(&self) -> PathBuf {
        self.stem.with_extension("key")
    }

    fn path(&self) -> PathBuf {
        self.stem.with_extension("json")
    }

    pub fn read(&self) -> Result<Option<Entry>, Failure> {
        let entry = match fs::read(self.path()) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            bytes => bytes.and_then(|bytes| Ok(serde_json::from_slice(&bytes)?)),
        };
        entry.doing(&format!(
            "read {}, without which `join` starts afresh",
            self.path().display()
        ))
    }

    pub fn note(&mut self, change: impl FnOnce(&mut Entry)) -> Outcome {
        change(&mut self.entry);
        let draft = self.stem.with_extension("new");
        (serde_json::to_vec(&self.entry).map_err(io::Error::from))
            .and_then(|bytes| fs::write(&draft, bytes))
            .and_then(|()| fs::rename(&draft, self.path()))
            .doing(&format!("write the journal in {DIRECTORY}"))
    }

    pub fn clear(&mut self) -> Outcome {
        self.entry = Entry::default();
        // An open mesh has none.
        let _ = fs::remove_file(self.key_path());
        fs::remove_file(self.path()).doing("remove the journal")
    }
}

/// The number of a process that was killed may be another's by now.
fn is_ours(process: u32) -> bool {
    let describe = |process: &str| {
        let namespace = fs::read_link(format!("/proc/{process}/ns/net")).ok()?;
        Some((namespace, fs::read(format!("/proc/{process}/comm")).ok()?))
    };
    process != std::process::id() && describe(&process.to_string()) == describe("self")
}
