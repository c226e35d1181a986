//! The program's allocator: mimalloc for the small blocks of which cut cells are made, and the system's, set up for
//! large arrays that come and go in every slab.

use std::alloc::{GlobalAlloc, Layout, System};

use mimalloc::MiMalloc;

/// The most bytes in a small block.
const SMALL: usize = 8192;

/// The bytes of the heap that a short run may fill, and would otherwise spend a twentieth of its time on page faults for.
const FIRST_HEAP: usize = 64 << 20;

pub struct BySize;

/// Asks for huge pages under a large block. Assembly reaches all over those, and would otherwise spend a
/// tenth of its time on translating addresses.
fn advise(block: *mut u8, size: usize) -> *mut u8 {
    const HUGE_PAGE: usize = 2 << 20;
    if size >= HUGE_PAGE / 2 && !block.is_null() {
        let before = block.addr() % HUGE_PAGE;
        #[cfg(target_os = "linux")]
        // SAFETY: this advice changes no memory's contents, and is ignored where nothing is mapped.
        unsafe {
            libc::madvise(
                block.wrapping_sub(before).cast(),
                (before + size).next_multiple_of(HUGE_PAGE),
                libc::MADV_HUGEPAGE,
            );
        }
    }
    block
}

// SAFETY: every call goes to one of two allocators with the same arguments, and returns its result. The size decides
// which, so a block is freed by the one that made it. A block that changes sides is copied into a new one.
unsafe impl GlobalAlloc for BySize {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        match layout.size() {
            ..=SMALL => unsafe { MiMalloc.alloc(layout) },
            size => advise(unsafe { System.alloc(layout) }, size),
        }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        match layout.size() {
            ..=SMALL => unsafe { MiMalloc.alloc_zeroed(layout) },
            size => advise(unsafe { System.alloc_zeroed(layout) }, size),
        }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        match (layout.size() <= SMALL, size <= SMALL) {
            (true, true) => unsafe { MiMalloc.realloc(block, layout, size) },
            (false, false) => advise(unsafe { System.realloc(block, layout, size) }, size),
            _ => unsafe {
                let moved = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
                if !moved.is_null() {
                    moved.copy_from_nonoverlapping(block, size.min(layout.size()));
                    self.dealloc(block, layout);
                }
                moved
            },
        }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        match layout.size() {
            ..=SMALL => unsafe { MiMalloc.dealloc(block, layout) },
            _ => unsafe { System.dealloc(block, layout) },
        }
    }
}

/// Makes the system's allocator keep what is freed. Every slab allocates and frees large arrays of much the same
/// size, and having the system map and clear them anew each time costs more than filling them.
pub fn keep_freed_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: mallopt takes two integers, locks the allocator itself, and changes no allocation.
    unsafe {
        libc::mallopt(libc::M_MMAP_MAX, 0);
        libc::mallopt(libc::M_TRIM_THRESHOLD, i32::MAX);
    }
    // This leaves a heap of huge pages, still untouched, for blocks that are too small to ask for those themselves.
    drop(std::hint::black_box(Vec::<u8>::with_capacity(FIRST_HEAP)));
}
