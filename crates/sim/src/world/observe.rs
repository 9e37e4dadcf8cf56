//! What the simulator learns by asking the routers: convergence, and the time to recover.

use std::net::IpAddr;
use std::time::Duration;

use mpolsr_scenario::Action;
use mpolsr_wire::Instant;

use super::Simulation;

/// A source that has kept clear of a failure for this long will not return to it.
const SETTLED: Duration = Duration::from_secs(20);

/// A flow whose source had a path across something when that failed.
#[derive(Clone, Copy)]
pub(super) struct Repair {
    flow: usize,
    failure: Failure,
    since: Instant,
    /// Since when its paths avoid the failure. Stale news can bring it back.
    clear_since: Option<Instant>,
}

impl Repair {
    /// A source that has not reacted counts with the time that it had.
    fn latency(self, now: Instant) -> Duration {
        self.clear_since.unwrap_or(now) - self.since
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Failure {
    /// The lower address first.
    Link(IpAddr, IpAddr),
    Node(IpAddr),
}

impl Failure {
    fn link(a: IpAddr, b: IpAddr) -> Self {
        Self::Link(a.min(b), a.max(b))
    }

    fn breaks(self, path: &[IpAddr]) -> bool {
        path.windows(2)
            .any(|hop| self == Self::link(hop[0], hop[1]) || self == Self::Node(hop[1]))
    }
}

impl Simulation<'_> {
    /// Starts the clock for each running flow that `action` is about to hit.
    pub(super) fn watch_repairs(&mut self, action: Action) {
        let address = |node: usize| self.hosts[node].address();
        let (failure, begins) = match action {
            Action::Cut { from, to, .. } => (Failure::link(address(from), address(to)), true),
            Action::Mend { from, to, .. } => (Failure::link(address(from), address(to)), false),
            Action::Kill(node) | Action::Stop(node) | Action::Pause(node) => {
                (Failure::Node(address(node)), true)
            }
            Action::Restart(node) | Action::Resume(node) => (Failure::Node(address(node)), false),
            _ => return,
        };
        if !begins {
            let over = self
                .repairs
                .extract_if(.., |repair| repair.failure == failure);
            return self
                .ledger
                .recoveries
                .extend(over.map(|repair| repair.latency(self.now)));
        }
        for flow in 0..self.flows.len() {
            let repair = Repair {
                flow,
                failure,
                since: self.now,
                clear_since: None,
            };
            let running = self.flows[flow].tally.sent > 0
                && self.flows[flow].next_due(self.space.origin).is_some();
            if running && self.is_pending(repair) {
                self.repairs.push(repair);
            }
        }
    }

    /// Stops the clocks of the flows that `node` has now moved.
    pub(super) fn check_repairs(&mut self, node: usize) {
        for index in (0..self.repairs.len()).rev() {
            let repair = self.repairs[index];
            if self.flows[repair.flow].from != node {
                continue;
            }
            let is_clear = !self.is_pending(repair);
            self.repairs[index].clear_since =
                repair.clear_since.or(Some(self.now)).filter(|_| is_clear);
            if is_clear
                && repair
                    .clear_since
                    .is_some_and(|since| self.now - since > SETTLED)
            {
                self.repairs.swap_remove(index);
                self.ledger.recoveries.push(repair.latency(self.now));
            }
        }
    }

    pub(super) fn close_repairs(&mut self) {
        self.ledger.recoveries.extend(
            self.repairs
                .drain(..)
                .map(|repair| repair.latency(self.now)),
        );
    }

    fn is_pending(&mut self, repair: Repair) -> bool {
        let flow = &self.flows[repair.flow];
        self.hosts[flow.from].router.as_mut().is_some_and(|router| {
            let paths = router
                .paths(self.now, self.scenario.flows[flow.number].address)
                .paths;
            paths.iter().any(|path| repair.failure.breaks(&path.nodes))
        })
    }

    /// Whether every node has a route to all that it is connected to. Asking makes a router
    /// compute, so the search begins with the node that lagged last time.
    pub(super) fn has_converged(&mut self, laggard: &mut usize) -> bool {
        let nodes = self.hosts.len();
        let lagging = (*laggard..nodes).chain(0..*laggard).find(|&node| {
            let (routed, connected) = self.reach(node);
            routed < connected
        });
        lagging.inspect(|&node| *laggard = node).is_none()
    }

    pub(super) fn routable_ratio(&mut self) -> Option<f64> {
        let reach = (0..self.hosts.len()).map(|node| self.reach(node));
        let (routed, connected) = reach.fold((0, 0), |sum, node| (sum.0 + node.0, sum.1 + node.1));
        (connected > 0).then(|| routed as f64 / connected as f64)
    }

    /// Of the nodes connected to `node`: to how many it has a route, and how many they are.
    /// A router that works on demand owes no routes.
    fn reach(&mut self, node: usize) -> (usize, usize) {
        let host = &mut self.hosts[node];
        let proactive = !host.is_on_demand();
        let Some(router) = host.router.as_mut().filter(|_| proactive) else {
            return (0, 0);
        };
        let routes = router.routes(self.now);
        let components = self.space.components(self.now);
        let connected = |other: &usize| {
            *other != node
                && components[*other] == components[node]
                && !self.hosts[*other].is_plain()
        };
        let routed = routes
            .iter()
            .filter(|route| !route.announced)
            .filter_map(|route| {
                let address = route.destination.addr();
                self.owners
                    .get(&address)
                    .filter(|&&owner| self.hosts[owner].address() == address)
            });
        (
            routed.copied().filter(connected).count(),
            (0..components.len()).filter(connected).count(),
        )
    }
}
