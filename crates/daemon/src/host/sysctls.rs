//! Writes sysctls and puts them back.
//!
//! Each old value is first noted in a journal: `throw` routes in a table that no rule
//! consults. Unlike a file, the journal needs no further privilege, outlives `kill -9`, and
//! vanishes with the network namespace, exactly as the sysctls do.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr};

use mpolsr_linux::{Netlink, Route, RouteKind, sysctl};

use super::knobs::{Key, Knob, Scope, Values};
use super::numbers::JOURNAL_TABLE;
use super::view::View;

/// `ip_forward`, which we never write. The journal has it as it was when we first forwarded.
const HOST_FORWARDS: Key = (Scope::All, Knob::Forwarding);
/// Stand for the scopes in place of a link's index.
const DEFAULT: u32 = 0x7fff_fffe;
const ALL: u32 = 0x7fff_ffff;

#[derive(Default)]
pub struct Sysctls {
    journal: Values,
    /// Values that are wrong and that we may not write, as last logged.
    unwritten: BTreeSet<String>,
}

impl Sysctls {
    /// Takes over the journal of a process that was killed.
    pub fn adopt(&mut self, routes: &[Route]) {
        self.journal.extend(routes.iter().filter_map(decode));
    }

    pub fn original(&self, key: Key, view: &View) -> Option<i32> {
        self.journal
            .get(&key)
            .copied()
            .or_else(|| sysctl::read(&name(key, view)?).ok())
    }

    /// Sets `wanted`, and puts back every other value that we have changed.
    pub fn apply(&mut self, wanted: &Values, may_write: bool, view: &View, netlink: &mut Netlink) {
        self.follow_host_forwarding(view, netlink);
        self.restore(|key| !may_write || !wanted.contains_key(key), view, netlink);
        // All are read before any is written, because writing `default` changes others.
        let found: Vec<_> = (wanted.iter())
            .filter_map(|(key, value)| {
                let name = name(*key, view)?;
                Some((*key, sysctl::read(&name).ok()?, name, *value))
            })
            .collect();
        let mut unwritten = Vec::new();
        for (key, before, name, value) in found {
            let done = if may_write {
                self.change(key, &name, before, value, netlink)
            } else {
                before == value
            };
            if !done {
                unwritten.push(format!("{name}={value}"));
            }
        }
        if unwritten
            .iter()
            .any(|setting| !self.unwritten.contains(setting))
        {
            let cause = if may_write {
                "cannot write sysctls"
            } else {
                "manage-sysctls is off"
            };
            tracing::warn!(
                "{cause}; routing may fail until you run: sysctl -w {}",
                unwritten.join(" ")
            );
        }
        self.unwritten = unwritten.into_iter().collect();
        self.follow_host_forwarding(view, netlink);
    }

    /// Once another program, such as Docker, has turned forwarding on for the whole host, it is no
    /// longer ours to turn off.
    fn follow_host_forwarding(&mut self, view: &View, netlink: &mut Netlink) {
        let now = name(HOST_FORWARDS, view).and_then(|name| sysctl::read(&name).ok());
        let is_ours = |key: &Key| key.1 == Knob::Forwarding && *key != HOST_FORWARDS;
        if (self.journal.get(&HOST_FORWARDS), now) == (Some(&0), Some(1)) {
            for key in Vec::from_iter(self.journal.keys().copied().filter(is_ours)) {
                self.note(key, None, netlink);
            }
        }
        let noted = now.filter(|_| self.journal.keys().any(is_ours));
        if self.journal.get(&HOST_FORWARDS) != noted.as_ref() {
            self.note(HOST_FORWARDS, noted, netlink);
        }
    }

    /// Whether the sysctl has `value` afterwards. Even one that had it `before` may have
    /// followed `default` since.
    fn change(
        &mut self,
        key: Key,
        name: &str,
        before: i32,
        value: i32,
        netlink: &mut Netlink,
    ) -> bool {
        if before == value {
            return put(name, value);
        }
        // What was there may be a value that we wanted earlier.
        let is_first = !self.journal.contains_key(&key);
        if is_first {
            self.note(key, Some(before), netlink);
        }
        let done = put(name, value);
        if !done && is_first {
            self.note(key, None, netlink);
        }
        done
    }

    fn restore(&mut self, due: impl Fn(&Key) -> bool, view: &View, netlink: &mut Netlink) {
        let mut entries: Vec<_> = self
            .journal
            .clone()
            .into_iter()
            .filter(|(key, _)| *key != HOST_FORWARDS && due(key))
            .collect();
        // `all` first, so that no other interface is left unguarded in between.
        entries.sort_by_key(|((scope, _), _)| *scope != Scope::All);
        for (key, value) in entries {
            if name(key, view).is_none_or(|name| put(&name, value)) {
                self.note(key, None, netlink);
            }
        }
    }

    /// A journal entry that the kernel refuses matters only after `kill -9`.
    fn note(&mut self, key: Key, value: Option<i32>, netlink: &mut Netlink) {
        if let Some(old) = self.journal.remove(&key) {
            let _ = netlink.remove_route(&encode(key, old));
        }
        if let Some(value) = value {
            let _ = netlink.add_route(&encode(key, value));
            self.journal.insert(key, value);
        }
    }
}

/// Whether the sysctl has the value afterwards. It is written only if it differs.
fn put(name: &str, value: i32) -> bool {
    sysctl::read(name).is_ok_and(|now| now == value) || sysctl::write(name, value).is_ok()
}

fn name((scope, knob): Key, view: &View) -> Option<String> {
    let scope = match scope {
        Scope::Default => "default",
        Scope::All => "all",
        Scope::Link(index) => &view.links.iter().find(|link| link.index == index)?.name,
    };
    let (_, family, name) = Knob::NAMES.iter().find(|entry| entry.0 == knob)?;
    Some(sysctl::key(*family, scope, name))
}

/// The scope is the destination, and the metric is 1000 times the knob plus the value.
fn encode((scope, knob): Key, value: i32) -> Route {
    let scope = match scope {
        Scope::Default => DEFAULT,
        Scope::All => ALL,
        Scope::Link(index) => index,
    };
    Route {
        table: JOURNAL_TABLE,
        destination: IpAddr::from(Ipv4Addr::from_bits(scope)).into(),
        metric: knob as u32 * 1000 + value.clamp(0, 999) as u32,
        kind: RouteKind::Throw,
        source: None,
        cubic: false,
    }
}

fn decode(route: &Route) -> Option<(Key, i32)> {
    let IpAddr::V4(scope) = route.destination.addr() else {
        return None;
    };
    let scope = match scope.to_bits() {
        DEFAULT => Scope::Default,
        ALL => Scope::All,
        index => Scope::Link(index),
    };
    let (knob, ..) = Knob::NAMES
        .into_iter()
        .find(|entry| entry.0 as u32 == route.metric / 1000)?;
    Some(((scope, knob), (route.metric % 1000) as i32))
}
