//! What this node says of its host: the name, and the multicast groups that it has members of.

use std::net::IpAddr;
use std::time::Duration;

use mpolsr_wire::Instant;
use mpolsr_wire::olsr::{Groups, HostName, HostNames, Offers};

use super::round::still_due;

/// The defaults of olsrd's nameservice plugin.
const NAME_INTERVAL: Duration = Duration::from_secs(120);
pub const NAME_VALIDITY: Duration = Duration::from_secs(1800);

#[derive(Debug, Default)]
pub struct Presence {
    name: Option<HostName>,
    /// The first round from then on has the name.
    name_due: Instant,
    /// The wait after that. It doubles, as in Trickle (RFC 6206): a newcomer may miss the first.
    name_gap: Duration,
    /// The rounds that have it whatever the time, or else say that there is none.
    name_rounds: u8,
    /// Sorted, and at most [`Groups::MAX`].
    groups: Option<Vec<IpAddr>>,
    group_rounds: u8,
}

impl Presence {
    pub fn name(&self) -> Option<&HostName> {
        self.name.as_ref()
    }

    pub fn groups(&self) -> &[IpAddr] {
        self.groups.as_deref().unwrap_or_default()
    }

    pub fn offers(&self) -> Offers {
        let mut offers = Offers::default();
        offers.multicast = self.groups.is_some();
        offers
    }

    /// Says whether it is another than before.
    pub fn set_name(&mut self, name: Option<HostName>) -> bool {
        let is_new = std::mem::replace(&mut self.name, name) != self.name;
        if is_new {
            self.name_rounds = super::WITHDRAWAL_ROUNDS;
        }
        is_new
    }

    /// Has the next round tell the name, to a node that has not heard it.
    pub fn repeat_name(&mut self) {
        (self.name_due, self.name_gap) = (Instant::ZERO, Duration::ZERO);
    }

    /// Says whether they are others than before.
    pub fn set_groups(&mut self, groups: Option<&[IpAddr]>) -> bool {
        let groups = groups.map(|groups| {
            let mut groups = groups.to_vec();
            groups.sort_unstable();
            groups.dedup();
            groups.truncate(Groups::MAX);
            groups
        });
        std::mem::replace(&mut self.groups, groups) != self.groups
    }

    /// What this round says of the name. It is too long, and changes too seldom, to be in each.
    pub fn take_names(&mut self, now: Instant, main: IpAddr) -> Option<HostNames> {
        let is_due =
            still_due(&mut self.name_rounds, false) || self.name.is_some() && now >= self.name_due;
        is_due.then(|| {
            self.name_gap = (2 * self.name_gap).clamp(Duration::from_secs(1), NAME_INTERVAL);
            self.name_due = now + self.name_gap;
            HostNames(Vec::from_iter(self.name.clone().map(|name| (main, name))))
        })
    }

    /// What this round says of the groups.
    pub fn take_groups(&mut self) -> Option<Groups> {
        let has_any = !self.groups().is_empty();
        still_due(&mut self.group_rounds, has_any).then(|| Groups(self.groups().to_vec()))
    }
}
