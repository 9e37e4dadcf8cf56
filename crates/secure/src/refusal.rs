//! What was turned away, and why.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use mpolsr_wire::Instant;

const MAX_REFUSED: usize = 64;
const REMEMBERED: Duration = Duration::from_secs(30);
const LOG_GAP: Duration = Duration::from_secs(5);

/// Why a datagram was dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Dropped {
    NoKey,
    WrongKey,
    Malformed,
    Forged,
    Replay,
    NoSession,
    Unproven,
    TooManyPeers,
    HandshakeRate,
}

impl Dropped {
    /// In the order of the variants.
    pub const NAMES: [&str; 9] = [
        "no_key",
        "wrong_key",
        "sealed_malformed",
        "sealed_forged",
        "sealed_replay",
        "sealed_no_session",
        "sealed_unproven",
        "sealed_peer_limit",
        "sealed_handshake_limit",
    ];
}

/// Why a node that we hear gets no link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    /// It sends in the clear.
    NoKey,
    /// It has none of our keys.
    WrongKey,
    /// It has our key and does not complete a handshake.
    NoAnswer,
}

impl Refusal {
    /// The name in `status`.
    pub fn kind(self) -> &'static str {
        match self {
            Self::NoKey => "no-key",
            Self::WrongKey => "wrong-key",
            Self::NoAnswer => "one-way",
        }
    }

    /// The cause and the remedy.
    pub fn detail(self) -> &'static str {
        match self {
            Self::NoKey => "it runs without a key; start it with --key-file and this mesh's key",
            Self::WrongKey => "it has another key; copy this mesh's key file to it and reload it",
            Self::NoAnswer => {
                "it has the key but answers no handshake; \
                 check that it hears this node and that both firewalls pass UDP port 6698"
            }
        }
    }
}

/// The nodes refused lately.
#[derive(Default)]
pub(crate) struct Refused {
    nodes: BTreeMap<IpAddr, (Instant, Refusal)>,
    next_log: Instant,
}

impl Refused {
    pub fn note(&mut self, now: Instant, address: IpAddr, why: Refusal) {
        if self.nodes.len() == MAX_REFUSED && !self.nodes.contains_key(&address) {
            self.nodes.retain(|_, (at, _)| now - *at < REMEMBERED);
            if self.nodes.len() == MAX_REFUSED {
                return;
            }
        }
        let before = self.nodes.insert(address, (now, why));
        if before.is_none() && now >= self.next_log {
            self.next_log = now + LOG_GAP;
            tracing::warn!("no link to {address}: {}", why.detail());
        }
    }

    pub fn clear(&mut self, address: IpAddr) {
        self.nodes.remove(&address);
    }

    pub fn list(&self, now: Instant) -> Vec<(IpAddr, Refusal)> {
        let recent = self
            .nodes
            .iter()
            .filter(|(_, (at, _))| now - *at < REMEMBERED);
        recent.map(|(&address, &(_, why))| (address, why)).collect()
    }
}
