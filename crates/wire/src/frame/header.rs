//! The source-route header: a checked view that reads and edits a frame in place.

use std::net::IpAddr;
use std::ops::{BitOr, Range};

use super::{Ack, Error, Kind, Run};

/// The length of the header without its addresses.
pub const FIXED_LEN: usize = 32;
/// The nodes that a path holds at most, both ends included.
pub const MAX_NODES: usize = 64;
/// The highest path identifier.
pub const MAX_PATH_ID: u8 = 15;
/// Where the count of repairs stops.
pub const MAX_REPAIRS: u8 = 15;

const FLAGS: usize = 1;
const COUNT: usize = 2;
const POSITION: usize = 3;
const LINK_SEQUENCE: usize = 4;
const ACK_LARGEST: usize = 8;
const ACK_RUN: usize = 10;
const ACK_ARRIVAL: usize = 12;
const ACK_DELAY: usize = 14;
const PATH_AND_REPAIRS: usize = 15;
const FLOW: usize = 16;
const FLOW_SEQUENCE: usize = 20;
const PATH_OFFSET: usize = 24;
const TIMESTAMP: usize = 28;
/// Where a piggybacked acknowledgement is.
pub(super) const ACK_FIELDS: Range<usize> = ACK_LARGEST..PATH_AND_REPAIRS;
const IPV6_BIT: u8 = 0x80;

/// The length of a header whose path has `nodes` nodes.
#[inline]
pub const fn header_len(nodes: usize, ipv6: bool) -> usize {
    FIXED_LEN + nodes * if ipv6 { 16 } else { 4 }
}

/// The two low bits of the flags: when the sender wants the frame acknowledged.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AckPolicy {
    /// Never: the link sequence number means nothing.
    None = 0,
    /// Within a few milliseconds.
    Soon = 1,
    /// With a later frame's, if one comes in time. This saves airtime on a slow link.
    Late = 2,
    /// Without delay: the sender's window is filling.
    Now = 3,
}

const ACK_POLICY_BITS: u8 = 0x03;

/// The header's other flags.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Flags(u8);

impl Flags {
    /// On its way back to the source. The path is then the destination, the far end of the
    /// broken link, and the way back from its near end.
    pub const RETURNING: Self = Self(0x04);
    /// With `RETURNING`: the link is withdrawn, not merely suspect.
    pub const WITHDRAWN: Self = Self(0x08);
    /// Without `RETURNING`: it was lost on some link and sent again.
    pub const RESENT: Self = Self(0x08);
    /// It was repaired or waited for a route, so its delay is no sign of congestion.
    pub const RESTORED: Self = Self(0x10);
    /// The source knows no other way: keep it for a while before returning it.
    pub const HOLD: Self = Self(0x20);
    /// The source asks for feedback.
    pub const FEEDBACK: Self = Self(0x40);
    /// The source keeps this path's queues short itself; the path fields are valid.
    pub const PACED: Self = Self(0x80);
}

impl BitOr for Flags {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

/// A frame of [`Kind::Data`] or [`Kind::Notice`].
#[derive(Clone, Copy, Debug)]
pub struct Header<B>(B);

impl<B: AsRef<[u8]>> Header<B> {
    /// Checks that every field lies within `frame` and that the position is on the path.
    #[inline]
    pub fn parse(frame: B) -> Result<Self, Error> {
        let kind = Kind::of(frame.as_ref())?;
        if !matches!(kind, Kind::Data | Kind::Notice) {
            return Err(Error::Kind(kind as u8));
        }
        if frame.as_ref().len() < FIXED_LEN {
            return Err(Error::Truncated);
        }
        let header = Self(frame);
        let (position, nodes) = (header.position(), header.node_count());
        let first_receiver = if header.has(Flags::RETURNING) { 3 } else { 1 };
        if nodes > MAX_NODES || !(first_receiver..nodes).contains(&position) {
            return Err(Error::Path { position, nodes });
        }
        if header.0.as_ref().len() < header.payload_offset() {
            return Err(Error::Truncated);
        }
        Ok(header)
    }

    /// A view of a frame that was parsed or written before. Accessors panic on any other.
    #[inline]
    pub fn trusted(frame: B) -> Self {
        Self(frame)
    }

    #[inline]
    fn field<const N: usize>(&self, at: usize) -> [u8; N] {
        let mut field = [0; N];
        field.copy_from_slice(&self.0.as_ref()[at..at + N]);
        field
    }

    #[inline]
    fn byte(&self, at: usize) -> u8 {
        self.0.as_ref()[at]
    }

    /// Whether a notice follows, not an IP packet.
    #[inline]
    pub fn is_notice(&self) -> bool {
        self.byte(0) == Kind::Notice.byte()
    }

    /// Whether any of `flags` is set.
    #[inline]
    pub fn has(&self, flags: Flags) -> bool {
        self.byte(FLAGS) & flags.0 != 0
    }

    /// When the sender wants it acknowledged.
    #[inline]
    pub fn answer(&self) -> AckPolicy {
        match self.byte(FLAGS) & ACK_POLICY_BITS {
            0 => AckPolicy::None,
            1 => AckPolicy::Soon,
            2 => AckPolicy::Late,
            _ => AckPolicy::Now,
        }
    }

    /// Whether the addresses are IPv6.
    #[inline]
    pub fn is_ipv6(&self) -> bool {
        self.byte(COUNT) & IPV6_BIT != 0
    }

    /// The nodes in the path.
    #[inline]
    pub fn node_count(&self) -> usize {
        (self.byte(COUNT) & !IPV6_BIT).into()
    }

    /// The index of the node that the frame is sent to.
    #[inline]
    pub fn position(&self) -> usize {
        self.byte(POSITION).into()
    }

    /// The main address of the node at `index`, which is below [`Self::node_count`].
    #[inline]
    pub fn node(&self, index: usize) -> IpAddr {
        let at = header_len(index, self.is_ipv6());
        if self.is_ipv6() {
            self.field::<16>(at).into()
        } else {
            self.field::<4>(at).into()
        }
    }

    /// The path's nodes in order.
    pub fn nodes(&self) -> impl DoubleEndedIterator<Item = IpAddr> + ExactSizeIterator {
        (0..self.node_count()).map(|index| self.node(index))
    }

    /// The path's last node.
    #[inline]
    pub fn last_node(&self) -> IpAddr {
        self.node(self.node_count() - 1)
    }

    /// The frame's number on this link.
    #[inline]
    pub fn link_sequence(&self) -> u32 {
        u32::from_be_bytes(self.field(LINK_SEQUENCE))
    }

    /// The acknowledgement piggybacked on the frame. Only the low half of its number is sent,
    /// so it is completed to the nearest one below `next_sequence`, the reader's own.
    #[inline]
    pub fn ack(&self, next_sequence: u32) -> Option<Ack> {
        let length = u16::from_be_bytes(self.field(ACK_RUN));
        (length > 0).then(|| {
            let newest = next_sequence.wrapping_sub(1);
            let behind = (newest as u16).wrapping_sub(u16::from_be_bytes(self.field(ACK_LARGEST)));
            let arrival = u16::from_be_bytes(self.field(ACK_ARRIVAL));
            let run = Run { below: 0, length };
            Ack::new(
                newest.wrapping_sub(behind.into()),
                arrival,
                self.byte(ACK_DELAY),
                [run],
            )
        })
    }

    /// Which of the source's paths it was sent on.
    #[inline]
    pub fn path_id(&self) -> u8 {
        self.byte(PATH_AND_REPAIRS) >> 4
    }

    /// How often its path was replaced.
    pub fn repairs(&self) -> u8 {
        self.byte(PATH_AND_REPAIRS) & MAX_REPAIRS
    }

    /// The flow, unique at its source.
    #[inline]
    pub fn flow(&self) -> u32 {
        u32::from_be_bytes(self.field(FLOW))
    }

    /// The packet's number in its flow, from 0.
    #[inline]
    pub fn flow_sequence(&self) -> u32 {
        u32::from_be_bytes(self.field(FLOW_SEQUENCE))
    }

    /// The bytes sent on the path so far, this frame included. On a returning frame, the ANSN
    /// of the node that returned it.
    #[inline]
    pub fn path_offset(&self) -> u32 {
        u32::from_be_bytes(self.field(PATH_OFFSET))
    }

    /// The source's clock in microseconds.
    #[inline]
    pub fn timestamp(&self) -> u32 {
        u32::from_be_bytes(self.field(TIMESTAMP))
    }

    /// The header's length.
    #[inline]
    pub fn payload_offset(&self) -> usize {
        header_len(self.node_count(), self.is_ipv6())
    }

    /// What follows the header.
    #[inline]
    pub fn payload(&self) -> &[u8] {
        &self.0.as_ref()[self.payload_offset()..]
    }
}

impl<B: AsRef<[u8]> + AsMut<[u8]>> Header<B> {
    #[inline]
    fn put<const N: usize>(&mut self, at: usize, field: [u8; N]) {
        self.0.as_mut()[at..at + N].copy_from_slice(&field);
    }

    /// Clears the fixed part for a new frame of `kind`.
    #[inline]
    pub fn start(&mut self, kind: Kind) {
        self.put(0, [0; FIXED_LEN]);
        self.put(0, [kind.byte()]);
    }

    /// Writes the path, whose nodes are all of one family. The frame has room for them.
    #[inline]
    pub fn set_nodes(&mut self, nodes: &[IpAddr]) {
        let ipv6 = nodes.first().is_some_and(IpAddr::is_ipv6);
        self.put(COUNT, [nodes.len() as u8 | if ipv6 { IPV6_BIT } else { 0 }]);
        for (index, node) in nodes.iter().enumerate() {
            let at = header_len(index, ipv6);
            match node {
                IpAddr::V4(node) => self.put(at, node.octets()),
                IpAddr::V6(node) if ipv6 => self.put(at, node.octets()),
                IpAddr::V6(_) => self.put(at, [0; 4]),
            }
        }
    }

    /// Sets or clears all of `flags`.
    #[inline]
    pub fn set(&mut self, flags: Flags, on: bool) {
        let others = self.byte(FLAGS) & !flags.0;
        self.put(FLAGS, [if on { others | flags.0 } else { others }]);
    }

    /// Sets [`Self::answer`].
    #[inline]
    pub fn set_answer(&mut self, answer: AckPolicy) {
        self.put(FLAGS, [self.byte(FLAGS) & !ACK_POLICY_BITS | answer as u8]);
    }

    /// Sets [`Self::position`].
    #[inline]
    pub fn set_position(&mut self, position: usize) {
        self.put(POSITION, [position as u8]);
    }

    /// Sets [`Self::link_sequence`].
    #[inline]
    pub fn set_link_sequence(&mut self, sequence: u32) {
        self.put(LINK_SEQUENCE, sequence.to_be_bytes());
    }

    /// Piggybacks the newest run of `ack` on the frame, or none.
    #[inline]
    pub fn set_ack(&mut self, ack: Option<&Ack>) {
        let Some((ack, run)) = ack.and_then(|ack| Some((ack, ack.runs().first()?))) else {
            return self.put(ACK_LARGEST, [0; PATH_AND_REPAIRS - ACK_LARGEST]);
        };
        self.put(ACK_LARGEST, (ack.largest as u16).to_be_bytes());
        self.put(ACK_RUN, run.length.to_be_bytes());
        self.put(ACK_ARRIVAL, ack.arrival.to_be_bytes());
        self.put(ACK_DELAY, [ack.delay]);
    }

    /// Sets [`Self::flow`] and [`Self::flow_sequence`].
    #[inline]
    pub fn set_flow(&mut self, flow: u32, sequence: u32) {
        self.put(FLOW, flow.to_be_bytes());
        self.put(FLOW_SEQUENCE, sequence.to_be_bytes());
    }

    /// Sets [`Self::path_id`], [`Self::path_offset`] and [`Self::timestamp`].
    #[inline]
    pub fn set_path_fields(&mut self, id: u8, offset: u32, timestamp: u32) {
        self.put(PATH_AND_REPAIRS, [id << 4 | self.repairs()]);
        self.put(PATH_OFFSET, offset.to_be_bytes());
        self.put(TIMESTAMP, timestamp.to_be_bytes());
    }

    /// Adds one to [`Self::repairs`], up to [`MAX_REPAIRS`].
    pub fn count_repair(&mut self) {
        let repairs = (self.repairs() + 1).min(MAX_REPAIRS);
        self.put(PATH_AND_REPAIRS, [self.path_id() << 4 | repairs]);
    }
}
