//! The program's allocator: the system's, set up for large arrays that come and go in every slab.

use std::alloc::{GlobalAlloc, Layout, System};

/// Asks for huge pages under large blocks. Assembly reaches all over them, and would otherwise spend a
/// tenth of its time on translating addresses.
pub struct HugePages;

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

// SAFETY: every call goes to the system's allocator with the same arguments, and returns its result.
unsafe impl GlobalAlloc for HugePages {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        advise(unsafe { System.alloc(layout) }, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        advise(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        advise(unsafe { System.realloc(block, layout, size) }, size)
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unsafe { System.dealloc(block, layout) }
    }
}

/// Makes the allocator keep what is freed. Every slab allocates and frees large arrays of much the same
/// size, and having the system map and clear them anew each time costs more than filling them.
pub fn keep_freed_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: mallopt takes two integers, locks the allocator itself, and changes no allocation.
    unsafe {
        libc::mallopt(libc::M_MMAP_MAX, 0);
        libc::mallopt(libc::M_TRIM_THRESHOLD, i32::MAX);
    }
}
