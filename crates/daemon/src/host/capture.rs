//! Takes the multicast that programs send off the mesh interfaces, and into the TUN devices.
//!
//! Traffic control does it, because a netfilter rule that drops a packet fails the program's `send`.

use std::collections::{BTreeMap, BTreeSet};
use std::io;

use ipnet::IpNet;
use mpolsr_control::Protocol;
use mpolsr_linux::{Diversion, Family, Fate, Netlink};
use mpolsr_node::settings::Settings;
use mpolsr_wire::ip::IGMP;
use mpolsr_wire::multicast::{ALL, BARE_COPY_DSCP, LINK_LOCAL, NEVER_CARRIED};

use super::view::View;

/// The header that MLD begins with.
const HOP_BY_HOP: u8 = 0;

/// Only the marker tells other nodes so.
pub fn carries_multicast(settings: &Settings) -> bool {
    settings.dataplane.multicast
        && settings.control.marker
        && settings.control.protocol == Protocol::Olsr
}

/// The groups that keep to their link.
pub fn spared_groups(settings: &Settings) -> impl Iterator<Item = IpNet> {
    let link_local = (LINK_LOCAL.into_iter()).filter(|_| !settings.dataplane.link_local_multicast);
    let of_olsr = settings.broadcasts.iter().map(|rule| rule.address);
    let of_olsr = of_olsr.filter(|it| it.is_multicast()).map(IpNet::from);
    NEVER_CARRIED.into_iter().chain(link_local).chain(of_olsr)
}

/// The diversions of each link.
pub type Plan = BTreeMap<u32, Vec<Diversion>>;

/// `tuns` has the TUN device of each running node.
pub fn plan(tuns: &[(Family, u32)], settings: &Settings, view: &View) -> Plan {
    let (mut diversions, is_open) = (Vec::new(), settings.key_file.is_none());
    for &(family, tun) in tuns {
        let all = Diversion {
            to: ALL[family as usize],
            dscp: None,
            protocol: None,
            fate: Fate::Move(tun),
        };
        // They tell the node of a new member at once. With a key IGMP does not leave.
        diversions.push(Diversion {
            protocol: Some([IGMP, HOP_BY_HOP][family as usize]),
            fate: [all.fate, Fate::Copy(tun)][usize::from(is_open || family == Family::V6)],
            ..all
        });
        let fate = Fate::Pass;
        let spared = spared_groups(settings).filter(|it| all.to.contains(it));
        diversions.extend(spared.map(|to| Diversion { to, fate, ..all }));
        let dscp = Some(BARE_COPY_DSCP);
        diversions.extend(is_open.then_some(Diversion { dscp, fate, ..all }));
        diversions.push(all);
    }
    let links = settings.interfaces.iter().filter_map(|it| view.link(it));
    let links = links.filter(|_| carries_multicast(settings) && !tuns.is_empty());
    links.map(|it| (it.index, diversions.clone())).collect()
}

#[derive(Default)]
pub struct Capture {
    /// What the kernel has accepted, and how many entries it then listed for each link.
    installed: Plan,
    entries: BTreeMap<u32, usize>,
    /// The links where it has failed.
    failed: BTreeSet<u32>,
}

impl Capture {
    /// The links that are not as planned, whoever has changed them.
    pub fn differences(&self, plan: &Plan, netlink: &mut Netlink) -> BTreeSet<u32> {
        let found = listed(netlink);
        let differs = |link: &&u32| {
            (plan.get(link), found.get(link)) != (self.installed.get(link), self.entries.get(link))
        };
        let links = plan.keys().chain(found.keys()).chain(self.installed.keys());
        links.filter(differs).copied().collect()
    }

    pub fn mend(&mut self, links: BTreeSet<u32>, plan: &Plan, view: &View, netlink: &mut Netlink) {
        for &link in &links {
            let wanted = plan.get(&link);
            self.installed.remove(&link);
            match netlink.divert(link, wanted.map_or(&[], Vec::as_slice)) {
                Ok(()) => self.installed.extend(wanted.map(|it| (link, it.clone()))),
                Err(error) if wanted.is_some() => {
                    let _ = netlink.divert(link, &[]);
                    if self.failed.insert(link) {
                        complain(link, &error, view);
                    }
                }
                // The link has gone.
                Err(_) => {}
            }
        }
        self.failed.retain(|link| plan.contains_key(link));
        self.entries = listed(netlink);
    }

    /// The families whose multicast is taken off every mesh interface.
    pub fn families(&self, plan: &Plan) -> Vec<Family> {
        let first = plan.values().next().filter(|_| self.installed == *plan);
        let has = |family: &Family| {
            first.is_some_and(|it| it.iter().any(|it| it.to == ALL[*family as usize]))
        };
        Family::BOTH.into_iter().filter(has).collect()
    }
}

fn listed(netlink: &mut Netlink) -> BTreeMap<u32, usize> {
    // A kernel without traffic control has none.
    let links = netlink.diversions().into_iter().flatten();
    links.filter(|&(_, entries)| entries > 0).collect()
}

fn complain(link: u32, error: &io::Error, view: &View) {
    let name = view.links.iter().find(|it| it.index == link);
    let name = name.map_or("a mesh interface", |it| &it.name);
    let remedy = match error.kind() {
        io::ErrorKind::AlreadyExists => "use the qdisc clsact in place of ingress",
        _ => "load sch_ingress, cls_u32 and act_mirred",
    };
    tracing::warn!(
        "multicast sent on {name} does not cross the mesh ({error}); {remedy}, or set multicast=false"
    );
}
