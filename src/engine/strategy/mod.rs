//! The seams for what differs between locks: what is recorded about holders, and how a waiter
//! sleeps and is woken. The third seam, for a layer that ends a wait, is in `watch`.

pub(crate) mod adaptive;
#[cfg(target_os = "linux")]
pub(crate) mod inherit;

use crate::engine::admission::{Claim, Holders};
use crate::engine::grant::QueueGuard;
use crate::engine::queue::Token;
use crate::engine::state::State;
use crate::engine::wake_list::WakeList;
use crate::engine::{Engine, Outcome};
use crate::values::Access;
use std::time::Instant;

/// What a lock records under its mutex, beside the list. The defaults record nothing.
pub(crate) trait OwnerTracking: Send {
    const EMPTY: Self;

    /// What the owners calls the calling thread.
    #[inline]
    fn thread() -> u32 {
        0
    }

    /// Whether a hold of `thread` can be recorded. If not, its request waits in its place.
    fn has_room(&self, _thread: u32) -> bool {
        true
    }

    fn enter(&mut self, _thread: u32, _claim: Claim) {}

    /// Takes over from a single_holder word.
    fn reset_to(&mut self, _thread: u32, _hold: Holders) {}

    /// Whether it points at any token.
    fn has_waiters(&self) -> bool {
        false
    }

    fn forget_waiters(&mut self) {}
}

impl OwnerTracking for () {
    const EMPTY: Self = ();
}

/// One way to run the engine. Nothing here decides the order.
pub(crate) trait WaitStrategy: Sized + Send + Sync + 'static {
    const NEW: Self;

    /// Whether a notified thread has work to do before its grant.
    const ROUSES_THE_NOTIFIED: bool;

    /// Whether parkers are woken with the mutex held. One then often pre-empts its waker, and finds
    /// the mutex busy. It must not yield for that: beside busy threads each hand-off would cost a
    /// time slice.
    const WAKES_UNDER_THE_MUTEX: bool = false;

    type OwnerTracking: OwnerTracking;

    /// What a waiter remembers between its visits to the mutex.
    type Backoff: Default;

    /// What it does between them.
    type Step<'a>;

    /// The first state of a waiter.
    fn backoff(_is_timed: bool) -> Self::Backoff {
        Self::Backoff::default()
    }

    /// The fast path, which succeeds at least if no other thread is using the lock.
    fn try_uncontended(state: &State, claim: Claim) -> bool;

    /// Grants `claim` without a place, if nobody waits and it is admitted. It may fail regardless,
    /// but never blocks.
    fn try_without_token(engine: &Engine<Self>, claim: Claim) -> bool;

    /// Serves an ordinary request that has to wait, without a token, or declines.
    #[inline]
    fn wait_in_word(_: &Engine<Self>, _: Claim, _deadline: Option<Instant>) -> Option<Outcome> {
        None
    }

    /// Serves an ordinary request that has no limit and no audience, or declines.
    #[inline]
    fn try_unobserved(_: &Engine<Self>, _: Claim) -> bool {
        false
    }

    /// Releases the hold `from`, or downgrades it to `to`, and hands the lock on.
    fn release(engine: &Engine<Self>, from: Access, to: Option<Access>);

    /// Whether the owner of `token` is granted, and may return without another visit.
    fn is_done(token: &Token, backoff: &Self::Backoff) -> bool;

    /// Under the mutex, first thing in each visit by the owner of `token`.
    fn awake(_: &mut Self::OwnerTracking, _token: &Token, _: &mut Self::Backoff) {}

    /// Under the mutex: chooses the next step.
    ///
    /// # Safety
    ///
    /// `token` is the caller's own, and is in the list. The caller takes the step, and then visits
    /// again unless it `is_done`.
    unsafe fn plan<'a>(
        &'a self,
        queue: &mut QueueGuard<'_, Self>,
        token: &'a Token,
        backoff: &mut Self::Backoff,
    ) -> Self::Step<'a>;

    /// Outside the mutex: takes the step, which ends by `deadline`.
    fn take(
        &self,
        step: Self::Step<'_>,
        token: &Token,
        backoff: &mut Self::Backoff,
        deadline: Option<Instant>,
    );

    /// Spins for the grant of a token that waits for a notification, if that is likely to pay.
    fn spin_for_notify(&self, _token: &Token, _deadline: Option<Instant>) {}

    /// Under the mutex: wakes the owner of `token` if it is asleep. `wakes` has room for one.
    fn wake(&self, token: &Token, wakes: &mut WakeList);

    /// Under the mutex, as `token` leaves the queue.
    fn dismiss(&self, _token: &Token, _granted: bool) {}

    /// By the owner of a token that was dismissed with a grant, when it sees that.
    fn started(&self, _token: &Token) {}

    /// Under the mutex, last thing in each visit. `own` is the visitor's token, if that still waits.
    fn finish(&self, _: &mut QueueGuard<'_, Self>, _own: Option<&Token>) {}

    /// Under the mutex, in the child of a `fork`.
    fn forget_waiters(&self) {}
}
