//! The search for another way for an undelivered packet, and the rewriting of its header.

use std::net::IpAddr;

use mpolsr_wire::frame::{Flags, Header, LinkReport, MAX_NODES};

use super::decision::{Alternative, Detour};
use crate::context::Context;
use crate::pool::Frame;
use crate::routing::Avoid;
use crate::world::{Query, Topology};

/// A bound on the work of a look-up, which compares them all. A full cache is emptied.
const MAX_CACHED: usize = 256;

type Link = (IpAddr, IpAddr);

/// Alternatives by the nodes passed followed by the destination, and by any link that they go round,
/// for one epoch. A failed link gives back a whole window of packets, and most have the same.
#[derive(Debug, Default)]
pub struct Alternatives(Vec<(Vec<IpAddr>, Option<Link>, Alternative)>);

impl Alternatives {
    pub fn clear(&mut self) {
        self.0.clear();
    }

    pub fn find(&mut self, frame: &Frame, cx: &mut Context<impl Topology>) -> Alternative {
        self.look_up(frame, None, cx)
    }

    /// The same without the frame's next link, which has not failed.
    pub fn find_around(&mut self, frame: &Frame, cx: &mut Context<impl Topology>) -> Alternative {
        let header = frame.header();
        let ends = [0, 1].map(|ahead| header.node(header.position() + ahead));
        self.look_up(frame, Some(ends.into()), cx)
    }

    fn look_up(
        &mut self,
        frame: &Frame,
        around: Option<Link>,
        cx: &mut Context<impl Topology>,
    ) -> Alternative {
        let header = frame.header();
        // One that cannot get back to its source starts afresh from here.
        let passed = match header.has(Flags::RETURNING) {
            true => 0,
            false => header.position(),
        };
        let key = || header.nodes().take(passed).chain([destination(&header)]);
        let mut cached = self.0.iter();
        if let Some((.., found)) =
            cached.find(|(known, link, _)| *link == around && known.iter().copied().eq(key()))
        {
            return found.clone();
        }
        let key: Vec<_> = key().collect();
        let found = search(&key[..passed], key[passed], around.as_slice(), cx);
        if self.0.len() == MAX_CACHED {
            self.clear();
        }
        self.0.push((key, around, found.clone()));
        found
    }
}

fn search(
    passed: &[IpAddr],
    to: IpAddr,
    around: &[Link],
    cx: &mut Context<impl Topology>,
) -> Alternative {
    let detour = |nodes, last_resort| Alternative::Detour(Detour { nodes, last_resort });
    let anywhere = Query {
        mpolsr_only: true,
        avoid_links: around,
        ..Query::shortest(to)
    };
    let loop_free = Query {
        avoid_nodes: if cx.shared.config.loop_detection {
            passed
        } else {
            &[]
        },
        ..anywhere
    };
    let mut first = |query, avoid| {
        let paths = cx.routing.find_paths(query, avoid, &cx.links).into_iter();
        paths
            .map(|path| path.nodes)
            .find(|nodes| nodes.len() < MAX_NODES)
    };
    let is_source = passed.is_empty();
    if let Some(nodes) = first(loop_free, Avoid::All) {
        detour(nodes, false)
    } else if !loop_free.avoid_nodes.is_empty() && first(anywhere, Avoid::All).is_some() {
        Alternative::Upstream
    } else if is_source && let Some(nodes) = first(anywhere, Avoid::Own) {
        detour(nodes, true)
    } else if !around.is_empty() {
        Alternative::None
    } else if first(Query::shortest(to), Avoid::All).is_some() {
        Alternative::PlainOnly
    } else if is_source && let Some(path) = cx.routing.last_known(to, &cx.links) {
        detour(path.nodes.clone(), true)
    } else {
        Alternative::None
    }
}

/// The node that a frame's packet is for, whichever way the frame is going.
pub fn destination(header: &Header<&[u8]>) -> IpAddr {
    match header.has(Flags::RETURNING) {
        true => header.node(0),
        false => header.last_node(),
    }
}

/// From this node back to the one at which a frame set out.
pub fn way_back(header: &Header<&[u8]>) -> Vec<IpAddr> {
    header.nodes().take(header.position() + 1).rev().collect()
}

/// Keeps the nodes passed, which later repairs must avoid, and appends the detour.
pub fn reroute(frame: &mut Frame, detour: &Detour) {
    let header = frame.header();
    let mut nodes: Vec<_> = match header.has(Flags::RETURNING) {
        true => vec![header.last_node()],
        false => header.nodes().take(header.position()).collect(),
    };
    nodes.truncate((MAX_NODES - detour.nodes.len()).max(1));
    let position = nodes.len();
    nodes.extend(&detour.nodes);
    frame.set_path(&nodes, position);
    let mut header = frame.header_mut();
    header.set(Flags::RETURNING | Flags::WITHDRAWN, false);
    header.set(Flags::HOLD, detour.last_resort);
}

/// Sends a frame back the way it came, with the news of the link that it could not cross.
pub fn turn_back(frame: &mut Frame, broken: LinkReport) {
    let header = frame.header();
    let nodes = [vec![header.last_node(), broken.to], way_back(&header)].concat();
    frame.set_path(&nodes, 2);
    let mut header = frame.header_mut();
    header.set(Flags::RETURNING, true);
    header.set(Flags::WITHDRAWN, broken.withdrawn);
    header.set_path_fields(0, broken.ansn.into(), 0);
}

/// The news that [`turn_back`] has put in a returning frame.
pub fn broken_link(header: &Header<&[u8]>) -> LinkReport {
    LinkReport {
        from: header.node(2),
        to: header.node(1),
        ansn: header.path_offset() as u16,
        withdrawn: header.has(Flags::WITHDRAWN),
    }
}

/// Makes a frame that is back at its source one that has yet to be given a path.
pub fn restart(frame: &mut Frame) {
    let header = frame.header();
    let ends = [header.last_node(), header.node(0)];
    frame.set_path(&ends, 0);
    frame
        .header_mut()
        .set(Flags::RETURNING | Flags::WITHDRAWN, false);
}
