//! Tells a queue that it has been copied by `fork`.
//!
//! The child has the tokens of its parent's waiters but not their threads, and gives that memory to
//! new threads. So a queue is stamped with the process that its waiters belong to.

#![forbid(unsafe_code)]

use crate::sys::{self, AtomicU32};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

/// A value of `sys::process_id`, or zero until a thread first waits.
pub(super) struct ForkStamp(AtomicU32);

impl ForkStamp {
    pub(super) const fn new() -> Self {
        Self(AtomicU32::new(0))
    }

    #[inline]
    fn stamp(&self) -> u32 {
        // Acquire pairs with `renew`.
        self.0.load(Acquire)
    }

    /// Whether the waiters are another process's.
    #[inline]
    pub(super) fn is_foreign(&self) -> bool {
        let stamp = self.stamp();
        stamp != 0 && stamp != sys::process_id()
    }

    /// For a thread that is about to wait. If it fails, the waiters have to be forgotten first.
    #[inline]
    pub(super) fn try_adopt(&self) -> bool {
        let (stamp, us) = (self.stamp(), sys::process_id());
        if stamp == 0 {
            self.0.store(us, Relaxed);
        }
        stamp == 0 || stamp == us
    }

    /// Under the mutex, once the waiters are forgotten.
    pub(super) fn renew(&self) {
        // Release pairs with `stamp`.
        self.0.store(sys::process_id(), Release);
    }
}
