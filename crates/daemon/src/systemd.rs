//! The `sd_notify` protocol. Without `NOTIFY_SOCKET` it does nothing.

use std::env;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::time::Duration;

use mpolsr_linux::Clock;

pub struct Systemd(Option<(UnixDatagram, SocketAddr)>);

impl Systemd {
    pub fn from_environment() -> Self {
        let connect = || {
            let name = env::var_os("NOTIFY_SOCKET")?;
            let address = match name.as_bytes().strip_prefix(b"@") {
                Some(name) => SocketAddr::from_abstract_name(name),
                None => SocketAddr::from_pathname(&name),
            };
            let socket = UnixDatagram::unbound().ok()?;
            socket.set_nonblocking(true).ok()?;
            Some((socket, address.ok()?))
        };
        Self(connect())
    }

    /// How often to feed the watchdog, if there is one for this process.
    pub fn watchdog_period(&self) -> Option<Duration> {
        let number = |name| env::var(name).ok()?.parse::<u64>().ok();
        let ours = number("WATCHDOG_PID").is_none_or(|pid| pid == u64::from(std::process::id()));
        let timeout =
            number("WATCHDOG_USEC").filter(|micros| *micros > 0 && ours && self.0.is_some())?;
        Some(Duration::from_micros(timeout) / 3)
    }

    pub fn notify(&self, state: &str) {
        if let Some((socket, address)) = &self.0
            && let Err(error) = socket.send_to_addr(state.as_bytes(), address)
        {
            tracing::debug!("cannot notify systemd: {error}");
        }
    }

    pub fn reloading(&self) {
        self.notify(&format!(
            "RELOADING=1\nMONOTONIC_USEC={}",
            Clock::awake().as_micros()
        ));
    }
}
