//! What has happened, for those outside: the control plane, `mpolsr status` and the operator's log.

mod log;

use std::collections::VecDeque;
use std::net::IpAddr;

use mpolsr_wire::{Event, Instant, InterfaceId};

use crate::report::{Change, ChangeKind};
pub use log::Log;

/// A bound on memory, for a driver that stops reading: four events for every link.
const MAX_EVENTS: usize = 4096;
/// A choice: a longer history makes every status report larger.
const MAX_CHANGES: usize = 256;

/// The ends of a link, and its interface if it is one of ours.
pub type Subject = ((IpAddr, IpAddr), Option<InterfaceId>);

#[derive(Debug, Default)]
pub struct Journal {
    events: VecDeque<Event>,
    changes: VecDeque<Change>,
    /// The links whose latest change is a failure.
    down: Vec<Subject>,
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
    pub fn record(&mut self, at: Instant, kind: ChangeKind, subject: Subject, packets: usize) {
        let (link, interface) = subject;
        self.down.retain(|&known| known != subject);
        if !matches!(kind, ChangeKind::Restored | ChangeKind::ReportedUp) {
            if self.down.len() == MAX_CHANGES {
                self.down.remove(0);
            }
            self.down.push(subject);
        }
        if self.changes.len() == MAX_CHANGES {
            self.changes.pop_front();
        }
        self.changes.push_back(Change {
            at,
            kind,
            link,
            interface,
            packets,
        });
    }

    /// A link whose latest change is a failure although it `is_in_service`.
    pub fn outdated(&self, is_in_service: impl Fn(Subject) -> bool) -> Option<Subject> {
        self.down.iter().copied().find(|&it| is_in_service(it))
    }

    /// The latest changes, the oldest first.
    pub fn changes(&self) -> Vec<Change> {
        self.changes.iter().copied().collect()
    }

    pub fn log(&mut self) -> &mut Log {
        &mut self.log
    }
}
