//! Flows for a scenario that has only nodes, such as one made of a topology or movement file.

use std::time::Duration;

use toml::{Table, Value, toml};

use crate::NodeId;
use crate::error::{Error, Fault};
use crate::model::{Overrides, Scenario};
use crate::movement::Movement;
use crate::source::Source;

/// The load of the papers and of `ns3-reference`: ten flows of ten packets a second.
const FLOWS: usize = 10;
const INTERVAL: &str = "100ms";
/// A moving mesh may never converge, so its routers get this long.
const SETTLING: Duration = Duration::from_secs(10);
const SHORTEST_FLOW: Duration = Duration::from_secs(30);
const LONGEST_FLOW: Duration = Duration::from_secs(3600);

impl Source {
    /// The scenario with light flows between random nodes that can reach each other. They last as
    /// long as the movement does.
    pub fn with_sample_flows(&self, overrides: &Overrides) -> Result<Self, Error> {
        let scenario = self.parse(overrides)?;
        let mut ends = match scenario.movement {
            Some(_) => (0..scenario.nodes.len()).collect(),
            None => largest_part(&scenario),
        };
        if ends.len() < 2 {
            let cause =
                "no two nodes can reach each other, so nothing can be sent; is it the right file?";
            return Err(self.locate(Fault::general(cause)));
        }
        fastrand::Rng::with_seed(scenario.seed).shuffle(&mut ends);
        let start = scenario
            .movement
            .as_ref()
            .map_or(Duration::ZERO, |_| SETTLING);
        let length = last_order(&scenario)
            .saturating_sub(start)
            .clamp(SHORTEST_FLOW, LONGEST_FLOW);
        let seconds = |span: Duration| format!("{}s", span.as_secs());
        let flow = |pair: &[NodeId]| {
            let [from, to] = [pair[0], pair[1]].map(|node| scenario.nodes[node].name.as_str());
            let (start, length) = (seconds(start), seconds(length));
            Value::Table(toml! {
                from = from
                to = to
                start = start
                duration = length
                interval = INTERVAL
            })
        };
        let flows: Vec<_> = ends.chunks_exact(2).take(FLOWS).map(flow).collect();
        self.edited(|table: &mut Table| {
            table.entry("flow").or_insert(flows.into());
            if scenario.movement.is_some() {
                table.entry("warmup").or_insert("0s".into());
            }
        })
    }
}

/// When the last node sets out.
fn last_order(scenario: &Scenario) -> Duration {
    let Some(Movement::Scripted(nodes)) = &scenario.movement else {
        return Duration::ZERO;
    };
    let starts = nodes.iter().filter_map(|legs| Some(legs.last()?.start));
    Duration::from_secs_f64(starts.fold(0.0, f64::max))
}

/// The largest set of nodes that links join.
fn largest_part(scenario: &Scenario) -> Vec<NodeId> {
    let (mut seen, mut largest) = (vec![false; scenario.nodes.len()], Vec::new());
    for first in 0..seen.len() {
        let mut part = Vec::new();
        let mut waiting = vec![first];
        while let Some(node) = waiting.pop() {
            if !std::mem::replace(&mut seen[node], true) {
                part.push(node);
                let links = &scenario.links[scenario.links.partition_point(|it| it.from < node)..];
                waiting.extend(
                    links
                        .iter()
                        .take_while(|it| it.from == node)
                        .map(|it| it.to),
                );
            }
        }
        if part.len() > largest.len() {
            largest = part;
        }
    }
    largest
}
