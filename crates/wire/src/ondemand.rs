//! Route requests and replies of SMP-DSR and DSR, on port 6698.
//!
//! The behaviour follows RFC 4728; the format is mpolsr's own.

use std::net::IpAddr;

use bytes::{Buf, BufMut};

use crate::olsr::fields::{GetField, PutField};
use crate::olsr::{Error, Family};

const REQUEST: u8 = 16;
const REPLY: u8 = 17;
const RECEIPT: u8 = 18;

/// The most nodes in a route, both ends included.
pub const MAX_ROUTE: usize = 64;

/// A search for a route, broadcast from node to node.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Request {
    /// With the route's first node, it names the search.
    pub id: u16,
    /// The most hops that a route may have; 1 asks the neighbours only.
    pub hop_limit: u8,
    /// The node that is looked for.
    pub target: IpAddr,
    /// The nodes passed, from the source to the sender.
    pub route: Vec<IpAddr>,
    /// Links that the source has just found broken, so that no cache offers them again.
    pub broken: Vec<(IpAddr, IpAddr)>,
}

/// A route on its way back to its first node.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reply {
    /// What the next node's receipt repeats.
    pub token: u16,
    /// The position in the route of the node that sends this copy, to the one before it.
    pub sender: u8,
    /// From the source of the request to its target.
    pub route: Vec<IpAddr>,
}

/// A control message, after the byte that marks it as one. Nodes go by their main addresses.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Message {
    /// A route request.
    Request(Request),
    /// A route reply.
    Reply(Reply),
    /// The reply with this token has crossed the link.
    Receipt(u16),
}

/// Whether a route passes some node twice.
pub fn has_loop(route: &[IpAddr]) -> bool {
    (1..route.len()).any(|position| route[..position].contains(&route[position]))
}

fn read_route(mut rest: &[u8], family: Family) -> Result<Vec<IpAddr>, Error> {
    let route = rest.try_get_addresses(family)?;
    match route.is_empty() || route.len() > MAX_ROUTE || has_loop(&route) {
        true => Err(Error::Route),
        false => Ok(route),
    }
}

impl Message {
    /// Reads a payload. Its route is free of loops, and a reply's sender is in it and not first.
    pub fn decode(mut payload: &[u8], family: Family) -> Result<Self, Error> {
        match payload.try_get_u8()? {
            REQUEST => {
                let hop_limit = payload.try_get_u8()?;
                let (id, target) = (payload.try_get_u16()?, payload.try_get_address(family)?);
                let links = payload.try_get_u8()?;
                let broken = (0..links).map(|_| {
                    Ok((
                        payload.try_get_address(family)?,
                        payload.try_get_address(family)?,
                    ))
                });
                let broken = broken.collect::<Result<_, Error>>()?;
                let route = read_route(payload, family)?;
                if route.len() == MAX_ROUTE || route.contains(&target) {
                    return Err(Error::Route);
                }
                Ok(Self::Request(Request {
                    id,
                    hop_limit,
                    target,
                    route,
                    broken,
                }))
            }
            REPLY => {
                let sender = payload.try_get_u8()?;
                let token = payload.try_get_u16()?;
                let route = read_route(payload, family)?;
                if !(1..route.len()).contains(&sender.into()) {
                    return Err(Error::Route);
                }
                Ok(Self::Reply(Reply {
                    token,
                    sender,
                    route,
                }))
            }
            RECEIPT => Ok(Self::Receipt(payload.try_get_u16()?)),
            other => Err(Error::Kind(other)),
        }
    }

    /// The payload.
    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        let route: &[IpAddr] = match self {
            Self::Request(request) => {
                out.put_u8(REQUEST);
                out.put_u8(request.hop_limit);
                out.put_u16(request.id);
                out.put_address(request.target);
                let links = request.broken.iter().take(u8::MAX.into());
                out.put_u8(links.len() as u8);
                for &(from, to) in links {
                    out.put_address(from);
                    out.put_address(to);
                }
                &request.route
            }
            Self::Reply(reply) => {
                out.put_u8(REPLY);
                out.put_u8(reply.sender);
                out.put_u16(reply.token);
                &reply.route
            }
            Self::Receipt(token) => {
                out.put_u8(RECEIPT);
                out.put_u16(*token);
                &[]
            }
        };
        route.iter().for_each(|&node| out.put_address(node));
        out
    }
}
