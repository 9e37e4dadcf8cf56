//! Wiping the copies of keys that a computation leaves on the stack. Those on the heap are for the
//! program's allocator to wipe, as ring and snow wipe nothing.

use zeroize::Zeroize;

/// More than a handshake or the start of a node uses, also without optimisation.
const DEPTH: usize = 64 << 10;

/// Zeroes the stack below the caller, where the functions that it has called kept their values.
#[inline(never)]
pub fn wipe_stack() {
    [0u64; DEPTH / 8].zeroize();
}

/// Runs `work` below the caller's frame, and wipes what it has left there.
pub(crate) fn wiping<T>(work: impl FnOnce() -> T) -> T {
    #[inline(never)]
    fn apart<T>(work: impl FnOnce() -> T) -> T {
        work()
    }
    let result = apart(work);
    wipe_stack();
    result
}
