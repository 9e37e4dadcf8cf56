//! Keeping keys out of memory that has been given back.
//!
//! ring and snow wipe nothing when their keys are dropped, so the allocator does it for them.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::io;
use std::sync::atomic::{AtomicBool, Ordering};

static WIPING: AtomicBool = AtomicBool::new(false);

/// From now on [`WipingAllocator`] zeroes what is freed, and the process leaves no core dump.
pub fn guard_secrets() -> io::Result<()> {
    WIPING.store(true, Ordering::Relaxed);
    Ok(nix::sys::prctl::set_dumpable(false)?)
}

/// The system's allocator, which after [`guard_secrets`] zeroes each block that it frees.
pub struct WipingAllocator;

// SAFETY: every block comes from `System` and returns to it with its own layout.
unsafe impl GlobalAlloc for WipingAllocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are those that `System` asks for.
        unsafe { System.alloc(layout) }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above.
        unsafe { System.alloc_zeroed(layout) }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller gives up a block of this size.
        unsafe {
            if WIPING.load(Ordering::Relaxed) {
                libc::explicit_bzero(block.cast(), layout.size());
            }
            System.dealloc(block, layout);
        }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller vouches for `size` at this alignment, and the copy stays in both blocks.
        unsafe {
            if !WIPING.load(Ordering::Relaxed) {
                return System.realloc(block, layout, size);
            }
            // The system's would leave the old bytes behind.
            let moved = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
            if !moved.is_null() {
                moved.copy_from_nonoverlapping(block, size.min(layout.size()));
                self.dealloc(block, layout);
            }
            moved
        }
    }
}
