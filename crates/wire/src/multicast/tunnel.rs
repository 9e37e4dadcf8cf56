//! A multicast packet inside a unicast one, behind the part of its tree that is still ahead.
//!
//! As in Xcast (RFC 5058) relays keep no state. The packet lists the tree, and not only its members,
//! so that relays which see the mesh differently still use each link once.

use std::net::IpAddr;

use bytes::BufMut;
use etherparse::PacketBuilder;

use crate::Port;
use crate::frame::Error;
use crate::ip::{self, Summary};

/// Its first byte, which no other datagram of the port has.
const FIRST_BYTE: u8 = 0x20;
const FIXED_LEN: usize = 4;
const UDP_LEN: usize = 8;
const MEMBER: u8 = 0x80;
/// Source ports are from here up, and tell flows apart as those of VXLAN do (RFC 7348 section 5).
const DYNAMIC_PORTS: u16 = 0xc000;

/// One node of a tree. A tree is a list of them: each is followed by those below it, and the
/// children of one node are in ascending order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Branch {
    /// Its main address.
    pub node: IpAddr,
    /// How far it is below the root: 0 for that, and 1 for its children.
    pub depth: u8,
    /// Whether it has members, or only relays.
    pub is_member: bool,
}

/// The payload of a UDP datagram to port 6698 of the tree's root.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tunnel<'a> {
    /// The receiver, at any depth, and all nodes below it.
    pub tree: &'a [Branch],
    /// How often relays have replaced the tree.
    pub repairs: u8,
    /// The multicast packet.
    pub packet: &'a [u8],
}

impl<'a> Tunnel<'a> {
    /// The most nodes below the root.
    pub const MAX_NODES: usize = 1024;
    /// The greatest depth.
    pub const MAX_DEPTH: u8 = 127;
    /// The most repairs.
    pub const MAX_REPAIRS: u8 = 7;

    /// Whether a datagram of port 6698 is one.
    #[inline]
    pub fn is(datagram: &[u8]) -> bool {
        datagram.first() == Some(&FIRST_BYTE)
    }

    /// The datagram in an IP packet, of which this may be only the start, if it is one.
    #[inline]
    pub fn inside(packet: &[u8]) -> Option<&[u8]> {
        let udp = match *packet {
            [first @ 0x45..=0x4f, _, _, _, _, _, flags, 0, _, ip::UDP, ..] if flags & 0x1f == 0 => {
                packet.get(usize::from(first & 0x0f) * 4..)?
            }
            [0x60..=0x6f, _, _, _, _, _, ip::UDP, ..] => packet.get(40..)?,
            _ => return None,
        };
        let (header, datagram) = udp.split_first_chunk::<UDP_LEN>()?;
        (header[2..4] == Port::Mesh.number().to_be_bytes() && Self::is(datagram))
            .then_some(datagram)
    }

    /// Reads a datagram that was sent to `root`. `tree` is the memory for its tree.
    pub fn parse(
        datagram: &'a [u8],
        root: IpAddr,
        tree: &'a mut Vec<Branch>,
    ) -> Result<Self, Error> {
        let (&[first, flags, high, low], mut rest) =
            datagram.split_first_chunk().ok_or(Error::Truncated)?;
        let (count, shared) = (usize::from(u16::from_be_bytes([high, low])), flags & 0x0f);
        if first != FIRST_BYTE {
            return Err(Error::Kind(first));
        }
        if count > Self::MAX_NODES || usize::from(shared) >= size(root) {
            return Err(Error::Entries(count));
        }
        tree.clear();
        tree.push(Branch {
            node: root,
            depth: 0,
            is_member: flags & MEMBER != 0,
        });
        let (mut last_child, own_bytes) = (None, size(root) - usize::from(shared));
        for position in 1..=count {
            let entry = rest.split_off(..=own_bytes).ok_or(Error::Truncated)?;
            let (depth, node) = (entry[0] & !MEMBER, with_end(root, &entry[1..]));
            let is_repeated = depth == 1 && last_child.replace(node) >= Some(node);
            if !(1..=tree[position - 1].depth + 1).contains(&depth) || is_repeated {
                let nodes = count + 1;
                return Err(Error::Path { position, nodes });
            }
            tree.push(Branch {
                node,
                depth,
                is_member: entry[0] & MEMBER != 0,
            });
        }
        Ok(Self {
            tree,
            repairs: flags >> 4 & Self::MAX_REPAIRS,
            packet: rest,
        })
    }

    /// The bytes that [`Self::emit`] puts in front of the packet.
    pub fn overhead(&self) -> usize {
        let root = self.tree[0].node;
        let ip = if root.is_ipv4() { 20 } else { 40 };
        ip + UDP_LEN + FIXED_LEN + (self.tree.len() - 1) * (1 + size(root) - self.shared())
    }

    /// Replaces the content of `out` by the IP packet that takes this from `source` to the root, and
    /// says whether it could be made. `scratch` is memory.
    #[must_use]
    pub fn emit(&self, source: IpAddr, scratch: &mut Vec<u8>, out: &mut Vec<u8>) -> bool {
        let (Some((root, below)), Ok(inner)) =
            (self.tree.split_first(), Summary::parse(self.packet))
        else {
            return false;
        };
        let (shared, member) = (self.shared(), |it: &Branch| MEMBER * u8::from(it.is_member));
        scratch.clear();
        scratch.extend([FIRST_BYTE, member(root) | self.repairs << 4 | shared as u8]);
        scratch.put_u16(below.len() as u16);
        for branch in below {
            scratch.push(member(branch) | (branch.depth - root.depth));
            let start = 16 - size(root.node) + shared;
            scratch.extend(&bits(branch.node).to_be_bytes()[start..]);
        }
        scratch.extend_from_slice(self.packet);
        let builder = match (source, root.node) {
            (IpAddr::V4(from), IpAddr::V4(to)) => {
                PacketBuilder::ipv4(from.octets(), to.octets(), ip::DEFAULT_TTL)
            }
            (IpAddr::V6(from), IpAddr::V6(to)) => {
                PacketBuilder::ipv6(from.octets(), to.octets(), ip::DEFAULT_TTL)
            }
            _ => return false,
        };
        let flow = (bits(inner.source) as u16).rotate_left(6) ^ bits(inner.destination) as u16;
        out.clear();
        let builder = builder.udp(DYNAMIC_PORTS | flow, Port::Mesh.number());
        let is_made = builder.write(out, scratch).is_ok();
        ip::set_dscp(out, inner.tos >> 2);
        is_made
    }

    /// The leading bytes that every address has in common with the root's, and that are left out.
    fn shared(&self) -> usize {
        let root = self.tree[0].node;
        let differing = (self.tree.iter()).fold(1, |all, it| all | (bits(it.node) ^ bits(root)));
        size(root).saturating_sub(differing.ilog2() as usize / 8 + 1)
    }
}

fn size(address: IpAddr) -> usize {
    if address.is_ipv4() { 4 } else { 16 }
}

fn bits(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(address) => address.to_bits().into(),
        IpAddr::V6(address) => address.to_bits(),
    }
}

/// `address` with other last bytes.
fn with_end(address: IpAddr, end: &[u8]) -> IpAddr {
    let mut bytes = bits(address).to_be_bytes();
    bytes[16 - end.len()..].copy_from_slice(end);
    match address {
        IpAddr::V4(_) => [bytes[12], bytes[13], bytes[14], bytes[15]].into(),
        IpAddr::V6(_) => bytes.into(),
    }
}
