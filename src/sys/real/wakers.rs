//! Which thread is unlocking a PI futex on each CPU.
//!
//! A thread that unlocks a PI futex gives up the priority that was lent through it, and the thread
//! that it wakes often pre-empts it at once. The waker may still have the inner mutex then, as when
//! it wakes a relay. The woken thread needs that mutex next, and would spin for an owner that cannot
//! run.
//!
//! The answer only steers how a thread waits, so a wrong one costs some time and nothing else.

use super::{scheduler, thread};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// A thread's id, or zero. CPUs whose numbers differ by a multiple of the length share an entry.
static WAKERS: [AtomicU32; 256] = [const { AtomicU32::new(0) }; _];

fn of_this_cpu() -> &'static AtomicU32 {
    &WAKERS[scheduler::current_cpu() as usize % WAKERS.len()]
}

/// Runs `unlock` as this CPU's waker.
pub(super) fn while_waking<R>(unlock: impl FnOnce() -> R) -> R {
    let (entry, me) = (of_this_cpu(), thread::id());
    entry.store(me, Relaxed);
    let result = unlock();
    _ = entry.compare_exchange(me, 0, Relaxed, Relaxed);
    result
}

/// Whether the owner of `word`, a PI futex, lost the caller's CPU while it was waking a thread.
pub(in crate::sys) fn owner_is_pre_empted(word: &super::AtomicU32) -> bool {
    let waker = of_this_cpu().load(Relaxed);
    waker != 0 && waker == word.load(Relaxed) & libc::FUTEX_TID_MASK
}
