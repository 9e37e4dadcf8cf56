//! Keeps the host as the nodes need it.
//!
//! Nothing here reacts to a particular event. After any change the daemon looks at the
//! kernel again, works out what should be there, and mends the difference. A deleted
//! route, a recreated interface and the remains of a killed daemon are all the same case.

mod capture;
mod devices;
mod firewall;
mod knobs;
mod look;
mod needs;
pub mod numbers;
mod routing;
mod ruleset;
mod sysctls;
mod view;

use std::collections::BTreeSet;
use std::fmt::Display;
use std::io;
use std::net::IpAddr;
use std::time::Duration;

use ipnet::IpNet;
use mpolsr_linux::{Family, Netlink, Route, RouteKind, Rule};
use mpolsr_node::settings::Settings;
use mpolsr_wire::Instant;

use crate::error::Error;
use capture::Capture;
pub use capture::{carries_multicast, spared_groups};
use firewall::Firewall;
pub use needs::{Destination, Needs};
use routing::Plan;
use sysctls::Sysctls;
pub use view::{Attachment, Lack, View, is_link_local};

/// Between log lines about routes, whose cause may be any node of the mesh.
const COMPLAINT_INTERVAL: Duration = Duration::from_secs(10);

pub fn tun_name(settings: &Settings, family: Family) -> String {
    match family {
        Family::V4 => settings.tun_name.clone(),
        Family::V6 => format!("{}v6", settings.tun_name),
    }
}

/// Dropping it undoes every change.
pub struct Host {
    pub netlink: Netlink,
    pub view: View,
    sysctls: Sysctls,
    firewall: Firewall,
    capture: Capture,
    /// Whether the log has said that nftables does not work.
    lacks_nftables: bool,
    /// The packets refused as unannounced when the log last said so.
    unannounced: u64,
    /// Ours that are in the kernel.
    addresses: BTreeSet<(u32, IpAddr)>,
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
            firewall: Firewall::default(),
            capture: Capture::default(),
            lacks_nftables: false,
            unannounced: 0,
            addresses: BTreeSet::new(),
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

    pub fn clean_up(mut self) {
        self.touched = true;
    }

    /// Reads the kernel's state.
    pub fn look(&mut self, settings: &Settings) -> io::Result<()> {
        let (view, ours) = look::look(&mut self.netlink, settings, &mut self.addresses)?;
        let (journal, routes): (Vec<_>, _) = ours
            .into_iter()
            .partition(|route| route.table == numbers::JOURNAL_TABLE);
        self.rules = self.netlink.rules()?.into_iter().collect();
        self.view = view;
        self.routes = routes.into_iter().collect();
        self.sysctls.adopt(&journal);
        self.refused_routes.clear();
        Ok(())
    }

    /// Looks at what changes without notice, and says whether the routes must follow.
    pub fn audit(&mut self, settings: &Settings) -> bool {
        let refused = Family::BOTH.map(|it| self.firewall.drops(ruleset::UNANNOUNCED, it));
        let refused: u64 = refused.iter().sum();
        // At the first, and then at each hundredfold.
        if refused > 100 * self.unannounced {
            self.unannounced = refused;
            tracing::warn!(
                packets = refused,
                "the mesh has tried to reach a network that this node does not announce; \
                 to let it, announce that network or set forward-unannounced=true"
            );
        }
        let endpoints = || look::endpoints(&mut self.netlink, settings, &self.view);
        let endpoints = self.view.endpoints.is_some().then(endpoints).flatten();
        std::mem::replace(&mut self.view.endpoints, endpoints) != self.view.endpoints
    }

    /// `tuns` has the TUN device of each running node, and `announced` the networks that they announce.
    /// An error leaves the rules as they were.
    pub fn set_firewall(
        &mut self,
        tuns: &[(Family, u32)],
        announced: &[IpNet],
        settings: &Settings,
    ) -> Result<(), Error> {
        let plan = capture::plan(tuns, settings, &self.view);
        let differences = self.capture.differences(&plan, &mut self.netlink);
        if !differences.is_empty() {
            // The allow-list lets multicast out only while it is sure to be captured.
            if settings.key_file.is_some() {
                self.set_ruleset(&[], announced, settings)?;
            }
            self.touched = true;
            (self.capture).mend(differences, &plan, &self.view, &mut self.netlink);
        }
        self.set_ruleset(&self.capture.families(&plan), announced, settings)
    }

    fn set_ruleset(
        &mut self,
        captured: &[Family],
        announced: &[IpNet],
        settings: &Settings,
    ) -> Result<(), Error> {
        let outcome = self
            .firewall
            .set(ruleset::chains(settings, &self.view, captured, announced))
            .and_then(|()| {
                self.touched = true;
                devices::mend_groups(&settings.interfaces, &self.view, &mut self.netlink)
            });
        self.judge_firewall(outcome, settings)
    }

    /// Puts the rules back if another program has changed them, and reads their counters.
    pub fn mend_firewall(&mut self, settings: &Settings) -> Result<(), Error> {
        let outcome = self.firewall.mend();
        self.judge_firewall(outcome, settings)
    }

    /// A keyed node does not run without its allow-list.
    fn judge_firewall(
        &mut self,
        outcome: io::Result<()>,
        settings: &Settings,
    ) -> Result<(), Error> {
        match outcome {
            Err(error) if settings.key_file.is_some() => return Err(Error::Filter(error)),
            Err(error) if !std::mem::replace(&mut self.lacks_nftables, true) => tracing::warn!(
                "cannot use nftables ({error}), so the mesh can reach this host's other networks, \
                 and NAT and firewalls may stop it; load nf_tables and nft_ct"
            ),
            _ => {}
        }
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
        let mut addresses = BTreeSet::new();
        for needs in nodes {
            plan.add(&needs, settings, &self.view);
            let has_any = self.addresses.iter().any(|&(tun, _)| tun == needs.tun);
            let anchor = (has_any && needs.family == Family::V4).then_some(devices::ANCHOR);
            let address = devices::tun_address(&needs, settings, &self.view).or(anchor);
            addresses.extend(address.map(|address| (needs.tun, address)));
        }
        let known = std::mem::replace(&mut self.ignored, plan.ignored.clone());
        for network in plan.ignored.difference(&known) {
            self.refuse(
                now,
                *network,
                &"it is invalid or would displace a route of the host (see override-host-routes)",
            );
        }
        self.mend_rules(&plan.rules);
        // An address that fails is tried again at the next look.
        for &(tun, address) in addresses.difference(&self.addresses) {
            let _ = self.netlink.add_address(tun, address);
        }
        self.mend_routes(now, &plan.routes);
        // Last, as the routes that name it would go with it.
        for &(tun, address) in self.addresses.difference(&addresses) {
            let _ = self.netlink.remove_address(tun, address);
        }
        self.addresses = addresses;
    }

    /// What the host has dropped or refused of `family`, by reason.
    pub fn drops(&mut self, family: Family) -> [(&'static str, u64); 4] {
        // If that fails, the last counts serve.
        let _ = self.firewall.read_back();
        let counted = |reason| (reason, self.firewall.drops(reason, family));
        [
            ("route_refused", self.refusals[family as usize]),
            counted(ruleset::TUN_LOOP),
            counted(ruleset::CLEARTEXT),
            counted(ruleset::UNANNOUNCED),
        ]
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

    /// A route that changes is replaced at a stroke, and the others come before any goes.
    fn mend_routes(&mut self, now: Instant, wanted: &BTreeSet<Route>) {
        let place = |route: &Route| (route.table, route.destination, route.metric);
        let stale = self.routes.extract_if(.., |route| !wanted.contains(route));
        let mut stale: Vec<_> = stale.map(Some).collect();
        let places: Vec<_> = stale.iter().flatten().map(place).collect();
        self.refused_routes.retain(|route| wanted.contains(route));
        let untried = |route: &&Route| !self.refused_routes.contains(route);
        let missing = wanted.difference(&self.routes).filter(untried);
        let mut missing: Vec<_> = missing.copied().collect();
        // IPv6 wants the route to a neighbour before those through it.
        missing.sort_by_key(|route| matches!(route.kind, RouteKind::Via(..)));
        for route in missing {
            let outcome = match places.binary_search(&place(&route)) {
                Ok(at) => self
                    .netlink
                    .replace_route(&route)
                    .map(|()| stale[at] = None),
                Err(_) => self.netlink.add_route(&route),
            };
            match outcome {
                Ok(()) => drop(self.routes.insert(route)),
                Err(error) => {
                    self.refused_routes.insert(route);
                    self.refuse(now, route.destination, &error);
                }
            }
        }
        for route in stale.iter().flatten() {
            let _ = self.netlink.remove_route(route);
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
        let nothing = Settings::default();
        if let Err(error) = self.look(&nothing) {
            tracing::warn!("cannot read the host's network: {error}");
        }
        // Forwarding ends before the rules that guard it.
        self.set_sysctls(&[], &nothing);
        self.set_routes(Instant::ZERO, std::iter::empty(), &nothing);
        // Either of the two is enough to end the filtering.
        let _ = devices::mend_groups(&[], &self.view, &mut self.netlink);
        let _ = self.firewall.set(Vec::new());
        let plan = capture::Plan::new();
        let differences = self.capture.differences(&plan, &mut self.netlink);
        (self.capture).mend(differences, &plan, &self.view, &mut self.netlink);
    }
}
