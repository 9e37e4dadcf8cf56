//! What is known of a neighbour over all links to it, RFC 3626 section 4.3.

use mpolsr_wire::Instant;

use crate::olsr::edges::Edges;

// RFC 3626 section 18.8.
pub const WILL_NEVER: u8 = 0;
pub const WILL_DEFAULT: u8 = 3;
pub const WILL_ALWAYS: u8 = 7;

/// A neighbour tuple, with its part of the two-hop set and of the MPR selector set.
#[derive(Debug)]
pub struct Neighbor {
    pub willingness: u8,
    /// Whether any link to it is.
    pub symmetric: bool,
    /// Its symmetric neighbours but us, by the addresses in its HELLOs. They are kept while the
    /// link is down, so that one which returns is of use at once, but only count while it is up.
    pub two_hop: Edges,
    /// When its last HELLO came.
    pub hello_at: Option<Instant>,
    /// MS_time: until when it is an MPR selector.
    pub selector_until: Instant,
}

impl Default for Neighbor {
    fn default() -> Self {
        Self {
            willingness: WILL_DEFAULT,
            symmetric: false,
            two_hop: Edges::default(),
            hello_at: None,
            selector_until: Instant::ZERO,
        }
    }
}

impl Neighbor {
    pub fn selects_us(&self, now: Instant) -> bool {
        self.symmetric && now < self.selector_until
    }
}
