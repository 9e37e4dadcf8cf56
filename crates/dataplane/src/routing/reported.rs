//! Links that other nodes have reported broken, while the topology may still show them.

use std::net::IpAddr;
use std::time::Duration;

use mpolsr_wire::Instant;
use mpolsr_wire::frame::LinkReport;

use crate::world::Topology;

/// A bound on the work of a path search, which checks them all. The oldest gives way.
const MAX_REPORTS: usize = 256;
/// By then, with the default `link-timeout`, a suspicion is taken back or has become a withdrawal.
const SUSPICION_LIFETIME: Duration = Duration::from_secs(2);
/// For the case that neither a newer TC nor the news of the link's return gets here. A choice: four
/// periodic TCs (RFC 3626 section 18.2) have then had their chance.
pub const WITHDRAWAL_LIFETIME: Duration = Duration::from_secs(20);

#[derive(Debug, Default)]
pub struct ReportedLinks {
    reports: Vec<(LinkReport, Instant)>,
}

impl ReportedLinks {
    /// Notes a report, and says whether its link is news.
    pub fn insert(&mut self, now: Instant, report: LinkReport, on_demand: bool) -> bool {
        let known = self.remove(&report);
        if self.reports.len() == MAX_REPORTS {
            self.reports.remove(0);
        }
        // An on-demand protocol purges its caches, and what it finds afterwards is fresh.
        let lasting = report.withdrawn && !on_demand;
        let lifetime = if lasting {
            WITHDRAWAL_LIFETIME
        } else {
            SUSPICION_LIFETIME
        };
        self.reports.push((report, now + lifetime));
        !known
    }

    /// Forgets the link of `report`, and says whether it was known.
    pub fn remove(&mut self, report: &LinkReport) -> bool {
        let before = self.reports.len();
        self.reports
            .retain(|(known, _)| (known.from, known.to) != (report.from, report.to));
        self.reports.len() < before
    }

    /// Forgets what has expired or what a newer TC has settled, and says whether there was any.
    pub fn review(&mut self, now: Instant, topology: &impl Topology) -> bool {
        let before = self.reports.len();
        self.reports.retain(|(report, until)| {
            let newer = |ansn: u16| ansn.wrapping_sub(report.ansn) as i16 > 0;
            now < *until && !(report.withdrawn && topology.ansn(report.from).is_some_and(newer))
        });
        self.reports.len() < before
    }

    pub fn links(&self) -> impl Iterator<Item = (IpAddr, IpAddr)> {
        self.reports
            .iter()
            .map(|(report, _)| (report.from, report.to))
    }

    pub fn is_empty(&self) -> bool {
        self.reports.is_empty()
    }
}
