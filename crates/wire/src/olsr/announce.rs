//! MID and HNA, RFC 3626 sections 5.1 and 12.1, and the list of multicast groups.

use std::net::IpAddr;

use ipnet::IpNet;

use super::Message;
use super::fields::{Error, GetField, PutField, split};

/// A node's interface addresses other than its main one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mid(pub Vec<IpAddr>);

impl Mid {
    /// Reads a message of type MID.
    pub fn decode(message: &Message) -> Result<Self, Error> {
        let mut body = message.body;
        body.try_get_addresses(message.family()).map(Self)
    }

    /// One or more bodies of at most `room` bytes.
    pub fn encode(&self, room: usize) -> Vec<Vec<u8>> {
        split(&[], &self.0, room, |out, &address| out.put_address(address))
    }
}

/// The networks that a node announces, with any host bits that were sent.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hna(pub Vec<IpNet>);

impl Hna {
    /// Reads a message of type HNA. Only a netmask's leading ones count: olsrd's smart gateways
    /// keep their speeds in the rest.
    pub fn decode(message: &Message) -> Result<Self, Error> {
        let (mut body, family) = (message.body, message.family());
        let network = |rest: &mut &[u8]| {
            let address = rest.try_get_address(family)?;
            let length = match rest.try_get_address(family)? {
                IpAddr::V4(mask) => mask.to_bits().leading_ones(),
                IpAddr::V6(mask) => mask.to_bits().leading_ones(),
            };
            Ok(IpNet::new_assert(address, length as u8))
        };
        body.try_get_all(family, network).map(Self)
    }

    /// One or more bodies of at most `room` bytes.
    pub fn encode(&self, room: usize) -> Vec<Vec<u8>> {
        split(&[], &self.0, room, |out, network| {
            out.put_address(network.addr());
            out.put_address(network.netmask());
        })
    }
}

/// All the multicast groups that a node has members of. It replaces the list before it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Groups(pub Vec<IpAddr>);

impl Groups {
    /// The most that a node announces: in IPv6 they fill one message.
    pub const MAX: usize = 64;

    /// Reads a message of type GROUPS.
    pub fn decode(message: &Message) -> Result<Self, Error> {
        let mut body = message.body;
        body.try_get_addresses(message.family()).map(Self)
    }

    /// The body, with as many as fit in `room` bytes.
    pub fn encode(&self, room: usize) -> Vec<u8> {
        split(&[], &self.0, room, |out, &group| out.put_address(group)).swap_remove(0)
    }
}
