//! The neighbours whose ARP or NDP entries are kept.
//!
//! The kernel gives an entry up while its link is down, and then asks only once a second, which would
//! delay the link's return. A neighbour whose hardware address changes asks for ours, and that
//! corrects a kept entry. If it does not, the main thread removes the entry.

use std::collections::BTreeMap;
use std::time::Duration;

use mpolsr_wire::{Instant, Peer};

/// Under the 5 s for which the kernel waits before it doubts an entry (`delay_first_probe_time`).
const PERIOD: Duration = Duration::from_secs(3);
/// Five minutes. A choice: after a longer outage one more second matters little.
const PERIODS_KEPT: u8 = 100;
/// As many as there can be links.
const MOST: usize = 1024;

/// Those that were sent a datagram lately.
#[derive(Default)]
pub struct Contacts {
    /// With the periods since.
    ages: BTreeMap<Peer, u8>,
    /// Spares a batch the look-up.
    last: Option<Peer>,
    due: Instant,
}

impl Contacts {
    #[inline]
    pub fn note(&mut self, peer: Peer) {
        if self.last.replace(peer) != Some(peer)
            && (self.ages.len() < MOST || self.ages.contains_key(&peer))
        {
            self.ages.insert(peer, 0);
        }
    }

    pub fn deadline(&self) -> Instant {
        match self.ages.is_empty() {
            true => Instant::NEVER,
            false => self.due,
        }
    }

    /// Gives each to `confirm`, if that is due.
    #[inline]
    pub fn renew(&mut self, now: Instant, mut confirm: impl FnMut(Peer)) {
        if now >= self.deadline() {
            (self.due, self.last) = (now + PERIOD, None);
            self.ages.retain(|&peer, age| {
                confirm(peer);
                *age += 1;
                *age < PERIODS_KEPT
            });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn of_ten_times_too_many_the_first_are_kept_for_five_minutes() {
        let mut contacts = Contacts::default();
        for number in 0..10 * MOST as u32 {
            contacts.note(Peer {
                interface: mpolsr_wire::InterfaceId(0),
                address: number.to_be_bytes().into(),
            });
        }
        let (mut confirmations, mut last) = (0, Instant::ZERO);
        while contacts.deadline() != Instant::NEVER {
            last = contacts.deadline();
            contacts.renew(last, |_| confirmations += 1);
        }
        assert_eq!(
            (confirmations, (last - Instant::ZERO).as_secs()),
            (100 * MOST, 297)
        );
    }
}
