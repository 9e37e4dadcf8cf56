//! Sending the probes that ask whether a link works, and what size it carries.

use mpolsr_wire::Instant;
use mpolsr_wire::frame::Probe;

use super::Link;
use crate::counters::Count;
use crate::shared::Shared;
use crate::world::{Io, SendError};

impl Link {
    pub fn next_probe(&self, late: bool) -> [u8; Probe::LEN] {
        let sequence = self.sent.next_sequence();
        Probe {
            sequence,
            extended: true,
            late,
        }
        .emit()
    }

    /// Sends one whose silence counts against the link.
    pub fn send_probe(&mut self, now: Instant, shared: &mut Shared, io: &mut impl Io) {
        let left = self.send_bare_probe(now, shared, io);
        self.health.probed(now, left);
    }

    /// Says whether it has left.
    pub fn send_bare_probe(&mut self, now: Instant, shared: &mut Shared, io: &mut impl Io) -> bool {
        let probe = self.next_probe(false);
        let left = io.send(self.hop.peer, 0, &[&probe]) != Err(SendError::Busy);
        if left {
            self.sent.forget_old_probes();
            self.sent.push(now, None);
            self.port.probed(now);
            shared.counters.count(Count::Probes);
        }
        left
    }

    /// Sends one of `size` bytes, and a bare one behind it that draws the answer.
    #[cold]
    pub fn send_padded_probe(
        &mut self,
        now: Instant,
        size: usize,
        shared: &mut Shared,
        memory: &mut Vec<u8>,
        io: &mut impl Io,
    ) {
        memory.clear();
        memory.extend(self.next_probe(true));
        memory.resize(size, 0);
        if io.send(self.hop.peer, 0, &[memory]) != Err(SendError::Busy) {
            self.mtu.probed(self.sent.next_sequence());
            self.sent.push(now, None);
            shared.counters.count(Count::MtuProbes);
            self.send_bare_probe(now, shared, io);
        }
    }
}
