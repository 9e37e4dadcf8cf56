//! Brings a node's web page out of its namespace, so that a browser can reach it.

use std::net::{Ipv4Addr, Shutdown, SocketAddr, TcpListener, TcpStream};
use std::os::fd::AsRawFd;
use std::sync::{Arc, Weak};
use std::time::Duration;
use std::{io, thread};

use nix::sys::socket;

use crate::error::{Error, Result};
use crate::host::Host;

const MAX_CONNECTIONS: usize = 64;
const SILENCE: Duration = Duration::from_secs(30);

/// Listens on the real host until it is dropped.
pub(crate) struct Proxy {
    listener: Arc<TcpListener>,
    /// The only strong handle, so that a lingering connection does not keep the lab alive.
    _host: Arc<Host>,
    /// Where a browser finds the page.
    pub outside: SocketAddr,
}

impl Proxy {
    pub fn start(address: SocketAddr, host: &Host) -> Result<Self> {
        let refused = |error| {
            Error::Host(format!(
                "cannot listen on {address}: {error}; choose another --http"
            ))
        };
        let listener = Arc::new(TcpListener::bind(address).map_err(refused)?);
        let host = Arc::new(host.clone());
        let weak = Arc::downgrade(&host);
        let proxy = Self {
            outside: listener.local_addr().map_err(refused)?,
            listener: listener.clone(),
            _host: host,
        };
        let inside = proxy.inside();
        thread::spawn(move || {
            for client in listener.incoming().map_while(io::Result::ok) {
                if weak.weak_count() <= MAX_CONNECTIONS {
                    let host = weak.clone();
                    thread::spawn(move || relay(&client, &host, inside));
                }
            }
        });
        Ok(proxy)
    }

    /// Where the node's router must listen. The port is the same, as the Host header names it.
    pub fn inside(&self) -> SocketAddr {
        (Ipv4Addr::LOCALHOST, self.outside.port()).into()
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        // Wakes the thread in `accept`.
        let _ = socket::shutdown(self.listener.as_raw_fd(), socket::Shutdown::Both);
    }
}

fn relay(client: &TcpStream, host: &Weak<Host>, inside: SocketAddr) -> Option<()> {
    let server = host.upgrade()?.enter(|| TcpStream::connect(inside)).ok()?;
    let copy = |mut from: &TcpStream, mut to: &TcpStream| {
        let timeouts = from
            .set_read_timeout(Some(SILENCE))
            .and(to.set_write_timeout(Some(SILENCE)));
        let _ = timeouts.and_then(|()| io::copy(&mut from, &mut to));
        let _ = to.shutdown(Shutdown::Write);
    };
    thread::scope(|scope| {
        scope.spawn(|| copy(client, &server));
        copy(&server, client);
    });
    Some(())
}
