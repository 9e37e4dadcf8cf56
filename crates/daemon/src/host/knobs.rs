//! The sysctls that a node needs. Where the kernel combines `all` with an interface's own
//! value, the other interfaces are first given what keeps their behaviour the same.

use std::collections::BTreeMap;

use mpolsr_control::Protocol;
use mpolsr_linux::Family;
use mpolsr_node::settings::Settings;

use super::view::View;

/// A setting under `net/ipv4/conf` or `net/ipv6/conf`. The journal stores these numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Knob {
    RpFilter = 1,
    SendRedirects = 2,
    AcceptRedirects = 3,
    AcceptSourceRoute = 4,
    AcceptLocal = 5,
    Forwarding = 6,
    Ipv6AcceptRa = 7,
    Ipv6Forwarding = 8,
    Ipv6Disabled = 9,
}

impl Knob {
    pub const NAMES: [(Self, Family, &str); 9] = [
        (Self::RpFilter, Family::V4, "rp_filter"),
        (Self::SendRedirects, Family::V4, "send_redirects"),
        (Self::AcceptRedirects, Family::V4, "accept_redirects"),
        (Self::AcceptSourceRoute, Family::V4, "accept_source_route"),
        (Self::AcceptLocal, Family::V4, "accept_local"),
        (Self::Forwarding, Family::V4, "forwarding"),
        (Self::Ipv6AcceptRa, Family::V6, "accept_ra"),
        (Self::Ipv6Forwarding, Family::V6, "forwarding"),
        (Self::Ipv6Disabled, Family::V6, "disable_ipv6"),
    ];
}

/// In the order of writing: `default` spills over to some links, and `all` must come when
/// the links are ready for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Scope {
    Default,
    Link(u32),
    All,
}

pub type Key = (Scope, Knob);
pub type Values = BTreeMap<Key, i32>;

/// `tuns` has the TUN device of each running node, and `original` gives a value as it was
/// before we touched it.
pub fn wanted(
    tuns: &[(Family, u32)],
    settings: &Settings,
    view: &View,
    original: impl Fn(Key) -> Option<i32>,
) -> Values {
    let is_mesh = |name: &String| settings.interfaces.contains(name);
    let mut planner = Planner {
        original: &original,
        mesh: Vec::new(),
        others: vec![Scope::Default],
        values: Values::new(),
    };
    for link in view
        .links
        .iter()
        .filter(|link| !tuns.iter().any(|(_, tun)| *tun == link.index))
    {
        let side = if is_mesh(&link.name) {
            &mut planner.mesh
        } else {
            &mut planner.others
        };
        side.push(Scope::Link(link.index));
    }
    for (family, tun) in tuns {
        match family {
            Family::V4 => planner.ipv4(Scope::Link(*tun), settings),
            Family::V6 => planner.ipv6(Scope::Link(*tun)),
        }
    }
    // The allow-list drops a stranger's router advertisement, but a flush takes that for a moment.
    if settings.key_file.is_some() && settings.allow_clear.is_empty() {
        planner.set(&planner.mesh.clone(), Knob::Ipv6AcceptRa, 0);
    }
    planner.values
}

struct Planner<'a> {
    original: &'a dyn Fn(Key) -> Option<i32>,
    mesh: Vec<Scope>,
    others: Vec<Scope>,
    values: Values,
}

impl Planner<'_> {
    fn ipv4(&mut self, tun: Scope, settings: &Settings) {
        let mesh = self.mesh.clone();
        let ours = [&mesh[..], &[tun]].concat();
        // A neighbour's packets arrive on the radio, while its route leads into the TUN.
        self.set(&ours, Knob::RpFilter, 0);
        self.move_all(Knob::RpFilter, 0, i32::max);
        self.set(&ours, Knob::SendRedirects, 0);
        self.move_all(Knob::SendRedirects, 0, i32::max);
        self.set(&mesh, Knob::AcceptRedirects, 0);
        // Our own ICMP errors come from our address, and so does a duplicate of it.
        self.set(&ours, Knob::AcceptLocal, 1);
        let forwarders = if settings.key_file.is_some() {
            &[tun][..]
        } else {
            &ours
        };
        self.set(forwarders, Knob::Forwarding, 1);
        if settings
            .announce
            .iter()
            .chain(&settings.announce_if_routed)
            .any(|network| network.addr().is_ipv4())
        {
            self.set(&self.others.clone(), Knob::Forwarding, 1);
        }
        if settings.key_file.is_none() && settings.control.protocol == Protocol::Olsr {
            self.set(&mesh, Knob::AcceptSourceRoute, 1);
            self.set(&[tun], Knob::AcceptSourceRoute, 0);
            self.move_all(Knob::AcceptSourceRoute, 1, i32::min);
        }
    }

    /// IPv6 forwards on all interfaces or none, and a host that forwards forgets its
    /// routers unless `accept_ra` is 2.
    fn ipv6(&mut self, tun: Scope) {
        self.set(&[tun], Knob::Ipv6Disabled, 0);
        if (self.original)((Scope::All, Knob::Ipv6Forwarding)) == Some(0) {
            for scope in self.mesh.iter().chain(&self.others) {
                if (self.original)((*scope, Knob::Ipv6AcceptRa)) == Some(1) {
                    self.values.insert((*scope, Knob::Ipv6AcceptRa), 2);
                }
            }
        }
        self.set(&[Scope::All], Knob::Ipv6Forwarding, 1);
    }

    fn set(&mut self, scopes: &[Scope], knob: Knob, value: i32) {
        self.values
            .extend(scopes.iter().map(|scope| ((*scope, knob), value)));
    }

    /// Sets `all` without effect on the other interfaces. `combine` is how the kernel joins
    /// `all` with an interface's own value.
    fn move_all(&mut self, knob: Knob, value: i32, combine: fn(i32, i32) -> i32) {
        let Some(all) = (self.original)((Scope::All, knob)).filter(|all| *all != value) else {
            return;
        };
        for scope in &self.others {
            if let Some(own) = (self.original)((*scope, knob)) {
                self.values.insert((*scope, knob), combine(all, own));
            }
        }
        self.set(&[Scope::All], knob, value);
    }
}
