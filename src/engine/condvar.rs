//! The condition variable that programs use: a list of tokens, under a mutex of its own.
//!
//! A notification moves a token to the wait list of the program's mutex. The waiter stays asleep,
//! and is woken by its grant.
//!
//! A notifier uses the tokens and the program's mutex without borrowing them. They outlive that use
//! because the notifier holds the condition variable's mutex throughout, and each waiter locks that
//! mutex once more before it returns. It is always locked before the engine's inner mutex.

use super::admission::Claim;
use super::cancel::while_listening;
use super::fork_stamp::ForkStamp;
use super::holds::Holds;
use super::lock::Engine;
use super::options::WaitOptions;
use super::outcome::Outcome;
use super::queue::{Entry, Terms, TokenList};
use super::strategy::backoff::{SPIN, spin};
use super::strategy::{TokenOf, WaitStrategy};
use super::wait::{QueuedRequest, with_token};
use crate::sys::{self, AtomicU32, Mutex, MutexGuard, Unparker};
use crate::values::{Access, CancelKey, Error, Request};
use std::ptr::NonNull;
use std::sync::atomic::Ordering::Relaxed;

/// How a wait on a condition variable ended.
#[derive(Clone, Copy)]
pub(crate) enum Wakeup {
    /// The thread holds the mutex again, through the request that the notification made for it.
    Notified(Outcome),
    /// The wait has timed out or been cancelled. The thread does not hold the mutex.
    Failed(Error),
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
        let mut state = self.state.lock_yielding_if(!S::LENDS_PRIORITY);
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

    /// Releases the write that the caller holds on `engine`, and waits for a notification for as
    /// long as `request` allows. `relock` has the options of the request that a notification makes
    /// for the caller. They must never make that request fail.
    pub(crate) fn wait(
        &self,
        engine: &Engine<S>,
        request: &Request,
        relock: WaitOptions<'_>,
    ) -> Wakeup {
        let (claim, limits) = (
            Claim::New(Access::Write),
            WaitOptions::NONE.with_limits_of(request),
        );
        let terms = Terms {
            claim,
            rank: claim.rank(request.is_expedited()),
            found_conflict: false,
            can_fail: false,
            thread: S::Holds::current_thread(),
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
            token.cpu.set(Some(cpu));
            let spins = is_first && state.notifier_cpu != Some(cpu);
            state.tokens.push_back(entry);
            (state.engine, state.has_hooks) = (NonNull::from(engine), relock.hook.is_some());
            self.update_has_waiters(&state);
            drop(state);

            engine.release(Access::Write, None);
            if spins && engine.strategy.may_spin() {
                spin(SPIN, limits.deadline, || token.is_granted());
            }
            if let Err(error) = self.await_notification(token, &limits) {
                return Wakeup::Failed(error);
            }
            // SAFETY: the token is this thread's, and its notifier has listed it on this engine.
            Wakeup::Notified(unsafe { QueuedRequest::new(engine, token, &relock, false) }.wait())
        };
        with_token::<S, _>(relock.hook.is_some(), |token| {
            token.enqueue_with(terms, |entry| wait(token, entry))
        })
    }

    /// Sleeps until `token` is notified. A waiter that has nobody to lend to only parks, so a
    /// cancellation can wake it under either strategy.
    fn await_notification(
        &self,
        token: &TokenOf<S>,
        limits: &WaitOptions<'_>,
    ) -> Result<(), Error> {
        let wait = || self.park_until_notified(token, limits);
        let wake = |token: &TokenOf<S>| {
            let state = self.lock();
            let unparker = (token.awaits_notify.get()).then(|| token.parker.prepare_unpark());
            drop(state);
            unparker.flatten().into_iter().for_each(Unparker::unpark);
        };
        match limits.cancellation {
            // SAFETY: this condition variable's mutex guards `awaits_notify`, and while that is set
            // it guards the parker too.
            Some(key) => unsafe { while_listening(key, token, wake, wait) },
            None => wait(),
        }
    }

    /// It fails with the token withdrawn. Notifications are made under the same mutex as these
    /// checks, so a wait is notified, times out or is cancelled, and only one of those.
    fn park_until_notified(
        &self,
        token: &TokenOf<S>,
        limits: &WaitOptions<'_>,
    ) -> Result<(), Error> {
        loop {
            let mut state = self.lock();
            if !token.awaits_notify.get() {
                return Ok(());
            }
            let is_cancelled = limits.cancellation.is_some_and(CancelKey::is_cancelled);
            if is_cancelled || limits.deadline.is_some_and(sys::has_passed) {
                // SAFETY: the token stays in this list until it is notified.
                unsafe { state.tokens.remove(token) }.withdraw();
                self.update_has_waiters(&state);
                return Err(if is_cancelled {
                    Error::Cancelled
                } else {
                    Error::TimedOut
                });
            }
            let handle = token.parker.prepare_park();
            drop(state);
            handle.park(limits.deadline);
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
        let wakes_now = S::LENDS_PRIORITY || state.has_hooks;
        state.notifier_cpu = Some(sys::scheduler::current_cpu());
        let mut count = 0;
        while count < most && state.tokens.front().is_some() {
            // SAFETY: the thread of a token in this list borrows the engine, and cannot return
            // before it has locked the mutex that this thread holds.
            let engine = unsafe { state.engine.as_ref() };
            // A wake-up may be a system call, and one pass must not make one for each waiter.
            let per_pass = if wakes_now { 1 } else { most - count };
            count += engine.with_pass(None, |pass| {
                let entries = std::iter::from_fn(|| state.tokens.pop()).take(per_pass);
                let moved = entries.map(|entry| {
                    entry.awaits_notify.set(false);
                    if wakes_now {
                        engine.strategy.wake(&entry, pass.wakes);
                    }
                    pass.push(entry);
                });
                let moved = moved.count();
                pass.grant_waiters();
                moved
            });
        }
        self.update_has_waiters(&state);
        count
    }
}
