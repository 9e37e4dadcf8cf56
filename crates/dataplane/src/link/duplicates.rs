//! Frames that came twice over one link, because the first was taken for lost.
//!
//! The destination would drop the copy, but until then every further link could double it again.

use std::hash::BuildHasher;

use mpolsr_wire::frame::{Flags, Header};
use rustc_hash::FxBuildHasher;

/// A choice: 8 KiB for a link that resends. The destination drops a copy that comes later.
const REMEMBERED: usize = 1024;

/// Fingerprints of recent frames. Empty, and free, until the link first carries a resent one.
#[derive(Debug, Default)]
pub struct DuplicateFilter(Vec<u64>);

impl DuplicateFilter {
    /// Notes a data frame, and says whether it is known to have come before.
    #[inline]
    pub fn is_duplicate(&mut self, header: &Header<&[u8]>) -> bool {
        if self.0.is_empty() {
            if !header.has(Flags::RESENT | Flags::RETURNING) {
                return false;
            }
            self.0.resize(REMEMBERED, 0);
        }
        let packet = (
            header.node(0),
            header.last_node(),
            header.flow(),
            header.flow_sequence(),
        );
        // A packet may rightly pass again on another attempt.
        let attempt = (header.repairs(), header.position(), header.path_id());
        let fingerprint = FxBuildHasher.hash_one((packet, attempt)) | 1 << 63;
        let slot = header
            .flow_sequence()
            .wrapping_add(header.flow().wrapping_mul(0x9e37_79b9)) as usize;
        std::mem::replace(&mut self.0[slot % REMEMBERED], fingerprint) == fingerprint
    }
}
