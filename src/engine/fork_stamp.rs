//! Discards the waiters that the child of a `fork` has lost.
//!
//! The child has copies of the tokens of its parent's waiters, but not their threads, and it gives
//! that memory to new threads. So each queue is stamped with the process that its waiters belong to.
//! A thread that finds another process's stamp empties the queue, without touching the tokens.

#![forbid(unsafe_code)]

use super::strategy::{OwnerTracking, WaitStrategy};
use super::{Engine, Inner};
use crate::sys::{self, AtomicU32, MutexGuard};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

/// A value of `sys::process_id`, or zero until a thread first waits.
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

impl<S: WaitStrategy> Engine<S> {
    /// A request calls this before it takes its place, so that it is not discarded with the lost.
    #[inline]
    pub(super) fn stamp_queue(&self) {
        if !self.fork_stamp.try_stamp() {
            self.discard_lost_waiters(&mut self.inner.lock());
        }
    }

    /// Every thread that locks the inner mutex calls this before it looks at a token.
    pub(super) fn checked_for_fork<'a>(
        &self,
        mut inner: MutexGuard<'a, Inner<S>>,
    ) -> MutexGuard<'a, Inner<S>> {
        if !self.state.load().has_no_waiters() || inner.owners.has_tokens() {
            self.discard_lost_waiters(&mut inner);
        }
        inner
    }

    fn discard_lost_waiters(&self, inner: &mut Inner<S>) {
        if self.fork_stamp.is_foreign() {
            inner.list.forget_all();
            inner.owners.forget_tokens();
            self.inbox.forget_all();
            self.strategy.forget_waiters();
            self.waiter_count.set(0);
            self.state.forget_waiters();
            self.fork_stamp.renew();
        }
    }
}
