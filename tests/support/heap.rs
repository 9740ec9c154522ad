//! Counting a thread's allocations.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

/// The `#[global_allocator]` of a test that counts.
pub struct Counting;

thread_local!(static ALLOCATIONS: Cell<usize> = const { Cell::new(0) });

thread_local!(static HOOK: Cell<Option<fn()>> = const { Cell::new(None) });

// SAFETY: the system allocator does the work.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        HOOK.get().inspect(|hook| hook());
        // SAFETY: passed on from the caller.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: passed on from the caller.
        unsafe { System.dealloc(pointer, layout) }
    }
}

/// How many times this thread allocates during `work`.
pub fn allocations(work: impl FnOnce()) -> usize {
    let before = ALLOCATIONS.get();
    work();
    ALLOCATIONS.get() - before
}

/// Runs `work`, and calls `hook` before each allocation that this thread makes in it.
pub fn before_each_allocation(hook: fn(), work: impl FnOnce()) {
    HOOK.set(Some(hook));
    work();
    HOOK.set(None);
}
