//! One network namespace, and running things in it.
//!
//! Namespaces belong to threads. Each operation takes a short-lived thread there, so the
//! caller's own never changes.

use std::fs::{self, File};
use std::io::Write;
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdin, ChildStdout, Command, Output, Stdio};
use std::sync::Arc;
use std::{env, thread};

use nix::fcntl::{OFlag, openat};
use nix::mount::{MsFlags, mount};
use nix::sched::{CloneFlags, setns, unshare};
use nix::sys::socket::{setsockopt, sockopt};
use nix::sys::stat::Mode;

use crate::error::{Context, Error, Result};
use crate::process::{Process, find_tool};
use crate::sandbox::Sandbox;
use crate::wait::join;

/// Room for some seconds of a flow, so that a measuring socket is never what loses packets.
const RECEIVE_BUFFER: usize = 16 << 20;

pub(crate) fn on_a_thread<T: Send>(job: impl FnOnce() -> T + Send) -> T {
    thread::scope(|scope| join(scope.spawn(job)))
}

/// The namespaces that a host's processes run in.
pub(crate) struct Namespaces {
    net: File,
    mount: File,
    pid: File,
}

impl Namespaces {
    /// A new network namespace, with a copy of `mounts` in which /sys describes it.
    pub fn create(pid: File, mounts: &File) -> Result<Self> {
        on_a_thread(|| {
            let own = File::open("/proc/thread-self/ns").to("open /proc")?;
            let open = |kind: &str| {
                openat(&own, kind, OFlag::O_CLOEXEC, Mode::empty())
                    .map(File::from)
                    .to("open a namespace")
            };
            enter_mounts(mounts)?;
            unshare(CloneFlags::CLONE_NEWNET | CloneFlags::CLONE_NEWNS)
                .to("make a network namespace")?;
            // Some containers forbid this; /sys/class/net then shows the container's interfaces.
            let _ = mount(
                Some("sysfs"),
                "/sys",
                Some("sysfs"),
                MsFlags::empty(),
                None::<&str>,
            );
            Ok(Self {
                net: open("net")?,
                mount: open("mnt")?,
                pid,
            })
        })
    }

    /// Paths by which another process can [`Self::open`] them while we live.
    pub fn paths(&self) -> [String; 3] {
        [&self.net, &self.mount, &self.pid]
            .map(|file| format!("/proc/{}/fd/{}", std::process::id(), file.as_raw_fd()))
    }

    pub fn open([net, mount, pid]: &[String; 3]) -> Result<Self> {
        let open = |path| File::open(path).to("open the node's namespaces");
        Ok(Self {
            net: open(net)?,
            mount: open(mount)?,
            pid: open(pid)?,
        })
    }

    pub fn spawn(&self, command: &mut Command) -> Result<Child> {
        on_a_thread(|| {
            let directory = env::current_dir().unwrap_or_default();
            enter_mounts(&self.mount)?;
            // If it has been deleted, the root will do.
            let _ = env::set_current_dir(directory);
            setns(&self.net, CloneFlags::CLONE_NEWNET).to("enter a network namespace")?;
            setns(&self.pid, CloneFlags::CLONE_NEWPID).to("enter the sandbox")?;
            command
                .spawn()
                .to(format_args!("run {:?}", command.get_program()))
        })
    }
}

fn enter_mounts(mounts: &File) -> Result {
    unshare(CloneFlags::CLONE_FS)
        .and_then(|()| setns(mounts, CloneFlags::CLONE_NEWNS))
        .to("enter a mount namespace")
}

/// A network namespace in a [`Sandbox`].
#[derive(Clone)]
pub struct Host {
    name: Arc<str>,
    namespaces: Arc<Namespaces>,
    sandbox: Sandbox,
}

impl Host {
    pub(crate) fn new(name: &str, namespaces: Namespaces, sandbox: Sandbox) -> Self {
        Self {
            name: name.into(),
            namespaces: Arc::new(namespaces),
            sandbox,
        }
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The sandbox that it is in.
    pub fn sandbox(&self) -> &Sandbox {
        &self.sandbox
    }

    pub(crate) fn namespaces(&self) -> &Namespaces {
        &self.namespaces
    }

    /// What follows `netns` in an [`Self::ip`] command that moves an interface here.
    pub fn netns(&self) -> String {
        let [net, ..] = self.namespaces.paths();
        net
    }

    /// Does `job` in its network namespace. Sockets opened there stay in it.
    pub fn enter<T: Send>(&self, job: impl FnOnce() -> T + Send) -> T {
        on_a_thread(|| {
            // Carrying on would configure the real host.
            setns(&self.namespaces.net, CloneFlags::CLONE_NEWNET)
                .expect("we made this namespace, so we may enter it");
            job()
        })
    }

    /// Starts `command` with its output in a log file.
    pub fn spawn(&self, command: &mut Command) -> Result<Process> {
        let (path, log) = self.log_for(command)?;
        command
            .stdin(Stdio::null())
            .stderr(log.try_clone().to("share a log file")?)
            .stdout(log);
        let child = self.namespaces.spawn(command.process_group(0))?;
        Ok(Process::new(child, path, self.sandbox.clone()))
    }

    /// Starts `command` with pipes for its input and output, and its errors in a log file.
    pub(crate) fn converse(
        &self,
        command: &mut Command,
    ) -> Result<(Process, ChildStdin, ChildStdout)> {
        let (path, log) = self.log_for(command)?;
        command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(log);
        let mut child = self.namespaces.spawn(command.process_group(0))?;
        let (input, output) = child
            .stdin
            .take()
            .zip(child.stdout.take())
            .expect("they are piped");
        Ok((
            Process::new(child, path, self.sandbox.clone()),
            input,
            output,
        ))
    }

    fn log_for(&self, command: &Command) -> Result<(PathBuf, File)> {
        let program = Path::new(command.get_program())
            .file_name()
            .unwrap_or_default();
        let path = self
            .sandbox
            .file(&format!("{}-{}.log", self.name, program.display()));
        let log = File::create(&path).to("create a log file")?;
        Ok((path, log))
    }

    /// Runs `command` to its end.
    pub fn output(&self, command: &mut Command) -> Result<Output> {
        command
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        self.namespaces
            .spawn(command)?
            .wait_with_output()
            .to("read a command's output")
    }

    /// Runs `ip` commands, one to a line, without the word `ip`.
    pub fn ip(&self, commands: &str) -> Result {
        self.feed("ip", &["-batch", "-"], commands)
    }

    /// Gives `input` to a configuration tool, which must succeed.
    pub(crate) fn feed(&self, tool: &str, args: &[&str], input: &str) -> Result {
        let mut command = Command::new(find_tool(tool)?);
        command
            .args(args)
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::piped());
        let mut child = self
            .enter(|| command.process_group(0).spawn())
            .to(format_args!("run {tool}"))?;
        // A tool that stops reading has failed, and says why below.
        let _ = writeln!(child.stdin.take().expect("it is piped"), "{input}");
        let output = child.wait_with_output().to(format_args!("run {tool}"))?;
        if output.status.success() {
            return Ok(());
        }
        let said = String::from_utf8_lossy(&output.stderr)
            .trim()
            .replace('\n', "; ");
        Err(Error::Failed(format!(
            "{tool} failed on {}: {said}",
            self.name
        )))
    }

    /// Sets a kernel setting under `net.`, by its dotted name.
    pub fn sysctl(&self, name: &str, value: &str) -> Result {
        let Some(setting) = name.strip_prefix("net.") else {
            return Err(Error::Input(format!(
                "the sysctl {name} would change the real host"
            )));
        };
        let path = format!("/proc/sys/net/{}", setting.replace('.', "/"));
        self.enter(|| fs::write(path, value))
            .to(format_args!("set {name} to {value} on {}", self.name))
    }

    /// A UDP socket with a large receive buffer.
    pub fn udp(&self, address: impl Into<SocketAddr>) -> Result<UdpSocket> {
        let address = address.into();
        let socket = self
            .enter(|| UdpSocket::bind(address))
            .to(format_args!("bind {address} on {}", self.name))?;
        enlarge_buffer(&socket)?;
        Ok(socket)
    }
}

/// In a user namespace the buffer can only grow to the host's limit.
pub(crate) fn enlarge_buffer(socket: &impl std::os::fd::AsFd) -> Result {
    setsockopt(socket, sockopt::RcvBufForce, &RECEIVE_BUFFER)
        .or_else(|_| setsockopt(socket, sockopt::RcvBuf, &RECEIVE_BUFFER))
        .to("enlarge a socket's buffer")
}
