//! Wait strategies: how a lock's waiters spin, sleep and are woken.
//!
//! The engine keeps the order, and calls the strategy for everything else. [`adaptive`] serves the
//! plain, `ceiling` and `checked` locks, and [`inherit`] lends the waiters' priorities. A strategy
//! implements one trait for each of its jobs:
//!
//! | Trait | Job |
//! |---|---|
//! | [`Storage`] | Says what the strategy keeps in the lock and in each token |
//! | [`FastPath`] | Acquires and releases without a token, where that is possible |
//! | [`Parking`] | The waiter's side of a wait |
//! | [`Unparking`] | The granter's side of a wait |

pub(crate) mod adaptive;
pub(crate) mod backoff;
#[cfg(target_os = "linux")]
pub(crate) mod inherit;

use super::admission::{Claim, Holders};
use super::pass::QueueGuard;
use super::queue::{Batch, Entry, Token, TokenData};
use super::state::State;
use super::wake_list::WakeList;
use super::{Engine, Outcome, WaitOptions};
use crate::values::Access;
use std::time::Instant;

/// Everything that the engine needs of a strategy.
pub(crate) trait WaitStrategy: FastPath + Parking + Unparking {}

impl<S: FastPath + Parking + Unparking> WaitStrategy for S {}

/// The token of a request that waits under the strategy `S`.
pub(crate) type TokenOf<S> = Token<<S as Storage>::TokenData>;

/// A strategy's data. The implementing type is itself a field of the lock, outside the inner mutex.
pub(crate) trait Storage: Sized + Send + Sync + 'static {
    const NEW: Self;

    /// The strategy's data under the inner mutex.
    type Owners: OwnerTracking;

    /// The strategy's data in each token.
    type TokenData: TokenData;

    /// Runs `work` with the calling thread's token. A thread waits for one lock at a time, so one
    /// thread-local token serves all the locks of a strategy.
    fn with_thread_token<R>(work: impl FnOnce(&TokenOf<Self>) -> R) -> R;
}

/// What a lock records about its holds, under the inner mutex: on `inherit` their threads, and
/// otherwise those whose delegated sections have yet to start. The defaults record nothing.
///
/// A pass calls `reset_to` first, if the state word named a single holder. For each grant it then
/// calls `has_room`, and `add` if there is room. The strategy's own `release` removes a hold.
pub(crate) trait OwnerTracking: Send {
    const EMPTY: Self;

    /// The id under which the calling thread's holds are recorded.
    #[inline]
    fn current_thread() -> u32 {
        0
    }

    /// Makes `hold`, which `thread` took by the fast path, the only hold on record.
    fn reset_to(&mut self, _thread: u32, _hold: Holders) {}

    /// Whether a new hold of `thread` can be recorded. If not, its request waits in its place.
    fn has_room(&self, _thread: u32) -> bool {
        true
    }

    /// Records that `thread` has been granted `claim`.
    fn add(&mut self, _thread: u32, _claim: Claim) {}

    /// Whether this points at any token. It may do so although no request waits any longer.
    fn has_tokens(&self) -> bool {
        false
    }

    /// In the child of a `fork`: drops those pointers, without following them.
    fn forget_tokens(&mut self) {}
}

/// The ways to acquire without a token, and the release.
///
/// A request tries them in the order in which they stand here, and queues a token if all fail. None
/// may grant a request while an earlier one waits.
pub(crate) trait FastPath: Storage {
    /// Inlined into the caller. It succeeds at least if no other thread is using the lock.
    fn try_uncontended(state: &State, claim: Claim) -> bool;

    /// A shorter way through the next two calls, for a request that is not expedited, timed,
    /// cancellable or traced. It returns true once the request is granted, and false to decline.
    #[inline]
    fn try_without_options(_: &Engine<Self>, _: Claim) -> bool {
        false
    }

    /// Grants `claim` if no request waits and the holders admit it. It may fail even then, but it
    /// never blocks.
    fn try_without_token(engine: &Engine<Self>, claim: Claim) -> bool;

    /// Makes an ordinary request the pending request, and waits until it ends. `None` declines.
    #[inline]
    fn wait_as_pending(_: &Engine<Self>, _: Claim, _: &WaitOptions<'_>) -> Option<Outcome> {
        None
    }

    /// Releases the hold `from`, or downgrades it to `to`, and grants the waiters that this admits.
    fn release(engine: &Engine<Self>, from: Access, to: Option<Access>);
}

/// The waiter's side of a wait. The thread of a queued token makes these calls:
///
/// ```text
/// backoff = start(options)
/// while !is_done {
///     under the inner mutex:  on_pass; leave the loop if granted or aborted; step = plan
///     outside it:             take_step(step)
/// }
/// if granted: on_granted
/// ```
pub(crate) trait Parking: Storage {
    /// What one request remembers from step to step.
    type Backoff;

    /// One spin, yield or sleep.
    type Step<'a>;

    fn start(options: &WaitOptions<'_>, since: Instant) -> Self::Backoff;

    /// Whether `token` is granted, and its thread may return without another pass.
    fn is_done(token: &TokenOf<Self>, backoff: &Self::Backoff) -> bool;

    /// Undoes whatever the last `plan` left under the inner mutex.
    fn on_pass(_: &mut Self::Owners, _: &TokenOf<Self>, _: &mut Self::Backoff) {}

    /// Chooses the next step.
    ///
    /// # Safety
    ///
    /// `token` is the calling thread's, and is in the wait list. The caller takes the step, and
    /// then makes another pass unless `is_done`.
    unsafe fn plan<'a>(
        &'a self,
        queue: &mut QueueGuard<'_, Self>,
        token: &'a TokenOf<Self>,
        backoff: &mut Self::Backoff,
    ) -> Self::Step<'a>;

    /// Takes the step, and returns by `until` if the kernel allows. It may return before the grant,
    /// for any reason.
    fn take_step(
        &self,
        step: Self::Step<'_>,
        token: &TokenOf<Self>,
        backoff: &mut Self::Backoff,
        until: Option<Instant>,
    );

    /// The last call of a request that is granted. It is made outside the inner mutex.
    fn on_granted(&self, _: &TokenOf<Self>) {}

    /// Only in a `Condvar` wait, before it parks: spins for the grant, if that is likely to pay.
    fn spin_for_notify(&self, _: &TokenOf<Self>, _until: Option<Instant>) {}
}

/// The granter's side of a wait. Every call is made under the inner mutex.
///
/// A pass calls `wake`, `on_dequeue` and `deliver` for each token that it grants, and `finish_pass`
/// once, at its end. A waiter that finds its own grant, or gives up, calls only
/// `on_dequeue`.
pub(crate) trait Unparking: Storage {
    /// Whether a `Condvar` waiter has to be woken as soon as it is notified, and not only when it is
    /// granted the mutex.
    const WAKES_ON_NOTIFY: bool;

    /// Whether waiters may be woken while the inner mutex is held. A woken thread then often pre-empts
    /// its waker, and finds the mutex busy. It must not yield for that: beside busy threads each
    /// hand-off would cost a time slice.
    const WAKES_UNDER_THE_MUTEX: bool;

    /// Whether a cancellable waiter wakes by itself, and looks whether it has been cancelled.
    const POLLS_FOR_CANCELLATION: bool = false;

    /// Unparks the thread of `token` if it is parked, now or through `wakes`, which has room for one.
    fn wake(&self, token: &TokenOf<Self>, wakes: &mut WakeList);

    /// The thread of `token` will not park on it again. `granted` says that it is about to hold.
    fn on_dequeue(&self, _: &mut Self::Owners, _: &TokenOf<Self>, _granted: bool) {}

    /// Publishes the grant. A strategy may instead keep the entry, for another thread to publish.
    fn deliver(_: &mut Self::Owners, entry: Entry<Self::TokenData>) {
        entry.grant();
    }

    /// Called if a pass has no room to wake the rest of its batch. A strategy may deliver some of
    /// those tokens now, and wake their threads in `wake_delivered`.
    fn deliver_unwoken(&self, _: &Batch<Self::TokenData>, _: &mut Self::Owners) {}

    /// Called after `deliver_unwoken`, before each further part of that batch. Wakes threads while
    /// there is room, and returns true if the granter owes none of them a wake-up any more.
    fn wake_delivered(
        &self,
        _: &Batch<Self::TokenData>,
        _: &Self::Owners,
        _: &mut WakeList,
    ) -> bool {
        true
    }

    /// `own` is the token of the thread that made the pass, if that token still waits. The pass
    /// calls the result as soon as it has unlocked the inner mutex.
    fn finish_pass(
        &self,
        _: &mut QueueGuard<'_, Self>,
        _own: Option<&TokenOf<Self>>,
    ) -> impl FnOnce() + use<Self> {
        || ()
    }

    /// In the child of a `fork`, before its first pass: forgets the waiters that were lost.
    fn forget_waiters(&self) {}
}
