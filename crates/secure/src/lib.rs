//! A keyed mesh: encrypted links and authenticated broadcasts, from one shared key.
//!
//! A [`SessionLayer`] stands between a node and its sockets. It does no I/O and reads no clock.
//!
//! - **Unicasts** travel in sessions. A `Noise_NNpsk0_25519_AESGCM_SHA256` handshake makes one
//!   for each link, and its datagrams have a [`Cipher`], a counter and a replay window.
//! - **Broadcasts and handshakes** are signed: HMAC-SHA-256 under every key, over the message
//!   and the addresses that it travels between.
//! - **Freshness** needs no wall clock and no stored state. As in RFC 8967, a signed message
//!   bears its sender's *stamp*: an index, drawn at each start, and a rising counter. An index
//!   is trusted only once it has come with an echo of a recent stamp of our own. The handshake
//!   carries those echoes, so it is also the RFC's challenge.
//!
//! ```text
//! A                                  B
//!     <----- broadcast (stamp B) ---       A does not know B's index, and holds the broadcast
//!     -- initiation (A, echo B) --->       B trusts A's index (a stale echo gets a challenge)
//!     <--- response (B, echo A) ----       A trusts B's index, releases the broadcast, may send
//!     ------- empty transport ----->       B may send
//! ```

mod cipher;
mod keys;
mod layer;
mod limits;
mod link;
mod message;
mod noise;
mod random;
mod refusal;
mod session;
mod stamp;
mod wipe;

pub use cipher::Cipher;
pub use keys::{Keys, new_key_file};
pub use layer::SessionLayer;
pub use message::{BROADCAST_OVERHEAD, is_sealed};
pub use refusal::Refusal;
pub use session::OVERHEAD;
pub use wipe::wipe_stack;

/// Another name for [`SessionLayer`].
pub type Guard = SessionLayer;
