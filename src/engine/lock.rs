//! The engine's fields, and the way into its inner mutex.

#![forbid(unsafe_code)]

use super::fork_stamp::ForkStamp;
use super::holds::Holds;
use super::queue::{Inbox, ReadySections, WaitList};
use super::state::State;
use super::strategy::WaitStrategy;
use super::waiter_count::WaiterCount;
use crate::sys::{Mutex, MutexGuard};

/// What the inner mutex guards.
pub(crate) struct Inner<S: WaitStrategy> {
    pub(crate) strategy: S::Guarded,
    pub(crate) ready: ReadySections<S::TokenData>,
    pub(crate) list: WaitList<S::TokenData>,
}

/// The busiest fields come last, where they tend to share a cache line with the guarded value. So
/// a lock should stay short of a whole number of lines: at 128 or 320 bytes, two threads on distant
/// cores can lose half their throughput (`cargo bench --bench compare -- layout`). The slots that
/// the readers of `inherit` write come first, away from the word and the value that they only read.
#[repr(C)]
pub(crate) struct Engine<S: WaitStrategy> {
    pub(crate) holds: S::Holds,
    pub(super) strategy: S,
    pub(crate) inner: Mutex<Inner<S>>,
    pub(crate) inbox: Inbox<S::TokenData>,
    pub(super) waiter_count: WaiterCount,
    pub(super) fork_stamp: ForkStamp,
    pub(crate) state: State,
}

impl<S: WaitStrategy> Engine<S> {
    pub(crate) const fn new() -> Self {
        Self {
            holds: S::Holds::NEW,
            strategy: S::NEW,
            inner: Mutex::new(Inner {
                strategy: S::NEW_GUARDED,
                ready: ReadySections::new(),
                list: WaitList::new(),
            }),
            inbox: Inbox::new(),
            waiter_count: WaiterCount::new(),
            fork_stamp: ForkStamp::new(),
            state: State::new(),
        }
    }

    /// Locks the inner mutex, without making a pass. In the child of a `fork` it first discards the
    /// waiters that were lost.
    pub(crate) fn lock(&self) -> MutexGuard<'_, Inner<S>> {
        let mut inner = self.inner.lock_yielding_if(!S::LENDS_PRIORITY);
        if !self.fork_stamp.try_stamp() {
            self.discard_lost_waiters(&mut inner);
        }
        inner
    }

    /// A request calls this before it takes its place, so that it is not discarded with the lost.
    #[inline]
    pub(super) fn stamp_queue(&self) {
        if !self.fork_stamp.try_stamp() {
            drop(self.lock());
        }
    }

    #[cold]
    fn discard_lost_waiters(&self, inner: &mut Inner<S>) {
        inner.list.forget_all();
        (inner.strategy, inner.ready) = (S::NEW_GUARDED, ReadySections::new());
        self.inbox.forget_all();
        self.strategy.forget_waiters();
        self.waiter_count.set(0);
        self.state.forget_waiters();
        self.fork_stamp.renew();
    }
}
