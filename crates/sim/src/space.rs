//! Who can hear whom: by the scenario's links and cables or by distance, less what events have cut.

use std::collections::BTreeSet;
use std::time::Duration;

use mpolsr_scenario::{Action, Event, LinkChange, LinkEvent, Mover, Scenario, Segment, Shape};
use mpolsr_wire::Instant;

use crate::field::Field;

/// How long an answer about the connectivity of moving nodes stands.
const COMPONENT_LIFETIME: Duration = Duration::from_millis(50);
/// In milliwatts, -94 dBm: thermal noise over 20 MHz and a noise figure of 7 dB.
pub(crate) const NOISE: f64 = 3.981e-10;
/// A preamble is detected when it is 4 dB above everything else on the air.
pub(crate) const DETECTION_RATIO: f64 = 2.511_886;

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

pub(crate) struct Space<'a> {
    scenario: &'a Scenario,
    field: Option<Field>,
    weakest_signal: f64,
    /// Nodes move from this time on: the end of the warm-up.
    pub origin: Instant,
    /// For each sender, by segment and receiver.
    links: Vec<Vec<((Segment, usize), Shape)>>,
    /// For each node, a bit for each channel that it is on.
    tuned: Vec<u16>,
    egress_rates: Vec<Option<u64>>,
    cuts: BTreeSet<(Segment, usize, usize)>,
    down: Vec<bool>,
    components: Vec<usize>,
    components_expire: Instant,
}

fn channel_bit(segment: Segment) -> u16 {
    match segment {
        Segment::Channel(number) => 1 << number,
        Segment::Cable(_) => 0,
    }
}

impl<'a> Space<'a> {
    pub fn new(scenario: &'a Scenario) -> Self {
        let nodes = scenario.nodes.len();
        let radio = scenario.radio.unwrap_or_default();
        let mut links = vec![Vec::new(); nodes];
        for (segment, link) in scenario.segment_links() {
            links[link.from].push(((segment, link.to), link.shape));
        }
        links
            .iter_mut()
            .for_each(|own| own.sort_by_key(|(end, _)| *end));
        let weakest_signal = 10f64
            .powf(radio.budget.sensitivity / 10.0)
            .max(NOISE * DETECTION_RATIO);
        let tuned = scenario.nodes.iter().map(|node| {
            node.interfaces
                .iter()
                .map(|own| channel_bit(own.segment))
                .sum()
        });
        Self {
            scenario,
            field: scenario.movement.as_ref().map(|movement| {
                Field::new(
                    Mover::all(movement, nodes, scenario.seed),
                    radio,
                    weakest_signal,
                    NOISE,
                )
            }),
            weakest_signal,
            origin: Instant::NEVER,
            links,
            tuned: tuned.collect(),
            egress_rates: scenario.nodes.iter().map(|node| node.rate).collect(),
            cuts: BTreeSet::new(),
            down: vec![false; nodes],
            components: Vec::new(),
            components_expire: Instant::ZERO,
        }
    }

    pub fn apply(&mut self, Event { at, action }: Event) {
        match action {
            Action::ChangeRate { node, rate } => self.egress_rates[node] = Some(rate),
            Action::Move { node, to, speed } => {
                if let Some(field) = &mut self.field {
                    field.divert(at.as_secs_f64(), node, to, speed);
                }
            }
            Action::Kill(node) | Action::Stop(node) => self.down[node] = true,
            Action::Restart(node) => self.down[node] = false,
            _ => action
                .link_event()
                .into_iter()
                .for_each(|event| self.change_links(event)),
        }
        self.components_expire = Instant::ZERO;
    }

    fn change_links(&mut self, event: LinkEvent) {
        for way @ (segment, from, to) in self.scenario.directions(event) {
            match event.change {
                LinkChange::Cut => _ = self.cuts.insert(way),
                LinkChange::Mend => _ = self.cuts.remove(&way),
                LinkChange::Shape(change) => {
                    let link = self.links[from]
                        .iter_mut()
                        .find(|(end, _)| *end == (segment, to));
                    link.into_iter().for_each(|(_, shape)| shape.apply(&change));
                }
            }
        }
    }

    pub fn link(&self, segment: Segment, from: usize, to: usize) -> Option<Shape> {
        let links = &self.links[from];
        let found = links.binary_search_by_key(&(segment, to), |(end, _)| *end);
        found.ok().map(|index| links[index].1)
    }

    pub fn linked(&self, segment: Segment, from: usize) -> impl Iterator<Item = (usize, Shape)> {
        let own = self.links[from]
            .iter()
            .filter(move |((on, _), _)| *on == segment);
        own.map(|&((_, to), shape)| (to, shape))
    }

    pub fn egress_rate(&self, node: usize) -> Option<u64> {
        self.egress_rates[node]
    }

    /// In milliwatts, under a link budget: the least that is received on a quiet channel.
    pub fn weakest_signal(&self) -> f64 {
        self.weakest_signal
    }

    /// A node whose router is down hears nothing. What it had handed to its interface still leaves.
    pub fn is_cut(&self, segment: Segment, from: usize, to: usize) -> bool {
        self.down[to] || self.cuts.contains(&(segment, from, to))
    }

    /// The chance that a link loses a packet, distance aside; `None` if it lets none pass.
    pub fn loss(&self, segment: Segment, from: usize, to: usize) -> Option<f64> {
        let by_distance = self.is_placed(segment) && self.scenario.links.is_empty();
        match self.link(segment, from, to) {
            _ if self.is_cut(segment, from, to) => None,
            None => by_distance.then_some(0.0),
            Some(shape) => Some(shape.loss),
        }
    }

    fn is_placed(&self, segment: Segment) -> bool {
        self.field.is_some() && matches!(segment, Segment::Channel(_))
    }

    /// Replaces `out` with every node that senses `sender`, in order. On the classic radio cuts
    /// and a link's loss act here, and on any other only after reception.
    pub fn signals(
        &mut self,
        now: Instant,
        segment: Segment,
        sender: usize,
        out: &mut Vec<Signal>,
    ) {
        out.clear();
        let is_classic = self.scenario.radio.is_none_or(|radio| radio.is_classic());
        let bit = channel_bit(segment);
        match self.field.as_mut().filter(|_| bit != 0) {
            Some(field) => field.reach(
                (now - self.origin).as_secs_f64(),
                sender,
                |node, power, in_range| {
                    if self.tuned[node] & bit != 0 {
                        out.push(Signal {
                            node,
                            power,
                            in_range,
                            loss: 0.0,
                        });
                    }
                },
            ),
            None => out.extend(self.linked(segment, sender).map(|(node, shape)| Signal {
                node,
                power: 1.0,
                in_range: true,
                loss: if is_classic { shape.loss } else { 0.0 },
            })),
        }
        if is_classic {
            out.retain(|signal| !self.is_cut(segment, sender, signal.node));
        }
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
                for segment in self.scenario.nodes[node]
                    .interfaces
                    .iter()
                    .map(|own| own.segment)
                {
                    self.signals(now, segment, node, &mut signals);
                    let works =
                        |from, to| self.loss(segment, from, to).is_some_and(|loss| loss < 1.0);
                    for &Signal {
                        node: other,
                        in_range,
                        ..
                    } in &signals
                    {
                        if in_range
                            && components[other] > root
                            && works(node, other)
                            && works(other, node)
                        {
                            components[other] = root;
                            frontier.push(other);
                        }
                    }
                }
            }
        }
        components
    }
}
