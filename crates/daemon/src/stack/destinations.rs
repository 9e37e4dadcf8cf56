//! The destinations that the kernel has routes to.
//!
//! One keeps its route for a while after it is lost, so that its packets still reach the link
//! buffer.

use std::collections::BTreeMap;
use std::time::Duration;

use ipnet::IpNet;
use mpolsr_node::settings::Settings;
use mpolsr_wire::Instant;

use crate::host::Destination;

/// How much longer than the link buffer a route waits for its node to return.
const LINGER_MARGIN: Duration = Duration::from_secs(1);
/// With a key, how long the route to a lost member stays. Its packets would otherwise follow the
/// host's default route, in clear. A choice: longer than a program goes on trying.
const MEMBER_LINGER: Duration = Duration::from_secs(24 * 3600);
/// From this many destinations on, a lost member's route stays no longer than any other.
const MOST_REMEMBERED: usize = 65_536;

#[derive(Default)]
pub struct Destinations(BTreeMap<IpNet, Destination>);

impl Destinations {
    pub fn all(&self) -> &BTreeMap<IpNet, Destination> {
        &self.0
    }

    /// Takes those that are `reachable` now, and says whether the routes must change.
    pub fn update(
        &mut self,
        now: Instant,
        reachable: impl Iterator<Item = (IpNet, Destination)>,
        settings: &Settings,
    ) -> bool {
        let linger = settings.dataplane.buffering_time + LINGER_MARGIN;
        let remembers = settings.key_file.is_some() && self.0.len() < MOST_REMEMBERED;
        for destination in self.0.values_mut() {
            destination
                .expires
                .get_or_insert(match remembers && !destination.announced {
                    true => now + MEMBER_LINGER,
                    false => now + linger,
                });
        }
        let route = |it: Destination| (it.announced, it.next_hop);
        let mut changed = false;
        for (network, new) in reachable {
            changed |= self.0.insert(network, new).map(route) != Some(route(new));
        }
        changed
    }

    /// Forgets those whose time is up, and says whether there were any.
    pub fn expire(&mut self, now: Instant) -> bool {
        let before = self.0.len();
        self.0
            .retain(|_, destination| destination.expires.is_none_or(|end| end > now));
        self.0.len() < before
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.0.values().filter_map(|it| it.expires).min()
    }
}

#[cfg(test)]
mod tests {
    use std::net::{IpAddr, Ipv4Addr};

    use super::*;

    #[test]
    fn of_ten_times_too_many_lost_members_the_first_keep_their_routes() {
        const AT_ONCE: usize = MOST_REMEMBERED / 4;
        let settings = Settings {
            key_file: Some("mesh.key".into()),
            ..Settings::default()
        };
        let member = |number: usize| IpNet::from(IpAddr::from(Ipv4Addr::from_bits(number as u32)));
        let reachable = Destination {
            announced: false,
            next_hop: None,
            expires: None,
        };
        let (mut destinations, mut now) = (Destinations::default(), Instant::ZERO);
        for first in (0..10 * MOST_REMEMBERED).step_by(AT_ONCE) {
            let members = (first..first + AT_ONCE).map(|number| (member(number), reachable));
            assert!(destinations.update(now, members, &settings));
            now += Duration::from_secs(600);
            destinations.expire(now);
            assert!(destinations.all().len() <= MOST_REMEMBERED);
        }
        assert!(destinations.all().contains_key(&member(0)));
        assert!(destinations.expire(now + MEMBER_LINGER));
        assert_eq!(destinations.all().len(), AT_ONCE);
    }
}
