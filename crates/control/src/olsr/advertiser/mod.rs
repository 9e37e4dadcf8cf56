//! What this node says of itself, and the numbers by which others order it.

mod hello;
mod presence;
mod round;

use std::net::IpAddr;

use ipnet::IpNet;
use mpolsr_wire::olsr::{Header, Quality, Time};
use mpolsr_wire::{Instant, LinkMetrics};

pub use hello::HelloContent;
use presence::Presence;
pub use round::Round;

/// How many of our latest sequence numbers can still come back to us. Chosen: it equals the window
/// in which olsrd takes a TC for an old one.
const OWN_ECHOES: u64 = 1024;
/// Rounds in which a withdrawal is repeated. Chosen: a validity, too, allows for three messages
/// (RFC 3626 section 18.3).
const WITHDRAWAL_ROUNDS: u8 = 3;

#[derive(Debug, Default)]
pub struct Advertiser {
    pub presence: Presence,
    /// The message sequence number.
    sequence: u16,
    /// Messages made so far.
    made: u64,
    ansn: u16,
    boot: u16,
    revision: u8,
    /// Sorted.
    networks: Vec<IpNet>,
    /// At most `limits.announcements`, each with the rounds that are left to say so.
    withdrawn: Vec<(IpNet, u8)>,
    /// Rounds in which an empty MID is still sent.
    mid_rounds: u8,
    marker_rounds: u8,
    /// Something other than the neighbours changed, and the ANSN must show it.
    altered: bool,
    /// The advertised neighbour set, as last sent.
    neighbors: Vec<(IpAddr, Quality)>,
    /// Those of the link to each of them.
    metrics: Vec<LinkMetrics>,
    /// Empty TCs go on until the last one that listed a neighbour has expired (section 9.3).
    listed_until: Instant,
    eager_rounds: u8,
    announced_at: Instant,
}

impl Advertiser {
    /// Random numbers make a restart plain to see, with nothing stored and no clock.
    pub fn new(rng: &mut fastrand::Rng) -> Self {
        Self {
            sequence: rng.u16(..),
            ansn: rng.u16(..),
            boot: rng.u16(..),
            ..Self::default()
        }
    }

    pub fn ansn(&self) -> u16 {
        self.ansn
    }

    pub fn networks(&self) -> &[IpNet] {
        &self.networks
    }

    /// Whether a message with our address and this number can be one that we made.
    pub fn may_have_sent(&self, sequence: u16) -> bool {
        u64::from(self.sequence.wrapping_sub(sequence)) < self.made.min(OWN_ECHOES)
    }

    /// Has the next round bear a new ANSN, whether or not the neighbours changed.
    pub fn alter(&mut self) {
        self.altered = true;
    }

    /// Says whether they are other networks than before.
    pub fn set_networks(&mut self, networks: &[IpNet], most_withdrawn: usize) -> bool {
        let mut networks: Vec<_> = networks.iter().map(IpNet::trunc).collect();
        networks.sort_unstable();
        networks.dedup();
        if networks == self.networks {
            return false;
        }
        let is_gone = |network: &IpNet| networks.binary_search(network).is_err();
        self.withdrawn.retain(|(network, _)| is_gone(network));
        let gone: Vec<_> = self.networks.iter().copied().filter(is_gone).collect();
        self.revision = self.revision.wrapping_add((!gone.is_empty()).into());
        self.withdrawn
            .extend(gone.into_iter().map(|network| (network, WITHDRAWAL_ROUNDS)));
        self.withdrawn.truncate(most_withdrawn);
        self.networks = networks;
        true
    }

    fn header(&mut self, originator: IpAddr, kind: u8, validity: Time, ttl: u8) -> Header {
        self.sequence = self.sequence.wrapping_add(1);
        self.made += 1;
        Header {
            kind,
            validity,
            originator,
            ttl,
            hops: 0,
            sequence: self.sequence,
        }
    }
}
