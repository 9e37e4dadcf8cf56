//! Namespaces that cannot be left behind.
//!
//! No namespace has a name: each lives only while this process holds its descriptor or a
//! process runs in it. All those processes are in one PID namespace, whose first process
//! waits on a pipe from us. When we end, even by SIGKILL, the pipe closes, the kernel kills
//! the rest, and the namespaces go with their interfaces and rules.

use std::fs::{self, File};
use std::io::Read;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use nix::errno::Errno;
use nix::mount::{MsFlags, mount};
use nix::sched::{CloneFlags, unshare};
use tempfile::TempDir;

use crate::error::{Context, Error, Result};
use crate::host::{Host, Namespaces, on_a_thread};

/// Gives the sandbox a /proc of its own, says that it is ready, and reaps orphans meanwhile.
const KEEPER: &str = "mount -t proc proc /proc 2>/dev/null; echo; cat; exit";

/// A set of hosts and their processes, gone when its last handle is dropped.
#[derive(Clone)]
pub struct Sandbox(Arc<Inner>);

struct Inner {
    keeper: Child,
    directory: PathBuf,
    files: AtomicUsize,
    _temporary: Option<TempDir>,
}

impl Sandbox {
    /// Logs and configuration go to `directory` and stay; without one, to a temporary one.
    pub fn new(directory: Option<&Path>) -> Result<Self> {
        let (directory, temporary) = workspace(directory).to("make the lab's directory")?;
        let keeper = on_a_thread(start_keeper)?;
        Ok(Self(Arc::new(Inner {
            keeper,
            directory,
            files: AtomicUsize::new(0),
            _temporary: temporary,
        })))
    }

    /// A new host with only its loopback interface, which is up.
    pub fn host(&self, name: &str) -> Result<Host> {
        let host = self.bare_host(name)?;
        host.ip("link set lo up")?;
        Ok(host)
    }

    pub(crate) fn bare_host(&self, name: &str) -> Result<Host> {
        let keeper = |kind| {
            File::open(format!("/proc/{}/ns/{kind}", self.0.keeper.id())).to("find the sandbox")
        };
        let namespaces = Namespaces::create(keeper("pid")?, &keeper("mnt")?)?;
        Ok(Host::new(name, namespaces, self.clone()))
    }

    /// Where its files are.
    pub fn directory(&self) -> &Path {
        &self.0.directory
    }

    /// A path for a new file whose name ends in `name`.
    pub fn file(&self, name: &str) -> PathBuf {
        let number = self.0.files.fetch_add(1, Ordering::Relaxed);
        self.0.directory.join(format!("{number:03}-{name}"))
    }

    /// Writes a new file whose name ends in `name`.
    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> Result<PathBuf> {
        let path = self.file(name);
        fs::write(&path, contents).to(format_args!("write {}", path.display()))?;
        Ok(path)
    }
}

impl Drop for Inner {
    fn drop(&mut self) {
        // Closes the pipe, and returns when every process in the sandbox is gone.
        let _ = self.keeper.wait();
    }
}

fn workspace(directory: Option<&Path>) -> std::io::Result<(PathBuf, Option<TempDir>)> {
    if let Some(directory) = directory {
        fs::create_dir_all(directory)?;
        return Ok((directory.canonicalize()?, None));
    }
    // A router that has shed root must still read its configuration.
    let readable = fs::Permissions::from_mode(0o711);
    let temporary = tempfile::Builder::new()
        .prefix("mpolsr-lab-")
        .permissions(readable)
        .tempdir()?;
    Ok((temporary.path().into(), Some(temporary)))
}

fn start_keeper() -> Result<Child> {
    match unshare(CloneFlags::CLONE_NEWPID | CloneFlags::CLONE_NEWNS | CloneFlags::CLONE_NEWNET) {
        Err(Errno::EPERM) => {
            return Err(Error::Host(
                "the lab makes namespaces, which needs root: run it with sudo (a container must be privileged)".into(),
            ));
        }
        other => other.to("make namespaces")?,
    }
    let none = None::<&str>;
    mount(none, "/", none, MsFlags::MS_REC | MsFlags::MS_SLAVE, none)
        .to("keep the lab's mounts from the host")?;
    let mut keeper = Command::new("/bin/sh")
        .args(["-c", KEEPER])
        .env("PATH", "/usr/bin:/bin")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .process_group(0)
        .spawn()
        .to("start /bin/sh")?;
    let ready = keeper.stdout.as_mut().expect("it is piped");
    ready.read_exact(&mut [0]).to("start the sandbox")?;
    Ok(keeper)
}
