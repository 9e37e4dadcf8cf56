//! How clients find the status socket, and know that a daemon is behind it.
//!
//! An abstract name belongs to the network namespace, so daemons that share a file system do not
//! collide, and nothing is left behind after `kill -9`. But any user can take one. So a client
//! believes only root, the service's user and its own, and whom a *claim* names: a route in the
//! journal's table, which only a privileged process can write. A daemon whose name is taken picks
//! another, and claims that.

use std::io;
use std::net::{IpAddr, Ipv4Addr};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};
use std::time::Duration;

use mpolsr_linux::privileges::{self, Account};
use mpolsr_linux::{Netlink, Route, RouteKind};
use socket2::{Domain, SockAddr, Socket, Type};

use crate::error::{Doing, Error};
use crate::host::numbers::JOURNAL_TABLE;

const SERVICE_USER: &str = "mpolsr";
/// A claim's metric is this plus the number in its name. The journal's are lower.
const CLAIM_METRIC: u32 = 1 << 30;
/// For a listener that accepts nobody.
const CONNECT_TIMEOUT: Duration = Duration::from_millis(500);

fn name(number: u32) -> String {
    match number {
        0 => "mpolsr".into(),
        _ => format!("mpolsr-{number}"),
    }
}

/// A connection to the daemon, or else [`io::ErrorKind::ConnectionRefused`].
pub fn connect() -> io::Result<UnixStream> {
    let is_known = |user| user == 0 || user == privileges::user_id() || is_service(user);
    if let Some(stream) = connect_to(0, is_known)? {
        return Ok(stream);
    }
    for claim in claims(&mut Netlink::open()?)? {
        let is_named = |user| claim.destination.addr() == Ipv4Addr::from_bits(user);
        if let Some(stream) = connect_to(claim.metric - CLAIM_METRIC, is_named)? {
            return Ok(stream);
        }
    }
    Err(io::ErrorKind::ConnectionRefused.into())
}

fn is_service(user: u32) -> bool {
    matches!(Account::named(SERVICE_USER), Ok(Some(account)) if account.user_id() == user)
}

fn connect_to(number: u32, believes: impl Fn(u32) -> bool) -> io::Result<Option<UnixStream>> {
    let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
    socket.set_write_timeout(Some(CONNECT_TIMEOUT))?;
    if socket
        .connect(&SockAddr::unix(format!("\0{}", name(number)))?)
        .is_err()
    {
        return Ok(None);
    }
    Ok(believes(privileges::peer_user(&socket)?).then(|| socket.into()))
}

fn claims(netlink: &mut Netlink) -> io::Result<Vec<Route>> {
    let (mut ours, _) = netlink.routes(|_| false)?;
    ours.retain(|route| route.table == JOURNAL_TABLE && route.metric >= CLAIM_METRIC);
    Ok(ours)
}

/// Dropping it withdraws the claim.
pub struct Claim(Netlink, Option<Route>);

/// Opens the status socket, unless another daemon has one.
pub fn listen() -> Result<(UnixListener, Claim), Error> {
    if connect().is_ok() {
        return Err(Error::AlreadyRunning);
    }
    let bind = |number| {
        let address = SocketAddr::from_abstract_name(name(number))?;
        UnixListener::bind_addr(&address).map(|listener| (listener, number))
    };
    let (listener, number) = match bind(0) {
        Err(_) if connect().is_ok() => return Err(Error::AlreadyRunning),
        Err(error) if error.kind() == io::ErrorKind::AddrInUse => {
            tracing::warn!("another program holds the socket @mpolsr; `ss -xlp` shows which");
            let random = getrandom::u32().map_err(io::Error::other);
            random.and_then(|random| bind((random % CLAIM_METRIC).max(1)))
        }
        bound => bound,
    }
    .doing("open the status socket")?;
    Ok((
        listener,
        Claim::make(number).doing("claim the status socket")?,
    ))
}

impl Claim {
    /// It replaces that of a daemon which was killed.
    fn make(number: u32) -> io::Result<Self> {
        let mut netlink = Netlink::open()?;
        for old in claims(&mut netlink)? {
            netlink.remove_route(&old)?;
        }
        let user = privileges::user_id();
        let route = (number != 0 || user != 0).then(|| Route {
            table: JOURNAL_TABLE,
            destination: IpAddr::from(Ipv4Addr::from_bits(user)).into(),
            metric: CLAIM_METRIC + number,
            kind: RouteKind::Throw,
            source: None,
            cubic: false,
        });
        route
            .iter()
            .try_for_each(|route| netlink.add_route(route))?;
        Ok(Self(netlink, route))
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        // One that stays names a socket which is gone.
        let _ = self.1.map(|route| self.0.remove_route(&route));
    }
}
