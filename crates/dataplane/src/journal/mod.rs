//! What has happened, for those outside: the control plane, `mpolsr status` and the operator's log.

mod log;

use std::collections::VecDeque;
use std::net::IpAddr;

use mpolsr_wire::{Event, Instant};

use crate::report::{Change, ChangeKind};
pub use log::Log;

/// A bound on memory, for a driver that stops reading: four events for every link.
const MAX_EVENTS: usize = 4096;
/// A choice: a longer history makes every status report larger.
const MAX_CHANGES: usize = 256;

#[derive(Debug, Default)]
pub struct Journal {
    events: VecDeque<Event>,
    changes: VecDeque<Change>,
    log: Log,
}

impl Journal {
    /// Queues news for the control plane.
    pub fn tell(&mut self, event: Event) {
        if self.events.len() < MAX_EVENTS {
            self.events.push_back(event);
        }
    }

    /// The same, unless it would only repeat the news queued last.
    pub fn tell_once(&mut self, event: Event) {
        if self.events.back() != Some(&event) {
            self.tell(event);
        }
    }

    #[inline]
    pub fn next_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    /// Remembers that a link failed or came back.
    pub fn record(
        &mut self,
        at: Instant,
        kind: ChangeKind,
        link: (IpAddr, IpAddr),
        packets: usize,
    ) {
        if self.changes.len() == MAX_CHANGES {
            self.changes.pop_front();
        }
        self.changes.push_back(Change {
            at,
            kind,
            link,
            packets,
        });
    }

    /// The latest changes, the oldest first.
    pub fn changes(&self) -> Vec<Change> {
        self.changes.iter().copied().collect()
    }

    pub fn log(&mut self) -> &mut Log {
        &mut self.log
    }
}
