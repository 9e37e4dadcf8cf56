//! Route requests at relays and at their target.

use std::collections::{BTreeMap, VecDeque};
use std::net::IpAddr;
use std::time::Duration;

use mpolsr_wire::Instant;
use mpolsr_wire::ondemand::{MAX_ROUTE, Request, has_loop};

use super::Dsr;
use super::cache::overlap;
use super::discovery::REQUEST_RATE;
use crate::Protocol;
use crate::rate::{Budget, jitter};
use crate::stats::{Count, Refusal};

/// How long a request is remembered; no copy is under way for longer.
const REQUEST_HOLD: Duration = Duration::from_secs(10);
/// Chosen, as a bound on memory.
const MAX_REQUESTS: usize = 8192;
/// Copies of one request that an SMP-DSR relay forwards. Without a bound they multiply with the
/// number of neighbours at every hop.
const MAX_COPIES: usize = 3;
/// Copies that a DSR target answers, and that an SMP-DSR target chooses from. These and
/// the requests being chosen among are bounds of our choice.
const MAX_ANSWERS: usize = 8;
const MAX_CANDIDATES: usize = 64;
const MAX_CONTESTS: usize = 256;
/// The routes that follow the first reply.
const ALTERNATIVES: usize = 2;
/// BroadcastJitter of RFC 4728.
const BROADCAST_JITTER: Duration = Duration::from_millis(10);

/// A request's source and its number.
type RequestId = (IpAddr, u16);

#[derive(Debug)]
struct Seen {
    /// The neighbours whose copies were acted on.
    senders: Vec<IpAddr>,
    shortest: usize,
}

/// The routes by which one request reached its target, in order of arrival.
#[derive(Debug)]
struct Contest {
    id: RequestId,
    routes: Vec<Vec<IpAddr>>,
    ends_at: Instant,
}

#[derive(Debug, Default)]
pub(super) struct Requests {
    seen: BTreeMap<RequestId, Seen>,
    by_age: VecDeque<(Instant, RequestId)>,
    /// For the sources in `seen`.
    budgets: BTreeMap<IpAddr, Budget>,
    contests: VecDeque<Contest>,
}

impl Requests {
    /// The record of a request, made if its source keeps to the rate and there is room.
    fn record(&mut self, now: Instant, id: RequestId) -> Result<&mut Seen, Refusal> {
        while let Some((_, old)) = self.by_age.pop_front_if(|(until, _)| *until <= now) {
            self.seen.remove(&old);
            if self
                .seen
                .range((old.0, 0)..=(old.0, u16::MAX))
                .next()
                .is_none()
            {
                self.budgets.remove(&old.0);
            }
        }
        if !self.seen.contains_key(&id) {
            if self.seen.len() == MAX_REQUESTS {
                return Err(Refusal::Discoveries);
            }
            if !self
                .budgets
                .entry(id.0)
                .or_default()
                .spend(now, 3 * REQUEST_RATE, 6 * REQUEST_RATE)
            {
                return Err(Refusal::MessageRate);
            }
            self.by_age.push_back((now + REQUEST_HOLD, id));
        }
        Ok(self.seen.entry(id).or_insert(Seen {
            senders: Vec::new(),
            shortest: usize::MAX,
        }))
    }
}

/// The routes that share least with the first, then the shorter, then the quicker.
fn most_disjoint(mut routes: Vec<Vec<IpAddr>>) -> Vec<Vec<IpAddr>> {
    let first = routes.remove(0);
    routes.sort_by_key(|route| (overlap(route, &first), route.len()));
    routes.truncate(ALTERNATIVES);
    routes
}

impl Dsr {
    pub(super) fn receive_request(&mut self, now: Instant, main: IpAddr, request: Request) {
        let (source, sender) = (request.route[0], request.route[request.route.len() - 1]);
        let (for_us, split) = (
            self.identity.is_own(request.target),
            self.config.protocol == Protocol::SmpDsr,
        );
        let seen = match self.requests.record(now, (source, request.id)) {
            Ok(seen) => seen,
            Err(reason) => return self.stats.refuse(now, reason, source),
        };
        let is_first = seen.senders.is_empty();
        let other_link = !seen.senders.contains(&sender);
        let wanted = match (for_us, split) {
            (true, true) => seen.senders.len() < MAX_CANDIDATES,
            (true, false) => other_link && seen.senders.len() < MAX_ANSWERS,
            (false, true) => {
                other_link
                    && request.route.len() <= seen.shortest
                    && seen.senders.len() < MAX_COPIES
            }
            (false, false) => is_first,
        };
        seen.shortest = seen.shortest.min(request.route.len());
        if !wanted {
            return self.stats.count(Count::Duplicates);
        }
        seen.senders.push(sender);
        if is_first {
            request
                .broken
                .iter()
                .for_each(|&link| self.caches.purge(link));
        }
        self.learn(
            now,
            std::iter::once(&main).chain(request.route.iter().rev()),
        );
        match for_us {
            true => self.answer(now, request, is_first),
            false => self.relay_request(now, main, request),
        }
    }

    fn answer(&mut self, now: Instant, request: Request, is_first: bool) {
        let id = (request.route[0], request.id);
        let route = [request.route, vec![request.target]].concat();
        let contests = &mut self.requests.contests;
        if self.config.protocol == Protocol::SmpDsr {
            if !is_first {
                let open = contests
                    .iter_mut()
                    .find(|contest| contest.id == id && !contest.routes.contains(&route));
                return open
                    .into_iter()
                    .for_each(|contest| contest.routes.push(route.clone()));
            }
            if contests.len() < MAX_CONTESTS {
                let ends_at = now + self.config.on_demand.reply_wait;
                contests.push_back(Contest {
                    id,
                    routes: vec![route.clone()],
                    ends_at,
                });
                self.wake_by(ends_at);
            }
        }
        self.reply(now, route.len() - 1, route);
    }

    fn relay_request(&mut self, now: Instant, main: IpAddr, mut request: Request) {
        if self.config.protocol == Protocol::Dsr {
            let joined = self
                .caches
                .routes_to(request.target)
                .map(|rest| [&request.route, rest].concat());
            let usable = joined.filter(|route| route.len() <= MAX_ROUTE && !has_loop(route));
            if let Some(route) = usable.min_by_key(Vec::len) {
                return self.reply(now, request.route.len(), route);
            }
        }
        request.route.push(main);
        if request.route.len() <= usize::from(request.hop_limit).min(MAX_ROUTE - 1)
            && self.config.willingness > 0
        {
            let at = now + jitter(&mut self.rng, BROADCAST_JITTER);
            self.broadcast(now, at, request);
            self.stats.count(Count::Forwarded);
        }
    }

    /// Answers with the alternatives whose wait is over, and returns when the next one's is.
    pub(super) fn decide_contests(&mut self, now: Instant) -> Instant {
        while let Some(contest) = self
            .requests
            .contests
            .pop_front_if(|contest| contest.ends_at <= now)
        {
            for route in most_disjoint(contest.routes) {
                self.reply(now, route.len() - 1, route);
            }
        }
        self.requests
            .contests
            .front()
            .map_or(Instant::NEVER, |contest| contest.ends_at)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn route(relays: &[u8]) -> Vec<IpAddr> {
        [&[100], relays, &[200]]
            .concat()
            .into_iter()
            .map(|host| [10, 0, 0, host].into())
            .collect()
    }

    #[test]
    fn alternatives_are_the_most_disjoint_then_the_shorter_then_the_quicker() {
        let arrivals: [&[u8]; 6] = [&[1, 2], &[1], &[3, 4, 5], &[8, 9], &[6, 7], &[10, 11]];
        let chosen = most_disjoint(arrivals.map(route).to_vec());
        assert_eq!(chosen, [route(&[8, 9]), route(&[6, 7])]);
        let chosen = most_disjoint(arrivals[..3].iter().map(|relays| route(relays)).collect());
        assert_eq!(chosen, [route(&[3, 4, 5]), route(&[1])]);
    }
}
