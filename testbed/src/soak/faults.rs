//! The soak's faults, drawn from its seed.

use std::collections::BTreeMap;
use std::time::Duration;

use mpolsr_scenario::{Action, Event, NodeId, ShapeChange};

use super::{NODES, SIDE};

/// A link by its two ends, or a node twice.
type Victim = (NodeId, NodeId);

/// Killing a router resets its memory, so some must live to show a leak.
pub(super) fn is_never_killed(node: NodeId) -> bool {
    node.is_multiple_of(3)
}

/// The number of faults, and their beginnings and ends. All are over by `duration`.
pub(super) fn schedule(seed: u64, duration: Duration) -> (usize, Vec<Event>) {
    let mut random = fastrand::Rng::with_seed(seed);
    let (mut faults, mut events) = (0, Vec::new());
    let mut busy_until = BTreeMap::new();
    let mut at = Duration::ZERO;
    loop {
        at += Duration::from_millis(random.u64(200..1800));
        if at >= duration {
            events.sort_by_key(|event: &Event| event.at);
            return (faults, events);
        }
        let end = duration.min(at + Duration::from_millis(random.u64(200..6000)));
        let mut parts = draw(&mut random);
        // The end of one fault must not undo another.
        parts.retain(|(victim, ..)| busy_until.get(victim).is_none_or(|&until| until < at));
        faults += usize::from(!parts.is_empty());
        for (victim, strike, undo) in parts {
            busy_until.insert(victim, end);
            events.extend([
                Event { at, action: strike },
                Event {
                    at: end,
                    action: undo,
                },
            ]);
        }
    }
}

fn draw(random: &mut fastrand::Rng) -> Vec<(Victim, Action, Action)> {
    let cut = |(from, to): Victim, one_way| {
        (
            (from.min(to), from.max(to)),
            Action::Cut { from, to, one_way },
            Action::Mend { from, to, one_way },
        )
    };
    // All the links between two columns, or between two rows.
    let (gap, rows) = (random.usize(..SIDE - 1), random.bool());
    let across = |line: usize| {
        if rows {
            (gap * SIDE + line, (gap + 1) * SIDE + line)
        } else {
            (line * SIDE + gap, line * SIDE + gap + 1)
        }
    };
    let (from, to) = across(random.usize(..SIDE));
    let node = random.usize(..NODES);
    match random.u8(..20) {
        0 => (0..SIDE).map(|line| cut(across(line), false)).collect(),
        1..5 if !is_never_killed(node) => {
            vec![((node, node), Action::Kill(node), Action::Restart(node))]
        }
        1..7 => vec![((node, node), Action::Pause(node), Action::Resume(node))],
        7..11 => {
            let lose = |loss| Action::ChangeLink {
                from,
                to,
                one_way: false,
                change: ShapeChange {
                    loss: Some(loss),
                    ..ShapeChange::default()
                },
            };
            vec![((from, to), lose(0.05 + 0.45 * random.f64()), lose(0.0))]
        }
        11..13 => vec![cut((from, to), true)],
        13..15 => vec![cut((to, from), true)],
        _ => vec![cut((from, to), false)],
    }
}
