//! Where the kernel's tunnels send their packets.

use std::io;
use std::net::IpAddr;

use super::message::{Attributes, Request, u16_at};
use super::{Netlink, generic_family};

// From linux/wireguard.h.
const WG_CMD_GET_DEVICE: u8 = 0;
const WG_VERSION: u8 = 1;
const WGDEVICE_A_IFINDEX: u16 = 1;
const WGDEVICE_A_PEERS: u16 = 8;
const WGPEER_A_ENDPOINT: u16 = 4;

/// What a link is, as far as its packets travel in others.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Tunnel {
    Fixed(Vec<IpAddr>),
    WireGuard,
}

impl Netlink {
    /// The far ends of the link with this index; `None` if it is no tunnel that the kernel runs.
    /// Those of WireGuard change without notice, and need `CAP_NET_ADMIN`.
    pub fn tunnel_endpoints(&mut self, link: u32) -> io::Result<Option<Vec<IpAddr>>> {
        match self.describe_link(link, parse_tunnel)? {
            None => Ok(None),
            Some(Tunnel::Fixed(ends)) => Ok(Some(ends)),
            Some(Tunnel::WireGuard) => wireguard_endpoints(link).map(Some),
        }
    }
}

fn wireguard_endpoints(link: u32) -> io::Result<Vec<IpAddr>> {
    let Some((mut channel, id)) = generic_family("wireguard", |id, _| Some(id))? else {
        return Ok(Vec::new());
    };
    let request = Request::new(id, libc::NLM_F_DUMP, &[WG_CMD_GET_DEVICE, WG_VERSION, 0, 0]);
    let mut ends = Vec::new();
    let outcome = channel.exchange([request.u32(WGDEVICE_A_IFINDEX, link)], |body| {
        ends.extend(parse_peers(body).into_iter().flatten())
    });
    // The answer holds the device's private key.
    zeroize::Zeroize::zeroize(&mut channel.buffer);
    outcome.map(|_| ends)
}

/// The attribute numbers are those of linux/if_tunnel.h and linux/if_link.h.
pub(super) fn parse_tunnel(body: &[u8]) -> Option<Tunnel> {
    let info = Attributes(
        Attributes::after::<16>(body)?
            .1
            .bytes(libc::IFLA_LINKINFO)?,
    );
    let remotes: &[u16] = match info.text(libc::IFLA_INFO_KIND)?.as_str() {
        "wireguard" => return Some(Tunnel::WireGuard),
        "gre" | "gretap" | "ip6gre" | "ip6gretap" => &[7],
        "ipip" | "sit" | "ip6tnl" => &[3],
        "vti" | "vti6" => &[5],
        "vxlan" => &[2, 16],
        "geneve" => &[2, 7],
        _ => return None,
    };
    let data = Attributes(info.bytes(libc::IFLA_INFO_DATA)?);
    let ends = remotes.iter().filter_map(|&kind| data.address(kind));
    Some(Tunnel::Fixed(ends.collect()))
}

pub(super) fn parse_peers(body: &[u8]) -> Option<Vec<IpAddr>> {
    let peers = Attributes(Attributes::after::<4>(body)?.1.bytes(WGDEVICE_A_PEERS)?);
    let endpoint = |(_, peer)| {
        let socket = Attributes(peer).bytes(WGPEER_A_ENDPOINT)?;
        Some(match i32::from(u16_at(socket, 0)?) {
            libc::AF_INET => IpAddr::from(*socket.get(4..)?.first_chunk::<4>()?),
            _ => IpAddr::from(*socket.get(8..)?.first_chunk::<16>()?),
        })
    };
    Some(peers.iter().filter_map(endpoint).collect())
}
