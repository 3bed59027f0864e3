//! Chooses the allocator of a block by its size.
//!
//! mimalloc keeps blocks of middle size, such as a batch's columns, in 4 MiB pages for each size and thread.
//! With transparent huge pages, a page that holds one block is resident whole. Leaving those sizes to the
//! system takes a quarter off the peak memory of the `interactive` benchmark, at the same speed.

use std::alloc::{GlobalAlloc, Layout, System};
use std::ops::RangeInclusive;

use mimalloc::MiMalloc;

const MIDDLE_SIZES: RangeInclusive<usize> = 80 << 10..=512 << 10;

pub struct Allocator;

macro_rules! by_size {
    ($layout:expr, $call:ident $arguments:tt) => {
        match MIDDLE_SIZES.contains(&$layout.size()) {
            true => System.$call $arguments,
            false => MiMalloc.$call $arguments,
        }
    };
}

// SAFETY: a caller gives back a block with the size that it asked for, so each block returns to the allocator
// that made it. That allocator gets the caller's own arguments.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        unsafe { by_size!(layout, alloc(layout)) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        unsafe { by_size!(layout, alloc_zeroed(layout)) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unsafe { by_size!(layout, dealloc(block, layout)) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        if MIDDLE_SIZES.contains(&layout.size()) == MIDDLE_SIZES.contains(&size) {
            return unsafe { by_size!(layout, realloc(block, layout, size)) };
        }
        // SAFETY: the caller vouches that `size` makes a layout with this alignment. The blocks are distinct,
        // and both have the bytes that are copied.
        unsafe {
            let moved = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
            if !moved.is_null() {
                moved.copy_from_nonoverlapping(block, size.min(layout.size()));
                self.dealloc(block, layout);
            }
            moved
        }
    }
}

#[test]
fn a_block_keeps_its_bytes_from_one_allocator_to_the_other() {
    let (low, high) = (*MIDDLE_SIZES.start(), *MIDDLE_SIZES.end());
    let byte = |index: usize| (index % 251) as u8;
    let mut bytes = Vec::new();
    for size in [low - 1, low, high, high + 1, high, low - 1, high + 1, 1] {
        bytes.reserve_exact(size.saturating_sub(bytes.len()));
        bytes.extend((bytes.len()..size).map(byte));
        bytes.truncate(size);
        bytes.shrink_to_fit();
        assert!(bytes.iter().copied().eq((0..size).map(byte)), "{size}");
    }
}
