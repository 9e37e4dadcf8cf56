//! The receiver: order and duplicates for each flow, feedback for each source.

mod feedback;
mod resequencer;
mod sequence;

use mpolsr_wire::Instant;
use mpolsr_wire::frame::Header;
use mpolsr_wire::ip::Summary;

use crate::counters::{Count, Reason};
use crate::pool::Frame;
use crate::shared::{Purpose, Shared};
use crate::world::Io;
use feedback::Feedback;
use resequencer::{Arrival, Resequencer};

#[derive(Debug, Default)]
pub struct Receiver {
    resequencer: Resequencer,
    feedback: Feedback,
}

impl Receiver {
    /// Takes a data frame at the end of its path. Says whether it ends a period in which fewer
    /// packets came from its source than were sent.
    #[inline]
    pub fn accept(
        &mut self,
        now: Instant,
        header: &Header<&[u8]>,
        shared: &mut Shared,
        io: &mut impl Io,
    ) -> Result<bool, Reason> {
        let packet = header.payload();
        let is_sound = |packet: Summary| packet.source.is_ipv6() == header.is_ipv6();
        if !packet.is_empty() && !Summary::parse(packet).is_ok_and(is_sound) {
            return Err(Reason::BadPacket);
        }
        let arrival = Arrival {
            source: header.node(0),
            flow: header.flow(),
            number: header.flow_sequence(),
            packet,
        };
        let missing = self.resequencer.accept(now, arrival, shared, io);
        Ok(self
            .feedback
            .record(now, shared.clock.at(now), header, missing))
    }

    /// Takes a frame that only measures its path.
    pub fn accept_probe(&mut self, now: Instant, header: &Header<&[u8]>, shared: &Shared) {
        self.feedback.record(now, shared.clock.at(now), header, 0);
    }

    /// A feedback notice that is due, to be forwarded to its source.
    #[inline]
    pub fn next_feedback(&mut self, now: Instant, shared: &mut Shared) -> Option<Frame> {
        let frame = loop {
            let frame = self.feedback.take_due(now, &mut shared.pool)?;
            if let Some(frame) = shared.keep(frame, Purpose::Notice) {
                break frame;
            }
        };
        shared.counters.count(Count::Feedback);
        Some(frame)
    }

    /// Delivers the packets that have waited behind a gap for too long.
    #[inline]
    pub fn expire(&mut self, now: Instant, shared: &mut Shared, io: &mut impl Io) {
        self.resequencer.expire(now, shared, io);
    }

    #[inline]
    pub fn deadline(&self) -> Instant {
        self.feedback.deadline().min(self.resequencer.deadline())
    }

    /// Forgets idle flows and sources, and says whether any remain.
    pub fn sweep(&mut self, now: Instant, max_flows: usize) -> bool {
        self.resequencer.sweep(now, max_flows) | self.feedback.sweep(now)
    }

    pub fn flows(&self) -> usize {
        self.resequencer.flows()
    }

    /// The memory of the packets that wait behind gaps.
    pub fn bytes(&self) -> usize {
        self.resequencer.bytes()
    }
}
