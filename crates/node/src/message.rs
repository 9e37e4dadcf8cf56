//! What the two halves of a router tell each other. A driver passes these on unopened.

use std::sync::Arc;

use mpolsr_control::{Event, Outgoing, Snapshot};
use mpolsr_wire::{Peer, Port};

/// A message for the [`DataHalf`](crate::DataHalf).
#[derive(Debug)]
pub struct ToData(pub(crate) ForData);

/// A message for the [`ControlHalf`](crate::ControlHalf).
#[derive(Debug)]
pub struct ToControl(pub(crate) ForControl);

#[derive(Debug)]
pub(crate) enum ForData {
    Send(Outgoing),
    Snapshot(Arc<Snapshot>),
}

#[derive(Debug)]
pub(crate) enum ForControl {
    Received(Peer, Port, Vec<u8>),
    Overheard(Peer, Vec<u8>),
    Event(Event),
}
