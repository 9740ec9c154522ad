//! Lets a `Cancellation` wake a waiter, which then gives up in a pass of its own, as if it had timed
//! out. The cancelling thread never changes the queue.

use super::lock::Engine;
use super::queue::Token;
use super::strategy::{TokenOf, WaitStrategy};
use super::wake_list::WakeList;
use crate::values::CancelKey;

/// A token that a cancelling thread may use.
struct SharedToken<'a, D>(&'a Token<D>);

// SAFETY: its only user is the `wake` of `while_listening`, whose contract keeps to I5.
unsafe impl<D> Sync for SharedToken<'_, D> {}

impl<D> SharedToken<'_, D> {
    fn get(&self) -> &Token<D> {
        self.0
    }
}

/// Runs `wait`. If `key` is cancelled meanwhile, the cancelling thread calls `wake` with `token`.
///
/// # Safety
///
/// `wake` uses the token's cells only under the mutex that guards them at the time.
pub(super) unsafe fn while_listening<D, R>(
    key: CancelKey,
    token: &Token<D>,
    wake: impl Fn(&Token<D>) + Sync,
    wait: impl FnOnce() -> R,
) -> R {
    let shared = SharedToken(token);
    key.while_listening(&|| wake(shared.get()), wait)
}

impl<S: WaitStrategy> Engine<S> {
    /// Runs `wait` for the queued `token`, whose thread `cancellation` can wake meanwhile.
    ///
    /// Only the owner of a PI futex can wake its waiter. So a waiter that lends its priority wakes
    /// by itself instead, and shares no mutex with the cancelling thread.
    #[inline]
    pub(super) fn cancellable(
        &self,
        token: &TokenOf<S>,
        cancellation: Option<CancelKey>,
        wait: impl FnOnce(),
    ) {
        let wake = |token: &TokenOf<S>| {
            let (inner, mut wakes) = (self.lock(), WakeList::default());
            if token.is_waiting() {
                self.strategy.wake(token, &mut wakes);
            }
            drop(inner);
            wakes.unpark_all();
        };
        match cancellation {
            // SAFETY: `wake` reads the status and the batch under the inner mutex, as any granter
            // does, and the other cells only while the token still waits (I5).
            Some(key) if !S::LENDS_PRIORITY => unsafe { while_listening(key, token, wake, wait) },
            _ => wait(),
        }
    }
}
