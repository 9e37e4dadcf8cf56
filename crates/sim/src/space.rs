//! Who can hear whom: by the scenario's links or by distance, less what events have cut.

use std::collections::BTreeSet;
use std::time::Duration;

use fastrand::Rng;
use mpolsr_scenario::{Action, Scenario, Shape};
use mpolsr_wire::Instant;

use crate::field::Field;

/// How long an answer about the connectivity of moving nodes stands.
const COMPONENT_LIFETIME: Duration = Duration::from_millis(50);

/// One transmission as one node senses it.
#[derive(Clone, Copy)]
pub(crate) struct Signal {
    pub node: usize,
    pub power: f64,
    /// Strong enough to be received, and not only to interfere.
    pub in_range: bool,
    /// The link's own chance of losing it.
    pub loss: f64,
}

pub(crate) struct Space {
    field: Option<Field>,
    /// Nodes move from this time on: the end of the warm-up.
    pub origin: Instant,
    /// For each sender, by receiver.
    links: Vec<Vec<(usize, Shape)>>,
    egress_rates: Vec<Option<u64>>,
    cuts: BTreeSet<(usize, usize)>,
    down: Vec<bool>,
    components: Vec<usize>,
    components_expire: Instant,
}

impl Space {
    pub fn new(scenario: &Scenario, rng: &mut Rng) -> Self {
        let nodes = scenario.nodes.len();
        let radio = scenario.radio.unwrap_or_default();
        let mut links = vec![Vec::new(); nodes];
        for link in &scenario.links {
            links[link.from].push((link.to, link.shape));
        }
        Self {
            field: scenario
                .movement
                .as_ref()
                .map(|movement| Field::new(movement, &radio, nodes, rng)),
            origin: Instant::NEVER,
            links,
            egress_rates: scenario.nodes.iter().map(|node| node.rate).collect(),
            cuts: BTreeSet::new(),
            down: vec![false; nodes],
            components: Vec::new(),
            components_expire: Instant::ZERO,
        }
    }

    pub fn apply(&mut self, action: Action) {
        let ways = |from, to, one_way: bool| {
            [(from, to), (to, from)]
                .into_iter()
                .take(if one_way { 1 } else { 2 })
        };
        match action {
            Action::Cut { from, to, one_way } => self.cuts.extend(ways(from, to, one_way)),
            Action::Mend { from, to, one_way } => {
                ways(from, to, one_way).for_each(|way| _ = self.cuts.remove(&way))
            }
            Action::ChangeLink {
                from,
                to,
                one_way,
                change,
            } => {
                for (from, to) in ways(from, to, one_way) {
                    let link = self.links[from]
                        .iter_mut()
                        .find(|(receiver, _)| *receiver == to);
                    link.into_iter().for_each(|(_, shape)| shape.apply(&change));
                }
            }
            Action::ChangeRate { node, rate } => self.egress_rates[node] = Some(rate),
            Action::Kill(node) | Action::Stop(node) => self.down[node] = true,
            Action::Restart(node) => self.down[node] = false,
            Action::Pause(_) | Action::Resume(_) => {}
        }
        self.components_expire = Instant::ZERO;
    }

    pub fn link(&self, from: usize, to: usize) -> Option<Shape> {
        let links = &self.links[from];
        links
            .binary_search_by_key(&to, |(receiver, _)| *receiver)
            .ok()
            .map(|index| links[index].1)
    }

    pub fn linked(&self, from: usize) -> impl Iterator<Item = usize> {
        self.links[from].iter().map(|(to, _)| *to)
    }

    pub fn egress_rate(&self, node: usize) -> Option<u64> {
        self.egress_rates[node]
    }

    /// A node whose router is down hears nothing. What it had handed to its interface still leaves.
    pub fn is_cut(&self, from: usize, to: usize) -> bool {
        self.down[to] || self.cuts.contains(&(from, to))
    }

    /// Replaces `out` with every node that senses `sender`, in order.
    pub fn signals(&mut self, now: Instant, sender: usize, out: &mut Vec<Signal>) {
        out.clear();
        match &mut self.field {
            Some(field) => field.signals((now - self.origin).as_secs_f64(), sender, out),
            None => out.extend(self.links[sender].iter().map(|&(node, shape)| Signal {
                node,
                power: 1.0,
                in_range: true,
                loss: shape.loss,
            })),
        }
        out.retain(|signal| !self.is_cut(sender, signal.node));
    }

    /// A number for each node, the same for those that links working both ways connect.
    pub fn components(&mut self, now: Instant) -> &[usize] {
        if now >= self.components_expire {
            self.components = self.find_components(now);
            self.components_expire = if self.field.is_some() {
                now + COMPONENT_LIFETIME
            } else {
                Instant::NEVER
            };
        }
        &self.components
    }

    fn find_components(&mut self, now: Instant) -> Vec<usize> {
        let mut components: Vec<usize> = (0..self.links.len()).collect();
        let (mut frontier, mut signals) = (Vec::new(), Vec::new());
        for root in 0..components.len() {
            frontier.extend((components[root] == root).then_some(root));
            while let Some(node) = frontier.pop() {
                self.signals(now, node, &mut signals);
                for signal in signals
                    .iter()
                    .filter(|signal| signal.in_range && signal.loss < 1.0)
                {
                    if components[signal.node] > root && self.answers(signal.node, node) {
                        components[signal.node] = root;
                        frontier.push(signal.node);
                    }
                }
            }
        }
        components
    }

    /// Whether `from`, which hears `to`, is heard in turn.
    fn answers(&self, from: usize, to: usize) -> bool {
        !self.is_cut(from, to)
            && (self.field.is_some() || self.link(from, to).is_some_and(|shape| shape.loss < 1.0))
    }
}
