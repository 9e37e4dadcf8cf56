//! What the neighbourhood tells the rest of the node.

use mpolsr_wire::Peer;

use crate::LinkState;

/// Each holds what was true when it happened.
#[derive(Clone, Copy, Debug)]
pub enum Change {
    /// A link is now in this state.
    LinkState(LinkState),
    /// A link that stays usable has another quality or another kind of neighbour.
    LinkCost,
    /// A link has other metrics.
    LinkMetrics {
        /// Whether paths had better leave it soon, or may all be used now.
        is_major: bool,
    },
    /// A link can carry data now, or no longer can.
    LinkUsable {
        /// Whether the neighbour is also in the two-hop set, so that the link is a mere short cut.
        short_cut: bool,
        /// The neighbour, if the link has come up and it runs mpolsr.
        mpolsr_up: Option<Peer>,
    },
    /// A tuple has left the link set.
    LinkRemoved(Peer),
    /// An input of MPR selection other than a link has changed.
    TwoHopSet,
    /// Our end of a link never went down, but the neighbour knows nothing of us.
    NeighborRestarted,
    /// A plain OLSR node's HELLO leaves us out: it has restarted, or this is one part of it.
    Unlisted,
    /// The broadcast handshake needs our HELLO.
    HelloWanted,
    /// A greeting is due.
    Greet(Call),
    /// So is one that asks for copies of the neighbour's broadcasts.
    AskForCopies(Call),
}

/// The part of a greeting that the link set knows.
#[derive(Clone, Copy, Debug)]
pub struct Call {
    pub to: Peer,
    pub heard: bool,
    pub reply: bool,
    pub lq: u8,
    /// Whether no plain OLSR node is heard, on which the promised HELLO interval depends.
    pub all_run_mpolsr: bool,
}
