//! The sources that have been told of a broken link, and are owed the news of its return.

use std::net::IpAddr;
use std::time::Duration;

use mpolsr_wire::Instant;

use crate::routing::WITHDRAWAL_LIFETIME;

/// A bound on the work for each undelivered packet. Further sources learn from the TC.
const MAX_INFORMED: usize = 256;
/// A source that still uses a broken link is told again after this long. A choice: the first
/// telling may be lost, or may still be on its way.
const REPEAT_GAP: Duration = Duration::from_millis(500);

/// A source that knows of the break toward `neighbor`.
#[derive(Debug)]
struct Entry {
    neighbor: IpAddr,
    /// From this node to the source.
    way_back: Vec<IpAddr>,
    told_at: Instant,
}

#[derive(Debug, Default)]
pub struct Informed(Vec<Entry>);

impl Informed {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Says whether the source at the end of `way_back` is to be told of the break toward
    /// `neighbor` now, and if so notes that it was.
    pub fn add(&mut self, now: Instant, way_back: &[IpAddr], neighbor: IpAddr) -> bool {
        let known = self.0.iter().position(|entry| {
            entry.neighbor == neighbor && entry.way_back.last() == way_back.last()
        });
        match known {
            Some(index) if now - self.0[index].told_at < REPEAT_GAP => return false,
            Some(index) => drop(self.0.remove(index)),
            None if self.0.len() == MAX_INFORMED => return false,
            None => {}
        }
        self.0.push(Entry {
            neighbor,
            way_back: way_back.to_vec(),
            told_at: now,
        });
        true
    }

    /// The way to each source that knows of the break toward `neighbor`.
    pub fn about(&self, neighbor: IpAddr) -> Vec<Vec<IpAddr>> {
        let entries = self.0.iter().filter(|entry| entry.neighbor == neighbor);
        entries.map(|entry| entry.way_back.clone()).collect()
    }

    /// Removes a source that knows of a neighbour that `is_back`. Gives that and the way there.
    pub fn take(&mut self, is_back: impl Fn(IpAddr) -> bool) -> Option<(IpAddr, Vec<IpAddr>)> {
        let index = self.0.iter().position(|entry| is_back(entry.neighbor))?;
        let entry = self.0.swap_remove(index);
        Some((entry.neighbor, entry.way_back))
    }

    /// Forgets the sources that have by now forgotten the break themselves.
    pub fn sweep(&mut self, now: Instant) {
        self.0
            .retain(|entry| now - entry.told_at < WITHDRAWAL_LIFETIME);
    }
}
