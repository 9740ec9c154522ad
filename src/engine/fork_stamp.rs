//! Tells the child of a `fork` that it has lost the waiters in a queue.
//!
//! The child has copies of the tokens of its parent's waiters, but not their threads, and it gives
//! that memory to new threads. So each queue is stamped with the process that its waiters belong to.
//! A thread that finds another process's stamp empties the queue, without touching the tokens.

#![forbid(unsafe_code)]

use crate::sys::{self, AtomicU32};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

/// A value of `sys::process_id`, or zero until a thread first waits or locks the queue.
pub(super) struct ForkStamp(AtomicU32);

impl ForkStamp {
    pub(super) const fn new() -> Self {
        Self(AtomicU32::new(0))
    }

    #[inline]
    fn load(&self) -> u32 {
        // Acquire pairs with `renew`.
        self.0.load(Acquire)
    }

    /// Whether the waiters are another process's.
    #[inline]
    pub(super) fn is_foreign(&self) -> bool {
        let stamp = self.load();
        stamp != 0 && stamp != sys::process_id()
    }

    /// Stamps a queue that has no stamp yet. Returns false if it has another process's.
    #[inline]
    pub(super) fn try_stamp(&self) -> bool {
        let (stamp, us) = (self.load(), sys::process_id());
        if stamp == 0 {
            self.0.store(us, Relaxed);
        }
        stamp == 0 || stamp == us
    }

    /// Replaces another process's stamp, under the queue's mutex, once its waiters are discarded.
    pub(super) fn renew(&self) {
        // Release pairs with `load`.
        self.0.store(sys::process_id(), Release);
    }
}
