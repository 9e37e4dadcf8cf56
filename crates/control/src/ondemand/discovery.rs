//! The source's side of route discovery: tries, back-off and giving up.

use std::collections::{BTreeMap, VecDeque};
use std::net::IpAddr;
use std::time::Duration;

use mpolsr_wire::Instant;
use mpolsr_wire::ondemand::Request;

use super::Dsr;
use crate::Protocol;
use crate::rate::Budget;
use crate::stats::{Count, Refusal};

/// Searches under way for addresses that were not in use, and for all addresses.
const MAX_NEW_SEARCHES: usize = 64;
const MAX_SEARCHES: usize = 512;
/// Addresses whose search failed. These three are chosen, as bounds on memory.
const MAX_FAILURES: usize = 4096;
/// Requests a second for new addresses, and as many again for those in use, so that a scan of the
/// subnet neither floods the mesh nor holds up the repair of a flow.
pub(super) const REQUEST_RATE: u32 = 10;
/// NonpropRequestTimeout of RFC 4728.
const NEIGHBOR_TIMEOUT: Duration = Duration::from_millis(30);
/// An address is not looked for again this long after a failure; it doubles up to MaxRequestPeriod.
const HOLD_DOWN: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(10));
/// A route this new may not have reached the dataplane that asks for one. Chosen: well
/// above the way from one thread to the other.
const IN_TRANSIT: Duration = Duration::from_millis(20);
/// How many broken links a request names, and for how long. Chosen: few keep a request short.
const MAX_BROKEN: usize = 4;
const BROKEN_HOLD: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, Debug)]
struct Search {
    started_at: Instant,
    next_at: Instant,
    floods: u32,
    ask_neighbors: bool,
}

#[derive(Clone, Copy, Debug)]
struct Failure {
    hold: Duration,
    until: Instant,
    /// Whether snapshots show it.
    holding: bool,
}

#[derive(Debug, Default)]
pub(super) struct Discovery {
    searches: BTreeMap<IpAddr, Search>,
    failures: BTreeMap<IpAddr, Failure>,
    broken: VecDeque<((IpAddr, IpAddr), Instant)>,
    /// For new addresses, and for those in use.
    budgets: [Budget; 2],
    pub next_id: u16,
}

impl Discovery {
    /// Ends the search for `target`, and says whether there was one.
    pub fn found(&mut self, target: IpAddr) -> bool {
        self.failures.remove(&target).is_some() | self.searches.remove(&target).is_some()
    }

    pub fn given_up(&self) -> Vec<IpAddr> {
        self.failures
            .iter()
            .filter(|(_, failure)| failure.holding)
            .map(|(&target, _)| target)
            .collect()
    }

    pub fn note_broken(&mut self, now: Instant, link: (IpAddr, IpAddr)) {
        self.broken.retain(|&(known, _)| known != link);
        self.broken.push_front((link, now + BROKEN_HOLD));
        self.broken.truncate(MAX_BROKEN);
    }

    /// Something changed nearby, so searches that wait for their next try may succeed now.
    pub fn hurry(&mut self, now: Instant) {
        self.broken.clear();
        self.searches
            .values_mut()
            .for_each(|search| search.next_at = search.next_at.min(now));
        self.searches
            .values_mut()
            .for_each(|search| search.floods = search.floods.saturating_sub(1));
    }
}

impl Dsr {
    pub(super) fn want_route(&mut self, now: Instant, target: IpAddr) {
        let searchable = self.prefix().is_some_and(|prefix| prefix.contains(&target))
            && !self.identity.is_own(target);
        let held = self
            .discovery
            .failures
            .get(&target)
            .is_some_and(|failure| now < failure.until);
        let just_learnt = self
            .caches
            .learnt_at(target)
            .is_some_and(|at| now - at < IN_TRANSIT);
        if !searchable || held || just_learnt || self.discovery.searches.contains_key(&target) {
            return;
        }
        let limit = if self.caches.is_in_use(target) {
            MAX_SEARCHES
        } else {
            MAX_NEW_SEARCHES
        };
        if self.discovery.searches.len() >= limit {
            return self.stats.refuse(
                now,
                Refusal::Discoveries,
                format_args!("this node, for {target}"),
            );
        }
        let ask_neighbors = self.config.protocol == Protocol::Dsr;
        self.discovery.searches.insert(
            target,
            Search {
                started_at: now,
                next_at: now,
                floods: 0,
                ask_neighbors,
            },
        );
        self.wake_by(now);
    }

    /// Sends the requests that are due, and returns when the next one is.
    pub(super) fn run_searches(&mut self, now: Instant) -> Instant {
        let searches = self.discovery.searches.iter();
        let mut due: Vec<_> = searches
            .filter(|(_, search)| now >= search.next_at)
            .map(|(&target, &search)| (target, search))
            .collect();
        due.sort_by_key(|(_, search)| (search.floods, search.started_at));
        for (target, search) in due {
            match self.try_again(now, target, search) {
                Some(search) => self.discovery.searches.insert(target, search),
                None => self.discovery.searches.remove(&target),
            };
        }
        let searches = self
            .discovery
            .searches
            .values()
            .map(|search| search.next_at);
        searches
            .fold(Instant::NEVER, Instant::min)
            .min(self.age_failures(now))
    }

    fn try_again(&mut self, now: Instant, target: IpAddr, search: Search) -> Option<Search> {
        let settings = &self.config.on_demand;
        let main = self.identity.main?;
        if self.caches.learnt_at(target) > Some(search.started_at) {
            return None;
        }
        if search.floods >= settings.request_tries.max(1) {
            self.give_up(now, target);
            return None;
        }
        let budget = &mut self.discovery.budgets[usize::from(self.caches.is_in_use(target))];
        if !budget.spend(now, REQUEST_RATE, 2 * REQUEST_RATE) {
            return Some(Search {
                next_at: now + Duration::from_secs(1) / REQUEST_RATE,
                ..search
            });
        }
        let (hop_limit, wait) = match search.ask_neighbors {
            true => (1, NEIGHBOR_TIMEOUT),
            false => (
                settings.max_hops,
                settings
                    .request_timeout
                    .saturating_mul(1 << search.floods.min(2)),
            ),
        };
        let broken = self
            .discovery
            .broken
            .iter()
            .filter(|&&(_, until)| now < until)
            .map(|&(link, _)| link)
            .collect();
        self.discovery.next_id = self.discovery.next_id.wrapping_add(1);
        self.broadcast(
            now,
            now,
            Request {
                id: self.discovery.next_id,
                hop_limit,
                target,
                route: vec![main],
                broken,
            },
        );
        self.stats.count(Count::Requests);
        let floods = search.floods + u32::from(!search.ask_neighbors);
        Some(Search {
            next_at: now + wait,
            floods,
            ask_neighbors: false,
            ..search
        })
    }

    fn give_up(&mut self, now: Instant, target: IpAddr) {
        self.stats.count(Count::FailedDiscoveries);
        let failures = &mut self.discovery.failures;
        let hold = failures
            .get(&target)
            .map_or(HOLD_DOWN.0, |failure| (failure.hold * 2).min(HOLD_DOWN.1));
        if failures.len() < MAX_FAILURES || failures.contains_key(&target) {
            failures.insert(
                target,
                Failure {
                    hold,
                    until: now + hold,
                    holding: true,
                },
            );
            self.changes += 1;
        }
    }

    /// A failure is remembered past its hold-down, so that the next one backs off further.
    fn age_failures(&mut self, now: Instant) -> Instant {
        let mut next = Instant::NEVER;
        self.discovery.failures.retain(|_, failure| {
            if failure.holding && now >= failure.until {
                failure.holding = false;
                self.changes += 1;
            }
            let due = if failure.holding {
                failure.until
            } else {
                failure.until + HOLD_DOWN.1
            };
            if due > now {
                next = next.min(due);
            }
            due > now
        });
        next
    }
}
