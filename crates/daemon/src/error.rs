//! Why the daemon cannot start or go on.

use std::io;
use std::net::SocketAddr;

use mpolsr_linux::{Family, Tun};
use mpolsr_node::settings;

/// Why the daemon cannot start or go on. The message names the cause.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The settings were refused.
    #[error(transparent)]
    Settings(#[from] settings::Error),
    /// The key file was refused.
    #[error(transparent)]
    Keys(#[from] mpolsr_text::FileError),
    /// Neither the command line nor the file names a mesh interface.
    #[error("no mesh interface is named")]
    NoInterface,
    /// The `user` setting names nobody.
    #[error("there is no user {0:?}")]
    UnknownUser(String),
    /// The process lacks these capabilities.
    #[error("missing {}", .0.join(", "))]
    Privileges(Vec<&'static str>),
    /// The TUN driver is absent or closed to us.
    #[error("cannot open {path}: {0}", path = Tun::PATH)]
    NoTun(io::Error),
    /// An interface has the name that our TUN device needs.
    #[error("an interface named {0} exists already")]
    TunTaken(String),
    /// The status socket is taken.
    #[error("another daemon runs in this network namespace")]
    AlreadyRunning,
    /// A UDP port of the mesh cannot be bound.
    #[error("cannot bind UDP port {port} on {interface}: {cause}")]
    Port {
        /// The port.
        port: u16,
        /// The mesh interface.
        interface: String,
        /// What the kernel said.
        cause: io::Error,
    },
    /// The address of a web server cannot be bound.
    #[error("cannot serve {setting} at {address}: {cause}")]
    Listen {
        /// `http` or `jsoninfo`.
        setting: &'static str,
        /// The setting's value.
        address: SocketAddr,
        /// What the kernel said.
        cause: io::Error,
    },
    /// The allow-list of a keyed node cannot be installed.
    #[error("cannot filter the mesh interfaces with nftables, as a keyed node must: {0}")]
    Filter(io::Error),
    /// A data thread has ended, and has logged why.
    #[error("the {0} data thread has ended")]
    DataThread(Family),
    /// Some other system call failed.
    #[error("cannot {action}: {cause}")]
    System {
        /// What was being done.
        action: &'static str,
        /// What the kernel said.
        cause: io::Error,
    },
}

/// Names the action that a system call was part of.
pub(crate) trait Doing<T> {
    fn doing(self, action: &'static str) -> Result<T, Error>;
}

impl<T> Doing<T> for io::Result<T> {
    fn doing(self, action: &'static str) -> Result<T, Error> {
        self.map_err(|cause| Error::System { action, cause })
    }
}
