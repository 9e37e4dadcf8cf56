//! Links, their addresses and their neighbours.

use std::io;
use std::net::IpAddr;

use ipnet::IpNet;

use super::Netlink;
use super::message::{Attributes, Request, u16_at, u32_at};
use crate::Family;

pub(super) const IFA_FLAGS: u16 = 8;
const IFLA_INET6_ADDR_GEN_MODE: u16 = 8;
const IN6_ADDR_GEN_MODE_NONE: u8 = 1;
/// In `struct rtnl_link_stats64`.
const TX_DROPPED_AT: usize = 56;

/// A network interface.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Link {
    /// The kernel's index, which changes when the interface is made anew.
    pub index: u32,
    /// Its name.
    pub name: String,
    /// Its MTU.
    pub mtu: usize,
    /// Whether the administrator has set it up.
    pub up: bool,
    /// Whether it has a carrier and is not waiting for authentication.
    pub carrier: bool,
    /// Whether it is a tunnel or line without broadcast.
    pub point_to_point: bool,
    /// Packets that it dropped on their way out. For a TUN device: those not read in time.
    pub dropped: u64,
}

/// An address of a [`Link`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Address {
    /// The link's index.
    pub link: u32,
    /// The address and its subnet; a single address if there is a peer.
    pub net: IpNet,
    /// The far end, as in `ip address add A peer B`.
    pub peer: Option<IpAddr>,
    /// The broadcast address, if one was given.
    pub broadcast: Option<IpAddr>,
    /// Whether it can be used: IPv6 duplicate detection has not failed and is not pending.
    pub ready: bool,
    /// Whether it is a poor name for the host: secondary, temporary or deprecated.
    pub minor: bool,
}

impl Netlink {
    /// Every interface.
    pub fn links(&mut self) -> io::Result<Vec<Link>> {
        self.0.dump(libc::RTM_GETLINK, &[0; 16], parse_link)
    }

    /// The interface with this index.
    pub fn link(&mut self, index: u32) -> io::Result<Link> {
        let link = self.describe_link(index, parse_link)?;
        link.ok_or(io::ErrorKind::InvalidData.into())
    }

    pub(super) fn describe_link<T>(
        &mut self,
        index: u32,
        parse: impl Fn(&[u8]) -> Option<T>,
    ) -> io::Result<Option<T>> {
        let fixed = [0, index, 0, 0].map(u32::to_ne_bytes);
        let request = Request::new(libc::RTM_GETLINK, libc::NLM_F_ACK, fixed.as_flattened());
        let mut found = None;
        self.0.exchange([request], |body| found = parse(body))?;
        Ok(found)
    }

    /// The index and the group of every interface. Group 0 is the default.
    pub fn groups(&mut self) -> io::Result<Vec<(u32, u32)>> {
        self.0.dump(libc::RTM_GETLINK, &[0; 16], parse_group)
    }

    /// Puts a link into a group.
    pub fn set_group(&mut self, link: u32, group: u32) -> io::Result<()> {
        self.0
            .command(change_link(link, 0).u32(libc::IFLA_GROUP, group))
    }

    /// Gives a link a single address, with no route and no duplicate detection.
    pub fn add_address(&mut self, link: u32, address: IpAddr) -> io::Result<()> {
        let request = change_address(libc::RTM_NEWADDR, libc::NLM_F_CREATE, link, address.into());
        self.0
            .command(request.u32(IFA_FLAGS, libc::IFA_F_NODAD | libc::IFA_F_NOPREFIXROUTE))
    }

    /// Removes such an address.
    pub fn remove_address(&mut self, link: u32, address: IpAddr) -> io::Result<()> {
        self.0
            .command(change_address(libc::RTM_DELADDR, 0, link, address.into()))
    }

    /// Every address of both families.
    pub fn addresses(&mut self) -> io::Result<Vec<Address>> {
        self.0.dump(libc::RTM_GETADDR, &[0; 8], parse_address)
    }

    /// The IP addresses that ARP and neighbour discovery have found at `mac` on a link.
    pub fn addresses_at(&mut self, link: u32, mac: [u8; 6]) -> io::Result<Vec<IpAddr>> {
        let neighbors = self.neighbors(link)?.into_iter();
        Ok(neighbors
            .filter_map(|(at, address)| (at == mac).then_some(address))
            .collect())
    }

    /// Every hardware address that they have found on a link, with its IP address.
    pub fn neighbors(&mut self, link: u32) -> io::Result<Vec<([u8; 6], IpAddr)>> {
        self.0.dump(libc::RTM_GETNEIGH, &[0; 12], |body| {
            let (on, mac, address) = parse_neighbor(body)?;
            (on == link).then_some((mac, address))
        })
    }

    /// Has the kernel ask for a neighbour's hardware address again, unless the user has entered it.
    pub fn forget_neighbor(&mut self, link: u32, address: IpAddr) -> io::Result<()> {
        let learnt = self.0.dump(libc::RTM_GETNEIGH, &[0; 12], |body| {
            parse_neighbor(body).filter(|it| (it.0, it.2) == (link, address))?;
            let is_fixed = u16_at(body, 8)? & (libc::NUD_PERMANENT | libc::NUD_NOARP) != 0;
            (!is_fixed).then(|| Request::new(libc::RTM_DELNEIGH, libc::NLM_F_ACK, &body[..12]))
        })?;
        let forget = |it: Request| self.0.command(it.address(libc::NDA_DST, address));
        learnt.into_iter().try_for_each(forget)
    }

    /// Sets a link up with this MTU and a queue of this many packets.
    pub fn set_up(&mut self, link: u32, mtu: usize, queue: u32) -> io::Result<()> {
        let request = change_link(link, libc::IFF_UP as u32);
        self.0.command(
            request
                .u32(libc::IFLA_MTU, mtu as u32)
                .u32(libc::IFLA_TXQLEN, queue),
        )
    }

    /// Keeps a link that is still down from getting an IPv6 link-local address, so that
    /// the host does not solicit routers on it.
    pub fn omit_link_local(&mut self, link: u32) -> io::Result<()> {
        self.0
            .command(change_link(link, 0).nested(libc::IFLA_AF_SPEC, |families| {
                families.nested(libc::AF_INET6 as u16, |ipv6| {
                    ipv6.bytes(IFLA_INET6_ADDR_GEN_MODE, &[IN6_ADDR_GEN_MODE_NONE])
                })
            }))
    }
}

fn change_link(link: u32, raise_flags: u32) -> Request {
    let fixed = [0, link, raise_flags, raise_flags].map(u32::to_ne_bytes);
    Request::new(libc::RTM_SETLINK, libc::NLM_F_ACK, fixed.as_flattened())
}

pub(super) fn change_address(kind: u16, flags: i32, link: u32, address: IpNet) -> Request {
    let (address, length) = (address.addr(), address.prefix_len());
    let scope = match address.is_loopback() {
        true => libc::RT_SCOPE_HOST,
        false => libc::RT_SCOPE_UNIVERSE,
    };
    let fixed = [
        [Family::of(address).number(), length, 0, scope],
        link.to_ne_bytes(),
    ];
    Request::new(kind, flags | libc::NLM_F_ACK, fixed.as_flattened())
        .address(libc::IFA_LOCAL, address)
}

pub(super) fn parse_neighbor(body: &[u8]) -> Option<(u32, [u8; 6], IpAddr)> {
    let (fixed, attributes) = Attributes::after::<12>(body)?;
    let mac = attributes.bytes(libc::NDA_LLADDR)?.try_into().ok()?;
    Some((u32_at(fixed, 4)?, mac, attributes.address(libc::NDA_DST)?))
}

pub(super) fn parse_group(body: &[u8]) -> Option<(u32, u32)> {
    let (fixed, attributes) = Attributes::after::<16>(body)?;
    Some((u32_at(fixed, 4)?, attributes.u32(libc::IFLA_GROUP)?))
}

pub(super) fn parse_link(body: &[u8]) -> Option<Link> {
    let (fixed, attributes) = Attributes::after::<16>(body)?;
    let flags = u32_at(fixed, 8)? as i32;
    let statistics = attributes.bytes(libc::IFLA_STATS64)?;
    Some(Link {
        index: u32_at(fixed, 4)?,
        name: attributes.text(libc::IFLA_IFNAME)?,
        mtu: attributes.u32(libc::IFLA_MTU)? as usize,
        up: flags & libc::IFF_UP != 0,
        // IFF_RUNNING would say the same up to a second later.
        carrier: flags & (libc::IFF_LOWER_UP | libc::IFF_DORMANT) == libc::IFF_LOWER_UP,
        point_to_point: flags & libc::IFF_POINTOPOINT != 0,
        dropped: u64::from_ne_bytes(*statistics.get(TX_DROPPED_AT..)?.first_chunk()?),
    })
}

pub(super) fn parse_address(body: &[u8]) -> Option<Address> {
    let (fixed, attributes) = Attributes::after::<8>(body)?;
    let (prefix_length, flags) = (fixed[1], u32::from(fixed[2]));
    let far = attributes.address(libc::IFA_ADDRESS);
    let local = attributes.address(libc::IFA_LOCAL).or(far)?;
    let peer = far.filter(|far| *far != local);
    Some(Address {
        link: u32_at(fixed, 4)?,
        net: match peer {
            Some(_) => local.into(),
            None => IpNet::new(local, prefix_length).ok()?,
        },
        peer,
        broadcast: attributes.address(libc::IFA_BROADCAST),
        ready: flags & (libc::IFA_F_TENTATIVE | libc::IFA_F_DADFAILED) == 0,
        minor: flags & (libc::IFA_F_SECONDARY | libc::IFA_F_DEPRECATED) != 0,
    })
}
