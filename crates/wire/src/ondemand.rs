//! Route requests and replies of SMP-DSR and DSR, on port 6698.
//!
//! The behaviour follows RFC 4728; the format is mpolsr's own.

use std::net::IpAddr;

use crate::olsr::cursor::{Cursor, put_address};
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

fn read_route(cursor: &mut Cursor) -> Result<Vec<IpAddr>, Error> {
    let route = cursor.all(Cursor::address)?;
    match route.is_empty() || route.len() > MAX_ROUTE || has_loop(&route) {
        true => Err(Error::Route),
        false => Ok(route),
    }
}

impl Message {
    /// Reads a payload. Its route is free of loops, and a reply's sender is in it and not first.
    pub fn decode(payload: &[u8], family: Family) -> Result<Self, Error> {
        let mut cursor = Cursor::new(payload, family);
        match cursor.array()? {
            [REQUEST] => {
                let [hop_limit] = cursor.array()?;
                let (id, target) = (cursor.u16()?, cursor.address()?);
                let [links] = cursor.array()?;
                let broken = (0..links).map(|_| Ok((cursor.address()?, cursor.address()?)));
                let broken = broken.collect::<Result<_, _>>()?;
                let route = read_route(&mut cursor)?;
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
            [REPLY] => {
                let [sender] = cursor.array()?;
                let token = cursor.u16()?;
                let route = read_route(&mut cursor)?;
                if !(1..route.len()).contains(&sender.into()) {
                    return Err(Error::Route);
                }
                Ok(Self::Reply(Reply {
                    token,
                    sender,
                    route,
                }))
            }
            [RECEIPT] => cursor.u16().map(Self::Receipt),
            [other] => Err(Error::Kind(other)),
        }
    }

    /// The payload.
    pub fn encode(&self) -> Vec<u8> {
        let (mut out, route) = match self {
            Self::Request(request) => {
                let mut out = vec![REQUEST, request.hop_limit];
                out.extend(request.id.to_be_bytes());
                put_address(&mut out, request.target);
                let links = request.broken.iter().take(u8::MAX.into());
                out.push(links.len() as u8);
                links
                    .flat_map(|&(from, to)| [from, to])
                    .for_each(|node| put_address(&mut out, node));
                (out, &request.route)
            }
            Self::Reply(reply) => (
                [[REPLY, reply.sender], reply.token.to_be_bytes()].concat(),
                &reply.route,
            ),
            Self::Receipt(token) => return [&[RECEIPT], &token.to_be_bytes()[..]].concat(),
        };
        route.iter().for_each(|&node| put_address(&mut out, node));
        out
    }
}
