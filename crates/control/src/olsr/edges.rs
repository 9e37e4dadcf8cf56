//! The links that another node says it has, from its HELLOs or its TCs.

use std::net::IpAddr;

use mpolsr_wire::Instant;
use mpolsr_wire::olsr::Quality;

#[derive(Clone, Copy, Debug)]
pub(super) struct Edge {
    pub to: IpAddr,
    pub quality: Quality,
    /// The TC that last listed it.
    pub ansn: u16,
    /// When it was first listed.
    pub since: Instant,
    pub until: Instant,
}

/// Edges by far end.
#[derive(Debug, Default)]
pub(super) struct Edges(Vec<Edge>);

impl Edges {
    pub fn all(&self) -> &[Edge] {
        &self.0
    }

    pub fn contains(&self, to: IpAddr) -> bool {
        self.position(to).is_ok()
    }

    /// Adds or renews an edge. Says whether that changed anything; `None` if it needs room and has none.
    pub fn put(&mut self, edge: Edge, has_room: bool) -> Option<bool> {
        match self.position(edge.to) {
            Ok(position) => {
                let known = &mut self.0[position];
                let changed = known.quality != edge.quality;
                *known = Edge {
                    since: known.since,
                    ..edge
                };
                Some(changed)
            }
            Err(position) if has_room => {
                // Most nodes have few links, and every node stores every node's.
                if self.0.len() == self.0.capacity() {
                    self.0.reserve_exact(1 + self.0.len() / 2);
                }
                self.0.insert(position, edge);
                Some(true)
            }
            Err(_) => None,
        }
    }

    pub fn remove(&mut self, to: IpAddr) -> bool {
        self.position(to)
            .map(|position| self.0.remove(position))
            .is_ok()
    }

    /// Says whether any edge went.
    pub fn retain(&mut self, keep: impl FnMut(&mut Edge) -> bool) -> bool {
        let before = self.0.len();
        self.0.retain_mut(keep);
        self.0.len() != before
    }

    pub fn expiry(&self) -> Instant {
        self.0
            .iter()
            .map(|edge| edge.until)
            .min()
            .unwrap_or(Instant::NEVER)
    }

    pub fn position(&self, to: IpAddr) -> Result<usize, usize> {
        self.0.binary_search_by(|edge| edge.to.cmp(&to))
    }
}
