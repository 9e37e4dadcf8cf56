//! Looks at the host's network and brings the nodes and the kernel in line with it.

use std::time::Duration;

use ipnet::IpNet;
use mpolsr_linux::{Clock, Family};
use mpolsr_node::settings;
use mpolsr_wire::Instant;

use super::{Daemon, Standing};
use crate::error::{Doing, Error};
use crate::host::Lack;
use crate::stack::Stack;

/// Changes come in bursts. The first is handled at once, and the rest together.
const SHORTEST_PAUSE: Duration = Duration::from_millis(20);
/// On a host with a large routing table, surveys get one part in this many of the time.
const PACE: u32 = 10;
const RETRY: Duration = Duration::from_secs(1);
/// A choice: a WireGuard peer that roams into an announced network is cut off for this long.
const AUDIT_PERIOD: Duration = Duration::from_secs(5);

impl Daemon<'_> {
    /// Unlike later ones, it fails on a port that is taken, and then has changed nothing.
    pub(super) fn first_survey(&mut self) -> Result<(), Error> {
        self.look()?;
        if let Some(error) = self.follow_interfaces()?.into_iter().next() {
            return Err(error);
        }
        let settings = &self.configuration.settings;
        tracing::info!(
            "mpolsr {} runs {}",
            env!("CARGO_PKG_VERSION"),
            settings.protocol_name()
        );
        if settings.control.hides_leaves() {
            tracing::info!(
                "olsrd uses a link only if both ends list it, so it will have no route to this node \
                 unless that relays for someone; beside olsrd, set tc-neighbors=all"
            );
        }
        if let Some(address) = settings.http {
            tracing::info!("the map is at http://{address}/");
        }
        self.mend_host()?;
        self.note_standings(&[]);
        Ok(())
    }

    /// Returns whether the standing of an interface has changed.
    pub(super) fn survey(&mut self) -> Result<bool, Error> {
        let began = Clock::work();
        self.next_survey = self.clock.now() + RETRY;
        if let Err(error) = self.look() {
            tracing::warn!("{error}; trying again");
            return Ok(false);
        }
        let errors = self.follow_interfaces()?;
        self.mend_host()?;
        if errors.is_empty() {
            self.next_survey = Instant::NEVER;
        }
        self.earliest_survey =
            self.clock.now() + SHORTEST_PAUSE.max((Clock::work() - began) * PACE);
        Ok(self.note_standings(&errors))
    }

    fn look(&mut self) -> Result<(), Error> {
        self.host
            .look(&self.configuration.settings)
            .doing("read the host's network")
    }

    /// Starts the nodes that are due. Returns the errors of interfaces that cannot be bound.
    fn follow_interfaces(&mut self) -> Result<Vec<Error>, Error> {
        while let Some(due) = self
            .reserves
            .iter()
            .position(|reserve| self.is_wanted(reserve.family))
        {
            let reserve = self.reserves.remove(due);
            let stack = Stack::start(
                reserve,
                &self.configuration,
                &mut self.host,
                self.clock,
                self.waker.clone(),
            )?;
            mpolsr_secure::wipe_stack();
            self.stacks.push(stack);
            self.stacks.sort_by_key(|stack| stack.family);
        }
        let settings = &self.configuration.settings;
        let mut errors = Vec::new();
        for stack in &mut self.stacks {
            stack.announce(settings, &self.host.view);
            errors.extend(stack.follow_interfaces(settings, &self.host.view)?);
            stack.follow_presence(settings);
        }
        Ok(errors)
    }

    fn is_wanted(&self, family: Family) -> bool {
        let settings = &self.configuration.settings;
        settings.family != settings::Family::Auto || self.host.view.suggests(settings, family)
    }

    /// The rules come before forwarding, which they guard.
    fn mend_host(&mut self) -> Result<(), Error> {
        let (tuns, announced) = (self.tuns(), self.announced());
        (self.host).set_firewall(&tuns, &announced, &self.configuration.settings)?;
        for stack in &mut self.stacks {
            stack.fit_tun(&mut self.host)?;
            stack.fit_delivery(&self.configuration.settings, &mut self.host);
        }
        self.set_routes();
        self.host.set_sysctls(&tuns, &self.configuration.settings);
        Ok(())
    }

    pub(super) fn tuns(&self) -> Vec<(Family, u32)> {
        self.stacks.iter().map(|it| (it.family, it.tun)).collect()
    }

    pub(super) fn announced(&self) -> Vec<IpNet> {
        let lists = self.stacks.iter().map(|stack| stack.needs().announced);
        lists.flatten().copied().collect()
    }

    /// Looks after what the kernel gives no notice of.
    pub(super) fn audit(&mut self) -> Result<(), Error> {
        self.next_audit = self.clock.now() + AUDIT_PERIOD;
        for stack in &mut self.stacks {
            stack.follow_presence(&self.configuration.settings);
            stack.doubt_silent_neighbors(&mut self.host)?;
        }
        self.host.mend_firewall(&self.configuration.settings)?;
        if self.host.audit(&self.configuration.settings) {
            self.set_routes();
        }
        Ok(())
    }

    /// Logs those that have changed, and returns whether any has.
    fn note_standings(&mut self, errors: &[Error]) -> bool {
        let names = self.configuration.settings.interfaces.iter();
        let standings = names
            .map(|name| (name.clone(), self.standing(name, errors)))
            .collect();
        let before = std::mem::replace(&mut self.standings, standings);
        for (name, standing) in self
            .standings
            .iter()
            .filter(|(name, now)| before.get(*name) != Some(now))
        {
            match standing {
                Ok(addresses) => addresses
                    .iter()
                    .for_each(|address| tracing::info!("meshing on {name} as {address}")),
                Err(reason) if self.host.view.link(name).is_none() => {
                    let known = self.host.view.link_names();
                    tracing::warn!("{name} {reason}; waiting for it. This host has {known}");
                }
                Err(reason) => tracing::warn!("{name} {reason}; waiting for it"),
            }
        }
        for error in errors.iter().filter(|_| before != self.standings) {
            tracing::warn!("{error}");
        }
        before != self.standings
    }

    fn standing(&self, name: &str, errors: &[Error]) -> Standing {
        let links = self.stacks.iter().flat_map(Stack::attachments);
        let addresses: Vec<_> = links
            .filter(|link| link.name == name)
            .map(|link| link.address)
            .collect();
        let unbound =
            |error: &Error| matches!(error, Error::Port { interface, .. } if interface == name);
        if errors.iter().any(unbound) {
            Err("has a port that cannot be bound".into())
        } else if addresses.is_empty() {
            let lack = self
                .host
                .view
                .attachment(name, Family::V4, &[], false)
                .err();
            Err(lack.unwrap_or(Lack::NoAddress).to_string())
        } else {
            Ok(addresses)
        }
    }
}
