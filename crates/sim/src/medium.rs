//! What carries frames between hosts: the ideal links or the radio.

use std::cell::RefCell;
use std::rc::Rc;
use std::time::Duration;

use mpolsr_scenario::Segment;
use mpolsr_wire::{Instant, Port};

use crate::space::Space;

pub(crate) trait Medium {
    /// Takes a frame from its sender's IP layer.
    fn send(&mut self, now: Instant, frame: Frame, space: &mut Space, out: &mut Vec<Notice>);
    /// When [`Medium::step`] is next due.
    fn next_time(&self) -> Instant;
    fn step(&mut self, space: &mut Space, out: &mut Vec<Notice>);
}

/// What a medium has to tell.
pub(crate) enum Notice {
    Received(usize, Frame),
    /// A unicast between two others was readable at this node.
    Overheard(usize, Frame),
    /// A MAC report: the frame that failed, and those that waited for the same neighbour.
    Returned(Vec<Frame>),
    /// Linux's report on one frame: whether it was acknowledged.
    Status(Frame, bool),
    Lost(Frame, Loss),
    /// A frame or its RTS took the channel for this long, with the answer to it.
    Aired(Class, Duration),
}

/// Why a frame went no further.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Loss {
    MacQueueFull,
    MacQueueExpired,
    MacRetryLimit,
    /// Its neighbour did not answer ARP.
    Unresolved,
    LinkQueueFull,
    LinkLossy,
    LinkCut,
    LinkNarrow,
    /// It reached a frozen router's full socket.
    SocketFull,
    /// It was for a host whose router does not run.
    RouterDown,
    /// A host's IP stack did not forward it.
    HostRefused,
    TtlExpired,
}

impl Loss {
    pub fn name(self) -> &'static str {
        match self {
            Self::MacQueueFull => "mac_queue_full",
            Self::MacQueueExpired => "mac_queue_expired",
            Self::MacRetryLimit => "mac_retry_limit",
            Self::Unresolved => "neighbor_unresolved",
            Self::LinkQueueFull => "link_queue_full",
            Self::LinkLossy => "link_loss",
            Self::LinkCut => "link_cut",
            Self::LinkNarrow => "link_mtu",
            Self::SocketFull => "socket_full",
            Self::RouterDown => "router_down",
            Self::HostRefused => "host_refused",
            Self::TtlExpired => "ttl_expired",
        }
    }
}

/// What a packet is for, in the accounts of load.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Class {
    Data,
    /// Link acknowledgements that did not ride on data.
    Ack,
    /// Link probes.
    Probe,
    /// The dataplane's route errors and its feedback on paths.
    Notice,
    /// The control plane's unicasts: handshakes, topology transfers, route replies.
    Unicast,
    /// HELLO, TC and route requests.
    Broadcast,
    /// The hosts' own, which count only as airtime.
    Arp,
}

impl Class {
    /// Those that routers send.
    pub const ALL: [Self; 6] = [
        Self::Data,
        Self::Ack,
        Self::Probe,
        Self::Notice,
        Self::Unicast,
        Self::Broadcast,
    ];

    pub fn name(self) -> &'static str {
        [
            "data",
            "acknowledgements",
            "probes",
            "notices",
            "unicast_control",
            "broadcast_control",
            "arp",
        ][self as usize]
    }

    pub fn is_worth_overhearing(self) -> bool {
        matches!(self, Self::Unicast | Self::Notice)
    }
}

/// What a router hands to its host's IP layer.
pub(crate) struct Packet {
    pub class: Class,
    pub segment: Segment,
    /// The port of a UDP datagram. Without one `bytes` is a whole IP packet.
    pub port: Option<Port>,
    pub bytes: Vec<u8>,
    /// For each receiver, the fragments that have arrived.
    reassembly: RefCell<Vec<(usize, u16)>>,
}

/// One IP packet or fragment on one hop.
#[derive(Clone)]
pub(crate) struct Frame {
    pub from: usize,
    /// `None` is a broadcast.
    pub to: Option<usize>,
    /// Its length from the IP header on.
    pub bytes: usize,
    pub packet: Rc<Packet>,
    fragments: u16,
}

impl Packet {
    pub fn new(class: Class, segment: Segment, port: Option<Port>, bytes: Vec<u8>) -> Self {
        Self {
            class,
            segment,
            port,
            bytes,
            reassembly: RefCell::default(),
        }
    }

    /// The frames that it takes: more than one if the host must fragment it.
    pub fn into_frames(
        self,
        from: usize,
        to: Option<usize>,
        mtu: usize,
        ipv6: bool,
    ) -> impl Iterator<Item = Frame> {
        let (header, fragment_header) = if ipv6 { (40, 48) } else { (20, 20) };
        let payload = match self.port {
            Some(_) => 8 + self.bytes.len(),
            None => self.bytes.len().saturating_sub(header).max(1),
        };
        let (header, room) = if header + payload <= mtu {
            (header, payload)
        } else {
            (fragment_header, (mtu - fragment_header) & !7)
        };
        let fragments = payload.div_ceil(room) as u16;
        let packet = Rc::new(self);
        (0..payload).step_by(room).map(move |offset| {
            let bytes = header + room.min(payload - offset);
            Frame {
                from,
                to,
                bytes,
                packet: packet.clone(),
                fragments,
            }
        })
    }
}

impl Frame {
    /// Notes its arrival at `node`, and says whether that makes its packet whole.
    pub fn completes_at(&self, node: usize) -> bool {
        if self.fragments == 1 {
            return true;
        }
        let mut arrivals = self.packet.reassembly.borrow_mut();
        let Some((_, count)) = arrivals.iter_mut().find(|(receiver, _)| *receiver == node) else {
            arrivals.push((node, 1));
            return false;
        };
        *count += 1;
        *count == self.fragments
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn frames(bytes: usize, ipv6: bool) -> Vec<Frame> {
        let packet = Packet::new(
            Class::Data,
            Segment::Channel(1),
            Some(Port::Mesh),
            vec![0; bytes],
        );
        packet.into_frames(0, None, 1500, ipv6).collect()
    }

    #[test]
    fn a_datagram_above_the_mtu_is_fragmented_as_a_host_would() {
        let sizes = |bytes, ipv6| {
            frames(bytes, ipv6)
                .iter()
                .map(|frame| frame.bytes)
                .collect::<Vec<_>>()
        };
        assert_eq!(sizes(1472, false), [1500]);
        assert_eq!(sizes(1473, false), [1500, 21]);
        assert_eq!(sizes(1453, true), [1496, 61]);
    }

    #[test]
    fn each_receiver_needs_every_fragment() {
        let frames = frames(4000, false);
        assert!(!frames[0].completes_at(1) && !frames[1].completes_at(1));
        assert!(!frames[0].completes_at(2) && !frames[2].completes_at(2));
        assert!(frames[2].completes_at(1));
    }
}
