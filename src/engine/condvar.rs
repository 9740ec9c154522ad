//! The condition variable that programs use: a list of tokens, under a mutex of its own.
//!
//! A notification moves a token to the wait list of the program's mutex. The waiter stays asleep,
//! and is woken by its grant.
//!
//! A notifier uses the tokens and the program's mutex without borrowing them. They outlive that use
//! because the notifier holds the condition variable's mutex throughout, and each waiter locks that
//! mutex once more before it returns. It is always locked before the engine's inner mutex.

use super::acquire::with_token;
use super::admission::{Claim, Rank};
use super::fork_stamp::ForkStamp;
use super::queue::{Entry, Terms, TokenData, TokenList};
use super::strategy::{OwnerTracking, TokenOf, WaitStrategy};
use super::wait::QueuedRequest;
use super::{Engine, Outcome, WaitOptions};
use crate::sys::{self, AtomicU32, Mutex, MutexGuard};
use crate::values::Access;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

/// How a wait on a condition variable ended.
#[derive(Clone, Copy)]
pub(crate) enum Wakeup {
    /// The thread holds the mutex again, through the request that the notification made for it.
    Notified(Outcome),
    /// The thread does not hold the mutex.
    TimedOut,
    /// The thread has kept the mutex, because other threads are waiting with a different one.
    OtherMutex,
}

struct CondvarState<S: WaitStrategy> {
    /// The waiters that have not been notified, the longest waiter first.
    tokens: TokenList<S::TokenData>,
    /// The engine of the mutex that those waiters are borrowing. It dangles while there are none.
    engine: NonNull<Engine<S>>,
    /// Whether the waiters have hooks, which have to run as soon as they are notified.
    has_hooks: bool,
    /// Where the last notifier ran. A spin on that CPU would only keep it from notifying again.
    notifier_cpu: Option<u32>,
}

// SAFETY: an engine is `Sync`, and a list of tokens is `Send`.
unsafe impl<S: WaitStrategy> Send for CondvarState<S> {}

pub(crate) struct CondvarCore<S: WaitStrategy> {
    state: Mutex<CondvarState<S>>,
    /// 1 while `state` has tokens. A waiter sets this before it releases the program's mutex, which
    /// orders the write before any notification that the waiter could rely on.
    has_waiters: AtomicU32,
    fork_stamp: ForkStamp,
}

impl<S: WaitStrategy> CondvarCore<S> {
    pub(crate) const fn new() -> Self {
        Self {
            state: Mutex::new(CondvarState {
                tokens: TokenList::new(),
                engine: NonNull::dangling(),
                has_hooks: false,
                notifier_cpu: None,
            }),
            has_waiters: AtomicU32::new(0),
            fork_stamp: ForkStamp::new(),
        }
    }

    /// In the child of a `fork` it first discards the waiters that were lost.
    fn lock(&self) -> MutexGuard<'_, CondvarState<S>> {
        let mut state = self.state.lock_yielding_if(!S::WAKES_UNDER_THE_MUTEX);
        if !self.fork_stamp.try_stamp() {
            state.tokens = TokenList::new();
            self.fork_stamp.renew();
        }
        state
    }

    fn update_has_waiters(&self, state: &CondvarState<S>) {
        let has_waiters = state.tokens.front().is_some();
        self.has_waiters.store(has_waiters.into(), Relaxed);
    }

    /// Releases the write that the caller holds on `engine`, and waits for a notification until
    /// `deadline`. `relock` has the options of the request that a notification makes for the
    /// caller. They must never make that request fail.
    pub(crate) fn wait(
        &self,
        engine: &Engine<S>,
        deadline: Option<Instant>,
        relock: WaitOptions<'_>,
    ) -> Wakeup {
        let terms = Terms {
            claim: Claim::New(Access::Write),
            rank: Rank::Ordinary,
            found_conflict: false,
            can_fail: false,
            thread: S::Owners::current_thread(),
        };
        engine.stamp_queue();
        let wait = |token: &TokenOf<S>, entry: Entry<S::TokenData>| {
            let mut state = self.lock();
            let is_first = state.tokens.front().is_none();
            if !is_first && state.engine != NonNull::from(engine) {
                entry.withdraw();
                return Wakeup::OtherMutex;
            }
            let cpu = sys::scheduler::current_cpu();
            token.awaits_notify.set(true);
            token.data.set_cpu(cpu);
            let spins = is_first && state.notifier_cpu != Some(cpu);
            state.tokens.push_back(entry);
            (state.engine, state.has_hooks) = (NonNull::from(engine), relock.hook.is_some());
            self.update_has_waiters(&state);
            drop(state);

            engine.release(Access::Write, None);
            if spins {
                engine.strategy.spin_for_notify(token, deadline);
            }
            if !self.await_notification(token, deadline) {
                return Wakeup::TimedOut;
            }
            // SAFETY: the token is this thread's, and its notifier has listed it on this engine.
            Wakeup::Notified(unsafe { QueuedRequest::new(engine, token, relock) }.wait())
        };
        with_token::<S, _>(&relock, |token| {
            token.enqueue_with(terms, |entry| wait(token, entry))
        })
    }

    /// Returns false, with the token withdrawn, if `deadline` passes first. Notifications are made
    /// under the same mutex as this check, so a wait is notified or times out, and never both.
    fn await_notification(&self, token: &TokenOf<S>, deadline: Option<Instant>) -> bool {
        loop {
            let mut state = self.lock();
            if !token.awaits_notify.get() {
                return true;
            }
            if deadline.is_some_and(sys::has_passed) {
                // SAFETY: the token stays in this list until it is notified.
                unsafe { state.tokens.remove(token) }.withdraw();
                self.update_has_waiters(&state);
                return false;
            }
            let handle = token.parker.prepare_park();
            drop(state);
            handle.park(deadline);
        }
    }

    /// Queues up to `most` waiters for the mutex, the longest waiter first, and returns how many.
    #[inline]
    pub(crate) fn notify(&self, most: usize) -> usize {
        if self.has_waiters.load(Relaxed) == 0 {
            return 0;
        }
        self.notify_slowly(most)
    }

    fn notify_slowly(&self, most: usize) -> usize {
        let mut state = self.lock();
        let wakes_now = S::WAKES_ON_NOTIFY || state.has_hooks;
        state.notifier_cpu = Some(sys::scheduler::current_cpu());
        let mut count = 0;
        while count < most && state.tokens.front().is_some() {
            // SAFETY: the thread of a token in this list borrows the engine, and cannot return
            // before it has locked the mutex that this thread holds.
            let engine = unsafe { state.engine.as_ref() };
            // A wake-up may be a system call, and one pass must not make one for each waiter.
            let per_pass = if wakes_now { 1 } else { most - count };
            count += engine.with_queue(None, |queue| {
                let entries = std::iter::from_fn(|| state.tokens.pop()).take(per_pass);
                let moved = entries.map(|entry| {
                    entry.awaits_notify.set(false);
                    if wakes_now {
                        engine.strategy.wake(&entry, queue.wakes);
                    }
                    queue.push(entry);
                });
                let moved = moved.count();
                queue.grant_waiters();
                moved
            });
        }
        self.update_has_waiters(&state);
        count
    }
}
