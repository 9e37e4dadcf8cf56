//! What a node says about itself.

use std::net::IpAddr;

use mpolsr_node::DataReport;
use mpolsr_node::status::{Event, Neighbor, Paths, Route, Status, Topology};

use super::Stack;
use crate::error::Error;
use crate::host::Host;

impl Stack {
    /// The node's own account, and what was lost between it and the kernel.
    pub fn status(&mut self, host: &mut Host) -> Result<Status, Error> {
        let (report, drops) = self
            .data
            .ask(|worker| (worker.node.report(worker.now), worker.drops()))?;
        let mut status = self.control.status(self.clock.now(), &report);
        let tun_overflows = host.netlink.link(self.tun).map_or(0, |link| link.dropped);
        let drops = (drops.into_iter())
            .chain([("tun_overflow", tun_overflows)])
            .chain(host.drops(self.family));
        status
            .drops
            .extend(drops.map(|(reason, count)| (reason.into(), count)));
        Ok(status)
    }

    pub fn neighbors(&mut self) -> Result<Vec<Neighbor>, Error> {
        let report = self.report()?;
        Ok(self.control.neighbors(self.clock.now(), &report))
    }

    pub fn routes(&mut self) -> Vec<Route> {
        self.control.routes(self.clock.now())
    }

    pub fn topology(&mut self) -> Topology {
        self.control.topology(self.clock.now())
    }

    pub fn events(&self) -> Result<Vec<Event>, Error> {
        Ok(self.report()?.events())
    }

    pub fn paths(&self, to: IpAddr) -> Result<Paths, Error> {
        self.data
            .ask(move |worker| worker.node.paths(worker.now, to))
    }

    pub(super) fn report(&self) -> Result<DataReport, Error> {
        self.data.ask(|worker| worker.node.report(worker.now))
    }
}
