//! Setting a link up by hand, and putting back what it had.

use std::io;

use ipnet::IpNet;

use super::Netlink;
use super::link::{change_address, parse_address};
use super::message::{Attributes, Request, u32_at};

const IFLA_PERM_ADDRESS: u16 = 54;
/// In `struct rtmsg`.
const PROTOCOL_AT: usize = 5;
const FLAGS_AT: usize = 8;
const RTNH_F_ONLINK: u32 = 4;

/// An address or a route as the kernel listed it: the request that adds it, and that request's body.
pub type Saved = (u16, Vec<u8>);

impl Netlink {
    /// Sets a link up or down.
    pub fn set_state(&mut self, link: u32, up: bool) -> io::Result<()> {
        let flag = libc::IFF_UP as u32;
        let fixed = [0, link, flag * u32::from(up), flag].map(u32::to_ne_bytes);
        let request = Request::new(libc::RTM_SETLINK, libc::NLM_F_ACK, fixed.as_flattened());
        self.0.command(request)
    }

    /// A link's present hardware address, and the one that it was made with if that is known, or else
    /// the same again. They may be empty.
    pub fn hardware_addresses(&mut self, link: u32) -> io::Result<[Vec<u8>; 2]> {
        Ok((self.describe_link(link, parse_hardware_addresses)?).unwrap_or_default())
    }

    /// Gives a link an address and the route to its subnet, without duplicate detection.
    pub fn add_subnet(&mut self, link: u32, address: IpNet) -> io::Result<()> {
        let request = change_address(libc::RTM_NEWADDR, libc::NLM_F_CREATE, link, address);
        (self.0).command(request.u32(super::link::IFA_FLAGS, libc::IFA_F_NODAD))
    }

    /// Removes an address with its subnet.
    pub fn remove_subnet(&mut self, link: u32, address: IpNet) -> io::Result<()> {
        (self.0).command(change_address(libc::RTM_DELADDR, 0, link, address))
    }

    /// The addresses and routes of a link that the kernel would not bring back by itself.
    pub fn save(&mut self, link: u32) -> io::Result<Vec<Saved>> {
        let mut saved = self.0.dump(libc::RTM_GETADDR, &[0; 8], |body| {
            let is_global = body.get(3) == Some(&libc::RT_SCOPE_UNIVERSE);
            let address = parse_address(body).filter(|it| it.link == link)?;
            (is_global || address.net.addr().is_ipv4()).then(|| (libc::RTM_NEWADDR, body.into()))
        })?;
        let mut routes = (self.0).dump(libc::RTM_GETROUTE, &[0; 12], |it| parse_route(it, link))?;
        // A route by a gateway needs the one to that gateway.
        routes.sort_by_key(|&(has_gateway, _)| has_gateway);
        saved.extend(routes.into_iter().map(|it| (libc::RTM_NEWROUTE, it.1)));
        Ok(saved)
    }

    /// Adds an address or route again, unless it is there.
    pub fn restore(&mut self, (kind, body): &Saved) -> io::Result<()> {
        let flags = libc::NLM_F_ACK | libc::NLM_F_CREATE;
        match self.0.command(Request::new(*kind, flags, body)) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Ok(()),
            outcome => outcome,
        }
    }
}

pub(super) fn parse_hardware_addresses(body: &[u8]) -> Option<[Vec<u8>; 2]> {
    let (_, attributes) = Attributes::after::<16>(body)?;
    let present = attributes.bytes(libc::IFLA_ADDRESS)?;
    Some(
        [
            present,
            attributes.bytes(IFLA_PERM_ADDRESS).unwrap_or(present),
        ]
        .map(Vec::from),
    )
}

/// Whether it has a gateway, and its body without the flags that only tell its state.
pub(super) fn parse_route(body: &[u8], link: u32) -> Option<(bool, Vec<u8>)> {
    let (fixed, attributes) = Attributes::after::<12>(body)?;
    if fixed[PROTOCOL_AT] == libc::RTPROT_KERNEL || attributes.u32(libc::RTA_OIF) != Some(link) {
        return None;
    }
    let (mut body, flags) = (body.to_vec(), u32_at(fixed, FLAGS_AT)? & RTNH_F_ONLINK);
    body[FLAGS_AT..][..4].copy_from_slice(&flags.to_ne_bytes());
    Some((attributes.bytes(libc::RTA_GATEWAY).is_some(), body))
}
