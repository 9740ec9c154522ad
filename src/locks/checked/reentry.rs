//! Gives a clear message when the global allocator takes a checked lock.
//!
//! A thread's first use of a checked lock allocates its record. If the allocator takes a checked
//! lock, that use needs a record too, and so on until the stack overflows.
//!
//! Skipping the checks in the inner call would not make such an allocator work. The checks also
//! allocate while the thread is queued for the lock or holds it, and the inner call would then wait
//! for the outer one.

use crate::sys;
use std::cell::Cell;

/// One record for the program's lock and one for the allocator's. Only an allocator that takes a
/// checked lock again when it is re-entered goes deeper.
const MAX_DEPTH: u8 = 2;

std::thread_local! {
    /// How many records this thread is in the middle of creating.
    static DEPTH: Cell<u8> = const { Cell::new(0) };
}

struct RestoreDepth(u8);

impl Drop for RestoreDepth {
    #[inline]
    fn drop(&mut self) {
        DEPTH.set(self.0);
    }
}

/// Runs `create_record`, or aborts if the allocator is recursing. An allocator must not unwind.
pub(super) fn limit<R>(create_record: impl FnOnce() -> R) -> R {
    let outer = RestoreDepth(DEPTH.get());
    if outer.0 == MAX_DEPTH {
        sys::fatal(format_args!(
            "the global allocator takes a checked lock, but checked locks allocate: \
             give the allocator a plain lock, made with `untraced`"
        ));
    }
    DEPTH.set(outer.0 + 1);
    create_record()
}
