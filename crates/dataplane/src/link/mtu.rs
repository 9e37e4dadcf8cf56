//! The largest datagram that a link really carries, found by padded probes as in RFC 8899.
//!
//! A link is taken to carry what its interface does until probes of that size fail. So a false
//! alarm costs one probe, and changes nothing.

use std::time::Duration;

use mpolsr_wire::Instant;
use mpolsr_wire::frame::Ack;

/// What every link carries: IPv4's 576 bytes (RFC 791), less our headers. It is the RFC's MIN_PLPMTU.
pub const LEAST: usize = 512;
/// MAX_PROBES of section 5.1.2. A frame that is lost as often may have met a black hole.
pub const MAX_PROBES: u8 = 3;
/// PMTU_RAISE_TIMER of section 5.1.1, at a tenth of its value: one hop is probed more cheaply than
/// a path, and only while frames are too large for it.
const RAISE_AFTER: Duration = Duration::from_secs(60);

#[derive(Debug)]
struct Search {
    /// A size that passes, and one that is to be tried or has failed.
    low: usize,
    high: usize,
    /// What is being tried, and how often it was lost.
    size: usize,
    losses: u8,
    /// The number of the probe that is under way.
    awaited: Option<u32>,
}

#[derive(Debug, Default)]
pub struct Mtu {
    /// Set while the link is known to carry less than its interface.
    limit: Option<usize>,
    search: Option<Search>,
    searched_at: Option<Instant>,
}

impl Mtu {
    /// The largest datagram to send, where the `interface` takes so many bytes.
    #[inline]
    pub fn room(&self, interface: usize) -> usize {
        self.limit.map_or(interface, |limit| limit.min(interface))
    }

    /// The limit that a finished search has found, of which senders may be told.
    #[inline]
    pub fn settled_limit(&self) -> Option<usize> {
        self.limit.filter(|_| self.search.is_none())
    }

    /// Tries what the `interface` takes, unless that is known to pass or has failed lately.
    pub fn validate(&mut self, now: Instant, interface: usize) {
        let is_due = |at| self.limit.is_some() && now - at >= RAISE_AFTER;
        if self.searched_at.is_none_or(is_due) {
            self.suspect(interface);
        }
    }

    /// Tries a `size` that may no longer pass.
    pub fn suspect(&mut self, size: usize) {
        if self.search.is_none() && size > LEAST {
            self.search = Some(Search {
                low: self.limit.filter(|&limit| limit < size).unwrap_or(LEAST),
                high: size,
                size,
                losses: 0,
                awaited: None,
            });
        }
    }

    /// The size of the probe to send now, if one is wanted.
    #[inline]
    pub fn next_probe(&self) -> Option<usize> {
        let search = self.search.as_ref();
        search.and_then(|search| search.awaited.is_none().then_some(search.size))
    }

    /// Notes its number. A small probe must follow, whose acknowledgement tells of both.
    pub fn probed(&mut self, sequence: u32) {
        if let Some(search) = &mut self.search {
            search.awaited = Some(sequence);
        }
    }

    /// Takes an acknowledgement, of data in datagrams up to `delivered` bytes among others. Says
    /// whether a search has ended by it.
    #[inline]
    pub fn on_ack(&mut self, now: Instant, ack: &Ack, delivered: usize) -> bool {
        let Some(search) = &mut self.search else {
            return false;
        };
        let is_answered = |&sequence: &u32| ack.largest.wrapping_sub(sequence) as i32 >= 0;
        let answered = search.awaited.filter(is_answered);
        let has_passed = delivered >= search.size || answered.is_some_and(|it| ack.covers(it));
        if !has_passed && answered.is_none() {
            return false;
        }
        search.awaited = None;
        search.losses += 1;
        if has_passed {
            search.low = search.size;
        } else if search.losses == MAX_PROBES {
            search.high = search.size;
        } else {
            return false;
        }
        let Search { low, high, .. } = *search;
        (search.size, search.losses) = (low.midpoint(high), 0);
        self.limit = match low < high {
            true => Some(low),
            false => self.limit.filter(|&limit| limit >= low),
        };
        let has_ended = high - low <= 1;
        if has_ended {
            (self.search, self.searched_at) = (None, Some(now));
        }
        has_ended
    }
}

#[cfg(test)]
mod tests {
    use mpolsr_wire::frame::Run;

    use super::*;

    /// Answers probes as a link that carries `real` bytes does, and counts them.
    fn run(mtu: &mut Mtu, now: Instant, real: usize) -> u32 {
        let mut probes = 0;
        while let Some(size) = mtu.next_probe() {
            mtu.probed(2 * probes);
            let length = if size <= real { 2 } else { 1 };
            let ack = Ack::new(2 * probes + 1, 0, 0, [Run { below: 0, length }]);
            mtu.on_ack(now, &ack, 0);
            probes += 1;
        }
        probes
    }

    #[test]
    fn every_limit_is_found_to_the_byte_and_a_wide_link_costs_one_probe() {
        for real in LEAST..1472 {
            let mut mtu = Mtu::default();
            mtu.validate(Instant::ZERO, 1472);
            assert!(run(&mut mtu, Instant::ZERO, real) <= 33);
            assert_eq!(mtu.settled_limit(), Some(real));
        }
        let mut mtu = Mtu::default();
        mtu.validate(Instant::ZERO, 1472);
        assert_eq!(run(&mut mtu, Instant::ZERO, 1472), 1);
        assert_eq!(mtu.room(1472), 1472);
    }

    #[test]
    fn a_limit_outlasts_a_false_alarm_and_follows_the_link_down_and_up() {
        let (mut mtu, later) = (Mtu::default(), Instant::ZERO + RAISE_AFTER);
        for (lost, real) in [(1472, 1300), (900, 1300), (1300, 700)] {
            mtu.suspect(lost);
            run(&mut mtu, Instant::ZERO, real);
            assert_eq!(mtu.room(1472), real);
        }
        mtu.validate(Instant::ZERO, 1472);
        assert_eq!(mtu.next_probe(), None);
        mtu.validate(later, 1472);
        run(&mut mtu, later, 9000);
        assert_eq!(mtu.settled_limit(), None);
    }
}
