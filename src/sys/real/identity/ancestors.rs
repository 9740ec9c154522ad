//! The ids that this process and its ancestors have used. A child inherits these statics unchanged.
//!
//! Any number of threads may be here at once, and none waits for another. Each records an id before
//! it uses it, so whenever a `fork` comes, the child knows every id that is in any lock.

#![forbid(unsafe_code)]

use super::wiped::Wiped;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

/// The kernel's process ids are below this, its `PID_MAX_LIMIT`.
const KERNEL_ID_LIMIT: u32 = 1 << 22;

/// How many generations `KERNEL_IDS` has room for.
const LISTED: u32 = 256;

/// How many processes, from the first down to this one, have chosen a process id.
static GENERATIONS: AtomicU32 = AtomicU32::new(0);

/// The kernel's id for each of those processes.
static KERNEL_IDS: [AtomicU32; LISTED as usize] = [const { AtomicU32::new(0) }; _];

/// The highest thread id that any of them has used.
static HIGHEST_THREAD: AtomicU32 = AtomicU32::new(0);

/// Chooses and records an id for this process that no ancestor had. Every thread gets the same one.
///
/// It is the kernel's id unless an ancestor had that too. So two copies of the crate, which may share
/// a lock but have their own statics, choose alike without knowing of each other.
pub(super) fn choose_process_id(wiped: &Wiped) -> u32 {
    let generation = fix_at_one_above(&wiped.generation, &GENERATIONS);
    let id = match KERNEL_IDS.get(..generation as usize) {
        Some([ancestors @ .., own]) => {
            let kernel_id = std::process::id();
            own.store(kernel_id, Relaxed);
            let repeats = ancestors.iter().filter(|id| id.load(Relaxed) == kernel_id);
            kernel_id + repeats.count() as u32 * KERNEL_ID_LIMIT
        }
        // The list is full. This is above every id of the other form.
        _ => LISTED * KERNEL_ID_LIMIT + generation,
    };
    // Release pairs with `fix_at_one_above`.
    GENERATIONS.fetch_max(generation, Release);
    id
}

/// Records that a thread of this process has the id `thread`.
pub(super) fn record_thread_id(wiped: &Wiped, thread: u32) {
    fix_at_one_above(&wiped.first_new_thread, &HIGHEST_THREAD);
    // Release pairs with `fix_at_one_above`.
    HIGHEST_THREAD.fetch_max(thread, Release);
}

/// Sets `own`, if it is still zero, to one more than the ancestors left in `highest`, and returns
/// it. Each thread calls this before it raises `highest`.
fn fix_at_one_above(own: &AtomicU32, highest: &AtomicU32) -> u32 {
    // Acquire pairs with the release that raises `highest`. So a thread that reads a value of this
    // process, and not the ancestors', finds `own` set.
    let next = highest.load(Acquire) + 1;
    match own.compare_exchange(0, next, Relaxed, Relaxed) {
        Ok(_) => next,
        Err(fixed) => fixed,
    }
}
