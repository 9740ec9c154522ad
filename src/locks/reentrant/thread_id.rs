//! Gives each thread an id that no other thread has had, through this copy of the crate or another.
//!
//! An address of a thread-local would not do, since a later thread gets it again. Nor would a plain
//! counter, since a library with its own copy of the crate would count alike. So ids are counted
//! from the address of a *block*: memory that belongs to this copy, and is never used or freed. The
//! first block is a static. Another is allocated only when a block's ids have run out.
//!
//! The child of a `fork` inherits the count, and the forking thread's id.

use crate::sys;
use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::num::NonZeroUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU8, AtomicUsize};

/// The size of a block in bytes, and its alignment.
const BLOCK: usize = 16 << 10;

/// The low 48 bits of an address tell a process's blocks apart, so a 64-bit id has 16 to spare.
const SPARE_BITS: u32 = usize::BITS.saturating_sub(48);

const IDS_PER_BLOCK: usize = BLOCK << SPARE_BITS;

/// The calling thread's id.
#[inline]
pub(super) fn current() -> NonZeroUsize {
    thread_local!(static ID: Cell<Option<NonZeroUsize>> = const { Cell::new(None) });
    /// The id that was given out last, or zero.
    static LAST: AtomicUsize = AtomicUsize::new(0);

    ID.get().unwrap_or_else(|| {
        let id = take_next(&LAST);
        ID.set(Some(id));
        id
    })
}

#[cold]
fn take_next(last: &AtomicUsize) -> NonZeroUsize {
    let mut next = 0;
    // A thread that loses the race here may have allocated a block, which then goes unused.
    last.update(Relaxed, Relaxed, |last| {
        next = match last {
            0 => first_id(static_block()),
            _ if last % IDS_PER_BLOCK == IDS_PER_BLOCK - 1 => first_id(new_block()),
            _ => last + 1,
        };
        next
    });
    NonZeroUsize::new(next).expect("a block's first id is not zero")
}

/// The block's ids run from here to just below the next multiple of `IDS_PER_BLOCK`.
fn first_id(block_address: usize) -> usize {
    (block_address << SPARE_BITS) + 1
}

fn static_block() -> usize {
    /// An aligned block lies within this, wherever it is loaded. With atomics in it, the linker
    /// cannot merge it with another static, and it takes no room in the program's file.
    static TWO_BLOCKS: [AtomicU8; 2 * BLOCK] = [const { AtomicU8::new(0) }; _];
    TWO_BLOCKS.as_ptr().addr().next_multiple_of(BLOCK)
}

/// It does not come from the global allocator, which may be the caller.
fn new_block() -> usize {
    let layout = Layout::from_size_align(BLOCK, BLOCK).expect("the size is a power of two");
    // SAFETY: the size is not zero.
    let block = unsafe { System.alloc(layout) };
    if block.is_null() {
        sys::fatal(format_args!("no memory for more thread ids"));
    }
    // Exposing the pointer keeps the compiler from removing the allocation as unused.
    block.expose_provenance()
}

#[cfg(all(test, not(fifo_rwlock_loom)))]
mod tests {
    use super::*;

    #[test]
    fn a_new_block_follows_the_last_id_of_the_one_before() {
        let last = AtomicUsize::new(0);
        let mut blocks = Vec::new();
        for _ in 0..3 {
            let first = take_next(&last).get();
            let block = first / IDS_PER_BLOCK;
            assert_eq!(first % IDS_PER_BLOCK, 1);
            assert!(!blocks.contains(&block));
            blocks.push(block);

            let end = first + (IDS_PER_BLOCK - 2);
            last.store(end - 1, Relaxed);
            assert_eq!(take_next(&last).get(), end);
            assert_eq!(end / IDS_PER_BLOCK, block);
        }
    }
}
