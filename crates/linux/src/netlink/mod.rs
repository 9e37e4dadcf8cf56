//! Talks to the kernel's routing, netfilter and Wi-Fi subsystems. The kernel answers during
//! the system call that asks, so requests are plain blocking calls.

pub mod filter;
pub mod link;
mod message;
pub mod nftables;
mod radio;
pub mod route;
pub mod rule;
pub mod setup;
pub mod traffic;
mod tunnel;
pub mod wifi;

use std::io::{self, Read};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::time::Duration;

use nix::sys::socket::{NetlinkAddr, bind, getsockname};
use socket2::{Domain, Protocol, Socket, Type};

use crate::socket::set_option;
use message::{Attributes, Message, Request, messages, u16_at, u32_at};

/// The protocol number on our routes and rules: `ip route show proto 98`.
const OUR_PROTOCOL: u8 = 98;
const LARGEST_DATAGRAM: usize = 32 << 10;
const DUMP_ATTEMPTS: usize = 5;

/// A netlink socket of any subsystem.
struct Channel {
    socket: Socket,
    port: u32,
    sequence: u32,
    buffer: Vec<u8>,
}

impl Channel {
    fn open(subsystem: i32) -> io::Result<Self> {
        let socket = Socket::new(
            Domain::from(libc::AF_NETLINK),
            Type::RAW,
            Some(Protocol::from(subsystem)),
        )?;
        socket.set_read_timeout(Some(Duration::from_secs(2)))?;
        bind(socket.as_raw_fd(), &NetlinkAddr::new(0, 0))?;
        let port = getsockname::<NetlinkAddr>(socket.as_raw_fd())?.pid();
        Ok(Self {
            socket,
            port,
            sequence: 0,
            buffer: vec![0; LARGEST_DATAGRAM],
        })
    }

    /// From now on the socket only listens, and never blocks.
    fn subscribe(&self, group: u32) -> io::Result<()> {
        self.socket.set_nonblocking(true)?;
        set_option(
            &self.socket,
            libc::SOL_NETLINK,
            libc::NETLINK_ADD_MEMBERSHIP,
            group as _,
        )
    }

    /// Sends `requests` and shows the answers to `each` until the first acknowledgement,
    /// error or end of a dump. Returns false if a change disturbed the dump.
    fn exchange(
        &mut self,
        requests: impl IntoIterator<Item = Request>,
        mut each: impl FnMut(&[u8]),
    ) -> io::Result<bool> {
        self.sequence = self.sequence.wrapping_add(1);
        let bytes: Vec<u8> = requests
            .into_iter()
            .flat_map(|request| request.finish(self.sequence))
            .collect();
        self.socket.send(&bytes)?;
        let mut consistent = true;
        loop {
            let length = self.socket.read(&mut self.buffer)?;
            for message in messages(&self.buffer[..length]).filter(|m| m.sequence == self.sequence)
            {
                consistent &= i32::from(message.flags) & libc::NLM_F_DUMP_INTR == 0;
                if !matches!(message.kind.into(), libc::NLMSG_ERROR | libc::NLMSG_DONE) {
                    each(message.body);
                    continue;
                }
                return match u32_at(message.body, 0).unwrap_or(0) as i32 {
                    0 => Ok(consistent),
                    error => Err(io::Error::from_raw_os_error(-error)),
                };
            }
        }
    }

    /// For a request with `NLM_F_ACK`.
    fn command(&mut self, request: Request) -> io::Result<()> {
        self.exchange([request], |_| {}).map(drop)
    }

    fn dump<T>(
        &mut self,
        kind: u16,
        fixed: &[u8],
        mut parse: impl FnMut(&[u8]) -> Option<T>,
    ) -> io::Result<Vec<T>> {
        for _ in 0..DUMP_ATTEMPTS {
            let mut items = Vec::new();
            let request = Request::new(kind, libc::NLM_F_DUMP, fixed);
            if self.exchange([request], |body| items.extend(parse(body)))? {
                return Ok(items);
            }
        }
        Err(io::ErrorKind::Interrupted.into())
    }

    /// Shows each waiting notification to `each`. Returns true if some were lost.
    fn drain(&mut self, mut each: impl FnMut(Message<'_>)) -> bool {
        let mut lost = false;
        loop {
            match self.socket.read(&mut self.buffer) {
                Ok(length) => messages(&self.buffer[..length]).for_each(&mut each),
                Err(error) if error.raw_os_error() == Some(libc::ENOBUFS) => lost = true,
                Err(_) => return lost,
            }
        }
    }
}

/// A channel to the generic family `name`, and what `parse` makes of its number and description.
/// `None` if the kernel lacks it.
fn generic_family<T>(
    name: &str,
    parse: impl Fn(u16, Attributes) -> Option<T>,
) -> io::Result<Option<(Channel, T)>> {
    let mut channel = Channel::open(libc::NETLINK_GENERIC)?;
    let fixed = [libc::CTRL_CMD_GETFAMILY as u8, 1, 0, 0];
    let request = Request::new(libc::GENL_ID_CTRL as u16, libc::NLM_F_ACK, &fixed)
        .text(libc::CTRL_ATTR_FAMILY_NAME as u16, name);
    let mut found = None;
    match channel.exchange([request], |body| found = parse_generic(body, &parse)) {
        Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error),
        _ => Ok(found.map(|family| (channel, family))),
    }
}

fn parse_generic<T>(body: &[u8], parse: impl Fn(u16, Attributes) -> Option<T>) -> Option<T> {
    let (_, attributes) = Attributes::after::<4>(body)?;
    let id = u16_at(attributes.bytes(libc::CTRL_ATTR_FAMILY_ID as u16)?, 0)?;
    parse(id, attributes)
}

/// Shows each message of a datagram to every parser, and says whether any understood one.
#[cfg(feature = "fuzzing")]
pub fn parse_all(datagram: &[u8]) -> bool {
    let understood = messages(datagram).map(|message| {
        let (body, mut abilities) = (message.body, Default::default());
        [
            link::parse_link(body).is_some(),
            link::parse_group(body).is_some(),
            link::parse_address(body).is_some(),
            link::parse_neighbor(body).is_some(),
            route::parse(body).is_some(),
            rule::parse(body).is_some(),
            rule::parse_foreign(body).is_some(),
            radio::parse_abilities(body, &mut abilities).is_some() && !abilities.modes.is_empty(),
            setup::parse_hardware_addresses(body).is_some(),
            setup::parse_route(body, 1).is_some(),
            traffic::parse_clsact(body).is_some(),
            traffic::parse_priority(body).is_some(),
            tunnel::parse_tunnel(body).is_some(),
            tunnel::parse_peers(body).is_some(),
            nftables::parse_count(body).is_some(),
            parse_generic(body, wifi::parse_family).is_some(),
            wifi::parse_mode(body).is_some(),
            wifi::parse_rate(body).is_some(),
            wifi::parse_station(&message).is_some(),
        ]
    });
    understood.flatten().filter(|&it| it).count() > 0
}

/// Reads and changes the links, addresses, routes and rules of this network namespace.
pub struct Netlink(Channel);

impl Netlink {
    /// Reading needs no privilege; changing needs `CAP_NET_ADMIN`.
    pub fn open() -> io::Result<Self> {
        Channel::open(libc::NETLINK_ROUTE).map(Self)
    }

    /// Notice of all changes that do not come from `self`.
    pub fn changes(&self) -> io::Result<Changes> {
        let channel = Channel::open(libc::NETLINK_ROUTE)?;
        for group in [
            libc::RTNLGRP_LINK,
            libc::RTNLGRP_TC,
            libc::RTNLGRP_IPV4_IFADDR,
            libc::RTNLGRP_IPV6_IFADDR,
            libc::RTNLGRP_IPV4_ROUTE,
            libc::RTNLGRP_IPV6_ROUTE,
            libc::RTNLGRP_IPV4_RULE,
            libc::RTNLGRP_IPV6_RULE,
            libc::RTNLGRP_IPV4_NETCONF,
            libc::RTNLGRP_IPV6_NETCONF,
        ] {
            channel.subscribe(group)?;
        }
        Ok(Changes {
            channel,
            own_port: self.0.port,
        })
    }
}

/// Readable when the host's network has changed. It does not say how: the kernel removes
/// some routes without notice, so only looking again is reliable.
pub struct Changes {
    channel: Channel,
    own_port: u32,
}

impl Changes {
    /// Whether anything changed since the last call.
    pub fn take(&mut self) -> bool {
        let mut changed = false;
        let lost = self
            .channel
            .drain(|message| changed |= message.cause != self.own_port);
        changed || lost
    }
}

impl AsFd for Changes {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.channel.socket.as_fd()
    }
}
