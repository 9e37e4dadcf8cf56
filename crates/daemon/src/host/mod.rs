//! Keeps the host as the nodes need it.
//!
//! Nothing here reacts to a particular event. After any change the daemon looks at the
//! kernel again, works out what should be there, and mends the difference. A deleted
//! route, a recreated interface and the remains of a killed daemon are all the same case.

mod knobs;
mod needs;
mod routing;
mod sysctls;
mod view;

use std::collections::BTreeSet;
use std::fmt::Display;
use std::io;
use std::time::Duration;

use ipnet::IpNet;
use mpolsr_linux::{Family, MAIN_TABLE, Netlink, Route, Rule};
use mpolsr_node::settings::Settings;
use mpolsr_wire::Instant;

pub use needs::{Destination, Needs};
use routing::Plan;
pub use routing::{OPTIONS_MARK, RAW_MARK, UDP_MARK};
use sysctls::{JOURNAL_TABLE, Sysctls};
pub use view::{Attachment, Lack, View, is_link_local};

/// Between log lines about routes, whose cause may be any node of the mesh.
const COMPLAINT_INTERVAL: Duration = Duration::from_secs(10);

/// Dropping it undoes every change.
pub struct Host {
    pub netlink: Netlink,
    pub view: View,
    sysctls: Sysctls,
    /// Ours that are in the kernel.
    routes: BTreeSet<Route>,
    rules: BTreeSet<Rule>,
    /// Ours that the kernel refused. They are tried again when the host has changed.
    refused_routes: BTreeSet<Route>,
    refused_rules: BTreeSet<Rule>,
    ignored: BTreeSet<IpNet>,
    refusals: [u64; 2],
    quiet_until: Instant,
    /// Until the first change, even a killed daemon's remains are left as they are.
    touched: bool,
}

impl Host {
    pub fn open() -> io::Result<Self> {
        Ok(Self {
            netlink: Netlink::open()?,
            view: View::default(),
            sysctls: Sysctls::default(),
            routes: BTreeSet::new(),
            rules: BTreeSet::new(),
            refused_routes: BTreeSet::new(),
            refused_rules: BTreeSet::new(),
            ignored: BTreeSet::new(),
            refusals: [0; 2],
            quiet_until: Instant::ZERO,
            touched: false,
        })
    }

    /// Reads the kernel's state, with the host's routes to the networks `of_interest`.
    pub fn look(&mut self, of_interest: &[IpNet]) -> io::Result<()> {
        let (ours, routes) = self.netlink.routes(|route| {
            let covers = |network| route.destination.contains(network);
            route.table == MAIN_TABLE
                && (route.destination.prefix_len() == 0 || of_interest.iter().any(covers))
        })?;
        let (journal, ours): (Vec<_>, _) = ours
            .into_iter()
            .partition(|route| route.table == JOURNAL_TABLE);
        self.view = View {
            links: self.netlink.links()?,
            addresses: self.netlink.addresses()?,
            routes,
            bbr: mpolsr_linux::sysctl::has_cubic_and_prefers_bbr(),
        };
        self.rules = self.netlink.rules()?.into_iter().collect();
        self.routes = ours.into_iter().collect();
        self.sysctls.adopt(&journal);
        self.refused_routes.clear();
        Ok(())
    }

    /// `tuns` has the TUN device of each running node.
    pub fn set_sysctls(&mut self, tuns: &[(Family, u32)], settings: &Settings) {
        self.touched = true;
        let wanted = knobs::wanted(tuns, settings, &self.view, |key| {
            self.sysctls.original(key, &self.view)
        });
        self.sysctls
            .apply(&wanted, settings.sysctl, &self.view, &mut self.netlink);
    }

    pub fn set_routes<'a>(
        &mut self,
        now: Instant,
        nodes: impl Iterator<Item = Needs<'a>>,
        settings: &Settings,
    ) {
        self.touched = true;
        let mut plan = Plan::default();
        nodes.for_each(|needs| plan.add(&needs, settings, &self.view));
        let known = std::mem::replace(&mut self.ignored, plan.ignored.clone());
        for network in plan.ignored.difference(&known) {
            self.refuse(
                now,
                *network,
                &"it is invalid or would displace a route of the host (see override-host-routes)",
            );
        }
        self.mend_rules(&plan.rules);
        self.mend_routes(now, &plan.routes);
    }

    /// How often a destination of `family` was denied its route, by us or by the kernel.
    pub fn refusals(&self, family: Family) -> u64 {
        self.refusals[family as usize]
    }

    fn mend_rules(&mut self, wanted: &BTreeSet<Rule>) {
        for rule in wanted.difference(&self.rules.clone()) {
            match self.netlink.add_rule(rule) {
                Ok(()) => drop(self.rules.insert(rule.clone())),
                Err(error) if self.refused_rules.insert(rule.clone()) => {
                    tracing::error!(
                        "the kernel refuses {rule:?}: {error}; it needs policy routing"
                    );
                }
                Err(_) => {}
            }
        }
        for rule in self.rules.extract_if(.., |rule| !wanted.contains(rule)) {
            // If it is gone already, all is well; if not, the next look finds it again.
            let _ = self.netlink.remove_rule(&rule);
        }
    }

    fn mend_routes(&mut self, now: Instant, wanted: &BTreeSet<Route>) {
        for route in self.routes.extract_if(.., |route| !wanted.contains(route)) {
            let _ = self.netlink.remove_route(&route);
        }
        self.refused_routes.retain(|route| wanted.contains(route));
        let untried = |route: &&Route| !self.refused_routes.contains(route);
        let missing: Vec<_> = wanted
            .difference(&self.routes)
            .filter(untried)
            .copied()
            .collect();
        for route in missing {
            match self.netlink.add_route(&route) {
                Ok(()) => drop(self.routes.insert(route)),
                Err(error) => {
                    self.refused_routes.insert(route);
                    self.refuse(now, route.destination, &error);
                }
            }
        }
    }

    fn refuse(&mut self, now: Instant, network: IpNet, cause: &dyn Display) {
        self.refusals[Family::of(network.addr()) as usize] += 1;
        if now >= self.quiet_until {
            self.quiet_until = now + COMPLAINT_INTERVAL;
            tracing::warn!("no route to {network}: {cause}");
        }
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        if !self.touched {
            return;
        }
        if let Err(error) = self.look(&[]) {
            tracing::warn!("cannot read the host's network: {error}");
        }
        // Forwarding ends before the rules that guard it.
        let nothing = Settings::default();
        self.set_sysctls(&[], &nothing);
        self.set_routes(Instant::ZERO, std::iter::empty(), &nothing);
    }
}
