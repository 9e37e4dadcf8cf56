//! What can happen during a run.

use std::time::Duration;

use crate::NodeId;
use crate::interface::Segment;
use crate::movement::Point;
use crate::shape::ShapeChange;

/// Something that happens at a time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Event {
    /// When.
    pub at: Duration,
    /// What.
    pub action: Action,
}

/// A change to the network. With `one_way`, only what `from` sends to `to` is affected.
#[derive(Clone, Copy, Debug, PartialEq)]
#[allow(missing_docs)]
pub enum Action {
    /// The link goes silent.
    Cut {
        from: NodeId,
        to: NodeId,
        one_way: bool,
    },
    /// The link returns.
    Mend {
        from: NodeId,
        to: NodeId,
        one_way: bool,
    },
    /// The link's loss, rate, delay, jitter or MTU changes.
    ChangeLink {
        from: NodeId,
        to: NodeId,
        one_way: bool,
        change: ShapeChange,
    },
    /// A cut, a mend or a change that may concern only one of the links between two nodes.
    Link(LinkEvent),
    /// The limit on all that a node sends changes, in bits a second.
    ChangeRate { node: NodeId, rate: u64 },
    /// The node goes to a point and stays there: at once, or at a speed in metres a second.
    Move {
        node: NodeId,
        to: Point,
        speed: Option<f64>,
    },
    /// The static route with this index replaces any between the same ends.
    Route(usize),
    /// The router dies without a word (SIGKILL).
    Kill(NodeId),
    /// The router shuts down in good order (SIGTERM).
    Stop(NodeId),
    /// A new router starts; one that still runs is killed first.
    Restart(NodeId),
    /// The router freezes with its state (SIGSTOP).
    Pause(NodeId),
    /// A frozen router goes on (SIGCONT).
    Resume(NodeId),
}

/// Something that happens to the links between two nodes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LinkEvent {
    /// One end.
    pub from: NodeId,
    /// The other.
    pub to: NodeId,
    /// Whether only what `from` sends to `to` is affected.
    pub one_way: bool,
    /// The link's segment; if absent, every link between the two.
    pub on: Option<Segment>,
    /// What happens.
    pub change: LinkChange,
}

/// What happens to a link.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum LinkChange {
    /// It goes silent.
    Cut,
    /// It returns.
    Mend,
    /// Its loss, rate, delay, jitter or MTU changes.
    Shape(ShapeChange),
}

impl Action {
    /// What it does to links, if anything.
    pub fn link_event(self) -> Option<LinkEvent> {
        let (from, to, one_way, change) = match self {
            Self::Link(event) => return Some(event),
            Self::Cut { from, to, one_way } => (from, to, one_way, LinkChange::Cut),
            Self::Mend { from, to, one_way } => (from, to, one_way, LinkChange::Mend),
            Self::ChangeLink {
                from,
                to,
                one_way,
                change,
            } => (from, to, one_way, LinkChange::Shape(change)),
            _ => return None,
        };
        Some(LinkEvent {
            from,
            to,
            one_way,
            on: None,
            change,
        })
    }
}
