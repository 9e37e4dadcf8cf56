//! What a node tells the mesh of its host: the name, and the groups that programs have joined.

use std::collections::BTreeMap;

use mpolsr_linux::memberships;
use mpolsr_node::settings::{Naming, Settings};
use mpolsr_wire::olsr::{Groups, HostName};

use super::Stack;
use crate::host::{carries_multicast, spared_groups};

impl Stack {
    pub fn follow_presence(&mut self, settings: &Settings) {
        let name = match &settings.name {
            // ns-3 aborts on a message that it does not know, and is why the marker can be off.
            Naming::Auto if settings.control.marker => from_host(&mpolsr_linux::host_name()),
            Naming::Auto | Naming::Nameless => None,
            Naming::Given(name) => Some(name.clone()),
        };
        self.control.set_name(self.clock.now(), name);
        self.follow_members(settings);
    }

    /// A group's packets arrive by one link only, since a socket hears a group on all.
    pub(super) fn follow_members(&mut self, settings: &Settings) {
        let takes_part = carries_multicast(settings);
        let mut joined = memberships(self.family);
        joined.retain(|(group, _)| {
            takes_part && !spared_groups(settings).any(|it| it.contains(group))
        });
        let mut members = BTreeMap::new();
        for link in (self.attachments.iter().map(|it| it.index)).chain([self.tun]) {
            for &(group, _) in joined.iter().filter(|it| it.1 == link) {
                (members.entry(group)).or_insert((link != self.tun).then_some(link));
            }
        }
        let groups: Vec<_> = members.keys().copied().collect();
        (self.control).set_groups(self.clock.now(), takes_part.then_some(&groups));
        if members != self.members {
            if let Some(first) = groups
                .get(Groups::MAX)
                .filter(|_| self.members.len() <= Groups::MAX)
            {
                let most = Groups::MAX;
                tracing::warn!("the mesh carries {most} groups to a node, so none from {first} on");
            }
            self.members = members.clone();
            self.data.tell(|worker| worker.set_members(members));
        }
    }
}

/// A host name without its domain, and with a dash for whatever the message cannot hold.
fn from_host(name: &str) -> Option<HostName> {
    let label = name.split('.').next()?;
    let fit = |it| if HostName::allows(it) { it } else { '-' };
    let is_a_name = !["localhost", "(none)"].contains(&label);
    HostName::new(&label.chars().map(fit).collect::<String>()).filter(|_| is_a_name)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hosts_name_loses_its_domain_and_a_placeholder_is_none() {
        let name = |text| from_host(text).map(|it| it.to_string());
        assert_eq!(name("zoë's pc.example.org").as_deref(), Some("zo--s-pc"));
        assert_eq!(
            ["", "localhost.localdomain", "(none)"].map(name),
            [None, None, None]
        );
    }
}
