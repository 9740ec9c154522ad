//! Wait strategies: how a lock's waiters spin, sleep and are woken.
//!
//! [`adaptive`] serves the plain, `ceiling` and `checked` locks, and [`inherit`] lends the waiters'
//! priorities. A strategy can read the wait list but not change it, so it has no say in the order.

pub(crate) mod adaptive;
pub(crate) mod backoff;
#[cfg(target_os = "linux")]
pub(crate) mod inherit;

use super::admission::Holders;
use super::holds::Holds;
use super::options::WaitOptions;
use super::queue::{Token, TokenData, WaitList};
use super::wake_list::WakeList;
use crate::sys::ParkHandle;
use std::time::Instant;

/// The token of a request that waits under the strategy `S`.
pub(crate) type TokenOf<S> = Token<<S as WaitStrategy>::TokenData>;

pub(crate) type QueueOf<'a, S> = Queue<
    'a,
    <S as WaitStrategy>::TokenData,
    <S as WaitStrategy>::Guarded,
    <S as WaitStrategy>::Holds,
>;

/// What a strategy sees of a pass.
#[cfg_attr(not(target_os = "linux"), expect(dead_code))]
pub(crate) struct Queue<'a, D, G, H> {
    pub(super) list: &'a WaitList<D>,
    pub(super) guarded: &'a mut G,
    pub(super) holds: &'a H,
    /// The holds that the state word counts, with this pass's changes.
    pub(super) holders: Holders,
    /// The threads to unpark once the inner mutex is unlocked.
    pub(super) wakes: &'a mut WakeList,
    /// Whether this pass has granted a token that it has yet to wake.
    pub(super) has_granted: bool,
}

/// The implementing type is a field of the lock, outside the inner mutex.
///
/// ```text
/// the waiter                                    a pass that grants it
///
/// progress = start
/// while !is_done {
///     in a pass:   resume                       wake
///                  leave the loop if ended      begin_hand_off
///                  step = plan                  on_dequeue
///     outside it:  take_step(step)              (the grant is published)
/// }
/// if granted: end_hand_off
/// ```
///
/// Every pass ends with `finish_pass`. A waiter that gives up calls `on_dequeue` itself.
pub(crate) trait WaitStrategy: Sized + Send + Sync + 'static {
    const NEW: Self;
    const NEW_GUARDED: Self::Guarded;

    /// Whether a waiter blocks on a PI futex, which only that futex's owner can unlock. Such a waiter
    /// has to run in order to lend, cannot be woken by a `Cancellation`, and is often woken while its
    /// waker has the inner mutex. It must not yield for that mutex: beside busy threads each hand-off
    /// would cost a time slice.
    const LENDS_PRIORITY: bool;

    /// How the lock has to record its holds for this strategy.
    type Holds: Holds;

    /// The strategy's data under the inner mutex.
    type Guarded: Send;

    /// The strategy's data in each token.
    type TokenData: TokenData;

    /// What one request remembers from step to step.
    type Progress;

    /// One spin, yield or sleep.
    type Step<'a>;

    /// Runs `work` with the calling thread's token. A thread waits for one lock at a time, so one
    /// thread-local token serves all the locks of a strategy.
    fn with_thread_token<R>(work: impl FnOnce(&TokenOf<Self>) -> R) -> R;

    /// Whether the calling thread may spin before it has a place in the wait list: as the pending
    /// request, or for a notification.
    fn may_spin(&self) -> bool;

    /// `has_spun` says that the request has spun in vain already.
    fn start(options: &WaitOptions<'_>, since: Instant, has_spun: bool) -> Self::Progress;

    /// Whether `token` is granted, and its thread may return without another pass.
    fn is_done(token: &TokenOf<Self>, progress: &Self::Progress) -> bool;

    /// Undoes whatever the last `plan` left under the inner mutex.
    fn resume(guarded: &mut Self::Guarded, token: &TokenOf<Self>, progress: &mut Self::Progress);

    /// Chooses the next step.
    ///
    /// # Safety
    ///
    /// `token` is the calling thread's, and is in the wait list. The caller takes the step, and
    /// then makes another pass unless `is_done`.
    unsafe fn plan<'a>(
        &'a self,
        queue: QueueOf<'_, Self>,
        token: &'a TokenOf<Self>,
        progress: &mut Self::Progress,
    ) -> Self::Step<'a>;

    /// Takes the step, and returns by `until` if the kernel allows. It may return before the grant,
    /// for any reason.
    fn take_step(
        &self,
        step: Self::Step<'_>,
        token: &TokenOf<Self>,
        progress: &mut Self::Progress,
        until: Option<Instant>,
    );

    /// Under the inner mutex: prepares a sleep that `wake` ends.
    fn prepare_park<'a>(&'a self, token: &'a TokenOf<Self>) -> ParkHandle<'a>;

    /// Under the inner mutex: unparks the thread of `token` if it is parked, now or through `wakes`,
    /// which has room for one.
    fn wake(&self, token: &TokenOf<Self>, wakes: &mut WakeList);

    /// Under the inner mutex: `token` has been granted, and the lock is idle until its thread runs.
    fn begin_hand_off(&self, token: &TokenOf<Self>);

    /// The lock is no longer idle for that thread: it is about to return, or a helper has its section.
    /// On `inherit` this may block, until the waker has finished with the token.
    fn end_hand_off(&self, token: &TokenOf<Self>);

    /// Under the inner mutex: the thread of `token` is about to be let go, granted or not.
    fn on_dequeue(&self, guarded: &mut Self::Guarded, token: &TokenOf<Self>);

    /// `own` is the token of the thread that made the pass, if that token still waits. The pass
    /// calls the result as soon as it has unlocked the inner mutex.
    fn finish_pass(
        &self,
        queue: QueueOf<'_, Self>,
        own: Option<&TokenOf<Self>>,
    ) -> impl FnOnce() + use<Self>;

    /// In the child of a `fork`, before its first pass: forgets the waiters that were lost.
    fn forget_waiters(&self);
}
